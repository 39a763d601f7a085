//! Braintrust's rows, of a log or an experiment.

use super::layout::{Columns, Platform, Record, copy, fail, is_one_of};
use crate::read::alias::Field;
use crate::read::scores;

pub(super) const ROW: Platform = Platform {
    recognises: |json| {
        json.get("root_span_id").is_some()
            && json.get("span_id").is_some()
            && json.get("trace_id").is_none()
    },
    // An SDK sends a span as several rows to be merged.
    record: Record::Part,
    fields: &[
        (Field::TraceId, &["root_span_id"]),
        (Field::Parent, &["span_parents.0"]),
        (Field::Name, &["span_attributes.name", "name"]),
        (Field::Start, &["metrics.start", "created"]),
        (Field::End, &["metrics.end"]),
        (Field::Attributes, &[]),
        (Field::Context, &[]),
    ],
    columns: &[
        ("span_attributes.type", "braintrust.span_attributes.type"),
        ("tags", "tag.tags"),
        ("metadata.session_id", "session.id"),
        ("metadata.user_id", "user.id"),
        ("metadata.conversation_id", "gen_ai.conversation.id"),
    ],
    taken: &["span_parents", "scores", "expected", "error", "audit_data"],
    prefix: "braintrust.",
    finish: |span, json| {
        fail(span, json.get("error"));
        scores::add(span, json.get("scores"));
        scores::add_expected(span, json.get("expected"));
        if is_one_of(json, "span_attributes.type", &["llm"]) {
            copy(span, json, MODEL_CALL);
        }
    },
    ..Platform::PLAIN
};

const MODEL_CALL: Columns = &[
    ("metadata", "llm.invocation_parameters"),
    ("metadata.model", "gen_ai.request.model"),
    ("metadata.provider", "gen_ai.provider.name"),
    ("metrics.prompt_tokens", "gen_ai.usage.input_tokens"),
    ("metrics.completion_tokens", "gen_ai.usage.output_tokens"),
    ("metrics.prompt_cached_tokens", "gen_ai.usage.cache_read.input_tokens"),
    ("metrics.prompt_cache_creation_tokens", "gen_ai.usage.cache_creation.input_tokens"),
    ("metrics.completion_reasoning_tokens", "gen_ai.usage.reasoning.output_tokens"),
    ("metrics.estimated_cost", "gen_ai.usage.cost"),
];
