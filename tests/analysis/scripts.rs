//! Conversations are written as steps between bars: `s:` system, `u:` user, `a:` assistant,
//! `c:ID ARGUMENT` a call of the tool `find`, and `r:ID TEXT` its result. `>` starts what the model wrote.

use std::collections::HashSet;

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::analysis::{Summary, group_by_conversation};
use spanbridge::convert::Converter;
use spanbridge::trace::{EventKind, Item};

use crate::support::{message, trace};

fn steps(script: &str) -> impl Iterator<Item = (&str, &str, &str)> {
    script.split('|').filter_map(|step| {
        let (kind, rest) = step.trim().split_once(':')?;
        let (id, text) = rest.split_once(' ').filter(|_| "cr".contains(kind)).unwrap_or(("", rest));
        Some((kind, id, text))
    })
}

fn role(kind: &str) -> &'static str {
    ["system", "user", "assistant"].into_iter().find(|role| role.starts_with(kind)).unwrap()
}

/// What a bare client's requests convert to: one trace each, a second apart. `name=` first gives a
/// session id, and no reply means that the request failed.
pub fn requests(scripts: &[&str]) -> Vec<Trace> {
    let messages = |script: &str| {
        let message = |(kind, id, text)| match kind {
            "c" => json!({"role": "assistant", "parts": [
                {"type": "tool_call", "id": id, "name": "find", "arguments": {"what": text}},
            ]}),
            "r" => {
                json!({"role": "tool", "parts": [{"type": "tool_call_response", "id": id, "response": text}]})
            }
            _ => json!({"role": role(kind), "parts": [{"type": "text", "content": text}]}),
        };
        Value::from_iter(steps(script).map(message)).to_string()
    };
    let span = |(n, script): (u64, &&str)| {
        let (session, script) = script.split_once('=').unwrap_or(("", script));
        let (input, output) = script.split_once('>').unwrap();
        let attributes = [
            ("gen_ai.operation.name", json!({"stringValue": "chat"})),
            ("gen_ai.request.model", json!({"stringValue": "m"})),
            ("gen_ai.usage.input_tokens", json!({"intValue": 10})),
            ("gen_ai.input.messages", json!({"stringValue": messages(input)})),
            ("gen_ai.output.messages", json!({"stringValue": messages(output)})),
            ("session.id", json!({"stringValue": session})),
        ];
        json!({
            "traceId": format!("{n:032x}"), "spanId": "00000000000000a1", "name": "chat m",
            "startTimeUnixNano": n * 1_000_000_000, "endTimeUnixNano": n * 1_000_000_000 + 500_000_000,
            "status": {"code": if output.is_empty() { 2 } else { 0 }},
            "attributes": attributes.map(|(key, value)| json!({"key": key, "value": value})),
        })
    };
    let spans: Vec<_> = (1..).zip(scripts).map(span).collect();
    let request = json!({"resourceSpans": [{"scopeSpans": [{"spans": spans}]}]}).to_string();
    Converter::new().with_reader("requests", request.as_bytes()).collect().unwrap()
}

/// Another program's Trace: items alone.
pub fn items(script: &str) -> Trace {
    let (session, script) = script.split_once('=').unwrap_or(("", script));
    let item = |(kind, id, text)| match kind {
        "c" => {
            json!({"call_id": id, "name": "find", "arguments": json!({"what": text}).to_string()})
        }
        "r" => json!({"call_id": id, "output": text}),
        _ => message(role(kind), text),
    };
    let items: Vec<_> = steps(script).map(item).collect();
    trace(json!({"items": items, "metadata": {"extra": {"session_id": session}}}))
}

pub fn script(trace: &Trace) -> String {
    let step = |item: &Item| match item {
        Item::Message(message) => format!("{}:{}", &message.role.as_str()[..1], message.text()),
        Item::FunctionCall(call) => {
            format!(
                "c:{} {}",
                call.call_id,
                call.parsed_arguments().unwrap()["what"].as_str().unwrap()
            )
        }
        Item::FunctionCallOutput(output) => {
            format!("r:{} {}", output.call_id, output.output.text())
        }
        other => panic!("{other:?}"),
    };
    trace.items.iter().map(step).collect::<Vec<_>>().join("|")
}

/// Groups, and checks that each result is valid and that no call or token is lost.
pub fn grouped(traces: Vec<Trace>) -> Vec<Trace> {
    let calls: u64 = traces.iter().map(|trace| Summary::of(trace).model_calls).sum();
    let merged = group_by_conversation(traces);
    let tokens = merged.iter().filter_map(|trace| trace.metadata.as_ref()?.total_tokens);
    assert_eq!(tokens.sum::<u64>(), calls * 10);
    for trace in merged.iter().filter(|trace| trace.events.is_some()) {
        let derived = Trace::from_events(trace.events().to_vec(), None).unwrap();
        assert_eq!((&derived.items, &derived.events), (&trace.items, &trace.events));
        let (mut ids, mut last_call) = (HashSet::new(), Vec::new());
        for event in trace.events() {
            assert!(ids.insert(&event.id), "{} is repeated", event.id);
            let asked_by = match &event.kind {
                EventKind::Message(message) => &message.model_call_id,
                EventKind::FunctionCall(call) => &call.model_call_id,
                EventKind::ModelCall(_) => {
                    last_call.push(event);
                    continue;
                }
                _ => continue,
            };
            let latest = last_call.iter().rfind(|call| call.span_id == event.span_id);
            assert!(asked_by.is_none() || asked_by.as_ref() == latest.map(|call| &call.id));
        }
    }
    merged
}

#[track_caller]
pub fn assert_groups(scripts: &[&str], want: &[&str]) {
    assert_eq!(grouped(requests(scripts)).iter().map(script).collect::<Vec<_>>(), want);
}
