//! Traces as OpenTelemetry spans in the GenAI conventions, which convert back to the same Traces.
//!
//! [`to_otlp_protobuf`] and [`to_otlp_json`] give the body of an export request. With the
//! `processor` feature, `to_span_data` gives the spans in the form that any `SpanExporter` takes.

mod keys;
mod places;
#[cfg(feature = "processor")]
mod span_data;
mod spans;
mod stored;

use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashMap;

#[cfg(feature = "read")]
pub(crate) use keys::POSITION;
pub(crate) use keys::ROLE;
#[cfg(feature = "processor")]
pub use span_data::{ResourceSpans, to_span_data};
pub(crate) use stored::restore;

use crate::otlp;
use crate::telemetry::{Span, TraceId};
use crate::trace::Trace;

/// Where a Trace without any time starts, so that its spans are the same on every run: 2000-01-01.
const UNDATED_START: u64 = 946_684_800_000_000_000;

/// A Trace as an `ExportTraceServiceRequest`, to post to `/v1/traces` as `application/x-protobuf`.
///
/// The bytes of several Traces, one after another, are one request too.
pub fn to_otlp_protobuf(trace: &Trace) -> Vec<u8> {
    let mut request = Vec::new();
    otlp::protobuf::encode_traces(&to_spans(trace, true), &mut request);
    request
}

/// The same request in OTLP/JSON, on one line.
pub fn to_otlp_json(trace: &Trace) -> Vec<u8> {
    let mut request = Vec::new();
    otlp::json::encode_traces(&to_spans(trace, true), &mut request);
    request
}

/// The spans of one Trace. See [`Exporter`].
pub(crate) fn to_spans(trace: &Trace, content: bool) -> Vec<Span<'static>> {
    Exporter::new(content).spans(trace)
}

/// Makes the spans of many Traces, and keeps those that share an id apart.
#[derive(Debug)]
pub(crate) struct Exporter {
    content: bool,
    /// In Unix nanoseconds.
    pub undated_start: u64,
    /// How often each revision of each trace id has been met.
    met: Mutex<HashMap<(TraceId, Option<i64>), u64>>,
}

impl Exporter {
    /// Without `content` the spans hold no messages, arguments or results. They then have no
    /// residuals either, in which content could hide, and convert back as any other spans do.
    pub fn new(content: bool) -> Self {
        Self { content, undated_start: UNDATED_START, met: Mutex::default() }
    }

    /// Spans that share a resource and scope are adjacent, and in order of time.
    pub fn spans(&self, trace: &Trace) -> Vec<Span<'static>> {
        let layout = spans::lay_out(trace, self.trace_id(trace), self.undated_start, self.content);
        let mut spans = if self.content { stored::seal(trace, layout) } else { layout.spans };
        spans.sort_by_key(|span| (span.start, std::cmp::Reverse(span.end)));
        let mut groups = HashMap::default();
        spans.sort_by_cached_key(|span| {
            let next = groups.len();
            *groups.entry(Arc::as_ptr(&span.origin)).or_insert(next)
        });
        spans
    }

    fn trace_id(&self, trace: &Trace) -> TraceId {
        let own = trace.trace_id().and_then(TraceId::from_hex).and_then(TraceId::valid);
        let id = own.unwrap_or_else(|| id_of_content(trace));
        let mut met = self.met.lock().unwrap_or_else(PoisonError::into_inner);
        let times = met.entry((id, revision(trace))).and_modify(|times| *times += 1).or_insert(1);
        if *times == 1 { id } else { TraceId::derived(format!("{id} {times}").as_bytes()) }
    }
}

fn revision(trace: &Trace) -> Option<i64> {
    trace.extra("revision")?.as_i64()
}

fn id_of_content(trace: &Trace) -> TraceId {
    TraceId::derived(&serde_json::to_vec(trace).unwrap_or_default())
}
