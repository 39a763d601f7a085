//! Redacting spans and log records, before they are stored or passed on.

use std::borrow::Cow;
use std::sync::Arc;

use super::secret_keys::{SECRET_KEY, item_key};
use super::{Redactor, allow, ids, outline};
use crate::dialect::Tables;
use crate::dialect::route::screen;
use crate::telemetry::{Attributes, Log, Origin, Span, Text, Value};

impl Redactor {
    /// Redacts every field but ids and times.
    pub(crate) fn redact_records<'a>(
        &self,
        spans: &mut [Span<'a>],
        logs: &mut [Log<'a>],
        tables: &Tables,
    ) {
        spans.iter_mut().for_each(|span| self.span(span, tables));
        logs.iter_mut().for_each(|log| self.log(log, tables));
        // Records that share an origin go on sharing it. Holding the first keeps its address taken.
        let mut last: Option<[Arc<Origin>; 2]> = None;
        let origins = spans.iter_mut().map(|span| &mut span.origin);
        for origin in origins.chain(logs.iter_mut().map(|log| &mut log.origin)) {
            last.take_if(|[given, _]| !Arc::ptr_eq(given, origin));
            let redacted = || [origin.clone(), Arc::new(self.origin(origin, tables))];
            *origin = last.get_or_insert_with(redacted)[1].clone();
        }
    }

    fn span(&self, span: &mut Span, tables: &Tables) {
        self.field(&mut span.name, outline::span_name);
        self.field(&mut span.status_message, |text| Some(outline::blank_text(text).into()));
        self.field(&mut span.trace_state, |_| Some(String::new()));
        self.attributes(&mut span.attributes, tables);
        for event in &mut span.events {
            self.field(&mut event.name, outline::event_name);
            self.attributes(&mut event.attributes, tables);
        }
        for link in &mut span.links {
            self.field(&mut link.trace_state, |_| Some(String::new()));
            self.attributes(&mut link.attributes, tables);
        }
    }

    fn log(&self, log: &mut Log, tables: &Tables) {
        if self.no_content {
            // The `id` in the body of a `gen_ai.tool.message` is that of a tool call.
            let owner = if log.name().contains(".tool.") { "tool" } else { "body" };
            log.body = from_json(outline::attribute(owner, &log.body.to_json()));
        }
        self.scrub_telemetry("", &mut log.body);
        self.field(&mut log.event_name, outline::event_name);
        self.field(&mut log.severity_text, outline::event_name);
        self.attributes(&mut log.attributes, tables);
    }

    fn origin<'a>(&self, origin: &Origin<'a>, tables: &Tables) -> Origin<'a> {
        let mut origin = origin.clone();
        self.attributes(&mut origin.resource, tables);
        self.attributes(&mut origin.scope_attributes, tables);
        for text in [
            &mut origin.resource_schema_url,
            &mut origin.scope_name,
            &mut origin.scope_version,
            &mut origin.scope_schema_url,
        ] {
            self.field(text, outline::span_name);
        }
        origin
    }

    fn field(&self, text: &mut Text, without_content: fn(&str) -> Option<String>) {
        if let Some(new) = self.no_content.then(|| without_content(text)).flatten() {
            *text = new.into();
        }
        if let Some(new) = self.detectors.scrub("", text) {
            *text = new.into();
        }
    }

    fn attributes(&self, attributes: &mut Attributes, tables: &Tables) {
        // A library or a mapping may keep a person's id under any key.
        let is_id = |key: &str| screen::names_owner(key, tables) || ids::is_id_key(key);
        let is_tool_message = attributes.str("role") == Some("tool");
        attributes.0.retain(|(key, _)| !self.no_content || outline::keeps_key(key));
        for (key, value) in &mut attributes.0 {
            if let Some(stand_in) = is_id(key).then(|| self.stand_in(key, value)).flatten() {
                *value = stand_in.into();
            } else if self.no_content {
                let key = if is_tool_message && key == "id" { "tool.id" } else { key };
                *value = from_json(outline::attribute(key, &value.to_json()));
            }
        }
        self.scrub_entries("", attributes);
    }

    /// For the id under `key`, if it holds something sensitive or would be left out as content.
    fn stand_in(&self, key: &str, value: &Value) -> Option<String> {
        let id = value.to_text().filter(|id| !id.is_empty())?;
        if ids::is_stand_in(&id) {
            return Some(id.into());
        }
        let is_content = self.no_content && !allow::keeps_attribute(&allow::letters(key), &id);
        self.id(&id).or_else(|| is_content.then(|| ids::stand_in(&id)))
    }

    fn scrub_entries(&self, key: &str, entries: &mut Attributes) {
        let members =
            entries.iter().map(|(key, value)| (key.into(), value.as_str().map(Cow::from)));
        let secrets = self.detectors.secret_members(key, members);
        for (at, (key, value)) in entries.0.iter_mut().enumerate() {
            self.scrub_telemetry(if secrets.contains(&at) { SECRET_KEY } else { key }, value);
            self.field(key, |_| None);
        }
    }

    fn scrub_telemetry(&self, key: &str, value: &mut Value) {
        let new = match value {
            Value::Array(items) => {
                let texts = items.iter().map(|item| item.as_str().map(Cow::from));
                let secrets = self.detectors.secret_items(key, texts);
                for (at, item) in items.iter_mut().enumerate() {
                    let is_list = matches!(item, Value::Array(_));
                    self.scrub_telemetry(item_key(key, secrets.contains(&at), is_list), item);
                }
                return;
            }
            Value::Map(entries) => return self.scrub_entries(key, entries),
            Value::Str(text) => self.detectors.scrub(key, text).map(Value::from),
            Value::Blocks(text) => self.detectors.scrub(key, &text.to_text()).map(Value::from),
            Value::Int(number) => self.detectors.scrub(key, &number.to_string()).map(Value::from),
            Value::Bytes(bytes) => {
                self.detectors.scrub_bytes(0, key, bytes).map(|new| Value::Bytes(new.into()))
            }
            Value::Double(number) if key == SECRET_KEY => {
                self.detectors.scrub(key, &number.to_string()).map(Value::from)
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
