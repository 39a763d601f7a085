//! Running the command, and looking at what it writes.

use std::io::{Seek, Write};
use std::process::{Command, Output};

use serde_json::{Value, json};

/// A run with all eight event types, a sub-agent and a failed tool, as another program writes it.
pub const TRIP: &str = include_str!("trip.trace.json");

pub fn trip() -> Value {
    serde_json::from_str(TRIP).unwrap()
}

pub fn recording(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/fixtures/{name}.otlp.jsonl", env!("CARGO_MANIFEST_DIR")))
        .unwrap()
}

/// The command, with no variable of this process's and with `input` on standard input.
pub fn command(args: &[&str], input: &[u8]) -> Command {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input).unwrap();
    file.rewind().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_spanbridge"));
    command.args(args).env_clear().stdin(file);
    command
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

pub fn run(args: &[&str], input: &[u8]) -> Vec<u8> {
    let output = command(args, input).output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    output.stdout
}

pub fn lines(values: &[Value]) -> Vec<u8> {
    values.iter().flat_map(|value| format!("{value}\n").into_bytes()).collect()
}

fn values(text: &[u8]) -> Vec<Value> {
    serde_json::Deserializer::from_slice(text).into_iter().map(Result::unwrap).collect()
}

pub fn convert(input: &[u8]) -> Vec<Value> {
    values(&run(&["convert"], input))
}

/// An OTLP/JSON span, with its resource and scope.
#[derive(Clone, Debug, PartialEq)]
pub struct Span {
    pub json: Value,
    pub resource: Value,
    pub scope: Value,
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

impl Span {
    pub fn field(&self, name: &str) -> &str {
        self.json[name].as_str().unwrap_or_default()
    }

    /// The attribute's value without its type; an integer is text, as in OTLP/JSON.
    pub fn attribute(&self, key: &str) -> Option<&Value> {
        let found = list(&self.json["attributes"]).iter().find(|entry| entry["key"] == key)?;
        found["value"].as_object()?.values().next()
    }

    pub fn text(&self, key: &str) -> &str {
        self.attribute(key).and_then(Value::as_str).unwrap_or_default()
    }

    pub fn parsed(&self, key: &str) -> Value {
        serde_json::from_str(self.text(key)).unwrap()
    }

    pub fn times(&self) -> [u64; 2] {
        ["startTimeUnixNano", "endTimeUnixNano"].map(|name| self.field(name).parse().unwrap())
    }

    /// Removes the `spanbridge.*` attributes, and returns them.
    pub fn strip(&mut self) -> Vec<Value> {
        let is_ours = |entry: &Value| entry["key"].as_str().unwrap().starts_with("spanbridge.");
        let (ours, rest) = list(&self.json["attributes"]).iter().cloned().partition(is_ours);
        self.json["attributes"] = Value::Array(rest);
        ours
    }
}

pub fn spans_in(otlp: &[u8]) -> Vec<Span> {
    let mut spans = Vec::new();
    for resource in values(otlp).iter().flat_map(|request| list(&request["resourceSpans"])) {
        for scope in list(&resource["scopeSpans"]) {
            spans.extend(list(&scope["spans"]).iter().map(|span| Span {
                json: span.clone(),
                resource: resource["resource"].clone(),
                scope: scope["scope"].clone(),
            }));
        }
    }
    spans
}

pub fn export(input: &[u8]) -> Vec<Span> {
    spans_in(&run(&["convert", "--to", "otlp-json"], input))
}

/// Converts spans that come in a request each.
pub fn import(spans: &[Span]) -> Vec<Value> {
    let request = |span: &Span| {
        let scopes = json!([{"scope": span.scope, "spans": [span.json]}]);
        json!({"resourceSpans": [{"resource": span.resource, "scopeSpans": scopes}]})
    };
    convert(&lines(&spans.iter().map(request).collect::<Vec<_>>()))
}

pub fn named<'s>(spans: &'s [Span], name: &str) -> &'s Span {
    spans.iter().find(|span| span.field("name") == name).expect(name)
}
