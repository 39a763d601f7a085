//! Spans that have already ended, into Traces.

use std::collections::BTreeMap;

use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::SpanData;

use super::sdk::{self, Origins};
use crate::mapping::{self, Options};
use crate::telemetry::{Records, TraceId};
use crate::{Mapping, Trace};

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
    to_traces_with(spans, resource, &TraceOptions::new())
}

/// How [`to_traces_with`] reads spans. Each setting is that of the same name on
/// [`TraceProcessorBuilder`](super::TraceProcessorBuilder).
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TraceOptions {
    options: Options,
}

impl TraceOptions {
    /// The settings of [`to_traces`].
    pub fn new() -> Self {
        Self::default()
    }

    /// Leaves out unmapped attributes and spans that became no event.
    pub fn with_lean(mut self, lean: bool) -> Self {
        self.options.lean = lean;
        self
    }

    /// Takes the model calls of the agent or span with this name for the conversation.
    pub fn with_main(mut self, name: impl Into<String>) -> Self {
        self.options.named.main.push(name.into());
        self
    }

    /// Keeps the model calls of the agent or span with this name out of the conversation.
    pub fn with_side_call(mut self, name: impl Into<String>) -> Self {
        self.options.named.side_calls.push(name.into());
        self
    }

    /// Takes each span with this name for one turn.
    pub fn with_turn(mut self, name: impl Into<String>) -> Self {
        self.options.named.turns.push(name.into());
        self
    }

    /// Reads an in-house convention, besides the built-in ones.
    pub fn with_mapping(mut self, mapping: Mapping) -> Self {
        self.options.mapping = mapping;
        self
    }
}

/// [`to_traces`] with settings. A name that fits no agent or span is logged as a warning.
///
/// ```
/// use spanbridge::processor::{TraceOptions, to_traces_with};
///
/// # let spans = Vec::new();
/// let traces = to_traces_with(&spans, None, &TraceOptions::new().with_side_call("judge"));
/// ```
pub fn to_traces_with(
    spans: &[SpanData],
    resource: Option<&Resource>,
    settings: &TraceOptions,
) -> Vec<Trace> {
    let mut origins = Origins::new(resource);
    let mut by_id: BTreeMap<TraceId, Records<'_>> = BTreeMap::new();
    for span in spans.iter().map(|span| sdk::span(span, &mut origins)) {
        let trace_id = span.trace_id;
        let empty = || Records { trace_id, ..Records::default() };
        by_id.entry(trace_id).or_insert_with(empty).spans.push(span);
    }
    let mut traces: Vec<_> = by_id.into_values().collect();
    traces.sort_by_cached_key(|records| records.spans.iter().map(|span| span.start).min());
    let mut options = settings.options.clone();
    options.named.watch();
    let convert = |records| mapping::to_trace(records, &options);
    let traces = traces.into_iter().filter_map(convert).collect();
    for complaint in options.named.unmatched() {
        tracing::warn!(target: "spanbridge", "{complaint}");
    }
    traces
}
