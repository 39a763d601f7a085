//! What becomes of telemetry that the backend does not take.

use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::logs::v1::LogRecord;
use prost::Message;
use serde_json::json;

use crate::backend::Backend;
use crate::client::{JSON, PROTOBUF};
use crate::process::{Sidecar, eventually, files};
use crate::recordings::convert;
use crate::telemetry::*;

const REFUSED: &str = r#"deliveries_total{output="forward",outcome="refused"}"#;

async fn send_log(sidecar: &Sidecar) {
    let log = LogRecord { body: text("A line"), flags: 1, ..LogRecord::default() };
    sidecar.post("logs", PROTOBUF, logs(&[log]).encode_to_vec()).send().await.unwrap();
}

#[tokio::test]
async fn a_batch_that_is_too_large_for_a_grpc_server_is_split() {
    let second = Sidecar::start(&["--max-request-size", "300kB", "--settle", "1h"]).await;
    let first = Sidecar::start(&["--forward", &second.grpc, "--forward-protocol", "grpc"]).await;
    first.send(&(1..=20).flat_map(|id| large_run(id, 50_000)).collect::<Vec<_>>()).await;
    second.metric_reaches("spans_received_total", 40).await;
    assert!(files(&first.stop().await.path("data/set-aside")).is_empty());
    assert_eq!(second.metric("spans_received_total").await, 40);
}

#[tokio::test]
async fn splitting_keeps_every_field_and_sets_aside_only_the_record_that_can_never_fit() {
    for content_type in [PROTOBUF, JSON] {
        let backend = Backend::start().await;
        backend.answer(|request| if request.body.len() > 10_000 { 413 } else { 200 });
        let sidecar = Sidecar::start(&["--forward", &backend.url]).await;
        let name = |id| "x".repeat(if id == 7 { 20_000 } else { 3000 });
        let body = if content_type == JSON {
            let span =
                |id| json!({"traceId": hex(id), "spanId": "00000000000000bb", "name": name(id)});
            let scopes = [1..6, 6..11].map(|ids| json!({"spans": Vec::from_iter(ids.map(span))}));
            json!({"resourceSpans": [{"scopeSpans": scopes, "future": "kept"}]}).to_string().into()
        } else {
            let spans = Vec::from_iter((1..11).map(|id| span(id, 1, &name(id), &[])));
            [traces(&spans).encode_to_vec(), b"\xfa\x07\x04kept".into()].concat()
        };
        sidecar.post("traces", content_type, body).send().await.unwrap();
        let home = sidecar.stop().await;
        let mut ids =
            Vec::from_iter(backend.has_spans(9).await.iter().map(|span| span.trace_id[15]));
        ids.sort_unstable();
        assert_eq!(ids, [1, 2, 3, 4, 5, 6, 8, 9, 10]);
        assert!(backend.has(1).await.iter().all(|request| request.holds("kept")));
        assert_eq!(home.holding("data/set-aside", name(7)).len(), 1);
    }
}

#[tokio::test]
async fn what_is_refused_for_good_is_set_aside_alone_and_resend_delivers_it() {
    let backend = Backend::start().await;
    backend.answer(|request| if request.holds("Question 3") { 500 } else { 200 });
    backend.hold();
    let sidecar = Sidecar::start(&["--forward", &backend.url, "--forward-concurrency", "1"]).await;
    for id in 1..=6 {
        sidecar.send(&run(id)).await;
    }
    backend.release();
    assert_eq!(backend.has_spans(10).await.len(), 10);
    sidecar.metric_reaches(REFUSED, 1).await;
    let (home, resend) = (&sidecar.home, ["resend", "--data", "data", "--forward", &backend.url]);
    assert_eq!(convert(&home.path("data/set-aside"))[0]["metadata"]["trace_id"], hex(3));

    let (code, said) = home.run(&resend).await;
    assert!(code == 1 && said.contains("500"), "{said}");
    backend.answer(|_| 200);
    assert_eq!(home.run(&resend).await.0, 0);
    assert_eq!(backend.has_spans(12).await[10..], run(3));
    assert!(files(&home.path("data/set-aside")).is_empty());
}

#[tokio::test]
async fn logs_wait_for_a_wrong_key_and_hold_up_no_span() {
    let backend = Backend::start().await;
    backend.answer(|request| if request.path == "/v1/logs" { 401 } else { 200 });
    // With redaction they are encoded anew.
    let sidecar = Sidecar::start(&["--forward", &backend.url, "--redact", "email"]).await;
    send_log(&sidecar).await;
    sidecar.logs("401").await;
    sidecar.send(&run(1)).await;
    backend.has_spans(2).await;

    backend.answer(|_| 200);
    let request = ExportLogsServiceRequest::decode(backend.has(2).await.remove(1).body).unwrap();
    assert_eq!(request.resource_logs[0].scope_logs[0].log_records[0].flags, 1);
    assert_eq!(sidecar.metric(REFUSED).await, 0);
}

#[tokio::test]
async fn a_signal_that_is_not_asked_for_is_not_queued() {
    let backend = Backend::start().await;
    let sidecar = Sidecar::start(&["--forward", &backend.url, "--forward-signals", "traces"]).await;
    send_log(&sidecar).await;
    sidecar.send(&run(1)).await;
    assert!(sidecar.stop().await.holding("data", "A line").is_empty());
    assert_eq!(backend.has(1).await.len(), 1);
}

#[tokio::test]
async fn an_answer_past_the_limit_is_no_success() {
    let backend = Backend::start().await;
    backend.answer(|_| 202);
    let sidecar = Sidecar::start(&["--forward", &backend.url]).await;
    sidecar.send(&run(1)).await;
    sidecar.logs("the answer is larger than").await;
    assert_eq!(sidecar.home.holding("data/set-aside", "Question 1").len(), 1);
}

#[tokio::test]
async fn after_a_spell_of_413_requests_have_their_usual_size() {
    let backend = Backend::start().await;
    backend.answer(|request| if request.holds("spell") { 413 } else { 200 });
    let sidecar = Sidecar::start(&["--forward", &backend.url]).await;
    sidecar.send(&[chat(1, 1, &"spell ".repeat(500))]).await;
    sidecar.metric_reaches(REFUSED, 1).await;
    sidecar.send(&(2..50).flat_map(run).collect::<Vec<_>>()).await;
    backend.has_spans(96).await;
    assert_eq!(backend.has(1).await.len(), 1);
}

/// The status of the answer.
async fn send_metrics(sidecar: &Sidecar, name: &str) -> u16 {
    let body = json!({"resourceMetrics": [{"scopeMetrics": [{"metrics": [{"name": name}]}]}]});
    sidecar.post("metrics", JSON, body.to_string()).send().await.unwrap().status().as_u16()
}

#[tokio::test]
async fn a_signal_that_never_gets_through_is_pushed_back_alone_and_leaves_room_for_traces() {
    let backend = Backend::start().await;
    backend.answer(|request| if request.path == "/v1/metrics" { 503 } else { 200 });
    let sidecar = Sidecar::start(&["--forward", &backend.url, "--retain-size", "4MB"]).await;
    let mut taken = 0;
    while send_metrics(&sidecar, &"m".repeat(100_000)).await == 200 {
        taken += 1;
    }
    assert_eq!(taken, 20);
    for id in 1..=100 {
        sidecar.send(&large_run(id, 40_000)).await;
        sidecar.home.out_has(id as usize).await;
    }
    backend.has_spans(200).await;
    assert_eq!(sidecar.get(&format!("/api/traces/{}", hex(99))).await.status(), 200);
    assert_eq!(sidecar.get("/readyz").await.status(), 200);
}

#[tokio::test]
async fn small_requests_of_an_unwanted_signal_count_as_whole_blocks_and_expire() {
    let backend = Backend::start().await;
    backend.answer(|request| if request.path == "/v1/metrics" { 404 } else { 200 });
    let sidecar = Sidecar::start(&["--forward", &backend.url, "--retain-size", "1MB"]).await;
    send_metrics(&sidecar, "first").await;
    sidecar.logs("404").await;
    send_log(&sidecar).await;
    for number in 1..=40 {
        sidecar.metric_reaches(REFUSED, number).await;
        assert_eq!(send_metrics(&sidecar, &number.to_string()).await, 200);
    }
    let fits = async || (files(&sidecar.home.path("data/set-aside")).len() < 20).then_some(());
    eventually("expiry", fits).await;
    sidecar.metric_reaches(r#"deliveries_total{output="forward",outcome="expired"}"#, 20).await;
}
