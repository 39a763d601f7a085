//! What MLflow says of a trace beside its spans.

use super::layout::copy;
use crate::json::Json;
use crate::otlp::json::field::text;
use crate::read::scores;
use crate::telemetry::{Span, Value};

/// Tags that MLflow sets itself, or copies from the resource.
const AUTOMATIC_TAGS: &[&str] = &["mlflow.", "service.", "telemetry."];

pub(in crate::read) fn add_info<'a>(root: &mut Span<'a>, info: Json<'a>) {
    if let Some(metadata) = info.any(&["trace_metadata", "request_metadata"]) {
        let ids = &[("mlflow.trace.session", "session.id"), ("mlflow.trace.user", "user.id")];
        copy(root, metadata, ids);
    }
    copy(root, info, &[("tags", "mlflow.tags")]);
    let tags = info.get("tags").into_iter().flat_map(Json::entries);
    let own: Vec<Value<'_>> = tags
        .filter(|(key, _)| !AUTOMATIC_TAGS.iter().any(|start| key.starts_with(start)))
        .map(|(key, value)| format!("{key}={}", text(value)).into())
        .collect();
    if !own.is_empty() {
        root.attributes.push("tag.tags", Value::Array(own));
    }
    scores::add(root, info.get("assessments"));
}
