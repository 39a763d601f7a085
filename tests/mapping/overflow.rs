//! Flattened histories that ran into the SDK's limit on attributes.

use std::ops::Range;

use serde_json::{Map, Value, json};

use crate::support::*;

const DIALOGUE: [&str; 7] = [
    "system: s",
    "user: yes",
    "assistant: b",
    "user: c",
    "assistant: d",
    "user: yes",
    "assistant: f",
];

fn plain(lines: &[&str]) -> Vec<Value> {
    let said = |(role, content)| json!({"role": role, "content": content});
    lines.iter().map(|line| said(line.split_once(": ").unwrap())).collect()
}

/// A call of whose history's keys, two a message, only `kept` are left.
fn torn(id: u64, history: &[&str], kept: Range<usize>, reply: &str) -> Record {
    let history = plain(history);
    let keys = history.iter().enumerate().flat_map(|(at, message)| {
        ["role", "content"].map(|key| (format!("gen_ai.prompt.{at}.{key}"), message[key].clone()))
    });
    let left: Map<_, _> = keys.take(kept.end).skip(kept.start).collect();
    bare_chat(id)
        .field("droppedAttributesCount", 2 * history.len() - left.len())
        .with(left.into())
        .with(json!({"gen_ai.output.messages": messages(&[reply])}))
}

fn call(turn: usize, kept: Range<usize>) -> Record {
    torn(turn as u64, &DIALOGUE[..2 * turn], kept, DIALOGUE[2 * turn])
}

#[test]
fn losing_the_oldest_keys_adds_no_message_and_no_compaction() {
    for lost in 1..=8 {
        let trace = convert(&[call(1, 0..4), call(2, 0..8), call(3, lost..12)]);
        assert_eq!(outline(&trace), DIALOGUE, "{lost} keys lost");
    }
}

#[test]
fn losing_the_newest_keys_costs_only_the_message_that_no_other_call_has() {
    for kept in 1..=11 {
        let trace = convert(&[call(1, 0..4), call(2, 0..8), call(3, 0..kept)]);
        let want = [&DIALOGUE[..5], &DIALOGUE[6..]].concat();
        assert_eq!(outline(&trace), want, "{kept} keys kept");
        assert!(diagnostic(&trace, "attributes_dropped").is_some());
    }
}

#[test]
fn a_span_that_wraps_only_the_call_fills_it_in() {
    let mut reply = plain(&DIALOGUE[6..]).remove(0);
    reply["usage_metadata"] = json!({"input_tokens": 7, "output_tokens": 2});
    let node = |history: &[&str]| {
        span(9, "node").with(json!({
            "openinference.span.kind": "CHAIN",
            "input.value": json!({"messages": plain(history)}).to_string(),
            "output.value": json!({"messages": [reply]}).to_string(),
        }))
    };
    let trace = convert(&[node(&DIALOGUE[1..6]), call(3, 0..7).under(9)]);
    assert_eq!(outline(&trace), DIALOGUE);
    assert_eq!(usages(&trace), [Some((7, 2))]);

    let other = ["user: 1", "assistant: 2", "user: 3", "assistant: 4", "user: 5"];
    let trace = convert(&[node(&other), call(3, 0..8).under(9)]);
    assert_eq!(outline(&trace), [&DIALOGUE[..4], &DIALOGUE[6..]].concat());
}

#[test]
fn a_call_that_lost_its_newest_keys_is_no_sub_agent() {
    let trace = convert(&[
        call(1, 0..4),
        call(2, 0..8),
        torn(3, &DIALOGUE[..6], 0..8, r#"call 1 ask {"about":"the errand"}"#),
        chat(4, &["system: t", "user: the errand"], &["assistant: b"]),
        torn(5, &DIALOGUE[..6], 0..8, DIALOGUE[6]),
    ]);
    let sub_agent = [
        r#"ask{"about":"the errand"} ... @ask"#,
        "<agent ask>",
        " system: t",
        " user: the errand",
        " assistant: b",
    ];
    assert_eq!(outline(&trace), [&DIALOGUE[..5], &sub_agent, &DIALOGUE[6..]].concat());
}
