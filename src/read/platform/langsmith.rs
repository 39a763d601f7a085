//! LangSmith's runs, whole or as the operations that create and update them, and its feedback.

use super::layout::{Columns, Ids, Platform, Record, copy, fail, has_any, span_id, trace_id};
use crate::json::Json;
use crate::read::alias::Field;
use crate::read::scores;
use crate::telemetry::{Span, Value};

pub(super) const RUN: Platform = Platform {
    recognises: |json| {
        let is_update = || has_any(json, &["parent_run_id"]) && json.get("trace_id").is_some();
        json.get("dotted_order").is_some()
            || json.any(&["id", "run_id"]).is_some()
                && (json.get("run_type").is_some() || is_update())
    },
    record: Record::Part,
    fields: &[(Field::SpanId, &["id", "run_id"])],
    // LangSmith's own `session_id` is a project, not a session.
    columns: &[
        ("run_type", "langsmith.span.kind"),
        ("inputs", "gen_ai.prompt"),
        ("outputs", "gen_ai.completion"),
        ("total_cost", "gen_ai.usage.cost"),
        ("tags", "langsmith.span.tags"),
        ("extra.metadata.lc_agent_name", "langsmith.metadata.lc_agent_name"),
        ("extra.metadata.session_id", "session.id"),
        ("extra.metadata.user_id", "user.id"),
        ("extra.metadata.conversation_id", "gen_ai.conversation.id"),
        ("extra.metadata.thread_id", "gen_ai.conversation.id"),
    ],
    taken: &["operation", "error", "feedback_stats"],
    prefix: "langsmith.",
    identify,
    finish,
    ..Platform::PLAIN
};

pub(super) const FEEDBACK: Platform = Platform {
    recognises: |json| {
        ["run_id", "trace_id", "key"].iter().all(|key| json.get(key).is_some())
            && has_any(json, &["score", "feedback_source"])
    },
    record: Record::Score,
    ..Platform::PLAIN
};

const MODEL_CALL: Columns = &[
    ("extra.metadata.ls_model_name", "gen_ai.request.model"),
    ("extra.metadata.ls_provider", "gen_ai.provider.name"),
    ("extra.invocation_params.tools", "gen_ai.tool.definitions"),
    ("extra.metadata.usage_metadata", "langsmith.metadata.usage_metadata"),
    ("prompt_tokens", "gen_ai.usage.input_tokens"),
    ("completion_tokens", "gen_ai.usage.output_tokens"),
];

/// `dotted_order` lists a time and an id for each run from the root down. An update may have no
/// other id.
fn identify(json: Json<'_>, ids: &mut Ids) {
    let order = json.str("dotted_order").unwrap_or_default();
    let path: Vec<_> = order.split('.').filter_map(|step| Some(step.split_once('Z')?.1)).collect();
    let own = json.any(&["id", "run_id"]).and_then(Json::as_str);
    let root = own.as_deref().filter(|_| json.get("parent_run_id").is_none());
    ids.trace = ids.trace.or_else(|| trace_id(path.first().copied().or(root)?));
    ids.span = ids.span.or_else(|| span_id(path.last()?));
    ids.parent = ids.parent.or_else(|| span_id(path.iter().nth_back(1)?));
}

fn finish<'a>(span: &mut Span<'a>, json: Json<'a>) {
    fail(span, json.get("error"));
    scores::add(span, json.get("feedback_stats"));
    // These repeat the run's times.
    span.events.retain(|event| !matches!(&*event.name, "start" | "end"));
    // Below the root, tags are LangChain's marks for steps.
    if span.parent.is_none() {
        copy(span, json, &[("tags", "tag.tags")]);
    }
    match json.str("run_type").as_deref() {
        Some("llm") => copy(span, json, MODEL_CALL),
        Some("tool") if !span.name.is_empty() => {
            span.attributes.push("gen_ai.tool.name", Value::Str(span.name.clone()))
        }
        _ => {}
    }
}
