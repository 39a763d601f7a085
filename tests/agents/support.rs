//! Short ways to write an agent's log records, and to read a Trace as lines.

use std::collections::{HashMap, HashSet};

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::convert::Converter;
use spanbridge::trace::{Event, EventKind, Item, Part, Role, Status};

/// A log record with no trace id, written at this millisecond.
pub fn event(millis: u64, name: &str, attributes: Value) -> Value {
    let mut attributes = key_values(&attributes);
    attributes.extend(key_values(&json!({"event.name": name})));
    json!({"timeUnixNano": nanos(millis), "attributes": attributes})
}

/// A span of the trace whose id repeats the digit `trace`.
pub fn span(trace: u8, id: u64, name: &str, millis: [u64; 2], attributes: Value) -> Value {
    json!({
        "traceId": trace_id(trace), "spanId": format!("{id:016x}"), "name": name,
        "startTimeUnixNano": nanos(millis[0]), "endTimeUnixNano": nanos(millis[1]),
        "attributes": key_values(&attributes),
    })
}

pub fn trace_id(digit: u8) -> String {
    digit.to_string().repeat(32)
}

pub fn with(mut record: Value, key: &str, value: Value) -> Value {
    record[key] = value;
    record
}

/// Gives every record one more attribute.
pub fn all_with(key: &str, value: &str, records: impl IntoIterator<Item = Value>) -> Vec<Value> {
    let add = |mut record: Value| {
        record["attributes"].as_array_mut().unwrap().extend(key_values(&json!({key: value})));
        record
    };
    records.into_iter().map(add).collect()
}

fn nanos(millis: u64) -> String {
    (1_800_000_000_000_000_000 + millis * 1_000_000).to_string()
}

fn key_values(object: &Value) -> Vec<Value> {
    let pair = |(key, value): (&String, &Value)| match value {
        Value::String(text) => json!({"key": key, "value": {"stringValue": text}}),
        Value::Bool(flag) => json!({"key": key, "value": {"boolValue": flag}}),
        Value::Number(number) => json!({"key": key, "value": {"intValue": number}}),
        _ => json!({"key": key, "value": {"stringValue": value.to_string()}}),
    };
    object.as_object().unwrap().iter().map(pair).collect()
}

pub fn convert(records: &[Value]) -> Vec<Trace> {
    let line = |record: &Value| match record.get("name") {
        Some(_) => json!({"resourceSpans": [{"scopeSpans": [{"spans": [record]}]}]}),
        None => json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [record]}]}]}),
    };
    let lines: Vec<_> = records.iter().map(|record| line(record).to_string()).collect();
    let traces = convert_text(&lines.join("\n"));
    let backwards: Vec<_> = lines.iter().rev().chain(&lines).cloned().collect();
    assert_eq!(convert_text(&backwards.join("\n")), traces, "order or copies changed the Traces");
    traces
}

pub fn convert_text(text: &str) -> Vec<Trace> {
    Converter::new().with_reader("test", text.as_bytes()).collect().unwrap()
}

/// One line for each event but instructions. A sub-agent follows the tool call that ran it.
pub fn transcript(trace: &Trace) -> Vec<String> {
    let mut by_span: HashMap<Option<&str>, Vec<&Event>> = HashMap::new();
    let mut called = HashSet::new();
    for event in trace.events() {
        let around = match &event.kind {
            EventKind::SpanBegin(_) if called.contains(&event.span_id) => continue,
            EventKind::SpanBegin(begin) => &begin.parent_span_id,
            EventKind::FunctionCall(call) => {
                called.insert(&call.agent_span_id);
                &event.span_id
            }
            _ => &event.span_id,
        };
        by_span.entry(around.as_deref()).or_default().push(event);
    }
    lines_in(None, &by_span)
}

fn lines_in(span: Option<&str>, by_span: &HashMap<Option<&str>, Vec<&Event>>) -> Vec<String> {
    let mut lines = Vec::new();
    for event in by_span.get(&span).into_iter().flatten() {
        let mut inner = None;
        let line = match &event.kind {
            EventKind::Message(said) => match &said.item {
                Item::Message(message) if matches!(message.role, Role::User | Role::Assistant) => {
                    format!("{}: {}", message.role.as_str(), Part::join_text(&message.content))
                }
                _ => continue,
            },
            EventKind::ModelCall(call) => match (&call.error, &call.usage) {
                (Some(error), _) => format!("model failed: {error}"),
                (_, Some(usage)) => {
                    let counts = [usage.num_prompt_tokens, usage.num_completion_tokens];
                    format!("model {}/{}", counts[0].unwrap(), counts[1].unwrap())
                }
                _ => "model".into(),
            },
            EventKind::FunctionCall(call) => {
                let result = call.result.text();
                let result = result.lines().rfind(|line| line.len() > 3).unwrap_or_default();
                let outcome = match (call.status, &call.error) {
                    (Status::InProgress, _) => "...".into(),
                    (_, Some(_)) => "failed".into(),
                    _ => format!("-> {result:.40}"),
                };
                lines.push(format!("{} {}", call.function, outcome.trim_end()));
                let Some(agent) = &call.agent_span_id else { continue };
                inner = Some(agent);
                "<agent>".into()
            }
            EventKind::SpanBegin(begin) => {
                inner = event.span_id.as_ref();
                format!("<{}>", begin.span_type.as_deref().unwrap_or_default())
            }
            EventKind::Compaction(_) => "compaction".into(),
            EventKind::Error(error) => format!("error: {}", error.message),
            EventKind::Custom(custom) => format!("event {}", custom.name),
            _ => continue,
        };
        lines.push(line);
        let inner = inner.into_iter().flat_map(|span| lines_in(Some(span), by_span));
        lines.extend(inner.map(|line| format!("  {line}")));
    }
    lines
}

pub fn transcripts(traces: &[Trace]) -> Vec<Vec<String>> {
    traces.iter().map(transcript).collect()
}

pub fn diagnostic(trace: &Trace, code: &str) -> Option<String> {
    trace.diagnostics().into_iter().find(|it| it.code == code).map(|it| it.message)
}

/// Records as Claude Code writes them.
pub mod claude {
    use super::*;

    pub fn prompt(millis: u64, text: &str) -> Value {
        event(millis, "claude_code.user_prompt", json!({"prompt": text, "prompt_length": "9"}))
    }

    /// It took 100 ms. `more` may replace any attribute.
    pub fn call(millis: u64, tokens: u64, more: Value) -> Value {
        let mut attributes =
            json!({"model": "m", "input_tokens": tokens, "output_tokens": 1, "duration_ms": 100});
        attributes.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        event(millis, "claude_code.api_request", attributes)
    }

    pub fn reply(millis: u64, request: &str, text: &str) -> Value {
        let attributes = json!({"request_id": request, "response": text, "response_length": 9});
        event(millis, "claude_code.assistant_response", attributes)
    }
}

/// Records as Codex writes them.
pub mod codex {
    use super::*;

    pub fn prompt(millis: u64, text: &str) -> Value {
        event(millis, "codex.user_prompt", json!({"prompt": text, "prompt_length": "9"}))
    }

    pub fn request(millis: u64, status: u64) -> Value {
        let attributes =
            json!({"model": "m", "duration_ms": "20", "http.response.status_code": status});
        event(millis, "codex.api_request", attributes)
    }

    pub fn completed(millis: u64, tokens: u64) -> Value {
        let attributes =
            json!({"model": "m", "input_token_count": tokens, "output_token_count": 1});
        event(millis, "codex.sse_event", attributes)
    }

    pub fn answer(millis: u64, text: &str) -> Value {
        event(millis, "codex.agent_response", json!({"response": text}))
    }
}
