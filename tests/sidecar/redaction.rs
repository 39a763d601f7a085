//! With redaction, a secret reaches no file, no output and no other server.

use std::fs;

use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::common::v1::{
    AnyValue, ArrayValue, InstrumentationScope, KeyValue, KeyValueList,
};
use opentelemetry_proto::tonic::logs::v1::LogRecord;
use opentelemetry_proto::tonic::metrics::v1::ResourceMetrics;
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::Status;
use opentelemetry_proto::tonic::trace::v1::span::{Event, Link};
use prost::Message;
use serde_json::json;

use crate::backend::Backend;
use crate::client::{EXPORT_TRACES, JSON, PROTOBUF, unary};
use crate::process::{Sidecar, files};
use crate::telemetry::*;

/// What is searched for, and the key that it is part of.
const MARK: &str = "Zq7Wk2Lm9Xv4Rt8Yb3Nc6Hd1";
const SECRET: &str = "sk-proj-Zq7Wk2Lm9Xv4Rt8Yb3Nc6Hd1Jf5Gs0Pa";

fn attributes() -> Vec<KeyValue> {
    let holding = |key, value| KeyValue {
        value: Some(AnyValue { value: Some(value) }),
        ..attribute(key, "")
    };
    vec![
        attribute("note", SECRET),
        attribute(SECRET, "a key"),
        attribute("embedded", &json!({"inner": json!([SECRET]).to_string()}).to_string()),
        holding(
            "list",
            Value::ArrayValue(ArrayValue { values: text(SECRET).into_iter().collect() }),
        ),
        holding(
            "map",
            Value::KvlistValue(KeyValueList { values: vec![attribute(SECRET, SECRET)] }),
        ),
        holding("bytes", Value::BytesValue(SECRET.into())),
    ]
}

fn planted_span(run: u64) -> Span {
    let mut span = chat(run, 1, &format!("My key is {SECRET}, and that is all."));
    span.attributes.extend(attributes());
    let (trace_id, span_id) = (span.trace_id.clone(), span.span_id.clone());
    let trace_state = format!("k={SECRET}");
    let link = Link {
        trace_id,
        span_id,
        trace_state: trace_state.clone(),
        attributes: attributes(),
        ..Link::default()
    };
    Span {
        name: format!("chat {SECRET}"),
        trace_state,
        status: Some(Status { code: 2, message: SECRET.into() }),
        events: vec![Event { name: SECRET.into(), attributes: attributes(), ..Event::default() }],
        links: vec![link],
        ..span
    }
}

/// Sends the secret in every field of every signal, over every protocol.
async fn plant(sidecar: &Sidecar) {
    let resource = Some(Resource { attributes: attributes(), ..Resource::default() });
    let (name, version) = (SECRET.into(), SECRET.into());
    let scope = Some(InstrumentationScope {
        name,
        version,
        attributes: attributes(),
        dropped_attributes_count: 0,
    });
    let spans = |spans: &[Span]| {
        let mut request = traces(spans);
        let group = &mut request.resource_spans[0];
        (group.resource, group.schema_url) = (resource.clone(), SECRET.into());
        (group.scope_spans[0].scope, group.scope_spans[0].schema_url) =
            (scope.clone(), SECRET.into());
        request
    };
    let Span { trace_id, span_id, .. } = root(1);
    let log = LogRecord {
        event_name: SECRET.into(),
        severity_text: SECRET.into(),
        body: text(SECRET),
        attributes: attributes(),
        ..LogRecord::default()
    };
    let mut logs = logs(&[LogRecord { trace_id, span_id, ..log.clone() }, log]);
    logs.resource_logs[0].resource = resource.clone();
    logs.resource_logs[0].scope_logs[0].scope = scope.clone();
    let metrics = ExportMetricsServiceRequest {
        resource_metrics: vec![ResourceMetrics {
            resource: resource.clone(),
            ..Default::default()
        }],
    };
    let rejected = Span { trace_id: vec![], ..planted_span(1) };
    let set_aside = [&[planted_span(3)][..], &[chat(3, 2, &"long ".repeat(20_000))]].concat();
    let span =
        json!({"traceId": hex(4), "spanId": "0000000000000001", "name": SECRET, "future": SECRET});
    let as_json = json!({"resourceSpans": [{"scopeSpans": [{"spans": [span]}]}]});

    for request in [
        sidecar.post("traces", PROTOBUF, spans(&[planted_span(1), rejected]).encode_to_vec()),
        sidecar.post("traces", PROTOBUF, spans(&set_aside).encode_to_vec()),
        sidecar.post("traces", JSON, as_json.to_string()),
        sidecar.post("logs", PROTOBUF, logs.encode_to_vec()),
        sidecar.post("metrics", PROTOBUF, metrics.encode_to_vec()),
    ] {
        assert_eq!(request.send().await.unwrap().status(), 200);
    }
    unary::<_, ()>(sidecar.channel().await, EXPORT_TRACES, spans(&[planted_span(2)]))
        .await
        .unwrap();
}

/// The places where the secret turns up under these flags.
async fn leaks(flags: &[&str]) -> Vec<String> {
    let backend = Backend::start().await;
    let common = ["--forward", &backend.url, "--max-trace-size", "50kB", "--idle", "20ms"];
    let sidecar = Sidecar::start(&[&common, flags].concat()).await;
    plant(&sidecar).await;
    sidecar.settled().await;

    let mut outputs = vec![("the log".into(), sidecar.log().into_bytes())];
    for path in ["/api/traces", &format!("/api/traces/{}", hex(1)), "/metrics"] {
        let response = sidecar.get(path).await.error_for_status().unwrap();
        outputs.push((path.to_owned(), response.bytes().await.unwrap().into()));
    }
    let home = sidecar.stop().await;
    outputs.extend(backend.has(1).await.into_iter().map(|it| (it.path, it.body.into())));
    let read = |file: std::path::PathBuf| (file.display().to_string(), fs::read(file).unwrap());
    outputs.extend(files(&home.path("")).into_iter().map(read));
    assert!(fs::read_to_string(home.path("out.jsonl")).unwrap().contains("and that is all."));

    let mark = MARK.to_lowercase();
    outputs.retain(|(_, bytes)| String::from_utf8_lossy(bytes).to_lowercase().contains(&mark));
    outputs.into_iter().map(|(place, _)| place).collect()
}

#[tokio::test]
async fn a_secret_in_every_field_is_in_no_output_and_no_file() {
    assert_eq!(leaks(&["--redact", "secrets"]).await, [""; 0]);
    assert_eq!(leaks(&["--redact-pattern", MARK, "--forward-as", "genai"]).await, [""; 0]);
}

#[tokio::test]
async fn without_redaction_the_search_finds_it_everywhere_but_in_the_log() {
    let places = leaks(&[]).await.join("\n");
    for place in
        ["records/", "traces/", "queue-logs/", "set-aside/", "out.jsonl", "/v1/logs", "/api"]
    {
        assert!(places.contains(place), "{place} is not among {places}");
    }
    assert!(!places.contains("the log"));
}

#[tokio::test]
async fn no_content_keeps_messages_off_the_disk() {
    let sidecar = Sidecar::start(&["--no-content"]).await;
    sidecar.send(&[chat(1, 2, "A private matter"), root(1)]).await;
    let home = sidecar.stop().await;
    assert_eq!(home.out()[0]["metadata"]["total_tokens"], 13);
    for file in files(&home.path("")) {
        assert!(!String::from_utf8_lossy(&fs::read(file).unwrap()).contains("private matter"));
    }
}
