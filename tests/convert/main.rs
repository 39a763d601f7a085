//! `spanbridge convert` and `Converter`, from the outside.
#![cfg(feature = "cli")]

mod command;
mod damage;
mod files;
mod labels;
mod order;
mod own_dialect;
mod platforms;
mod tables;
mod threads;
mod written;

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::convert::{Converter, Report};

const RECORDING: &str = "tests/fixtures/pydantic-ai-delegate.otlp.jsonl";

struct Run {
    code: i32,
    stdout: Vec<u8>,
    stderr: String,
}

impl Run {
    fn lines(&self) -> Vec<Value> {
        serde_json::Deserializer::from_slice(&self.stdout).into_iter().map(Result::unwrap).collect()
    }
}

fn spanbridge() -> Command {
    Command::new(env!("CARGO_BIN_EXE_spanbridge"))
}

fn run(args: &[&str], stdin: impl AsRef<[u8]>) -> Run {
    let mut command = spanbridge();
    command.arg("convert").args(args);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // All input is read before any output is written, unless the command refuses at once.
    let _ = child.stdin.take().unwrap().write_all(stdin.as_ref());
    let output = child.wait_with_output().unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    Run { code: output.status.code().unwrap(), stdout: output.stdout, stderr }
}

/// The Traces of input that must have no problems.
#[track_caller]
fn traces(input: impl AsRef<[u8]>) -> Vec<Trace> {
    Converter::new().with_reader("input", input.as_ref()).collect().unwrap()
}

fn traces_and_report(input: impl AsRef<[u8]>) -> (Vec<Trace>, Report) {
    let mut traces = Vec::new();
    let keep = |trace| {
        traces.push(trace);
        Ok(())
    };
    let report = Converter::new().with_reader("input", input.as_ref()).for_each(keep).unwrap();
    (traces, report)
}

fn recording() -> String {
    std::fs::read_to_string(RECORDING).unwrap()
}

fn attributes(pairs: &[(&str, &str)]) -> Value {
    pairs.iter().map(|(key, text)| json!({"key": key, "value": {"stringValue": text}})).collect()
}

fn span(trace: u64, start: u64, pairs: &[(&str, &str)]) -> Value {
    let time = |seconds: u64| ((1_700_000_000 + seconds) * 1_000_000_000).to_string();
    json!({
        "traceId": format!("{trace:032x}"), "spanId": format!("{:016x}", start + 1), "name": "chat m",
        "startTimeUnixNano": time(start), "endTimeUnixNano": time(start + 1),
        "attributes": attributes(pairs),
    })
}

/// A model call that asks `question`.
fn chat(trace: u64, start: u64, question: &str) -> Value {
    let message =
        |role, text| json!([{"role": role, "parts": [{"type": "text", "content": text}]}]);
    let pairs = [
        ("gen_ai.operation.name", "chat"),
        ("gen_ai.request.model", "m"),
        ("gen_ai.input.messages", &message("user", question).to_string()),
        ("gen_ai.output.messages", &message("assistant", "Yes.").to_string()),
    ];
    span(trace, start, &pairs)
}

fn request(spans: &[Value]) -> String {
    format!("{}\n", json!({"resourceSpans": [{"scopeSpans": [{"spans": spans}]}]}))
}

fn questions(traces: &[Trace]) -> Vec<String> {
    traces.iter().map(|trace| trace.last_user_text().unwrap_or_default()).collect()
}
