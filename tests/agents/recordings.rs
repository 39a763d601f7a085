//! Real agents against a scripted model. The expected lines are what the script had them do.

use std::fs;

use serde_json::Value;

use crate::support::*;

fn recording(name: &str) -> String {
    fs::read_to_string(format!(
        "{}/tests/agents/recordings/{name}.otlp.jsonl",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// One request for each span and log record.
fn one_by_one(text: &str) -> Vec<String> {
    let layouts =
        [["resourceSpans", "scopeSpans", "spans"], ["resourceLogs", "scopeLogs", "logRecords"]];
    let list = |holder: &Value, key: &str| holder[key].as_array().cloned().unwrap_or_default();
    let mut requests = Vec::new();
    for request in text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        for [resources, scopes, records] in layouts {
            for resource in list(&request, resources) {
                for scope in list(&resource, scopes) {
                    requests.extend(list(&scope, records).into_iter().map(|record| {
                        let scope =
                            serde_json::json!([{"scope": scope["scope"], records: [record]}]);
                        let resource =
                            serde_json::json!({"resource": resource["resource"], scopes: scope});
                        serde_json::json!({resources: [resource]}).to_string()
                    }));
                }
            }
        }
    }
    requests
}

fn assert_tells(name: &str, expected: &[&[&str]]) {
    let text = recording(name);
    let traces = convert_text(&text);
    assert_eq!(transcripts(&traces), expected);
    let records = one_by_one(&text);
    let backwards_and_again: Vec<_> = records.iter().rev().chain(&records).cloned().collect();
    assert!(
        convert_text(&backwards_and_again.join("\n")) == traces,
        "order or copies changed the Traces"
    );
}

const QUESTION: &str = "user: Why does the check fail in this project?";
const FIRST_STEP: &str = "assistant: I will look at the configuration first.";
const ANSWER: &str = "assistant: The check fails because retries is spelled out as a word.";

#[test]
fn claude_code_with_bodies_that_were_cut_and_with_detailed_spans() {
    let expected = [
        QUESTION,
        "model 1009/23",
        FIRST_STEP,
        "Read -> 1\tretries = seven",
        "model 1146/30",
        "Bash failed",
        "model 1283/37",
        ANSWER,
    ];
    assert_tells("claude-code-bodies", &[&expected]);
    assert_tells("claude-code-spans", &[&expected]);
}

#[test]
fn claude_code_with_two_sub_agents_at_once_in_logs_alone() {
    let first = [
        "user: Which port does the server use?",
        "model 1009/23",
        "assistant: Let me read it.",
        "Read ->",
        "Read failed",
        "model 1283/37",
        "assistant: The server listens on 8143.",
    ];
    let second = [
        "user: Wer leitet die beiden Regionen?",
        "model 1420/44",
        "assistant: Ich frage nach.",
        "Agent ->",
        "<agent>",
        "  model 1557/51",
        "  Read ->",
        "  model 1694/58",
        "  assistant: Lead: Ingrid.",
        "Agent ->",
        "<agent>",
        "  model 1831/65",
        "  Read ->",
        "  model 1968/72",
        "  assistant: Lead: Tomas.",
        "model 2105/79",
        "assistant: Ingrid leitet den Norden, Tomas den Süden.",
    ];
    assert_tells("claude-code-logs", &[&first, &second]);
}

#[test]
fn codex_with_a_sub_agent_in_logs_alone() {
    let first = [
        QUESTION,
        "model 1009/23",
        "exec_command -> retries = seven",
        "exec_command -> owners.txt",
        "model 1146/30",
        ANSWER,
    ];
    let second = [
        "user: Who should I tell about it?",
        "model 1283/37",
        r#"spawn_agent -> {"agent_id":"01a28bf9-ad28-7cd3-86f0-a0d"#,
        "<agent>",
        "  user: Find out who maintains this project.",
        "  model 1557/51",
        "  exec_command -> Maintained by the Platypus team",
        "  model 1694/58",
        "  assistant: The owners file names the Platypus team.",
        "model 1420/44",
        r#"wait_agent -> {"status":{"01a28bf9-ad28-7cd3-86f0-a0d0"#,
        "model 1831/65",
        "assistant: Tell the Platypus team, who maintain it.",
    ];
    assert_tells("codex-logs", &[&first, &second]);
}

#[test]
fn codex_spans_add_no_call_or_tool_to_its_logs() {
    let expected = [
        QUESTION,
        "model 1009/23",
        "exec_command -> retries = seven",
        "model 1146/30",
        "exec_command -> retries is not a number",
        "model 1283/37",
        ANSWER,
    ];
    assert_tells("codex-spans", &[&expected]);
}

#[test]
fn codex_spans_alone_give_calls_and_tools() {
    let text = recording("codex-spans");
    let spans: Vec<_> = text.lines().filter(|line| line.starts_with("{\"resourceSpans")).collect();
    let expected =
        ["model 1009/23", "exec_command ->", "model 1146/30", "exec_command ->", "model 1283/37"];
    assert_eq!(transcripts(&convert_text(&spans.join("\n"))), [expected]);
}

#[test]
fn gemini_cli_gives_one_trace_for_a_prompt_of_many() {
    let expected = [
        QUESTION,
        "<side_call>",
        "  model 1009/23",
        r#"  assistant: {"complexity_reasoning": "A small question.", "complexity_score": 10}"#,
        "model 1146/30",
        FIRST_STEP,
        r#"read_file -> {"output":"retries = seven\n"}"#,
        "model 1283/37",
        r#"run_shell_command -> {"output":"<untrusted_context>\nOutput:"#,
        "model 1420/44",
        ANSWER,
    ];
    assert_tells("gemini-cli", &[&expected]);
}

#[test]
fn qwen_code_whose_prompt_record_comes_before_its_trace() {
    let traces = convert_text(&recording("qwen-code"));
    let [first, second] = transcripts(&traces).try_into().unwrap();
    let expected = [
        "user: Which port does the server use?",
        "model 1009/23",
        "assistant: Let me read it.",
        r#"read_file -> {"output":"port = 8143\n"}"#,
        "read_file failed",
        "model 1283/37",
        "assistant: The server listens on 8143.",
    ];
    assert_eq!(first, expected);
    assert_eq!(second.iter().filter(|line| *line == "<agent>").count(), 2);
    assert_eq!(second.last().unwrap(), "assistant: Ingrid leitet den Norden, Tomas den Süden.");
}
