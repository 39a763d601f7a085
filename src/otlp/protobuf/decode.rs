//! Protobuf into records that borrow from it.

use std::sync::Arc;

use simdutf8::basic::from_utf8;

use super::wire::{Error, Field, Fields, text_pair};
use crate::json::MAX_DEPTH;
use crate::otlp::{Batch, SPAN_FLAGS};
use crate::telemetry::{
    Attributes, Link, Log, Origin, Span, SpanEvent, SpanId, SpanKind, StatusCode, Text, TraceId,
    Value,
};

/// Reads an `ExportTraceServiceRequest`, or several end to end.
pub(crate) fn decode_traces(bytes: &[u8]) -> Result<Batch<'_>, Error> {
    let mut batch = Batch::default();
    add_traces(bytes, &mut batch).map(|()| batch)
}

pub(crate) fn add_traces<'a>(bytes: &'a [u8], batch: &mut Batch<'a>) -> Result<(), Error> {
    each_record(bytes, |fields, origin| span(fields, origin).map(|span| batch.push_span(span)))
}

/// Reads an `ExportLogsServiceRequest`, or several end to end.
pub(crate) fn decode_logs(bytes: &[u8]) -> Result<Batch<'_>, Error> {
    let mut batch = Batch::default();
    add_logs(bytes, &mut batch).map(|()| batch)
}

pub(crate) fn add_logs<'a>(bytes: &'a [u8], batch: &mut Batch<'a>) -> Result<(), Error> {
    each_record(bytes, |fields, origin| log(fields, origin).map(|log| batch.logs.push(log)))
}

/// Walks the envelope, which has the same field numbers for every signal.
fn each_record<'a>(
    bytes: &'a [u8],
    mut record: impl FnMut(Fields<'a>, Arc<Origin<'a>>) -> Result<(), Error>,
) -> Result<(), Error> {
    each(Fields(bytes), &[1], |resource_group| {
        let mut shared = resource(resource_group)?;
        // 1000 is `instrumentation_library_spans`, from before OTLP 0.19.
        let (numbers, mut left) = ([2, 1000], 0);
        each(resource_group, &numbers, |_| {
            left += 1;
            Ok(())
        })?;
        each(resource_group, &numbers, |group| {
            left -= 1;
            let origin = if left == 0 { std::mem::take(&mut shared) } else { shared.clone() };
            let origin = Arc::new(with_scope(origin, group)?);
            each(group, &[2], |fields| record(fields, origin.clone()))
        })
    })
}

/// Visits the messages that have one of these field numbers.
fn each<'a>(
    mut fields: Fields<'a>,
    numbers: &[u32],
    mut visit: impl FnMut(Fields<'a>) -> Result<(), Error>,
) -> Result<(), Error> {
    while let Some((number, field)) = fields.read()? {
        if numbers.contains(&number) {
            visit(field.message()?)?;
        }
    }
    Ok(())
}

fn resource(mut group: Fields<'_>) -> Result<Origin<'_>, Error> {
    let mut origin = Origin::default();
    while let Some((number, field)) = group.read()? {
        match number {
            1 => extend(&mut origin.resource, field.message()?, 0)?,
            3 => origin.resource_schema_url = field.text()?,
            _ => {}
        }
    }
    Ok(origin)
}

fn with_scope<'a>(mut origin: Origin<'a>, mut group: Fields<'a>) -> Result<Origin<'a>, Error> {
    while let Some((number, field)) = group.read()? {
        match number {
            1 => {
                let mut scope = field.message()?;
                while let Some((number, field)) = scope.read()? {
                    match number {
                        1 => origin.scope_name = field.text()?,
                        2 => origin.scope_version = field.text()?,
                        3 => pairs(&mut origin.scope_attributes, 3, field, &mut scope, 0)?,
                        _ => {}
                    }
                }
            }
            3 => origin.scope_schema_url = field.text()?,
            _ => {}
        }
    }
    Ok(origin)
}

fn span<'a>(mut fields: Fields<'a>, origin: Arc<Origin<'a>>) -> Result<Span<'a>, Error> {
    let mut span = Span { origin, ..Span::default() };
    while let Some((number, field)) = fields.read()? {
        match number {
            1 => span.trace_id = trace_id(field)?.unwrap_or_default(),
            2 => span.span_id = span_id(field)?.unwrap_or_default(),
            3 => span.trace_state = field.text()?,
            4 => span.parent = span_id(field)?,
            5 => span.name = field.text()?,
            6 => {
                span.kind = SpanKind::ALL.get(field.varint()? as usize).copied().unwrap_or_default()
            }
            7 => span.start = field.fixed64()?,
            8 => span.end = field.fixed64()?,
            9 => pairs(&mut span.attributes, 9, field, &mut fields, 0)?,
            10 => span.dropped_attributes = field.varint()? as u32,
            11 => span.events.push(event(field.message()?)?),
            12 => span.dropped_events = field.varint()? as u32,
            13 => span.links.push(link(field.message()?)?),
            14 => span.dropped_links = field.varint()? as u32,
            15 => status(&mut span, field.message()?)?,
            16 => span.flags = field.fixed32()? & SPAN_FLAGS,
            _ => {}
        }
    }
    Ok(span)
}

fn status<'a>(span: &mut Span<'a>, mut fields: Fields<'a>) -> Result<(), Error> {
    while let Some((number, field)) = fields.read()? {
        match number {
            2 => span.status_message = field.text()?,
            3 => {
                span.status = match field.varint()? {
                    1 => StatusCode::Ok,
                    2 => StatusCode::Error,
                    _ => StatusCode::Unset,
                }
            }
            _ => {}
        }
    }
    Ok(())
}

fn event(mut fields: Fields<'_>) -> Result<SpanEvent<'_>, Error> {
    let mut event = SpanEvent::default();
    while let Some((number, field)) = fields.read()? {
        match number {
            1 => event.time = field.fixed64()?,
            2 => event.name = field.text()?,
            3 => pairs(&mut event.attributes, 3, field, &mut fields, 0)?,
            _ => {}
        }
    }
    Ok(event)
}

fn link(mut fields: Fields<'_>) -> Result<Link<'_>, Error> {
    let mut link = Link::default();
    while let Some((number, field)) = fields.read()? {
        match number {
            1 => link.trace_id = trace_id(field)?.unwrap_or_default(),
            2 => link.span_id = span_id(field)?.unwrap_or_default(),
            3 => link.trace_state = field.text()?,
            4 => pairs(&mut link.attributes, 4, field, &mut fields, 0)?,
            6 => link.flags = field.fixed32()?,
            _ => {}
        }
    }
    Ok(link)
}

fn log<'a>(mut fields: Fields<'a>, origin: Arc<Origin<'a>>) -> Result<Log<'a>, Error> {
    let mut log = Log { origin, ..Log::default() };
    while let Some((number, field)) = fields.read()? {
        match number {
            1 => log.time = field.fixed64()?,
            2 => log.severity_number = field.varint()? as u32,
            3 => log.severity_text = field.text()?,
            5 => log.body = value(field.message()?, 0)?,
            6 => pairs(&mut log.attributes, 6, field, &mut fields, 0)?,
            8 => log.flags = field.fixed32()?,
            9 => log.trace_id = trace_id(field)?,
            10 => log.span_id = span_id(field)?,
            11 => log.observed_time = field.fixed64()?,
            12 => log.event_name = field.text()?,
            _ => {}
        }
    }
    Ok(log)
}

fn trace_id(field: Field<'_>) -> Result<Option<TraceId>, Error> {
    Ok(field.bytes()?.try_into().ok().and_then(|bytes| TraceId { 0: bytes }.valid()))
}

fn span_id(field: Field<'_>) -> Result<Option<SpanId>, Error> {
    Ok(field.bytes()?.try_into().ok().and_then(|bytes| SpanId { 0: bytes }.valid()))
}

/// Adds the pairs of a `Resource` or a `KeyValueList`.
fn extend<'a>(
    list: &mut Attributes<'a>,
    mut fields: Fields<'a>,
    depth: usize,
) -> Result<(), Error> {
    while let Some((number, field)) = fields.read()? {
        if number == 1 {
            pairs(list, 1, field, &mut fields, depth)?;
        }
    }
    Ok(())
}

/// Adds the pair in `first`, and those that follow it at once under the same field number.
fn pairs<'a>(
    list: &mut Attributes<'a>,
    number: u8,
    first: Field<'a>,
    rest: &mut Fields<'a>,
    depth: usize,
) -> Result<(), Error> {
    let mut ahead = *rest;
    list.0.reserve(1 + std::iter::from_fn(|| ahead.read_bytes(number)).count());
    let mut next = Some(first.bytes()?);
    while let Some(pair) = next {
        match sound_text_pair(pair) {
            Some((key, text)) => list.0.push((key.into(), text.into())),
            None => list.0.push(key_value(Fields(pair), depth)?),
        }
        next = rest.read_bytes(number);
    }
    Ok(())
}

#[cfg_attr(not(debug_assertions), inline(always))]
fn sound_text_pair(pair: &[u8]) -> Option<(&str, &str)> {
    let (key, text) = text_pair(pair)?;
    if pair.len() >= 0x80 {
        return Some((from_utf8(key).ok()?, from_utf8(text).ok()?));
    }
    // Here the tags and lengths are ASCII, so one check serves both.
    let whole = from_utf8(pair).ok()?;
    Some((
        whole.get(2..2 + key.len()).filter(|_| pair[1] < 0x80)?,
        whole.get(pair.len() - text.len()..)?,
    ))
}

fn key_value(mut fields: Fields<'_>, depth: usize) -> Result<(Text<'_>, Value<'_>), Error> {
    let mut pair = <(Text, Value)>::default();
    while let Some((number, field)) = fields.read()? {
        match number {
            1 => pair.0 = field.text()?,
            2 => pair.1 = value(field.message()?, depth)?,
            _ => {}
        }
    }
    Ok(pair)
}

fn value(mut fields: Fields<'_>, depth: usize) -> Result<Value<'_>, Error> {
    if depth > MAX_DEPTH {
        return Err(Error::TooDeep);
    }
    let mut found = Value::Null;
    while let Some((number, field)) = fields.read()? {
        found = match number {
            1 => Value::Str(field.text()?),
            2 => Value::Bool(field.varint()? != 0),
            3 => Value::Int(field.varint()? as i64),
            4 => Value::Double(f64::from_bits(field.fixed64()?)),
            5 => {
                let mut items = Vec::new();
                let push = |item| value(item, depth + 1).map(|item| items.push(item));
                each(field.message()?, &[1], push)?;
                Value::Array(items)
            }
            6 => {
                let mut entries = Attributes::default();
                extend(&mut entries, field.message()?, depth + 1)?;
                Value::Map(entries)
            }
            7 => Value::Bytes(field.bytes()?.into()),
            _ => continue,
        };
    }
    Ok(found)
}
