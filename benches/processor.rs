//! Time on the application's thread, beside the SDK's `BatchSpanProcessor`.
//!
//! Both get the same spans in bursts that fit the SDK's queue, and drain between bursts, so that
//! neither is timed while it drops. The two take turns, and the median burst counts.

use std::hint::black_box;
use std::time::Instant;

use opentelemetry::trace::{Span as _, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{
    BatchSpanProcessor, SdkTracer, SdkTracerProvider, SpanData, SpanExporter, SpanProcessor,
};
use serde_json::json;
use spanbridge::Trace;
use spanbridge::processor::TraceProcessor;

const BURSTS: usize = 300;
const TRACES_PER_BURST: usize = 400;
const SPANS_PER_TRACE: usize = 4;

/// The cheapest exporter there can be, which favours the SDK's processor.
#[derive(Debug)]
struct Discard;

impl SpanExporter for Discard {
    async fn export(&self, _: Vec<SpanData>) -> OTelSdkResult {
        Ok(())
    }
}

fn plain_attributes() -> Vec<KeyValue> {
    vec![
        KeyValue::new("http.request.method", "GET"),
        KeyValue::new("url.path", "/orders/1042".to_owned()),
        KeyValue::new("server.address", "shop.example"),
        KeyValue::new("http.response.status_code", 200),
    ]
}

fn genai_attributes() -> Vec<KeyValue> {
    let message =
        |role, text: String| json!({"role": role, "parts": [{"type": "text", "content": text}]});
    let input =
        json!([message("system", "Be brief. ".repeat(150)), message("user", "Why? ".repeat(100))]);
    vec![
        KeyValue::new("gen_ai.operation.name", "chat"),
        KeyValue::new("gen_ai.provider.name", "openai"),
        KeyValue::new("gen_ai.request.model", "gpt-4o"),
        KeyValue::new("gen_ai.input.messages", input.to_string()),
        KeyValue::new(
            "gen_ai.output.messages",
            json!([message("assistant", "So. ".repeat(100))]).to_string(),
        ),
        KeyValue::new("gen_ai.usage.input_tokens", 500),
        KeyValue::new("gen_ai.usage.output_tokens", 100),
    ]
}

/// Nanoseconds for one span, from its start to its end.
fn burst(tracer: &SdkTracer, attributes: &[KeyValue]) -> f64 {
    let start = Instant::now();
    for _ in 0..TRACES_PER_BURST {
        let root = Context::new().with_span(tracer.start("request"));
        for _ in 1..SPANS_PER_TRACE {
            let child = tracer.span_builder("work").with_attributes(attributes.to_vec());
            child.start_with_context(tracer, &root).end();
        }
    }
    start.elapsed().as_nanos() as f64 / (TRACES_PER_BURST * SPANS_PER_TRACE) as f64
}

fn provider(processor: impl SpanProcessor + 'static) -> SdkTracerProvider {
    SdkTracerProvider::builder().with_span_processor(processor).build()
}

fn main() -> OTelSdkResult {
    println!("spans   BatchSpanProcessor   spanbridge   ratio");
    for (name, attributes) in [("GenAI", genai_attributes()), ("plain", plain_attributes())] {
        let processor = TraceProcessor::new(|trace: Trace| drop(black_box(trace)));
        let monitor = processor.monitor();
        let providers =
            [provider(BatchSpanProcessor::builder(Discard).build()), provider(processor)];
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..BURSTS {
            for (provider, times) in providers.iter().zip(&mut times) {
                times.push(burst(&provider.tracer("bench"), &attributes));
                provider.force_flush()?;
            }
        }
        let stats = monitor.stats();
        assert_eq!(
            stats.delivered_traces + stats.skipped_traces,
            (BURSTS * TRACES_PER_BURST) as u64
        );
        assert_eq!(stats.dropped_spans, 0);
        let [sdk, ours] = times.map(|mut times| {
            times.sort_by(f64::total_cmp);
            times[BURSTS / 2]
        });
        println!("{name:7} {sdk:15.0} ns {ours:9.0} ns {:7.2}", ours / sdk);
    }
    Ok(())
}
