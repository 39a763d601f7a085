//! The workloads: those in `SPANBRIDGE_LOAD`, or else stand-ins.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

fn given_or_made(folder: &Path, name: &str, make: impl FnOnce(&mut dyn Write)) -> PathBuf {
    let given = std::env::var_os("SPANBRIDGE_LOAD").map(|folder| Path::new(&folder).join(name));
    given.filter(|path| path.exists()).unwrap_or_else(|| {
        eprintln!("making a stand-in for {name}");
        let mut file = BufWriter::new(File::create(folder.join(name)).unwrap());
        make(&mut file);
        file.flush().unwrap();
        folder.join(name)
    })
}

/// Every recording among the fixtures, repeated under fresh trace ids.
pub fn mixed(folder: &Path, megabytes: usize) -> PathBuf {
    const KEY: &str = "\"traceId\":\"";
    given_or_made(folder, &format!("mixed{megabytes}.jsonl"), |out| {
        let paths = fs::read_dir("tests/fixtures").unwrap().map(|entry| entry.unwrap().path());
        let mut paths: Vec<_> =
            paths.filter(|p| p.to_string_lossy().ends_with(".otlp.jsonl")).collect();
        paths.sort();
        let text: String = paths.iter().map(|path| fs::read_to_string(path).unwrap()).collect();
        let (head, rest) = text.split_once(KEY).unwrap();
        let pieces: Vec<_> = rest.split(KEY).collect();
        for copy in 0..(megabytes * 1_000_000).div_ceil(text.len()) {
            write!(out, "{head}").unwrap();
            pieces.iter().for_each(|piece| write!(out, "{KEY}{copy:08x}{}", &piece[8..]).unwrap());
        }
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
