//! Traces from spans that have already ended.

use opentelemetry::Context;
use opentelemetry::trace::{TraceContextExt, TracerProvider};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider};
use spanbridge::processor::{MemorySink, to_traces};

use crate::{App, patient};

#[test]
fn finished_spans_in_any_order_give_what_the_processor_does() {
    let (exporter, sink) = (InMemorySpanExporter::default(), MemorySink::new());
    let resource = Resource::builder_empty().with_service_name("shop").build();
    let processor = patient(sink.clone()).build();
    let monitor = processor.monitor();
    let provider = SdkTracerProvider::builder()
        .with_resource(resource.clone())
        .with_simple_exporter(exporter.clone())
        .with_span_processor(processor)
        .build();
    let app = App { tracer: provider.tracer("test"), provider, monitor };
    for question in [Some("First?"), None, Some("Second?")] {
        let root = app.open(&Context::new());
        question.inspect(|question| app.chat(&root, question));
        root.span().end();
    }
    app.flush();

    let mut delivered = sink.traces();
    delivered.iter_mut().for_each(|trace| drop(trace.extra_mut().remove("revision")));
    let mut spans = exporter.get_finished_spans().unwrap();
    spans.reverse();
    assert_eq!(delivered.len(), 2);
    assert_eq!(to_traces(&spans, Some(&resource)), delivered);
}
