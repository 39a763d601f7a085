//! A provider's own messages and bodies in the GenAI conventions.
//!
//! They take the path of any telemetry, into a Trace and out again, so no shape is known twice.

use opentelemetry::KeyValue;

use super::value;
use crate::Trace;
use crate::mapping::{Options, to_trace};
use crate::telemetry::{Records, Span, SpanId, TraceId};

/// The Trace of one model call whose only content is `json`, under `key`.
pub(super) fn model_call(key: &str, json: &str) -> Option<Trace> {
    let trace_id = TraceId::derived(b"record");
    let mut span =
        Span { trace_id, span_id: SpanId::derived(b"record"), start: 1, end: 1, ..Span::default() };
    span.attributes.push("gen_ai.operation.name", "chat");
    span.attributes.push(key, json);
    to_trace(
        Records { trace_id, spans: vec![span], logs: Vec::new() },
        &Options { lean: true, ..Options::default() },
    )
}

/// The messages that `json` holds, and what it says of the response and its usage.
pub(super) fn attributes(key: &str, json: &str) -> Vec<KeyValue> {
    let Some(trace) = model_call(key, json) else { return Vec::new() };
    let spans = crate::export::to_spans(&trace, true);
    let call =
        spans.iter().find(|span| span.attributes.str("gen_ai.operation.name") == Some("chat"));
    let wanted = [
        key,
        "gen_ai.system_instructions",
        "gen_ai.tool.definitions",
        "gen_ai.response.",
        "gen_ai.usage.",
    ];
    (call.into_iter().flat_map(|span| span.attributes.iter()))
        .filter(|(name, _)| wanted.iter().any(|start| name.starts_with(start)))
        .map(|(name, found)| KeyValue::new(name.to_owned(), value::attribute(found)))
        .collect()
}
