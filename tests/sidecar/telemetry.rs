//! Small agent runs as OTLP.

use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue, any_value};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, ResourceLogs, ScopeLogs};
pub use opentelemetry_proto::tonic::trace::v1::Span;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans};
use serde_json::{Value, json};

/// 2026-01-01T00:00:00Z. Run `n` starts `n` minutes later.
const EPOCH: u64 = 1_767_225_600 * SECOND;
const SECOND: u64 = 1_000_000_000;

pub fn hex(run: u64) -> String {
    format!("{run:032x}")
}

pub fn text(text: &str) -> Option<AnyValue> {
    Some(AnyValue { value: Some(any_value::Value::StringValue(text.into())) })
}

pub fn attribute(key: &str, value: &str) -> KeyValue {
    KeyValue { key: key.into(), value: text(value), ..KeyValue::default() }
}

/// Span 1 is the root, and the others are its children.
pub fn span(run: u64, id: u64, name: &str, attributes: &[(&str, &str)]) -> Span {
    let start = EPOCH + run * 60 * SECOND + id * 1000;
    Span {
        trace_id: u128::from(run).to_be_bytes().into(),
        span_id: id.to_be_bytes().into(),
        parent_span_id: if id == 1 { vec![] } else { 1u64.to_be_bytes().into() },
        name: name.into(),
        start_time_unix_nano: start,
        end_time_unix_nano: start + if id == 1 { SECOND } else { 500 },
        attributes: attributes.iter().map(|(key, value)| attribute(key, value)).collect(),
        ..Span::default()
    }
}

pub fn root(run: u64) -> Span {
    let attributes = [("gen_ai.operation.name", "invoke_agent"), ("gen_ai.agent.name", "planner")];
    span(run, 1, "invoke_agent planner", &attributes)
}

/// A model call of 10 input and 3 output tokens.
pub fn chat(run: u64, id: u64, question: &str) -> Span {
    let message =
        |role, text| json!([{"role": role, "parts": [{"type": "text", "content": text}]}]);
    let attributes = [
        ("gen_ai.operation.name", "chat"),
        ("gen_ai.request.model", "small"),
        ("gen_ai.input.messages", &message("user", question).to_string()),
        ("gen_ai.output.messages", &message("assistant", "Done.").to_string()),
        ("gen_ai.usage.input_tokens", "10"),
        ("gen_ai.usage.output_tokens", "3"),
    ];
    span(run, id, "chat small", &attributes)
}

pub fn tool(run: u64, id: u64) -> Span {
    let name = format!("tool-{id}");
    let attributes = [("gen_ai.operation.name", "execute_tool"), ("gen_ai.tool.name", &name)];
    span(run, id, "execute_tool", &attributes)
}

/// A whole run.
pub fn run(run: u64) -> [Span; 2] {
    [chat(run, 2, &format!("Question {run}?")), root(run)]
}

/// A whole run whose question has this many bytes.
pub fn large_run(run: u64, bytes: usize) -> [Span; 2] {
    [chat(run, 2, &"x".repeat(bytes)), root(run)]
}

pub fn traces(spans: &[Span]) -> ExportTraceServiceRequest {
    let scope_spans = vec![ScopeSpans { spans: spans.into(), ..ScopeSpans::default() }];
    let resource_spans = vec![ResourceSpans { scope_spans, ..ResourceSpans::default() }];
    ExportTraceServiceRequest { resource_spans }
}

pub fn logs(records: &[LogRecord]) -> ExportLogsServiceRequest {
    let scope_logs = vec![ScopeLogs { log_records: records.into(), ..ScopeLogs::default() }];
    let resource_logs = vec![ResourceLogs { scope_logs, ..ResourceLogs::default() }];
    ExportLogsServiceRequest { resource_logs }
}

pub fn revision(trace: &Value) -> u64 {
    trace["metadata"]["extra"]["revision"].as_u64().unwrap()
}

/// The events of one type.
pub fn events<'t>(trace: &'t Value, kind: &str) -> Vec<&'t Value> {
    trace["events"].as_array().unwrap().iter().filter(|event| event["type"] == kind).collect()
}

/// The names of the tools that were called.
pub fn tools(trace: &Value) -> Vec<&str> {
    let calls = events(trace, "function_call_event");
    calls.iter().map(|call| call["function"].as_str().unwrap()).collect()
}

pub fn diagnostics(trace: &Value) -> Vec<&str> {
    let list = trace["metadata"]["extra"]["diagnostics"].as_array().into_iter().flatten();
    list.map(|diagnostic| diagnostic["code"].as_str().unwrap()).collect()
}
