//! Finished Traces from `tracing` spans, read from a channel: `cargo run --example tracing`.

use opentelemetry::trace::TracerProvider;
use opentelemetry_sdk::trace::SdkTracerProvider;
use spanbridge::processor::{TraceProcessor, channel};
use tracing::field::Empty;
use tracing_subscriber::layer::SubscriberExt;

#[tracing::instrument(skip_all, fields(gen_ai.operation.name = "invoke_agent", gen_ai.agent.name = "geographer"))]
async fn agent(question: &str) {
    chat(question).await;
}

// A field that is recorded later has to be declared here.
#[tracing::instrument(skip_all, fields(
    gen_ai.operation.name = "chat",
    gen_ai.request.model = "gpt-4o",
    gen_ai.prompt = question,
    gen_ai.completion = Empty,
    gen_ai.usage.input_tokens = Empty,
    gen_ai.usage.output_tokens = Empty,
))]
async fn chat(question: &str) {
    tracing::Span::current()
        .record("gen_ai.completion", "Lima.")
        .record("gen_ai.usage.input_tokens", 11_u64)
        .record("gen_ai.usage.output_tokens", 2_u64);
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (sink, traces) = channel(16);
    let provider =
        SdkTracerProvider::builder().with_span_processor(TraceProcessor::new(sink)).build();
    let layer = tracing_opentelemetry::layer().with_tracer(provider.tracer("example"));
    tracing::subscriber::set_global_default(tracing_subscriber::registry().with(layer))?;

    agent("Capital of Peru?").await;

    let trace = traces.recv().await.ok_or("the processor has shut down")?;
    for message in trace.items.iter().filter_map(|item| item.as_message()) {
        println!("{}: {}", message.role.as_str(), message.text());
    }
    Ok(provider.shutdown()?)
}
