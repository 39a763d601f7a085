//! The Python SDK's spans and log records, as the OTLP that its exporter would have sent.
//!
//! Reading one needs the interpreter; encoding it does not.

use std::sync::Arc;

use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::common::v1::{
    AnyValue, ArrayValue, InstrumentationScope, KeyValue, KeyValueList,
};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, LogsData, ResourceLogs, ScopeLogs};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::span::{Event, Link};
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span, Status, TracesData};
use prost::Message;
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyBytes, PyDict, PyFloat, PyInt, PyList, PyMapping, PyString, PyTuple};

type Object<'py> = Bound<'py, PyAny>;

/// Within what OTLP's decoders take, and an end to a value that holds itself.
const MAX_DEPTH: usize = 30;
const REMOTENESS_KNOWN: u32 = 0x100;
const PARENT_IS_REMOTE: u32 = 0x200;

macro_rules! get {
    ($object:expr, $name:literal) => {
        $object.getattr(intern!($object.py(), $name))
    };
}

pub struct Record {
    content: Content,
    origin: Arc<Origin>,
}

enum Content {
    Span(Span),
    Log(LogRecord),
}

#[derive(Default)]
struct Origin {
    resource: Resource,
    resource_schema_url: String,
    scope: InstrumentationScope,
    scope_schema_url: String,
}

impl Record {
    pub fn is_span(&self) -> bool {
        matches!(self.content, Content::Span(_))
    }

    /// Zero for a log record outside any trace.
    pub fn trace_id(&self) -> u128 {
        let (Content::Span(Span { trace_id, .. }) | Content::Log(LogRecord { trace_id, .. })) =
            &self.content;
        trace_id[..].try_into().map_or(0, u128::from_be_bytes)
    }

    /// Appends an export request of this one record. Requests of one signal, one after another,
    /// are one request.
    pub fn encode(self, out: &mut Vec<u8>) {
        let origin = &*self.origin;
        let (resource, scope) = (Some(origin.resource.clone()), Some(origin.scope.clone()));
        let (schema_url, inner_url) =
            (origin.resource_schema_url.clone(), origin.scope_schema_url.clone());
        let encoded = match self.content {
            Content::Span(span) => {
                let scope_spans =
                    vec![ScopeSpans { scope, spans: vec![span], schema_url: inner_url }];
                let resource_spans = vec![ResourceSpans { resource, scope_spans, schema_url }];
                TracesData { resource_spans }.encode(out)
            }
            Content::Log(log) => {
                let scope_logs =
                    vec![ScopeLogs { scope, log_records: vec![log], schema_url: inner_url }];
                let resource_logs = vec![ResourceLogs { resource, scope_logs, schema_url }];
                LogsData { resource_logs }.encode(out)
            }
        };
        encoded.expect("a Vec grows");
    }
}

/// Reads records, and each of their few resources and scopes once.
#[derive(Default)]
pub struct Reader<'py> {
    origins: Vec<(Object<'py>, Object<'py>, Arc<Origin>)>,
}

impl<'py> Reader<'py> {
    pub fn read(&mut self, record: &Object<'py>) -> PyResult<Record> {
        let py = record.py();
        let (content, resource) = match record.getattr_opt(intern!(py, "log_record"))? {
            // Before version 1.39 of the SDK, the inner record had the resource.
            Some(log) => {
                let resource = get!(record, "resource").or_else(|_| get!(log, "resource"))?;
                (Content::Log(log_record(&log)?), resource)
            }
            None => (Content::Span(span(record)?), get!(record, "resource")?),
        };
        Ok(Record {
            content,
            origin: self.origin(resource, get!(record, "instrumentation_scope")?)?,
        })
    }

    fn origin(&mut self, resource: Object<'py>, scope: Object<'py>) -> PyResult<Arc<Origin>> {
        const REMEMBERED: usize = 16;
        let mut recent = self.origins.iter().rev().take(REMEMBERED);
        if let Some((.., known)) = recent.find(|(a, b, _)| a.is(&resource) && b.is(&scope)) {
            return Ok(Arc::clone(known));
        }
        let mut origin = Origin::default();
        if !resource.is_none() {
            origin.resource.attributes = attributes(&resource)?;
            origin.resource_schema_url = text(&get!(resource, "schema_url")?)?;
        }
        if !scope.is_none() {
            origin.scope.name = text(&get!(scope, "name")?)?;
            origin.scope.version = text(&get!(scope, "version")?)?;
            origin.scope.attributes = attributes(&scope)?;
            origin.scope_schema_url = text(&get!(scope, "schema_url")?)?;
        }
        let origin = Arc::new(origin);
        self.origins.push((resource, scope, Arc::clone(&origin)));
        Ok(origin)
    }
}

/// Finished spans and log records as two export requests: one of the spans, one of the logs.
#[pyfunction]
pub fn encode(py: Python<'_>, records: Vec<Object<'_>>) -> PyResult<(Vec<u8>, Vec<u8>)> {
    let mut reader = Reader::default();
    let records = records.iter().map(|record| reader.read(record)).collect::<PyResult<Vec<_>>>()?;
    Ok(py.detach(|| {
        let (mut spans, mut logs) = (Vec::new(), Vec::new());
        for record in records {
            let request = if record.is_span() { &mut spans } else { &mut logs };
            record.encode(request);
        }
        (spans, logs)
    }))
}

fn span(span: &Object<'_>) -> PyResult<Span> {
    let (context, parent) = (get!(span, "context")?, get!(span, "parent")?);
    let (status, trace_state) = (get!(span, "status")?, get!(context, "trace_state")?);
    let is_remote = !parent.is_none() && get!(parent, "is_remote")?.is_truthy()?;
    let event = |event: Object<'_>| {
        Ok(Event {
            time_unix_nano: number(&get!(event, "timestamp")?)?,
            name: text(&get!(event, "name")?)?,
            attributes: attributes(&event)?,
            ..Event::default()
        })
    };
    let link = |link: Object<'_>| {
        let context = get!(link, "context")?;
        let (trace_id, span_id) = (trace_id(&context)?, span_id(&context)?);
        Ok(Link { trace_id, span_id, attributes: attributes(&link)?, ..Link::default() })
    };
    Ok(Span {
        trace_id: trace_id(&context)?,
        span_id: span_id(&context)?,
        parent_span_id: if parent.is_none() { Vec::new() } else { span_id(&parent)? },
        trace_state: match trace_state.is_truthy()? {
            true => text(&trace_state.call_method0("to_header")?)?,
            false => String::new(),
        },
        flags: REMOTENESS_KNOWN | if is_remote { PARENT_IS_REMOTE } else { 0 },
        name: text(&get!(span, "name")?)?,
        // Python counts from `INTERNAL`, and OTLP from "unspecified".
        kind: member(&get!(span, "kind")?)? + 1,
        start_time_unix_nano: number(&get!(span, "start_time")?)?,
        end_time_unix_nano: number(&get!(span, "end_time")?)?,
        attributes: attributes(span)?,
        events: each(&get!(span, "events")?, event)?,
        links: each(&get!(span, "links")?, link)?,
        dropped_attributes_count: get!(span, "dropped_attributes")?.extract()?,
        dropped_events_count: get!(span, "dropped_events")?.extract()?,
        dropped_links_count: get!(span, "dropped_links")?.extract()?,
        status: Some(Status {
            code: member(&get!(status, "status_code")?)?,
            message: text(&get!(status, "description")?)?,
        }),
    })
}

fn log_record(log: &Object<'_>) -> PyResult<LogRecord> {
    Ok(LogRecord {
        trace_id: trace_id(log)?,
        span_id: span_id(log)?,
        flags: number(&get!(log, "trace_flags")?)? as u32,
        time_unix_nano: number(&get!(log, "timestamp")?)?,
        observed_time_unix_nano: number(&get!(log, "observed_timestamp")?)?,
        severity_number: member(&get!(log, "severity_number")?)?,
        severity_text: text(&get!(log, "severity_text")?)?,
        event_name: get!(log, "event_name").map_or(Ok(String::new()), |name| text(&name))?,
        body: Some(value(&get!(log, "body")?, 0)?),
        attributes: attributes(log)?,
        ..LogRecord::default()
    })
}

fn each<'py, T>(list: &Object<'py>, read: impl Fn(Object<'py>) -> PyResult<T>) -> PyResult<Vec<T>> {
    list.try_iter()?.map(|item| read(item?)).collect()
}

/// Empty where there is none.
fn trace_id(context: &Object<'_>) -> PyResult<Vec<u8>> {
    let id: Option<u128> = get!(context, "trace_id")?.extract()?;
    Ok(id.filter(|id| *id > 0).map(|id| id.to_be_bytes().into()).unwrap_or_default())
}

fn span_id(context: &Object<'_>) -> PyResult<Vec<u8>> {
    let id = number(&get!(context, "span_id")?)?;
    Ok(if id > 0 { id.to_be_bytes().into() } else { Vec::new() })
}

/// Zero for `None`. Libraries also give times as floats.
fn number(number: &Object<'_>) -> PyResult<u64> {
    let whole = number.extract::<Option<u64>>().map(Option::unwrap_or_default);
    whole.or_else(|_| Ok(number.extract::<f64>()? as u64))
}

/// The number of an enum's member.
fn member(member: &Object<'_>) -> PyResult<i32> {
    if member.is_none() {
        Ok(0)
    } else {
        get!(member, "_value_").as_ref().unwrap_or(member).extract()
    }
}

/// Empty for `None`. Half of a surrogate pair, which UTF-8 cannot hold, is replaced.
fn text(text: &Object<'_>) -> PyResult<String> {
    match text.cast::<PyString>() {
        Ok(text) => Ok(text.to_string_lossy().into_owned()),
        Err(_) if text.is_none() => Ok(String::new()),
        Err(_) => Ok(text.str()?.to_string_lossy().into_owned()),
    }
}

fn attributes(owner: &Object<'_>) -> PyResult<Vec<KeyValue>> {
    let attributes = get!(owner, "attributes")?;
    // The SDK's own mapping is slow to walk, but copies itself into a plain `dict` at once.
    match attributes.getattr_opt(intern!(owner.py(), "copy"))? {
        Some(copy) => entries(&copy.call0()?, 0),
        None if attributes.is_none() => Ok(Vec::new()),
        None => entries(&attributes, 0),
    }
}

fn entries(mapping: &Object<'_>, depth: usize) -> PyResult<Vec<KeyValue>> {
    let entry = |(key, item): (Object<'_>, Object<'_>)| {
        Ok(KeyValue { key: text(&key)?, value: Some(value(&item, depth)?), ..KeyValue::default() })
    };
    match mapping.cast_exact::<PyDict>() {
        // A value's `__str__` could change the original while it is walked.
        Ok(dict) => dict.copy()?.iter().map(entry).collect(),
        Err(_) => each(&mapping.call_method0("items")?, |pair| entry(pair.extract()?)),
    }
}

fn value(item: &Object<'_>, depth: usize) -> PyResult<AnyValue> {
    let value = if item.is_instance_of::<PyString>() {
        Value::StringValue(text(item)?)
    } else if item.is_none() {
        return Ok(AnyValue { value: None });
    } else if item.is_instance_of::<PyBool>() {
        Value::BoolValue(item.extract()?)
    } else if item.is_instance_of::<PyInt>() {
        item.extract().map(Value::IntValue).or_else(|_| text(item).map(Value::StringValue))?
    } else if item.is_instance_of::<PyFloat>() {
        Value::DoubleValue(item.extract()?)
    } else if let Ok(bytes) = item.cast::<PyBytes>() {
        Value::BytesValue(bytes.as_bytes().into())
    } else if depth >= MAX_DEPTH {
        let message = format!("a value is nested more than {MAX_DEPTH} deep");
        return Err(PyValueError::new_err(message));
    } else if item.is_instance_of::<PyTuple>() || item.is_instance_of::<PyList>() {
        Value::ArrayValue(ArrayValue { values: each(item, |it| value(&it, depth + 1))? })
    } else if item.cast::<PyMapping>().is_ok() {
        Value::KvlistValue(KeyValueList { values: entries(item, depth + 1)? })
    } else {
        Value::StringValue(text(item)?)
    };
    Ok(AnyValue { value: Some(value) })
}
