//! The root span, from which backends fill their lists.

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::export::{to_otlp_json, to_otlp_protobuf};

use crate::generate::message;
use crate::support::{Span, convert, export, import, lines, list, recording, run, spans_in, trip};

fn root(spans: &[Span]) -> &Span {
    let roots: Vec<_> = spans.iter().filter(|span| span.field("parentSpanId").is_empty()).collect();
    assert_eq!(roots.len(), 1);
    roots[0]
}

fn texts(span: &Span) -> [&str; 2] {
    ["input.value", "output.value"].map(|key| span.text(key))
}

#[test]
fn a_request_span_above_the_agent_gets_the_question_the_answer_and_the_ids() {
    let mut traces = convert(&recording("otel-openai-delegate"));
    for key in ["conversation_id", "session_id", "user_id"] {
        traces[0]["metadata"]["extra"][key] = key.into();
    }
    let spans = export(&lines(&traces));
    let root = root(&spans);
    assert_eq!(root.field("name"), "POST /chat");
    assert_eq!(texts(root), ["Should I go to Oslo this weekend?", "Yes, go, and pack a sweater."]);
    let ids = ["gen_ai.conversation.id", "session.id", "user.id"].map(|key| root.text(key));
    assert_eq!(ids, ["conversation_id", "session_id", "user_id"]);
    assert_eq!(import(&spans), traces);
}

#[test]
fn several_turns_give_the_first_question_and_the_last_turns_answer_if_it_has_one() {
    let said = [("user", "One?"), ("assistant", "1"), ("user", "Two?"), ("assistant", "2")];
    let items: Vec<_> = said.iter().map(|(role, text)| message(role, text)).collect();
    for (count, expected) in [(4, ["One?", "2"]), (3, ["One?", ""])] {
        let spans = export(&lines(&[json!({"items": items[..count]})]));
        assert_eq!(texts(root(&spans)), expected);
    }
}

#[test]
fn a_parent_that_is_missing_becomes_a_link() {
    for name in ["otel-openai-delegate", "pydantic-ai-delegate", "pydantic-ai-failure"] {
        let mut source = spans_in(&recording(name));
        let gone = root(&source).field("spanId").to_owned();
        source.retain(|span| span.field("spanId") != gone);
        let traces = import(&source);
        let spans = export(&lines(&traces));

        assert!(texts(root(&spans)).iter().all(|text| !text.is_empty()), "{name}");
        assert!(spans.iter().all(|span| span.field("parentSpanId") != gone));
        let mut links = spans.iter().flat_map(|span| list(&span.json["links"]));
        assert!(links.any(|link| link["spanId"] == gone), "{name}");
        let [start, end] = root(&spans).times();
        assert!(spans.iter().all(|span| start <= span.times()[0] && span.times()[1] <= end));
        assert_eq!(import(&spans), traces);
    }
}

#[test]
fn without_content_the_root_has_only_the_ids() {
    let otlp = run(&["convert", "--to", "otlp-json", "--no-content"], &lines(&[trip()]));
    let spans = spans_in(&otlp);
    assert_eq!(texts(root(&spans)), ["", ""]);
    assert_eq!(root(&spans).text("gen_ai.conversation.id"), "chat-7");
}

#[test]
fn the_library_gives_the_bytes_that_the_command_does() {
    let input = recording("pydantic-ai-delegate");
    let json: Value = convert(&input).remove(0);
    let trace: Trace = serde_json::from_value(json).unwrap();
    assert_eq!(to_otlp_protobuf(&trace), run(&["convert", "--to", "otlp-proto"], &input));
    assert_eq!(to_otlp_json(&trace), run(&["convert", "--to", "otlp-json"], &input).trim_ascii());
}
