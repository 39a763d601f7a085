//! The token, TLS and host names.

use std::fs;

use prost::Message;
use tonic::Code;
use tonic::client::Grpc;
use tonic::transport::{Certificate, Channel, ClientTlsConfig};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::client::{self, EXPORT_LOGS, EXPORT_TRACES, JSON, PROTOBUF, unary};
use crate::process::{Home, Sidecar, eventually};
use crate::telemetry::{hex, run, traces};

async fn grpc_health(sidecar: &Sidecar) -> ServingStatus {
    let (path, request) = ("/grpc.health.v1.Health/Check", HealthCheckRequest::default());
    unary::<_, HealthCheckResponse>(sidecar.channel().await, path, request).await.unwrap().status()
}

#[tokio::test]
async fn the_token_guards_every_data_route_over_http() {
    let sidecar = Sidecar::start(&["--token", "open-sesame"]).await;
    let get = |path: &str| client::http().get(format!("{}{path}", sidecar.http));
    let trace = format!("/api/traces/{}", hex(1));
    let reads = ["/api/traces", &trace, "/api/changes?after=1", "/metrics"].map(get);
    let writes = ["traces", "logs", "metrics"].map(|signal| sidecar.post(signal, JSON, "{}"));
    for request in reads.into_iter().chain(writes) {
        let with = |value| request.try_clone().unwrap().header("authorization", value);
        for wrong in ["", "Bearer ", "Bearer open-sesam", "Bearer open-sesame2", "open-sesame"] {
            assert_eq!(with(wrong).send().await.unwrap().status(), 401, "{request:?}");
        }
        assert_ne!(with("bearer open-sesame").send().await.unwrap().status(), 401);
        assert_eq!(request.send().await.unwrap().headers()["www-authenticate"], "Bearer");
    }
    for open in ["/healthz", "/readyz", "/"] {
        assert_eq!(sidecar.get(open).await.status(), 200);
    }
    assert!(!sidecar.log().contains("sesame"));
}

#[tokio::test]
async fn the_token_guards_every_data_method_over_grpc() {
    let sidecar = Sidecar::start(&["--token", "open-sesame"]).await;
    for path in [
        EXPORT_TRACES,
        EXPORT_LOGS,
        "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
        "/spanbridge.v1.Traces/Get",
        "/spanbridge.v1.Traces/List",
        "/spanbridge.v1.Traces/Subscribe",
    ] {
        let refused = unary::<_, ()>(sidecar.channel().await, path, ()).await.unwrap_err();
        assert_eq!(refused.code(), Code::Unauthenticated, "{path}");
    }
    let mut request = tonic::Request::new(());
    request.metadata_mut().insert("authorization", "Bearer open-sesame".parse().unwrap());
    unary::<(), ()>(sidecar.channel().await, EXPORT_TRACES, request).await.unwrap();
    assert_eq!(grpc_health(&sidecar).await, ServingStatus::Serving);
}

#[tokio::test]
async fn the_send_token_can_send_and_neither_read_nor_erase() {
    for flags in [&["--send-token=sender", "--token=reader"][..], &["--send-token=sender"]] {
        let sidecar = Sidecar::start(flags).await;
        let status = async |request: reqwest::RequestBuilder, token| {
            request.bearer_auth(token).send().await.unwrap().status().as_u16()
        };
        let for_reader = if flags.len() == 2 { 200 } else { 401 };
        for (token, expected) in [("sender", 200), ("reader", for_reader), ("other", 401)] {
            assert_eq!(status(sidecar.post("logs", JSON, "{}"), token).await, expected);
        }
        let (http, url) = (client::http(), |path: &str| format!("{}{path}", sidecar.http));
        let selection = format!(r#"{{"traces": ["{}"]}}"#, hex(1));
        for request in [
            http.get(url("/api/traces")),
            http.get(url("/api/download")),
            http.get(url("/metrics")),
            http.delete(url(&format!("/api/traces/{}", hex(1)))),
            http.post(url("/api/erase")).header("content-type", JSON).body(selection),
        ] {
            assert_eq!(status(request.try_clone().unwrap(), "sender").await, 401, "{request:?}");
            assert_eq!(status(request, "reader").await, for_reader);
        }
        for (path, refusal) in [
            (EXPORT_TRACES, None),
            ("/spanbridge.v1.Traces/Subscribe", Some(Code::Unauthenticated)),
        ] {
            let mut request = tonic::Request::new(());
            request.metadata_mut().insert("authorization", "Bearer sender".parse().unwrap());
            let answer = unary::<(), ()>(sidecar.channel().await, path, request).await;
            assert_eq!(answer.err().map(|status| status.code()), refusal);
        }
    }
    let same = Home::new().command(&["--token=same", "--send-token=same"]).output().unwrap();
    assert_eq!(same.status.code(), Some(2));
}

#[tokio::test]
async fn grpc_health_follows_readiness() {
    let sidecar = Sidecar::start(&["--max-waiting", "1", "--settle", "1h"]).await;
    sidecar.send(&run(1)).await;
    let is_down = async || (grpc_health(&sidecar).await == ServingStatus::NotServing).then_some(());
    eventually("NOT_SERVING", is_down).await;
}

#[tokio::test]
async fn on_loopback_a_foreign_host_is_refused_and_no_origin_is_allowed() {
    let sidecar = Sidecar::start(&["--allow-host", "traces.test"]).await;
    let url = format!("{}/api/traces", sidecar.http);
    for (host, expected) in [
        ("localhost:4318", 200),
        ("[::1]:4318", 200),
        ("Traces.Test", 200),
        ("other.test:4318", 403),
        ("localhost.other.test", 403),
        ("127.0.0.1.other.test", 403),
    ] {
        let response = client::http().get(&url).header("host", host).send().await.unwrap();
        assert_eq!(response.status(), expected, "{host}");
    }
    for method in [reqwest::Method::GET, reqwest::Method::OPTIONS] {
        let request = client::http().request(method, &url).header("origin", "https://other.test");
        assert!(
            !request.send().await.unwrap().headers().contains_key("access-control-allow-origin")
        );
    }
}

#[tokio::test]
async fn listening_beyond_loopback_without_a_token_is_warned_of() {
    let warns = async |flags| Sidecar::start(flags).await.log().contains("no --token");
    assert!(warns(&["--http", "0.0.0.0:0"]).await);
    assert!(!warns(&["--http", "0.0.0.0:0", "--token", "t"]).await);
    assert!(!warns(&[]).await);
}

#[tokio::test]
async fn both_ports_speak_tls() {
    let (home, made) =
        (Home::new(), rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap());
    let pem = made.cert.pem();
    fs::write(home.path("cert.pem"), &pem).unwrap();
    fs::write(home.path("key.pem"), made.signing_key.serialize_pem()).unwrap();
    let flags = ["--out", "out.jsonl", "--tls-cert", "cert.pem", "--tls-key", "key.pem"];
    let sidecar = home.start(&flags).await;

    let roots = [reqwest::Certificate::from_pem(pem.as_bytes()).unwrap()];
    let https = client::builder().tls_certs_only(roots).build().unwrap();
    let request =
        https.post(format!("{}/v1/traces", sidecar.http)).header("content-type", PROTOBUF);
    assert_eq!(request.body(traces(&run(1)).encode_to_vec()).send().await.unwrap().status(), 200);
    assert!(client::http().get(sidecar.http.replace("https", "http")).send().await.is_err());

    let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem));
    let endpoint = Channel::from_shared(sidecar.grpc.clone()).unwrap().tls_config(tls).unwrap();
    let grpc = Grpc::new(endpoint.connect().await.unwrap());
    unary::<_, ()>(grpc, EXPORT_TRACES, traces(&run(2))).await.unwrap();
    assert_eq!(sidecar.stop().await.out().len(), 2);

    let swapped =
        home.command(&["--tls-cert", "cert.pem", "--tls-key", "cert.pem"]).output().unwrap();
    assert_eq!(swapped.status.code(), Some(2));
}

#[tokio::test]
async fn a_token_from_a_file_matches_without_its_newline_and_a_blank_one_is_refused() {
    let sidecar = Sidecar::start(&["--token", "from-a-file\r\n"]).await;
    let request = crate::client::http().get(format!("{}/api/traces", sidecar.http));
    assert_eq!(request.bearer_auth("from-a-file").send().await.unwrap().status(), 200);
    for token in ["\n", "two\nlines"] {
        let output = crate::process::Home::new().command(&["--token", token]).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
    }
}
