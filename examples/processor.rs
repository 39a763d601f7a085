//! Finished Traces from plain OpenTelemetry spans: `cargo run --example processor`.

use opentelemetry::KeyValue;
use opentelemetry::trace::{Span, TraceContextExt, Tracer, TracerProvider};
use opentelemetry_sdk::trace::SdkTracerProvider;
use serde_json::json;
use spanbridge::Trace;
use spanbridge::processor::TraceProcessor;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let print = |trace: Trace| println!("{:#}", json!(trace));
    let provider =
        SdkTracerProvider::builder().with_span_processor(TraceProcessor::new(print)).build();
    let tracer = provider.tracer("example");

    tracer.in_span("POST /chat", |request| {
        request.span().set_attribute(KeyValue::new("user.id", "u-17"));
        let asked = json!([{"role": "user", "parts": [{"type": "text", "content": "Capital of Peru?"}]}]);
        let answered = json!([{"role": "assistant", "parts": [{"type": "text", "content": "Lima."}], "finish_reason": "stop"}]);
        tracer.start("chat gpt-4o").set_attributes([
            KeyValue::new("gen_ai.operation.name", "chat"),
            KeyValue::new("gen_ai.provider.name", "openai"),
            KeyValue::new("gen_ai.request.model", "gpt-4o"),
            KeyValue::new("gen_ai.input.messages", asked.to_string()),
            KeyValue::new("gen_ai.output.messages", answered.to_string()),
            KeyValue::new("gen_ai.usage.input_tokens", 11),
            KeyValue::new("gen_ai.usage.output_tokens", 2),
        ]);
    });

    Ok(provider.shutdown()?)
}
