//! The record of a source span, which keeps whatever no field took.

use super::fields::Fields;
use super::signal::{Listing, Purpose, Signal};
use super::{Subject, agent_log};
use crate::observation::Members;
use crate::telemetry::{Attributes, Link, SpanKind, StatusCode, Value};

/// `resource` is the trace's own, which is not repeated. `content_read` says that the span's
/// message events went into a field.
pub(super) fn record(
    subject: &Subject<'_>,
    resource: &Attributes<'_>,
    content_read: bool,
    lean: bool,
    record: &mut impl Members,
) {
    let (span, origin) = (subject.span, &*subject.span.origin);
    if !lean {
        record.map("attributes", subject.fields.untaken_by_key().map(|it| (it.key, it.value)));
    }
    record.time("end_time_unix_nano", span.end);
    if !lean && !subject.signals.is_empty() {
        record.list("events", events(subject, content_read));
    }
    record.text("kind", if span.kind == SpanKind::Unspecified { "" } else { span.kind.name() });
    record.list("links", span.links.iter().map(link).collect());
    record.value("name", &(*span.name).into());
    let sent_parent = subject.agent.as_ref().and_then(|agent| agent.sent_parent);
    if let Some(parent) = sent_parent.unwrap_or(span.parent) {
        record.id("parent_span_id", parent);
    }
    if !std::ptr::eq(&origin.resource, resource) && origin.resource != *resource {
        record.value("resource", &Value::Map(origin.resource.clone()));
    }
    record.text("scope", &origin.scope_name);
    record.text("scope_version", &origin.scope_version);
    record.id("span_id", span.span_id);
    record.time("start_time_unix_nano", span.start);
    match span.status {
        StatusCode::Unset => {}
        StatusCode::Ok => record.text("status", "ok"),
        StatusCode::Error => record.text("status", "error"),
    }
    record.text("status_message", &span.status_message);
    if !subject.from_logs
        && agent_log::span_placement(span, subject.fields.tables).is_some_and(|it| it.is_fragment)
    {
        record.id("trace_id", span.trace_id);
    }
    record.text("trace_state", &span.trace_state);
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
        Purpose::Exception => super::notes::is_harmless(signal, subject),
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
