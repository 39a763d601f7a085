//! OTLP/JSON into records that borrow from it.
//!
//! Keys may be in camel or snake case, and `null` is absent. A field that cannot be read does not
//! cost its record: it is kept as the attribute `unreadable.KEY`.

use std::sync::Arc;

use super::field::{any_value, attributes, integer, plain, severity, span_kind, status, text};
use super::id::Ids;
use crate::json::{Json, Kind};
use crate::otlp::{Batch, SPAN_FLAGS};
use crate::telemetry::{Attributes, Link, Log, Origin, Span, SpanEvent};
use crate::trace::Timestamp;

/// The keys under which a document lists its resources' spans. `batches` is Tempo's.
pub(crate) const SPAN_GROUPS: &[&str] = &["resourceSpans", "resource_spans", "batches"];
pub(crate) const LOG_GROUPS: &[&str] = &["resourceLogs", "resource_logs"];

pub(crate) const SCOPE_GROUPS: &[&str] = &[
    "scopeSpans",
    "scopeLogs",
    "scope_spans",
    "scope_logs",
    "instrumentationLibrarySpans",
    "instrumentationLibraryLogs",
    "instrumentation_library_spans",
    "instrumentation_library_logs",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid OTLP: expected {expected}")]
pub(crate) struct Error {
    /// Bytes from the start of the text.
    pub offset: usize,
    expected: &'static str,
}

/// Reads an export request of spans, of logs or of both.
pub(crate) fn decode(request: Json<'_>) -> Result<Batch<'_>, Error> {
    let mut batch = Batch::default();
    decode_into(&mut batch, request, Ids::Exact)?;
    Ok(batch)
}

/// Like [`decode`]. What precedes an error stays in `batch`.
pub(crate) fn decode_into<'a>(
    batch: &mut Batch<'a>,
    request: Json<'a>,
    ids: Ids,
) -> Result<(), Error> {
    for group in objects(object(request)?, SPAN_GROUPS)? {
        decode_group(batch, group?, ids)?;
    }
    objects(request, LOG_GROUPS)?.try_for_each(|group| decode_group(batch, group?, ids))
}

/// Reads one resource and its records.
pub(crate) fn decode_group<'a>(
    batch: &mut Batch<'a>,
    group: Json<'a>,
    ids: Ids,
) -> Result<(), Error> {
    let member = |of: Option<Json<'a>>, key| of.and_then(|of| of.get(key));
    let schema_url = |of: Json<'a>| of.any(&["schemaUrl", "schema_url"]).map(text);
    let is_whole = |record: &Result<Json, _>| !record.is_ok_and(Json::is_cut);
    for scope_group in objects(group, SCOPE_GROUPS)? {
        let scope_group = scope_group?;
        let scope =
            scope_group.any(&["scope", "instrumentationLibrary", "instrumentation_library"]);
        let resource = member(group.get("resource"), "attributes");
        let origin = Arc::new(Origin {
            resource: resource.map(attributes).unwrap_or_default(),
            resource_schema_url: schema_url(group).unwrap_or_default(),
            scope_name: member(scope, "name").map(text).unwrap_or_default(),
            scope_version: member(scope, "version").map(text).unwrap_or_default(),
            scope_attributes: member(scope, "attributes").map(attributes).unwrap_or_default(),
            scope_schema_url: schema_url(scope_group).unwrap_or_default(),
        });
        for json in objects(scope_group, &["spans"])?.filter(is_whole) {
            batch.push_span(span(json?, origin.clone(), ids));
        }
        for json in objects(scope_group, &["logRecords", "log_records", "logs"])?.filter(is_whole) {
            batch.logs.push(log(json?, origin.clone(), ids));
        }
    }
    Ok(())
}

fn object(json: Json<'_>) -> Result<Json<'_>, Error> {
    let error = Error { offset: json.offset(), expected: "an object" };
    if json.kind() == Kind::Object { Ok(json) } else { Err(error) }
}

/// The objects in the list that `parent` has under one of `keys`.
fn objects<'a>(
    parent: Json<'a>,
    keys: &[&str],
) -> Result<impl Iterator<Item = Result<Json<'a>, Error>> + use<'a>, Error> {
    match parent.any(keys) {
        Some(list) if list.kind() != Kind::Array => {
            Err(Error { offset: list.offset(), expected: "a list" })
        }
        list => Ok(list.into_iter().flat_map(Json::items).map(object)),
    }
}

fn span<'a>(json: Json<'a>, origin: Arc<Origin<'a>>, ids: Ids) -> Span<'a> {
    let mut span = Span { origin, ..Span::default() };
    read_fields(
        json,
        &mut span,
        |span| &mut span.attributes,
        |span, key, value| {
            match key {
                "traceId" | "trace_id" => span.trace_id = ids.trace(value)?,
                "spanId" | "span_id" => span.span_id = ids.span(value)?,
                "parentSpanId" | "parent_span_id" => span.parent = ids.span(value),
                "traceState" | "trace_state" => span.trace_state = text(value),
                "flags" => span.flags = integer::<u32>(value)? & SPAN_FLAGS,
                "name" => span.name = text(value),
                "kind" => span.kind = span_kind(value)?,
                "startTimeUnixNano" | "start_time_unix_nano" => span.start = time(value)?,
                "endTimeUnixNano" | "end_time_unix_nano" => span.end = time(value)?,
                "events" => span.events = list(value)?.map(event).collect(),
                "links" => span.links = list(value)?.map(|json| link(json, ids)).collect(),
                "status" => (span.status, span.status_message) = status(value),
                "droppedAttributesCount" | "dropped_attributes_count" => {
                    span.dropped_attributes = integer(value)?;
                }
                "droppedEventsCount" | "dropped_events_count" => {
                    span.dropped_events = integer(value)?
                }
                "droppedLinksCount" | "dropped_links_count" => span.dropped_links = integer(value)?,
                _ => {}
            }
            Some(())
        },
    );
    span
}

fn event(json: Json<'_>) -> SpanEvent<'_> {
    let mut event = SpanEvent::default();
    read_fields(
        json,
        &mut event,
        |event| &mut event.attributes,
        |event, key, value| {
            match key {
                "timeUnixNano" | "time_unix_nano" => event.time = time(value)?,
                "name" => event.name = text(value),
                _ => {}
            }
            Some(())
        },
    );
    event
}

fn link(json: Json<'_>, ids: Ids) -> Link<'_> {
    Link {
        trace_id: json
            .any(&["traceId", "trace_id"])
            .and_then(|id| ids.trace(id))
            .unwrap_or_default(),
        span_id: json.any(&["spanId", "span_id"]).and_then(|id| ids.span(id)).unwrap_or_default(),
        trace_state: json.any(&["traceState", "trace_state"]).map(text).unwrap_or_default(),
        flags: json.get("flags").and_then(integer).unwrap_or_default(),
        attributes: json.get("attributes").map(attributes).unwrap_or_default(),
    }
}

fn log<'a>(json: Json<'a>, origin: Arc<Origin<'a>>, ids: Ids) -> Log<'a> {
    let mut log = Log { origin, ..Log::default() };
    read_fields(
        json,
        &mut log,
        |log| &mut log.attributes,
        |log, key, value| {
            match key {
                "traceId" | "trace_id" => log.trace_id = ids.trace(value),
                "spanId" | "span_id" => log.span_id = ids.span(value),
                "flags" => log.flags = integer(value).unwrap_or_default(),
                "timeUnixNano" | "time_unix_nano" => log.time = time(value)?,
                "observedTimeUnixNano" | "observed_time_unix_nano" => {
                    log.observed_time = time(value)?
                }
                "eventName" | "event_name" => log.event_name = text(value),
                "severityNumber" | "severity_number" => log.severity_number = severity(value)?,
                "severityText" | "severity_text" => log.severity_text = text(value),
                "body" => log.body = any_value(value),
                _ => {}
            }
            Some(())
        },
    );
    log
}

/// Hands each member of `json` to `field`, which answers `None` when it cannot read it.
fn read_fields<'a, T>(
    json: Json<'a>,
    record: &mut T,
    attributes_of: impl for<'r> Fn(&'r mut T) -> &'r mut Attributes<'a>,
    field: impl Fn(&mut T, &str, Json<'a>) -> Option<()>,
) {
    let mut unreadable = Attributes::default();
    for (key, value) in json.entries().filter(|(_, value)| value.kind() != Kind::Null) {
        let read = match (&*key, value.kind()) {
            ("attributes", Kind::Array | Kind::Object) => {
                *attributes_of(record) = attributes(value);
                Some(())
            }
            ("attributes", _) => None,
            (key, _) => field(record, key, value),
        };
        if read.is_none() && value.raw() != "\"\"" {
            unreadable.push(format!("unreadable.{key}"), plain(value));
        }
    }
    attributes_of(record).0.append(&mut unreadable.0);
}

fn list(json: Json<'_>) -> Option<impl Iterator<Item = Json<'_>>> {
    (json.kind() == Kind::Array).then(|| json.items())
}

fn time(json: Json<'_>) -> Option<u64> {
    // protobuf.js writes a 64-bit integer as two signed halves.
    let half = |key| Some(u64::from(integer::<i64>(json.get(key)?)? as u32));
    integer(json)
        .or_else(|| Some(half("high")? << 32 | half("low")?))
        .or_else(|| json.as_str()?.parse::<Timestamp>().ok()?.unix_nanos().try_into().ok())
}
