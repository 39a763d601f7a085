//! What is stored stays in proportion to the GenAI work that is sent.

use crate::process::{Sidecar, eventually, files};
use crate::telemetry::*;

const REMOTE_PARENT: u32 = 0x301;

fn child_of(parent: u64, span: Span) -> Span {
    Span { parent_span_id: parent.to_be_bytes().into(), ..span }
}

#[tokio::test]
async fn a_span_of_a_downstream_service_is_not_taken_for_the_root() {
    let sidecar = Sidecar::start(&[]).await;
    let served = Span { flags: REMOTE_PARENT, ..child_of(2, tool(1, 3)) };
    sidecar.send(&[span(1, 2, "GET", &[]), served]).await;
    for id in 2..5 {
        sidecar.send(&[chat(1, 10 + id, "Go on")]).await;
        // This run settles later than run 1 would have.
        sidecar.send(&run(id)).await;
        assert_eq!(sidecar.home.out_has(id as usize - 1).await.len(), id as usize - 1);
    }
    // Its own root has a remote parent too, and is the one that was missing.
    sidecar.send(&[Span { flags: REMOTE_PARENT, ..child_of(99, root(1)) }]).await;
    let trace = &sidecar.home.out_has(4).await[3];
    assert_eq!((revision(trace), events(trace, "model_call_event").len()), (1, 3));
}

#[tokio::test]
async fn one_open_run_holds_on_to_nothing_but_its_own_records() {
    let sidecar = Sidecar::start(&["--retain-size", "3MB"]).await;
    for id in 2..=60 {
        sidecar.send(&[&large_run(id, 100_000)[..], &[tool(1, id)]].concat()).await;
        sidecar.home.out_has(id as usize - 1).await;
    }
    let fits = async || (sidecar.metric("data_bytes").await <= 3_000_000).then_some(());
    eventually("deletion", fits).await;
    assert_eq!(sidecar.get(&format!("/api/traces/{}", hex(60))).await.status(), 200);

    let sidecar = sidecar.kill().start(&["--out", "out.jsonl"]).await;
    sidecar.send(&[root(1)]).await;
    let trace = &sidecar.home.out_has(60).await[59];
    assert_eq!((tools(trace).len(), diagnostics(trace).contains(&"records_gone")), (59, false));
}

#[tokio::test]
async fn plain_traffic_never_waits_and_evicts_no_trace() {
    let sidecar = Sidecar::start(&["--retain-size", "4MB"]).await;
    let query = "?, ".repeat(1000);
    for id in 1..=30 {
        let plain =
            (1..100).map(|n| span(1000 * id + n, 2, "SELECT", &[("db.query.text", &query)]));
        sidecar.send(&plain.chain(run(id)).collect::<Vec<_>>()).await;
    }
    sidecar.settled().await;
    let fits = async || (sidecar.metric("data_bytes").await <= 3_000_000).then_some(());
    eventually("deletion", fits).await;
    assert_eq!(sidecar.get_json("/api/traces").await["total"], 30);
    assert_eq!(sidecar.metric("spans_skipped_total").await, 30 * 99);
}

#[tokio::test]
async fn plain_traces_share_their_resource() {
    use opentelemetry_proto::tonic::resource::v1::Resource;
    use prost::Message;
    let sidecar = Sidecar::start(&[]).await;
    let mut request = traces(&Vec::from_iter((1..=1000).map(|id| span(id, 1, "GET /", &[]))));
    let attributes = vec![attribute("process.command_line", &"x".repeat(2000))];
    request.resource_spans[0].resource = Some(Resource { attributes, ..Resource::default() });
    sidecar.post("traces", crate::client::PROTOBUF, request.encode_to_vec()).send().await.unwrap();
    let stored =
        ["data/plain", "data/records"].map(|name| files(&sidecar.home.path(name))).concat();
    let size: u64 = stored.iter().map(|file| file.metadata().unwrap().len()).sum();
    assert!((1..2 * request.encoded_len() as u64).contains(&size), "{size}");
}

#[tokio::test]
async fn plain_spans_join_their_trace_before_and_after_its_genai_work_and_across_a_crash() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&[span(1, 5, "early query", &[]), span(2, 1, "another trace", &[])]).await;
    let sidecar = sidecar.kill().start(&["--out", "out.jsonl"]).await;
    sidecar.send(&[chat(1, 2, "Hello")]).await;
    sidecar.send(&[span(1, 1, "POST /ask", &[]), span(3, 1, "another trace", &[])]).await;
    sidecar.home.out_has(1).await;
    sidecar.send(&[span(1, 6, "late query", &[])]).await;
    let trace = sidecar.home.out_has(2).await[1].to_string();
    assert!(["early query", "POST /ask", "late query"].iter().all(|name| trace.contains(name)));
    assert!(!trace.contains("another trace"));
}
