//! The recording API: the spans that it emits, and the Traces that they become.
#![cfg(all(feature = "record", feature = "processor"))]

mod conventions;
mod conversations;
mod lifetimes;
mod no_provider;

use std::time::Duration;

use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider, SpanData};
use spanbridge::Trace;
use spanbridge::processor::{MemorySink, TraceProcessor};
use spanbridge::record::{self, Builder, kind};

struct Recorder {
    provider: SdkTracerProvider,
    exporter: InMemorySpanExporter,
    sink: MemorySink,
}

impl Recorder {
    fn new() -> Self {
        let (exporter, sink) = (InMemorySpanExporter::default(), MemorySink::new());
        let processor =
            TraceProcessor::builder(sink.clone()).with_flush_timeout(Duration::from_secs(120));
        let provider = SdkTracerProvider::builder()
            .with_simple_exporter(exporter.clone())
            .with_span_processor(processor.build())
            .build();
        Self { provider, exporter, sink }
    }

    fn run(&self) -> Builder<kind::Trace> {
        record::trace("test").provider(&self.provider)
    }

    fn spans(&self) -> Vec<SpanData> {
        self.exporter.get_finished_spans().unwrap()
    }

    fn span(&self, name: &str) -> SpanData {
        self.spans()
            .into_iter()
            .find(|span| span.name == name)
            .unwrap_or_else(|| panic!("no span {name}"))
    }

    /// The one Trace so far.
    fn trace(&self) -> Trace {
        self.provider.force_flush().unwrap();
        let [trace] = self.sink.traces().try_into().unwrap();
        trace
    }
}

/// An attribute as text; empty when it is absent.
fn attribute(span: &SpanData, key: &str) -> String {
    let mut found = span.attributes.iter().filter(|attribute| attribute.key.as_str() == key);
    let value = found.next().map(|attribute| attribute.value.to_string());
    assert!(found.next().is_none(), "{key} is there twice");
    value.unwrap_or_default()
}
