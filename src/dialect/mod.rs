//! What each span says, whatever convention it is written in.
//!
//! A dialect is only a table of keys and labels (`library`). Values are decoded by their shape
//! (`shape`), so dialects can be stacked on one span, and unknown keys can still be read.

mod agent_log;
mod arrangement;
mod attach;
mod content;
mod custom;
mod definition;
mod discover;
mod exchange;
mod execution;
pub(crate) mod explain;
mod field;
mod fields;
mod frame;
mod key;
mod label;
mod leads;
mod library;
mod marks;
mod memo;
mod notes;
mod observe;
mod overflow;
mod pattern;
mod placeholder;
mod restate;
mod retellings;
pub(crate) mod route;
mod rule;
mod run;
mod sections;
mod shape;
mod signal;
mod source;
mod starts;
mod stated;
mod subject;
mod tables;
mod templates;
mod turns;

use foldhash::HashSet;

pub(crate) use self::agent_log::{Placement, log_placement, span_placement};
pub(crate) use self::attach::asks_and_answers;
pub use self::custom::{InvalidMapping, Mapping};
use self::field::Field;
use self::label::{Label, Surroundings};
pub(crate) use self::leads::Leads;
use self::observe::Below;
pub(crate) use self::restate::restate;
pub(crate) use self::rule::may_be_agents;
use self::shape::{Reader, Side};
use self::signal::Purpose;
use self::subject::Subject;
pub(crate) use self::tables::Tables;
use crate::json::Json;
use crate::mapping::Options;
use crate::observation::{
    Entries, JsonRecord, Kind, Observation, Observations, Problems, SourceForm,
};
use crate::telemetry::{Log, Span, Tree};
use crate::trace::{EventKind, Object};

/// What the spans of one trace share while they are read.
#[derive(Default)]
struct Shared {
    reader: Reader,
    logged: turns::Logged,
    bare_keys: HashSet<String>,
    /// Hashes of a span's name and a key, under which a model call so far had its input as messages.
    histories: HashSet<u64>,
    problems: Problems,
}

/// Whether an attribute key or an event name is one that only GenAI telemetry has.
pub(crate) fn is_genai_key(key: &str, tables: &Tables) -> bool {
    let counts_tokens = key.ends_with("_tokens") || key.ends_with("Tokens");
    let is_users = |(own, dialect): (usize, &definition::Dialect)| {
        key::meaning(key, tables).is_some_and(|meaning| meaning.dialect == Some(own as u8))
            || tables.nested.contains_key(key)
            || dialect.events.iter().any(|(_, names)| names.contains(&key))
    };
    key::dialect_of(key, tables).is_some()
        || (counts_tokens && !key::is_kept_aside(key))
        || tables.own().is_some_and(is_users)
}

/// Whether a dialect has all that a call was sent under this one key.
#[cfg(feature = "read")]
pub(crate) fn is_history_key(key: &str, tables: &Tables) -> bool {
    key::meaning(key, tables)
        .is_some_and(|it| it.field == Field::Input && it.tail == 0 && it.dialect.is_some())
}

/// Whether a table gives spans of this name and scope a kind, or makes them turns.
pub(crate) fn is_listed_span(name: &str, scope: &str, tables: &Tables) -> bool {
    label::of_name(name, scope, tables).is_some() || stated::is_listed(name, tables)
}

/// Whether a value may be a request, a response or a list of messages.
pub(crate) fn is_genai_text(text: &str) -> bool {
    discover::looks_like_content(text)
}

/// The history and the tool definitions of a conversation that stands outside any span: a list of
/// messages, or an object laid out like a request.
pub(crate) fn read_chat(json: Json<'_>) -> (Entries, Vec<serde_json::Value>) {
    let exchange = Reader::default().read_json(json, Side::Input, false).into_exchange(None);
    (exchange.input.unwrap_or_default(), exchange.tools.to_vec())
}

/// `None` when the trace holds no GenAI work.
///
/// `readings` gets what `explain` shows, whatever the result.
pub(crate) fn observe<'a>(
    mut spans: Vec<Span<'a>>,
    logs: &'a [Log<'a>],
    options: &Options,
    form: SourceForm,
    readings: Option<&mut Vec<explain::SpanReading>>,
) -> Option<Observations> {
    let tables = options.mapping.tables();
    let (mut agents, lifted) = agent_log::Agents::find(&mut spans, logs, tables);
    // From here on the spans may borrow from `lifted`, which does not live as long as they could.
    let mut spans: Vec<Span<'_>> = spans;
    let mut attached = attach::Attached::default();
    let others = agents.attach(logs, &lifted, &mut spans, &mut attached);
    attach::attach(others, &mut spans, &mut attached, tables);
    let tree = Tree::new(spans);
    let mut shared = Shared::default();
    shared.logged = turns::Logged::new(&attached.by_span, &mut shared.reader);
    let mut subjects: Vec<_> = (tree.spans.iter())
        .map(|span| {
            let logs = attached.by_span.remove(&span.span_id).unwrap_or_default();
            let from_logs = attached.made_up.contains(&span.span_id);
            Subject::new(span, logs, from_logs, agents.spans.remove(&span.span_id), tables)
        })
        .collect();
    classify(&mut subjects, &tree, &mut shared.reader);
    stated::find(&mut subjects, &options.named.turns);
    if !subjects.iter().any(Subject::is_genai_work) {
        readings.into_iter().for_each(|all| *all = explain::readings(&subjects, &tree));
        return None;
    }

    shared.bare_keys = content::bare_keys(&subjects);
    let mut run = Observations::default();
    for subject in &subjects {
        run::read(subject, &mut run);
    }
    let resource = &tree.spans.first()?.origin.resource;
    if !resource.is_empty() {
        run.extra.insert("resource".into(), resource.to_json().into());
    }
    let is_model = |subject: &Subject<'_>| subject.label.kind == Kind::Model;
    let mut models: Vec<_> = subjects
        .iter()
        .map(|subject| is_model(subject).then(|| subject.observe(Below::default(), &mut shared)))
        .collect();
    overflow::mend(&mut models, &subjects, &tree, &mut shared.reader);
    label_tools(&mut subjects, &models);
    let mut below = vec![Below::default(); subjects.len()];
    let mut json = JsonRecord::default();
    run.nodes.reserve(subjects.len());
    for (at, subject) in subjects.iter().enumerate().rev() {
        let mut node = models[at].take().unwrap_or_else(|| subject.observe(below[at], &mut shared));
        let content_read = node.kind == Kind::Tool
            || node
                .exchange
                .as_ref()
                .is_some_and(|exchange| exchange.input.is_some() || exchange.output.is_some());
        let has_exception = node.notes.iter().any(|note| matches!(note.kind, EventKind::Error(_)));
        node.source = match form {
            SourceForm::LeftOut => None,
            SourceForm::Json if !has_exception => {
                source::record(subject, resource, content_read, options.lean, &mut json);
                Some(json.take())
            }
            _ => {
                let mut tree = Object::new();
                source::record(subject, resource, content_read, options.lean, &mut tree);
                Some(tree.into())
            }
        };
        node.parent = tree.parents[at];
        node.handoffs = marks::handoffs(&node, tables);
        let exchange = node.exchange.as_ref().filter(|_| node.kind == Kind::Model);
        if let Some(parent) = node.parent {
            let own_gap =
                exchange.map(|exchange| exchange.input.is_none() || exchange.output.is_none());
            below[parent].model |= below[at].model || exchange.is_some();
            below[parent].toolless |=
                exchange.map_or(below[at].toolless, |exchange| exchange.tools.is_empty());
            below[parent].gap |= own_gap.unwrap_or(below[at].gap);
        }
        subject.report_faults(&node, tree.cycles.contains(&node.id), &mut shared.problems);
        run.nodes.push(node);
    }
    run.nodes.reverse();
    shared.problems.capture_hint = capture_hint(&subjects, tables);
    let retellings = retellings::Retellings::new(&subjects, tables);
    agent_log::finish(&mut run.nodes, &subjects, &retellings, &mut shared.problems);
    frame::add(&mut run.nodes, &subjects, &below, &mut shared.reader);
    templates::mark_fixed_lines(
        &mut run.nodes,
        &subjects,
        &mut shared.reader,
        &mut shared.problems,
    );
    stated::add_frames(&mut run.nodes, &subjects, &mut shared.reader);
    retellings.mark(&mut run.nodes);
    marks::hide_internal_messages(&mut run.nodes);
    run.problems = shared.problems;
    readings.into_iter().for_each(|all| *all = explain::readings(&subjects, &tree));
    Some(run)
}

fn classify(subjects: &mut [Subject<'_>], tree: &Tree<'_>, reader: &mut Reader) {
    let mut has_model_below = vec![false; subjects.len()];
    let mut has_agent_below = has_model_below.clone();
    let mut has_model = false;
    for (at, subject) in subjects.iter_mut().enumerate().rev() {
        let has_message_events = subject
            .signals
            .iter()
            .any(|signal| matches!(signal.purpose(), Purpose::Message(_) | Purpose::Choice));
        let around = Surroundings { has_message_events, has_model_below: has_model_below[at] };
        subject.label = match subject.listed_kind() {
            Some(kind) => Label::new(kind, if kind == Kind::Model { "chat" } else { "" })
                .because("an agent's table has a rule for it"),
            None => label::classify(subject.span, &subject.fields, around),
        };
        if let Some(reason) = subject.why_no_call(has_model_below[at], has_agent_below[at], reader)
        {
            subject.label = Label::new(Kind::Grouping, "").because(reason);
        }
        has_model |= subject.label.kind == Kind::Model;
        if let Some(parent) = tree.parents[at] {
            has_agent_below[parent] |= has_agent_below[at] || subject.label.kind == Kind::Agent;
            has_model_below[parent] |= has_model_below[at] || subject.label.kind == Kind::Model;
        }
    }
    // A span that says nothing of itself is a model call if it holds a provider's response, or if
    // it holds a request and a reply in a trace where nothing else is one.
    for (at, subject) in subjects.iter_mut().enumerate().rev() {
        let is_open = subject.label.kind == Kind::Plain
            || (!has_model && subject.label.kind == Kind::Grouping);
        let is_listed = subject.listed_kind().is_some() || subject.label.is_certain;
        if is_open && !has_model_below[at] && !is_listed {
            let found = discover::payloads(&subject.fields, &subject.signals, reader);
            let has = |side| found.iter().any(|payload| payload.side == side);
            let is_proven = found
                .iter()
                .any(|payload| payload.is_body && (payload.side == Side::Output || !has_model));
            let is_call = is_proven || (!has_model && has(Side::Input) && has(Side::Output));
            if is_call && !discover::passes_reply_on(&subject.fields, &found, reader) {
                subject.label =
                    Label::new(Kind::Model, "chat").because("it holds a request or a response");
            }
        }
        if let Some(parent) = tree.parents[at] {
            has_model_below[parent] |= has_model_below[at] || subject.label.kind == Kind::Model;
        }
    }
    let response = |subject: &Subject<'_>| subject.fields.peek(Field::ResponseId).map(String::from);
    let is_fetch = |subject: &Subject<'_>| subject.label.word == "fetch_response";
    let models = subjects.iter().filter(|subject| subject.label.kind == Kind::Model);
    let responses: HashSet<_> = if subjects.iter().any(is_fetch) {
        models.filter_map(response).collect()
    } else {
        HashSet::default()
    };
    let is_call = |at: usize| subjects[at].label.kind == Kind::Model;
    let is_in_call = Vec::from_iter(tree.parents.iter().map(|parent| parent.is_some_and(is_call)));
    for (at, subject) in subjects.iter_mut().enumerate() {
        if is_fetch(subject) && response(subject).is_some_and(|id| responses.contains(&id)) {
            subject.label = Label::new(Kind::Model, "chat").because("it fetches a call's response");
        } else if is_in_call[at] && subject.is_stream_chunk() {
            subject.label =
                Label::new(Kind::Grouping, "").because("it is a piece of the call above it");
        } else if has_model && !has_model_below[at] && subject.is_agent_by_name_only() {
            subject.label =
                Label::new(Kind::Grouping, "").because("it is called an agent, but runs no model");
        }
    }
    for at in 0..subjects.len() {
        let is_bare = |parent: usize| {
            subjects[parent].is_outermost && subjects[parent].label.kind == Kind::Plain
        };
        subjects[at].is_outermost = tree.parents[at].is_none_or(is_bare);
    }
}

/// A traced function is a tool if a model asked for one of its name and no tool span has it.
fn label_tools(subjects: &mut [Subject<'_>], models: &[Option<Observation>]) {
    let calls = models
        .iter()
        .flatten()
        .filter_map(|node| node.exchange.as_ref())
        .flat_map(|exchange| exchange.calls());
    let mut asked: HashSet<&str> = calls.map(|call| call.name.as_str()).collect();
    for tool in subjects.iter().filter(|subject| subject.label.kind == Kind::Tool) {
        asked.remove(
            &*tool
                .tool_name_slot()
                .and_then(|it| it.word())
                .or_else(|| tool.name())
                .unwrap_or_default(),
        );
    }
    for subject in subjects.iter_mut().filter(|_| !asked.is_empty()) {
        if matches!(subject.label.kind, Kind::Plain | Kind::Grouping | Kind::Task)
            && !subject.is_housekeeping()
            && !subject.label.is_certain
            && subject.name().is_some_and(|name| asked.contains(&*name))
        {
            subject.label =
                Label::new(Kind::Tool, "").because("a model asked for a tool of its name");
        }
    }
}

/// The advice of the agent that wrote the trace, else of the most specific dialect on its model spans.
fn capture_hint(subjects: &[Subject<'_>], tables: &Tables) -> &'static str {
    if let Some(agent) = subjects.iter().find_map(|subject| subject.agent.as_ref()?.dialect) {
        return tables.dialects[agent].capture_hint;
    }
    let model = subjects.iter().find(|subject| subject.label.kind == Kind::Model);
    let keys = model.into_iter().flat_map(|subject| subject.fields.all()).map(|slot| slot.key);
    let hints = keys
        .filter_map(|key| key::dialect_of(key, tables))
        .filter(|at| !tables.dialects[*at].capture_hint.is_empty());
    tables.dialects[hints.max().unwrap_or_default()].capture_hint
}
