//! Rollout's events, restated in the GenAI conventions. Each is one part of a span.

use std::sync::Arc;

use super::attributes::{copy, copy_rest};
use super::partial::cover_id;
use super::sink::Output;
use super::time;
use crate::json::Json;
use crate::otlp::json::field::{plain, status, text};
use crate::otlp::json::id::Ids;
use crate::telemetry::{Attributes, Origin, Span, SpanEvent, SpanId, StatusCode, Text, Value};

type Members = &'static [(&'static str, &'static str)];

const RESOURCE: Members = &[
    ("attributes.service_name", "service.name"),
    ("attributes.release", "service.version"),
    ("agent.environment", "deployment.environment.name"),
];

const COMMON: Members = &[
    ("context.user_id", "user.id"),
    ("context.session_id", "session.id"),
    ("context.conversation_id", "gen_ai.conversation.id"),
    ("external_trace_id", "gen_ai.external_id"),
    ("error.type", "error.type"),
];

const TRACE: Members = &[
    ("name", "gen_ai.workflow.name"),
    ("name", "gen_ai.agent.name"),
    ("agent.name", "gen_ai.agent.name"),
    ("attributes", "gen_ai.metadata"),
];

const MODEL_CALL: Members = &[
    ("model.provider", "gen_ai.provider.name"),
    ("model.model", "gen_ai.request.model"),
    ("model.temperature", "gen_ai.request.temperature"),
    ("raw.input", "gen_ai.input.messages"),
    ("raw.output", "gen_ai.output.messages"),
    ("usage.total_tokens", "gen_ai.usage.total_tokens"),
    ("usage.input_tokens", "gen_ai.usage.input_tokens"),
    ("usage.output_tokens", "gen_ai.usage.output_tokens"),
    ("usage.cached_tokens", "gen_ai.usage.cache_read.input_tokens"),
    ("usage.reasoning_tokens", "gen_ai.usage.reasoning.output_tokens"),
    ("usage.cost_usd", "gen_ai.usage.cost"),
];

const TOOL_CALL: Members = &[
    ("name", "gen_ai.tool.name"),
    ("tool.name", "gen_ai.tool.name"),
    ("tool.tool_call_id", "gen_ai.tool.call.id"),
    ("raw.input", "gen_ai.tool.call.arguments"),
    ("raw.arguments", "gen_ai.tool.call.arguments"),
    ("raw.output", "gen_ai.tool.call.result"),
    ("raw.result", "gen_ai.tool.call.result"),
];

const OTHER_WORK: Members = &[("raw.input", "input.value"), ("raw.output", "output.value")];

/// What is read as the span itself, or is only about the event's transport.
const ENVELOPE: &[&str] = &[
    "event_id",
    "event_type",
    "schema_version",
    "trace_id",
    "span_id",
    "parent_span_id",
    "span_type",
    "sequence",
    "occurred_at",
    "started_at",
    "ended_at",
    "duration_ms",
    "name",
    "status",
    "message",
];

pub(super) fn read(output: &mut Output<'_>, json: Json<'_>) -> bool {
    let trace_id = json.any(&["trace_id", "external_trace_id"]).and_then(|id| Ids::Any.trace(id));
    let (Some(event_type), Some(event_id), Some(trace_id), false) =
        (json.str("event_type"), json.get("event_id"), trace_id, json.is_cut())
    else {
        return false;
    };
    let time = |key| json.get(key).and_then(|time| time::instant(key, time));
    let id = |key| json.get(key).and_then(|id| Ids::Any.span(id));
    let now = time("occurred_at").unwrap_or(0);
    let mut origin = Origin::default();
    copy(&mut origin.resource, json, RESOURCE);
    let mut span = Span {
        trace_id,
        span_id: id("span_id").or(Ids::Any.span(event_id)).unwrap_or(cover_id(trace_id)),
        parent: id("parent_span_id"),
        name: json.str("name").unwrap_or(event_type.clone()),
        start: time("started_at").unwrap_or(now),
        end: time("ended_at").unwrap_or(0),
        status: json.get("status").map(status).unwrap_or_default().0,
        origin: Arc::new(origin),
        ..Span::default()
    };
    if let Some(error) = json.get("error").and_then(|error| error.any(&["message_preview", "type"]))
    {
        (span.status, span.status_message) = (StatusCode::Error, text(error));
    }

    let span_type = json.str("span_type").unwrap_or_default();
    let (family, step) = event_type.split_once('.').unwrap_or((&event_type, ""));
    let (operation, members): (Text, _) = match (family, &*span_type) {
        ("trace", _) => {
            (span.span_id, span.parent) = (cover_id(trace_id), None);
            ("invoke_agent".into(), TRACE)
        }
        ("tool", _) | ("span", "tool") => {
            // A tool's own events have the id of the span around them, not an id of their own.
            if let Some(own) = tool_span_id(json).filter(|_| family == "tool") {
                (span.span_id, span.parent) = (own, id("span_id").or(span.parent));
            }
            ("execute_tool".into(), TOOL_CALL)
        }
        ("llm", _) | ("span", "llm") => ("chat".into(), MODEL_CALL),
        ("span", "" | "span") => ("custom".into(), OTHER_WORK),
        ("span", _) => (span_type.clone(), OTHER_WORK),
        _ => {
            // A point in time, inside the span that it names.
            span.parent = id("span_id").or(span.parent);
            span.span_id = Ids::Any.span(event_id).unwrap_or(span.span_id);
            span.end = span.end.max(now);
            point(&mut span, json, &event_type)
        }
    };
    if matches!(step, "end" | "result" | "response" | "stream_end") && span.end == 0 {
        span.end = now;
    }
    span.attributes.push("gen_ai.operation.name", Value::Str(operation));
    let tables = [COMMON, members];
    tables.iter().for_each(|table| copy(&mut span.attributes, json, table));
    let rows = || tables.into_iter().flatten().chain(RESOURCE);
    let is_taken = |key: &str| ENVELOPE.contains(&key) || rows().any(|row| row.0 == key);
    copy_rest(&mut span.attributes, json, "rollout.", &is_taken);
    output.sink.part(span);
    true
}

/// A call and its result share their start and the call's id.
fn tool_span_id(json: Json<'_>) -> Option<SpanId> {
    let call_id = json.get("tool").and_then(|tool| tool.get("tool_call_id"));
    let facts = [call_id, json.get("started_at")].map(|fact| fact.map(text).unwrap_or_default());
    Some(facts.join(" ")).filter(|seed| seed.len() > 1).map(|seed| SpanId::derived(seed.as_bytes()))
}

fn point<'a>(span: &mut Span<'a>, json: Json<'a>, event_type: &Text<'a>) -> (Text<'a>, Members) {
    match &**event_type {
        "message" => {
            if let Some(message) = json.get("message") {
                let mut kept = Attributes::default();
                let members = ["role", "content", "tool_call_id"].map(|key| (key, key));
                copy(&mut kept, message, &members);
                span.attributes.push("gen_ai.input.messages", Value::Array(vec![Value::Map(kept)]));
            }
            ("message".into(), &[("message.is_internal", "gen_ai.message.internal")])
        }
        "feedback" | "user.signal" | "eval.result" => {
            let value = json.get("attributes").and_then(|attributes| attributes.get("value"));
            match value
                .or(json.get("outcome").and_then(|outcome| outcome.get("eval_score")))
                .map(plain)
            {
                Some(label @ Value::Str(_)) => {
                    span.attributes.push("gen_ai.evaluation.score.label", label)
                }
                Some(score) => span.attributes.push("gen_ai.evaluation.score.value", score),
                None => {}
            }
            let operation = if event_type == "user.signal" { "signal" } else { "feedback" };
            (operation.into(), &[("name", "gen_ai.evaluation.name")])
        }
        "error" => {
            let mut attributes = Attributes::default();
            let members =
                [("error.type", "exception.type"), ("error.message_preview", "exception.message")];
            copy(&mut attributes, json, &members);
            span.events.push(SpanEvent { time: span.start, name: "exception".into(), attributes });
            ("agent_step".into(), &[])
        }
        "identity.update" => ("agent_step".into(), &[]),
        _ => (event_type.clone(), OTHER_WORK),
    }
}
