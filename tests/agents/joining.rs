//! How the records of one prompt become calls, tools and sub-agents.

use serde_json::{Value, json};
use spanbridge::Trace;

use crate::support::*;

fn only_trace(records: impl IntoIterator<Item = Value>) -> Trace {
    let records = all_with("conversation.id", "s", all_with("session.id", "s", records));
    let [trace] = convert(&records).try_into().expect("one trace");
    trace
}

fn told(records: impl IntoIterator<Item = Value>) -> Vec<String> {
    transcript(&only_trace(records))
}

#[test]
fn a_record_written_at_the_end_gives_the_start_and_the_cache_is_added() {
    let trace = only_trace([
        claude::prompt(0, "Hi"),
        claude::call(
            900,
            600,
            json!({"duration_ms": "750", "cache_read_tokens": "40", "cache_creation_tokens": 5}),
        ),
    ]);
    assert_eq!(transcript(&trace), ["user: Hi", "model 645/1"]);
    let call = serde_json::to_value(&trace.events()[1]).unwrap();
    assert_eq!(call["total_time"], 0.75);
}

#[test]
fn the_attribute_names_an_event_whose_own_name_is_a_place_in_the_source() {
    let records = [codex::prompt(0, "Hi"), codex::request(50, 200), codex::completed(90, 7)];
    let placed = records.map(|record| with(record, "eventName", "event otel/src/x.rs:54".into()));
    assert_eq!(told(placed), ["user: Hi", "model 7/1"]);
}

#[test]
fn replies_find_their_calls_by_id_whatever_their_order() {
    let from = |source: &str, id: &str| json!({"query_source": source, "request_id": id});
    let lines = told([
        claude::prompt(0, "Hi"),
        claude::call(200, 10, from("a_helper_of_tomorrow", "a")),
        claude::call(210, 20, from("repl_main_thread", "b")),
        claude::reply(211, "b", "Hello"),
        claude::reply(212, "a", "A greeting"),
    ]);
    let expected = [
        "user: Hi",
        "<side_call>",
        "  model 10/1",
        "  assistant: A greeting",
        "model 20/1",
        "assistant: Hello",
    ];
    assert_eq!(lines, expected);
}

#[test]
fn a_server_that_repeats_its_ids_does_not_merge_calls() {
    let same = || json!({"request_id": "r", "query_source": "sdk"});
    let lines = told([
        claude::prompt(0, "Hi"),
        claude::call(200, 10, same()),
        claude::reply(200, "r", "One"),
        claude::call(400, 20, same()),
        claude::reply(400, "r", "Two"),
    ]);
    assert_eq!(lines, ["user: Hi", "model 10/1", "assistant: One", "model 20/1", "assistant: Two"]);
}

#[test]
fn each_failed_attempt_is_one_call_however_often_it_is_reported() {
    let broken =
        |millis| event(millis, "codex.sse_event", json!({"error.message": "stream closed"}));
    let lines = told([
        codex::prompt(0, "Hi"),
        codex::request(50, 500),
        codex::request(100, 200),
        broken(120),
        broken(121),
        codex::request(200, 200),
        // The answer's record may come before the end of the stream.
        codex::answer(900, "Hello"),
        codex::completed(950, 7),
    ]);
    let expected = [
        "user: Hi",
        "model failed: HTTP status 500",
        "model failed: stream closed",
        "model 7/1",
        "assistant: Hello",
    ];
    assert_eq!(lines, expected);
}

#[test]
fn a_request_body_without_an_id_joins_the_call_that_started_with_it() {
    let body = json!({"model": "m", "messages": [{"role": "user", "content": [
        {"type": "text", "text": "<system-reminder>Be brief.</system-reminder>\n"},
        {"type": "text", "text": "Hi\n<system-reminder>It is late.</system-reminder>"},
    ]}]});
    let sent = |millis| event(millis, "claude_code.api_request_body", json!({"body": body}));
    let trace = only_trace([sent(10), sent(500), claude::call(600, 7, json!({}))]);
    let expected =
        ["user: Hi", "model failed: no reply came, and the request was resent", "model 7/1"];
    assert_eq!(transcript(&trace), expected);
    let call = serde_json::to_value(trace.events().last()).unwrap();
    assert!(call["input_context"].to_string().contains("Be brief."), "{call}");
}

#[test]
fn a_rejected_tool_fails_and_an_accepted_one_without_a_result_waits() {
    let decided = |millis, tool: &str, decision: &str| {
        event(millis, "claude_code.tool_decision", json!({"tool_name": tool, "decision": decision}))
    };
    let result = json!({"tool_name": "Read", "success": "true", "duration_ms": 5});
    let lines = told([
        claude::call(200, 7, json!({})),
        decided(210, "Read", "accept"),
        decided(211, "Edit", "reject"),
        decided(212, "Bash", "accept"),
        event(220, "claude_code.tool_result", result),
    ]);
    assert_eq!(lines, ["model 7/1", "Read ->", "Edit failed", "Bash ..."]);
}

#[test]
fn a_sub_agent_that_outlives_its_tool_call_stays_under_it() {
    let started =
        json!({"tool_name": "Agent", "tool_use_id": "t", "duration_ms": 5, "request_id": "a"});
    let main = |id: &str| json!({"query_source": "sdk", "request_id": id});
    let lines = told([
        claude::prompt(0, "Hi"),
        claude::call(200, 10, main("a")),
        event(210, "claude_code.tool_result", started),
        claude::call(400, 20, main("b")),
        claude::call(900, 30, json!({"query_source": "agent:custom", "agent_id": "x"})),
    ]);
    assert_eq!(
        lines,
        ["user: Hi", "model 10/1", "Agent ->", "<agent>", "  model 30/1", "model 20/1"]
    );
}

#[test]
fn calls_that_name_no_agent_go_to_the_delegating_tools_that_were_running() {
    let ran = |millis, tool: &str, lasted: u64| {
        event(millis, "claude_code.tool_result", json!({"tool_name": tool, "duration_ms": lasted}))
    };
    let call =
        |millis, tokens, lasted: u64| claude::call(millis, tokens, json!({"duration_ms": lasted}));
    let trace = only_trace([
        call(100, 1, 100),
        call(300, 3, 150),
        ran(320, "Grep", 10),
        call(500, 4, 150),
        call(600, 2, 460),
        ran(620, "Read", 10),
        ran(700, "Task", 590),
        call(900, 5, 250),
        ran(910, "Task", 805),
        call(1100, 6, 100),
    ]);
    let first = ["Task ->", "<agent>", "  model 2/1", "  Read ->", "  model 5/1"];
    let second = ["Task ->", "<agent>", "  model 3/1", "  Grep ->", "  model 4/1"];
    assert_eq!(transcript(&trace), [&["model 1/1"][..], &first, &second, &["model 6/1"]].concat());
    assert!(diagnostic(&trace, "sub_agent_inferred").is_some());
}

#[test]
fn a_compaction_is_shown_before_the_next_call() {
    let from = |source: &str| json!({"query_source": source});
    let lines = told([
        claude::call(200, 900, from("sdk")),
        claude::call(400, 950, from("compact")),
        event(410, "claude_code.compaction", json!({"success": "true"})),
        claude::call(600, 30, from("sdk")),
    ]);
    assert_eq!(lines, ["model 900/1", "<side_call>", "  model 950/1", "compaction", "model 30/1"]);
}

#[test]
fn hidden_content_makes_no_message_and_the_diagnostic_names_the_setting() {
    let id = json!({"request_id": "r"});
    let records = [
        claude::prompt(0, "<REDACTED>"),
        claude::call(200, 7, id),
        claude::reply(200, "r", "<REDACTED>"),
    ];
    let trace = only_trace(records);
    assert_eq!(transcript(&trace), ["model 7/1"]);
    assert!(diagnostic(&trace, "content_not_captured").unwrap().contains("OTEL_LOG_USER_PROMPTS"));

    let trace = only_trace([
        codex::prompt(0, "[REDACTED]"),
        codex::request(50, 200),
        codex::completed(90, 7),
    ]);
    assert_eq!(transcript(&trace), ["model 7/1"]);
    assert!(diagnostic(&trace, "content_not_captured").unwrap().contains("log_user_prompt"));
}

#[test]
fn a_result_that_was_not_recorded_is_reported() {
    let ran =
        event(220, "claude_code.tool_result", json!({"tool_name": "Read", "tool_use_id": "t"}));
    let records = [
        claude::prompt(0, "Hi"),
        claude::call(200, 7, json!({"request_id": "r"})),
        claude::reply(200, "r", "Wait"),
        ran,
    ];
    let message = diagnostic(&only_trace(records), "content_not_captured").unwrap();
    assert!(
        message.contains("tool's result") && message.contains("OTEL_LOG_RAW_API_BODIES"),
        "{message}"
    );
}

#[test]
fn a_prompt_that_the_agent_wrote_to_itself_is_not_the_users() {
    let lines = told([
        claude::prompt(0, "<task-notification>The build has finished.</task-notification>"),
        claude::call(200, 7, json!({"request_id": "r"})),
        claude::reply(200, "r", "It is built"),
    ]);
    assert_eq!(lines, ["event agent_notification", "model 7/1", "assistant: It is built"]);
}

#[test]
fn housekeeping_makes_no_event_and_is_kept() {
    let trace = only_trace([
        claude::prompt(0, "Hi"),
        event(5, "claude_code.plugin_loaded", json!({"plugin.name": "spelling"})),
        claude::call(200, 7, json!({"speed": "leisurely"})),
        event(210, "claude_code.api_refusal", json!({})),
    ]);
    assert_eq!(transcript(&trace), ["user: Hi", "model 7/1", "event claude_code.api_refusal"]);
    let stored = serde_json::to_string(&trace).unwrap();
    assert!(stored.contains("spelling") && stored.contains("leisurely"));
}

#[test]
fn a_fork_is_read_by_the_table_that_knows_its_keys() {
    let piece = |text: &str| json!({"candidates": [{"content": {"role": "model", "parts": [{"text": text}]}}]});
    let response = json!({
        "model": "m", "prompt_id": "p", "duration_ms": 90, "response_text": [piece("Hel"), piece("lo")],
        "input_token_count": 600, "cached_content_token_count": 40, "output_token_count": 2,
    });
    let lines = told([
        event(0, "acme.user_prompt", json!({"prompt": "Hi", "prompt_length": 2, "prompt_id": "p"})),
        event(10, "acme.api_request", json!({"model": "m", "prompt_id": "p"})),
        event(100, "acme.api_response", response),
    ]);
    assert_eq!(lines, ["user: Hi", "model 600/2", "assistant: Hello"]);
}

#[test]
fn an_ordinary_service_with_the_same_event_names_gives_nothing() {
    let records = [
        event(0, "shop.api_request", json!({"duration_ms": 5, "status_code": 200})),
        event(1, "shop.api_error", json!({"error": "timeout"})),
        event(2, "shop.user_prompt", json!({"prompt": "Accept cookies?"})),
    ];
    assert_eq!(convert(&all_with("session.id", "s", records)), []);
}

#[test]
fn a_thousand_sub_agents_side_by_side_each_keep_their_own_calls() {
    let mut records =
        vec![claude::prompt(0, "Hi"), claude::call(200, 1, json!({"query_source": "sdk"}))];
    for number in 0..1000 {
        let agent = json!({"query_source": "agent:custom", "agent_id": format!("a{number}")});
        let tool = json!({"tool_name": "Agent", "tool_use_id": format!("t{number}"), "duration_ms": 700 + 2 * number});
        records.push(claude::call(1000 + 2 * number, 2, agent));
        records.push(event(1001 + 2 * number, "claude_code.tool_result", tool));
    }
    let lines = told(records);
    assert!(lines[2..].chunks(3).all(|it| it == ["Agent ->", "<agent>", "  model 2/1"]));
    assert_eq!(lines.len(), 3002);
}
