//! Monocle keeps a span's content and counts in events, and its names in a list of entities. It
//! writes a message as `{"ROLE": content}`.

use crate::dialect::shape::{Speaker, with_json};
use crate::json::{Json, Kind, push_quoted};
use crate::telemetry::{Attributes, Span, Value};

/// Events, and the start of the keys that their attributes get.
const EVENTS: [(&str, &str); 3] = [
    ("data.input", "monocle.input."),
    ("data.output", "monocle.output."),
    ("metadata", "monocle.metadata."),
];

pub(super) fn gather(span: &mut Span<'_>) {
    let Some(at) = span.attributes.0.iter().position(|(key, _)| key == "span.type") else { return };
    if span.attributes.get("monocle_apptrace.version").is_none() {
        return;
    }
    let (key, kind) = &mut span.attributes.0[at];
    *key = "monocle.span.type".into();
    let is_model = kind.as_str().is_some_and(|kind| kind.starts_with("inference"));

    // An id, whose key would pass for that of a request.
    for (key, _) in span.attributes.0.iter_mut().filter(|(key, _)| key == "scope.agentic.request") {
        *key = "scope.agentic.request_id".into();
    }
    let mut added = Attributes::default();
    for (kind, name) in entities(&span.attributes) {
        let (key, value) = match kind.split_once('.') {
            Some(("inference", provider)) => ("monocle.provider", provider),
            Some(("model", _)) => ("monocle.model", name),
            Some(("agent", _)) => ("monocle.agent", name),
            // A model call also lists the tool that it asked for.
            Some(("tool", _)) if !is_model => ("monocle.tool", name),
            _ => continue,
        };
        added.0.extend((!value.is_empty()).then(|| (key.into(), value.to_owned().into())));
    }
    span.events.retain_mut(|event| {
        let Some((_, start)) = EVENTS.iter().find(|row| row.0 == event.name) else { return true };
        for (key, value) in event.attributes.0.drain(..) {
            let value = match value {
                _ if is_model && matches!(&*key, "input" | "response") => messages(value),
                // Every input is a list, also where it is one value.
                Value::Array(mut items) if items.len() == 1 => items.remove(0),
                value => value,
            };
            added.push(format!("{start}{key}"), value);
        }
        false
    });
    span.attributes.0.extend(added.0);
}

/// The type and name of each, whether they are numbered keys or a list.
fn entities<'v>(attributes: &'v Attributes<'_>) -> Vec<(&'v str, &'v str)> {
    if let Some(Value::Array(list)) = attributes.get("entity") {
        let read = |entity: &'v Value<'_>| match entity {
            Value::Map(it) => Some((it.str("type")?, it.str("name").unwrap_or_default())),
            _ => None,
        };
        return list.iter().filter_map(read).collect();
    }
    let member = |number, name| attributes.str(&format!("entity.{number}.{name}"));
    (1..=8)
        .filter_map(|n| Some((member(n, "type")?, member(n, "name").unwrap_or_default())))
        .collect()
}

/// A list of Monocle's messages, or one, as JSON for chat messages.
fn messages(value: Value<'_>) -> Value<'_> {
    let one = |value: &Value<'_>| with_json(value.as_str()?, message)?;
    let listed = match &value {
        Value::Array(items) => {
            Some(items.iter().map(|it| one(it).unwrap_or_else(|| it.to_json_text())).collect())
        }
        // The whole history may also be one printed list.
        single => single.as_str().and_then(|text| {
            with_json(text, |json| match json.kind() {
                Kind::Array => json.items().map(message).collect(),
                _ => message(json).map(|message| vec![message]),
            })?
        }),
    };
    listed.map_or(value, |mut list: Vec<String>| {
        list.retain(|message| message != "null");
        if list.is_empty() { Value::Null } else { format!("[{}]", list.join(",")).into() }
    })
}

fn message(json: Json<'_>) -> Option<String> {
    let item = |kind: &str| format!("{{\"type\":\"{kind}\",{}", &json.raw()[1..]);
    if json.get("call_id").is_some() && json.get("type").is_none() {
        let is_call = json.get("tool_name").is_some();
        return Some(item(if is_call { "function_call" } else { "function_call_output" }));
    }
    let (role, content) = json.entries().next().filter(|_| json.entries().nth(1).is_none())?;
    if role == "tools" {
        return Some(format!("{{\"role\":\"assistant\",\"tool_calls\":{}}}", content.raw()));
    }
    Speaker::named(&role)?;
    // It stands for a message of parts that Monocle does not record.
    if content.kind() == Kind::Null {
        return Some("null".into());
    }
    // A history has a reply's calls as text: each by itself, or the whole list.
    let each =
        content.items().map(|it| it.as_str().filter(|it| it.starts_with("{\"tool_function")));
    if let Some(calls) = each.collect::<Option<Vec<_>>>().filter(|calls| !calls.is_empty()) {
        return Some(format!("{{\"role\":\"assistant\",\"tool_calls\":[{}]}}", calls.join(",")));
    }
    let calls = content.as_str().filter(|it| it.starts_with("[{") && it.contains("\"tool_call\""));
    let calls = calls.and_then(|text| with_json(&text, |list| list.raw().to_owned()));
    let mut message = String::from("{\"role\":");
    push_quoted(&mut message, &role);
    Some(format!("{message},\"content\":{}}}", calls.as_deref().unwrap_or(content.raw())))
}
