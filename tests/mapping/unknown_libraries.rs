//! Libraries that no table knows are read by the shape of their values and the words in their keys.

use serde_json::json;

use crate::support::*;

#[test]
fn a_providers_bodies_are_understood_wherever_they_turn_up() {
    let request = json!({"model": "m", "messages": [{"role": "user", "content": "a"}]});
    let response = json!({"id": "r", "model": "m-1", "choices": [{"message": {"role": "assistant", "content": "b"}}], "usage": {"prompt_tokens": 5, "completion_tokens": 1}});
    let plain = span(1, "work");
    for (place, records) in [
        ("attributes", vec![plain.clone().with(json!({"acme.sent": request.to_string(), "acme.got": response.to_string()}))]),
        ("structures", vec![plain.clone().with(json!({"acme.sent": request, "acme.got": response}))]),
        ("JSON in JSON", vec![plain.clone().with(json!({"a": json!({"body": request.to_string()}).to_string(), "b": json!(response.to_string()).to_string()}))]),
        ("events", vec![plain.clone().event("sent", json!({"payload": request.to_string()})).event("got", json!({"payload": response.to_string()}))]),
        ("log bodies", vec![plain.clone(), log(1, 1, "", request.to_string().into()), log(1, 2, "", response.clone())]),
        ("log bodies of a model span", vec![bare_chat(1), log(1, 1, "", request.clone()), log(1, 2, "", response.clone())]),
    ] {
        let trace = convert(&records);
        assert_eq!(Vec::from_iter(trace.items.iter().map(describe)), ["user: a", "assistant: b"], "{place}");
        assert_eq!((usages(&trace), model_calls(&trace)[0].1.model.as_str()), (vec![Some((5, 1))], "m-1"), "{place}");
    }
}

#[test]
fn the_words_in_unknown_keys_tell_kinds_and_fields() {
    let trace = convert(&[
        span(1, "planner").during(1, 9).with(json!({"acme.span.type": "AGENT"})),
        span(2, "ask").under(1).with(json!({
            "acme.span.type": "LLM", "acme.model": "m", "acme.usage.prompt_tokens": 5, "acme.usage.completion_tokens": 1,
            "acme.input": messages(&["user: a"]), "acme.output": messages(&["call c1 f {}"]),
        })),
        span(3, "f").under(1).with(json!({"acme.span.type": "TOOL", "acme.input": "{}", "acme.output": "r"})),
    ]);
    assert_eq!(outline(&trace), ["user: a", "f{} -> r"]);
    assert_eq!(usages(&trace), [Some((5, 1))]);
    assert_eq!(trace.metadata.unwrap().agent.as_deref(), Some("planner"));
}

#[test]
fn ordinary_telemetry_with_similar_words_is_skipped() {
    let records = [
        span(1, "save").with(json!({"orm.model": "User", "job.input": r#"{"user": "ada", "role": "admin", "team": "core"}"#, "job.output": "ok"})),
        span(2, "build").with(json!({"ci.span.type": "agent", "build.tool.name": "make"})),
    ];
    assert!(convert_text(&to_lines(&records)).is_empty());
}
