//! A [`SpanProcessor`] that gives a Rust program its finished [`Trace`](crate::Trace)s.
//!
//! ```
//! use opentelemetry::KeyValue;
//! use opentelemetry::trace::{Span, Tracer, TracerProvider};
//! use opentelemetry_sdk::trace::SdkTracerProvider;
//! use spanbridge::processor::{MemorySink, TraceProcessor};
//!
//! let traces = MemorySink::new();
//! let provider = SdkTracerProvider::builder()
//!     .with_span_processor(TraceProcessor::new(traces.clone()))
//!     .build();
//!
//! let mut span = provider.tracer("app").start("chat gpt-4o");
//! span.set_attribute(KeyValue::new("gen_ai.operation.name", "chat"));
//! span.set_attribute(KeyValue::new("gen_ai.request.model", "gpt-4o"));
//! span.end();
//!
//! provider.force_flush()?;
//! assert_eq!(traces.traces().len(), 1);
//! # Ok::<(), opentelemetry_sdk::error::OTelSdkError>(())
//! ```
//!
//! The application's threads only move records into an inbox. One thread of the processor's own
//! sorts them by trace, converts and calls the [`Sink`], so no async runtime is needed. Everything
//! is held in memory: what must survive a crash belongs in the sidecar.

mod delivery;
#[cfg(feature = "cli")]
mod embed;
mod encoded;
mod exporter;
mod finished;
mod inbox;
mod kept;
#[cfg(feature = "otlp")]
mod otlp;
mod routing;
mod sdk;
mod sink;
mod stats;
mod table;
mod worker;

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::time::Duration;

use opentelemetry::trace::{Span as _, TraceFlags};
use opentelemetry::{Context, InstrumentationScope};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use opentelemetry_sdk::logs::{LogProcessor, SdkLogRecord};
use opentelemetry_sdk::trace::{Span, SpanData, SpanProcessor};

#[cfg(feature = "cli")]
#[doc(hidden)]
pub use embed::EncodedProcessor;
pub use exporter::ExporterSink;
pub use finished::{TraceOptions, to_traces, to_traces_with};
#[cfg(feature = "otlp")]
pub use otlp::OtlpSink;
pub use sink::{ChannelSink, FileSink, MemorySink, Sink, SinkError, TraceReceiver, channel};
pub use stats::Stats;

use crate::dialect::Mapping;
use crate::redact::Redactor;
use crate::revision::Finisher;
use crate::warn::warn;
use inbox::Inbox;
use stats::Counters;
use worker::{Command, Request};

/// Turns the spans of each finished trace into a [`Trace`](crate::Trace), and hands it to a [`Sink`].
///
/// A trace is finished when its last open span in this process ends.
#[derive(Debug)]
pub struct TraceProcessor(Arc<Shared>);

/// What the application's threads and the worker have in common.
struct Shared {
    inbox: Inbox,
    counters: Counters,
    span_resource: OnceLock<Resource>,
    log_resource: OnceLock<Resource>,
    requests: mpsc::Sender<Request>,
    flush_timeout: Duration,
    only_sampled: bool,
    shut_down: AtomicBool,
}

impl fmt::Debug for Shared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.stats().fmt(f)
    }
}

impl Shared {
    fn stats(&self) -> Stats {
        self.counters.read(&self.inbox)
    }

    fn takes(&self, flags: TraceFlags) -> bool {
        flags.is_sampled() || !self.only_sampled
    }

    fn ask(&self, command: Command, timeout: Duration) -> OTelSdkResult {
        let (reply, answer) = mpsc::channel();
        self.requests
            .send(Request { command, reply })
            .map_err(|_| OTelSdkError::AlreadyShutdown)?;
        let answer = answer.recv_timeout(timeout);
        // The worker cannot warn while a sink holds it up.
        self.counters.warn_of_drops(&self.inbox);
        match answer {
            Ok(result) => result.map_err(OTelSdkError::InternalFailure),
            Err(mpsc::RecvTimeoutError::Timeout) => Err(OTelSdkError::Timeout(timeout)),
            Err(mpsc::RecvTimeoutError::Disconnected) => Err(OTelSdkError::AlreadyShutdown),
        }
    }
}

impl TraceProcessor {
    /// A processor with the default settings.
    pub fn new(sink: impl Sink) -> Self {
        Self::builder(sink).build()
    }

    /// A processor whose settings can be changed first.
    pub fn builder(sink: impl Sink) -> TraceProcessorBuilder {
        TraceProcessorBuilder { sink: Box::new(sink), settings: Settings::default() }
    }

    /// The companion for an `SdkLoggerProvider`, which joins log records to their spans.
    pub fn log_processor(&self) -> TraceLogProcessor {
        TraceLogProcessor(Arc::clone(&self.0))
    }

    /// A way to read the counts after the provider has taken the processor.
    pub fn monitor(&self) -> Monitor {
        Monitor(Arc::clone(&self.0))
    }
}

impl SpanProcessor for TraceProcessor {
    fn on_start(&self, span: &mut Span, _: &Context) {
        if self.0.takes(span.span_context().trace_flags()) {
            self.0.inbox.span_started(span.span_context().trace_id());
        }
    }

    fn on_end(&self, span: SpanData) {
        if self.0.takes(span.span_context.trace_flags()) {
            self.0.inbox.span_ended(span);
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.ask(Command::Flush, self.0.flush_timeout)
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        if self.0.shut_down.swap(true, Ordering::Relaxed) {
            return Err(OTelSdkError::AlreadyShutdown);
        }
        self.0.ask(Command::Shutdown, timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.0.span_resource.get_or_init(|| resource.clone());
    }
}

impl Drop for TraceProcessor {
    fn drop(&mut self) {
        // A failure was already counted and warned about.
        let _ = self.shutdown_with_timeout(self.0.flush_timeout);
    }
}

/// Joins log records to the trace that was current when they were emitted.
///
/// Made by [`TraceProcessor::log_processor`]. A GenAI record outside any trace goes where
/// `convert` would put it, and any other is ignored.
#[derive(Debug)]
pub struct TraceLogProcessor(Arc<Shared>);

impl LogProcessor for TraceLogProcessor {
    fn emit(&self, record: &mut SdkLogRecord, scope: &InstrumentationScope) {
        let flags = record.trace_context().and_then(|context| context.trace_flags);
        if flags.is_none_or(|flags| self.0.takes(flags)) {
            self.0.inbox.log_emitted(record, scope);
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        match self.0.ask(Command::Flush, self.0.flush_timeout) {
            // The two providers may be shut down in either order.
            Err(OTelSdkError::AlreadyShutdown) => Ok(()),
            result => result,
        }
    }

    /// The records are already with the span processor, whose shutdown delivers them.
    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        Ok(())
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.0.log_resource.get_or_init(|| resource.clone());
    }
}

/// Reads a processor's counts, from any thread and also after its shutdown.
#[derive(Clone, Debug)]
pub struct Monitor(Arc<Shared>);

impl Monitor {
    /// The counts so far.
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }
}

#[derive(Debug)]
struct Settings {
    memory_limit: usize,
    revision_window: Duration,
    idle_timeout: Duration,
    flush_timeout: Duration,
    finisher: Finisher,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            memory_limit: 128 << 20,
            revision_window: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(600),
            flush_timeout: Duration::from_secs(5),
            finisher: Finisher::default(),
        }
    }
}

/// The settings of a [`TraceProcessor`].
#[must_use]
pub struct TraceProcessorBuilder {
    sink: Box<dyn Sink>,
    settings: Settings,
}

impl fmt::Debug for TraceProcessorBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.settings.fmt(f)
    }
}

impl TraceProcessorBuilder {
    /// The most bytes of spans and logs to hold; 128 MiB by default. Records past it are dropped.
    pub fn with_memory_limit(mut self, bytes: usize) -> Self {
        self.settings.memory_limit = bytes;
        self
    }

    /// How long a finished trace is kept, so that a late record revises it; 30 seconds by default.
    pub fn with_revision_window(mut self, window: Duration) -> Self {
        self.settings.revision_window = window;
        self
    }

    /// How long an open trace may be quiet before it is delivered unfinished; 10 minutes by default.
    pub fn with_idle_timeout(mut self, timeout: Duration) -> Self {
        self.settings.idle_timeout = timeout;
        self
    }

    /// How long `force_flush` waits; 5 seconds by default.
    pub fn with_flush_timeout(mut self, timeout: Duration) -> Self {
        self.settings.flush_timeout = timeout;
        self
    }

    /// Redacts each Trace before the sink sees it. The provider's other processors are unaffected.
    pub fn with_redactor(mut self, redactor: Redactor) -> Self {
        self.settings.finisher.redactor = Some(redactor);
        self
    }

    /// Leaves out unmapped attributes and spans that became no event, as `convert --lean` does.
    pub fn with_lean(mut self, lean: bool) -> Self {
        self.settings.finisher.options.lean = lean;
        self
    }

    /// Takes the model calls of the agent or span with this name for the conversation.
    pub fn with_main(mut self, name: impl Into<String>) -> Self {
        self.settings.finisher.options.named.main.push(name.into());
        self
    }

    /// Keeps the model calls of the agent or span with this name out of the conversation.
    pub fn with_side_call(mut self, name: impl Into<String>) -> Self {
        self.settings.finisher.options.named.side_calls.push(name.into());
        self
    }

    /// Takes each span with this name for one turn, as if it had `spanbridge.turn` set to true.
    pub fn with_turn(mut self, name: impl Into<String>) -> Self {
        self.settings.finisher.options.named.turns.push(name.into());
        self
    }

    /// Reads an in-house convention, besides the built-in ones.
    pub fn with_mapping(mut self, mapping: Mapping) -> Self {
        self.settings.finisher.options.mapping = mapping;
        self
    }

    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub(crate) fn with_finisher(mut self, finisher: Finisher) -> Self {
        self.settings.finisher = finisher;
        self
    }

    /// Starts the processor's thread.
    pub fn build(self) -> TraceProcessor {
        let (requests, received) = mpsc::channel();
        let tables = self.settings.finisher.options.mapping.tables();
        let shared = Arc::new(Shared {
            inbox: Inbox::new(self.settings.memory_limit, tables),
            counters: Counters::default(),
            span_resource: OnceLock::new(),
            log_resource: OnceLock::new(),
            requests,
            flush_timeout: self.settings.flush_timeout,
            only_sampled: self.sink.takes_only_sampled(),
            shut_down: AtomicBool::new(false),
        });
        let for_worker = Arc::clone(&shared);
        let work = move || worker::run(&for_worker, self.settings, self.sink, &received);
        if let Err(error) = std::thread::Builder::new().name("spanbridge".into()).spawn(work) {
            shared.inbox.close();
            warn(format_args!("cannot start a thread, so every span is dropped: {error}"));
        }
        TraceProcessor(shared)
    }
}
