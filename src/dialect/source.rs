//! The record of a source span, which keeps whatever no field took.

use serde_json::Value as Json;

use super::fields::Fields;
use super::signal::{Listing, Purpose, Signal};
use super::{Subject, agent_log};
use crate::telemetry::{Attributes, SpanKind, StatusCode};
use crate::trace::Object;

pub(super) fn object(attributes: &Attributes<'_>) -> Object {
    attributes.iter().map(|(key, value)| (key.to_owned(), value.to_json())).collect()
}

/// `resource` is the trace's own, which is not repeated. `content_read` says that the span's
/// message events went into a field.
pub(super) fn record(
    subject: &Subject<'_>,
    resource: &Attributes<'_>,
    content_read: bool,
    lean: bool,
) -> Object {
    let span = subject.span;
    let moved_from = Some(span.trace_id)
        .filter(|_| agent_log::span_placement(span).is_some_and(|it| it.is_fragment));
    let moved_from = moved_from.filter(|_| !subject.from_logs);
    let mut record = Object::new();
    let mut put =
        |key: &str, value: Option<Json>| value.map(|value| record.insert(key.to_owned(), value));
    let text = |text: &str| (!text.is_empty()).then(|| text.into());
    let time = |nanos: u64| (nanos > 0).then(|| nanos.to_string().into());
    put("span_id", Some(span.span_id.hex().into()));
    let sent_parent = subject.agent.as_ref().and_then(|agent| agent.sent_parent);
    put("trace_id", moved_from.map(|trace| trace.hex().into()));
    put("parent_span_id", sent_parent.unwrap_or(span.parent).map(|parent| parent.hex().into()));
    put("name", Some(span.name.as_ref().into()));
    put("kind", (span.kind != SpanKind::Unspecified).then(|| span.kind.name().into()));
    put("start_time_unix_nano", time(span.start));
    put("end_time_unix_nano", time(span.end));
    put(
        "status",
        match span.status {
            StatusCode::Unset => None,
            StatusCode::Ok => text("ok"),
            StatusCode::Error => text("error"),
        },
    );
    put("status_message", text(&span.status_message));
    put("trace_state", text(&span.trace_state));
    put("scope", text(&span.origin.scope_name));
    put("scope_version", text(&span.origin.scope_version));
    let own = &span.origin.resource;
    put("resource", (!std::ptr::eq(own, resource) && own != resource).then(|| object(own).into()));
    let links = span.links.iter().map(|link| {
        serde_json::json!({"trace_id": link.trace_id.hex(), "span_id": link.span_id.hex(), "attributes": object(&link.attributes)})
    });
    put("links", (!span.links.is_empty()).then(|| links.collect()));
    if lean {
        return record;
    }
    let attributes: Object =
        subject.fields.untaken().map(|slot| (slot.key.to_owned(), slot.value.to_json())).collect();
    put("attributes", (!attributes.is_empty()).then(|| attributes.into()));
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
    let events: Vec<_> =
        left.into_iter().chain(logs).map(|signal| event(signal, &subject.fields)).collect();
    put("events", (!events.is_empty()).then(|| events.into()));
    record
}

/// An attribute that is among the span's `fields` is not given again.
fn event(signal: &Signal<'_>, fields: &Fields<'_>) -> Json {
    let mut event = Object::new();
    event.insert("name".into(), signal.name.into());
    event.insert("time_unix_nano".into(), signal.time.to_string().into());
    let is_field = |key, value| {
        let meaning = signal.matched().and_then(|matched| matched.meaning(key));
        meaning.is_some_and(|it| fields.slots(it.field).iter().any(|slot| slot.value == value))
    };
    let others = signal.attributes.iter().filter(|(key, value)| !is_field(key, *value));
    let others: Object = others.map(|(key, value)| (key.to_owned(), value.to_json())).collect();
    if !others.is_empty() {
        event.insert("attributes".into(), others.into());
    }
    if let Some(body) = signal.body() {
        event.insert("body".into(), body.to_json());
    }
    if let Some(log) = signal.log.filter(|log| !log.severity_text.is_empty()) {
        event.insert("severity".into(), log.severity_text.as_ref().into());
    }
    event.into()
}
