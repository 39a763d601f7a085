//! Which Trace a record without a trace id belongs in.

use serde_json::{Value, json};

use crate::support::*;

fn codex_turn(millis: u64, question: &str, tokens: u64) -> [Value; 3] {
    [
        codex::prompt(millis, question),
        codex::request(millis + 50, 200),
        codex::completed(millis + 90, tokens),
    ]
}

#[test]
fn each_prompt_of_each_conversation_gives_a_trace() {
    let first = all_with(
        "conversation.id",
        "a",
        [codex_turn(0, "One", 1), codex_turn(500, "Two", 2)].concat(),
    );
    let second = all_with("conversation.id", "b", codex_turn(20, "Other", 3));
    let expected =
        [["user: One", "model 1/1"], ["user: Other", "model 3/1"], ["user: Two", "model 2/1"]];
    assert_eq!(transcripts(&convert(&[first, second].concat())), expected);
}

#[test]
fn a_late_record_goes_to_the_prompt_that_it_names() {
    let first =
        all_with("prompt.id", "1", [claude::prompt(0, "One"), claude::call(900, 1, json!({}))]);
    let second =
        all_with("prompt.id", "2", [claude::prompt(500, "Two"), claude::call(700, 2, json!({}))]);
    let traces = convert(&all_with("session.id", "s", [first, second].concat()));
    assert_eq!(transcripts(&traces), [["user: One", "model 1/1"], ["user: Two", "model 2/1"]]);
}

#[test]
fn records_join_the_trace_of_their_prompt() {
    let [prompt, request, completed] = codex_turn(0, "One", 1);
    let records = [with(prompt, "traceId", trace_id(7).into()), request, completed];
    let traces = convert(&all_with("conversation.id", "a", records));
    assert_eq!(transcripts(&traces), [["user: One", "model 1/1"]]);
    assert_eq!(traces[0].trace_id(), Some(&*trace_id(7)));
}

#[test]
fn records_join_the_span_of_their_turn_and_are_not_counted_twice() {
    let counts = json!({"model": "m", "input_tokens": 7, "output_tokens": 1});
    let call = span(7, 2, "claude_code.llm_request", [100, 200], counts);
    let records = [
        span(7, 1, "claude_code.interaction", [0, 300], json!({})),
        with(call, "parentSpanId", format!("{:016x}", 1).into()),
        claude::prompt(10, "Hi"),
        claude::call(200, 7, json!({"request_id": "r"})),
        claude::reply(200, "r", "Hello"),
    ];
    let traces = convert(&all_with("session.id", "s", records));
    assert_eq!(transcripts(&traces), [["user: Hi", "model 7/1", "assistant: Hello"]]);
}

fn exchange(millis: u64, question: &str, answer: &str) -> [Value; 2] {
    let body = |json: Value| json!({"stringValue": json.to_string()});
    let choice = json!({"message": {"content": answer}, "finish_reason": "stop"});
    [
        with(
            event(millis, "gen_ai.user.message", json!({})),
            "body",
            body(json!({"content": question})),
        ),
        with(event(millis + 100, "gen_ai.choice", json!({})), "body", body(choice)),
    ]
}

#[test]
fn without_a_conversation_id_users_never_share_a_trace() {
    let records = [
        all_with("user.id", "ann", exchange(0, "A?", "A")),
        all_with("user.id", "bob", exchange(50, "B?", "B")),
        all_with("user.email", "c@example.com", codex_turn(0, "C?", 1)),
        all_with("user.email", "d@example.com", [codex::request(60, 200), codex::completed(95, 2)]),
    ];
    let mut found: Vec<_> =
        transcripts(&convert(&records.concat())).iter().map(|it| it.join(", ")).collect();
    found.sort();
    let expected = [
        "model 2/1",
        "user: A?, model, assistant: A",
        "user: B?, model, assistant: B",
        "user: C?, model 1/1",
    ];
    assert_eq!(found, expected);
}

#[test]
fn message_records_of_one_session_are_cut_where_a_person_takes_a_turn() {
    let turns = [exchange(0, "A?", "A"), exchange(150, "B?", "B"), exchange(5000, "C?", "C")];
    let traces = convert(&all_with("session.id", "s", turns.concat()));
    let calls = |lines: &Vec<String>| lines.iter().filter(|line| line.trim() == "model").count();
    assert_eq!(transcripts(&traces).iter().map(calls).collect::<Vec<_>>(), [2, 1]);
    assert_eq!(transcript(&traces[1]), ["user: C?", "model", "assistant: C"]);
}
