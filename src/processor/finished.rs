//! Spans that have already ended, into Traces.

use std::collections::BTreeMap;

use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SpanData;

use super::sdk::{self, Origins};
use crate::Trace;
use crate::mapping::{self, Options};
use crate::telemetry::{Records, TraceId};

/// The Traces of finished spans, by earliest start, with no provider or thread.
///
/// The spans may be of any number of traces, in any order; traces without GenAI work give nothing.
/// `SpanData` has no resource, so that is given beside it. This is the inverse of
/// [`to_span_data`](crate::export::to_span_data).
///
/// ```
/// use spanbridge::trace::{Message, Role, Trace};
/// use spanbridge::{export::to_span_data, processor::to_traces};
///
/// let trace = Trace::from_items(vec![Message::from_text("m1", Role::User, "Hello").into()]);
/// let group = to_span_data(&trace).remove(0);
/// assert_eq!(to_traces(&group.spans, Some(&group.resource)), [trace]);
/// ```
pub fn to_traces(spans: &[SpanData], resource: Option<&Resource>) -> Vec<Trace> {
    let mut origins = Origins::new(resource);
    let mut by_id: BTreeMap<TraceId, Records<'_>> = BTreeMap::new();
    for span in spans.iter().map(|span| sdk::span(span, &mut origins)) {
        let trace_id = span.trace_id;
        let empty = || Records { trace_id, ..Records::default() };
        by_id.entry(trace_id).or_insert_with(empty).spans.push(span);
    }
    let mut traces: Vec<_> = by_id.into_values().collect();
    traces.sort_by_cached_key(|records| records.spans.iter().map(|span| span.start).min());
    let convert = |records| mapping::to_trace(records, &Options::default());
    traces.into_iter().filter_map(convert).collect()
}
