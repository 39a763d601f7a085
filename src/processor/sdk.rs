//! The SDK's spans and log records: their size, and their telemetry form.
//!
//! That form is what the OTLP exporter would have sent, so the processor and `convert` agree.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use opentelemetry::logs::AnyValue;
use opentelemetry::trace::Status;
use opentelemetry::{Array, InstrumentationScope, Key, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::logs::SdkLogRecord;
use opentelemetry_sdk::trace::SpanData;

use crate::dialect::{Tables, is_genai_key, is_genai_text, is_listed_span, may_be_agents};
use crate::telemetry::{
    Attributes, Link, Log, Origin, Span, SpanEvent, SpanId, SpanKind, StatusCode, TraceId, Value,
};

pub(super) type ScopedLog = (SdkLogRecord, InstrumentationScope);

/// Keys are mostly static, and not worth a caller's time to measure.
const ATTRIBUTE_SIZE: usize = size_of::<KeyValue>() + 16;

pub(super) fn span_size(span: &SpanData) -> usize {
    let events = span
        .events
        .iter()
        .map(|event| size_of_val(event) + event.name.len() + attributes_size(&event.attributes));
    let links = span.links.iter().map(|link| size_of_val(link) + attributes_size(&link.attributes));
    let status =
        if let Status::Error { description } = &span.status { description.len() } else { 0 };
    size_of_val(span)
        + span.name.len()
        + status
        + attributes_size(&span.attributes)
        + events.sum::<usize>()
        + links.sum::<usize>()
}

fn attributes_size(attributes: &[KeyValue]) -> usize {
    let size = |attribute: &KeyValue| match &attribute.value {
        opentelemetry::Value::String(text) => text.as_str().len(),
        opentelemetry::Value::Array(array) => array_size(array),
        _ => 0,
    };
    attributes.len() * ATTRIBUTE_SIZE + attributes.iter().map(size).sum::<usize>()
}

fn array_size(array: &Array) -> usize {
    match array {
        Array::Bool(flags) => flags.len(),
        Array::I64(numbers) => size_of_val(&**numbers),
        Array::F64(numbers) => size_of_val(&**numbers),
        Array::String(texts) => {
            texts.iter().map(|text| size_of_val(text) + text.as_str().len()).sum()
        }
        _ => 0,
    }
}

pub(super) fn log_size(record: &SdkLogRecord) -> usize {
    let values = record.attributes_iter().map(|(_, value)| value).chain(record.body());
    size_of::<ScopedLog>() + values.map(any_size).sum::<usize>()
}

fn any_size(value: &AnyValue) -> usize {
    ATTRIBUTE_SIZE
        + match value {
            AnyValue::String(text) => text.as_str().len(),
            AnyValue::Bytes(bytes) => bytes.len(),
            AnyValue::ListAny(items) => items.iter().map(any_size).sum(),
            AnyValue::Map(entries) => entries.values().map(any_size).sum(),
            _ => 0,
        }
}

/// A trace in which no span or log record hints at GenAI work converts to nothing.
pub(super) fn span_hints_at_genai(span: &SpanData, tables: &Tables) -> bool {
    let hints = |KeyValue { key, value, .. }: &KeyValue| {
        is_genai_key(key.as_str(), tables)
            || matches!(value, opentelemetry::Value::String(text) if is_genai_text(text.as_str()))
    };
    span.attributes.iter().any(hints)
        || is_listed_span(&span.name, span.instrumentation_scope.name(), tables)
        || span
            .events
            .iter()
            .any(|event| is_genai_key(&event.name, tables) || event.attributes.iter().any(hints))
}

pub(super) fn log_hints_at_genai(
    record: &SdkLogRecord,
    scope: &InstrumentationScope,
    tables: &Tables,
) -> bool {
    // A structured value may be messages in any shape.
    let value_hints = |value: &AnyValue| match value {
        AnyValue::String(text) => is_genai_text(text.as_str()),
        other => matches!(other, AnyValue::Map(_) | AnyValue::ListAny(_)),
    };
    let name_hints = |name: &str| is_genai_key(name, tables) || may_be_agents(name, tables);
    record.event_name().is_some_and(name_hints)
        || may_be_agents(record.target().map_or(scope.name(), |target| target), tables)
        || record.body().is_some_and(value_hints)
        || record.attributes_iter().any(|(key, value)| match value {
            AnyValue::String(name) if key.as_str() == "event.name" => name_hints(name.as_str()),
            _ => is_genai_key(key.as_str(), tables) || value_hints(value),
        })
}

pub(super) fn trace_id(id: opentelemetry::TraceId) -> TraceId {
    TraceId { 0: id.to_bytes() }
}

fn span_id(id: opentelemetry::SpanId) -> SpanId {
    SpanId { 0: id.to_bytes() }
}

fn unix_nanos(time: SystemTime) -> u64 {
    time.duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_nanos().try_into().unwrap_or(u64::MAX))
}

/// One origin for each scope that a trace's records name.
pub(super) struct Origins<'a> {
    resource: Option<&'a Resource>,
    known: Vec<(&'a InstrumentationScope, Arc<Origin<'a>>)>,
}

impl<'a> Origins<'a> {
    pub fn new(resource: Option<&'a Resource>) -> Self {
        Self { resource, known: Vec::new() }
    }

    /// The OTLP exporter sends a log's target in place of its scope's name.
    fn get(&mut self, scope: &'a InstrumentationScope, target: Option<&'a str>) -> Arc<Origin<'a>> {
        let name = target.unwrap_or(scope.name());
        let found =
            self.known.iter().find(|(known, origin)| origin.scope_name == name && *known == scope);
        if let Some((_, origin)) = found {
            return Arc::clone(origin);
        }
        let origin = Arc::new(Origin {
            resource: self.resource.map(resource).unwrap_or_default(),
            resource_schema_url: self
                .resource
                .and_then(Resource::schema_url)
                .unwrap_or_default()
                .into(),
            scope_name: name.into(),
            scope_version: scope.version().unwrap_or_default().into(),
            scope_attributes: attributes(scope.attributes()),
            scope_schema_url: scope.schema_url().unwrap_or_default().into(),
        });
        self.known.push((scope, Arc::clone(&origin)));
        origin
    }
}

pub(super) fn span<'a>(data: &'a SpanData, origins: &mut Origins<'a>) -> Span<'a> {
    use opentelemetry::trace::SpanKind as Kind;
    const REMOTENESS_KNOWN: u32 = 0x100;
    const PARENT_IS_REMOTE: u32 = 0x200;
    let remoteness =
        REMOTENESS_KNOWN | if data.parent_span_is_remote { PARENT_IS_REMOTE } else { 0 };
    let (status, status_message) = match &data.status {
        Status::Unset => (StatusCode::Unset, ""),
        Status::Ok => (StatusCode::Ok, ""),
        Status::Error { description } => (StatusCode::Error, &**description),
    };
    let events = data.events.iter().map(|event| SpanEvent {
        time: unix_nanos(event.timestamp),
        name: Cow::Borrowed(&event.name),
        attributes: attributes(&event.attributes),
    });
    let links = data.links.iter().map(|link| Link {
        trace_id: trace_id(link.span_context.trace_id()),
        span_id: span_id(link.span_context.span_id()),
        trace_state: link.span_context.trace_state().header().into(),
        flags: link.span_context.trace_flags().to_u8().into(),
        attributes: attributes(&link.attributes),
    });
    Span {
        trace_id: trace_id(data.span_context.trace_id()),
        span_id: span_id(data.span_context.span_id()),
        parent: span_id(data.parent_span_id).valid(),
        trace_state: data.span_context.trace_state().header().into(),
        flags: u32::from(data.span_context.trace_flags().to_u8()) | remoteness,
        name: Cow::Borrowed(&data.name),
        kind: match data.span_kind {
            Kind::Internal => SpanKind::Internal,
            Kind::Server => SpanKind::Server,
            Kind::Client => SpanKind::Client,
            Kind::Producer => SpanKind::Producer,
            Kind::Consumer => SpanKind::Consumer,
        },
        start: unix_nanos(data.start_time),
        end: unix_nanos(data.end_time),
        status,
        status_message: status_message.into(),
        attributes: attributes(&data.attributes),
        events: events.collect(),
        links: links.collect(),
        dropped_attributes: data.dropped_attributes_count,
        dropped_events: data.events.dropped_count,
        dropped_links: data.links.dropped_count,
        origin: origins.get(&data.instrumentation_scope, None),
    }
}

pub(super) fn log<'a>((record, scope): &'a ScopedLog, origins: &mut Origins<'a>) -> Log<'a> {
    let context = record.trace_context();
    Log {
        trace_id: context.and_then(|context| trace_id(context.trace_id).valid()),
        span_id: context.and_then(|context| span_id(context.span_id).valid()),
        flags: context.and_then(|context| context.trace_flags).map_or(0, |it| it.to_u8().into()),
        time: record.timestamp().map_or(0, unix_nanos),
        observed_time: record.observed_timestamp().map_or(0, unix_nanos),
        event_name: record.event_name().unwrap_or_default().into(),
        severity_number: record.severity_number().map_or(0, |severity| severity as u32),
        severity_text: record.severity_text().unwrap_or_default().into(),
        body: record.body().map(any_value).unwrap_or_default(),
        attributes: entries(record.attributes_iter().map(|(key, value)| (key, any_value(value)))),
        origin: origins.get(scope, record.target().map(|target| &**target)),
    }
}

fn entries<'a>(entries: impl Iterator<Item = (&'a Key, Value<'a>)>) -> Attributes<'a> {
    Attributes(entries.map(|(key, value)| (key.as_str().into(), value)).collect())
}

/// The SDK keeps resources and maps in hash order, which differs from run to run.
fn sorted(mut attributes: Attributes) -> Attributes {
    attributes.0.sort_unstable_by(|(a, _), (b, _)| a.cmp(b));
    attributes
}

fn resource(resource: &Resource) -> Attributes<'_> {
    sorted(entries(resource.iter().map(|(key, entry)| (key, value(entry)))))
}

fn attributes<'a>(attributes: impl IntoIterator<Item = &'a KeyValue>) -> Attributes<'a> {
    entries(attributes.into_iter().map(|attribute| (&attribute.key, value(&attribute.value))))
}

fn value(value: &opentelemetry::Value) -> Value<'_> {
    use opentelemetry::Value as Sdk;
    match value {
        Sdk::Bool(flag) => Value::Bool(*flag),
        Sdk::I64(number) => Value::Int(*number),
        Sdk::F64(number) => Value::Double(*number),
        Sdk::Array(Array::Bool(flags)) => {
            Value::Array(flags.iter().copied().map(Value::Bool).collect())
        }
        Sdk::Array(Array::I64(numbers)) => {
            Value::Array(numbers.iter().copied().map(Value::Int).collect())
        }
        Sdk::Array(Array::F64(numbers)) => {
            Value::Array(numbers.iter().copied().map(Value::Double).collect())
        }
        Sdk::Array(Array::String(texts)) => {
            Value::Array(texts.iter().map(|text| text.as_str().into()).collect())
        }
        text => Value::Str(text.as_str()),
    }
}

fn any_value(value: &AnyValue) -> Value<'_> {
    match value {
        AnyValue::Boolean(flag) => Value::Bool(*flag),
        AnyValue::Int(number) => Value::Int(*number),
        AnyValue::Double(number) => Value::Double(*number),
        AnyValue::String(text) => text.as_str().into(),
        AnyValue::Bytes(bytes) => Value::Bytes(bytes.as_slice().into()),
        AnyValue::ListAny(items) => Value::Array(items.iter().map(any_value).collect()),
        AnyValue::Map(map) => {
            Value::Map(sorted(entries(map.iter().map(|(key, value)| (key, any_value(value))))))
        }
        newer => format!("{newer:?}").into(),
    }
}
