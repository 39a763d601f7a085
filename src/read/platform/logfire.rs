//! Rows of Logfire's `records` table, which holds spans, logs and span events alike.

use super::layout::{Platform, Record, has_any, is_one_of};
use crate::json::Json;
use crate::read::alias::Field;
use crate::read::time::SECOND;

pub(super) const SPAN: Platform = Platform {
    recognises: is_row,
    columns: &[("tags", "logfire.tags")],
    taken: &["kind"],
    prefix: "logfire.",
    duration_unit: Some(SECOND),
    ..Platform::PLAIN
};

/// A log record that came by OTLP, whose row has its span as the parent.
pub(super) const LOG: Platform = Platform {
    recognises: |json| is_row(json) && json.get("log_body").is_some(),
    record: Record::Log,
    fields: &[(Field::SpanId, &["parent_span_id"]), (Field::Timestamp, &["start_timestamp"])],
    ..Platform::PLAIN
};

/// A span's start, or an event that its own row has as well.
pub(super) const REPEAT: Platform = Platform {
    recognises: |json| is_row(json) && is_one_of(json, "kind", &["pending_span", "span_event"]),
    record: Record::Nothing,
    ..Platform::PLAIN
};

fn is_row(json: Json<'_>) -> bool {
    ["start_timestamp", "span_name", "span_id"].iter().all(|key| json.get(key).is_some())
        && has_any(json, &["message", "is_exception", "otel_scope_name"])
}
