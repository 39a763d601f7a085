//! The spans, as any backend sees them.

use std::collections::HashMap;

use opentelemetry::trace::SpanKind;
use opentelemetry_sdk::trace::SpanData;
use serde_json::{Value, json};
use spanbridge::record::{self, Message, Part, Usage};

use crate::{Recorder, attribute};

fn parsed(span: &SpanData, key: &str) -> Value {
    serde_json::from_str(&attribute(span, key)).unwrap()
}

#[test]
fn a_model_call_follows_the_conventions() {
    let recorder = Recorder::new();
    let mut usage = Usage::new(30, 4);
    (usage.cached_tokens, usage.cost, usage.context_window) = (Some(16), Some(0.5), Some(128_000));
    recorder.run().context("tenant", "acme").group("g-1").scope(|_| {
        let question = Message::user("What is this?").with(Part::blob("image/png", b"PNG"));
        let call = record::model("openai", "gpt-4o").instructions("Be brief.").input(&question);
        let call = call
            .parameter("temperature", &0.2_f32)
            .parameters(&json!({"max_tokens": 9, "seed": null}));
        let reply = Message::new("assistant", [Part::tool_call("c1", "zoom", &json!({"by": 2}))]);
        call.start().output(&reply).usage(&usage);
    });
    let span = recorder.span("chat gpt-4o");
    assert_eq!(span.span_kind, SpanKind::Client);
    for (key, value) in [
        ("gen_ai.operation.name", "chat"),
        ("gen_ai.provider.name", "openai"),
        ("gen_ai.request.temperature", "0.2"),
        ("gen_ai.request.max_tokens", "9"),
        ("gen_ai.request.seed", ""),
        ("gen_ai.response.finish_reasons", r#"["tool_call"]"#),
        ("gen_ai.usage.input_tokens", "30"),
        ("gen_ai.usage.cache_read.input_tokens", "16"),
        ("gen_ai.usage.reasoning.output_tokens", ""),
        ("gen_ai.usage.cost", "0.5"),
        ("gen_ai.context_window.size_tokens", "128000"),
        ("gen_ai.conversation.id", "g-1"),
        ("tenant", "acme"),
    ] {
        assert_eq!(attribute(&span, key), value, "{key}");
    }
    let image =
        json!({"type": "blob", "modality": "image", "mime_type": "image/png", "content": "UE5H"});
    let input =
        json!([{"role": "user", "parts": [{"type": "text", "content": "What is this?"}, image]}]);
    assert_eq!(parsed(&span, "gen_ai.input.messages"), input);
    let call = json!({"type": "tool_call", "id": "c1", "name": "zoom", "arguments": {"by": 2}});
    let output = json!([{"role": "assistant", "parts": [call], "finish_reason": "tool_call"}]);
    assert_eq!(parsed(&span, "gen_ai.output.messages"), output);
}

/// One exchange as OpenAI's two APIs and Anthropic's answer it: 100 tokens in, 60 of them cached.
fn bodies() -> [Value; 3] {
    [
        json!({"id": "r1", "object": "chat.completion", "model": "m-1",
            "choices": [{"index": 0, "message": {"role": "assistant", "content": "Lima."}, "finish_reason": "stop"}],
            "usage": {"prompt_tokens": 100, "completion_tokens": 8, "prompt_tokens_details": {"cached_tokens": 60}}}),
        json!({"id": "r1", "object": "response", "model": "m-1", "status": "completed",
            "output": [{"type": "message", "role": "assistant", "content": [{"type": "output_text", "text": "Lima."}]}],
            "usage": {"input_tokens": 100, "output_tokens": 8, "input_tokens_details": {"cached_tokens": 60}}}),
        json!({"id": "r1", "type": "message", "role": "assistant", "model": "m-1", "stop_reason": "end_turn",
            "content": [{"type": "text", "text": "Lima."}],
            "usage": {"input_tokens": 40, "output_tokens": 8, "cache_read_input_tokens": 60}}),
    ]
}

#[test]
fn usage_is_read_from_each_providers_response() {
    let mut expected = Usage::new(100, 8);
    expected.cached_tokens = Some(60);
    for body in bodies() {
        assert_eq!(Usage::from_response(&body).as_ref(), Some(&expected), "{body}");
    }
    assert_eq!(Usage::from_response(&json!({"choices": []})), None);
}

#[test]
fn a_providers_messages_and_bodies_are_put_in_the_conventions() {
    for body in bodies() {
        let recorder = Recorder::new();
        let input = json!([{"role": "user", "content": "Capital of Peru?"}]);
        recorder.run().scope(|_| _ = record::response().input(&input).start().output(&body));
        let span = recorder.span("chat");
        let text = |text| json!([{"type": "text", "content": text}]);
        assert_eq!(
            parsed(&span, "gen_ai.input.messages"),
            json!([{"role": "user", "parts": text("Capital of Peru?")}])
        );
        let output =
            json!([{"role": "assistant", "parts": text("Lima."), "finish_reason": "stop"}]);
        assert_eq!(parsed(&span, "gen_ai.output.messages"), output);
        let facts = ["response.id", "response.model", "usage.input_tokens"];
        assert_eq!(
            facts.map(|key| attribute(&span, &format!("gen_ai.{key}"))),
            ["r1", "m-1", "100"]
        );
    }
}

#[test]
fn the_attribute_limit_never_takes_the_output_or_the_usage() {
    let recorder = Recorder::new();
    recorder.run().scope(|_| {
        let call = record::model("openai", "gpt-4o").start();
        for chunk in 0..300 {
            call.attribute(format!("chunk.{chunk}"), &chunk).output(&format!("Up to {chunk}"));
        }
        call.usage(&Usage::new(1, 300));
    });
    let span = recorder.span("chat gpt-4o");
    assert_eq!(parsed(&span, "gen_ai.output.messages")[0]["parts"][0]["content"], "Up to 299");
    assert_eq!(attribute(&span, "gen_ai.usage.output_tokens"), "300");
}

#[test]
fn a_value_that_cannot_be_serialised_leaves_a_note() {
    let recorder = Recorder::new();
    recorder.run().scope(|_| record::custom("odd").input(&HashMap::from([((1, 2), 3)])).emit());
    assert_eq!(
        attribute(&recorder.span("odd"), "input.value"),
        "[not serialisable: key must be a string]"
    );
}
