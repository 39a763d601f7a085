//! Whole Traces: real recordings, and a native one with every field filled.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::redact::{Category, Redactor};

use crate::spanbridge;
use crate::structure::structure;

fn recordings() -> impl Iterator<Item = PathBuf> {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    ["otel-openai-delegate", "otel-openai-v2-failure", "pydantic-ai-delegate"]
        .into_iter()
        .map(move |name| fixtures.join(format!("{name}.otlp.jsonl")))
}

fn converted(recording: &Path, flags: &[&str]) -> Value {
    serde_json::from_slice(&spanbridge("convert", recording, flags).0).unwrap()
}

#[test]
fn a_recording_with_nothing_sensitive_is_unchanged() {
    for recording in recordings() {
        assert_eq!(converted(&recording, &["--redact=all"]), converted(&recording, &[]));
    }
}

#[test]
fn without_content_the_structure_stays_and_the_words_go() {
    for recording in recordings() {
        let (whole, bare) = (converted(&recording, &[]), converted(&recording, &["--no-content"]));
        assert_eq!(structure(&bare), structure(&whole));
        assert_eq!(bare["metadata"]["total_tokens"], whole["metadata"]["total_tokens"]);
        let words = ["Oslo", "Atlantis", "Cloudy", "Lisbon", "umbrella", "travellers", "trips"];
        assert!(words.iter().any(|word| whole.to_string().contains(word)));
        assert_eq!(words.iter().find(|word| bare.to_string().contains(*word)), None, "{bare}");
    }
}

#[test]
fn a_greedy_pattern_changes_no_span_id_time_or_count() {
    for recording in recordings() {
        let (whole, redacted) =
            (converted(&recording, &[]), converted(&recording, &[r"--redact-pattern=\d{3}"]));
        assert_eq!(structure(&redacted), structure(&whole));
        assert_eq!(redacted["metadata"]["trace_id"], whole["metadata"]["trace_id"]);
    }
}

/// A Trace with `text` in every place that can hold content.
fn filled_with(text: &str) -> Trace {
    let data =
        json!({"note": text, "deep": [{text: {"name": text}}], "result": {"tool": {"name": text}}});
    let parts = json!([
        {"type": "output_text", "text": text, "annotations": [data], "logprobs": [{"token": text}], "x": text},
        {"type": "refusal", "refusal": text, "x": text},
        {"type": "input_image", "image_url": text, "x": text},
        {"type": "input_file", "filename": text, "file_url": text, "x": text},
        {"type": "input_video", "video_url": text, "x": text},
    ]);
    let items = json!([
        {"type": "message", "role": "assistant", "content": parts, "x": data},
        {"type": "function_call", "call_id": "c1", "name": "send", "arguments": data.to_string(), "x": text},
        {"type": "function_call_output", "call_id": "c1", "output": parts, "x": text},
        {"type": "custom_task_input_message", "content": data, "x": text},
    ]);
    let mut events = json!([
        {"type": "message_event", "item": items[0]},
        {"type": "function_call_event", "call_id": "c1", "function": "send", "arguments": text, "result": text, "status": "incomplete", "error": text},
        {"type": "model_call_event", "model": "m", "input_context": items, "output_items": items, "usage": {"x": text}, "error": text},
        {"type": "span_begin", "span_id": "s", "name": "work"},
        {"type": "span_end", "span_id": "s"},
        {"type": "compaction", "strategy": "trim"},
        {"type": "error", "message": text, "traceback": text},
        {"type": "custom", "name": "note", "data": data},
    ]);
    let guess = json!({"code": "conversation_guessed", "message": text, "loss": false});
    let metadata = json!({"input": data, "requested_arguments": text, "other_choices": [items], "spans": [text, {"status_message": text, "attributes": data}], "diagnostics": [data, guess]});
    for event in events.as_array_mut().unwrap() {
        (event["metadata"], event["x"]) = (metadata.clone(), data.clone());
    }
    let metadata = json!({"source_uri": text, "error": text, "extra": metadata, "x": text});
    serde_json::from_value(
        json!({"items": items, "events": events, "metadata": metadata, "x": data}),
    )
    .unwrap()
}

#[test]
fn every_field_of_a_native_trace_is_covered() {
    let email = Redactor::new().with_category(Category::Email);
    for (redactor, text) in
        [(email, "lovelace@example.com"), (Redactor::new().without_content(), "lovelace")]
    {
        let mut trace = filled_with(text);
        redactor.redact_trace(&mut trace);
        let written = json!(trace).to_string();
        assert!(!written.contains("lovelace"), "{written}");
        assert_eq!(serde_json::from_str::<Trace>(&written).unwrap(), trace);
    }
}

#[test]
fn ids_and_keys_that_are_redacted_stay_distinct() {
    let pair = |id: &str| {
        [
            json!({"call_id": id, "name": "f", "arguments": "{}"}),
            json!({"call_id": id, "output": id}),
        ]
    };
    let items = [pair("a@example.com"), pair("b@example.com")].concat();
    let extra = json!({"a@example.com": 1, "b@example.com": 2});
    let mut trace: Trace =
        serde_json::from_value(json!({"items": items, "metadata": {"extra": extra}})).unwrap();
    Redactor::new().with_category(Category::Email).redact_trace(&mut trace);
    let trace = json!(trace);
    let [a, of_a, b, of_b] = [0, 1, 2, 3].map(|at| &trace["items"][at]["call_id"]);
    assert!(a == of_a && b == of_b && a != b && !trace.to_string().contains('@'));
    assert_eq!(trace["metadata"]["extra"], json!({"[REDACTED:email]": 1, "[REDACTED:email] 2": 2}));
}

#[test]
fn people_whose_ids_are_redacted_keep_their_own_conversations() {
    let text = |key: &str, value: &str| json!({"key": key, "value": {"stringValue": value}});
    let span = |(number, person): (u8, &str)| {
        let attributes = [
            text("gen_ai.operation.name", "chat"),
            text("session.id", &format!("Who is {person}@example.com?")),
            text("user.id", &format!("{person}@example.com")),
        ];
        json!({"traceId": format!("{number:032x}"), "spanId": "00000000000000bb", "attributes": attributes})
    };
    let spans = [(1, "ada"), (2, "bob"), (3, "ada")].map(span);
    let file = tempfile::NamedTempFile::new().unwrap();
    let request = json!({"resourceSpans": [{"scopeSpans": [{"spans": spans}]}]});
    std::fs::write(&file, request.to_string()).unwrap();
    for flags in [&["--redact=email"][..], &["--redact=email", "--no-content"]] {
        let flags = [flags, &["--group-by=conversation"]].concat();
        let out = String::from_utf8(spanbridge("convert", file.path(), &flags).0).unwrap();
        let traces: Vec<Trace> = out.lines().map(|it| serde_json::from_str(it).unwrap()).collect();
        let [ada, bob] = &traces[..] else { panic!("not two conversations: {out}") };
        assert!(ada.extra("user_id") != bob.extra("user_id") && !out.contains('@'), "{out}");
    }
}
