//! Time on the application's thread, beside the SDK's `BatchSpanProcessor`.
//!
//! Both get the same spans in bursts that fit the SDK's queue, and drain between bursts, so that
//! neither is timed while it drops. The two take turns, and the median burst counts. During a long
//! burst both workers run beside the application; a short one uses the SDK's default queue.

use std::hint::black_box;
use std::time::Instant;

use opentelemetry::trace::{Span as _, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{
    BatchConfigBuilder, BatchSpanProcessor, SdkTracer, SdkTracerProvider, SpanData, SpanExporter,
    SpanProcessor,
};
use serde_json::json;
use spanbridge::Trace;
use spanbridge::processor::TraceProcessor;

const SPANS_PER_ROW: usize = 1 << 18;
const QUEUE_SIZES: [usize; 2] = [2048, 16_384];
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
fn burst(tracer: &SdkTracer, attributes: &[KeyValue], spans: usize) -> f64 {
    let start = Instant::now();
    for _ in 0..spans / SPANS_PER_TRACE {
        let root = Context::new().with_span(tracer.start("request"));
        for _ in 1..SPANS_PER_TRACE {
            let child = tracer.span_builder("work").with_attributes(attributes.to_vec());
            child.start_with_context(tracer, &root).end();
        }
    }
    start.elapsed().as_nanos() as f64 / spans as f64
}

fn provider(processor: impl SpanProcessor + 'static) -> SdkTracerProvider {
    SdkTracerProvider::builder().with_span_processor(processor).build()
}

/// The median time of a span with the SDK's processor, and with ours.
fn compare(attributes: &[KeyValue], spans: usize) -> [f64; 2] {
    let queue = BatchConfigBuilder::default().with_max_queue_size(spans).build();
    let batches = BatchSpanProcessor::builder(Discard).with_batch_config(queue).build();
    let processor = TraceProcessor::new(|trace: Trace| drop(black_box(trace)));
    let monitor = processor.monitor();
    let providers = [provider(batches), provider(processor)];
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..SPANS_PER_ROW / spans {
        for (provider, times) in providers.iter().zip(&mut times) {
            times.push(burst(&provider.tracer("bench"), attributes, spans));
            provider.force_flush().expect("neither sink fails");
        }
    }
    assert_eq!(monitor.stats().dropped_spans, 0);
    times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    })
}

fn main() {
    println!("spans   burst   BatchSpanProcessor   spanbridge   ratio");
    for (name, attributes) in [("GenAI", genai_attributes()), ("plain", plain_attributes())] {
        for spans in QUEUE_SIZES {
            let [sdk, ours] = compare(&attributes, spans);
            println!("{name} {spans:7} {sdk:17.0} ns {ours:9.0} ns {:7.2}", ours / sdk);
        }
    }
}
