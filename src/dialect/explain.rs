//! What each span and log record was read as, and by which keys.

use super::field::{Field, Purpose};
use super::fields::Slot;
use super::shape::Speaker;
use super::signal::Signal;
use super::subject::Subject;
use crate::observation::Kind;
use crate::telemetry::{SpanId, Tree, Value};

pub(crate) struct SpanReading {
    pub id: SpanId,
    pub name: String,
    pub depth: usize,
    /// No span is in the input; this one stands for log records.
    pub from_logs: bool,
    /// Under its name in a mapping file.
    pub kind: &'static str,
    pub reason: &'static str,
    /// Each field, as a mapping file names it, and the key that gave it.
    pub read: Vec<(String, Attribute)>,
    pub unread: Vec<Attribute>,
    pub signals: Vec<SignalReading>,
}

/// A span event or a log record.
pub(crate) struct SignalReading {
    pub name: String,
    pub is_log: bool,
    pub meaning: String,
    pub unread: Vec<Attribute>,
}

/// One key, or one family of indexed keys.
pub(crate) struct Attribute {
    pub key: String,
    pub value: String,
    /// Only the words in the key suggest its meaning.
    pub is_guess: bool,
}

pub(super) fn readings(subjects: &[Subject<'_>], tree: &Tree<'_>) -> Vec<SpanReading> {
    let mut has_calls = vec![false; subjects.len()];
    for (at, subject) in subjects.iter().enumerate().rev() {
        if let Some(parent) = tree.parents[at] {
            has_calls[parent] |= has_calls[at] || subject.label.kind == Kind::Model;
        }
    }
    let mut readings: Vec<SpanReading> = Vec::new();
    for (at, subject) in subjects.iter().enumerate() {
        let depth = tree.parents[at].map_or(0, |parent| readings[parent].depth + 1);
        readings.push(reading(subject, depth, has_calls[at]));
    }
    readings
}

fn reading(subject: &Subject<'_>, depth: usize, has_calls: bool) -> SpanReading {
    let kind = subject.label.kind;
    // These stay on the span's record even when they are read, as they may hold more.
    let is_consulted = |field| match field {
        Field::Input | Field::Output | Field::Transcript => {
            has_calls || matches!(kind, Kind::Model | Kind::Tool)
        }
        Field::Usage | Field::ResponseMetadata | Field::Cost => kind == Kind::Model,
        Field::Label => kind != Kind::Plain,
        _ => matches!(
            field,
            Field::Outcome | Field::ErrorType | Field::ErrorMessage | Field::Failure
        ),
    };
    let (mut read, mut unread) = (Vec::new(), Vec::new());
    let is_family = |a: &Slot<'_>, b: &Slot<'_>| {
        a.meaning == b.meaning
            && a.meaning.is_some_and(|it| it.tail > 0 && it.field != Field::Parameter)
    };
    for slots in subject.fields.all().chunk_by(is_family) {
        let slot = &slots[0];
        let mut attribute =
            Attribute { is_guess: slot.is_guess(), ..attribute(slot.key, slot.value) };
        if slots.len() > 1 {
            attribute.key = format!("{}*", &slot.key[..slot.key.len() - slot.tail().len()]);
            attribute.value = format!("{} keys", slots.len());
        }
        match slot.meaning.filter(|meaning| slot.is_taken() || is_consulted(meaning.field)) {
            Some(meaning) => read.push((name_of(meaning.field), attribute)),
            None if is_marker(slot.key, subject.fields.tables) => {
                read.push(("marker".into(), Attribute { is_guess: false, ..attribute }))
            }
            None => unread.push(attribute),
        }
    }
    SpanReading {
        id: subject.span.span_id,
        name: subject.span.name.to_string(),
        depth,
        from_logs: subject.from_logs,
        kind: kind_name(kind),
        reason: subject.label.reason,
        read,
        unread,
        signals: subject.signals.iter().map(signal_reading).collect(),
    }
}

fn is_marker(key: &str, tables: &super::Tables) -> bool {
    tables.lists.markers.iter().any(|(_, marker, _)| {
        key.strip_suffix(marker).is_some_and(|start| start.is_empty() || start.ends_with('.'))
    })
}

fn signal_reading(signal: &Signal<'_>) -> SignalReading {
    let purpose = signal.purpose();
    let meaning = match (signal.matched(), purpose) {
        (Some(matched), _) => {
            format!("the topic `{}` of an agent's table", name_of(matched.topic()))
        }
        (_, Purpose::Message(Speaker::Tool)) => "a tool's result in the input".into(),
        (_, Purpose::Message(Speaker::Role(role))) => {
            format!("a message of the input, as {}", role.as_str())
        }
        (_, Purpose::Choice) => "a reply".into(),
        (_, Purpose::Details) => "more attributes of the span".into(),
        (_, Purpose::Exception) => "an exception".into(),
        (_, Purpose::Evaluation) => "an evaluation, kept as a custom event".into(),
        (_, Purpose::Chatter) => "a mark or a line of a log, kept on the span's record".into(),
        (_, Purpose::Covered) => "an agent's housekeeping, kept on the span's record".into(),
        (_, Purpose::Other) => "an unknown event, kept as a custom event".into(),
    };
    let is_unread = |key: &str| match signal.matched() {
        Some(matched) => matched.meaning(key).is_none(),
        None => matches!(purpose, Purpose::Chatter | Purpose::Covered | Purpose::Other),
    };
    let members = signal.attributes.iter().chain(signal.body().map(|body| ("(body)", body)));
    let unread = members.filter(|(key, _)| *key != "event.name" && is_unread(key));
    SignalReading {
        name: signal.name.into(),
        is_log: signal.log.is_some(),
        meaning,
        unread: unread.map(|(key, value)| attribute(key, value)).collect(),
    }
}

fn attribute(key: &str, value: &Value<'_>) -> Attribute {
    Attribute {
        key: key.into(),
        value: value.to_text().unwrap_or_default().into(),
        is_guess: false,
    }
}

fn name_of(variant: impl serde::Serialize) -> String {
    serde_json::to_value(variant).unwrap_or_default().as_str().unwrap_or_default().into()
}

fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Plain => "plain",
        Kind::Grouping => "step",
        Kind::Workflow => "workflow",
        Kind::Agent => "agent",
        Kind::Model => "model",
        Kind::Tool => "tool",
        Kind::Handoff => "handoff",
        Kind::Messages => "messages",
        Kind::Work => "work",
        Kind::Task => "task",
        Kind::Setup => "setup",
        Kind::Signal => "feedback",
    }
}
