//! `spanbridge::processor` as released.

use opentelemetry_sdk::logs::LogProcessor;
use opentelemetry_sdk::trace::SpanExporter;
use opentelemetry_sdk::trace::SpanProcessor;
use spanbridge::processor::*;
use spanbridge::redact::Redactor;
use spanbridge::trace::Trace;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;
use std::path::Path;
use std::time::Duration;

const _: fn(usize) -> (ChannelSink, TraceReceiver) = channel;

implements!(ChannelSink: Debug, RefUnwindSafe, Send, Sink, Sync, Unpin, UnwindSafe);

implements!(ExporterSink<String>: Debug, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
fn _exporter_sink_new<E: SpanExporter + 'static>(exporter: E) -> ExporterSink<E> {
    ExporterSink::new(exporter)
}
fn _is_sink<E: SpanExporter + 'static>(it: ExporterSink<E>) -> impl Sink {
    it
}

implements!(FileSink: Debug, RefUnwindSafe, Send, Sink, Sync, Unpin, UnwindSafe);
fn _file_sink_append(path: impl AsRef<Path>) -> std::io::Result<FileSink> {
    FileSink::append(path)
}

implements!(MemorySink: Clone, Debug, Default, RefUnwindSafe, Send, Sink, Sync, Unpin, UnwindSafe);
const _: fn() -> MemorySink = MemorySink::new;
const _: fn(&MemorySink) -> Vec<Trace> = MemorySink::traces;
const _: fn(&MemorySink) = MemorySink::clear;

implements!(Monitor: Clone, Debug, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
const _: fn(&Monitor) -> Stats = Monitor::stats;

struct _MinimalSink;
impl Sink for _MinimalSink {
    fn write(&mut self, _: Trace) -> Result<(), SinkError> {
        Ok(())
    }
}

struct _FullSink;
impl Sink for _FullSink {
    fn write(&mut self, _: Trace) -> Result<(), SinkError> {
        Ok(())
    }
    fn flush(&mut self) -> Result<(), SinkError> {
        Ok(())
    }
    fn shutdown(&mut self) -> Result<(), SinkError> {
        Ok(())
    }
}
const _: Option<&dyn Sink> = None;
fn _is_sink_2<F: FnMut(Trace) + Send + 'static>(it: F) -> impl Sink {
    it
}

const _: fn(SinkError) -> Box<dyn std::error::Error + Send + Sync> = |it| it;

fn _stats_fields(it: Stats) {
    let _: u64 = it.delivered_traces;
    let _: u64 = it.failed_traces;
    let _: u64 = it.skipped_traces;
    let _: u64 = it.dropped_spans;
    let _: u64 = it.dropped_logs;
    let _: usize = it.held_bytes;
}
implements!(Stats: Clone, Copy, Debug, Default, Eq, PartialEq, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);

implements!(TraceLogProcessor: Debug, LogProcessor, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);

implements!(TraceProcessor: Debug, RefUnwindSafe, Send, SpanProcessor, Sync, Unpin, UnwindSafe);
fn _trace_processor_new(sink: impl Sink) -> TraceProcessor {
    TraceProcessor::new(sink)
}
fn _trace_processor_builder(sink: impl Sink) -> TraceProcessorBuilder {
    TraceProcessor::builder(sink)
}
const _: fn(&TraceProcessor) -> TraceLogProcessor = TraceProcessor::log_processor;
const _: fn(&TraceProcessor) -> Monitor = TraceProcessor::monitor;

implements!(TraceProcessorBuilder: Debug, Send, Unpin);
const _: fn(TraceProcessorBuilder, usize) -> TraceProcessorBuilder =
    TraceProcessorBuilder::with_memory_limit;
const _: fn(TraceProcessorBuilder, Duration) -> TraceProcessorBuilder =
    TraceProcessorBuilder::with_revision_window;
const _: fn(TraceProcessorBuilder, Duration) -> TraceProcessorBuilder =
    TraceProcessorBuilder::with_idle_timeout;
const _: fn(TraceProcessorBuilder, Duration) -> TraceProcessorBuilder =
    TraceProcessorBuilder::with_flush_timeout;
const _: fn(TraceProcessorBuilder, Redactor) -> TraceProcessorBuilder =
    TraceProcessorBuilder::with_redactor;
const _: fn(TraceProcessorBuilder, bool) -> TraceProcessorBuilder =
    TraceProcessorBuilder::with_lean;
const _: fn(TraceProcessorBuilder) -> TraceProcessor = TraceProcessorBuilder::build;

implements!(TraceReceiver: Clone, Debug, RefUnwindSafe, Send, Sync, UnwindSafe);
async fn _trace_receiver_recv(it: &TraceReceiver) -> Option<Trace> {
    TraceReceiver::recv(it).await
}
const _: fn(&TraceReceiver) -> Option<Trace> = TraceReceiver::recv_blocking;
const _: fn(&TraceReceiver) -> Option<Trace> = TraceReceiver::try_recv;
