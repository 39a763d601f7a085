//! Order, batching, duplicates, orphans, cycles and depth change nothing that they should not.

use serde_json::{Value, json};

use crate::recordings::recordings;
use crate::support::*;

const SIGNALS: [[&str; 3]; 2] =
    [["resourceSpans", "scopeSpans", "spans"], ["resourceLogs", "scopeLogs", "logRecords"]];

fn list<'v>(value: &'v Value, key: &str) -> &'v [Value] {
    value[key].as_array().map_or(&[], Vec::as_slice)
}

/// Each span and log record in a resource of its own, with the key of its signal.
fn single_records(text: &str) -> Vec<(&'static str, Value)> {
    let mut singles = Vec::new();
    for request in text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        for [resources, scopes, records] in SIGNALS {
            for resource in list(&request, resources) {
                for scope in list(resource, scopes) {
                    let single = |record| json!({"resource": resource["resource"], scopes: [{"scope": scope["scope"], records: [record]}]});
                    singles.extend(
                        list(scope, records).iter().map(|record| (resources, single(record))),
                    );
                }
            }
        }
    }
    singles
}

#[test]
fn shuffling_rebatching_and_duplicating_change_no_byte() {
    let mut random = fastrand::Rng::with_seed(7);
    let output = |text: &str| serde_json::to_string(&convert_text(text)).unwrap();
    for (name, text) in recordings() {
        let (expected, singles) = (output(&text), single_records(&text));
        for round in 0..8 {
            let mut records: Vec<_> =
                singles.iter().flat_map(|record| vec![record; 1 + random.usize(..5) / 3]).collect();
            random.shuffle(&mut records);
            let batches = records.chunk_by(|a, b| a.0 == b.0 && random.u8(..4) > 0);
            let lines = batches.map(|batch| {
                format!(
                    "{}\n",
                    json!({batch[0].0: Vec::from_iter(batch.iter().map(|record| &record.1))})
                )
            });
            assert!(output(&lines.collect::<String>()) == expected, "{name}, round {round}");
        }
    }
}

#[test]
fn any_subset_of_a_recording_converts_to_a_valid_trace() {
    let mut random = fastrand::Rng::with_seed(11);
    for (name, text) in recordings() {
        let singles = single_records(&text);
        let most = model_calls(&convert_text(&text)[0]).len();
        for _ in 0..8 {
            let kept = singles.iter().filter(|_| random.u8(..4) > 0);
            let lines: String =
                kept.map(|(signal, record)| format!("{}\n", json!({*signal: [record]}))).collect();
            assert!(
                convert_text(&lines).iter().all(|trace| model_calls(trace).len() <= most),
                "{name}"
            );
        }
    }
}

#[test]
fn the_finished_copy_of_a_span_wins() {
    let (started, finished) =
        (bare_chat(1).field("endTimeUnixNano", "0"), chat(1, &["user: a"], &["assistant: b"]));
    assert_eq!(
        convert(&[finished.clone(), started.clone()]),
        convert(&[started.clone(), finished])
    );
    assert!(diagnostic(&convert(&[started]), "span_unfinished").is_some());
}

#[test]
fn a_span_whose_parent_is_missing_acts_as_a_root() {
    let trace = convert(&[
        chat(2, &["user: a"], &["call c1 f {}"]).under(77),
        ran(3, "f", "{}", "r").under(88),
    ]);
    assert_eq!(outline(&trace), ["user: a", "f{} -> r"]);
    assert!(diagnostic(&trace, "parent_missing").is_some());
}

#[test]
fn a_parent_cycle_is_broken_and_reported() {
    let trace = convert(&[
        agent(1, "a").under(2),
        span(2, "b").under(1),
        chat(3, &["user: a"], &["assistant: b"]).under(2),
        span(4, "self").under(4),
    ]);
    assert_eq!(outline(&trace), ["user: a", "assistant: b"]);
    assert!(diagnostic(&trace, "parent_cycle").is_some());
}

#[test]
fn spans_without_times_are_ordered_by_their_histories() {
    let untimed =
        |record: Record| record.field("startTimeUnixNano", "0").field("endTimeUnixNano", "0");
    let trace = convert(
        &[
            chat(1, &["user: a", "assistant: b", "user: c"], &["assistant: d"]),
            chat(2, &["user: a"], &["assistant: b"]),
        ]
        .map(untimed),
    );
    assert_eq!(outline(&trace), ["user: a", "assistant: b", "user: c", "assistant: d"]);
    assert!(trace.events().iter().all(|event| event.timestamp.is_none()));
}

/// A chain of `depth` spans, whose operations repeat in the given order.
fn chain(depth: u64, operations: &[&str]) -> spanbridge::Trace {
    let span = |id: u64| {
        let operation = operations[id as usize % operations.len()];
        format!(
            r#"{{"traceId":"{:032x}","spanId":"{id:016x}","parentSpanId":"{:016x}","name":"s{id}","startTimeUnixNano":"{id}","endTimeUnixNano":"{}","attributes":[{{"key":"gen_ai.operation.name","value":{{"stringValue":"{operation}"}}}}]}}"#,
            1,
            id - 1,
            3 * depth - id
        )
    };
    let spans: Vec<_> = (1..=depth).map(span).collect();
    convert_text(&format!(
        r#"{{"resourceSpans":[{{"scopeSpans":[{{"spans":[{}]}}]}}]}}"#,
        spans.join(",")
    ))
    .remove(0)
}

#[test]
fn a_chain_of_100_000_spans_neither_hangs_nor_overflows() {
    let trace = chain(
        100_000,
        &["execute_tool", "invoke_agent", "chat", "chat", "chain", "retrieval", "chain", "chain"],
    );
    assert_eq!((model_calls(&trace).len(), tool_calls(&trace).len()), (12_500, 12_500));
}

#[test]
fn a_deep_chain_of_one_kind_keeps_every_tool_and_span_but_is_one_model_call() {
    assert_eq!(model_calls(&chain(10_000, &["chat"])).len(), 1);
    assert_eq!(tool_calls(&chain(10_000, &["execute_tool"])).len(), 10_000);
    assert_eq!(chain(10_000, &["retrieval"]).events().len(), 20_000);
}
