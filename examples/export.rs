//! Sends a Trace to an OTLP backend through `opentelemetry-otlp`.
//!
//! `cargo run --example export -- http://localhost:4317`

use std::error::Error;

use opentelemetry_otlp::WithExportConfig;
use opentelemetry_sdk::trace::SpanExporter;
use spanbridge::export::to_span_data;
use spanbridge::trace::{FunctionCall, FunctionCallOutput, Message, Output, Role, Trace};

// The gRPC exporter panics when it is built outside a Tokio runtime.
#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let endpoint = std::env::args().nth(1).unwrap_or_else(|| "http://localhost:4317".into());
    let mut trace = Trace::from_items(vec![
        Message::from_text("m1", Role::User, "Do I need an umbrella in Bern?").into(),
        FunctionCall::new("f1", "call_1", "get_weather", r#"{"city":"Bern"}"#).into(),
        FunctionCallOutput::new("o1", "call_1", Output::Text("Rain all day".into())).into(),
        Message::from_text("m2", Role::Assistant, "Yes, it will rain all day.").into(),
    ]);
    let metadata = trace.metadata.get_or_insert_default();
    metadata.agent = Some("forecaster".into());
    metadata.created_at = Some(jiff::Timestamp::now().to_string().parse()?);

    send(&trace, &endpoint).await
}

/// Sends the Trace over gRPC.
pub async fn send(trace: &Trace, endpoint: &str) -> Result<(), Box<dyn Error>> {
    // Name the transport: the default depends on the features that other crates switch on.
    let builder = opentelemetry_otlp::SpanExporter::builder().with_tonic();
    let mut exporter = builder.with_endpoint(endpoint).build()?;
    for group in to_span_data(trace) {
        let count = group.spans.len();
        exporter.set_resource(&group.resource);
        // This is `Ok` even when the server rejects some spans; `spanbridge export` counts those.
        exporter.export(group.spans).await?;
        println!("sent {count} spans to {endpoint}");
    }
    Ok(())
}
