//! Records without a trace id give the Traces that `convert` gives.
//!
//! `SPANBRIDGE_AGENTS` names another folder of recordings than `tests/agents/recordings`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs};

use serde_json::{Value, json};

use crate::client::JSON;
use crate::process::{Sidecar, files, latest};
use crate::recordings::{convert, without_revision};

fn own_recordings() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/agents/recordings")
}

/// The recording's requests, cut into some of at most `size` records.
fn requests(recording: &Path, size: usize) -> Vec<Value> {
    let layouts =
        [["resourceSpans", "scopeSpans", "spans"], ["resourceLogs", "scopeLogs", "logRecords"]];
    let list = |holder: &Value, key: &str| holder[key].as_array().cloned().unwrap_or_default();
    let mut requests = Vec::new();
    for line in fs::read_to_string(recording).unwrap().lines() {
        let request: Value = serde_json::from_str(line).unwrap();
        for [resources, scopes, records] in layouts {
            for resource in list(&request, resources) {
                for scope in list(&resource, scopes) {
                    requests.extend(list(&scope, records).chunks(size).map(|chunk| {
                        let scope = json!([{"scope": scope["scope"], records: chunk}]);
                        json!({resources: [{"resource": resource["resource"], scopes: scope}]})
                    }));
                }
            }
        }
    }
    requests
}

async fn send(sidecar: &Sidecar, requests: &[Value]) {
    for request in requests {
        let signal = if request.get("resourceLogs").is_some() { "logs" } else { "traces" };
        let response = sidecar.post(signal, JSON, request.to_string()).send().await.unwrap();
        assert_eq!(response.status(), 200);
    }
}

fn assert_same(served: Vec<Value>, recording: &Path) {
    let served: BTreeMap<_, _> = latest(served.into_iter().map(without_revision));
    let converted = latest(convert(recording));
    assert!(!converted.is_empty());
    assert!(served.keys().eq(converted.keys()), "{}: {:?}", recording.display(), served.keys());
    assert!(served == converted, "{}", recording.display());
}

async fn replay_all(settle: &str, mut arrange: impl FnMut(&mut Vec<Value>)) {
    let folder = env::var_os("SPANBRIDGE_AGENTS").map_or_else(own_recordings, PathBuf::from);
    for recording in
        files(&folder).iter().filter(|it| it.to_string_lossy().ends_with(".otlp.jsonl"))
    {
        let mut requests = requests(recording, 5);
        arrange(&mut requests);
        let sidecar = Sidecar::start(&["--settle", settle]).await;
        send(&sidecar, &requests).await;
        assert_same(sidecar.stop().await.out(), recording);
    }
}

#[tokio::test]
async fn in_their_own_order_even_if_every_request_settles_alone() {
    replay_all("1ms", |_| {}).await;
}

#[tokio::test]
async fn shuffled_and_resent_within_the_time_to_settle() {
    let mut random = fastrand::Rng::with_seed(12);
    replay_all("1h", |requests| {
        requests.extend_from_within(..requests.len() / 3);
        random.shuffle(requests);
    })
    .await;
}

#[tokio::test]
async fn a_turn_is_written_when_it_ends_and_survives_a_crash_before_that() {
    let recording = own_recordings().join("codex-logs.otlp.jsonl");
    let requests = requests(&recording, 1);
    let is_result = |request: &Value| request.to_string().contains("codex.tool_result");
    let (before, after) = requests.split_at(requests.iter().rposition(is_result).unwrap());
    let sidecar = Sidecar::start(&[]).await;
    send(&sidecar, before).await;
    sidecar.home.out_has(1).await;

    let sidecar = sidecar.kill().start(&["--out", "out.jsonl"]).await;
    send(&sidecar, after).await;
    assert_same(sidecar.stop().await.out(), &recording);
}

#[tokio::test]
async fn a_record_joins_the_span_of_its_response_whichever_comes_first() {
    let text = |key: &str, value: &str| json!({"key": key, "value": {"stringValue": value}});
    let (time, response) = ("1800000000000000000", text("gen_ai.response.id", "r1"));
    let span = json!({
        "traceId": "7".repeat(32), "spanId": "7".repeat(16), "name": "chat m",
        "startTimeUnixNano": time, "endTimeUnixNano": time,
        "attributes": [text("gen_ai.operation.name", "chat"), response],
    });
    let log = json!({
        "timeUnixNano": time, "eventName": "gen_ai.evaluation.result",
        "attributes": [text("gen_ai.evaluation.name", "politeness"), response],
    });
    let mut requests = [
        json!({"resourceSpans": [{"scopeSpans": [{"spans": [span]}]}]}),
        json!({"resourceLogs": [{"scopeLogs": [{"logRecords": [log]}]}]}),
    ];
    for _ in 0..2 {
        let sidecar = Sidecar::start(&[]).await;
        send(&sidecar, &requests).await;
        sidecar.metric_reaches("logs_written_total", 1).await;
        let traces = latest(sidecar.stop().await.out());
        assert!(traces.keys().eq([&"7".repeat(32)]));
        assert!(traces[&"7".repeat(32)].to_string().contains("politeness"));
        requests.reverse();
    }
}

#[tokio::test]
async fn redacting_all_content_leaves_the_turns_calls_and_sub_agents() {
    let recording = own_recordings().join("claude-code-logs.otlp.jsonl");
    let sidecar = Sidecar::start(&["--no-content"]).await;
    send(&sidecar, &requests(&recording, 5)).await;
    let served = latest(sidecar.stop().await.out());
    assert!(!json!(served).to_string().contains("Ingrid"));
    let outline = |traces: BTreeMap<String, Value>| -> Vec<_> {
        let events = traces.values().flat_map(|trace| trace["events"].as_array().unwrap());
        let keys = ["type", "span_type", "status", "usage", "total_time"];
        events.map(|event| keys.map(|key| event[key].clone())).collect()
    };
    assert_eq!(outline(served), outline(latest(convert(&recording))));
}
