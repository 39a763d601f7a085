//! One tolerant reader for span and log objects, whichever product wrote them.

use std::sync::Arc;

use super::alias::{Field, Row};
use super::attributes::{self, flattened, take, take_text};
use super::document::Reader;
use super::partial::cover_id;
use super::{columns, events, time};
use crate::json::{Json, Kind};
use crate::otlp::Batch;
use crate::otlp::json::field::{any_value, integer, severity, span_kind, status, text};
use crate::otlp::json::id::Ids;
use crate::telemetry::{
    Attributes, Link, Log, Origin, Span, SpanId, SpanKind, StatusCode, TraceId, Value,
};

/// What the objects around a span say about it.
#[derive(Clone, Copy, Default)]
pub(super) struct Outer<'a> {
    trace_id: Option<Json<'a>>,
    /// The span in whose list of children it is.
    parent: Option<SpanId>,
    /// Jaeger's resources, by process id.
    processes: Option<Json<'a>>,
    resource: Option<Json<'a>>,
    /// any-agent's.
    final_output: Option<Json<'a>>,
    /// MLflow's.
    info: Option<Json<'a>>,
}

impl<'a> Outer<'a> {
    pub fn inside(&self, json: Json<'a>) -> Self {
        Self {
            trace_id: json.any(&["trace_id", "traceId", "traceID"]).or(self.trace_id),
            parent: self.parent,
            processes: json.get("processes").or(self.processes),
            resource: json.get("resource").or(self.resource),
            final_output: json.get("final_output").or(self.final_output),
            info: json.get("info").or(self.info),
        }
    }
}

pub(super) fn read<'a>(reader: &mut Reader<'_, '_>, json: Json<'a>, outer: &Outer<'a>) -> bool {
    let mut row = Row::new(json);
    let context = row.get(Field::Context).map(Row::new);
    let id = |field| context.as_ref().and_then(|context| context.get(field)).or(row.get(field));
    let (own_trace_id, span_id) = (id(Field::TraceId), id(Field::SpanId));
    let is_langfuse_trace =
        row.named(Field::Children).is_some_and(|(name, _)| name == "observations");
    let trace_id = own_trace_id.or(span_id.filter(|_| is_langfuse_trace)).or(outer.trace_id);

    // A program's own JSON log lines often have ids, a name and a time, but none of these.
    let is_timed = row.has(&[Field::Start, Field::End, Field::Duration]);
    let has_content = [Field::Body, Field::Attributes].map(|field| row.has(&[field]));
    let has_log_field = row.has(&[Field::Severity, Field::SeverityText, Field::ObservedTime]);
    let is_log =
        !is_timed && (has_content == [true; 2] || has_content != [false; 2] && has_log_field);
    let is_span = (trace_id.is_some() && span_id.is_some())
        && (row.has(&[Field::Name]) && (is_timed || row.has(&[Field::Attributes]))
            || is_timed && row.has(&[Field::Attributes, Field::Parent])
            || is_langfuse_trace);
    if json.is_cut() || !(is_log || is_span) {
        return false;
    }
    // These are what an SDK prints, so they stand among whatever else the program prints.
    reader.findings.is_console |= is_log || row.has(&[Field::Context]);

    let trace = trace_id.and_then(|id| Ids::Any.trace(id));
    let mut span_id = span_id.and_then(|id| Ids::Any.span(id));
    let mut batch = Batch::default();
    if is_log {
        batch.logs.push(Log { trace_id: trace, span_id, ..log(&mut row, outer) });
    } else if let (Some(trace_id), true) = (trace, is_langfuse_trace) {
        let span = span(json, &mut row, trace_id, outer);
        reader.sink.part(Span { span_id: cover_id(trace_id), start: 0, end: 0, ..span });
        span_id = None;
    } else {
        let (trace_id, span_id) = (trace.unwrap_or_default(), span_id.unwrap_or_default());
        batch.push_span(Span { span_id, ..span(json, &mut row, trace_id, outer) });
    }
    reader.batch(json, batch);
    if let Some(children) = row.get(Field::Children) {
        reader.read(children, &Outer { trace_id, parent: span_id, ..*outer });
    }
    true
}

/// Reads a field. One that cannot be read is left to become an attribute.
fn field<'a, T>(
    row: &mut Row<'a>,
    field: Field,
    read: impl FnOnce(&str, Json<'a>) -> Option<T>,
) -> Option<T> {
    let (name, json) = row.named(field)?;
    let value = read(name, json);
    if value.is_none() && json.raw() != "\"\"" {
        row.release(field);
    }
    value
}

fn span<'a>(json: Json<'a>, row: &mut Row<'a>, trace_id: TraceId, outer: &Outer<'a>) -> Span<'a> {
    let mut span = Span { trace_id, ..Span::default() };
    span.name = row.get(Field::Name).map(text).unwrap_or_default();
    let own = field(row, Field::Attributes, |_, json| attributes::read(json));
    span.attributes = own.map(flattened).unwrap_or_default();
    span.dropped_attributes = row.get(Field::DroppedAttributes).and_then(integer).unwrap_or(0);
    span.dropped_events = row.get(Field::DroppedEvents).and_then(integer).unwrap_or(0);
    read_times(&mut span, row);
    read_relations(&mut span, row);
    span.parent = span.parent.or(outer.parent);
    read_status(&mut span, row);
    if row.named(Field::Attributes).is_some_and(|(name, _)| name == "tags") {
        read_tags(&mut span);
    }
    span.events = field(row, Field::Events, |_, json| events::from_list(json)).unwrap_or_default();
    span.events.extend(events::from_columns(row));
    span.origin = origin(row, &mut span.attributes, outer);
    columns::add(&mut span, json, row);
    read_kind(&mut span, json, row);
    if span.parent.is_none() {
        columns::add_to_root(&mut span.attributes, outer.final_output, outer.info);
    }
    span
}

fn read_times(span: &mut Span<'_>, row: &mut Row<'_>) {
    let start = if row.has(&[Field::Start]) { Field::Start } else { Field::Timestamp };
    let unit = row.named(start).and_then(|(name, json)| time::unit(name, json));
    let start = field(row, start, time::instant);
    span.start = start.unwrap_or(0);
    let duration = field(row, Field::Duration, |name, json| time::duration(name, json, unit));
    let after_duration = duration.and_then(|duration| start?.checked_add(duration));
    span.end = field(row, Field::End, time::instant).or(after_duration).unwrap_or(0);
}

/// The parent and the links, which Jaeger keeps in one list.
fn read_relations<'a>(span: &mut Span<'a>, row: &Row<'a>) {
    let link = |json: Json<'a>| {
        let row = Row::new(json);
        let attributes = row.get(Field::Attributes).and_then(attributes::read).unwrap_or_default();
        let ids = row.get(Field::Context).map_or(row, Row::new);
        let trace_id = ids.get(Field::TraceId).and_then(|id| Ids::Any.trace(id));
        let span_id = Ids::Any.span(ids.get(Field::SpanId)?)?;
        let trace_id = trace_id.unwrap_or(span.trace_id);
        Some(Link { trace_id, span_id, attributes, ..Link::default() })
    };
    let list = |field| row.get(field).into_iter().flat_map(Json::items);
    span.links.extend(list(Field::Links).filter_map(link));
    span.links.extend(list(Field::LinkTraceIds).zip(list(Field::LinkSpanIds)).filter_map(
        |(t, s)| {
            Some(Link {
                trace_id: Ids::Any.trace(t)?,
                span_id: Ids::Any.span(s)?,
                ..Link::default()
            })
        },
    ));

    let Some(parent) = row.get(Field::Parent) else { return };
    span.parent = Ids::Any.span(parent).or_else(|| Some(link(parent)?.span_id));
    let mut references: Vec<_> = parent.items().collect();
    references.sort_by_key(|reference| reference.str("refType").as_deref() != Some("CHILD_OF"));
    for reference in references.into_iter().filter_map(link) {
        if span.parent.is_none() && reference.trace_id == span.trace_id {
            span.parent = Some(reference.span_id);
        } else {
            span.links.push(reference);
        }
    }
}

fn read_kind<'a>(span: &mut Span<'a>, json: Json<'a>, row: &Row<'a>) {
    let Some(kind) = row.get(Field::Kind) else { return };
    // JavaScript counts from `internal`, one lower than OTLP.
    let is_javascript = json.any(&["spanContext", "_spanContext"]).is_some()
        || json.get("startTime").is_some_and(|time| time.kind() == Kind::Array)
        || ["id", "timestamp", "attributes"].iter().all(|key| json.get(key).is_some());
    match (integer::<usize>(kind).filter(|_| is_javascript), span_kind(kind)) {
        (Some(number), _) => {
            span.kind = SpanKind::ALL[1..].get(number).copied().unwrap_or_default()
        }
        (None, Some(kind)) => span.kind = kind,
        (None, None) => {
            // Phoenix moves OpenInference's kind to this column.
            let name = text(kind);
            let is_phoenix = name != "UNKNOWN" && !name.contains(char::is_lowercase);
            let key = if is_phoenix { "openinference.span.kind" } else { "kind" };
            if !name.is_empty() && span.attributes.get(key).is_none() {
                span.attributes.push(key, Value::Str(name));
            }
        }
    }
}

fn read_status<'a>(span: &mut Span<'a>, row: &Row<'a>) {
    (span.status, span.status_message) = row.get(Field::Status).map(status).unwrap_or_default();
    if let Some(message) = row.get(Field::StatusMessage) {
        span.status_message = text(message);
    }
}

/// Jaeger and Zipkin keep in tags what they have no field for.
fn read_tags(span: &mut Span<'_>) {
    let tags = &mut span.attributes;
    if let Some(name) = take_text(tags, &["span.kind"]) {
        span.kind = SpanKind::ALL.into_iter().find(|kind| kind.name() == name).unwrap_or_default();
    }
    match take_text(tags, &["otel.status_code"]).as_deref() {
        Some("OK") => span.status = StatusCode::Ok,
        Some("ERROR") => span.status = StatusCode::Error,
        _ => {}
    }
    match take(tags, "error") {
        Some(Value::Str(text)) if text == "false" => {}
        Some(Value::Str(text)) if text != "true" => {
            (span.status, span.status_message) = (StatusCode::Error, text);
        }
        Some(Value::Bool(false)) | None => {}
        Some(_) => span.status = StatusCode::Error,
    }
    if let Some(message) = take_text(tags, &["otel.status_description"]) {
        span.status_message = message;
    }
}

fn origin<'a>(row: &Row<'a>, tags: &mut Attributes<'a>, outer: &Outer<'a>) -> Arc<Origin<'a>> {
    let process = row.get(Field::Process).and_then(|id| outer.processes?.get(&text(id)));
    let holder = row.get(Field::Resource).or(process).or(outer.resource);
    let is_holder = |json: &Json| json.any(&["serviceName", "schema_url"]).is_some();
    let list = holder.and_then(|holder| {
        let keys = ["attributes", "_attributes", "_rawAttributes", "tags"];
        holder.any(&keys).or(Some(holder).filter(|holder| !is_holder(holder)))
    });
    let mut resource = list.and_then(attributes::read).map(flattened).unwrap_or_default();
    let service = (row.get(Field::Service).into_iter().chain(holder))
        .find_map(|json| json.as_str().or_else(|| json.str("serviceName")));
    if let (Some(name), None) = (service, resource.get("service.name")) {
        resource.push("service.name", Value::Str(name));
    }

    let scope = row.get(Field::Scope);
    let member = |keys| scope.and_then(|scope| scope.any(keys));
    let name = member(&["name", "Name"]).or(scope).and_then(Json::as_str);
    let version = member(&["version", "Version"]).or(row.get(Field::ScopeVersion)).map(text);
    let tagged_name = take_text(tags, &["otel.scope.name", "otel.library.name"]);
    let tagged_version = take_text(tags, &["otel.scope.version", "otel.library.version"]);
    Arc::new(Origin {
        resource,
        scope_name: name.or(tagged_name).unwrap_or_default(),
        scope_version: version.or(tagged_version).unwrap_or_default(),
        ..Origin::default()
    })
}

fn log<'a>(row: &mut Row<'a>, outer: &Outer<'a>) -> Log<'a> {
    let mut attributes =
        field(row, Field::Attributes, |_, json| attributes::read(json)).unwrap_or_default();
    // Older Python prints the enum: `<SeverityNumber.INFO: 9>`.
    let printed = |json| text(json).trim_matches(|c: char| !c.is_ascii_digit()).parse().ok();
    let severity =
        row.get(Field::Severity).and_then(|json| severity(json).or_else(|| printed(json)));
    Log {
        time: field(row, Field::Timestamp, time::instant).unwrap_or(0),
        observed_time: field(row, Field::ObservedTime, time::instant).unwrap_or(0),
        event_name: row.get(Field::EventName).map(text).unwrap_or_default(),
        severity_number: severity.unwrap_or(0),
        severity_text: row.get(Field::SeverityText).map(text).unwrap_or_default(),
        body: row.get(Field::Body).map(any_value).unwrap_or_default(),
        origin: origin(row, &mut attributes, outer),
        attributes,
        ..Log::default()
    }
}
