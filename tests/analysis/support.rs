//! Recordings, made-up Traces, and running the command.

use std::io::{Seek, Write};
use std::process::{Command, Output};

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::convert::Converter;

pub const DELEGATE: &str = "tests/fixtures/pydantic-ai-delegate.otlp.jsonl";
pub const FAILURE: &str = "tests/fixtures/pydantic-ai-failure.otlp.jsonl";
/// Another program's Trace, with all eight types of event.
pub const TRIP: &str = "tests/export/trip.trace.json";

pub fn converted(path: &str) -> Trace {
    Converter::new().with_path(path).collect().unwrap().remove(0)
}

pub fn trace(json: Value) -> Trace {
    serde_json::from_value(json).unwrap()
}

pub fn message(role: &str, text: &str) -> Value {
    json!({"role": role, "content": [{"text": text}]})
}

/// A Trace of one model call, with these fields.
pub fn model_call(model: &str, mut fields: Value) -> Trace {
    fields["model"] = model.into();
    fields["input_context"] = json!([]);
    fields["output_items"] = json!([]);
    trace(json!({"items": [], "events": [fields]}))
}

/// Runs the command with `traces` on standard input.
pub fn run(args: &[&str], traces: &[Trace]) -> Output {
    let mut input = tempfile::tempfile().unwrap();
    for trace in traces {
        writeln!(input, "{}", json!(trace)).unwrap();
    }
    input.rewind().unwrap();
    Command::new(env!("CARGO_BIN_EXE_spanbridge"))
        .args(args)
        .env_clear()
        .stdin(input)
        .output()
        .unwrap()
}

pub fn printed(args: &[&str], traces: &[Trace]) -> String {
    let output = run(args, traces);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn assert_close(got: f64, want: f64) {
    assert!((got - want).abs() < 1e-9, "got {got}, want {want}");
}
