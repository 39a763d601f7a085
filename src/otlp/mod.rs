//! OTLP's two encodings, to and from the [`telemetry`](crate::telemetry) form.
//!
//! An export request and a file's `TracesData` or `LogsData` are the same bytes.

#[cfg(feature = "cli")]
pub(crate) mod envelope;
#[cfg(feature = "cli")]
pub(crate) mod footprint;
pub(crate) mod json;
pub(crate) mod protobuf;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use crate::telemetry::{Log, Origin, Span, SpanId, TraceId};

/// The bits of `Span.flags` that have a meaning.
const SPAN_FLAGS: u32 = 0x3ff;

/// The records of one request or document, in the order sent.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Batch<'a> {
    pub spans: Vec<Span<'a>>,
    pub logs: Vec<Log<'a>>,
    /// One entry for each span that was left out.
    pub rejected: Vec<Rejected>,
}

/// A span that cannot be placed in a trace.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("span {name:?} has no valid {missing}")]
pub(crate) struct Rejected {
    name: String,
    missing: &'static str,
}

impl<'a> Batch<'a> {
    /// Adds a span, or rejects it when one of its ids is still all zeros.
    pub fn push_span(&mut self, span: Span<'a>) {
        let missing = if span.trace_id == TraceId::default() {
            "trace id"
        } else if span.span_id == SpanId::default() {
            "span id"
        } else {
            return self.spans.push(span);
        };
        self.rejected.push(Rejected { name: span.name.chars().take(80).collect(), missing });
    }
}

/// Runs of records that share a resource, each split into runs that share a scope too.
fn by_origin<'r, 'a: 'r, T>(
    records: &'r [T],
    origin: fn(&T) -> &Arc<Origin<'a>>,
) -> impl Iterator<Item = (&'r Origin<'a>, impl Iterator<Item = (&'r Origin<'a>, &'r [T])>)> {
    let same_scope =
        move |a: &T, b: &T| Arc::ptr_eq(origin(a), origin(b)) || origin(a) == origin(b);
    let same_resource = move |a: &T, b: &T| {
        let (a, b) = (origin(a), origin(b));
        Arc::ptr_eq(a, b)
            || (a.resource == b.resource && a.resource_schema_url == b.resource_schema_url)
    };
    records.chunk_by(same_resource).map(move |run| {
        let scopes = run.chunk_by(same_scope).map(move |run| (&**origin(&run[0]), run));
        (&**origin(&run[0]), scopes)
    })
}
