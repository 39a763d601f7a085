//! Real agents against a scripted model. Their conversations are in `tests/mapping/golden`.

use std::fs;

use serde_json::Value;

use crate::support::*;

const RECORDINGS: &str = "tests/agents/recordings";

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

#[test]
fn order_batching_and_copies_change_nothing() {
    for file in fs::read_dir(RECORDINGS).unwrap() {
        let path = file.unwrap().path();
        let text = fs::read_to_string(&path).unwrap();
        let (traces, records) = (convert_text(&text), one_by_one(&text));
        let backwards_and_again: Vec<_> = records.iter().rev().chain(&records).cloned().collect();
        assert!(!traces.is_empty(), "{path:?}");
        assert!(convert_text(&backwards_and_again.join("\n")) == traces, "{path:?}");
    }
}

#[test]
fn codex_spans_alone_give_calls_and_tools() {
    let text = fs::read_to_string(format!("{RECORDINGS}/codex-spans.otlp.jsonl")).unwrap();
    let spans: Vec<_> = text.lines().filter(|line| line.starts_with("{\"resourceSpans")).collect();
    let expected =
        ["model 1009/23", "exec_command ->", "model 1146/30", "exec_command ->", "model 1283/37"];
    assert_eq!(transcripts(&convert_text(&spans.join("\n"))), [expected]);
}
