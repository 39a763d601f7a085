//! Redacting spans and log records, before they are stored or passed on.

use std::sync::Arc;

use super::{Redactor, outline};
use crate::telemetry::{Attributes, Log, Origin, Span, Text, Value};

impl Redactor {
    /// Redacts every field of a span but its ids and times.
    pub(crate) fn redact_span(&self, span: &mut Span) {
        self.field(&mut span.name, outline::span_name);
        self.field(&mut span.status_message, |text| Some(outline::blank_text(text).into()));
        self.field(&mut span.trace_state, |_| Some(String::new()));
        self.attributes(&mut span.attributes);
        for event in &mut span.events {
            self.field(&mut event.name, outline::event_name);
            self.attributes(&mut event.attributes);
        }
        for link in &mut span.links {
            self.field(&mut link.trace_state, |_| Some(String::new()));
            self.attributes(&mut link.attributes);
        }
        self.origin(&mut span.origin);
    }

    /// Redacts every field of a log record but its ids and times.
    pub(crate) fn redact_log(&self, log: &mut Log) {
        if self.no_content {
            // The `id` in the body of a `gen_ai.tool.message` is that of a tool call.
            let owner = if log.name().contains(".tool.") { "tool" } else { "body" };
            log.body = from_json(outline::attribute(owner, &log.body.to_json()));
        }
        self.scrub_telemetry("", &mut log.body);
        self.field(&mut log.event_name, outline::event_name);
        self.field(&mut log.severity_text, outline::event_name);
        self.attributes(&mut log.attributes);
        self.origin(&mut log.origin);
    }

    /// An origin that needs no change stays shared.
    fn origin(&self, shared: &mut Arc<Origin>) {
        let mut origin = Origin::clone(shared);
        self.attributes(&mut origin.resource);
        self.attributes(&mut origin.scope_attributes);
        for text in [
            &mut origin.resource_schema_url,
            &mut origin.scope_name,
            &mut origin.scope_version,
            &mut origin.scope_schema_url,
        ] {
            self.field(text, outline::span_name);
        }
        if origin != **shared {
            *shared = Arc::new(origin);
        }
    }

    fn field(&self, text: &mut Text, without_content: fn(&str) -> Option<String>) {
        if let Some(new) = self.no_content.then(|| without_content(text)).flatten() {
            *text = new.into();
        }
        if let Some(new) = self.detectors.scrub("", text) {
            *text = new.into();
        }
    }

    fn attributes(&self, attributes: &mut Attributes) {
        if self.no_content {
            attributes.0.retain(|(key, _)| outline::keeps_key(key));
            let is_tool_message = attributes.str("role") == Some("tool");
            for (key, value) in &mut attributes.0 {
                let key = if is_tool_message && key == "id" { "tool.id" } else { key };
                *value = from_json(outline::attribute(key, &value.to_json()));
            }
        }
        self.scrub_entries(attributes);
    }

    fn scrub_entries(&self, entries: &mut Attributes) {
        for (key, value) in &mut entries.0 {
            self.scrub_telemetry(key, value);
            self.field(key, |_| None);
        }
    }

    fn scrub_telemetry(&self, key: &str, value: &mut Value) {
        let new = match value {
            Value::Array(items) => {
                return items.iter_mut().for_each(|item| self.scrub_telemetry(key, item));
            }
            Value::Map(entries) => return self.scrub_entries(entries),
            Value::Str(text) => self.detectors.scrub(key, text).map(Value::from),
            Value::Int(number) => self.detectors.scrub(key, &number.to_string()).map(Value::from),
            Value::Bytes(bytes) => {
                self.detectors.scrub_bytes(0, key, bytes).map(|new| Value::Bytes(new.into()))
            }
            Value::Null | Value::Bool(_) | Value::Double(_) => None,
        };
        if let Some(new) = new {
            *value = new;
        }
    }
}

fn from_json(json: serde_json::Value) -> Value<'static> {
    use serde_json::Value as Json;
    match json {
        Json::Null => Value::Null,
        Json::Bool(flag) => Value::Bool(flag),
        Json::Number(number) => number
            .as_i64()
            .map(Value::Int)
            .or(number.as_f64().map(Value::Double))
            .unwrap_or_default(),
        Json::String(text) => text.into(),
        Json::Array(items) => Value::Array(items.into_iter().map(from_json).collect()),
        Json::Object(members) => {
            let entries = members.into_iter().map(|(key, value)| (key.into(), from_json(value)));
            Value::Map(Attributes(entries.collect()))
        }
    }
}
