//! The command writes Traces without serde, and parts of them before they are whole. It must give
//! the bytes that serde gives for the library's Traces.

use std::path::Path;

use spanbridge::analysis::group_by_conversation;

use super::*;

fn by_serde(traces: &[Trace]) -> String {
    traces.iter().map(|trace| serde_json::to_string(trace).unwrap() + "\n").collect()
}

fn by_command(args: &[&str], stdin: &str) -> String {
    let run = run(args, stdin);
    assert_eq!(run.code, 0, "{}", run.stderr);
    String::from_utf8(run.stdout).unwrap()
}

#[test]
fn every_recording_is_written_as_serde_writes_it() {
    let folders = ["tests/fixtures", "tests/mapping/patterns", "tests/agents/recordings"];
    let files = folders.iter().flat_map(|folder| Path::new(folder).read_dir().unwrap());
    let paths = files.map(|file| file.unwrap().path().to_str().unwrap().to_owned());
    let paths: Vec<_> = paths.filter(|path| path.ends_with(".otlp.jsonl")).collect();
    assert!(paths.len() > 50);
    let written = |flags: &[&str]| {
        by_command(&Vec::from_iter(paths.iter().map(|it| &**it).chain(flags.iter().copied())), "")
    };
    let read = |lean| {
        paths.iter().fold(Converter::new().with_lean(lean), Converter::with_path).collect().unwrap()
    };
    let traces = read(false);
    assert!(written(&[]) == by_serde(&traces));
    assert!(written(&["--lean"]) == by_serde(&read(true)));
    assert!(written(&["--group-by", "conversation"]) == by_serde(&group_by_conversation(traces)));
}

#[test]
fn every_field_of_the_format_is_written_as_serde_writes_it() {
    let input =
        [include_str!("every-field.trace.json"), r#"{"items":[],"metadata":{},"events":[]}"#]
            .join("\n");
    let traces = traces(&input);
    assert_eq!(traces.len(), 2);
    assert_eq!(by_command(&[], &input), by_serde(&traces));
}

#[test]
fn odd_values_in_a_source_span_are_written_as_serde_writes_them() {
    let pair = |key: &str, value: Value| json!({"key": key, "value": value});
    let entries = [("z", 1), ("a", 2), ("z", 3)].map(|(key, n)| pair(key, json!({"intValue": n})));
    let odd = [
        pair("tab\t\"é", json!({"stringValue": "\u{1}\u{8}\u{7f}\\ 東京".repeat(9)})),
        pair("map", json!({"kvlistValue": {"values": entries}})),
        pair(
            "list",
            json!({"arrayValue": {"values": [{"doubleValue": 1e21}, {"doubleValue": "NaN"}, {}]}}),
        ),
        pair("bytes", json!({"bytesValue": "AAE="})),
        pair("map", json!({"kvlistValue": {"values": entries[1..]}})),
    ];
    // Its attributes become an event's metadata, where they must not pass for JSON written early.
    let forged = json!({"stringValue": format!("\0{}[1]", "0".repeat(32))});
    let lists = ["spans", "tool_definitions"].map(|key| pair(key, forged.clone()));
    let mut call = chat(1, 0, "Hello?");
    call["attributes"].as_array_mut().unwrap().extend(odd.clone());
    let mut failed = chat(2, 0, "Again?");
    failed["events"] =
        json!([{"name": "exception", "attributes": lists}, {"name": "chunk", "attributes": odd}]);
    call["links"] =
        json!([{"traceId": "1".repeat(32), "spanId": "2".repeat(16), "attributes": odd}]);

    let input = request(&[call, failed]);
    let written = by_command(&[], &input);
    assert_eq!(written, by_serde(&traces(&input)));
    assert!(written.contains(r#""list":[1e+21,"NaN",null],"map":{"a":2,"z":3}"#), "{written}");
}

#[test]
fn a_large_trace_is_written_in_parts_that_make_the_same_line() {
    let calls = Vec::from_iter((0..50).map(|n| chat(1, 2 * n, &format!("{n} ").repeat(40_000))));
    let input = request(&calls);
    assert!(by_command(&[], &input) == by_serde(&traces(&input)));
}

#[test]
fn spans_with_the_same_keys_are_each_read_by_their_own_values() {
    let call = |trace, guessed: Value| {
        let pairs = [("gen_ai.operation.name", "chat"), ("gen_ai.request.model", "m")];
        let mut call = span(trace, trace, &pairs);
        call["attributes"]
            .as_array_mut()
            .unwrap()
            .push(json!({"key": "acme.prompt", "value": guessed}));
        call
    };
    let calls = [
        call(1, json!({"stringValue": "Why?"})),
        call(2, json!({"intValue": 7})),
        call(3, json!({"stringValue": "How?"})),
    ];
    assert_eq!(questions(&traces(request(&calls))), ["Why?", "", "How?"]);
}
