//! Traces through the SDK's own OTLP exporter, as the example sends them.

use fastrand::Rng;
use serde_json::Value;

use crate::generate::Generator;
use crate::receiver::Receiver;
use crate::support::{convert, recording, trip};

#[expect(dead_code, reason = "its `main` is not called")]
#[path = "../../examples/export.rs"]
mod example;

#[test]
fn a_trace_comes_back_through_opentelemetry_otlp() {
    let mut generator = Generator(Rng::with_seed(6));
    let wild = (0..60).map(|tag| generator.wild(tag));
    // Each call stands alone, so Traces that share an id would share a trace.
    let mut traces: Vec<_> = wild.filter(|it| it["metadata"].get("trace_id").is_none()).collect();
    traces.extend(convert(&recording("pydantic-ai-delegate")).into_iter().chain([trip()]));

    let receiver = Receiver::start(&[]);
    for trace in &traces {
        let trace = serde_json::from_value(trace.clone()).unwrap();
        receiver.runtime.block_on(example::send(&trace, &receiver.url)).unwrap();
    }

    let mut received = convert(&receiver.file());
    received.sort_by_cached_key(Value::to_string);
    traces.sort_by_cached_key(Value::to_string);
    assert_eq!(received, traces);
}
