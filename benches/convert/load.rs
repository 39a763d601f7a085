//! The workloads, which are made here unless `SPANBRIDGE_LOAD` has them.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::common;

fn given_or_made(folder: &Path, name: &str, make: impl FnOnce(&mut dyn Write)) -> PathBuf {
    common::given(name).unwrap_or_else(|| {
        eprintln!("making {name}");
        let mut file = BufWriter::new(File::create(folder.join(name)).unwrap());
        make(&mut file);
        file.flush().unwrap();
        folder.join(name)
    })
}

pub fn mixed(folder: &Path, megabytes: usize) -> PathBuf {
    given_or_made(folder, &format!("mixed{megabytes}.jsonl"), |out| {
        common::copies_of_recordings(megabytes).for_each(|copy| write!(out, "{copy}").unwrap());
    })
}

/// The spans and logs of a file of lines, in a single request.
pub fn one_document(folder: &Path, lines: &Path) -> PathBuf {
    given_or_made(folder, "one1000.json", |out| {
        for (before, signal) in [("{", "resourceSpans"), ("],", "resourceLogs")] {
            write!(out, "{before}\"{signal}\":[").unwrap();
            let mut separator = "";
            for line in BufReader::new(File::open(lines).unwrap()).lines() {
                let request: Value = serde_json::from_str(&line.unwrap()).unwrap();
                for group in request[signal].as_array().into_iter().flatten() {
                    write!(out, "{}{group}", std::mem::replace(&mut separator, ",")).unwrap();
                }
            }
        }
        write!(out, "]}}").unwrap();
    })
}

/// One run that sends its whole history with each model call.
pub fn long(folder: &Path, calls: u64) -> PathBuf {
    given_or_made(folder, &format!("long{calls}.jsonl"), |out| {
        let mut history =
            vec![json!({"role": "user", "parts": [{"type": "text", "content": "Go."}]})];
        for number in 1..=calls {
            let id = format!("call_{number}");
            let call = json!({"type": "tool_call", "id": id, "name": "fetch", "arguments": {"page": number}});
            let reply = json!({"role": "assistant", "parts": [call]});
            writeln!(out, "{}", model_call(number, &json!(history), &json!([reply]))).unwrap();
            let page = format!("Page {number} has a \"quote\".\n").repeat(20);
            let result = json!({"type": "tool_call_response", "id": id, "response": page});
            history.extend([reply, json!({"role": "tool", "parts": [result]})]);
        }
    })
}

fn model_call(number: u64, input: &Value, output: &Value) -> Value {
    let pair = |key: &str, text: String| json!({"key": key, "value": {"stringValue": text}});
    let start = (1_700_000_000 + 2 * number) * 1_000_000_000;
    let span = json!({
        "traceId": "1".repeat(32), "spanId": format!("{number:016x}"), "name": "chat",
        "startTimeUnixNano": start, "endTimeUnixNano": start + 1_000_000_000,
        "attributes": [
            pair("gen_ai.operation.name", "chat".into()),
            pair("gen_ai.input.messages", input.to_string()),
            pair("gen_ai.output.messages", output.to_string()),
        ],
    });
    json!({"resourceSpans": [{"scopeSpans": [{"spans": [span]}]}]})
}
