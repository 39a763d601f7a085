//! What `export()` gives in the OpenAI Agents SDK, restated in the GenAI conventions.

use super::attributes::{copy, copy_rest};
use super::partial::cover_id;
use super::sink::Output;
use super::time;
use crate::json::Json;
use crate::otlp::Batch;
use crate::otlp::json::field::{plain, text};
use crate::otlp::json::id::Ids;
use crate::telemetry::{Span, StatusCode, Value};

type Members = &'static [(&'static str, &'static str)];

const TRACE: Members = &[
    ("workflow_name", "gen_ai.workflow.name"),
    ("group_id", "gen_ai.conversation.id"),
    ("metadata", "gen_ai.metadata"),
    ("metadata.user_id", "user.id"),
    ("metadata.session_id", "session.id"),
];

const MODEL_CALL: Members = &[
    ("model", "gen_ai.request.model"),
    ("input", "gen_ai.input.messages"),
    ("_input", "gen_ai.input.messages"),
    ("output", "gen_ai.output.messages"),
    ("response", "gen_ai.output.messages"),
    ("_response", "gen_ai.output.messages"),
    ("response.instructions", "gen_ai.system_instructions"),
    ("response_id", "gen_ai.response.id"),
    ("tools", "gen_ai.tool.definitions"),
    ("model_config.temperature", "gen_ai.request.temperature"),
    ("model_config.top_p", "gen_ai.request.top_p"),
    ("model_config.max_tokens", "gen_ai.request.max_tokens"),
    ("model_config.frequency_penalty", "gen_ai.request.frequency_penalty"),
    ("model_config.presence_penalty", "gen_ai.request.presence_penalty"),
    ("usage.input_tokens", "gen_ai.usage.input_tokens"),
    ("usage.output_tokens", "gen_ai.usage.output_tokens"),
    ("usage.input_tokens_details.cached_tokens", "gen_ai.usage.cache_read.input_tokens"),
    ("usage.input_tokens_details.cache_write_tokens", "gen_ai.usage.cache_creation.input_tokens"),
    ("usage.output_tokens_details.reasoning_tokens", "gen_ai.usage.reasoning.output_tokens"),
];

/// The operation of a span, and the members of its data that have an attribute.
fn meaning(kind: &str) -> (&str, Members) {
    match kind {
        "generation" | "response" => ("chat", MODEL_CALL),
        "agent" => ("invoke_agent", &[("name", "gen_ai.agent.name")]),
        "function" => (
            "execute_tool",
            &[
                ("name", "gen_ai.tool.name"),
                ("input", "gen_ai.tool.call.arguments"),
                ("output", "gen_ai.tool.call.result"),
            ],
        ),
        "handoff" => (
            kind,
            &[("from_agent", "gen_ai.handoff.from_agent"), ("to_agent", "gen_ai.handoff.to_agent")],
        ),
        "guardrail" => (
            kind,
            &[("name", "gen_ai.guardrail.name"), ("triggered", "gen_ai.guardrail.triggered")],
        ),
        // The runner's own groupings, whose usage repeats that of their model calls.
        "task" | "turn" => ("agent_step", &[]),
        _ => {
            (kind, &[("input", "input.value"), ("data", "input.value"), ("output", "output.value")])
        }
    }
}

pub(super) fn read(output: &mut Output<'_>, json: Json<'_>) -> bool {
    match json.str("object").as_deref() {
        _ if json.is_cut() => return false,
        Some("trace") => match trace(json) {
            Some(cover) => output.sink.part(cover),
            None => output.error(json.offset(), "a trace has no id"),
        },
        Some("trace.span") => {
            let mut batch = Batch::default();
            batch.push_span(span(json));
            output.batch(json, batch);
        }
        _ => return false,
    }
    true
}

fn trace(json: Json<'_>) -> Option<Span<'_>> {
    let trace_id = Ids::Any.trace(json.get("id")?)?;
    let name = json.str("workflow_name").unwrap_or_default();
    let mut span = Span { trace_id, span_id: cover_id(trace_id), name, ..Span::default() };
    span.attributes.push("gen_ai.operation.name", "invoke_workflow");
    copy(&mut span.attributes, json, TRACE);
    Some(span)
}

fn span(json: Json<'_>) -> Span<'_> {
    let time = |key| json.get(key).and_then(|time| time::instant(key, time)).unwrap_or(0);
    let mut span = Span {
        trace_id: json.get("trace_id").and_then(|id| Ids::Any.trace(id)).unwrap_or_default(),
        span_id: json.get("id").and_then(|id| Ids::Any.span(id)).unwrap_or_default(),
        parent: json.get("parent_id").and_then(|id| Ids::Any.span(id)),
        start: time("started_at"),
        end: time("ended_at"),
        ..Span::default()
    };
    if let Some(error) = json.get("error") {
        let message = text(error.get("message").unwrap_or(error));
        let detail = error.get("data").and_then(|data| data.str("error"));
        span.status = StatusCode::Error;
        span.status_message = detail.map_or(message.clone(), |d| format!("{message}: {d}").into());
        copy(&mut span.attributes, error, &[("data", "openai_agents.error.data")]);
    }
    if let Some(metadata) = json.get("metadata") {
        span.attributes.push("openai_agents.metadata", plain(metadata));
    }
    let Some(data) = json.get("span_data") else { return span };
    let own_kind = data.get("data").and_then(|data| data.str("sdk_span_type"));
    let kind = own_kind.or(data.str("type")).unwrap_or("custom".into());
    let (operation, members) = meaning(&kind);
    span.attributes.push("gen_ai.operation.name", Value::from(operation.to_owned()));
    copy(&mut span.attributes, data, members);
    let is_taken =
        |key: &str| matches!(key, "type" | "name") || members.iter().any(|row| row.0 == key);
    copy_rest(&mut span.attributes, data, "openai_agents.", &is_taken);
    span.name = data.str("name").unwrap_or(kind);
    span
}
