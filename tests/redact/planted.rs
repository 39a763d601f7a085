//! A secret in every field of a span and a log record, and in no output.

use std::sync::mpsc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use opentelemetry::logs::{AnyValue, LogRecord, Logger, LoggerProvider};
use opentelemetry::trace::{
    Link, Span, SpanContext, Status, TraceContextExt, TraceFlags, TraceState, Tracer,
    TracerProvider,
};
use opentelemetry::{Array, Context, InstrumentationScope, KeyValue, Value};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::InMemorySpanExporter;
use serde_json::json;
use spanbridge::processor::{ExporterSink, MemorySink, Sink, TraceProcessor};
use spanbridge::redact::{Category, Redactor};

use crate::beside_exporter::Providers;
use crate::spanbridge;

const SECRET: &str = concat!("sk-", "proj-PLANTED0123456789abcdefgh");
/// Secret only by the key that it stands under.
const PASSWORD: &str = "correct horse";

fn leaks(output: &[u8]) -> bool {
    let text = String::from_utf8_lossy(output);
    ["PLANTED", PASSWORD, &BASE64_STANDARD.encode(SECRET)[..32]]
        .iter()
        .any(|secret| text.contains(secret))
}

fn planted_attributes() -> Vec<KeyValue> {
    let nested =
        json!({"body": json!({"text": format!("a\n{SECRET}"), "password": PASSWORD}).to_string()});
    vec![
        KeyValue::new("note", SECRET),
        KeyValue::new(SECRET, 1),
        KeyValue::new("list", Value::Array(Array::String(vec![SECRET.into()]))),
        KeyValue::new("nested", nested.to_string()),
        KeyValue::new("db.password", PASSWORD),
    ]
}

/// The GenAI attributes of an agent, a model call and a tool call.
fn planted_operations() -> [Vec<(&'static str, String)>; 3] {
    let secret = || SECRET.to_owned();
    let text = json!({"type": "text", "content": format!("My key is {SECRET}")});
    let blob = json!({"type": "blob", "modality": "document", "mime_type": "text/plain", "content": BASE64_STANDARD.encode(SECRET)});
    let image = json!({"type": "uri", "modality": "image", "uri": format!("https://host/a.png?k={SECRET}")});
    let arguments = json!({"key": SECRET, "password": PASSWORD});
    let call = json!({"type": "tool_call", "id": SECRET, "name": SECRET, "arguments": arguments});
    let agent = ["gen_ai.agent.name", "gen_ai.conversation.id", "user.id", "gen_ai.final_output"];
    let model = [
        "gen_ai.request.model",
        "gen_ai.provider.name",
        "gen_ai.response.id",
        "gen_ai.system_instructions",
        "gen_ai.request.stop_sequences",
    ];
    let tool = ["gen_ai.tool.name", "gen_ai.tool.call.id", "gen_ai.tool.call.result", "error.type"];
    let mut operations = [("invoke_agent", &agent[..]), ("chat", &model), ("execute_tool", &tool)]
        .map(|(name, keys)| {
            let planted = keys.iter().map(|key| (*key, secret()));
            planted.chain([("gen_ai.operation.name", name.to_owned())]).collect::<Vec<_>>()
        });
    operations[1].extend([
        (
            "gen_ai.input.messages",
            json!([{"role": "user", "parts": [text, blob, image, {"type": "odd", "x": SECRET}]}])
                .to_string(),
        ),
        (
            "gen_ai.output.messages",
            json!([{"role": "assistant", "parts": [text, call], "finish_reason": SECRET}])
                .to_string(),
        ),
        (
            "gen_ai.tool.definitions",
            json!([{"type": "function", "name": SECRET, "description": SECRET}]).to_string(),
        ),
        ("gen_ai.usage.input_tokens", "4242".to_owned()),
    ]);
    operations[2].push(("gen_ai.tool.call.arguments", arguments.to_string()));
    operations
}

/// Plays the run through a processor.
fn play(sink: impl Sink, redactor: Redactor) -> Providers {
    let resource = Resource::builder_empty().with_schema_url(planted_attributes(), SECRET).build();
    let processor = TraceProcessor::builder(sink)
        .with_redactor(redactor)
        .with_flush_timeout(Duration::from_secs(120))
        .build();
    let providers = Providers::new(processor, resource);
    let Providers { tracers, loggers, .. } = &providers;
    let scope = InstrumentationScope::builder(SECRET)
        .with_version(SECRET)
        .with_schema_url(SECRET)
        .with_attributes(planted_attributes())
        .build();
    let (tracer, logger) =
        (tracers.tracer_with_scope(scope.clone()), loggers.logger_with_scope(scope));
    let state = TraceState::from_key_value([("vendor", SECRET)]).unwrap();
    let remote = SpanContext::new(7.into(), 8.into(), TraceFlags::SAMPLED, true, state);
    let open = |parent: &Context, operation: Vec<(&'static str, String)>| {
        let link = Link::new(remote.clone(), planted_attributes(), 0);
        let mut span =
            tracer.span_builder(SECRET).with_links(vec![link]).start_with_context(&tracer, parent);
        span.set_attributes(operation.into_iter().map(|(key, value)| KeyValue::new(key, value)));
        span.set_attributes(planted_attributes());
        span.add_event(SECRET, planted_attributes());
        span.record_error(&std::io::Error::other(SECRET));
        span.set_status(Status::error(SECRET));
        parent.with_span(span)
    };
    {
        let [agent, model, tool] = planted_operations();
        let request = open(&Context::new().with_remote_span_context(remote.clone()), Vec::new());
        let agent = open(&request, agent);
        drop(open(&agent, model));
        let _current = open(&agent, tool).attach();
        let mut record = logger.create_log_record();
        record.set_event_name(SECRET);
        record.set_severity_text(SECRET);
        record.set_body(AnyValue::from_iter([(SECRET, AnyValue::Bytes(Box::new(SECRET.into())))]));
        record.add_attributes([("note", SECRET), ("api_key", PASSWORD)]);
        logger.emit(record);
    }
    tracers.force_flush().unwrap();
    providers
}

const FLAGS: [&str; 2] = ["--redact=secrets", "--no-content"];

#[test]
fn no_output_of_a_command_holds_it() {
    let input = play(MemorySink::new(), Redactor::new()).exported();
    let formats = ["--to=trace", "--to=chat", "--to=otlp-json", "--to=otlp-proto"]
        .map(|format| ("convert", format));
    for (command, option) in
        formats.into_iter().chain([("show", "--spans"), ("show", "--lean"), ("stats", "--json")])
    {
        assert!(
            leaks(&spanbridge(command, input.path(), &[option]).0),
            "{command} {option} shows nothing"
        );
        for flag in FLAGS {
            let (output, messages) = spanbridge(command, input.path(), &[option, flag]);
            assert!(!output.is_empty() && !leaks(&messages));
            assert!(
                !leaks(&output),
                "{command} {option} {flag}: {}",
                String::from_utf8_lossy(&output)
            );
        }
    }
}

#[test]
fn no_request_of_export_holds_it() {
    let (input, runtime) = (
        play(MemorySink::new(), Redactor::new()).exported(),
        tokio::runtime::Runtime::new().unwrap(),
    );
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let endpoint = format!("--endpoint=http://{}", listener.local_addr().unwrap());
    let (sender, bodies) = mpsc::channel();
    let receive = async move |body: axum::body::Bytes| sender.send(body).unwrap();
    runtime.spawn(axum::serve(listener, axum::Router::new().fallback(receive)).into_future());
    let sent = |flag| {
        spanbridge(
            "export",
            input.path(),
            &[&endpoint, "--protocol=http/protobuf", "--compression=none", flag],
        );
        bodies.try_recv().unwrap()
    };
    assert!(leaks(&sent("--lean")));
    for flag in FLAGS {
        assert!(!leaks(&sent(flag)), "{flag}");
    }
}

#[test]
fn no_sink_of_the_processor_gets_it() {
    let secrets = Redactor::new().with_category(Category::Secrets);
    for (redactor, should_leak) in
        [(Redactor::new(), true), (secrets, false), (Redactor::new().without_content(), false)]
    {
        let (memory, exporter) = (MemorySink::new(), InMemorySpanExporter::default());
        play(memory.clone(), redactor.clone());
        // The exporter forgets its spans at shutdown.
        let _running = play(ExporterSink::new(exporter.clone()), redactor);
        for output in [
            json!(memory.traces()).to_string(),
            format!("{:?}", exporter.get_finished_spans().unwrap()),
        ] {
            assert!(output.contains("4242"));
            assert_eq!(leaks(output.as_bytes()), should_leak, "{output}");
        }
    }
}
