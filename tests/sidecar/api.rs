//! Getting Traces out, over HTTP and gRPC.

use std::fs;

use opentelemetry_proto::tonic::trace::v1::Status;
use serde_json::{Value, json};
use tonic::{Code, Streaming};
use tonic_prost::ProstCodec;

use crate::client::{self, unary, v1};
use crate::process::{Home, Sidecar, eventually};
use crate::telemetry::*;

/// Runs 1 to 5. Runs 2 and 4 are one conversation; 3 has another agent and model; 5 failed.
async fn five_runs(flags: &[&str]) -> Sidecar {
    let mut runs: Vec<_> = (1..=5).map(run).collect();
    for at in [1, 3] {
        runs[at][1].attributes.push(attribute("gen_ai.conversation.id", "c 1"));
    }
    runs[2][0].attributes.push(attribute("gen_ai.request.model", "large"));
    runs[2][1].attributes.push(attribute("gen_ai.agent.name", "critic"));
    runs[4][1].status = Some(Status { code: 2, message: "Out of ideas".into() });
    let sidecar = Sidecar::start(flags).await;
    sidecar.send(&runs.concat()).await;
    sidecar.home.out_has(5).await;
    sidecar
}

fn numbers(list: &Value) -> Vec<u64> {
    let ids =
        list["traces"].as_array().unwrap().iter().map(|row| row["trace_id"].as_str().unwrap());
    ids.map(|id| u64::from_str_radix(id, 16).unwrap()).collect()
}

async fn subscribe(
    sidecar: &Sidecar,
    cursor: &str,
    only_new: bool,
) -> Result<Streaming<v1::SubscribeResponse>, tonic::Status> {
    let mut grpc = sidecar.channel().await;
    grpc.ready().await.unwrap();
    let request = tonic::Request::new(v1::SubscribeRequest { cursor: cursor.into(), only_new });
    let path = "/spanbridge.v1.Traces/Subscribe".parse().unwrap();
    Ok(grpc.server_streaming(request, path, ProstCodec::default()).await?.into_inner())
}

/// The trace id, revision and cursor.
async fn next(stream: &mut Streaming<v1::SubscribeResponse>) -> (String, u64, String) {
    let v1::SubscribeResponse { trace, cursor } = stream.message().await.unwrap().unwrap();
    let trace = trace.unwrap();
    assert_eq!(revision(&serde_json::from_str(&trace.json).unwrap()), trace.revision);
    (trace.trace_id, trace.revision, cursor)
}

#[tokio::test]
async fn the_list_is_filtered() {
    let sidecar = five_runs(&[]).await;
    for (query, expected) in [
        ("", &[5, 4, 3, 2, 1][..]),
        ("agent=critic", &[3]),
        ("model=small&agent=", &[5, 4, 2, 1]),
        ("conversation=c%201", &[4, 2]),
        ("error=true", &[5]),
        ("error=false&model=small", &[4, 2, 1]),
        ("text=QUESTION+3", &[3]),
        ("text=nowhere", &[]),
        ("since=2026-01-01T01:02:00+01:00&until=2026-01-01T00:04:00Z", &[3, 2]),
        ("group_by=conversation", &[5, 2, 3, 1]),
        ("group_by=conversation&text=question+4", &[2]),
    ] {
        let list = sidecar.get_json(&format!("/api/traces?{query}")).await;
        assert_eq!(numbers(&list), expected, "{query}");
        assert_eq!(list["total"], expected.len());
    }
    for query in ["limit=-1", "since=soon", "error=maybe", "cursor=x", "group_by=agent", "agnet=a"]
    {
        let response = sidecar.get(&format!("/api/traces?{query}")).await;
        assert_eq!(response.status(), 400, "{query}");
        let message = client::json(response).await["message"].to_string();
        assert!(message.contains(query.split('=').next().unwrap()), "{message}");
    }
}

#[tokio::test]
async fn pages_do_not_shift_when_runs_are_added_or_revised() {
    let sidecar = five_runs(&[]).await;
    let (mut seen, mut cursor) = (Vec::new(), Some(String::new()));
    for extra in 6.. {
        let Some(after) = cursor else { break };
        let page = sidecar.get_json(&format!("/api/traces?limit=2&cursor={after}")).await;
        seen.push(numbers(&page));
        cursor = page["next_cursor"].as_str().map(String::from);
        sidecar.send(&[&run(extra)[..], &[tool(1, extra)]].concat()).await;
        sidecar.settled().await;
    }
    assert_eq!(seen, [vec![5, 4], vec![3, 2], vec![1]]);
}

#[tokio::test]
async fn a_sorted_list_pages_through_ties_and_ends_with_the_unknown() {
    let sidecar = five_runs(&[]).await;
    for (sort, expected) in [
        ("input", vec![1, 2, 3, 4, 5]),
        ("-warnings", vec![5, 4, 3, 2, 1]),
        ("warnings", vec![4, 3, 2, 1, 5]),
        ("-cost", vec![5, 4, 3, 2, 1]),
        ("-tokens&group_by=conversation", vec![2, 5, 3, 1]),
    ] {
        let (mut seen, mut cursor) = (Vec::new(), Some(String::new()));
        while let Some(after) = cursor {
            let after: String = url::form_urlencoded::byte_serialize(after.as_bytes()).collect();
            let page =
                sidecar.get_json(&format!("/api/traces?limit=2&sort={sort}&cursor={after}")).await;
            seen.extend(numbers(&page));
            cursor = page["next_cursor"].as_str().map(String::from);
        }
        assert_eq!(seen, expected, "{sort}");
    }
    assert_eq!(sidecar.get("/api/traces?sort=colour").await.status(), 400);
}

#[tokio::test]
async fn the_overview_and_the_download_cover_all_that_matches() {
    let sidecar = five_runs(&[]).await;
    let overview = sidecar.get_json("/api/overview?model=small").await;
    let runs = |totals: &Value| totals["runs"].as_u64().unwrap();
    assert_eq!((runs(&overview["total"]), &overview["total"]["runs_with_errors"]), (4, &json!(1)));
    let periods = overview["periods"].as_array().unwrap();
    let busy: Vec<_> = periods.iter().filter(|it| runs(it) > 0).map(|it| &it["start"]).collect();
    assert_eq!(busy, [1, 2, 4, 5].map(|minute| 1_767_225_600 + 60 * minute));
    let [model] = &overview["models"].as_array().unwrap()[..] else { panic!("{overview}") };
    assert_eq!(
        (&model["calls"], &model["tokens"]),
        (&json!(4), &overview["total"]["tokens"]["total"])
    );
    assert_eq!(sidecar.get_json("/api/overview?text=nowhere").await["periods"], json!([]));

    let lines = async |query: &str| {
        let text = sidecar.get(&format!("/api/download?{query}")).await.text().await.unwrap();
        text.lines().map(String::from).collect::<Vec<_>>()
    };
    let mut stored = sidecar.home.out();
    stored.sort_by_key(|trace| trace["metadata"]["trace_id"].to_string());
    let traces: Vec<Value> = lines("").await.iter().map(|line| line.parse().unwrap()).collect();
    assert_eq!(traces, stored);
    let [chat] =
        lines("format=chat&group_by=conversation&text=question+4").await.try_into().unwrap();
    assert!(chat.contains("Question 2?") && chat.contains("Question 4?"));
    let [header, row] = lines("format=csv&rows=calls&agent=critic").await.try_into().unwrap();
    assert!(header.starts_with("trace_id,") && row.contains("\"large\""));
    for query in ["format=xml", "rows=calls", "format=csv&rows=cells", "limit=1", "agnet=a"] {
        assert_eq!(sidecar.get(&format!("/api/download?{query}")).await.status(), 400, "{query}");
    }
}

#[tokio::test]
async fn a_trace_and_its_whole_conversation_can_be_fetched() {
    let sidecar = five_runs(&[]).await;
    let alone = sidecar.get_json(&format!("/api/traces/{}", hex(4))).await;
    assert!(sidecar.home.out().contains(&alone));
    let whole = sidecar.get_json(&format!("/api/traces/{}?group_by=conversation", hex(4))).await;
    assert_eq!(events(&whole, "model_call_event").len(), 2);
    let rows = sidecar.get_json("/api/traces?group_by=conversation&conversation=c+1").await;
    assert_eq!(rows["traces"][0]["trace_ids"], json!([hex(2), hex(4)]));
    for unknown in [hex(9), hex(9) + "?group_by=conversation", "..%2Fversion".into()] {
        assert_eq!(sidecar.get(&format!("/api/traces/{unknown}")).await.status(), 404);
    }
    assert_eq!(sidecar.get("/").await.headers()["content-type"], "text/html; charset=utf-8");
}

#[tokio::test]
async fn rows_are_priced_from_a_price_list() {
    let home = Home::new();
    let prices = json!({"small": {"input_cost_per_token": 0.5, "output_cost_per_token": 2}});
    fs::write(home.path("prices.json"), prices.to_string()).unwrap();
    let sidecar = five_runs(&["--prices", home.path("prices.json").to_str().unwrap()]).await;
    let rows = sidecar.get_json("/api/traces").await["traces"].take();
    assert_eq!((&rows[0]["cost"], &rows[2]["cost"]), (&json!(11.0), &Value::Null));
}

#[tokio::test]
async fn a_poll_for_changes_returns_with_the_next_trace() {
    let sidecar = Sidecar::start(&[]).await;
    let before = sidecar.get_json("/api/traces").await["version"].take();
    let (path, spans) = (format!("/api/changes?after={before}"), run(1));
    let (change, ()) = tokio::join!(sidecar.get_json(&path), sidecar.send(&spans));
    assert_ne!(change["version"], before);
    assert_eq!(numbers(&sidecar.get_json("/api/traces").await), [1]);
}

#[tokio::test]
async fn a_row_says_when_its_run_has_gone_on() {
    let sidecar = Sidecar::start(&[]).await;
    sidecar.send(&[chat(1, 2, "Hello"), chat(2, 2, "Hello")]).await;
    let sidecar = sidecar.stop().await.start(&[]).await;
    let running = async || {
        let rows = sidecar.get_json("/api/traces").await["traces"].take();
        [0, 1].map(|at| rows[at]["running"].as_bool().unwrap())
    };
    let before = sidecar.get_json("/api/traces").await["version"].take();
    sidecar.send(&[tool(2, 3)]).await;
    assert_ne!(sidecar.get_json(&format!("/api/changes?after={before}")).await["version"], before);
    assert_eq!(running().await, [true, false]);
    sidecar.send(&[root(2)]).await;
    sidecar.settled().await;
    assert_eq!(running().await, [false, false]);
}

#[tokio::test]
async fn grpc_gets_and_lists() {
    let sidecar = five_runs(&[]).await;
    let get = async |id| {
        let request = v1::GetRequest { trace_id: hex(id), group_by_conversation: false };
        unary::<_, v1::Trace>(sidecar.channel().await, "/spanbridge.v1.Traces/Get", request).await
    };
    let trace: Value = serde_json::from_str(&get(3).await.unwrap().json).unwrap();
    assert_eq!(trace, sidecar.get_json(&format!("/api/traces/{}", hex(3))).await);
    assert_eq!(get(9).await.unwrap_err().code(), Code::NotFound);

    let mut request = v1::ListRequest { limit: 3, error: Some(false), ..Default::default() };
    for expected in [&[4, 3, 2][..], &[1]] {
        let path = "/spanbridge.v1.Traces/List";
        let page: v1::ListResponse =
            unary(sidecar.channel().await, path, request.clone()).await.unwrap();
        assert!(
            page.traces.into_iter().map(|row| row.trace_id).eq(expected.iter().copied().map(hex))
        );
        request.cursor = page.next_cursor;
    }
    assert_eq!(request.cursor, "");
}

#[tokio::test]
async fn a_grpc_request_may_be_gzipped_and_a_broken_one_is_refused() {
    let (sidecar, path) = (five_runs(&[]).await, "/spanbridge.v1.Traces/Get");
    let grpc = sidecar.channel().await.send_compressed(tonic::codec::CompressionEncoding::Gzip);
    let request = v1::GetRequest { trace_id: hex(3), group_by_conversation: false };
    assert_eq!(unary::<_, v1::Trace>(grpc, path, request).await.unwrap().revision, 1);
    for body in [&b""[..], b"\0\0\0\0\x09cut", b"\x01\0\0\0\x02no", b"\0\0\0\0\x01\xff"] {
        let request = crate::client::http().post(format!("{}{path}", sidecar.grpc)).body(body);
        let answer = request.header("content-type", "application/grpc").send().await.unwrap();
        assert_eq!(answer.headers()["grpc-status"], "3", "{body:?}");
    }
}

#[tokio::test]
async fn a_subscription_resumes_from_its_cursor_after_a_crash() {
    let sidecar = Sidecar::start(&[]).await;
    let mut stream = subscribe(&sidecar, "", false).await.unwrap();
    sidecar.send(&run(1)).await;
    let (id, _, cursor) = next(&mut stream).await;
    assert_eq!(id, hex(1));
    sidecar.send(&run(2)).await;
    sidecar.home.out_has(2).await;

    let sidecar = sidecar.kill().start(&["--settle", "1h"]).await;
    let mut resumed = subscribe(&sidecar, &cursor, false).await.unwrap();
    let mut only_new = subscribe(&sidecar, "", true).await.unwrap();
    assert_eq!(next(&mut resumed).await.0, hex(2));
    sidecar.send(&[tool(1, 3)]).await;
    sidecar.stop().await;
    for stream in [&mut resumed, &mut only_new] {
        let (id, revision, _) = next(stream).await;
        assert_eq!((id, revision), (hex(1), 2));
        assert_eq!(stream.message().await.unwrap_err().code(), Code::Unavailable);
    }
}

#[tokio::test]
async fn a_cursor_that_would_miss_traces_is_refused() {
    let sidecar = Sidecar::start(&["--retain-age", "1ms"]).await;
    let code = async |cursor| subscribe(&sidecar, cursor, false).await.err().map(|it| it.code());
    assert_eq!(code("nonsense").await, Some(Code::InvalidArgument));
    assert_eq!(code("99999999").await, Some(Code::OutOfRange));
    sidecar.send(&run(1)).await;
    assert_eq!(eventually("expiry", async || code("0").await).await, Code::OutOfRange);
}
