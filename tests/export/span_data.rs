//! Traces through the SDK's own OTLP exporter.

use fastrand::Rng;
use opentelemetry_otlp::WithExportConfig;
use opentelemetry_sdk::trace::SpanExporter;
use serde_json::Value;
use spanbridge::export::to_span_data;

use crate::generate::Generator;
use crate::receiver::Receiver;
use crate::support::{convert, recording, trip};

#[test]
fn a_trace_comes_back_through_opentelemetry_otlp() {
    let mut generator = Generator(Rng::with_seed(6));
    let wild = (0..60).map(|tag| generator.wild(tag));
    // Each call stands alone, so Traces that share an id would share a trace.
    let mut traces: Vec<_> = wild.filter(|it| it["metadata"].get("trace_id").is_none()).collect();
    traces.extend(convert(&recording("pydantic-ai-delegate")).into_iter().chain([trip()]));

    let receiver = Receiver::start(&[]);
    receiver.runtime.block_on(async {
        let builder = opentelemetry_otlp::SpanExporter::builder().with_tonic();
        let mut exporter = builder.with_endpoint(&receiver.url).build().unwrap();
        for trace in &traces {
            for group in to_span_data(&serde_json::from_value(trace.clone()).unwrap()) {
                exporter.set_resource(&group.resource);
                exporter.export(group.spans).await.unwrap();
            }
        }
    });

    let mut received = convert(&receiver.file());
    received.sort_by_cached_key(Value::to_string);
    traces.sort_by_cached_key(Value::to_string);
    assert_eq!(received, traces);
}
