//! The sink for any `SpanExporter`.

use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{SpanData, SpanExporter};

use super::sdk::span_size;
use super::{Sink, SinkError};
use crate::Trace;

/// Sends each Trace to a [`SpanExporter`], as spans in the GenAI conventions.
///
/// Like the SDK's own processors, it sends only what was sampled. A revision sends its
/// spans again, under the same ids.
#[derive(Debug)]
pub struct ExporterSink<E> {
    exporter: E,
    /// What the exporter was last told. All of one provider's Traces share it.
    resource: Option<Resource>,
    spans: Vec<SpanData>,
    max_request_size: usize,
}

impl<E: SpanExporter + 'static> ExporterSink<E> {
    /// The exporter is driven as the SDK's `BatchSpanProcessor` drives it: on a plain thread.
    pub fn new(exporter: E) -> Self {
        Self { exporter, resource: None, spans: Vec::new(), max_request_size: 4 << 20 }
    }

    /// The most bytes that the backend takes in one request; by default gRPC's usual 4 MiB.
    /// A larger span is sent alone.
    #[must_use]
    pub fn with_max_request_size(mut self, bytes: usize) -> Self {
        self.max_request_size = bytes;
        self
    }
}

impl<E: SpanExporter + 'static> Sink for ExporterSink<E> {
    fn write(&mut self, trace: Trace) -> Result<(), SinkError> {
        for group in crate::export::to_span_data(&trace) {
            if self.resource.as_ref() != Some(&group.resource) {
                self.flush()?;
                self.exporter.set_resource(self.resource.insert(group.resource));
            }
            self.spans.extend(group.spans);
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), SinkError> {
        let mut spans = std::mem::take(&mut self.spans).into_iter().peekable();
        let mut outcome = Ok(());
        // Sizes are estimates, and the resource and scopes need room too.
        let room = self.max_request_size / 4 * 3;
        while let Some(first) = spans.next() {
            let mut bytes = span_size(&first);
            let mut fits = |span: &SpanData| {
                bytes += span_size(span);
                bytes <= room
            };
            let rest = std::iter::from_fn(|| spans.next_if(&mut fits));
            let batch = std::iter::once(first).chain(rest).collect();
            // One refused batch does not take the others with it.
            outcome = outcome.and(futures_executor::block_on(self.exporter.export(batch)));
        }
        Ok(outcome.and(self.exporter.force_flush())?)
    }

    fn shutdown(&mut self) -> Result<(), SinkError> {
        Ok(self.exporter.shutdown()?)
    }

    fn takes_only_sampled(&self) -> bool {
        true
    }
}
