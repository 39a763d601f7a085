//! Drafts of events, source span records and the Trace. They leave out model calls' items and the
//! lists of source spans, which are made separately.

use serde_json::{Value, json};

use super::{EventSource, draft_items};
use crate::export::keys;
use crate::telemetry::{Attributes, Span, SpanEvent, StatusCode};
use crate::trace::{Item, Object, Output, Timestamp};

/// An object without the members that are `null`, empty objects or empty lists.
fn compact(mut value: Value) -> Value {
    if let Value::Object(members) = &mut value {
        members.retain(|_, member| match member {
            Value::Null => false,
            Value::Object(inner) => !inner.is_empty(),
            Value::Array(inner) => !inner.is_empty(),
            _ => true,
        });
    }
    value
}

fn attribute(span: &Span<'_>, key: &str) -> Value {
    span.attributes.get(key).map(|value| value.to_json()).into()
}

fn either(span: &Span<'_>, key: &str, otherwise: &str) -> Value {
    attribute(span, if span.attributes.get(key).is_some() { key } else { otherwise })
}

fn text<'s>(span: &'s Span<'_>, key: &str) -> &'s str {
    span.attributes.str(key).unwrap_or_default()
}

fn seconds(span: &Span<'_>) -> Option<f64> {
    (span.end > span.start).then(|| (span.end - span.start) as f64 / 1e9)
}

fn error<'s>(span: &'s Span<'_>) -> Option<&'s str> {
    (span.status == StatusCode::Error).then_some(&span.status_message)
}

/// `None` when `source` names something that is not there.
pub(super) fn event<'i>(
    span: &Span<'_>,
    source: &EventSource,
    item: impl Fn(usize) -> Option<&'i Item>,
) -> Option<Value> {
    let (mut event, time, mut metadata) = match source {
        EventSource::Sent(number) => (message(item(*number)?), span.start, json!({})),
        EventSource::Reply(number) => {
            let mut reply = message(item(*number)?);
            reply["model_call_id"] = id("model", span);
            (reply, span.end, json!({}))
        }
        EventSource::Call(..) => (model_call(span), span.start, request_facts(span)),
        EventSource::Tool => {
            let handoff = span.attributes.get(keys::HANDOFF_TO).map(|_| true);
            (tool_call(span), span.start, json!({"handoff": handoff}))
        }
        EventSource::Told(request, result) => {
            (told_call(item(*request)?, result.and_then(&item))?, span.start, json!({}))
        }
        EventSource::Begin => (span_begin(span), span.start, work_facts(span)),
        EventSource::End => {
            let end =
                json!({"type": "span_end", "id": id("end", span), "span_id": span.span_id.hex()});
            (end, span.end, json!({}))
        }
        EventSource::Event(at) => {
            let happened = span.events.get(*at)?;
            (span_event(happened), happened.time, json!({}))
        }
        EventSource::Compaction => {
            (json!({"type": "compaction", "strategy": "trim"}), span.start, json!({}))
        }
    };
    metadata["agent"] = attribute(span, keys::AGENT);
    let common =
        json!({"timestamp": Timestamp::from_unix_nanos(time), "metadata": compact(metadata)});
    if let (Value::Object(event), Value::Object(common)) = (&mut event, compact(common)) {
        event.extend(common);
    }
    Some(event)
}

/// An id as conversion made them when this format was defined.
fn id(kind: &str, span: &Span<'_>) -> Value {
    format!("{kind}_{}", span.span_id).into()
}

fn message(item: &Item) -> Value {
    json!({"type": "message_event", "id": item.as_message().map(|it| &it.id), "item": item})
}

fn tool_definitions(span: &Span<'_>) -> Vec<Value> {
    serde_json::from_str(text(span, keys::TOOL_DEFINITIONS)).unwrap_or_default()
}

fn model_call(span: &Span<'_>) -> Value {
    let usage = json!({
        "num_prompt_tokens": attribute(span, keys::INPUT_TOKENS),
        "num_completion_tokens": attribute(span, keys::OUTPUT_TOKENS),
    });
    let tools: Vec<_> = tool_definitions(span).iter().map(|tool| tool["name"].clone()).collect();
    let mut call = compact(json!({
        "type": "model_call_event",
        "id": id("model", span),
        "model": either(span, keys::RESPONSE_MODEL, keys::REQUEST_MODEL),
        "usage": compact(usage),
        "tools": tools,
        "total_time": seconds(span),
        "error": error(span),
    }));
    call["input_context"] = json!([]);
    call["output_items"] = json!([]);
    call
}

fn request_facts(span: &Span<'_>) -> Value {
    let parameters = span.attributes.iter().filter(|(key, _)| *key != keys::REQUEST_MODEL);
    let request: Object = parameters
        .filter_map(|(key, value)| Some((key.strip_prefix(keys::REQUEST)?.into(), value.to_json())))
        .collect();
    let mut facts = json!({
        "operation": attribute(span, keys::OPERATION),
        "request": request,
        "tool_definitions": tool_definitions(span),
        "other_choices": draft_items::other_choices(span),
    });
    for (name, key) in keys::REQUEST_FACTS {
        if text(span, key) != keys::UNKNOWN {
            facts[name] = attribute(span, key);
        }
    }
    facts
}

fn tool_call(span: &Span<'_>) -> Value {
    compact(json!({
        "type": "function_call_event",
        "call_id": text(span, keys::CALL_ID),
        "function": text(span, keys::TOOL_NAME),
        "arguments": text(span, keys::ARGUMENTS),
        "result": draft_items::tool_result(span),
        "status": if error(span).is_some() { "incomplete" } else { "completed" },
        "working_time": seconds(span),
        "error": error(span),
        "agent": attribute(span, keys::HANDOFF_TO),
    }))
}

fn told_call(request: &Item, result: Option<&Item>) -> Option<Value> {
    let call = request.as_function_call()?;
    let result = result.and_then(Item::as_function_output).map(|result| &result.output);
    Some(json!({
        "type": "function_call_event",
        "id": call.id.strip_suffix("_call"),
        "call_id": call.call_id,
        "function": call.name,
        "arguments": call.arguments,
        "result": result.unwrap_or(&Output::default()),
        "status": if result.is_some() { "completed" } else { "in_progress" },
    }))
}

fn span_begin(span: &Span<'_>) -> Value {
    let operation = span.attributes.str(keys::OPERATION);
    let target = operation.and_then(|name| span.name.strip_prefix(name)?.strip_prefix(' '));
    compact(json!({
        "type": "span_begin",
        "id": id("begin", span),
        "span_id": span.span_id.hex(),
        "name": target.unwrap_or(&span.name),
        "span_type": operation.map(|name| if name == "invoke_agent" { "agent" } else { name }),
    }))
}

fn work_facts(span: &Span<'_>) -> Value {
    json!({
        "input": either(span, keys::QUERY, keys::INPUT),
        "output": either(span, keys::DOCUMENTS, keys::OUTPUT),
        "error": error(span),
    })
}

fn span_event(event: &SpanEvent<'_>) -> Value {
    match event.attributes.str(keys::EXCEPTION_MESSAGE) {
        Some(message) if event.name == "exception" => {
            let traceback = event.attributes.str(keys::STACKTRACE);
            compact(json!({"type": "error", "message": message, "traceback": traceback}))
        }
        _ => json!({"type": "custom", "name": event.name, "data": object(&event.attributes)}),
    }
}

fn object(attributes: &Attributes<'_>) -> Object {
    attributes.iter().map(|(key, value)| (key.into(), value.to_json())).collect()
}

fn original(name: &str) -> &str {
    name.strip_prefix(keys::ORIGINAL).unwrap_or(name)
}

/// The source span's record. `lead` is the span that stands for the Trace.
pub(super) fn record(span: &Span<'_>, lead: &Span<'_>) -> Value {
    let kept = |attributes: &Attributes<'_>| -> Object {
        let theirs = attributes.iter().filter(|(key, _)| !keys::is_written_by_export(key));
        theirs.map(|(key, value)| (original(key).into(), value.to_json())).collect()
    };
    let links = span.links.iter().map(|link| {
        let (trace_id, span_id) = (link.trace_id.hex(), link.span_id.hex());
        let attributes = object(&link.attributes);
        compact(json!({"trace_id": trace_id, "span_id": span_id, "attributes": attributes}))
    });
    let events = span.events.iter().map(|event| {
        compact(json!({
            "name": original(&event.name),
            "time_unix_nano": event.time.to_string(),
            "attributes": kept(&event.attributes),
        }))
    });
    let origin = &span.origin;
    let scope =
        |text: &str| (origin.scope_name != keys::SCOPE && !text.is_empty()).then(|| json!(text));
    compact(json!({
        "span_id": span.span_id.hex(),
        "parent_span_id": span.parent.map(|id| id.hex()),
        "name": original(&span.name),
        "kind": span.kind.name(),
        "start_time_unix_nano": span.start.to_string(),
        "end_time_unix_nano": span.end.to_string(),
        "status": match span.status {
            StatusCode::Unset => None,
            StatusCode::Ok => Some("ok"),
            StatusCode::Error => Some("error"),
        },
        "status_message": error(span).filter(|message| !message.is_empty()),
        "scope": scope(&origin.scope_name),
        "scope_version": scope(&origin.scope_version),
        "resource": Some(object(&origin.resource)).filter(|it| *it != object(&lead.origin.resource)),
        "links": links.collect::<Value>(),
        "attributes": kept(&span.attributes),
        "events": events.collect::<Value>(),
    }))
}

/// The Trace without its items and events.
pub(super) fn trace(lead: &Span<'_>) -> Value {
    let mut extra = json!({"resource": object(&lead.origin.resource)});
    for (name, key) in keys::RUN_FACTS.into_iter().chain(keys::RUN_CONTENT) {
        extra[name] = attribute(lead, key);
    }
    let metadata = compact(json!({
        "trace_id": lead.trace_id.hex(),
        "agent": attribute(lead, keys::AGENT),
        "model": attribute(lead, keys::REQUEST_MODEL),
        "created_at": Timestamp::from_unix_nanos(lead.start),
        "total_time": seconds(lead),
        "error": error(lead),
        "extra": compact(extra),
    }));
    json!({"FORMAT": "open_responses", "items": [], "events": [], "metadata": metadata})
}
