//! Reducing a value to its outline: roles, tool names, call ids and counts, without the content.

use serde::Deserialize;
use serde_json::{Value, json};

use super::scrub::embedded_json;
use super::{WITHHELD, allow};
use crate::json::MAX_DEPTH;
use crate::trace::{Diagnostic, DiagnosticCode, Object};

/// Content with nothing left of it. Empty stays empty, and tool arguments stay a JSON object.
pub(super) fn blank_text(text: &str) -> &'static str {
    match text.trim_start().bytes().next() {
        None => "",
        Some(b'{') => "{}",
        Some(_) => WITHHELD,
    }
}

fn blank(value: &Value) -> Value {
    match value {
        Value::Null => Value::Null,
        Value::String(text) => blank_text(text).into(),
        Value::Object(_) => Object::new().into(),
        _ => WITHHELD.into(),
    }
}

/// Shortens a span's name to its first word, if it reads like a sentence.
pub(super) fn span_name(name: &str) -> Option<String> {
    let first = name.split(' ').next().filter(|word| allow::is_identifier(word));
    (!allow::is_title(name))
        .then(|| first.map_or(WITHHELD.into(), |word| format!("{word} {WITHHELD}")))
}

pub(super) fn event_name(name: &str) -> Option<String> {
    (!allow::is_event_name(name)).then(|| WITHHELD.to_owned())
}

/// Whether an attribute's key may stay. One that was made from data may not.
pub(super) fn keeps_key(key: &str) -> bool {
    allow::is_identifier(key) && !key.contains('@')
}

/// What remains of an attribute's value.
pub(super) fn attribute(key: &str, value: &Value) -> Value {
    let key = allow::letters(key);
    match value {
        _ if allow::is_payload(&key) => blank(value),
        Value::Bool(_) if !key.ends_with("value") => value.clone(),
        _ => {
            let keeps = |text: &str| allow::keeps_attribute(&key, text);
            outline(0, &key, value, &keeps).value
        }
    }
}

/// What remains of a value, and whether any of it is more than a blank.
struct Outline {
    value: Value,
    informs: bool,
}

/// `keeps` judges the strings and numbers that stand directly under `key`.
fn outline(depth: usize, key: &str, value: &Value, keeps: &dyn Fn(&str) -> bool) -> Outline {
    let whole_if =
        |informs| Outline { value: if informs { value.clone() } else { blank(value) }, informs };
    match value {
        _ if depth > MAX_DEPTH => whole_if(false),
        Value::Null => whole_if(false),
        Value::Bool(_) => whole_if(matches!(key, "iserror" | "stream")),
        Value::Number(number) => whole_if(keeps(&number.to_string())),
        Value::String(text) => match embedded_json(text) {
            Some(document) => {
                let inner = outline(depth + 1, key, &document.root().to_value(), keeps);
                Outline { value: inner.value.to_string().into(), ..inner }
            }
            None => whole_if(keeps(text)),
        },
        Value::Array(items) => {
            let mut items: Vec<_> =
                items.iter().map(|item| outline(depth + 1, key, item, keeps)).collect();
            // An embedding would otherwise leave a marker for each of its numbers.
            items.dedup_by(|next, last| {
                !next.informs && next.value.is_string() && next.value == last.value
            });
            let informs = items.iter().any(|item| item.informs);
            Outline { value: items.into_iter().map(|item| item.value).collect(), informs }
        }
        Value::Object(members) => outline_object(depth, key, members),
    }
}

fn outline_object(depth: usize, parent: &str, members: &Object) -> Outline {
    let stated = |key| members.get(key).and_then(Value::as_str).map(allow::letters);
    let owners = [Some(parent.to_owned()), stated("type"), stated("role")];
    let is_body =
        ["messages", "contents", "choices", "usage"].iter().any(|key| members.contains_key(*key));
    let is_settings = is_body || parent.ends_with("parameters") || parent.ends_with("config");
    let is_call = ["name", "toolName"].iter().any(|key| members.contains_key(*key));
    let (mut kept, mut informs) = (Object::new(), false);
    for (name, value) in members.iter().filter(|(name, _)| keeps_key(name)) {
        let key = allow::letters(name);
        let keeps = |text: &str| {
            owners.iter().flatten().any(|owner| allow::keeps_member(owner, &key, text))
                || is_body && matches!(&*key, "model" | "id") && allow::is_identifier(text)
                || is_settings && allow::is_measure(&key, text)
        };
        let is_payload = matches!(&*key, "arguments" | "args" | "toolargs" | "result")
            || is_call && matches!(&*key, "input" | "output" | "response" | "parameters");
        let member = match is_payload {
            true => Outline { value: blank(value), informs: false },
            false => outline(depth + 1, &key, value, &keeps),
        };
        informs |= member.informs;
        if member.informs || allow::holds_text(&key) {
            kept.insert(name.clone(), member.value);
        }
    }
    Outline { value: kept.into(), informs }
}

/// Reduces the metadata of a Trace or an event, whose layout `docs/trace-format.md` gives.
pub(super) fn metadata(object: &mut Object) {
    object.retain(|key, _| keeps_key(key));
    for (key, value) in object {
        match (key.as_str(), &mut *value) {
            ("attributes" | "resource" | "request", Value::Object(inner)) => attributes(inner),
            ("spans" | "agent_spans" | "links" | "events", Value::Array(records)) => {
                let name_rule = if key == "events" { event_name } else { span_name };
                records.retain(Value::is_object);
                for record in records.iter_mut().filter_map(Value::as_object_mut) {
                    let name = record.remove("name");
                    metadata(record);
                    if let Some(Value::String(name)) = name {
                        record.insert("name".into(), name_rule(&name).unwrap_or(name).into());
                    }
                }
            }
            ("diagnostics", Value::Array(list)) => {
                let ours = list.iter().filter_map(|entry| Diagnostic::deserialize(entry).ok());
                *value = json!(ours.map(without_names).collect::<Vec<_>>());
            }
            ("input" | "output" | "final_output" | "metadata" | "labels", _) => {
                *value = blank(value)
            }
            _ => *value = attribute(key, value),
        }
    }
}

/// A diagnostic quotes no content, but a guess names spans, and a span's name may be a user's text.
fn without_names(mut diagnostic: Diagnostic) -> Diagnostic {
    if diagnostic.kind() == Some(DiagnosticCode::ConversationGuessed) {
        diagnostic.message =
            "the question or the answer was guessed; the details are left out with the content"
                .into();
    }
    diagnostic
}

pub(super) fn attributes(object: &mut Object) {
    object.retain(|key, _| keeps_key(key));
    object.iter_mut().for_each(|(key, value)| *value = attribute(key, value));
}
