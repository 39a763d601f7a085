//! Spans that a format spreads over several records, which may lie in different files.

use foldhash::HashSet;

use super::scores;
use crate::telemetry::{Origin, Span, SpanId, SpanKind, StatusCode, TraceId};

/// The id of the part that describes a whole trace. It becomes the parent of the spans without one.
pub(super) fn cover_id(trace_id: TraceId) -> SpanId {
    SpanId::derived(&trace_id.0)
}

/// Adds to `spans` one span for each id among the `parts` of a trace.
pub(crate) fn join_parts<'a>(mut parts: Vec<Span<'a>>, spans: &mut Vec<Span<'a>>) {
    let Some(cover) = parts.first().map(|part| cover_id(part.trace_id)) else { return };
    // The cover comes last, and so does the part that ends a span.
    parts.sort_by_key(|part| {
        let size = part.attributes.0.len();
        (part.span_id == cover, part.span_id, part.end, part.start, size)
    });
    let (mut parts, mut joined) = (parts.into_iter().peekable(), Vec::new());
    while let Some(mut span) = parts.next() {
        while let Some(later) = parts.next_if(|part| part.span_id == span.span_id) {
            absorb(&mut span, later);
        }
        keep_last_values(&mut span);
        joined.push(span);
    }
    let mut cover = joined.pop_if(|span| span.span_id == cover);
    spans.append(&mut joined);
    if let Some(cover) = &mut cover {
        adopt_roots(cover, spans);
    }
    spans.extend(cover);
}

fn absorb<'a>(span: &mut Span<'a>, later: Span<'a>) {
    span.start = earlier(span.start, later.start);
    span.end = later.end;
    span.parent = later.parent.or(span.parent);
    if span.name.is_empty() {
        span.name = later.name;
    }
    if later.status != StatusCode::Unset && span.status != StatusCode::Error {
        (span.status, span.status_message) = (later.status, later.status_message);
    }
    if span.kind == SpanKind::Unspecified {
        span.kind = later.kind;
    }
    if *later.origin != Origin::default() {
        span.origin = later.origin;
    }
    span.links.extend(later.links);
    span.attributes.0.extend(later.attributes.0);
    span.events.extend(later.events);
}

fn keep_last_values(span: &mut Span<'_>) {
    let mut seen = HashSet::default();
    span.attributes.0.reverse();
    span.attributes.0.retain(|(key, _)| seen.insert(key.clone()));
    span.attributes.0.reverse();
    let mut seen = HashSet::default();
    span.events.retain(|event| seen.insert(format!("{event:?}")));
    span.events.sort_by_key(|event| event.time);
    span.links.dedup();
}

fn adopt_roots<'a>(cover: &mut Span<'a>, spans: &mut [Span<'a>]) {
    let has_own_times = cover.start != 0;
    for span in spans {
        if span.parent.is_none() && *cover.origin == Origin::default() {
            cover.origin = span.origin.clone();
        }
        span.parent.get_or_insert(cover.span_id);
        if !has_own_times {
            (cover.start, cover.end) = (earlier(cover.start, span.start), cover.end.max(span.end));
        }
    }
    scores::date(cover);
}

/// Zero is no time at all.
fn earlier(a: u64, b: u64) -> u64 {
    if a == 0 || b == 0 { a.max(b) } else { a.min(b) }
}
