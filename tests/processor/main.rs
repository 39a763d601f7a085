//! The span processor, driven through the real SDK.
#![cfg(feature = "cli")]

mod agreement;
mod beside_exporter;
mod finished;
mod finishing;
mod hosts;
mod limits;
mod own_dialect;
mod sampling;
mod sinks;

use std::time::Duration;

use opentelemetry::trace::{Span, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};
use serde_json::json;
use spanbridge::Trace;
use spanbridge::processor::{Monitor, Sink, TraceProcessor, TraceProcessorBuilder};
use spanbridge::trace::EventKind;

/// Longer than any wait that ends, on however busy a machine.
const PATIENCE: Duration = Duration::from_secs(120);

struct App {
    provider: SdkTracerProvider,
    tracer: SdkTracer,
    monitor: Monitor,
}

fn patient(sink: impl Sink) -> TraceProcessorBuilder {
    TraceProcessor::builder(sink).with_flush_timeout(PATIENCE).with_revision_window(PATIENCE)
}

impl App {
    fn new(sink: impl Sink) -> Self {
        Self::with(patient(sink).build())
    }

    fn with(processor: TraceProcessor) -> Self {
        let monitor = processor.monitor();
        let provider = SdkTracerProvider::builder().with_span_processor(processor).build();
        Self { tracer: provider.tracer("test"), provider, monitor }
    }

    /// Opens a span with no GenAI attributes.
    fn open(&self, parent: &Context) -> Context {
        parent.with_span(self.tracer.start_with_context("request", parent))
    }

    /// Records a whole model call.
    fn chat(&self, parent: &Context, question: &str) {
        self.tracer.start_with_context("chat", parent).set_attributes(chat_attributes(question));
    }

    fn flush(&self) {
        self.provider.force_flush().unwrap();
    }

    fn shut_down(&self) {
        self.provider.shutdown_with_timeout(PATIENCE).unwrap();
    }
}

fn chat_attributes(question: &str) -> Vec<KeyValue> {
    let message = |role, text| {
        json!([{"role": role, "parts": [{"type": "text", "content": text}]}]).to_string()
    };
    vec![
        KeyValue::new("gen_ai.operation.name", "chat"),
        KeyValue::new("gen_ai.request.model", "gpt-4o"),
        KeyValue::new("gen_ai.input.messages", message("user", question)),
        KeyValue::new("gen_ai.output.messages", message("assistant", "Yes.")),
        KeyValue::new("gen_ai.usage.input_tokens", 7),
        KeyValue::new("gen_ai.usage.output_tokens", 2),
    ]
}

fn model_calls(trace: &Trace) -> usize {
    trace.events().iter().filter(|event| matches!(event.kind, EventKind::ModelCall(_))).count()
}

fn has_diagnostic(trace: &Trace, code: &str) -> bool {
    trace.diagnostics().iter().any(|diagnostic| diagnostic.code == code && diagnostic.loss)
}

fn revision(trace: &Trace) -> u64 {
    trace.extra("revision").unwrap().as_u64().unwrap()
}
