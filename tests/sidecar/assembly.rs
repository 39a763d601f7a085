//! When a trace is written, and written again.

use opentelemetry_proto::tonic::logs::v1::LogRecord;
use prost::Message;

use crate::client::{PROTOBUF, sum};
use crate::process::Sidecar;
use crate::telemetry::*;

#[tokio::test]
async fn a_trace_waits_for_its_root() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&[chat(1, 2, "Early")]).await;
    // Run 2 settles later than run 1 would have.
    sidecar.send(&run(2)).await;
    assert_eq!(sidecar.home.out_has(1).await[0]["metadata"]["trace_id"], hex(2));
    assert_eq!(sidecar.get(&format!("/api/traces/{}", hex(1))).await.status(), 404);

    sidecar.send(&[root(1)]).await;
    let trace = &sidecar.home.out_has(2).await[1];
    assert_eq!((revision(trace), events(trace, "model_call_event").len()), (1, 1));
    assert_eq!(trace["metadata"]["agent"], "planner");
}

#[tokio::test]
async fn a_span_with_a_remote_parent_is_a_root() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&[Span { flags: 0x301, ..chat(1, 2, "Served") }]).await;
    assert_eq!(sidecar.home.out_has(1).await.len(), 1);
}

#[tokio::test]
async fn a_trace_with_no_root_is_written_marked_after_the_idle_time() {
    let sidecar = Sidecar::start(&["--idle", "100ms"]).await;
    sidecar.send(&[chat(1, 2, "Orphan")]).await;
    assert_eq!(diagnostics(&sidecar.home.out_has(1).await[0]), ["parent_missing"]);
    sidecar.send(&[root(1)]).await;
    let whole = &sidecar.home.out_has(2).await[1];
    assert_eq!((revision(whole), diagnostics(whole)), (2, vec![]));
}

#[tokio::test]
async fn late_records_give_whole_revisions_even_after_a_crash() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&run(1)).await;
    sidecar.home.out_has(1).await;
    sidecar.send(&[tool(1, 3)]).await;
    sidecar.home.out_has(2).await;

    let sidecar = sidecar.kill().start(&["--out", "out.jsonl"]).await;
    let Span { trace_id, span_id, start_time_unix_nano: time_unix_nano, .. } = root(1);
    let evaluation = LogRecord {
        trace_id,
        span_id,
        time_unix_nano,
        event_name: "gen_ai.evaluation.result".into(),
        attributes: vec![attribute("gen_ai.evaluation.name", "helpful")],
        ..LogRecord::default()
    };
    sidecar.post("logs", PROTOBUF, logs(&[evaluation]).encode_to_vec()).send().await.unwrap();
    let out = sidecar.home.out_has(3).await;
    assert_eq!(out.iter().map(revision).collect::<Vec<_>>(), [1, 2, 3]);
    assert_eq!(events(&out[2], "model_call_event").len(), 1);
    assert_eq!(tools(&out[2]), ["tool-3"]);
    assert_eq!(events(&out[2], "custom").len(), 1);
    assert_eq!(sidecar.get_json(&format!("/api/traces/{}", hex(1))).await, out[2]);
}

#[tokio::test]
async fn a_resent_duplicate_gives_no_revision() {
    let sidecar = Sidecar::start(&[]).await;
    for _ in 0..2 {
        sidecar.send(&run(1)).await;
        sidecar.settled().await;
    }
    let sidecar = sidecar.kill().start(&["--out", "out.jsonl"]).await;
    sidecar.send(&run(1)[..1]).await;
    assert_eq!(sidecar.stop().await.out().len(), 1);
}

#[tokio::test]
async fn spans_that_were_skipped_join_a_trace_that_turns_out_to_be_genai() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&[span(1, 1, "POST /ask", &[])]).await;
    sidecar.metric_reaches("spans_skipped_total", 1).await;
    sidecar.send(&[chat(1, 2, "In the background")]).await;
    let trace = &sidecar.home.out_has(1).await[0];
    assert_eq!(revision(trace), 1);
    assert!(trace.to_string().contains("POST /ask"));
}

#[tokio::test]
async fn sigterm_writes_what_is_waiting() {
    let sidecar = Sidecar::start(&["--settle", "1h"]).await;
    sidecar.send(&run(1)).await;
    sidecar.send(&[chat(2, 2, "No root")]).await;
    let home = sidecar.stop().await;
    assert_eq!(home.out().len(), 2);
    assert_eq!(home.start(&["--out", "out.jsonl"]).await.stop().await.out().len(), 2);
}

#[tokio::test]
async fn the_counts_add_up_and_a_revision_counts_no_token_twice() {
    let sidecar = Sidecar::start(&[]).await;
    for spans in [&run(1)[..], &run(1), &[tool(1, 3)], &[span(2, 1, "GET /", &[])]] {
        sidecar.send(spans).await;
        sidecar.settled().await;
    }
    sidecar.send(&[chat(3, 2, "No root"), Span::default()]).await;
    let plain = logs(&[LogRecord::default()]).encode_to_vec();
    sidecar.post("logs", PROTOBUF, plain).send().await.unwrap();

    let metrics = sidecar.get("/metrics").await.text().await.unwrap();
    for (name, expected) in [
        ("spans_received_total", 8),
        ("spans_written_total", 3),
        ("spans_waiting", 1),
        ("spans_skipped_total", 1),
        (r#"spans_dropped_total{reason="duplicate"}"#, 2),
        (r#"spans_dropped_total{reason="invalid"}"#, 1),
        ("logs_received_total", 1),
        ("logs_skipped_total", 1),
        ("traces_written_total", 2),
        (r#"tokens_total{model="small",type="input"}"#, 10),
        (r#"tokens_total{model="small",type="output"}"#, 3),
    ] {
        assert_eq!(sum(&metrics, name), expected, "{name} in {metrics}");
    }
}

#[tokio::test]
async fn model_labels_are_bounded_and_plain() {
    let sidecar = Sidecar::start(&[]).await;
    let call = |id| {
        let mut call = chat(id, 1, "Hello");
        call.attributes.push(attribute("gen_ai.request.model", &format!("m\"}}\n{id}")));
        call
    };
    sidecar.send(&(1..=150).map(call).collect::<Vec<_>>()).await;
    sidecar.settled().await;
    let metrics = sidecar.get("/metrics").await.text().await.unwrap();
    assert_eq!(metrics.lines().filter(|line| line.contains(r#"type="input""#)).count(), 101);
    assert_eq!(sum(&metrics, r#"tokens_total{model="other",type="input"}"#), 500);
    assert!(metrics.lines().all(|line| line.starts_with('#') || line.starts_with("spanbridge_")));
}
