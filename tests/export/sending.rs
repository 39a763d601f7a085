//! `spanbridge export` over real sockets, in each protocol.

use std::process::{Command, Output};
use std::sync::Arc;
use std::time::Duration;

use rustls::server::WebPkiClientVerifier;
use serde_json::{Value, json};
use tonic::Code;

use crate::generate::message;
use crate::receiver::{Receiver, Reply};
use crate::support::{TRIP, command, convert, lines, stderr, trip};

const PROTOCOLS: [&str; 3] = ["grpc", "http/protobuf", "http/json"];

fn export(url: &str, protocol: &str, input: &[u8]) -> Command {
    command(&["export", "--endpoint", url, "--protocol", protocol], input)
}

/// Sends the eight spans of the trip in each protocol, each time to a new receiver.
fn send_trip(script: &[Reply], flags: &[&str]) -> [(Receiver, Output); 3] {
    PROTOCOLS.map(|protocol| {
        let receiver = Receiver::start(script);
        let output = export(&receiver.url, protocol, TRIP.as_bytes()).args(flags).output().unwrap();
        (receiver, output)
    })
}

#[track_caller]
fn assert_ends(output: &Output, code: i32, says: &str) {
    assert_eq!(output.status.code(), Some(code), "{}", stderr(output));
    assert!(stderr(output).contains(says), "{}", stderr(output));
}

#[test]
fn what_is_received_converts_to_the_trace_that_was_sent() {
    for (receiver, output) in send_trip(&[], &["--compression", "gzip", "--header", "X-Key=a=b"]) {
        assert_ends(&output, 0, "8 spans sent");
        assert_eq!(convert(&receiver.file()), [trip()]);
        let request = &receiver.received()[0];
        assert!(
            ["/v1/traces", "/opentelemetry.proto.collector.trace.v1.TraceService/Export"]
                .contains(&&*request.path)
        );
        assert_eq!(request.headers["x-key"], "a=b");
        assert_eq!(
            request
                .headers
                .get("grpc-encoding")
                .or(request.headers.get("content-encoding"))
                .unwrap(),
            "gzip"
        );
    }
}

#[test]
fn the_pause_that_a_server_asks_for_is_kept() {
    let by_date = Receiver::start(&[Reply::ThrottleUntil]);
    let output = export(&by_date.url, "http/json", TRIP.as_bytes()).output().unwrap();
    for (receiver, output) in
        send_trip(&[Reply::Throttle], &[]).into_iter().chain([(by_date, output)])
    {
        assert_ends(&output, 0, "trying again");
        let [first, second] = &receiver.received()[..] else { panic!("two requests") };
        assert!(second.at - first.at >= Duration::from_secs(1));
        assert_eq!(first.body, second.body);
    }
}

#[test]
fn a_dropped_connection_and_an_overload_are_retried() {
    let script = [Reply::Drop, Reply::Refuse(503, Code::Unavailable)];
    for (receiver, output) in send_trip(&script, &["--retry-for", "5m"]) {
        assert_ends(&output, 0, "8 spans sent");
        assert_eq!(receiver.received().len(), 3);
    }
}

#[test]
fn a_partial_success_fails_with_its_count_and_is_not_retried() {
    for (receiver, output) in send_trip(&[Reply::Reject(3)], &[]) {
        assert_ends(&output, 1, "3 of 8 spans rejected");
        assert_ends(&output, 1, "too old");
        assert_eq!(receiver.received().len(), 1);
    }
    for (_, output) in send_trip(&[Reply::Reject(0)], &[]) {
        assert_ends(&output, 0, "the server says: too old");
    }
}

#[test]
fn a_refusal_is_reported_and_not_retried() {
    for (status, code) in
        [(400, Code::InvalidArgument), (413, Code::ResourceExhausted), (500, Code::Internal)]
    {
        for (receiver, output) in send_trip(&[Reply::Refuse(status, code)], &[]) {
            assert_ends(&output, 4, "8 of 8 spans rejected");
            assert_ends(&output, 4, "not for you");
            assert_eq!(receiver.received().len(), 1);
        }
    }
}

#[test]
fn a_server_that_never_answers_is_given_up_on() {
    let flags = ["--timeout", "200ms", "--retry-for", "0s", "--max-request-size", "1"];
    for (receiver, output) in send_trip(&[Reply::Stall], &flags) {
        assert_ends(&output, 4, "8 of 8 spans not sent");
        assert!(receiver.received().len() <= 1);
    }
}

#[test]
fn a_web_page_is_no_acknowledgement() {
    let receiver = Receiver::start(&[Reply::Page]);
    let output = export(&receiver.url, "http/protobuf", TRIP.as_bytes()).output().unwrap();
    assert_ends(&output, 4, "not an OTLP endpoint");
}

#[test]
fn requests_stay_under_four_mebibytes() {
    let trace = |at| json!({"items": [message("user", &format!("{at}{}", "\"".repeat(150_000)))]});
    let traces: Vec<Value> = (0..6).map(trace).collect();
    for protocol in PROTOCOLS {
        let receiver = Receiver::start(&[]);
        assert_ends(
            &export(&receiver.url, protocol, &lines(&traces)).output().unwrap(),
            0,
            "12 spans",
        );
        let sizes: Vec<_> = receiver.received().iter().map(|request| request.body.len()).collect();
        assert!(sizes.len() > 1 && sizes.iter().all(|size| *size < 4 << 20), "{sizes:?}");
    }
}

#[test]
fn the_refusal_of_an_oversized_span_takes_no_other_with_it() {
    let script = [Reply::Refuse(413, Code::ResourceExhausted)];
    for (receiver, output) in send_trip(&script, &["--max-request-size", "1KB"]) {
        assert_ends(&output, 1, "1 of 8 spans rejected");
        assert_eq!(receiver.received().len(), 8);
    }
}

fn with_variables(flags: &[&str], variables: &[(&str, &str)]) -> Output {
    let named = variables.iter().map(|(name, value)| (format!("OTEL_EXPORTER_OTLP_{name}"), value));
    command(&["export"], TRIP.as_bytes()).args(flags).envs(named).output().unwrap()
}

#[test]
fn flags_win_over_variables_for_traces_and_those_over_general_ones() {
    let receiver = Receiver::start(&[]);
    let (base, exact) = (format!("{}/otel/", receiver.url), format!("{}/exact", receiver.url));
    let general = [
        ("ENDPOINT", &*base),
        ("PROTOCOL", "http/json"),
        ("HEADERS", "authorization=Basic%20a2V5==, x-team = one"),
        ("COMPRESSION", "gzip"),
    ];
    let for_traces = [("TRACES_ENDPOINT", &*exact), ("TRACES_PROTOCOL", "http/protobuf")];
    let both = [&general[..], &for_traces].concat();
    let address = receiver.url.trim_start_matches("http://");
    let flags = ["--endpoint", address, "--protocol", "grpc", "--header", "x-team=two"];
    for output in
        [with_variables(&[], &general), with_variables(&[], &both), with_variables(&flags, &both)]
    {
        assert_ends(&output, 0, "8 spans sent");
    }

    let [first, second, third] = &receiver.received()[..] else { panic!("three requests") };
    assert_eq!((&*first.path, &*second.path), ("/otel/v1/traces", "/exact"));
    assert_eq!(first.headers["content-type"], "application/json");
    assert_eq!(first.headers["content-encoding"], "gzip");
    assert_eq!(first.headers["authorization"], "Basic a2V5==");
    assert_eq!(second.headers["content-type"], "application/x-protobuf");
    assert_eq!([&second.headers["x-team"], &third.headers["x-team"]], ["one", "two"]);
    assert_eq!(third.headers["content-type"], "application/grpc");
}

#[test]
fn a_bad_setting_is_named_and_a_secret_is_not() {
    let receiver = Receiver::start(&[]);
    for (name, value) in [("PROTOCOL", "smoke"), ("TIMEOUT", "10s"), ("HEADERS", "Bearer secret=")]
    {
        let output = with_variables(&["--endpoint", &receiver.url], &[(name, value)]);
        assert_ends(&output, 2, &format!("OTEL_EXPORTER_OTLP_{name}"));
        assert!(!stderr(&output).contains("secret"));
    }
    assert!(receiver.received().is_empty());
}

#[test]
fn tls_needs_a_trusted_server_and_can_show_a_client_certificate() {
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let [certificate, key] = [("cert", own.cert.pem()), ("key", own.signing_key.serialize_pem())]
        .map(|(name, pem)| {
            let path = folder.path().join(name);
            std::fs::write(&path, pem).unwrap();
            path.to_str().unwrap().to_owned()
        });
    #[allow(deprecated)]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut roots = rustls::RootCertStore::empty();
    roots.add(own.cert.der().clone()).unwrap();
    let clients = WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone());
    let secret = own.signing_key.serialize_der().try_into().unwrap();
    let mut server = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_client_cert_verifier(clients.build().unwrap())
        .with_single_cert(vec![own.cert.der().clone()], secret)
        .unwrap();
    server.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    let receiver = Receiver::with_tls(&[], Some(Arc::new(server).into()));

    for protocol in PROTOCOLS {
        let flags = ["--endpoint", &receiver.url, "--protocol", protocol];
        let variables = [
            ("CERTIFICATE", &*certificate),
            ("CLIENT_CERTIFICATE", &certificate),
            ("CLIENT_KEY", &key),
        ];
        assert_ends(&with_variables(&flags, &variables), 0, "8 spans sent");
        let untrusted = with_variables(&flags, &variables[1..]);
        assert_ends(&untrusted, 4, "certificate");
        assert!(!stderr(&untrusted).contains("trying again"));
    }
    assert_eq!(receiver.received().len(), 3);
}
