//! The application's values as attributes.

use opentelemetry::{Array, Key, KeyValue, StringValue, Value};
use serde::Serialize;
use serde_json::Value as Json;

pub(super) fn json(value: &(impl Serialize + ?Sized)) -> String {
    serde_json::to_string(value).unwrap_or_else(|error| unserialisable(&error).to_string())
}

pub(super) fn tree(value: &(impl Serialize + ?Sized)) -> Json {
    // Through text, so that an `f32` of 0.2 is not widened to 0.20000000298.
    serde_json::from_str(&json(value)).unwrap_or_else(|error| unserialisable(&error))
}

/// Recording never fails the application, and never hides that it lost something.
fn unserialisable(error: &serde_json::Error) -> Json {
    format!("[not serialisable: {error}]").into()
}

pub(super) fn attribute(value: &(impl Serialize + ?Sized)) -> Value {
    let text = json(value);
    match serde_json::from_str(&text).unwrap_or_default() {
        Json::Bool(flag) => flag.into(),
        Json::String(text) => text.into(),
        Json::Number(number) if text.contains(['.', 'e']) => {
            number.as_f64().map_or(text.into(), Value::F64)
        }
        Json::Number(number) => number.as_i64().map_or(text.into(), Value::I64),
        Json::Array(items) if items.iter().all(Json::is_string) => {
            strings(items.iter().filter_map(Json::as_str))
        }
        _ => text.into(),
    }
}

pub(super) fn strings(texts: impl IntoIterator<Item: Into<String>>) -> Value {
    Value::Array(Array::String(
        texts.into_iter().map(|text| StringValue::from(text.into())).collect(),
    ))
}

pub(super) fn find<'a>(attributes: &'a [KeyValue], key: &Key) -> Option<&'a Value> {
    Some(&attributes.iter().find(|attribute| attribute.key == *key)?.value)
}

pub(super) fn upsert(attributes: &mut Vec<KeyValue>, new: KeyValue) {
    match attributes.iter_mut().find(|attribute| attribute.key == new.key) {
        Some(old) => *old = new,
        None => attributes.push(new),
    }
}
