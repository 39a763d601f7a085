//! The ways in which a Trace can disagree with its records. `tests/mapping/audit.rs` has an input
//! for each, under the same name.

use std::iter::successors;
use std::sync::Arc;

use super::run::{Call, Line, Recorded, Request, Run};
use super::words::{gist, has, is_printed_object, is_prose, is_telling};
use crate::observation::{Handle, Kind};
use crate::trace::{Event, EventKind, Item, Role, Status};

pub(super) struct Doubt {
    pub node: usize,
    pub message: String,
}

const OF_REQUEST: &[fn(&Run<'_>, &Request<'_>) -> Option<Doubt>] = &[
    other_answer_returned,
    several_turns_for_one_input,
    recorded_question_missing,
    recorded_question_shortened,
    reply_not_returned,
    evidence_cut_off,
];

const OF_RUN: &[fn(&Run<'_>) -> Option<Doubt>] =
    &[opening_words_missing, message_not_understood, ends_on_tool_result];

pub(super) fn first_doubt(run: &Run<'_>) -> Option<Doubt> {
    let check = |request| OF_REQUEST.iter().find_map(|check| check(run, &request));
    run.requests().find_map(check).or_else(|| OF_RUN.iter().find_map(|check| check(run)))
}

impl Request<'_> {
    fn name(&self, run: &Run<'_>) -> Handle {
        Handle::of_span(run.nodes, self.node)
    }

    /// A doubt that is settled by taking the request's own record word for word.
    fn doubt(&self, run: &Run<'_>, what: String, other_reading: &str) -> Option<Doubt> {
        let message = format!("{what}; {other_reading}, add --turn {}", self.name(run).argument);
        Some(Doubt { node: self.node, message })
    }
}

impl Run<'_> {
    fn has_named_roles(&self) -> bool {
        self.nodes.iter().any(|node| node.is_marked_by_user())
    }
}

/// The request's recorded output is not our answer, but another call's reply or other words.
fn other_answer_returned(run: &Run<'_>, request: &Request<'_>) -> Option<Doubt> {
    let (answer, output) = (request.said(Role::Assistant).next_back(), &request.output);
    // The record may be a cut-off copy, or the part of the reply that a parser kept.
    let is_part = |answer: &Line<'_>| {
        output.strings().iter().any(|(text, gist)| is_prose(text) && answer.gist().contains(gist))
    };
    if answer.is_some_and(|answer| output.has(answer) || is_part(answer)) || run.has_named_roles() {
        return None;
    }
    let is_returned = |call: &&&Call<'_>| {
        let reply = call.reply().map(|reply| gist(&reply)).unwrap_or_default();
        let is_said = request.lines.iter().any(|line| has(line.gist(), &reply));
        !is_said && output.strings().iter().any(|(_, gist)| has(gist, &reply))
    };
    let other = request.calls.iter().rfind(is_returned).map(|call| call.node);
    let ours = answer.and_then(|answer| answer.call);
    let taken = ours.map_or("no reply".into(), |ours| {
        format!("the reply of {}", Handle::of_call(run.nodes, ours, other.unwrap_or(request.node)))
    });
    let what = format!(
        "{taken} was taken as the answer, but the recorded output of {}",
        request.name(run)
    );
    if let Some(node) = other {
        let other = Handle::of_call(run.nodes, node, ours.unwrap_or(request.node));
        let flag = &other.argument;
        let message =
            format!("{what} holds that of {other}; if the user saw that one, add --main {flag}");
        return Some(Doubt { node, message });
    }
    matches!(output.strings(), [(text, _)] if is_prose(text))
        .then(|| request.doubt(run, what + " is another text", "if the user saw that one"))?
}

/// A request that recorded one input has several messages of the user.
fn several_turns_for_one_input(run: &Run<'_>, request: &Request<'_>) -> Option<Doubt> {
    let mut questions = request.said(Role::User);
    let count = Some(questions.clone().count()).filter(|count| *count > 1)?;
    let has_one = questions.clone().any(|line| request.input.has(line));
    if !has_one || questions.all(|line| request.input.has(line) || request.output.lists(line)) {
        return None;
    }
    let what = format!(
        "{count} prompts inside {} were taken as messages of the user, but its recorded input does not have them all",
        request.name(run)
    );
    request.doubt(run, what, "if the application wrote the others")
}

/// The recorded input has words of a person, and no message has them.
fn recorded_question_missing(run: &Run<'_>, request: &Request<'_>) -> Option<Doubt> {
    let questions = request.said(Role::User);
    // A later step of a turn has an input of its own, and the turn's question is in an earlier one.
    let is_from_earlier_step =
        |line: &Line<'_>| line.event.meta("evidence").is_some_and(|it| it == "frame");
    questions.clone().next()?;
    if questions.clone().any(|line| is_from_earlier_step(line) || request.input.has(line)) {
        return None;
    }
    // The record may be a cut-off copy, or hold only the instructions.
    let instructions =
        request.calls.iter().map(|call| gist(&call.instructions())).collect::<String>();
    let strings = request.input.strings().iter();
    let mut prose =
        strings.filter(|(text, gist)| is_prose(text) && !instructions.contains(gist)).peekable();
    prose.peek()?;
    if prose.any(|(_, gist)| questions.clone().any(|line| line.gist().contains(gist))) {
        return None;
    }
    let what = format!(
        "a model's prompt was taken as the user's question, but the recorded input of {} is another text",
        request.name(run)
    );
    request.doubt(run, what, "if that is what the user wrote")
}

/// The application recorded all of a prompt as its input, and the message is only a part of it.
fn recorded_question_shortened(run: &Run<'_>, request: &Request<'_>) -> Option<Doubt> {
    let question = request.said(Role::User).next()?;
    let prompt = request.calls.iter().find(|call| call.is_top())?.prompt()?;
    // Without evidence it is the prompt itself, less what a library is known to have added.
    question.event.meta("evidence")?;
    let sent = gist(&prompt);
    let is_recorded = || request.input.strings().iter().any(|(_, gist)| *gist == sent);
    if sent == question.gist() || !sent.contains(question.gist()) || !is_recorded() {
        return None;
    }
    let what = format!(
        "a part of the recorded input of {} was taken as the user's question, but a model was sent all of it",
        request.name(run)
    );
    request.doubt(run, what, "if the user wrote it all")
}

/// One turn has two finished replies in a row, and the request returned only the last.
fn reply_not_returned(run: &Run<'_>, request: &Request<'_>) -> Option<Doubt> {
    let is_followed = |pair: &&[Line<'_>]| {
        pair.iter().all(|line| line.role == Role::Assistant)
            && pair[0].stands_alone
            && pair[0].call != pair[1].call
            && is_telling(pair[0].gist())
    };
    let mut pairs = request.lines.windows(2).filter(is_followed);
    let pair = pairs.find(|pair| request.output.has(&pair[1]) && !request.output.has(&pair[0]))?;
    let (first, last) = pair[0].call.zip(pair[1].call).filter(|_| !run.has_named_roles())?;
    let what = format!(
        "the reply of {} was taken as a message before the answer, but the recorded output of {} has only the answer",
        Handle::of_call(run.nodes, first, last),
        request.name(run)
    );
    request.doubt(run, what, "if the user saw only that")
}

/// A request's input or output was cut off before the question or the answer, and there was more
/// than one call to choose from.
fn evidence_cut_off(run: &Run<'_>, request: &Request<'_>) -> Option<Doubt> {
    let is_lost = |side: &Recorded<'_>, role| {
        side.statement.is_cut && !request.said(role).next_back().is_some_and(|line| side.has(line))
    };
    if !is_lost(&request.input, Role::User) && !is_lost(&request.output, Role::Assistant) {
        return None;
    }
    let is_inferred = |event: &Event| event.meta("evidence").is_some_and(|it| it == "circumstance");
    let had_choice =
        request.said(Role::User).count() > 1 || run.trace.events().iter().any(is_inferred);
    let main = request.calls.iter().rfind(|call| call.is_top()).filter(|_| had_choice)?;
    let other = request.calls.iter().find(|call| !call.is_top()).map_or(request.node, |it| it.node);
    let main = Handle::of_call(run.nodes, main.node, other);
    let message = format!(
        "the conversation of {main} was taken as the user's, but the recorded input or output of {}, which would have shown whose it is, was cut off; raise OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT, or if it is right, add --main {}",
        request.name(run),
        main.argument
    );
    (!run.has_named_roles()).then_some(Doubt { node: request.node, message })
}

/// The conversation's first call was sent text in the user's role, and the user says nothing.
fn opening_words_missing(run: &Run<'_>) -> Option<Doubt> {
    let first = run.calls.iter().find(|call| call.is_top())?;
    let has_question = run.lines.iter().any(|line| line.role == Role::User);
    first.prompt().filter(|text| !has_question && !text.trim().is_empty())?;
    let name = Handle::by_id(run.nodes, first.node);
    let message = format!(
        "nothing was taken as the user's question, but {name} was sent text in the user's role; if the user wrote it, add --turn {}",
        name.argument
    );
    Some(Doubt { node: first.node, message })
}

/// A message is a printed object, or comes from an input in no known shape.
fn message_not_understood(run: &Run<'_>) -> Option<Doubt> {
    let (line, node, what) = run.lines.iter().find_map(|line| {
        let node = line.call?;
        let is_unread = line.role == Role::User
            && line.event.meta("evidence").is_none()
            && run.not_understood.contains(&run.nodes[node].id);
        let what = if is_unread { "a value in no known shape" } else { "a printed object" };
        (is_unread || is_printed_object(&line.text)).then_some((line, node, what))
    })?;
    let role = if line.role == Role::User { "question" } else { "answer" };
    let name = Handle::by_id(run.nodes, node);
    let message = format!(
        "{what} in {name} was taken as the {role}, but the real words may be inside it or under another key; if so, `spanbridge explain` shows the keys and --mapping FILE reads them, and if not, add --turn {}",
        name.argument
    );
    Some(Doubt { node, message })
}

/// The run was asked something and finished well, and the last thing in it is a tool's result.
fn ends_on_tool_result(run: &Run<'_>) -> Option<Doubt> {
    let is_said =
        |kind: &&EventKind| matches!(kind, EventKind::Message(_) | EventKind::FunctionCall(_));
    let top = run.trace.events().iter().filter(|event| event.span_id.is_none());
    let EventKind::FunctionCall(tool) = top.map(|event| &event.kind).rfind(is_said)? else {
        return None;
    };
    let last_call = run.calls.iter().rfind(|call| call.is_top())?;
    let has_failed = run.trace.metadata.as_ref().is_some_and(|it| it.error.is_some());
    let is_finished = tool.status == Status::Completed
        && !last_call.call.output_items.is_empty()
        && run.nodes.iter().all(|node| node.finished || node.kind == Kind::Plain);
    // An application may act on an answer, as when it files or sends it.
    let is_call = |item: &Arc<Item>| matches!(**item, Item::FunctionCall(_));
    let has_answered = !last_call.call.output_items.iter().any(is_call)
        && last_call.reply().is_some_and(|it| !it.contains(&tool.function) && !it.contains('{'));
    if has_failed
        || !is_finished
        || has_answered
        || run.lines.iter().all(|line| line.role != Role::User)
    {
        return None;
    }
    let root = successors(run.nodes[last_call.node].parent, |at| run.nodes[*at].parent).last();
    let remedy = match root.map(|root| Handle::of_span(run.nodes, root)) {
        Some(root) => format!("{root} and add --turn {}", root.argument),
        None => "a span around the run, and set spanbridge.turn to true there".into(),
    };
    let message = format!(
        "no reply was taken as the answer: the run ends with the tool {:?}, whose result may be what the user saw; if so, record that as output.value on {remedy}",
        tool.function
    );
    Some(Doubt { node: last_call.node, message })
}
