//! The records that a Trace keeps of the spans it was converted from, as spans again.

use std::sync::Arc;

use foldhash::HashMap;
use serde_json::Value;

use super::describe::INFERENCE;
use super::values;
use crate::dialect::{Tables, is_genai_key, is_genai_text};
use crate::export::keys;
use crate::telemetry::{
    Attributes, COUNT_LIMIT, Link, Origin, Span, SpanEvent, SpanId, SpanKind, StatusCode, TraceId,
};
use crate::trace::Trace;

const SCHEMA_URL: &str = "https://opentelemetry.io/schemas/1.41.0";
/// Room for `error.type` and the `spanbridge.*` attributes, which are added last.
const SPARE_ATTRIBUTES: usize = 7;

fn text<'j>(record: &'j Value, key: &str) -> &'j str {
    record[key].as_str().unwrap_or_default()
}

fn span_id(record: &Value, key: &str) -> Option<SpanId> {
    SpanId::from_hex(text(record, key))?.valid()
}

fn time(record: &Value, key: &str) -> u64 {
    text(record, key).parse::<i64>().ok().and_then(|it| it.try_into().ok()).unwrap_or_default()
}

fn list<'j>(record: &'j Value, key: &str) -> impl Iterator<Item = &'j Value> {
    record[key].as_array().into_iter().flatten().take(COUNT_LIMIT)
}

/// The records in a list, with their ids. `None` for anything else that a Trace has under that key.
pub(super) fn records(list: Option<&Value>) -> Option<Vec<(SpanId, &Value)>> {
    let list = list?.as_array().filter(|list| !list.is_empty())?;
    list.iter().map(|record| Some((span_id(record, "span_id")?, record))).collect()
}

/// The span that a record describes, without attributes and origin.
pub(super) fn span(record: &Value, content: bool) -> Span<'static> {
    let start = time(record, "start_time_unix_nano");
    let kind = SpanKind::ALL[1..].iter().find(|kind| kind.name() == text(record, "kind"));
    let (status, status_message) = match text(record, "status") {
        "error" => (StatusCode::Error, text(record, "status_message")),
        "ok" => (StatusCode::Ok, ""),
        _ => (StatusCode::Unset, ""),
    };
    let link = |link: &Value| {
        Some(Link {
            trace_id: TraceId::from_hex(text(link, "trace_id"))?.valid()?,
            span_id: span_id(link, "span_id")?,
            attributes: values::attributes(values::members(link.get("attributes"))),
            ..Link::default()
        })
    };
    let event = |event: &Value| SpanEvent {
        time: time(event, "time_unix_nano").max(start),
        name: defused(text(event, "name")).into(),
        attributes: Attributes(
            (values::members(event.get("attributes")).take(COUNT_LIMIT))
                .map(|(key, value)| (defused(key).into(), values::attribute(value)))
                .collect(),
        ),
    };
    Span {
        parent: span_id(record, "parent_span_id"),
        name: text(record, "name").to_owned().into(),
        kind: kind.copied().unwrap_or(SpanKind::Internal),
        start,
        end: time(record, "end_time_unix_nano").max(start),
        status,
        status_message: status_message.to_owned().into(),
        links: list(record, "links").filter_map(link).collect(),
        events: list(record, "events").filter(|_| content).map(event).collect(),
        ..Span::default()
    }
}

/// Whether a backend or a second conversion would read a source's name as GenAI telemetry.
///
/// No mapping has a say, so that a Trace has the same export wherever it is made.
fn misleads(name: &str) -> bool {
    let reserved = ["gen_ai.", "input.", "output.", "spanbridge.", keys::ORIGINAL];
    is_genai_key(name, Tables::built_in()) || reserved.iter().any(|prefix| name.starts_with(prefix))
}

fn defused(name: &str) -> String {
    if misleads(name) { [keys::ORIGINAL, name].concat() } else { name.to_owned() }
}

/// A span that is passed on must not look like a second call or agent.
pub(super) fn defuse_name(span: &mut Span<'static>) {
    let operation = span.name.split(' ').next().unwrap_or_default();
    if INFERENCE.contains(&operation) || ["execute_tool", "invoke_agent"].contains(&operation) {
        span.name = [keys::ORIGINAL, &span.name].concat().into();
    }
}

/// Adds the attributes that no field of the Trace took, as far as there is room.
pub(super) fn add_attributes(span: &mut Span<'static>, record: &Value, content: bool) {
    let is_genai = span.attributes.get(keys::OPERATION).is_some();
    for (key, value) in values::members(record.get("attributes")) {
        let mut name =
            if is_genai && keys::is_descriptive(key) { key.clone() } else { defused(key) };
        let is_content = name == *key && value.as_str().is_some_and(is_genai_text);
        if is_content || span.attributes.get(&name).is_some() {
            name.insert_str(0, keys::ORIGINAL);
        }
        if span.attributes.0.len() < COUNT_LIMIT - SPARE_ATTRIBUTES && (content || name == *key) {
            span.attributes.push(name, values::attribute(value));
        }
    }
}

/// The distinct resources and scopes of one Trace's spans.
pub(super) struct Origins<'t> {
    trace: &'t Trace,
    made: HashMap<(Option<&'t Value>, &'t str, &'t str), Arc<Origin<'static>>>,
}

impl<'t> Origins<'t> {
    pub fn new(trace: &'t Trace) -> Self {
        Self { trace, made: HashMap::default() }
    }

    /// A span that was rewritten is in spanbridge's scope; one that is passed on keeps its own.
    pub fn of(&mut self, record: Option<&'t Value>, rewritten: bool) -> Arc<Origin<'static>> {
        let own = record.and_then(|record| record.get("resource"));
        let (name, version) = match record {
            Some(record) if !rewritten => (text(record, "scope"), text(record, "scope_version")),
            _ => (keys::SCOPE, env!("CARGO_PKG_VERSION")),
        };
        let make = || {
            let mut resource =
                values::attributes(values::members(own.or(self.trace.extra("resource"))));
            if resource.is_empty() {
                let agent = self.trace.metadata.as_ref().and_then(|it| it.agent.as_deref());
                let service = agent.filter(|name| !name.is_empty()).unwrap_or(keys::SCOPE);
                resource.push("service.name", service.to_owned());
            }
            Arc::new(Origin {
                resource,
                scope_name: name.to_owned().into(),
                scope_version: version.to_owned().into(),
                scope_schema_url: if name == keys::SCOPE { SCHEMA_URL } else { "" }.into(),
                ..Origin::default()
            })
        };
        Arc::clone(self.made.entry((own, name, version)).or_insert_with(make))
    }
}
