//! One tolerant reader for span and log objects, whichever product wrote them.

use std::sync::Arc;

use super::alias::{self, AliasedFields, Field};
use super::attributes::{self, flattened, push_flat, take, take_text};
use super::findings::AS_DOWNLOADED;
use super::partial::cover_id;
use super::platform::{self, Platform, Record};
use super::sink::Output;
use super::{events, scores, time};
use crate::json::{Json, Kind};
use crate::otlp::Batch;
use crate::otlp::json::field::{any_value, integer, plain, severity, span_kind, status, text};
use crate::otlp::json::id::{self, Ids};
use crate::telemetry::{
    Attributes, Link, Log, Origin, Span, SpanId, SpanKind, StatusCode, Text, TraceId, Value,
};

/// What the objects around a span say about it.
#[derive(Clone, Copy, Default)]
pub(super) struct Outer<'a> {
    trace_id: Option<TraceId>,
    /// The span in whose list of children it is.
    parent: Option<SpanId>,
    /// Jaeger's resources, by process id.
    processes: Option<Json<'a>>,
    resource: Option<Json<'a>>,
    /// any-agent's.
    final_output: Option<Json<'a>>,
    /// MLflow's.
    info: Option<Json<'a>>,
    /// The object is the member `trace` of one that also lists spans, and so describes them all.
    is_heading: bool,
    lists_spans: bool,
}

impl<'a> Outer<'a> {
    pub fn inside(&self, json: Json<'a>) -> Self {
        let is_info = json.any(&["trace_metadata", "request_metadata"]).is_some();
        let heading_id = || json.get("trace")?.any(&["trace_id", "traceId", "id"]);
        let own_id = json.any(&["trace_id", "traceId", "traceID"]).or_else(heading_id);
        Self {
            trace_id: own_id.and_then(trace_id).or(self.trace_id),
            processes: json.get("processes").or(self.processes),
            resource: json.get("resource").or(self.resource),
            final_output: json.get("final_output").or(self.final_output),
            info: json.get("info").or(is_info.then_some(json)).or(self.info),
            lists_spans: json.any(&["spans", "observations"]).is_some(),
            ..*self
        }
    }

    pub fn under(&self, key: &str) -> Self {
        Self { is_heading: self.lists_spans && key == "trace", ..*self }
    }

    /// For the elements of a list that follow this one.
    pub fn after(self, element: Json<'_>) -> Self {
        let heads = platform::heads_its_list(element).then(|| trace_id(element.get("id")?));
        Self { trace_id: heads.flatten().or(self.trace_id), ..self }
    }

    pub fn is_mlflow(&self) -> bool {
        self.info.is_some()
    }
}

/// The lists of further records inside a record.
pub(super) struct Nested<'a> {
    pub lists: Vec<Json<'a>>,
    pub outer: Outer<'a>,
}

/// `None` when the object is no record.
pub(super) fn read<'a>(
    output: &mut Output<'_>,
    json: Json<'a>,
    outer: &Outer<'a>,
) -> Option<Nested<'a>> {
    let platform = platform::of(json, outer.is_heading).filter(|_| !json.is_cut());
    let mut row = platform.map_or_else(|| AliasedFields::new(json), |platform| platform.row(json));
    let context = row.get(Field::Context).map(AliasedFields::new);
    let id = |field| context.as_ref().and_then(|context| context.get(field)).or(row.get(field));
    let (own_trace_id, own_id) = (id(Field::TraceId), id(Field::SpanId));
    let record = match platform {
        Some(platform) => platform.record,
        None if json.is_cut() => return None,
        None => kind_of_record(
            &row,
            own_id.is_some() && (own_trace_id.is_some() || outer.trace_id.is_some()),
        )?,
    };
    // These are what an SDK prints, so they stand among whatever else the program prints.
    output.findings.is_console |=
        platform.is_none() && (record == Record::Log || row.has(&[Field::Context]));
    if output.in_table {
        check_cells(output, json, &row, [own_trace_id, own_id]);
    }

    let mut ids = platform::Ids {
        trace: own_trace_id.and_then(trace_id).or(outer.trace_id),
        span: own_id.and_then(|id| Ids::Any.span(id)),
        parent: outer.parent,
    };
    platform.iter().for_each(|platform| (platform.identify)(json, &mut ids));
    let lists = nested_lists(&mut row);
    let mut batch = Batch::default();
    match record {
        Record::Nothing => {}
        Record::Score => {
            let (trace_id, events) = (ids.trace?, vec![scores::event(None, json)?]);
            let span_id = cover_id(trace_id);
            output.sink.part(Span { trace_id, span_id, events, ..Span::default() });
        }
        Record::Log => {
            let mut log = Log { trace_id: ids.trace, span_id: ids.span, ..log(&mut row, outer) };
            platform.iter().for_each(|platform| platform.add_log_columns(&mut log, json));
            batch.logs.push(log);
        }
        _ => {
            let trace_id = ids.trace.unwrap_or_default();
            let span_id = if record == Record::Cover { Some(cover_id(trace_id)) } else { ids.span };
            let span_id = span_id.unwrap_or_default();
            let mut span = Span { trace_id, span_id, parent: ids.parent, ..Span::default() };
            fill_span(&mut span, json, &mut row, platform, outer);
            batch.push_span(span);
        }
    }
    if matches!(record, Record::Part | Record::Cover) {
        batch.spans.drain(..).for_each(|part| output.sink.part(part));
    }
    output.batch(json, batch);
    let parent = ids.span.filter(|_| record != Record::Cover);
    let outer = Outer { trace_id: ids.trace, parent, is_heading: false, ..outer.inside(json) };
    Some(Nested { lists, outer })
}

/// A program's own JSON log lines often have ids, a name and a time, but none of what this asks for.
fn kind_of_record(row: &AliasedFields<'_>, has_ids: bool) -> Option<Record> {
    let is_timed = row.has(&[Field::Start, Field::End, Field::Duration]);
    let has_content = [Field::Body, Field::Attributes].map(|field| row.has(&[field]));
    let has_log_field = row.has(&[Field::Severity, Field::SeverityText, Field::ObservedTime]);
    if !is_timed && (has_content == [true; 2] || has_content != [false; 2] && has_log_field) {
        return Some(Record::Log);
    }
    let is_span = row.has(&[Field::Name]) && (is_timed || row.has(&[Field::Attributes]))
        || is_timed && row.has(&[Field::Attributes, Field::Parent]);
    (has_ids && is_span).then_some(Record::Span)
}

/// Google writes an id as the end of a path: `projects/P/traces/ID`.
fn trace_id(json: Json<'_>) -> Option<TraceId> {
    let in_path = || id::from_text(json.as_str()?.split_once("/traces/")?.1.split('/').next()?);
    in_path().map(|bytes| TraceId { 0: bytes }).or_else(|| Ids::Any.trace(json))
}

/// Takes out the children, and any other list of spans, which would otherwise become attributes.
fn nested_lists<'a>(row: &mut AliasedFields<'a>) -> Vec<Json<'a>> {
    let is_span = |json: Json<'_>| {
        json.any(&["span_id", "spanId", "spanID", "context"]).is_some()
            && kind_of_record(&AliasedFields::new(json), true).is_some()
    };
    let mut lists = row.take_others(|value| value.items().next().is_some_and(is_span));
    let is_list = |json: &Json<'_>| matches!(json.kind(), Kind::Array | Kind::Object);
    lists.extend(field(row, Field::Children, |_, json| Some(json).filter(is_list)));
    lists
}

/// Reports what a spreadsheet does to ids and times.
fn check_cells(
    output: &mut Output<'_>,
    json: Json<'_>,
    row: &AliasedFields<'_>,
    ids: [Option<Json<'_>>; 2],
) {
    let is_rounded = |id: Json<'_>| id.raw().contains("E+") && id.raw().len() < 26;
    if ids.into_iter().chain([row.get(Field::Parent)]).flatten().any(is_rounded) {
        output.error(json.offset(), format_args!("an id is a rounded number; {AS_DOWNLOADED}"));
    }
    let start = if row.has(&[Field::Start]) { Field::Start } else { Field::Timestamp };
    let mut times = [start, Field::End].into_iter().filter_map(|field| row.named(field));
    // A spreadsheet counts days, which as seconds are the first day of 1970.
    let is_sound = |time: u64| time == 0 || time > 86_400 * time::SECOND;
    if times
        .any(|(name, time)| is_rounded(time) || !time::instant(name, time).is_some_and(is_sound))
    {
        output
            .error(json.offset(), format_args!("a time is not in ISO 8601 form; {AS_DOWNLOADED}"));
    }
}

/// Reads a field. One that cannot be read is left to become an attribute.
fn field<'a, T>(
    row: &mut AliasedFields<'a>,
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

fn fill_span<'a>(
    span: &mut Span<'a>,
    json: Json<'a>,
    row: &mut AliasedFields<'a>,
    platform: Option<&Platform>,
    outer: &Outer<'a>,
) {
    span.name = row.get(Field::Name).map(text).unwrap_or_default();
    let own = field(row, Field::Attributes, |_, json| attributes::read(json)).unwrap_or_default();
    span.attributes = if platform.is_some() { own } else { flattened(own) };
    span.dropped_attributes = row.get(Field::DroppedAttributes).and_then(integer).unwrap_or(0);
    span.dropped_events = row.get(Field::DroppedEvents).and_then(integer).unwrap_or(0);
    let unit = platform.map_or_else(|| duration_unit(json), |platform| platform.duration_unit);
    read_times(span, row, unit);
    let listed_in = span.parent.take();
    read_relations(span, row);
    // A wrapper may repeat the ids of the root that it lists.
    span.parent = span.parent.or(listed_in.filter(|parent| *parent != span.span_id));
    read_status(span, row);
    if row.named(Field::Attributes).is_some_and(|(name, _)| name == "tags") {
        read_tags(span);
    }
    span.events = field(row, Field::Events, |_, json| events::from_list(json)).unwrap_or_default();
    span.events.extend(events::from_columns(row));
    span.origin = origin(row, &mut span.attributes, outer);
    match platform {
        Some(platform) => platform.add_columns(span, json, row),
        None => add_columns(span, row),
    }
    read_kind(span, json, row);
    if span.parent.is_none() {
        span.attributes
            .0
            .extend(outer.final_output.map(|v| ("gen_ai.final_output".into(), plain(v))));
        outer.info.into_iter().for_each(|info| platform::add_mlflow_info(span, info));
    }
    scores::date(span);
}

/// The unit of a bare `duration` in the formats that define one.
fn duration_unit(json: Json<'_>) -> Option<u64> {
    let has = |keys: &[&str]| keys.iter().all(|key| json.get(key).is_some());
    let (is_jaeger, is_zipkin) = (has(&["operationName"]), has(&["traceId", "id"]));
    let (is_clickhouse, is_datadog) = (has(&["SpanName"]), has(&["service", "resource", "start"]));
    // JavaScript's console exporter writes its times as Zipkin does.
    if is_jaeger || is_zipkin && has(&["timestamp"]) {
        return Some(time::MICROSECOND);
    }
    (is_clickhouse || is_datadog).then_some(1)
}

fn read_times(span: &mut Span<'_>, row: &mut AliasedFields<'_>, unit: Option<u64>) {
    // Beside a date, a start and an end may be offsets from the start of the trace.
    let date = |row: &AliasedFields<'_>, field| {
        row.named(field).and_then(|(name, json)| time::instant(name, json))
    };
    let is_date = |time: u64| time > 365 * 86_400 * time::SECOND;
    if date(row, Field::Timestamp).is_some_and(is_date)
        && !date(row, Field::Start).is_none_or(is_date)
    {
        row.release(Field::Start);
        row.release(Field::End);
    }
    let start = if row.has(&[Field::Start]) { Field::Start } else { Field::Timestamp };
    let start = field(row, start, time::instant);
    span.start = start.unwrap_or(0);
    // A duration of unknown unit still says that the span has ended.
    let has_ended = row.has(&[Field::Duration]).then_some(0);
    let duration = field(row, Field::Duration, |name, json| time::duration(name, json, unit));
    let after_duration = duration.or(has_ended).and_then(|duration| start?.checked_add(duration));
    span.end = field(row, Field::End, time::instant).or(after_duration).unwrap_or(0);
}

/// The members that are no field of a span all become attributes.
fn add_columns<'a>(span: &mut Span<'a>, row: &AliasedFields<'a>) {
    // OpenSearch writes the dots after a prefix as `@`.
    let after = |key: &str, prefixes: &[&str]| -> Option<Text<'a>> {
        Some(prefixes.iter().find_map(|prefix| key.strip_prefix(prefix))?.replace('@', ".").into())
    };
    // An object may have several lists of attributes, of which one gives the field.
    let is_attributes = |key: &str| {
        alias::names(key, &[Field::Attributes]) && key.to_ascii_lowercase().contains("attr")
    };
    let mut loose = Vec::new();
    // A data frame has NaN where a row has no value.
    for (key, value) in row.others().filter(|(_, value)| !matches!(value.raw(), "[]" | "NaN")) {
        if let Some(key) = after(key, &["resource.attributes.", "resource."]) {
            push_flat(&mut Arc::make_mut(&mut span.origin).resource, key, plain(value));
        } else if let Some(key) = after(key, &["attributes.", "span.attributes."]) {
            push_flat(&mut span.attributes, key, plain(value));
        } else if let Some(more) = attributes::read(value).filter(|_| is_attributes(key)) {
            loose.extend(flattened(more).0);
        } else {
            loose.push((key.clone(), plain(value)));
        }
    }
    // First, so that an attribute of the same name wins.
    span.attributes.0.splice(..0, loose);
}

/// The parent and the links, which Jaeger keeps in one list.
fn read_relations<'a>(span: &mut Span<'a>, row: &AliasedFields<'a>) {
    let link = |json: Json<'a>| {
        let row = AliasedFields::new(json);
        let attributes = row.get(Field::Attributes).and_then(attributes::read).unwrap_or_default();
        let ids = row.get(Field::Context).map_or(row, AliasedFields::new);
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

fn read_kind<'a>(span: &mut Span<'a>, json: Json<'a>, row: &AliasedFields<'a>) {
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

fn read_status<'a>(span: &mut Span<'a>, row: &AliasedFields<'a>) {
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

fn origin<'a>(
    row: &AliasedFields<'a>,
    tags: &mut Attributes<'a>,
    outer: &Outer<'a>,
) -> Arc<Origin<'a>> {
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

fn log<'a>(row: &mut AliasedFields<'a>, outer: &Outer<'a>) -> Log<'a> {
    let mut attributes =
        field(row, Field::Attributes, |_, json| attributes::read(json)).unwrap_or_default();
    // Older Python prints the enum: `<SeverityNumber.INFO: 9>`.
    let printed = |json| text(json).trim_matches(|c: char| !c.is_ascii_digit()).parse().ok();
    let severity =
        row.get(Field::Severity).and_then(|json| severity(json).or_else(|| printed(json)));
    let mut event_name = row.get(Field::EventName).map(text).unwrap_or_default();
    let mut body = row.get(Field::Body).map(any_value).unwrap_or_default();
    // Application Insights stores a span event as a message whose text is the event's name.
    let is_name = |text: &str| text.starts_with("gen_ai.") && !text.contains(' ');
    if event_name.is_empty() && body.as_str().is_some_and(is_name) {
        event_name = std::mem::take(&mut body).as_str().unwrap_or_default().to_owned().into();
    }
    Log {
        time: field(row, Field::Timestamp, time::instant).unwrap_or(0),
        observed_time: field(row, Field::ObservedTime, time::instant).unwrap_or(0),
        event_name,
        severity_number: severity.unwrap_or(0),
        severity_text: row.get(Field::SeverityText).map(text).unwrap_or_default(),
        body,
        origin: origin(row, &mut attributes, outer),
        attributes,
        ..Log::default()
    }
}
