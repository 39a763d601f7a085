//! The processor beside an exporter: `convert` makes the same Trace of what that one sent.

use std::collections::BTreeMap;
use std::process::Command;

use opentelemetry::logs::{AnyValue, LogRecord, Logger, LoggerProvider};
use opentelemetry::trace::{
    Link, Span, SpanContext, SpanKind, Status, TraceContextExt, TraceFlags, TraceState, Tracer,
    TracerProvider,
};
use opentelemetry::{Array, Context, InstrumentationScope, KeyValue, Value};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::logs::SdkLogger;
use opentelemetry_sdk::trace::SdkTracer;
use spanbridge::Trace;
use spanbridge::convert::Converter;
use spanbridge::processor::MemorySink;

use crate::beside_exporter::Providers;
use crate::{chat_attributes, model_calls, patient};

fn remote_parent() -> SpanContext {
    SpanContext::new(7.into(), 8.into(), TraceFlags::SAMPLED, true, TraceState::NONE)
}

/// A run with every kind of field, whose second model call has its content in log records.
fn run(tracer: &SdkTracer, logger: &SdkLogger) {
    let request = (tracer.span_builder("POST /chat").with_kind(SpanKind::Server))
        .with_links(vec![Link::new(remote_parent(), vec![KeyValue::new("why", "retry")], 0)])
        .with_attributes([
            KeyValue::new("ratio", 0.25),
            KeyValue::new("cached", true),
            KeyValue::new("ports", Value::Array(Array::I64(vec![80, 443]))),
            KeyValue::new("tags", Value::Array(Array::String(vec!["é".into()]))),
        ]);
    let remote = Context::new().with_remote_span_context(remote_parent());
    let root = remote.with_span(request.start_with_context(tracer, &remote));
    tracer.start_with_context("chat", &root).set_attributes(chat_attributes("Ready?"));

    let mut tool = tracer.start_with_context("execute_tool book", &root);
    tool.set_attribute(KeyValue::new("gen_ai.operation.name", "execute_tool"));
    tool.set_attribute(KeyValue::new("gen_ai.tool.name", "book"));
    tool.record_error(&std::io::Error::other("no rooms"));
    tool.set_status(Status::error("no rooms"));
    tool.set_attributes((0..200).map(|number| KeyValue::new(format!("extra.{number}"), number)));
    tool.end();

    let chat = tracer.span_builder("chat").with_attributes(chat_attributes("").into_iter().take(2));
    let _current = root.with_span(chat.start_with_context(tracer, &root)).attach();
    let content = |text: &'static str| AnyValue::from_iter([("content", text)]);
    for (name, body) in [
        ("gen_ai.user.message", content("Ready?")),
        ("gen_ai.assistant.message", content("Yes.")),
        ("gen_ai.user.message", content("Go on.")),
        ("gen_ai.choice", AnyValue::from_iter([("message", content("Done."))])),
        ("app.note", AnyValue::Bytes(Box::new(vec![0, 255]))),
    ] {
        let mut record = logger.create_log_record();
        record.set_event_name(name);
        record.set_target("agent");
        record.set_body(body);
        logger.emit(record);
    }
}

#[test]
fn the_processor_and_convert_give_the_same_trace() {
    assert_agreement(1, |_| {});
}

#[test]
fn a_revision_keeps_every_field_of_the_records_before_it() {
    assert_agreement(2, |tracer| {
        let remote = Context::new().with_remote_span_context(remote_parent());
        tracer.start_with_context("audit", &remote).end();
    });
}

fn assert_agreement(revision: u64, afterwards: impl FnOnce(&SdkTracer)) {
    let sink = MemorySink::new();
    let resource = Resource::builder().with_service_name("travel").build();
    let providers = Providers::new(patient(sink.clone()).build(), resource);
    let scope = InstrumentationScope::builder("app").with_version("1.2").build();
    run(&providers.tracers.tracer_with_scope(scope), &providers.loggers.logger("app"));
    providers.tracers.force_flush().unwrap();
    afterwards(&providers.tracers.tracer("later"));
    providers.tracers.force_flush().unwrap();

    let directory = providers.exported();
    let output = Command::new(env!("CARGO_BIN_EXE_spanbridge"))
        .arg("convert")
        .arg(directory.path())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));

    let [mut trace] = <[Trace; 1]>::try_from(sink.traces()).unwrap();
    assert_eq!((model_calls(&trace), trace.last_assistant_text().unwrap()), (2, "Done.".into()));
    assert_eq!(trace.extra_mut().remove("revision"), Some(revision.into()));
    assert_eq!(
        serde_json::to_string(&trace).unwrap(),
        String::from_utf8(output.stdout).unwrap().trim_end()
    );
}

fn emit(logger: &SdkLogger, name: &'static str, attributes: &[(&'static str, &'static str)]) {
    let mut record = logger.create_log_record();
    record.set_event_name("event src/telemetry.rs:12");
    record.add_attributes([("event.name", name), ("conversation.id", "c"), ("model", "m")]);
    record.add_attributes(attributes.iter().copied());
    logger.emit(record);
}

#[test]
fn records_outside_any_trace_go_where_convert_puts_them() {
    let sink = MemorySink::new();
    let providers = Providers::new(patient(sink.clone()).build(), Resource::builder().build());
    let (tracer, logger) = (providers.tracers.tracer("app"), providers.loggers.logger("app"));
    let turn = |question, context: Context| {
        let current = context.attach();
        emit(&logger, "codex.user_prompt", &[("prompt", question), ("prompt_length", "4")]);
        drop(current);
        emit(&logger, "codex.api_request", &[("duration_ms", "0")]);
        emit(
            &logger,
            "codex.sse_event",
            &[("input_token_count", "7"), ("output_token_count", "2")],
        );
        emit(&logger, "shop.order_placed", &[]);
    };
    turn("One?", Context::new());
    turn("Two?", Context::new().with_span(tracer.start("turn")));
    turn("Six?", Context::new());

    let mut chat = tracer.start("chat");
    chat.set_attributes(chat_attributes("Ready?"));
    chat.set_attribute(KeyValue::new("gen_ai.response.id", "r"));
    // It comes before its span has ended.
    emit(
        &logger,
        "gen_ai.evaluation.result",
        &[("gen_ai.response.id", "r"), ("gen_ai.evaluation.name", "tone")],
    );
    chat.end();
    providers.tracers.force_flush().unwrap();

    let converted = Converter::new().with_path(providers.exported().path()).collect().unwrap();
    assert_eq!(converted.iter().map(model_calls).collect::<Vec<_>>(), [1; 4]);
    let by_id = |traces: Vec<Trace>| -> BTreeMap<_, _> {
        let unrevised = traces.into_iter().map(|mut trace| {
            trace.extra_mut().remove("revision");
            (trace.trace_id().unwrap().to_owned(), trace)
        });
        unrevised.collect()
    };
    assert_eq!(by_id(sink.traces()), by_id(converted));
}
