//! Shared with the unit tests in `src/redact`.

use serde_json::{Value, json};

/// What no redaction of content may change.
pub fn structure(trace: &Value) -> Value {
    let keys = [
        "/type",
        "/timestamp",
        "/span_id",
        "/item/role",
        "/model",
        "/usage",
        "/tools",
        "/function",
        "/call_id",
        "/status",
        "/agent",
        "/name",
        "/metadata/cached_tokens",
        "/metadata/finish_reasons",
        "/metadata/provider",
        "/metadata/spans/0/span_id",
        "/metadata/spans/0/name",
        "/metadata/spans/0/start_time_unix_nano",
    ];
    let events = trace["events"].as_array().unwrap().iter();
    events.map(|event| json!(keys.map(|key| event.pointer(key)))).collect()
}
