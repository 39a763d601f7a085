//! Opik's traces and spans.

use super::layout::{Columns, Platform, Record, copy, fail, has_any, is_one_of, trace_id};
use crate::json::Json;
use crate::read::alias::Field;
use crate::read::scores;
use crate::telemetry::Span;

pub(super) const SPAN: Platform = Platform {
    recognises: |json| {
        is_one_of(json, "type", &["general", "tool", "llm", "guardrail"])
            && (is_download(json) || (json.get("trace_id").is_some() && is_record(json)))
    },
    // A span that was downloaded without its trace is a trace of its own.
    identify: |json, ids| ids.trace = ids.trace.or_else(|| trace_id(&json.str("id")?)),
    // The SDK creates a span and then updates it.
    record: Record::Part,
    columns: &[
        ("type", "opik.span.type"),
        ("input", "input.value"),
        ("output", "output.value"),
        ("tags", "opik.span.tags"),
    ],
    taken: &["error_info", "feedback_scores"],
    prefix: "opik.",
    finish: |span, json| {
        if is_one_of(json, "type", &["llm"]) {
            copy(span, json, MODEL_CALL);
        }
        finish(span, json);
    },
    ..Platform::PLAIN
};

pub(super) const TRACE: Platform = Platform {
    recognises: |json| {
        let is_trace = !has_any(json, &["type", "trace_id", "span_id", "context"])
            && has_any(json, &["input", "output"]);
        (is_trace && is_record(json)) || is_downloaded_trace(json)
    },
    record: Record::Cover,
    fields: &[(Field::TraceId, &["id"])],
    columns: &[
        ("input", "input.value"),
        ("output", "output.value"),
        ("metadata", "gen_ai.metadata"),
        ("thread_id", "gen_ai.conversation.id"),
        ("tags", "tag.tags"),
    ],
    finish,
    ..SPAN
};

const MODEL_CALL: Columns = &[
    ("model", "gen_ai.request.model"),
    ("provider", "gen_ai.provider.name"),
    ("usage.prompt_tokens", "gen_ai.usage.input_tokens"),
    ("usage.completion_tokens", "gen_ai.usage.output_tokens"),
    ("usage", "gen_ai.usage.raw"),
    ("total_estimated_cost", "gen_ai.usage.cost"),
];

fn is_record(json: Json<'_>) -> bool {
    let marks = ["project_id", "project_name", "last_updated_at", "feedback_scores"];
    json.get("id").is_some() && json.get("start_time").is_some() && has_any(json, &marks)
}

/// A row as the user interface saves it: without a trace id, and with `""` for what is absent.
fn is_download(json: Json<'_>) -> bool {
    json.get("id").is_some()
        && json.get("trace_id").is_none()
        && ["start_time", "error_info", "total_estimated_cost"]
            .iter()
            .all(|it| has_any(json, &[it]))
}

/// The rows of its spans follow it.
pub(super) fn is_downloaded_trace(json: Json<'_>) -> bool {
    json.str("type").is_none_or(|kind| kind.is_empty()) && is_download(json)
}

fn finish<'a>(span: &mut Span<'a>, json: Json<'a>) {
    if is_download(json) {
        span.attributes.0.retain(|(_, value)| value.as_str() != Some(""));
    }
    fail(span, json.get("error_info"));
    scores::add(span, json.get("feedback_scores"));
}
