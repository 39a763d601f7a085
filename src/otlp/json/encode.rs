//! Records as OTLP/JSON. Attributes are written as they are, repeated keys too.

use std::fmt::Display;
use std::sync::Arc;

use serde::Serialize;

use crate::otlp::{SPAN_FLAGS, by_origin};
use crate::telemetry::{Attributes, Log, Origin, Span, Value};

/// Appends an `ExportTraceServiceRequest`, on one line and without a line end.
pub(crate) fn encode_traces(spans: &[Span<'_>], out: &mut Vec<u8>) {
    request(out, ["resourceSpans", "scopeSpans", "spans"], spans, |span| &span.origin, span);
}

/// Appends an `ExportLogsServiceRequest`, on one line and without a line end.
pub(crate) fn encode_logs(logs: &[Log<'_>], out: &mut Vec<u8>) {
    request(out, ["resourceLogs", "scopeLogs", "logRecords"], logs, |log| &log.origin, log);
}

fn request<'a, T>(
    out: &mut Vec<u8>,
    [resources_key, scopes_key, records_key]: [&str; 3],
    records: &[T],
    origin: fn(&T) -> &Arc<Origin<'a>>,
    record: fn(&mut Object<'_>, &T),
) {
    Object::write(out, |out| {
        out.list(resources_key, by_origin(records, origin), |out, (origin, scopes)| {
            out.object("resource", |out| out.attributes("attributes", &origin.resource));
            out.list(scopes_key, scopes, |out, (origin, records)| {
                out.object("scope", |out| {
                    out.text("name", &origin.scope_name);
                    out.text("version", &origin.scope_version);
                    out.attributes("attributes", &origin.scope_attributes);
                });
                out.list(records_key, records, record);
                out.text("schemaUrl", &origin.scope_schema_url);
            });
            out.text("schemaUrl", &origin.resource_schema_url);
        });
    });
}

fn span(out: &mut Object<'_>, span: &Span<'_>) {
    out.quoted("traceId", span.trace_id);
    out.quoted("spanId", span.span_id);
    if let Some(parent) = span.parent {
        out.quoted("parentSpanId", parent);
    }
    out.text("traceState", &span.trace_state);
    out.count("flags", span.flags & SPAN_FLAGS);
    out.member("name", &span.name);
    out.count("kind", span.kind as u32);
    out.time("startTimeUnixNano", span.start);
    out.time("endTimeUnixNano", span.end);
    out.attributes("attributes", &span.attributes);
    out.count("droppedAttributesCount", span.dropped_attributes);
    if !span.events.is_empty() {
        out.list("events", &span.events, |out, event| {
            out.time("timeUnixNano", event.time);
            out.member("name", &event.name);
            out.attributes("attributes", &event.attributes);
        });
    }
    out.count("droppedEventsCount", span.dropped_events);
    if !span.links.is_empty() {
        out.list("links", &span.links, |out, link| {
            out.quoted("traceId", link.trace_id);
            out.quoted("spanId", link.span_id);
            out.text("traceState", &link.trace_state);
            out.count("flags", link.flags);
            out.attributes("attributes", &link.attributes);
        });
    }
    out.count("droppedLinksCount", span.dropped_links);
    out.object("status", |out| {
        out.text("message", &span.status_message);
        out.count("code", span.status as u32);
    });
}

fn log(out: &mut Object<'_>, log: &Log<'_>) {
    out.time("timeUnixNano", log.time);
    out.time("observedTimeUnixNano", log.observed_time);
    out.count("severityNumber", log.severity_number);
    out.text("severityText", &log.severity_text);
    out.text("eventName", &log.event_name);
    if log.body != Value::Null {
        out.object("body", |out| any_value(out, &log.body));
    }
    out.attributes("attributes", &log.attributes);
    out.count("flags", log.flags);
    if let Some(id) = log.trace_id {
        out.quoted("traceId", id);
    }
    if let Some(id) = log.span_id {
        out.quoted("spanId", id);
    }
}

fn any_value(out: &mut Object<'_>, value: &Value<'_>) {
    match value {
        Value::Null => {}
        Value::Str(_) | Value::Blocks(_) => out.member("stringValue", value),
        Value::Bool(_) => out.member("boolValue", value),
        Value::Int(number) => out.quoted("intValue", number),
        Value::Double(_) => out.member("doubleValue", value),
        Value::Bytes(_) => out.member("bytesValue", value),
        Value::Array(items) => out.object("arrayValue", |out| out.list("values", items, any_value)),
        Value::Map(entries) => {
            out.object("kvlistValue", |out| out.list("values", entries.iter(), key_value));
        }
    }
}

fn key_value(out: &mut Object<'_>, (key, value): (&str, &Value<'_>)) {
    out.member("key", key);
    out.object("value", |out| any_value(out, value));
}

/// An open JSON object. Keys are constants that need no escaping.
struct Object<'o>(&'o mut Vec<u8>);

impl Object<'_> {
    fn write(out: &mut Vec<u8>, members: impl FnOnce(&mut Object<'_>)) {
        out.push(b'{');
        members(&mut Object(out));
        out.push(b'}');
    }

    fn separate(&mut self) {
        if !matches!(self.0.last(), Some(b'{' | b'[')) {
            self.0.push(b',');
        }
    }

    fn key(&mut self, key: &str) {
        self.separate();
        self.0.push(b'"');
        self.0.extend_from_slice(key.as_bytes());
        self.0.extend_from_slice(b"\":");
    }

    fn member(&mut self, key: &str, value: impl Serialize) {
        self.key(key);
        serde_json::to_writer(&mut *self.0, &value).expect("a scalar is written to memory");
    }

    fn object(&mut self, key: &str, members: impl FnOnce(&mut Object<'_>)) {
        self.key(key);
        Object::write(self.0, members);
    }

    fn list<T>(
        &mut self,
        key: &str,
        items: impl IntoIterator<Item = T>,
        members: impl Fn(&mut Object<'_>, T),
    ) {
        self.key(key);
        self.0.push(b'[');
        for item in items {
            self.separate();
            Object::write(self.0, |out| members(out, item));
        }
        self.0.push(b']');
    }

    fn attributes(&mut self, key: &str, attributes: &Attributes<'_>) {
        self.list(key, attributes.iter(), key_value);
    }

    fn quoted(&mut self, key: &str, value: impl Display) {
        self.member(key, format_args!("{value}"));
    }

    fn text(&mut self, key: &str, text: &str) {
        if !text.is_empty() {
            self.member(key, text);
        }
    }

    fn count(&mut self, key: &str, count: u32) {
        if count != 0 {
            self.member(key, count);
        }
    }

    fn time(&mut self, key: &str, time: u64) {
        if time != 0 {
            self.quoted(key, time);
        }
    }
}
