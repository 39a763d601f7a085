//! Mastra's spans, as its exporters get them and as its storage returns them.

use super::layout::{Columns, Platform, Record, copy, fail, has_any};
use crate::json::Json;
use crate::read::alias::Field;
use crate::read::attributes::take;
use crate::telemetry::Span;

pub(super) const SPAN: Platform = Platform {
    recognises: |json| {
        json.any(&["type", "spanType"]).is_some()
            && json.get("traceId").is_some()
            && has_any(json, &["isEvent", "isRootSpan"])
    },
    // An exporter is told when a span starts, changes and ends.
    record: Record::Part,
    fields: &[(Field::Attributes, &[])],
    columns: &[
        ("type", "mastra.span.type"),
        ("spanType", "mastra.span.type"),
        ("input", "input.value"),
        ("output", "output.value"),
        ("tags", "tag.tags"),
        ("metadata.threadId", "gen_ai.conversation.id"),
        ("threadId", "gen_ai.conversation.id"),
        ("sessionId", "session.id"),
        ("userId", "user.id"),
    ],
    taken: &["errorInfo", "error", "isEvent", "isRootSpan"],
    prefix: "mastra.",
    finish,
    ..Platform::PLAIN
};

const AGENT: Columns = &[
    ("attributes.agentId", "gen_ai.agent.name"),
    ("entityId", "gen_ai.agent.name"),
    ("entityName", "gen_ai.agent.name"),
];

const TOOL: Columns = &[
    ("entityName", "gen_ai.tool.name"),
    ("entityId", "gen_ai.tool.name"),
    ("attributes.toolId", "gen_ai.tool.name"),
    ("attributes.toolCallId", "gen_ai.tool.call.id"),
];

const MODEL_CALL: Columns = &[
    ("metadata.modelMetadata.modelId", "gen_ai.request.model"),
    ("attributes.responseId", "gen_ai.response.id"),
    ("attributes.model", "gen_ai.request.model"),
    ("attributes.provider", "gen_ai.provider.name"),
    ("attributes.responseModel", "gen_ai.response.model"),
    ("attributes.parameters", "llm.invocation_parameters"),
    ("attributes.finishReason", "gen_ai.response.finish_reason"),
    ("attributes.usage", "gen_ai.usage.raw"),
];

fn finish<'a>(span: &mut Span<'a>, json: Json<'a>) {
    fail(span, json.any(&["errorInfo", "error"]));
    if json.get("isEvent").is_some_and(|flag| matches!(flag.raw(), "true" | "1")) {
        span.end = span.end.max(span.start);
    }
    let kind = json.any(&["type", "spanType"]).and_then(Json::as_str).unwrap_or_default();
    match &*kind {
        "agent_run" => copy(span, json, AGENT),
        "tool_call" | "mcp_tool_call" => copy(span, json, TOOL),
        "model_generation" | "llm_generation" | "model_step" | "model_inference" => {
            copy(span, json, MODEL_CALL);
            // From the second step on, the input is a digest with `[tool: name]` for each call.
            let is_digest = |input: Json<'_>| input.raw().contains("\"[tool: ");
            if json.get("input").is_some_and(is_digest) {
                let input = take(&mut span.attributes, "input.value");
                span.attributes.0.extend(input.map(|input| ("mastra.digest".into(), input)));
            }
            span.attributes.push("gen_ai.operation.name", "chat");
        }
        _ => {}
    }
}
