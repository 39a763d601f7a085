//! Under Tokio's runtimes, and through `tracing`.

use opentelemetry::Context;
use spanbridge::processor::{MemorySink, channel};
use spanbridge::trace::EventKind;
use tracing::field::Empty;
use tracing_subscriber::layer::SubscriberExt;

use crate::App;

async fn receive_flush_and_shut_down() {
    let (sink, traces) = channel(1);
    let app = App::new(sink);
    app.chat(&Context::new(), "Async?");
    assert_eq!(traces.recv().await.unwrap().last_user_text().unwrap(), "Async?");
    app.flush();
    app.shut_down();
    assert_eq!(traces.recv().await, None);
}

#[tokio::test(flavor = "current_thread")]
async fn it_works_on_the_single_threaded_runtime() {
    receive_flush_and_shut_down().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn it_works_on_the_multi_threaded_runtime() {
    receive_flush_and_shut_down().await;
}

#[test]
fn tracing_spans_convert_with_counts_as_text_and_fields_recorded_twice() {
    let sink = MemorySink::new();
    let app = App::new(sink.clone());
    let layer = tracing_opentelemetry::layer().with_tracer(app.tracer.clone());
    tracing::subscriber::with_default(tracing_subscriber::registry().with(layer), || {
        let request = tracing::info_span!("POST /chat");
        let chat = tracing::info_span!(
            parent: &request,
            "chat",
            gen_ai.operation.name = "chat",
            gen_ai.request.model = "gpt-4o",
            gen_ai.prompt = "Capital of Peru?",
            gen_ai.completion = Empty,
            gen_ai.usage.input_tokens = 0_u64,
        );
        drop(request);
        chat.in_scope(|| tracing::info!("sending"));
        chat.record("gen_ai.completion", "Lima.").record("gen_ai.usage.input_tokens", 11_u64);
    });
    app.flush();
    let [trace] = &sink.traces()[..] else { panic!("not one Trace") };
    assert_eq!(trace.last_assistant_text().unwrap(), "Lima.");
    let tokens = trace.events().iter().find_map(|event| match &event.kind {
        EventKind::ModelCall(call) => call.usage.as_ref()?.num_prompt_tokens,
        _ => None,
    });
    assert_eq!(tokens, Some(11));
}
