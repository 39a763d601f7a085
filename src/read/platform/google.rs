//! Cloud Trace's spans in API v2, and the entries of Cloud Logging. Spans of v1 need no table.

use super::layout::{Platform, Record};
use crate::read::alias::Field;
use crate::telemetry::StatusCode;

pub(super) const SPAN: Platform = Platform {
    recognises: |json| {
        json.get("displayName").is_some()
            && json.str("name").is_some_and(|name| name.contains("/traces/"))
    },
    fields: &[(Field::TraceId, &["name"]), (Field::Name, &["displayName.value", "displayName"])],
    prefix: "gcp.",
    finish: |span, json| {
        // The codes are gRPC's, where only 0 is no failure.
        if json.get("status").and_then(|status| status.get("code")).is_some_and(|c| c.raw() != "0")
        {
            span.status = StatusCode::Error;
        }
    },
    ..Platform::PLAIN
};

pub(super) const LOG: Platform = Platform {
    recognises: |json| {
        json.get("logName").is_some() && json.get("labels").is_some() && json.str("trace").is_some()
    },
    record: Record::Log,
    fields: &[
        (Field::TraceId, &["trace"]),
        (Field::Body, &["jsonPayload", "textPayload"]),
        (Field::SeverityText, &["severity"]),
        (Field::Resource, &["resource.labels"]),
    ],
    ..Platform::PLAIN
};
