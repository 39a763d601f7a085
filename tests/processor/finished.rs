//! Traces from spans that have already ended.

use opentelemetry::trace::{TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider};
use spanbridge::Mapping;
use spanbridge::processor::{MemorySink, TraceOptions, to_traces, to_traces_with};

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

#[test]
fn finished_spans_are_read_with_a_mapping_and_named_roles() {
    let exporter = InMemorySpanExporter::default();
    let provider = SdkTracerProvider::builder().with_simple_exporter(exporter.clone()).build();
    let tracer = provider.tracer("test");
    tracer.in_span("request", |_| {
        for (name, asked, answered) in
            [("ask guide", "When?", "At noon."), ("ask judge", "Is it so?", "It is so.")]
        {
            let said =
                [KeyValue::new("acme.asked", asked), KeyValue::new("acme.answered", answered)];
            tracer.in_span(name, |cx| cx.span().set_attributes(said));
        }
    });
    let spans = exporter.get_finished_spans().unwrap();
    assert_eq!(to_traces(&spans, None), []);

    let keys =
        "keys.input = 'acme.asked'\nkeys.output = 'acme.answered'\nspan_names.model = 'ask *'";
    let options = TraceOptions::new().with_mapping(Mapping::from_toml(keys).unwrap());
    let answer = |options| to_traces_with(&spans, None, &options)[0].last_assistant_text();
    assert_eq!(answer(options.clone().with_main("ask judge")).unwrap(), "It is so.");
    assert_eq!(answer(options.with_side_call("ask judge")).unwrap(), "At noon.");
}
