//! JSON values as attributes.

use serde_json::Value as Json;

use crate::telemetry::{Attributes, COUNT_LIMIT, Span, Value};
use crate::trace::Object;

/// Scalars and lists of one scalar type stay as they are. The rest becomes JSON text, because the
/// Rust SDK and many backends take nothing else.
pub(super) fn attribute(json: &Json) -> Value<'static> {
    let list = json.as_array().and_then(|list| list.iter().map(scalar).collect::<Option<Vec<_>>>());
    let uniform = |list: &Vec<_>| list.chunk_by(same_type).count() == 1;
    let native = scalar(json).or_else(|| list.filter(uniform).map(Value::Array));
    native.unwrap_or_else(|| json.to_string().into())
}

fn same_type(a: &Value<'_>, b: &Value<'_>) -> bool {
    std::mem::discriminant(a) == std::mem::discriminant(b)
}

fn scalar(json: &Json) -> Option<Value<'static>> {
    match json {
        Json::Bool(flag) => Some(Value::Bool(*flag)),
        Json::Number(number) if number.is_f64() => number.as_f64().map(Value::Double),
        Json::Number(number) => number.as_i64().map(Value::Int),
        Json::String(text) => Some(text.clone().into()),
        _ => None,
    }
}

/// The members of an object that an attribute can be named after; none for any other value.
pub(super) fn members(json: Option<&Json>) -> impl Iterator<Item = (&String, &Json)> {
    named(json.and_then(Json::as_object))
}

pub(super) fn named(object: Option<&Object>) -> impl Iterator<Item = (&String, &Json)> {
    object.into_iter().flatten().filter(|(key, _)| !key.is_empty())
}

pub(super) fn attributes<'j>(
    members: impl Iterator<Item = (&'j String, &'j Json)>,
) -> Attributes<'static> {
    Attributes(
        members.take(COUNT_LIMIT).map(|(key, it)| (key.clone().into(), attribute(it))).collect(),
    )
}

/// Sets an attribute, unless it is set already.
pub(super) fn set(span: &mut Span<'static>, key: &'static str, value: impl Into<Value<'static>>) {
    if span.attributes.get(key).is_none() {
        span.attributes.push(key, value);
    }
}

/// Empty text sets nothing.
pub(super) fn set_text(span: &mut Span<'static>, key: &'static str, text: Option<&str>) {
    if let Some(text) = text.filter(|text| !text.is_empty()) {
        set(span, key, text.to_owned());
    }
}

/// `null` sets nothing.
pub(super) fn set_json(span: &mut Span<'static>, key: &'static str, json: Option<&Json>) {
    if let Some(json) = json.filter(|json| !json.is_null()) {
        set(span, key, attribute(json));
    }
}
