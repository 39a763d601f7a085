//! The duties of an OTLP server.

use std::io::{Read, Write};
use std::net::TcpStream;

use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use opentelemetry_proto::tonic::metrics::v1::ResourceMetrics;
use prost::Message;
use serde_json::json;
use tonic::Code;
use tonic::codec::CompressionEncoding;
use tonic_types::StatusExt;

use crate::client::{self, EXPORT_TRACES, JSON, PROTOBUF, unary};
use crate::process::{PATIENCE, Sidecar};
use crate::telemetry::{Span, chat, large_run, run, traces};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    let level = flate2::Compression::fast();
    flate2::read::GzEncoder::new(bytes, level).read_to_end(&mut packed).unwrap();
    packed
}

fn connect(url: &str) -> TcpStream {
    let stream = TcpStream::connect(url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

fn head(length: usize) -> String {
    format!(
        "POST /v1/traces HTTP/1.1\r\nHost: localhost\r\nContent-Type: {PROTOBUF}\r\n\
         Content-Length: {length}\r\n\r\n"
    )
}

fn status_line(stream: &mut TcpStream) -> String {
    let mut line = [0; 12];
    stream.read_exact(&mut line).unwrap();
    String::from_utf8_lossy(&line).into()
}

#[tokio::test]
async fn gzip_and_zstd_are_taken_on_both_ports() {
    let sidecar = Sidecar::start(&[]).await;
    let body = |id| traces(&run(id)).encode_to_vec();
    for (name, packed) in
        [("gzip", gzip(&body(1))), ("zstd", zstd::encode_all(&*body(2), 1).unwrap())]
    {
        let request = sidecar.post("traces", PROTOBUF, packed).header("content-encoding", name);
        assert_eq!(request.send().await.unwrap().status(), 200);
    }
    for (id, encoding) in [(3, CompressionEncoding::Gzip), (4, CompressionEncoding::Zstd)] {
        let grpc = sidecar.channel().await.send_compressed(encoding);
        unary::<_, ()>(grpc, EXPORT_TRACES, traces(&run(id))).await.unwrap();
    }
    assert_eq!(sidecar.stop().await.out().len(), 4);
}

#[tokio::test]
async fn success_is_answered_in_the_encoding_of_the_request() {
    let sidecar = Sidecar::start(&[]).await;
    for signal in ["traces", "logs", "metrics"] {
        for (sent, answered, body) in
            [(PROTOBUF, PROTOBUF, ""), ("Application/JSON; charset=utf-8", JSON, "{}")]
        {
            let response = sidecar.post(signal, sent, body).send().await.unwrap();
            assert_eq!(response.status(), 200);
            assert_eq!(response.headers()["content-type"], answered);
            assert_eq!(response.text().await.unwrap(), body);
        }
    }
    let metrics =
        ExportMetricsServiceRequest { resource_metrics: vec![ResourceMetrics::default()] };
    let path = "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export";
    unary::<_, ()>(sidecar.channel().await, path, metrics).await.unwrap();
}

#[tokio::test]
async fn bad_requests_get_a_status_that_says_why() {
    let sidecar = Sidecar::start(&[]).await;
    let response = sidecar.post("traces", PROTOBUF, &b"\x0a\x7f"[..]).send().await.unwrap();
    assert_eq!(response.status(), 400);
    let status = tonic_types::Status::decode(response.bytes().await.unwrap()).unwrap();
    assert!(status.message.contains("cut short"), "{status:?}");

    for (request, expected) in [
        (sidecar.post("traces", JSON, r#"{"resourceSpans": 5}"#), 400),
        (sidecar.post("logs", JSON, "{"), 400),
        (sidecar.post("metrics", JSON, "[]"), 400),
        (sidecar.post("traces", JSON, "[".repeat(100_000)), 400),
        (sidecar.post("traces", JSON, "{}").header("content-encoding", "gzip"), 400),
        (sidecar.post("traces", JSON, "{}").header("content-encoding", "br"), 415),
        (sidecar.post("traces", "text/plain", "{}"), 415),
        (sidecar.post("profiles", JSON, "{}"), 404),
        (client::http().get(format!("{}/v1/traces", sidecar.http)), 405),
    ] {
        let response = request.send().await.unwrap();
        assert_eq!(response.status(), expected);
        assert!(client::json(response).await["message"].is_string());
    }

    // As a message, a string is field 1, where a request has a list of messages.
    let refused = unary::<_, ()>(sidecar.channel().await, EXPORT_TRACES, "\n\x7f".to_owned()).await;
    assert_eq!(refused.unwrap_err().code(), Code::InvalidArgument);
    let unknown = unary::<_, ()>(sidecar.channel().await, "/no.Such/Method", ()).await;
    assert_eq!(unknown.unwrap_err().code(), Code::Unimplemented);
}

#[tokio::test]
async fn spans_without_ids_are_rejected_and_the_rest_is_taken() {
    let sidecar = Sidecar::start(&[]).await;
    let spans = [&run(1)[..], &[Span { trace_id: vec![1, 2], ..chat(1, 3, "Lost") }]].concat();
    let over_http = sidecar.try_send(&spans).await.bytes().await.unwrap();
    let over_grpc = unary(sidecar.channel().await, EXPORT_TRACES, traces(&spans)).await.unwrap();
    for response in [ExportTraceServiceResponse::decode(over_http).unwrap(), over_grpc] {
        let partial = response.partial_success.unwrap();
        assert_eq!(partial.rejected_spans, 1);
        assert!(partial.error_message.contains("trace id"));
    }
    let body = json!({"resourceSpans": [{"scopeSpans": [{"spans": [{"name": "a"}]}]}]});
    let response = sidecar.post("traces", JSON, body.to_string()).send().await.unwrap();
    assert_eq!(client::json(response).await["partialSuccess"]["rejectedSpans"], "1");

    assert_eq!(sidecar.metric(r#"spans_dropped_total{reason="invalid"}"#).await, 3);
    assert_eq!(sidecar.stop().await.out().len(), 1);
}

#[tokio::test]
async fn a_request_larger_than_the_defaults_of_tonic_and_axum_is_taken() {
    let sidecar = Sidecar::start(&["--settle", "1h"]).await;
    sidecar.send(&large_run(1, 5 << 20)).await;
    let request = traces(&large_run(2, 5 << 20));
    unary::<_, ()>(sidecar.channel().await, EXPORT_TRACES, request).await.unwrap();
    assert_eq!(sidecar.metric("spans_waiting").await, 4);
}

#[tokio::test]
async fn too_large_is_refused_for_good_before_and_after_decompression() {
    let sidecar = Sidecar::start(&["--max-request-size", "1MiB"]).await;
    let large = large_run(1, 4 << 20);
    assert_eq!(sidecar.try_send(&large).await.status(), 413);
    for encoding in [None, Some(CompressionEncoding::Gzip), Some(CompressionEncoding::Zstd)] {
        let grpc =
            encoding.into_iter().fold(sidecar.channel().await, |it, e| it.send_compressed(e));
        let status = unary::<_, ()>(grpc, EXPORT_TRACES, traces(&large)).await.unwrap_err();
        assert_eq!(status.code(), Code::ResourceExhausted);
        assert!(status.get_details_retry_info().is_none());
    }

    let mut announced = connect(&sidecar.http);
    announced.write_all(head(1 << 40).as_bytes()).unwrap();
    assert_eq!(status_line(&mut announced), "HTTP/1.1 413");
    sidecar.send(&run(2)).await;
}

#[tokio::test]
async fn a_decompression_bomb_is_survived() {
    let sidecar = Sidecar::start(&[]).await;
    let zeros = vec![0; 1 << 20];
    // Members end to end, which come to 8 GiB.
    for (name, member) in [("gzip", gzip(&zeros)), ("zstd", zstd::encode_all(&*zeros, 1).unwrap())]
    {
        let bomb = sidecar.post("traces", PROTOBUF, member.repeat(8 << 10));
        assert_eq!(bomb.header("content-encoding", name).send().await.unwrap().status(), 413);
    }
    sidecar.send(&run(1)).await;
    assert_eq!(sidecar.stop().await.out().len(), 1);
}

#[tokio::test]
async fn overload_is_a_status_that_senders_retry() {
    let sidecar = Sidecar::start(&["--max-waiting", "1", "--settle", "1h"]).await;
    sidecar.send(&run(1)).await;
    let response = sidecar.try_send(&run(2)).await;
    assert_eq!(response.status(), 503);
    assert_eq!(response.headers()["retry-after"], "1");
    let request = traces(&run(2));
    let status = unary::<_, ()>(sidecar.channel().await, EXPORT_TRACES, request).await.unwrap_err();
    assert_eq!(status.code(), Code::Unavailable);
    assert!(status.get_details_retry_info().is_some());
    assert_eq!(sidecar.get("/readyz").await.status(), 503);
    assert_eq!(sidecar.get("/healthz").await.status(), 200);
}

#[tokio::test]
async fn stalled_clients_hold_up_neither_others_nor_the_exit() {
    let sidecar = Sidecar::start(&[]).await;
    let stall = |_| {
        let mut stream = connect(&sidecar.http);
        stream.write_all((head(60 << 20) + "\n").as_bytes()).unwrap();
        [stream, connect(&sidecar.http), connect(&sidecar.grpc)]
    };
    let _stalled: Vec<_> = (0..20).map(stall).collect();
    sidecar.send(&run(1)).await;
    assert_eq!(sidecar.stop().await.out().len(), 1);
}

#[tokio::test]
async fn a_stalled_client_is_let_go() {
    let sidecar = Sidecar::start(&["--request-timeout", "1s"]).await;
    let (mut in_body, mut silent) = (connect(&sidecar.http), connect(&sidecar.grpc));
    in_body.write_all((head(100) + "\n").as_bytes()).unwrap();
    assert_eq!(status_line(&mut in_body), "HTTP/1.1 503");
    assert_eq!(silent.read(&mut [0]).unwrap(), 0);
}
