//! Attributes as products store them, back into the flat keys that their emitter sent.

use crate::json::{Document, Json, Kind, printed};
use crate::otlp::json::field::{self, plain, text};
use crate::telemetry::{Attributes, CUT_AT, Text, Value};

/// Last segments of keys whose value is one structured payload, not a group of attributes.
pub(super) const PAYLOADS: &[&str] = &[
    "args",
    "arguments",
    "content",
    "invocation_parameters",
    "json_schema",
    "messages",
    "parameters",
    "request_data",
    "response_data",
    "result",
    "spanInputs",
    "spanOutputs",
    "tokenUsage",
    "value",
    "variables",
];

/// The keys that OpenInference puts after an index.
const AFTER_INDEX: &[&str] =
    &["message", "message_content", "tool_call", "tool", "document", "embedding"];

/// A plain object, a list of pairs, or either as JSON text. `None` for anything else.
pub(super) fn read(json: Json<'_>) -> Option<Attributes<'_>> {
    match json.kind() {
        Kind::Object => {
            Some(json.get("attributeMap").map_or_else(|| field::attributes(json), google))
        }
        Kind::Array => json.items().map(pair).collect::<Option<_>>().map(Attributes),
        _ => {
            let text = json.as_str()?;
            // A store may cut the text off at a limit of its own.
            let document = Document::parse_cut(&text).ok()?;
            let root = Some(document.root()).filter(|root| root.kind() != Kind::String)?;
            let mut attributes = read(root)?.into_owned();
            if root.is_cut() {
                let last = attributes.0.last()?.0.clone();
                attributes.push(CUT_AT, Value::Str(last));
            }
            Some(attributes)
        }
    }
}

/// Cloud Trace wraps a string once more than OTLP does.
fn google(map: Json<'_>) -> Attributes<'_> {
    let text = |value| at(value, "stringValue.value").map(plain);
    let pairs = map.entries().map(|(k, v)| (k, text(v).unwrap_or_else(|| field::any_value(v))));
    Attributes(pairs.collect())
}

fn pair(json: Json<'_>) -> Option<(Text<'_>, Value<'_>)> {
    if json.kind() == Kind::Array {
        let mut items = json.items();
        return Some((items.next()?.as_str()?, items.next().map(plain).unwrap_or_default()));
    }
    let key = text(json.any(&["key", "Key"])?);
    // Go wraps each value in `{Type, Value}`.
    let value = json.get("Value").map(|value| value.get("Value").unwrap_or(value));
    Some((key, value.or(json.get("value")).map(field::any_value).unwrap_or_default()))
}

/// Undoes the nesting of Phoenix and Elasticsearch, where `a.b` is stored as `{"a": {"b": ..}}`.
///
/// An object under a key that has a dot already is a structured value, and stays one.
pub(super) fn flattened(attributes: Attributes<'_>) -> Attributes<'_> {
    let mut flat = Attributes(Vec::with_capacity(attributes.0.len()));
    for (key, value) in attributes.0 {
        if key.contains('.') && matches!(value, Value::Map(_)) {
            flat.push(key, value);
        } else {
            push_flat(&mut flat, key, value);
        }
    }
    flat
}

/// Adds one attribute, or those that are nested in it. Nulls are absent.
pub(super) fn push_flat<'a>(flat: &mut Attributes<'a>, key: Text<'a>, value: Value<'a>) {
    let last = key.rsplit('.').next().unwrap_or_default();
    let is_payload = PAYLOADS.contains(&last) || matches!(&*key, "metadata" | "gen_ai.metadata");
    match value {
        Value::Null => {}
        // Every key repeats its path, so a long one would cost the square of its size.
        _ if is_payload || key.len() > 256 => flat.push(key, value),
        // A frame that went through CSV has its lists of messages as text.
        Value::Str(text) if text.starts_with("[{") && text.contains("message.role") => {
            let json = printed::to_json(&text).unwrap_or_default();
            let list = Document::parse(&json).map(|list| plain(list.root()).into_owned());
            match list.ok().filter(|_| key.ends_with("_messages")) {
                Some(list) => push_flat(flat, key, list),
                None => flat.push(key, Value::Str(text)),
            }
        }
        Value::Map(entries) if !entries.is_empty() => {
            for (inner, value) in entries.0 {
                push_flat(flat, format!("{key}.{inner}").into(), value);
            }
        }
        Value::Array(items) if is_indexed(&key, &items) => {
            for (index, item) in items.into_iter().enumerate() {
                push_flat(flat, format!("{key}.{index}").into(), item);
            }
        }
        _ => flat.push(key, value),
    }
}

/// Whether a list stands for keys with an index in them.
fn is_indexed(key: &str, items: &[Value<'_>]) -> bool {
    let Some(Value::Map(first)) = items.first() else { return false };
    let starts_well =
        |(key, _): (&str, _)| key.split('.').next().is_some_and(|k| AFTER_INDEX.contains(&k));
    let key = format!("{key}.");
    ["gen_ai.prompt.", "gen_ai.completion."].iter().any(|list| key.starts_with(list))
        && !key.ends_with(".content.")
        || first.iter().all(starts_well)
}

/// Removes an attribute, and gives its value.
pub(super) fn take<'a>(attributes: &mut Attributes<'a>, key: &str) -> Option<Value<'a>> {
    let index = attributes.0.iter().rposition(|(name, _)| name == key)?;
    Some(attributes.0.remove(index).1)
}

pub(super) fn take_text<'a>(attributes: &mut Attributes<'a>, keys: &[&str]) -> Option<Text<'a>> {
    // Every key is taken, since exporters write the old and the new name side by side.
    keys.iter().filter_map(|key| take(attributes, key)).fold(None, |found, value| match value {
        Value::Str(text) => found.or(Some(text)),
        _ => found,
    })
}

/// The member at a dotted path, which a table may have as the name of one column. A number in the
/// path is a position in a list.
pub(super) fn at<'a>(json: Json<'a>, path: &str) -> Option<Json<'a>> {
    let step = |name: &str| match json.kind() {
        Kind::Array => json.items().nth(name.parse().ok()?),
        _ => json.get(name),
    };
    step(path).or_else(|| {
        let (first, rest) = path.split_once('.')?;
        at(step(first)?, rest)
    })
}

/// For each row, copies the member of `json` at a dotted path to an attribute.
pub(super) fn copy<'a>(to: &mut Attributes<'a>, json: Json<'a>, rows: &[(&str, &'static str)]) {
    for (path, key) in rows {
        if let Some(value) = at(json, path) {
            to.push(*key, plain(value));
        }
    }
}

/// Keeps what [`copy`] did not take from `json`, under a prefix. Empty objects and lists say nothing.
pub(super) fn copy_rest<'a>(
    to: &mut Attributes<'a>,
    json: Json<'a>,
    prefix: &str,
    is_taken: &dyn Fn(&str) -> bool,
) {
    for (key, value) in json.entries().filter(|(key, _)| !is_taken(key)) {
        match value.kind() {
            Kind::Null => {}
            Kind::Object => {
                let entries = value.entries().filter(|(_, value)| value.kind() != Kind::Null);
                for (inner, value) in
                    entries.filter(|(inner, _)| !is_taken(&format!("{key}.{inner}")))
                {
                    to.push(format!("{prefix}{key}.{inner}"), plain(value));
                }
            }
            Kind::Array if value.items().next().is_none() => {}
            _ => to.push(format!("{prefix}{key}"), plain(value)),
        }
    }
}
