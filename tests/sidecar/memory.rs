//! Past a stated limit of memory comes a refusal, and intake goes on.

use std::fs;

use opentelemetry_proto::tonic::resource::v1::Resource;
use prost::Message;
use prost::encoding::bytes::encode;

use crate::backend::Backend;
use crate::client::{self, JSON, PROTOBUF};
use crate::process::{Sidecar, latest};
use crate::telemetry::*;

fn field(number: u32, content: Vec<u8>) -> Vec<u8> {
    let mut out = Vec::new();
    encode(number, &content, &mut out);
    out
}

#[tokio::test]
async fn a_small_request_that_would_decode_to_gigabytes_is_refused() {
    let sidecar = Sidecar::start(&[]).await;
    let empty_records = field(1, field(2, field(2, vec![]).repeat(4 << 20)));
    let resource = field(1, field(1, vec![]).repeat(10_000));
    let many_scopes = field(1, [resource, field(2, vec![]).repeat(10_000)].concat());
    let list = |count| vec!["{}"; count].join(",");
    let (records, some) = (list(2 << 20), list(10_000));
    let json = |group: String| format!(r#"{{"resourceLogs": [{{{group}}}]}}"#).into_bytes();
    for (content_type, body) in [
        (PROTOBUF, empty_records),
        (PROTOBUF, many_scopes),
        (JSON, json(format!(r#""scopeLogs": [{{"logRecords": [{records}]}}]"#))),
        (JSON, json(format!(r#""resource": {{"attributes": [{some}]}}, "scopeLogs": [{some}]"#))),
    ] {
        let response = sidecar.post("logs", content_type, body).send().await.unwrap();
        assert_eq!(response.status(), 413);
        assert!(response.text().await.unwrap().contains("once decoded"));
    }
    sidecar.send(&run(1)).await;
    assert_eq!(sidecar.stop().await.out().len(), 1);
}

#[tokio::test]
async fn many_traces_under_a_large_resource_are_taken_though_their_frames_pass_the_limit() {
    let sidecar = Sidecar::start(&["--settle", "1h"]).await;
    let mut request = traces(&Vec::from_iter((1..=350).map(root)));
    let attributes = vec![attribute("process.command_line", &"x".repeat(1 << 20))];
    request.resource_spans[0].resource = Some(Resource { attributes, ..Resource::default() });
    let response = sidecar.post("traces", PROTOBUF, request.encode_to_vec()).send().await.unwrap();
    assert_eq!(response.status(), 200);
    assert_eq!(sidecar.metric("spans_waiting").await, 350);
}

#[tokio::test]
async fn a_trace_is_measured_as_it_will_be_once_decoded() {
    let sidecar = Sidecar::start(&["--max-trace-size", "50kB"]).await;
    let mut span = chat(1, 1, "Hello");
    span.events.resize(5000, Default::default());
    assert!(span.encoded_len() < 20_000);
    sidecar.send(&[span]).await;
    sidecar.logs("once decoded").await;
    assert_eq!(sidecar.home.holding("data/set-aside", "Hello").len(), 1);
}

#[tokio::test]
async fn a_conversation_past_the_limit_is_refused_and_its_runs_can_be_read() {
    let sidecar = Sidecar::start(&["--max-conversation-size", "100kB"]).await;
    for (id, session) in (1..=12).map(|id| (id, if id <= 2 { "short" } else { "long" })) {
        let mut spans = large_run(id, 5000);
        spans[1].attributes.push(attribute("session.id", session));
        sidecar.send(&spans).await;
    }
    sidecar.home.out_has(12).await;
    let get = async |id, query| sidecar.get(&format!("/api/traces/{}{query}", hex(id))).await;
    assert_eq!(get(1, "?group_by=conversation").await.status(), 200);
    let refusal = get(3, "?group_by=conversation").await;
    assert_eq!(refusal.status(), 413);
    assert!(client::json(refusal).await["message"].to_string().contains("the 10 runs"));
    assert_eq!(get(3, "").await.status(), 200);
}

#[tokio::test]
async fn a_list_holds_only_the_latest_runs_and_says_so() {
    let sidecar = Sidecar::start(&["--max-listed", "3"]).await;
    let mut written = 0;
    for (count, listed) in [(3, [3, 2, 1]), (4, [4, 3, 2]), (9, [9, 8, 7])] {
        while written < count {
            written += 1;
            sidecar.send(&run(written)).await;
            sidecar.home.out_has(written as usize).await;
        }
        let list = sidecar.get_json("/api/traces").await;
        let ids = list["traces"].as_array().unwrap().iter().map(|row| row["trace_id"].clone());
        assert_eq!(ids.collect::<Vec<_>>(), listed.map(hex));
        assert_eq!(list["complete"], count == 3);
    }
    assert_eq!(sidecar.get(&format!("/api/traces/{}", hex(1))).await.status(), 200);
}

#[tokio::test]
async fn a_list_counts_runs_and_deleting_a_conversation_reaches_beyond_it() {
    let sidecar = Sidecar::start(&["--max-listed", "3"]).await;
    let mut written = 0;
    for (id, session) in [(1, "other"), (2, "long"), (3, "long"), (4, "long"), (5, "long")] {
        let mut root = root(id);
        root.attributes.push(attribute("session.id", session));
        for span in [root, tool(id, 2), tool(id, 3)] {
            sidecar.send(&[span]).await;
            written += 1;
            sidecar.home.out_has(written).await;
        }
        if id == 3 {
            let list = sidecar.get_json("/api/traces").await;
            assert_eq!((&list["total"], &list["complete"]), (&3.into(), &true.into()));
        }
    }
    let url = format!("{}/api/traces/{}?group_by=conversation", sidecar.http, hex(5));
    assert_eq!(client::json(client::http().delete(url).send().await.unwrap()).await["erased"], 4);
    let list = sidecar.get_json("/api/traces").await;
    assert_eq!((&list["total"], &list["complete"]), (&1.into(), &true.into()));
    assert_eq!(list["traces"][0]["trace_id"], hex(1));
}

#[tokio::test]
async fn a_trace_too_large_to_export_is_set_aside_and_the_others_are_forwarded() {
    let backend = Backend::start().await;
    let flags = ["--forward", &backend.url, "--forward-as", "genai", "--max-export-size", "20kB"];
    let sidecar = Sidecar::start(&flags).await;
    sidecar.send(&[large_run(1, 30_000), run(2)].concat()).await;
    let home = sidecar.stop().await;
    assert!(backend.has_spans(1).await.iter().all(|span| span.trace_id[15] == 2));
    let aside = fs::read(home.path(&format!("data/set-aside/{}.json", hex(1)))).unwrap();
    assert_eq!(
        serde_json::from_slice::<serde_json::Value>(&aside).unwrap(),
        latest(home.out())[&hex(1)]
    );
}

#[tokio::test]
async fn a_trace_whose_export_keeps_killing_the_process_is_set_aside() {
    let sidecar = Sidecar::start(&[]).await;
    for id in 1..=2 {
        sidecar.send(&run(id)).await;
        sidecar.home.out_has(id as usize).await;
    }
    let home = sidecar.stop().await;
    // What three deaths leave: a hash of the position of the revision, which is the first.
    let first = xxhash_rust::xxh3::xxh3_128(&0u64.to_le_bytes()).to_be_bytes();
    fs::write(home.path("data/exporting"), first.repeat(3)).unwrap();
    let backend = Backend::start().await;
    let sidecar = home.start(&["--forward", &backend.url, "--forward-as", "genai"]).await;
    sidecar.logs("died 3 times while exporting").await;
    assert!(backend.has_spans(1).await.iter().all(|span| span.trace_id[15] == 2));
}
