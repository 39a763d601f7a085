//! The processor as the Python package drives it. Not part of the library's API.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use opentelemetry_sdk::trace::SpanProcessor;

use super::TraceProcessor;
use super::encoded::Encoded;
use super::worker::Command;
use crate::telemetry::TraceId;

/// A [`TraceProcessor`] that is told of spans and log records, rather than added to a provider.
#[derive(Debug)]
pub struct EncodedProcessor(pub TraceProcessor);

impl EncodedProcessor {
    /// Its warnings then name the package's settings.
    pub fn new(processor: TraceProcessor) -> Self {
        processor.0.counters.is_in_python.store(true, Relaxed);
        Self(processor)
    }

    /// A span of this trace has started.
    pub fn span_started(&self, trace_id: u128) {
        self.0.0.inbox.span_started(trace_id.into());
    }

    /// Takes the request of a span that has ended, or of a log record. Zero is no trace.
    pub fn take(&self, trace_id: u128, request: Vec<u8>, is_span: bool) {
        let record = Encoded::new(request, is_span);
        self.0.0.inbox.take_encoded(TraceId { 0: trace_id.to_be_bytes() }, record);
    }

    /// Counts a record that could not be encoded, so that its Trace says what it lacks.
    pub fn lose(&self, trace_id: u128, is_span: bool) {
        self.0.0.inbox.lose(TraceId { 0: trace_id.to_be_bytes() }, is_span);
    }

    /// Whether every finished trace was delivered in time.
    pub fn flush(&self, timeout: Duration) -> bool {
        self.0.0.ask(Command::Flush, timeout).is_ok()
    }

    /// Whether every trace was delivered in time.
    pub fn shutdown(&self, timeout: Duration) -> bool {
        self.0.shutdown_with_timeout(timeout).is_ok()
    }
}
