//! Failures, evaluation results and other events on a span.

use super::field::Field;
use super::fields::Fields;
use super::signal::{Purpose, Signal};
use super::{Subject, marks};
use crate::observation::{Kind, Note};
use crate::telemetry::{StatusCode, Value};
use crate::trace::{CustomEvent, ErrorEvent, EventKind, Object};

/// Whether what ended the span is a pause or a jump of control.
pub(super) fn is_paused(span: &Subject<'_>) -> bool {
    span.signals.iter().any(is_pause)
        || span
            .fields
            .peek(Field::ErrorType)
            .is_some_and(|name| marks::is_pause(&name, span.fields.tables))
        || marks::is_pause(&span.span.status_message, span.fields.tables)
}

/// Some libraries wrap an exception in a general one, whose message starts with the real type.
fn is_pause(signal: &Signal<'_>) -> bool {
    let mut texts = ["exception.type", "exception.message"].into_iter();
    texts.any(|key| {
        signal.attributes.str(key).is_some_and(|text| marks::is_pause(text, signal.tables))
    })
}

/// Whether an exception is no failure: it is a pause, an agent's machinery handles it, or it did
/// not escape a span whose status is OK.
pub(super) fn is_harmless(exception: &Signal<'_>, span: &Subject<'_>) -> bool {
    let escaped = exception.attributes.get("exception.escaped").and_then(Value::to_text);
    let has_escaped = escaped.is_some_and(|word| word.eq_ignore_ascii_case("true"));
    // Some exporters call every span OK, even a call that gave nothing.
    let has = |fields: &[Field]| fields.iter().any(|field| span.fields.has_or_suggests(*field));
    let has_ended_well = match span.label.kind {
        Kind::Model => has(&[Field::OutputTokens, Field::Usage, Field::FinishReason]),
        Kind::Tool => has(&[Field::ToolResult, Field::Output]),
        _ => true,
    };
    let is_ok = span.span.status == StatusCode::Ok && !states_failure(&span.fields);
    let was_caught = is_ok && has_ended_well && !has_escaped;
    is_pause(exception) || span.is_housekeeping() || was_caught
}

/// Whether the attributes say that something failed.
pub(super) fn states_failure(fields: &Fields<'_>) -> bool {
    let says_failure = fields.slots(Field::Outcome).iter().any(|slot| {
        let word = slot.word().unwrap_or_default().to_ascii_lowercase();
        match word.as_str() {
            "true" | "false" => (word == "true") == slot.key.ends_with("error"),
            word => matches!(word, "error" | "failure" | "failed"),
        }
    });
    says_failure
        || [Field::ErrorType, Field::Failure].iter().any(|field| fields.peek(*field).is_some())
        || error_status(fields).is_some()
}

fn error_status(fields: &Fields<'_>) -> Option<f64> {
    fields
        .slots(Field::HttpStatus)
        .iter()
        .find_map(|slot| slot.value.as_f64().filter(|it| *it >= 400.0))
}

/// Why the span failed, if it did.
pub(super) fn error(span: &Subject<'_>, notes: &[Note]) -> Option<String> {
    let fields = &span.fields;
    let has_failed = span.span.status == StatusCode::Error || states_failure(fields);
    if !has_failed || is_paused(span) || span.is_housekeeping() {
        return None;
    }
    let thrown = notes.iter().rev().find_map(|note| match &note.kind {
        EventKind::Error(error) => Some(error.message.clone()),
        _ => None,
    });
    let status = Some(span.span.status_message.to_string()).filter(|message| !message.is_empty());
    let stated = || {
        let keys = [Field::Failure, Field::ErrorMessage, Field::ErrorType];
        let message = keys.into_iter().find_map(|field| fields.peek(field)).map(Into::into);
        message.or_else(|| Some(format!("HTTP status {}", error_status(fields)?)))
    };
    Some(thrown.or(status).or_else(stated).unwrap_or_default())
}

pub(super) fn read(span: &Subject<'_>) -> Vec<Note> {
    let mut notes: Vec<Note> = Vec::new();
    for signal in &span.signals {
        let note = match signal.purpose() {
            Purpose::Exception if !is_harmless(signal, span) => exception(signal),
            Purpose::Evaluation | Purpose::Other => custom(
                signal.name,
                signal.time,
                signal.attributes.iter().chain(signal.body().map(|body| ("body", body))),
            ),
            _ => continue,
        };
        // An exception may be recorded twice, or as both a span event and a log record.
        let repeats = |earlier: &Note| matches!((&earlier.kind, &note.kind), (EventKind::Error(a), EventKind::Error(b)) if a.message == b.message);
        if !notes.iter().rev().take(8).any(repeats) {
            notes.push(note);
        }
    }
    notes
}

fn exception(signal: &Signal<'_>) -> Note {
    let text = |key| signal.attributes.str(key).filter(|text| !text.is_empty());
    let message = text("exception.message")
        .or(text("exception.type"))
        .or(signal.body().and_then(Value::as_str));
    let error = ErrorEvent {
        message: message.unwrap_or("exception").into(),
        traceback: text("exception.stacktrace").map(Into::into),
        ..ErrorEvent::default()
    };
    let others = signal
        .attributes
        .iter()
        .filter(|(key, _)| !matches!(*key, "exception.message" | "exception.stacktrace"));
    let metadata = others.map(|(key, value)| (key.to_owned(), value.to_json())).collect();
    Note { time: signal.time, kind: EventKind::Error(error), metadata }
}

/// The keys of an evaluation lose their common start: `name`, `score.value`, `explanation`.
pub(super) fn custom<'v>(
    name: &str,
    time: u64,
    attributes: impl Iterator<Item = (&'v str, &'v Value<'v>)>,
) -> Note {
    let entry = |(key, value): (&str, &Value<'_>)| {
        (key.strip_prefix("gen_ai.evaluation.").unwrap_or(key).to_owned(), value.to_json())
    };
    let data = attributes.filter(|(key, _)| *key != "event.name").map(entry).collect();
    let event = CustomEvent { name: name.into(), data, ..CustomEvent::default() };
    Note { time, kind: EventKind::Custom(event), metadata: Object::new() }
}
