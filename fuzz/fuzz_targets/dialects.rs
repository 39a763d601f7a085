//! Any attributes in valid OTLP, so that every input reaches the dialects. Seeds: `fuzz/seeds`.
//!
//! Each line is one of: `>PSE name`, a span whose parent, start and end are one byte each;
//! `@name`, an event of it; `#name`, a log of it; `key=value`, an attribute of the last of these.
#![no_main]

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::convert::Converter;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let request = request(text).to_string();
    let converter = Converter::new().with_reader("input", request.as_bytes());
    for trace in converter.collect().expect("valid OTLP") {
        let written = serde_json::to_string(&trace).expect("a Trace can be written");
        serde_json::from_str::<Trace>(&written).expect("what was written can be read");
    }
});

fn request(text: &str) -> Value {
    let (mut spans, mut logs) = (Vec::<Value>::new(), Vec::new());
    let id = |number: usize| format!("{number:016x}");
    let mut lines = text.lines().peekable();
    while let Some(head) = lines.next() {
        let mut attributes = serde_json::Map::new();
        while let Some(line) = lines.next_if(|line| !line.starts_with(['>', '@', '#'])) {
            let (key, value) = line.split_once('=').unwrap_or((line, ""));
            // A leading `:` makes the value structured.
            let structured = value.strip_prefix(':').and_then(|json| json.parse::<Value>().ok());
            attributes.insert(key.into(), structured.unwrap_or(value.into()));
        }
        let byte = |at: usize| head.as_bytes().get(at).map_or(0, |byte| byte.wrapping_sub(b'0'));
        let time = |at| u64::from(byte(at)) * 1_000_000;
        let (trace_id, count) = ("1".repeat(32), spans.len());
        match (head.split_at_checked(1), spans.last_mut()) {
            (Some(("@", name)), Some(span)) => {
                let event = json!({"name": name, "attributes": attributes});
                span["events"].as_array_mut().expect("a list").push(event);
            }
            (Some(("#", name)), _) => logs.push(json!({
                "traceId": trace_id, "spanId": id(count), "eventName": name,
                "body": attributes.remove("body"), "attributes": attributes,
            })),
            _ => spans.push(json!({
                "traceId": trace_id, "spanId": id(count + 1), "parentSpanId": id(byte(1).into()),
                "startTimeUnixNano": time(2), "endTimeUnixNano": time(3), "name": head.get(5..),
                "attributes": attributes, "events": [],
            })),
        }
    }
    json!({
        "resourceSpans": [{"scopeSpans": [{"spans": spans}]}],
        "resourceLogs": [{"scopeLogs": [{"logRecords": logs}]}],
    })
}
