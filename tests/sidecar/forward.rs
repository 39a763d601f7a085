//! `--forward`.

use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;

use crate::client::{JSON, PROTOBUF};
use crate::process::{Home, Sidecar, eventually};
use crate::recordings::{self, Protocol, convert, fixture, without_revision};
use crate::telemetry::{run, span, traces};

#[derive(Clone)]
pub struct Received {
    pub path: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

type Answer = fn(&Received) -> u16;

/// An OTLP/HTTP server that keeps the requests that it answers with 200.
#[derive(Clone)]
pub struct Backend {
    pub url: String,
    state: Arc<Mutex<(Answer, Vec<Received>)>>,
}

impl Backend {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let backend = Self { url, state: Arc::new(Mutex::new((|_| 200, Vec::new()))) };
        let state = backend.state.clone();
        let routes = axum::Router::new().fallback(async move |request: Request| {
            let (parts, body) = request.into_parts();
            let body = axum::body::to_bytes(body, usize::MAX).await.unwrap();
            let received = Received { path: parts.uri.path().into(), headers: parts.headers, body };
            let (answer, kept) = &mut *state.lock().unwrap();
            let status = answer(&received);
            kept.extend((status == 200).then_some(received));
            StatusCode::from_u16(status).unwrap()
        });
        tokio::spawn(async { axum::serve(listener, routes).await });
        backend
    }

    fn answer(&self, answer: Answer) {
        self.state.lock().unwrap().0 = answer;
    }

    pub async fn has(&self, requests: usize) -> Vec<Received> {
        let kept =
            async || Some(self.state.lock().unwrap().1.clone()).filter(|it| it.len() >= requests);
        eventually("forwarded requests", kept).await
    }
}

const JSON_SPAN: &str = r#"{"resourceSpans": [{"scopeSpans": [{"spans": [
    {"traceId": "000000000000000000000000000000aa", "spanId": "00000000000000bb", "name": "plain"}
]}]}], "future": 1}"#;

#[tokio::test]
async fn requests_are_passed_on_unchanged_and_in_order() {
    let backend = Backend::start().await;
    let sidecar = Sidecar::start(&["--forward", &backend.url, "--forward-header", "x-key=k"]).await;
    let with_unknown_field = [traces(&run(1)).encode_to_vec(), vec![0xf8, 0x07, 1]].concat();
    let sent = [
        ("traces", PROTOBUF, Bytes::from(with_unknown_field)),
        ("traces", JSON, JSON_SPAN.into()),
        ("logs", JSON, r#"{"resourceLogs": [{"scopeLogs": [{"logRecords": [{}]}]}]}"#.into()),
        ("metrics", PROTOBUF, Bytes::from_static(b"\x0a\x00")),
    ];
    for (signal, content_type, body) in &sent {
        sidecar.post(signal, content_type, body.clone()).send().await.unwrap();
    }
    for (received, (signal, content_type, body)) in backend.has(4).await.iter().zip(sent) {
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
    backend.has(2).await;
    sidecar.stop().await.start(&flags).await.stop().await;
    let bodies: Vec<_> = backend.has(2).await.into_iter().map(|request| request.body).collect();
    assert_eq!(bodies, [1, 2].map(|id| traces(&run(id)).encode_to_vec()));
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
    sidecar.post("traces", JSON, JSON_SPAN).send().await.unwrap();
    let request = ExportTraceServiceRequest::decode(backend.has(1).await.remove(0).body).unwrap();
    assert_eq!(request.resource_spans[0].scope_spans[0].spans[0].name, "plain");
    assert_eq!(sidecar.metric(r#"deliveries_total{output="forward",outcome="refused"}"#).await, 1);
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
