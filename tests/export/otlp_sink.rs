//! `OtlpSink` against real receivers. It reads the environment, so each run is a process of its own.
#![cfg(feature = "otlp")]

use std::process::{Command, Output};
use std::sync::Arc;
use std::time::Duration;

use opentelemetry_sdk::trace::SdkTracerProvider;
use rustls::pki_types::PrivateKeyDer;
use spanbridge::processor::{OtlpSink, TraceProcessor};
use spanbridge::record::{self, Message};

use crate::receiver::{Receiver, Reply};
use crate::support::{convert, list};

const MAX_REQUEST_SIZE: usize = 100_000;
const CALLS: usize = 6;

fn application() {
    let sink = OtlpSink::from_env().unwrap().with_max_request_size(MAX_REQUEST_SIZE);
    let provider =
        SdkTracerProvider::builder().with_span_processor(TraceProcessor::new(sink)).build();
    record::trace("support").provider(&provider).scope(|_| {
        for call in 0..CALLS {
            let question = [Message::user(call.to_string().repeat(MAX_REQUEST_SIZE / 5))];
            record::model("openai", "gpt-4o").input(&question).start().output("Yes.");
        }
    });
    provider.shutdown_with_timeout(Duration::from_secs(120)).unwrap();
}

/// Runs [`application`] in a copy of the calling test, with these variables. In that copy it exits.
fn run(variables: &[(&str, &str)]) -> Output {
    if std::env::var_os("AS_APPLICATION").is_some() {
        application();
        std::process::exit(0);
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]);
    command.env_clear().env("AS_APPLICATION", "1").envs(variables.iter().copied()).output().unwrap()
}

#[track_caller]
fn assert_whole(output: &Output, receiver: &Receiver) {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let [trace] = convert(&receiver.file()).try_into().unwrap();
    let calls = list(&trace["events"]).iter().filter(|event| event["type"] == "model_call_event");
    assert_eq!((calls.count(), &trace["metadata"]["extra"]["revision"]), (CALLS, &1.into()));
}

#[test]
fn the_standard_variables_set_it_up_and_requests_stay_within_the_size() {
    for (protocol, path) in [("", "/v1/traces"), ("grpc", "TraceService/Export")] {
        let receiver = Receiver::start(&[]);
        let output = run(&[
            ("OTEL_EXPORTER_OTLP_ENDPOINT", &receiver.url),
            ("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", protocol),
            ("OTEL_EXPORTER_OTLP_HEADERS", "x-project-name=support"),
            ("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip"),
            ("OTEL_EXPORTER_OTLP_TIMEOUT", "120000"),
        ]);
        assert_whole(&output, &receiver);
        assert!(receiver.received().len() > 1);
        for request in receiver.received() {
            assert!(request.path.ends_with(path) && request.body.len() <= MAX_REQUEST_SIZE);
            assert_eq!(request.headers["x-project-name"], "support");
            assert!(request.headers.values().any(|value| value == "gzip"));
        }
    }
}

#[test]
fn both_protocols_use_tls_with_the_systems_authorities() {
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let authorities = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&authorities, own.cert.pem()).unwrap();
    let key = PrivateKeyDer::try_from(own.signing_key.serialize_der()).unwrap();
    #[allow(deprecated, reason = "it is the provider that the crate is built with")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let server = rustls::ServerConfig::builder_with_provider(provider);
    let server = server.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let mut server = server.with_single_cert(vec![own.cert.der().clone()], key).unwrap();
    server.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];

    for protocol in ["http/protobuf", "grpc"] {
        let receiver = Receiver::with_tls(&[], Some(Arc::new(server.clone()).into()));
        let output = run(&[
            ("OTEL_EXPORTER_OTLP_ENDPOINT", &receiver.url),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", protocol),
            ("OTEL_EXPORTER_OTLP_TIMEOUT", "120000"),
            ("SSL_CERT_FILE", authorities.path().to_str().unwrap()),
        ]);
        assert_whole(&output, &receiver);
    }
}

#[test]
fn a_wrong_variable_and_a_refusal_are_errors() {
    let receiver = Receiver::start(&[Reply::Refuse(400, tonic::Code::InvalidArgument)]);
    for (protocol, cause) in [("smtp", "OTEL_EXPORTER_OTLP_PROTOCOL"), ("", "not delivered")] {
        let output = run(&[
            ("OTEL_EXPORTER_OTLP_ENDPOINT", &receiver.url),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", protocol),
        ]);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(cause), "{said}");
    }
}
