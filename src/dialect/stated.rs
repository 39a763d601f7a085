//! Spans that are stated to be one turn: by `spanbridge.turn`, by a mapping, or by an option.

use super::field::Field;
use super::label::Label;
use super::pattern::matches;
use super::shape::{Reader, with_json};
use super::{Subject, frame};
use crate::named::points_at;
use crate::observation::{Authority, Frame, Kind, Observation, Statement};
use crate::telemetry::SpanId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum StatedBy {
    /// The application, which then also chose what to record as the input and the output.
    Attribute,
    /// The user of spanbridge, for a span whose values may be any library's envelope.
    Name,
}

/// The members in which a decorator records a function's arguments and its result.
const ENVELOPES: &[&str] = &["args", "kwargs", "inputs", "outputs"];

pub(super) fn is_listed(name: &str, tables: &super::Tables) -> bool {
    tables.lists.turns.iter().any(|pattern| matches(pattern, name))
}

/// `named` are the names and ids that an option gives.
pub(super) fn find(subjects: &mut [Subject<'_>], named: &[String]) {
    for subject in subjects {
        let (span, fields) = (subject.span, &subject.fields);
        let is_named = || {
            let is_agent = subject.label.kind == Kind::Agent;
            let agent =
                fields.peek(Field::AgentName).or_else(|| subject.name()).filter(|_| is_agent);
            points_at(named, span.span_id, agent.as_deref().into_iter().chain([&*span.name]))
                .is_some()
        };
        subject.turn = if fields.flag(Field::Turn) {
            Some(StatedBy::Attribute)
        } else {
            (is_listed(&span.name, fields.tables) || (!named.is_empty() && is_named()))
                .then_some(StatedBy::Name)
        };
        // Its messages alone do not make it a model call.
        let signs = [Field::Label, Field::RequestModel, Field::ResponseModel, Field::InputTokens];
        let may_be_call = signs.iter().any(|field| fields.has_or_suggests(*field));
        if subject.turn.is_some()
            && matches!(subject.label.kind, Kind::Plain | Kind::Model)
            && !may_be_call
        {
            let label = Label::new(Kind::Grouping, "").because("it is stated to be a turn");
            subject.label = Label { is_certain: true, ..label };
        }
    }
}

/// Gives each such span its frame. A model call gets a node above it for that, so from here on the
/// nodes no longer line up with `subjects`.
pub(super) fn add_frames(
    nodes: &mut Vec<Observation>,
    subjects: &[Subject<'_>],
    reader: &mut Reader,
) {
    if subjects.iter().all(|subject| subject.turn.is_none()) {
        return;
    }
    let mut places = Vec::with_capacity(nodes.len());
    for (mut node, subject) in std::mem::take(nodes).into_iter().zip(subjects) {
        node.parent = node.parent.map(|parent| places[parent]);
        match subject.turn {
            Some(_) if node.kind == Kind::Model => {
                nodes.push(turn_around(&node));
                node.parent = Some(nodes.len() - 1);
            }
            Some(by) => node.frame = Some(Box::new(read(subject, by, reader))),
            None => {}
        }
        places.push(nodes.len());
        nodes.push(node);
    }
}

fn read(subject: &Subject<'_>, by: StatedBy, reader: &mut Reader) -> Frame {
    let mut frame = Frame { authority: Authority::StatedTurn, ..frame::read(subject, reader) };
    for side in
        [&mut frame.input, &mut frame.output].into_iter().filter(|_| by == StatedBy::Attribute)
    {
        // Word for word: JSON that the application gives as the question is the question.
        let is_own = |value: &String| {
            with_json(value, |json| json.as_str().is_none() && json.any(ENVELOPES).is_none())
                == Some(true)
        };
        if side.layers.first().is_some_and(is_own) {
            side.texts.clear();
        }
    }
    frame
}

fn turn_around(call: &Observation) -> Observation {
    let (input, output) =
        call.exchange.as_ref().map(|it| (it.input(), it.output())).unwrap_or_default();
    let [input, output] =
        [input, output].map(|side| Statement { messages: side.to_vec(), ..Statement::default() });
    Observation {
        id: SpanId::derived(&call.id.0),
        parent: call.parent,
        start: call.start,
        end: call.end,
        finished: true,
        is_stand_in: true,
        frame: Some(Box::new(Frame { input, output, authority: Authority::StatedTurn })),
        ..Observation::default()
    }
}
