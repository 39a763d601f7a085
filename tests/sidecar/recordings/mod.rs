//! Real recordings give the Traces that `convert` gives, over every protocol.
//!
//! `SPANBRIDGE_CORPUS` names another folder of `*.otlp.jsonl` files than `tests/fixtures`.

pub mod protobuf;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use prost::Message;
use serde_json::Value;

use crate::client::{EXPORT_LOGS, EXPORT_TRACES, JSON, PROTOBUF, unary};
use crate::process::{BINARY, Sidecar, files, latest};

#[derive(Clone, Copy, Debug)]
pub enum Protocol {
    Grpc,
    Protobuf,
    Json,
}

pub fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures").join(name)
}

pub fn convert(recording: &Path) -> Vec<Value> {
    let output = Command::new(BINARY).arg("convert").arg(recording).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect()
}

pub fn without_revision(mut trace: Value) -> Value {
    trace["metadata"]["extra"].as_object_mut().unwrap().remove("revision").unwrap();
    trace
}

pub async fn send(sidecar: &Sidecar, recording: &Path, protocol: Protocol) {
    for line in fs::read_to_string(recording).unwrap().lines() {
        let json: Value = serde_json::from_str(line).unwrap();
        let is_logs = json.get("resourceLogs").is_some();
        let (traces, logs) = (protobuf::traces(&json), protobuf::logs(&json));
        let request = match (protocol, is_logs) {
            (Protocol::Grpc, false) => {
                unary::<_, ()>(sidecar.channel().await, EXPORT_TRACES, traces).await.unwrap();
                continue;
            }
            (Protocol::Grpc, true) => {
                unary::<_, ()>(sidecar.channel().await, EXPORT_LOGS, logs).await.unwrap();
                continue;
            }
            (Protocol::Protobuf, false) => sidecar.post("traces", PROTOBUF, traces.encode_to_vec()),
            (Protocol::Protobuf, true) => sidecar.post("logs", PROTOBUF, logs.encode_to_vec()),
            (Protocol::Json, false) => sidecar.post("traces", JSON, line.to_owned()),
            (Protocol::Json, true) => sidecar.post("logs", JSON, line.to_owned()),
        };
        assert_eq!(request.send().await.unwrap().status(), 200);
    }
}

async fn agrees_with_convert(protocol: Protocol) {
    let folder = env::var_os("SPANBRIDGE_CORPUS").map_or_else(|| fixture(""), PathBuf::from);
    let mut recordings = files(&folder);
    recordings.retain(|path| path.to_string_lossy().ends_with(".otlp.jsonl"));
    assert!(!recordings.is_empty());

    let sidecar = Sidecar::start(&[]).await;
    for recording in &recordings {
        send(&sidecar, recording, protocol).await;
    }
    let mut served = latest(sidecar.stop().await.out());
    for recording in &recordings {
        for (id, converted) in latest(convert(recording)) {
            let served = served.remove(&id).map(without_revision);
            assert_eq!(served, Some(converted), "{}", recording.display());
        }
    }
    assert!(served.is_empty(), "convert does not give {:?}", served.keys());
}

#[tokio::test]
async fn grpc_gives_what_convert_gives() {
    agrees_with_convert(Protocol::Grpc).await;
}

#[tokio::test]
async fn http_protobuf_gives_what_convert_gives() {
    agrees_with_convert(Protocol::Protobuf).await;
}

#[tokio::test]
async fn http_json_gives_what_convert_gives() {
    agrees_with_convert(Protocol::Json).await;
}
