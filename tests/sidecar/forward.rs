//! `--forward`.

use std::net::TcpListener;

use bytes::Bytes;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;
use tokio::net::TcpStream;

use crate::backend::{Backend, Received};
use crate::client::{JSON, PROTOBUF};
use crate::process::{Home, Sidecar};
use crate::recordings::{self, Protocol, convert, fixture, without_revision};
use crate::telemetry::*;

const JSON_SPAN: &str = r#"{"resourceSpans": [{"scopeSpans": [{"spans": [
    {"traceId": "000000000000000000000000000000aa", "spanId": "00000000000000bb", "name": "plain"}
]}]}], "future": 1}"#;

#[tokio::test]
async fn requests_are_passed_on_unchanged() {
    let backend = Backend::start().await;
    let sidecar = Sidecar::start(&["--forward", &backend.url, "--forward-header", "x-key=k"]).await;
    let with_unknown_field = [traces(&run(1)).encode_to_vec(), vec![0xf8, 0x07, 1]].concat();
    let sent = [
        ("traces", PROTOBUF, Bytes::from(with_unknown_field)),
        ("traces", JSON, JSON_SPAN.into()),
        ("logs", JSON, r#"{"resourceLogs": [{"scopeLogs": [{"logRecords": [{}]}]}]}"#.into()),
        ("metrics", PROTOBUF, Bytes::from_static(b"\x0a\x00")),
    ];
    for (number, (signal, content_type, body)) in sent.into_iter().enumerate() {
        sidecar.post(signal, content_type, body.clone()).send().await.unwrap();
        let received = backend.has(number + 1).await.remove(number);
        assert_eq!((&received.path, &received.body), (&format!("/v1/{signal}"), &body));
        assert_eq!(received.headers["content-type"], content_type);
        assert_eq!(received.headers["x-key"], "k");
    }
}

#[tokio::test]
async fn requests_wait_on_disk_through_an_outage_a_wrong_key_and_restarts() {
    let backend = Backend::start().await;
    let (home, flags) = (Home::new(), ["--forward", &backend.url]);
    backend.answer(|_| 503);
    let sidecar = home.start(&flags).await;
    sidecar.send(&run(1)).await;
    sidecar.logs("cannot forward").await;
    sidecar.kill();

    backend.answer(|_| 401);
    let sidecar = home.start(&flags).await;
    sidecar.send(&run(2)).await;
    sidecar.logs("401").await;
    sidecar.stop().await;

    let sidecar = home.start(&flags).await;
    backend.answer(|_| 200);
    backend.has_spans(4).await;
    sidecar.stop().await.start(&flags).await.stop().await;
    assert_eq!(backend.has_spans(4).await, [run(1), run(2)].concat());
}

#[tokio::test]
async fn a_backend_that_takes_only_protobuf_traces_gets_every_span() {
    let backend = Backend::start().await;
    backend.answer(|request| match (request.path.as_str(), &request.headers["content-type"]) {
        ("/v1/traces", content_type) if content_type == PROTOBUF => 200,
        ("/v1/traces", _) => 415,
        _ => 404,
    });
    let sidecar = Sidecar::start(&["--forward", &backend.url]).await;
    sidecar.post("metrics", PROTOBUF, &b"\x0a\x00"[..]).send().await.unwrap();
    sidecar.logs("404").await;
    sidecar.post("traces", JSON, JSON_SPAN).send().await.unwrap();
    let request = ExportTraceServiceRequest::decode(backend.has(1).await.remove(0).body).unwrap();
    assert_eq!(request.resource_spans[0].scope_spans[0].spans[0].name, "plain");
    sidecar.metric_reaches(r#"deliveries_total{output="forward",outcome="refused"}"#, 1).await;
}

#[tokio::test]
async fn a_second_sidecar_gets_the_same_traces_in_every_form() {
    let recording = fixture("otel-openai-v2-failure.otlp.jsonl");
    for (form, protocol) in [
        ("received", "grpc"),
        ("received", "http/json"),
        ("genai", "grpc"),
        ("genai", "http/protobuf"),
    ] {
        let second = Sidecar::start(&["--settle", "1h"]).await;
        let url = if protocol == "grpc" { &second.grpc } else { &second.http };
        let flags = ["--forward", url, "--forward-as", form, "--forward-protocol", protocol];
        let first = Sidecar::start(&[&flags[..], &["--settle", "1h"]].concat()).await;
        let sent_as = if protocol == "grpc" { Protocol::Json } else { Protocol::Protobuf };
        recordings::send(&first, &recording, sent_as).await;
        first.stop().await;
        let out = second.stop().await.out().into_iter().map(without_revision);
        assert!(out.eq(convert(&recording)), "{form} over {protocol}");
    }
}

#[tokio::test]
async fn genai_sends_normalised_spans_instead() {
    let backend = Backend::start().await;
    let sidecar = Sidecar::start(&["--forward", &backend.url, "--forward-as", "genai"]).await;
    let dialect = [("openinference.span.kind", "LLM"), ("llm.model_name", "small")];
    sidecar.send(&[span(1, 1, "ChatCompletion", &dialect), span(2, 1, "GET /", &[])]).await;
    sidecar.stop().await;
    let [request] = &backend.has(1).await[..] else { panic!("more than one request") };
    let text = String::from_utf8_lossy(&request.body);
    assert!(text.contains("gen_ai.operation.name") && !text.contains("GET /"));
}

#[test]
fn it_refuses_to_forward_to_itself() {
    let refuses = |flag, host| {
        // Another process can take the free port first; that is exit code 4.
        let attempt = || {
            let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
            let (address, url) =
                (format!("127.0.0.1:{port}"), format!("http://{host}:{port}/v1/traces"));
            Home::new().command(&[flag, &address, "--forward", &url]).output().unwrap()
        };
        let output = std::iter::repeat_with(attempt).take(5).find(|it| it.status.code() == Some(2));
        String::from_utf8(output.unwrap().stderr).unwrap().contains("forward to itself")
    };
    assert!(refuses("--http", "localhost"));
    assert!(refuses("--grpc", "127.0.0.1"));
}

#[tokio::test]
async fn it_refuses_its_own_requests_when_a_proxy_leads_them_back() {
    let proxy = Backend::start().await;
    let sidecar = Sidecar::start(&["--forward", &proxy.url]).await;
    sidecar.send(&run(1)).await;
    let Received { headers, body, .. } = proxy.has(1).await.remove(0);
    let again = sidecar.post("traces", PROTOBUF, body).headers(headers).send().await.unwrap();
    assert_eq!(again.status(), 403);
}

#[tokio::test]
async fn small_requests_are_merged_and_keep_their_order_when_one_is_in_flight() {
    for protocol in ["http/protobuf", "http/json"] {
        let backend = Backend::start().await;
        backend.hold();
        let flags = ["--forward-protocol", protocol, "--forward-concurrency", "1"];
        let sidecar = Sidecar::start(&[&["--forward", &backend.url][..], &flags].concat()).await;
        for id in 1..=20 {
            let body = JSON_SPAN.replace(r#", "future": 1"#, "").replace("plain", &id.to_string());
            sidecar.post("traces", JSON, body).send().await.unwrap();
        }
        backend.release();
        let names = backend.has_spans(20).await.into_iter().map(|span| span.name);
        assert!(names.eq((1..=20).map(|id| id.to_string())));
        assert!(backend.has(1).await.len() <= 2);
    }
}

#[tokio::test]
async fn several_requests_are_in_flight_and_one_that_takes_too_long_is_sent_again() {
    let backend = Backend::start().await;
    backend.hold();
    let sidecar = Sidecar::start(&["--forward", &backend.url]).await;
    for id in 1..=3 {
        sidecar.send(&run(id)).await;
        backend.has_begun(id as usize).await;
    }
    let flags = ["--forward", &backend.url, "--forward-timeout", "300ms"];
    let sidecar = sidecar.kill().start(&flags).await;
    sidecar.logs("no answer within 300ms").await;
    backend.release();
    backend.has_spans(6).await;
}

#[tokio::test]
async fn genai_names_the_revision_and_the_last_one_converts_back() {
    let backend = Backend::start().await;
    let flags = ["--forward", &backend.url, "--forward-as", "genai", "--idle", "20ms"];
    let sidecar = Sidecar::start(&flags).await;
    for (written, span) in [chat(1, 2, "First"), tool(1, 3), root(1)].into_iter().enumerate() {
        sidecar.send(&[span]).await;
        sidecar.home.out_has(written + 1).await;
    }
    let home = sidecar.stop().await;
    let bodies: Vec<_> = backend.has(1).await.into_iter().map(|request| request.body).collect();
    std::fs::write(home.path("received.pb"), bodies.concat()).unwrap();
    assert_eq!(convert(&home.path("received.pb")), home.out()[2..]);
}

#[tokio::test]
async fn a_backend_on_this_machine_is_not_reached_through_a_proxy() {
    let (proxy, second) = (Backend::start().await, Sidecar::start(&[]).await);
    for (sent, protocol, url) in [(1, "grpc", &second.grpc), (2, "http/protobuf", &second.http)] {
        let home = Home::new();
        let mut command = home.command(&["--forward", url, "--forward-protocol", protocol]);
        command.envs(["HTTP_PROXY", "ALL_PROXY"].map(|name| (name, &proxy.url)));
        command.env_remove("NO_PROXY").env_remove("no_proxy");
        let first = home.spawn(command).await;
        first.send(&run(sent)).await;
        second.home.out_has(sent as usize).await;
    }
    assert!(proxy.has(0).await.is_empty());
}

#[tokio::test]
async fn a_grpc_connection_that_stays_silent_is_replaced() {
    let second = Sidecar::start(&[]).await;
    let balancer = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", balancer.local_addr().unwrap());
    let target = second.grpc.replace("http://", "");
    tokio::spawn(async move {
        let _silent = balancer.accept().await.unwrap();
        while let Ok((mut near, _)) = balancer.accept().await {
            let mut far = TcpStream::connect(&target).await.unwrap();
            tokio::spawn(async move { tokio::io::copy_bidirectional(&mut near, &mut far).await });
        }
    });
    let flags = ["--forward", &url, "--forward-protocol", "grpc", "--forward-timeout", "1s"];
    let first = Sidecar::start(&flags).await;
    first.send(&run(1)).await;
    second.home.out_has(1).await;
}
