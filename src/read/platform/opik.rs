//! Opik's traces and spans.

use super::layout::{Columns, Platform, Record, copy, fail, has_any, is_one_of};
use crate::json::Json;
use crate::read::alias::Field;
use crate::read::scores;
use crate::telemetry::Span;

pub(super) const SPAN: Platform = Platform {
    recognises: |json| {
        is_one_of(json, "type", &["general", "tool", "llm", "guardrail"])
            && json.get("trace_id").is_some()
            && is_record(json)
    },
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
        finish(span, json);
        if is_one_of(json, "type", &["llm"]) {
            copy(span, json, MODEL_CALL);
        }
    },
    ..Platform::PLAIN
};

pub(super) const TRACE: Platform = Platform {
    recognises: |json| {
        !has_any(json, &["type", "trace_id", "span_id", "context"])
            && has_any(json, &["input", "output"])
            && is_record(json)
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

fn finish<'a>(span: &mut Span<'a>, json: Json<'a>) {
    fail(span, json.get("error_info"));
    scores::add(span, json.get("feedback_scores"));
}
