//! Langfuse's traces, observations and scores, from its API, its downloads and its SDKs' dumps.

use std::sync::Arc;

use super::layout::{Platform, Record, copy, has_any};
use crate::json::{Document, Json, Kind};
use crate::otlp::json::field::{any_value, plain, text};
use crate::read::alias::Field;
use crate::read::attributes::at;
use crate::read::scores;
use crate::telemetry::{Attributes, Span, StatusCode, Value};

pub(super) const TRACE: Platform = Platform {
    recognises: |json| {
        json.get("id").is_some()
            && (json.get("observations").is_some()
                || has_any(json, &["htmlPath", "html_path", "bookmarked"])
                    && json.get("type").is_none())
    },
    record: Record::Cover,
    fields: &[(Field::TraceId, &["id"]), (Field::Timestamp, &[])],
    columns: &[
        ("metadata", "gen_ai.metadata"),
        ("sessionId", "session.id"),
        ("session_id", "session.id"),
        ("userId", "user.id"),
        ("user_id", "user.id"),
        ("tags", "langfuse.trace.tags"),
    ],
    taken: &["scores"],
    prefix: "langfuse.trace.",
    finish: |span, json| scores::add(span, json.get("scores")),
    ..Platform::PLAIN
};

pub(super) const OBSERVATION: Platform = Platform {
    recognises: |json| {
        let marks = ["level", "parentObservationId", "parent_observation_id", "modelParameters"];
        json.get("type").is_some()
            && json.get("id").is_some()
            && has_any(json, &marks)
            && json.any(&["startTime", "start_time"]).is_some()
            || has_any(json, &["traceId", "trace_id"])
                && has_any(json, &["usageDetails", "usage_details"])
    },
    // A download lists each observation twice, once without its content.
    record: Record::Part,
    columns: &[
        ("providedModelName", "langfuse.observation.model.name"),
        ("provided_model_name", "langfuse.observation.model.name"),
        ("model", "langfuse.observation.model.name"),
        ("modelParameters", "langfuse.observation.model.parameters"),
        ("model_parameters", "langfuse.observation.model.parameters"),
        ("usageDetails", "langfuse.observation.usage_details"),
        ("costDetails", "langfuse.observation.cost_details"),
        ("sessionId", "session.id"),
        ("session_id", "session.id"),
        ("userId", "user.id"),
        ("user_id", "user.id"),
        ("tags", "langfuse.trace.tags"),
    ],
    taken: &["type", "metadata", "scores"],
    prefix: "langfuse.observation.",
    finish: finish_observation,
    ..Platform::PLAIN
};

pub(super) const SCORE: Platform = Platform {
    recognises: |json| {
        has_any(json, &["dataType", "data_type"])
            && json.any(&["traceId", "trace_id"]).is_some()
            && json.get("name").is_some()
            && has_any(json, &["value", "stringValue", "string_value"])
    },
    record: Record::Score,
    ..Platform::PLAIN
};

fn finish_observation<'a>(span: &mut Span<'a>, json: Json<'a>) {
    let kind = json.get("type").map(|kind| text(kind).to_lowercase()).unwrap_or_default();
    if json.str("level").as_deref() == Some("ERROR") {
        span.status = StatusCode::Error;
    }
    match &*kind {
        "event" => span.end = span.end.max(span.start),
        "generation" if span.attributes.get("langfuse.observation.usage_details").is_none() => {
            // Langfuse writes zero where it has no count.
            let total =
                ["usage.total", "totalUsage", "totalTokens"].iter().find_map(|it| at(json, it));
            if total.and_then(Json::as_f64) != Some(0.0) {
                copy(span, json, if json.get("usage").is_some() { USAGE } else { COUNTS });
            }
        }
        _ => {}
    }
    span.attributes.push("langfuse.observation.type", kind);
    scores::add(span, json.get("scores"));

    let Some(metadata) = json.get("metadata") else { return };
    let encoded = metadata.as_str();
    let document = encoded.as_deref().and_then(|text| Document::parse(text).ok());
    restore_telemetry(span, document.as_ref().map_or(metadata, Document::root));
}

const USAGE: &[(&str, &str)] = &[("usage", "langfuse.observation.usage_details")];
const COUNTS: &[(&str, &str)] = &[
    ("promptTokens", "gen_ai.usage.input_tokens"),
    ("completionTokens", "gen_ai.usage.output_tokens"),
    ("inputUsage", "gen_ai.usage.input_tokens"),
    ("outputUsage", "gen_ai.usage.output_tokens"),
];

/// Langfuse keeps in an observation's metadata the attributes, resource and scope that it received.
fn restore_telemetry(span: &mut Span<'_>, metadata: Json<'_>) {
    let mut others = Attributes::default();
    for (key, value) in metadata.entries() {
        match (&*key, value.kind()) {
            ("attributes", Kind::Object) => {
                // First, so that a column wins over the attribute that it was made from.
                span.attributes.0.splice(..0, received(value).0);
            }
            ("resourceAttributes", Kind::Object) => {
                Arc::make_mut(&mut span.origin).resource = received(value)
            }
            ("scope", Kind::Object) => {
                let origin = Arc::make_mut(&mut span.origin);
                let member = |key| value.str(key).unwrap_or_default().into_owned().into();
                (origin.scope_name, origin.scope_version) = (member("name"), member("version"));
                origin.scope_attributes = value.get("attributes").map(received).unwrap_or_default();
            }
            _ => others.push(key, plain(value)),
        }
    }
    let key = "langfuse.observation.metadata";
    if metadata.kind() != Kind::Object {
        span.attributes.push(key, metadata.raw().to_owned());
    } else if !others.is_empty() {
        span.attributes.push(key, Value::Map(others.into_owned()));
    }
}

/// Values that Langfuse could not decode are still in OTLP's form, as text.
fn received(attributes: Json<'_>) -> Attributes<'static> {
    let mut all = Attributes::default();
    for (key, value) in attributes.entries() {
        let is_wrapped =
            |text: &str| text.starts_with("{\"intValue\"") || text.starts_with("{\"arrayValue\"");
        let text = value.as_str().filter(|text| is_wrapped(text));
        let document = text.as_deref().and_then(|text| Document::parse(text).ok());
        let value = any_value(document.as_ref().map_or(value, Document::root));
        all.push(key.into_owned(), value.into_owned());
    }
    all
}
