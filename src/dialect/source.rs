//! The record of a source span, which keeps whatever no field took.

use super::fields::Fields;
use super::signal::{Listing, Purpose, Signal};
use super::{Subject, agent_log};
use crate::telemetry::{Attributes, Link, SpanKind, StatusCode, Value};

/// `resource` is the trace's own, which is not repeated. `content_read` says that the span's
/// message events went into a field.
pub(super) fn record<'s>(
    subject: &'s Subject<'_>,
    resource: &Attributes<'_>,
    content_read: bool,
    lean: bool,
) -> Attributes<'s> {
    let (span, origin) = (subject.span, &*subject.span.origin);
    let is_moved =
        !subject.from_logs && agent_log::span_placement(span).is_some_and(|it| it.is_fragment);
    let sent_parent = subject.agent.as_ref().and_then(|agent| agent.sent_parent);
    let has_own_resource =
        !std::ptr::eq(&origin.resource, resource) && origin.resource != *resource;
    let status = match span.status {
        StatusCode::Unset => "",
        StatusCode::Ok => "ok",
        StatusCode::Error => "error",
    };
    let text = |text: &'s str| (!text.is_empty()).then(|| text.into());
    let time = |nanos: u64| (nanos > 0).then(|| nanos.to_string().into());
    let list = |items: Vec<Value<'s>>| (!items.is_empty()).then_some(Value::Array(items));

    // In the order in which they are written, which spares sorting them.
    let mut record = Attributes(Vec::with_capacity(12));
    let mut put = |key: &'s str, value: Option<Value<'s>>| value.map(|it| record.push(key, it));
    if !lean {
        put("attributes", map(subject.fields.untaken().map(|slot| (slot.key, slot.value))));
    }
    put("end_time_unix_nano", time(span.end));
    if !lean && !subject.signals.is_empty() {
        put("events", list(events(subject, content_read)));
    }
    put("kind", (span.kind != SpanKind::Unspecified).then(|| span.kind.name().into()));
    put("links", list(span.links.iter().map(link).collect()));
    put("name", Some((*span.name).into()));
    put("parent_span_id", sent_parent.unwrap_or(span.parent).map(|parent| parent.hex().into()));
    put("resource", has_own_resource.then(|| Value::Map(origin.resource.clone())));
    put("scope", text(&origin.scope_name));
    put("scope_version", text(&origin.scope_version));
    put("span_id", Some(span.span_id.hex().into()));
    put("start_time_unix_nano", time(span.start));
    put("status", text(status));
    put("status_message", text(&span.status_message));
    put("trace_id", is_moved.then(|| span.trace_id.hex().into()));
    put("trace_state", text(&span.trace_state));
    record
}

/// `None` when there are no entries.
fn map<'s>(entries: impl Iterator<Item = (&'s str, &'s Value<'s>)>) -> Option<Value<'s>> {
    let mut map = Attributes(Vec::with_capacity(entries.size_hint().1.unwrap_or(0)));
    entries.for_each(|(key, value)| map.push(key, value.borrowed()));
    (!map.is_empty()).then_some(Value::Map(map))
}

fn link<'s>(link: &Link<'s>) -> Value<'s> {
    let mut record = Attributes::default();
    record.push("attributes", Value::Map(link.attributes.clone()));
    record.push("span_id", link.span_id.hex());
    record.push("trace_id", link.trace_id.hex());
    Value::Map(record)
}

/// The span's events and log records that went nowhere else.
fn events<'s>(subject: &'s Subject<'_>, content_read: bool) -> Vec<Value<'s>> {
    let is_left = |signal: &&Signal<'_>| match signal.purpose() {
        Purpose::Chatter => true,
        Purpose::Covered => !matches!(signal.listing, Listing::Copied(_)),
        Purpose::Exception => super::notes::is_pause(signal) || subject.is_housekeeping(),
        Purpose::Message(_) | Purpose::Choice => !content_read,
        _ => false,
    };
    let mut left: Vec<_> = subject.signals.iter().filter(is_left).collect();
    // Message records keep their order of arrival and their copies until they are read.
    let logs_from = left.partition_point(|signal| signal.log.is_none());
    let mut logs = left.split_off(logs_from);
    logs.sort_by_cached_key(|signal| signal.identity());
    logs.dedup_by(|a, b| a.time == b.time && a.identity() == b.identity());
    left.into_iter().chain(logs).map(|signal| event(signal, &subject.fields)).collect()
}

/// An attribute that is among the span's `fields` is not given again.
fn event<'s>(signal: &Signal<'s>, fields: &Fields<'_>) -> Value<'s> {
    let is_field = |key, value| {
        let meaning = signal.matched().and_then(|matched| matched.meaning(key));
        meaning.is_some_and(|it| fields.slots(it.field).iter().any(|slot| slot.value == value))
    };
    let severity = signal.log.map(|log| &*log.severity_text).filter(|text| !text.is_empty());
    let members = [
        ("attributes", map(signal.attributes.iter().filter(|(key, value)| !is_field(key, *value)))),
        ("body", signal.body().map(Value::borrowed)),
        ("name", Some(signal.name.into())),
        ("severity", severity.map(Into::into)),
        ("time_unix_nano", Some(signal.time.to_string().into())),
    ];
    let present = members.into_iter().filter_map(|(key, value)| Some((key.into(), value?)));
    Value::Map(Attributes(present.collect()))
}
