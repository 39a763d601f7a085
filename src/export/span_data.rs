//! Spans in the form of the OpenTelemetry SDK.

use std::time::{Duration, SystemTime};

use opentelemetry::trace::{self as api, SpanContext, Status, TraceFlags, TraceState};
use opentelemetry::{Array, InstrumentationScope, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{SpanData, SpanEvents, SpanLinks};

use crate::telemetry::{Attributes, Origin, Span, SpanId, SpanKind, StatusCode, TraceId, Value};
use crate::trace::Trace;

/// Spans that share a resource. `SpanData` has none, so it must be set on the exporter.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ResourceSpans {
    /// For `SpanExporter::set_resource`.
    pub resource: Resource,
    /// For `SpanExporter::export`.
    pub spans: Vec<SpanData>,
}

/// A Trace's spans for any `SpanExporter`: one group, or one for each service that took part.
///
/// ```
/// use opentelemetry_sdk::error::OTelSdkResult;
/// use opentelemetry_sdk::trace::SpanExporter;
/// use spanbridge::{Trace, export::to_span_data};
///
/// async fn send(trace: &Trace, exporter: &mut impl SpanExporter) -> OTelSdkResult {
///     for group in to_span_data(trace) {
///         exporter.set_resource(&group.resource);
///         exporter.export(group.spans).await?;
///     }
///     Ok(())
/// }
/// ```
pub fn to_span_data(trace: &Trace) -> Vec<ResourceSpans> {
    let mut groups: Vec<ResourceSpans> = Vec::new();
    let mut spans = super::to_spans(trace, true).into_iter().peekable();
    while let Some(origin) = spans.peek().map(|span| span.origin.clone()) {
        let attributes = key_values(origin.resource.clone());
        let resource = Resource::builder_empty().with_attributes(attributes).build();
        let scope = scope(&origin);
        let run = std::iter::from_fn(|| spans.next_if(|span| span.origin == origin));
        let run = run.map(|span| span_data(span, scope.clone()));
        match groups.iter_mut().find(|group| group.resource == resource) {
            Some(group) => group.spans.extend(run),
            None => groups.push(ResourceSpans { resource, spans: run.collect() }),
        }
    }
    groups
}

fn scope(origin: &Origin<'static>) -> InstrumentationScope {
    let mut scope = InstrumentationScope::builder(origin.scope_name.clone());
    if !origin.scope_version.is_empty() {
        scope = scope.with_version(origin.scope_version.clone());
    }
    if !origin.scope_schema_url.is_empty() {
        scope = scope.with_schema_url(origin.scope_schema_url.clone());
    }
    scope.build()
}

fn span_data(span: Span<'static>, instrumentation_scope: InstrumentationScope) -> SpanData {
    let mut events = SpanEvents::default();
    events.events.extend(span.events.into_iter().map(|event| {
        api::Event::new(event.name, time(event.time), key_values(event.attributes), 0)
    }));
    let mut links = SpanLinks::default();
    links.links.extend(span.links.into_iter().map(|link| {
        api::Link::new(context(link.trace_id, link.span_id), key_values(link.attributes), 0)
    }));
    SpanData {
        span_context: context(span.trace_id, span.span_id),
        parent_span_id: opentelemetry::SpanId::from_bytes(span.parent.unwrap_or_default().0),
        parent_span_is_remote: false,
        span_kind: match span.kind {
            SpanKind::Unspecified | SpanKind::Internal => api::SpanKind::Internal,
            SpanKind::Server => api::SpanKind::Server,
            SpanKind::Client => api::SpanKind::Client,
            SpanKind::Producer => api::SpanKind::Producer,
            SpanKind::Consumer => api::SpanKind::Consumer,
        },
        name: span.name,
        start_time: time(span.start),
        end_time: time(span.end),
        attributes: key_values(span.attributes),
        dropped_attributes_count: 0,
        events,
        links,
        status: match span.status {
            StatusCode::Unset => Status::Unset,
            StatusCode::Ok => Status::Ok,
            StatusCode::Error => Status::error(span.status_message),
        },
        instrumentation_scope,
    }
}

fn context(trace_id: TraceId, span_id: SpanId) -> SpanContext {
    let (trace_id, span_id) = (
        opentelemetry::TraceId::from_bytes(trace_id.0),
        opentelemetry::SpanId::from_bytes(span_id.0),
    );
    SpanContext::new(trace_id, span_id, TraceFlags::SAMPLED, false, TraceState::NONE)
}

fn time(nanos: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_nanos(nanos)
}

fn key_values(attributes: Attributes<'static>) -> Vec<KeyValue> {
    attributes.0.into_iter().map(|(key, it)| KeyValue::new(key, value(it))).collect()
}

/// Exported spans hold only scalars and lists of one scalar type, which is all that the SDK takes.
fn value(value: Value<'static>) -> opentelemetry::Value {
    match value {
        Value::Bool(flag) => flag.into(),
        Value::Int(number) => number.into(),
        Value::Double(number) => number.into(),
        Value::Str(text) => text.into(),
        Value::Array(list) => opentelemetry::Value::Array(array(&list)),
        other => other.to_json().to_string().into(),
    }
}

fn array(list: &[Value<'_>]) -> Array {
    let values = list.iter().map(Value::to_json);
    match list.first() {
        Some(Value::Bool(_)) => Array::Bool(values.filter_map(|it| it.as_bool()).collect()),
        Some(Value::Int(_)) => Array::I64(values.filter_map(|it| it.as_i64()).collect()),
        Some(Value::Double(_)) => Array::F64(values.filter_map(|it| it.as_f64()).collect()),
        _ => Array::String(values.filter_map(|it| Some(it.as_str()?.to_owned().into())).collect()),
    }
}
