//! What can be told of one record alone, before its trace is converted.

use std::borrow::Cow;

use crate::dialect::discover::looks_like_content;
use crate::dialect::field::Field;
use crate::dialect::shape::with_json;
use crate::dialect::{Tables, is_genai_key, is_listed_span, key, log_placement, span_placement};
use crate::json::Json;
use crate::telemetry::{Attributes, Log, Span, SpanEvent, Value};
use crate::trace::Trace;

/// Whose a record is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Owner {
    /// A conversation or a session.
    Conversation,
    User,
}

/// A trace converts to nothing unless this holds for one of its spans, or [`log_may_be_genai`] for a
/// log. Unlike a hint, it errs only towards yes.
pub(crate) fn span_may_be_genai(span: &Span, tables: &'static Tables) -> bool {
    let is_telling = |event: &SpanEvent| may_be_genai(&event.name, &event.attributes, tables);
    may_be_genai("", &span.attributes, tables)
        || span.events.iter().any(is_telling)
        || is_listed_span(&span.name, &span.origin.scope_name, tables)
        || span_placement(span, tables).is_some()
}

pub(crate) fn log_may_be_genai(log: &Log, tables: &'static Tables) -> bool {
    may_be_genai(log.name(), &log.attributes, tables)
        || may_be_content(&log.body)
        || log_placement(log, tables).is_some()
}

fn may_be_genai(event_name: &str, attributes: &Attributes, tables: &Tables) -> bool {
    let name = attributes.str("event.name").unwrap_or(event_name);
    is_genai_key(name, tables)
        || attributes.iter().any(|(key, value)| may_describe_genai(key, value, tables))
}

/// By a table, by a guess from its key, or by its value.
fn may_describe_genai(key: &str, value: &Value, tables: &Tables) -> bool {
    let is_common = |field| {
        use Field::*;
        matches!(field, Name | ErrorType | ErrorMessage | Conversation | Session | User | Tags)
    };
    is_genai_key(key, tables)
        || key::meaning(key, tables).is_some_and(|meaning| !is_common(meaning.field))
        || may_be_content(value)
}

fn may_be_content(value: &Value) -> bool {
    match value {
        Value::Str(text) => looks_like_content(text),
        Value::Array(items) if items.iter().any(may_be_content) => true,
        Value::Array(_) | Value::Map(_) => looks_like_content(&value.to_json_text()),
        _ => false,
    }
}

/// The conversations, sessions and users that these attributes name.
pub(crate) fn owners<'a>(
    attributes: &'a Attributes,
    tables: &Tables,
) -> Vec<(Owner, Cow<'a, str>)> {
    let named_in = |json: Json| {
        let named = |(key, id): (Cow<str>, Json)| {
            let id = id.as_str().map_or_else(|| id.raw().to_owned(), Cow::into_owned);
            Some((owner(key::meaning(&key, tables)?.field)?, Cow::Owned(id)))
        };
        json.entries().filter_map(named).collect::<Vec<_>>()
    };
    let mut found = Vec::new();
    for (key, value) in attributes.iter() {
        match key::meaning(key, tables).map(|meaning| meaning.field) {
            Some(Field::Hints | Field::RunMetadata) => {
                let named = value.to_text().and_then(|text| with_json(&text, named_in));
                found.extend(named.into_iter().flatten());
            }
            field => {
                found.extend(field.and_then(owner).and_then(|it| Some((it, value.to_text()?))))
            }
        }
    }
    found
}

/// The same of a Trace.
pub(crate) fn owners_of_trace(trace: &Trace) -> impl Iterator<Item = (Owner, &str)> {
    let keys = [
        (Owner::Conversation, "conversation_id"),
        (Owner::Conversation, "session_id"),
        (Owner::User, "user_id"),
    ];
    keys.into_iter().filter_map(|(owner, key)| Some((owner, trace.extra(key)?.as_str()?)))
}

/// Whether the value under this key is a conversation, a session or a user.
pub(crate) fn names_owner(key: &str, tables: &Tables) -> bool {
    key::meaning(key, tables).is_some_and(|meaning| owner(meaning.field).is_some())
}

fn owner(field: Field) -> Option<Owner> {
    match field {
        Field::Conversation | Field::Session => Some(Owner::Conversation),
        Field::User => Some(Owner::User),
        _ => None,
    }
}
