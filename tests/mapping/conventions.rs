//! Every generation of the GenAI conventions.

use serde_json::{Value, json};

use crate::support::*;

fn structured(lines: &[&str]) -> Value {
    serde_json::from_str(&messages(lines)).unwrap()
}

const DETAILS: &str = "gen_ai.client.inference.operation.details";

fn per_message_logs() -> Vec<Record> {
    vec![
        log(1, 1, "gen_ai.system.message", json!({"content": "s"})),
        log(1, 1, "", json!({"content": "u"})).with(json!({"event.name": "gen_ai.user.message"})),
        log(
            1,
            2,
            "gen_ai.choice",
            json!({"index": 0, "finish_reason": "stop", "message": {"content": "a"}}),
        ),
    ]
}

fn details() -> Value {
    json!({"gen_ai.input.messages": structured(&["system: s", "user: u"]), "gen_ai.output.messages": structured(&["assistant: a"])})
}

#[test]
fn content_is_the_same_wherever_a_generation_puts_it() {
    let prompt =
        json!([{"role": "system", "content": "s"}, {"role": "user", "content": "u"}]).to_string();
    let in_events = bare_chat(1)
        .event("gen_ai.content.prompt", json!({"gen_ai.prompt": prompt}))
        .event("gen_ai.content.completion", json!({"gen_ai.completion": "a"}));
    let in_message_events = bare_chat(1)
        .event("gen_ai.system.message", json!({"content": "s"}))
        .event("gen_ai.user.message", json!({"gen_ai.event.content": r#"{"content": "u"}"#}))
        .event("gen_ai.choice", json!({"message": "a"}));
    let in_details = log(1, 2, DETAILS, Value::Null).with(details());
    for (place, records) in [
        ("prompt events", vec![in_events]),
        ("message events", vec![in_message_events]),
        ("message logs", [per_message_logs(), vec![bare_chat(1)]].concat()),
        ("message logs alone", per_message_logs()),
        (
            "messages inside message logs",
            vec![
                log(1, 1, "gen_ai.system.message", json!({"content": "s"})),
                log(
                    1,
                    2,
                    "gen_ai.user.message",
                    json!({"content": {"role": "user", "parts": [{"text": "u"}]}}),
                ),
                bare_chat(1).with(json!({"gen_ai.response.text": r#"["a"]"#})),
            ],
        ),
        ("JSON attributes", vec![chat(1, &["system: s", "user: u"], &["assistant: a"])]),
        ("structured attributes", vec![bare_chat(1).with(details())]),
        ("details log", vec![in_details.clone(), bare_chat(1)]),
        ("details log alone", vec![in_details.clone()]),
        (
            "details log on the parent",
            vec![
                span(1, "request").during(0, 9),
                bare_chat(2).under(1).during(1, 2).tokens(5, 1),
                in_details.clone().tokens(5, 1),
            ],
        ),
        ("details event", vec![bare_chat(1).event(DETAILS, details())]),
        (
            "everywhere",
            [per_message_logs(), vec![in_details, bare_chat(1).with(details())]].concat(),
        ),
    ] {
        let trace = convert(&records);
        assert_eq!(outline(&trace), ["system: s", "user: u", "assistant: a"], "{place}");
        assert_eq!(model_calls(&trace).len(), 1, "{place}");
    }
}

#[test]
fn the_span_wins_over_a_log_that_disagrees() {
    let trace = convert(
        &[per_message_logs(), vec![chat(1, &["system: s", "user: span"], &["assistant: a"])]]
            .concat(),
    );
    assert_eq!(outline(&trace)[1], "user: span");
}

#[test]
fn logs_of_several_calls_on_one_request_span_are_several_calls() {
    let said = |second, role: &str, text: &str| {
        log(1, second, &format!("gen_ai.{role}.message"), json!({"content": text}))
    };
    let choice =
        |second, text: &str| log(1, second, "gen_ai.choice", json!({"message": {"content": text}}));
    let trace = convert(&[
        span(1, "request").during(1, 9),
        said(2, "user", "a"),
        choice(3, "b"),
        said(4, "user", "a"),
        said(5, "assistant", "b"),
        said(6, "user", "c"),
        choice(7, "d"),
    ]);
    assert_eq!(outline(&trace), ["user: a", "assistant: b", "user: c", "assistant: d"]);
    assert!(diagnostic(&trace, "span_missing").is_some());
}

#[test]
fn equal_messages_logged_in_one_instant_stay_apart_even_when_resent() {
    let said = |role: &str, text: &str| {
        log(1, 1, &format!("gen_ai.{role}.message"), json!({"content": text}))
    };
    let logs = vec![said("user", "yes"), said("assistant", "Sure?"), said("user", "yes")];
    for logs in [logs.clone(), [logs.clone(), logs].concat()] {
        assert_eq!(
            outline(&convert(&[logs, vec![bare_chat(1)]].concat())),
            ["user: yes", "assistant: Sure?", "user: yes"]
        );
    }
}

#[test]
fn equal_messages_stay_apart_wherever_the_clock_ticks_among_their_records() {
    let same = ["user: yes", "assistant: ok", "user: yes", "assistant: ok", "user: yes"];
    let varied = ["user: yes", "assistant: 1", "user: no", "assistant: 2", "user: yes"];
    for (turns, tick) in [same, varied].iter().flat_map(|turns| (0..6).map(move |at| (turns, at))) {
        let dialogue = [&["system: s"], &turns[..]].concat();
        let said = |(at, line): (usize, &&str)| {
            let (role, text) = line.split_once(": ").unwrap();
            let second = if at < tick { 1 } else { 2 };
            log(1, second, &format!("gen_ai.{role}.message"), json!({"content": text}))
        };
        let logs: Vec<_> = dialogue.iter().enumerate().map(said).collect();
        for copies in 1..=3 {
            let records = [vec![logs.clone(); copies].concat(), vec![bare_chat(1)]].concat();
            assert_eq!(outline(&convert(&records)), dialogue, "tick {tick}, {copies} copies");
        }
    }
}

/// The records of one request: two turns, each with a tool.
fn logged_history(second_of: impl Fn(usize) -> u64, question: &str) -> Vec<Record> {
    let call =
        |id| json!({"tool_calls": [{"id": id, "function": {"name": "f", "arguments": "{}"}}]});
    let bodies = [
        ("user", json!({"content": "yes"})),
        ("assistant", call("1")),
        ("tool", json!({"id": "1", "content": "one"})),
        ("assistant", json!({"content": "ok"})),
        ("user", json!({"content": question})),
        ("assistant", call("2")),
        ("tool", json!({"id": "2", "content": "two"})),
    ];
    let record =
        |(at, (role, body))| log(1, second_of(at), &format!("gen_ai.{role}.message"), body);
    bodies.into_iter().enumerate().map(record).chain([bare_chat(1)]).collect()
}

#[test]
fn a_history_of_several_turns_keeps_its_order_wherever_the_clock_ticks() {
    for tick in 0..7 {
        let trace = convert(&logged_history(|at| 1 + u64::from(at >= tick), "no"));
        let want = ["user: yes", "f{} -> one", "assistant: ok", "user: no", "f{} -> two"];
        assert_eq!(outline(&trace), want, "tick {tick}");
    }
}

#[test]
fn a_resent_record_changes_nothing_where_each_has_its_own_time() {
    let records = logged_history(|at| 1 + at as u64, "yes");
    assert_eq!(convert(&[&records[..], &records[..2]].concat()), convert(&records));
}

#[test]
fn message_logs_with_content_off_are_no_messages() {
    let off = [
        bare_chat(1),
        log(1, 1, "gen_ai.user.message", json!({})),
        log(1, 2, "gen_ai.choice", json!({"index": 0, "finish_reason": "stop", "message": {}})),
    ];
    let trace = convert(&off);
    assert!(trace.items.is_empty() && diagnostic(&trace, "content_not_captured").is_some());
}

#[test]
fn old_and_new_keys_give_the_same_facts() {
    let old = json!({"gen_ai.system": "xai", "gen_ai.usage.prompt_tokens": 9, "gen_ai.usage.completion_tokens": 2, "gen_ai.openai.request.seed": 7, "gen_ai.response.finish_reasons": ["tool_calls"]});
    let new = json!({"gen_ai.provider.name": "x_ai", "gen_ai.usage.input_tokens": "9", "gen_ai.usage.output_tokens": 2, "gen_ai.request.seed": 7, "gen_ai.response.finish_reasons": "[\"tool_call\"]"});
    let [old, new] = [old, new].map(|keys| convert(&[bare_chat(1).with(keys)]));
    assert_eq!(old, new);
    let metadata = json!(model_calls(&new)[0].0.metadata);
    assert_eq!(
        (&metadata["provider"], &metadata["request"], &metadata["finish_reasons"]),
        (&json!("x_ai"), &json!({"seed": 7}), &json!(["tool_call"]))
    );
    assert_eq!(usages(&new), [Some((9, 2))]);
}

#[test]
fn retrieval_embeddings_and_refetched_responses_are_span_pairs() {
    let operation = |id, name: &str| span(id, name).with(json!({"gen_ai.operation.name": name}));
    let trace = convert(&[
        operation(1, "retrieval").during(1, 4).with(json!({"gen_ai.retrieval.query.text": "q", "gen_ai.retrieval.documents": r#"[{"id":"d"}]"#})),
        operation(2, "embeddings").under(1).with(json!({"gen_ai.usage.input_tokens": 4})),
        operation(5, "fetch_response").with(json!({"gen_ai.output.messages": messages(&["assistant: a"])})),
        operation(6, "search_memory"),
    ]);
    assert_eq!(
        outline(&trace),
        [
            "<retrieval retrieval>",
            " <embeddings embeddings>",
            "<fetch_response fetch_response>",
            "<search_memory search_memory>"
        ]
    );
    assert_eq!(trace.events()[0].meta("output"), Some(&json!([{"id": "d"}])));
    assert!(model_calls(&trace).is_empty());
}

#[test]
fn evaluations_and_unknown_events_are_custom_and_an_exception_counts_once() {
    let thrown = json!({"exception.type": "E", "exception.message": "boom"});
    let scored = json!({"gen_ai.evaluation.name": "tone", "gen_ai.evaluation.score.value": 0.5, "gen_ai.response.id": "r"});
    let trace = convert(&[
        agent(1, "a")
            .during(1, 4)
            .failed("boom")
            .event("exception", thrown.clone())
            .event("cache.miss", json!({"key": 1})),
        bare_chat(2)
            .under(1)
            .with(json!({"gen_ai.response.id": "r"}))
            .event("exception", thrown.clone()),
        log(2, 2, "gen_ai.client.operation.exception", Value::Null).with(thrown),
        log(0, 9, "gen_ai.evaluation.result", Value::Null).with(scored).field("traceId", ""),
    ]);
    assert_eq!(
        outline(&trace),
        ["custom cache.miss", "error boom", "custom gen_ai.evaluation.result"]
    );
    assert_eq!(
        json!(trace.events().last())["data"],
        json!({"name": "tone", "score.value": 0.5, "gen_ai.response.id": "r"})
    );
    assert_eq!(trace.metadata.unwrap().error.as_deref(), Some("boom"));
}

#[test]
fn a_reference_to_uploaded_content_is_kept_and_not_opened() {
    let trace = convert(&[bare_chat(1).with(json!({"gen_ai.input.messages_ref": "s3://b/k"}))]);
    assert!(diagnostic(&trace, "content_by_reference").is_some());
    assert!(json!(trace).to_string().contains("s3://b/k"));
}

#[test]
fn the_outermost_ids_describe_the_run() {
    let ids = |conversation: &str| json!({"gen_ai.conversation.id": conversation, "user.id": "u", "session.id": "s"});
    let trace = convert(&[
        agent(1, "a").during(1, 9).with(ids("outer")),
        bare_chat(2).under(1).with(ids("inner")),
    ]);
    assert_eq!(
        ["conversation_id", "user_id", "session_id"].map(|key| trace.extra(key).unwrap().clone()),
        ["outer", "u", "s"]
    );
    assert!(json!(trace).to_string().contains("inner"));
}
