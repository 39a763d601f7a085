//! Conversations are written as steps between bars: `s:` system, `u:` user, `a:` assistant,
//! `c:ID ARGUMENT` a call of the tool `find`, and `r:ID TEXT` its result. `>` starts what the model wrote.

use std::collections::HashSet;

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::analysis::{Summary, group_by_conversation};
use spanbridge::convert::Converter;
use spanbridge::trace::{EventKind, Item, Status};

use crate::support::*;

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
fn requests(scripts: &[&str]) -> Vec<Trace> {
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
fn items(script: &str) -> Trace {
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

fn script(trace: &Trace) -> String {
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
fn grouped(traces: Vec<Trace>) -> Vec<Trace> {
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
fn assert_groups(scripts: &[&str], want: &[&str]) {
    assert_eq!(grouped(requests(scripts)).iter().map(script).collect::<Vec<_>>(), want);
}

#[test]
fn a_call_gets_its_result_from_the_next_trace() {
    let mut traces = requests(&["s:S|u:Q > c:1 x", "s:S|u:Q|c:1 x|r:1 X > a:A"]);
    traces.reverse();
    let [merged] = &grouped(traces)[..] else { panic!("not one conversation") };
    assert_eq!(script(merged), "s:S|u:Q|c:1 x|r:1 X|a:A");
    assert!(merged.function_calls().all(|call| call.status == Status::Completed));
    assert_eq!(merged.diagnostics(), []);
    let metadata = merged.metadata.as_ref().unwrap();
    assert_eq!((metadata.total_time, metadata.message_count), (Some(1.5), Some(3)));
    assert_eq!(
        merged.extra("trace_ids"),
        Some(&json!([format!("{:032x}", 1), format!("{:032x}", 2)]))
    );
}

#[test]
fn the_same_words_said_twice_stay_two_however_much_history_is_resent() {
    let whole = "s:S|u:yes|a:ok|u:yes|a:ok|u:yes|a:ok";
    let [first, second] = ["s:S|u:yes > a:ok", "s:S|u:yes|a:ok|u:yes > a:ok"];
    assert_groups(&[first, second, "s:S|u:yes|a:ok|u:yes|a:ok|u:yes > a:ok"], &[whole]);
    assert_groups(
        &[first, second, second].map(|script| format!("k={script}")).each_ref().map(|s| &**s),
        &[whole],
    );
    assert_groups(&["k=s:S|u:yes > a:ok"; 3], &[whole]);
}

#[test]
fn a_call_repeated_with_the_same_arguments_stays_two() {
    assert_groups(
        &["u:Q > c:1 x", "u:Q|c:1 x|r:1 busy > c:2 x", "u:Q|c:1 x|r:1 busy|c:2 x|r:2 done > a:A"],
        &["u:Q|c:1 x|r:1 busy|c:2 x|r:2 done|a:A"],
    );
}

#[test]
fn a_sliding_window_is_followed_and_marked() {
    let merged = grouped(requests(&["u:1 > a:A", "u:1|a:A|u:2 > a:B", "u:2|a:B|u:3 > a:C"]));
    assert_eq!(merged.iter().map(script).collect::<Vec<_>>(), ["u:1|a:A|u:2|a:B|u:3|a:C"]);
    let events = merged[0].events().iter();
    assert_eq!(events.filter(|event| matches!(event.kind, EventKind::Compaction(_))).count(), 1);
}

#[test]
fn a_history_may_leave_out_the_tool_calls_or_hold_only_the_result() {
    let whole = "u:Q|c:1 x|r:1 X|a:A|u:2|a:B";
    assert_groups(&["u:Q > c:1 x", "u:Q|c:1 x|r:1 X > a:A", "u:Q|a:A|u:2 > a:B"], &[whole]);
    assert_groups(&["u:Q > c:1 x", "u:Q|r:1 X > a:A", "u:Q|r:1 X|a:A|u:2 > a:B"], &[whole]);
    assert_groups(&["u:Q > c:1 x", "r:1 X > a:A"], &["u:Q|c:1 x|r:1 X|a:A"]);
}

#[test]
fn a_result_that_finds_its_call_is_no_longer_a_loss() {
    let traces = requests(&["u:Q > c:1 x", "r:1 X > a:A"]);
    let loses = |trace: &Trace| trace.diagnostics().iter().any(|diagnostic| diagnostic.loss);
    assert!(loses(&traces[1]));
    assert!(!loses(&grouped(traces)[0]));
}

#[test]
fn a_history_may_leave_out_or_move_the_remark_beside_a_call() {
    for next in ["u:Q|c:1 x|r:1 X > a:A", "u:Q|c:1 x|a:wait|r:1 X > a:A"] {
        assert_groups(&["u:Q > a:wait|c:1 x", next], &["u:Q|a:wait|c:1 x|r:1 X|a:A"]);
    }
}

#[test]
fn a_turn_whose_trace_is_missing_comes_from_the_next_history() {
    assert_groups(&["u:1 > a:ok", "u:1|a:ok|u:2|a:ok|u:3 > a:C"], &["u:1|a:ok|u:2|a:ok|u:3|a:C"]);
}

#[test]
fn a_retry_does_not_repeat_the_question() {
    assert_groups(&["u:1 > a:A", "u:1|a:A|u:2 >", "u:1|a:A|u:2 > a:B"], &["u:1|a:A|u:2|a:B"]);
    assert_groups(&["k=u:1 >", "k=u:1 > a:A"], &["u:1|a:A"]);
}

#[test]
fn a_rewritten_question_is_not_asked_again() {
    let long = "a long answer ".repeat(20) + "!";
    assert_groups(
        &[&format!("u:1 with sources > a:{long}"), &format!("u:1|a:{long}|u:2 with sources > a:B")],
        &[&format!("u:1 with sources|a:{long}|u:2 with sources|a:B")],
    );
}

#[test]
fn runs_that_only_start_or_end_alike_stay_apart() {
    assert_groups(&["u:hi > a:hello"; 2], &["u:hi|a:hello"; 2]);
    assert_groups(
        &[
            "u:hi > a:hello",
            "u:hi > a:hello",
            "u:hi|a:hello|u:1 > a:ok",
            "u:hi|a:hello|u:2 > a:ok",
            "u:hi|a:hello|u:1|a:ok|u:3 > a:C",
        ],
        &["u:hi|a:hello|u:2|a:ok", "u:hi|a:hello|u:1|a:ok|u:3|a:C"],
    );
    assert_groups(
        &["u:shot|a:x|u:1 > a:A", "u:shot|a:x|u:2 > a:B"],
        &["u:shot|a:x|u:1|a:A", "u:shot|a:x|u:2|a:B"],
    );
    assert_groups(
        &["j=u:hi > a:hello", "k=u:hi|a:hello|u:1 > a:A"],
        &["u:hi|a:hello", "u:hi|a:hello|u:1|a:A"],
    );
}

#[test]
fn like_conversations_are_told_apart_by_their_call_ids() {
    assert_groups(
        &["u:Q > c:1 x", "u:Q > c:2 x", "u:Q|c:1 x|r:1 X > a:A", "u:Q|c:2 x|r:2 Y > a:B"],
        &["u:Q|c:1 x|r:1 X|a:A", "u:Q|c:2 x|r:2 Y|a:B"],
    );
}

#[test]
fn traces_between_a_call_and_its_result_are_its_sub_agent() {
    let merged = grouped(requests(&[
        "s:S|u:Q > c:1 the longer errand",
        "s:T|u:the longer errand > c:2 x",
        "s:S|u:Unrelated > a:U",
        "s:T|u:the longer errand|c:2 x|r:2 X > a:found",
        "s:S|u:Q|c:1 the longer errand|r:1 found > a:A",
    ]));
    let scripts: Vec<_> = merged.iter().chain(&merged[0].spans()).map(script).collect();
    assert_eq!(
        scripts,
        [
            "s:S|u:Q|c:1 the longer errand|r:1 found|a:A",
            "s:S|u:Unrelated|a:U",
            "s:T|u:the longer errand|c:2 x|r:2 X|a:found"
        ]
    );
    let span = merged[0].spans().remove(0).span_id;
    let mut events = merged[0].events().iter();
    assert!(events.any(
        |event| matches!(&event.kind, EventKind::FunctionCall(call) if call.agent_span_id == span)
    ));
}

#[test]
fn items_alone_are_merged_in_either_order() {
    let scripts = ["u:Q|c:1 x", "u:Q|c:1 x|r:1 X|a:A", "u:Q|c:1 x|r:1 X|a:A|u:2|a:B"];
    let mut traces = scripts.map(items).to_vec();
    for _ in 0..2 {
        assert_eq!(grouped(traces.clone()).iter().map(script).collect::<Vec<_>>(), [scripts[2]]);
        traces.reverse();
    }
    assert_eq!(script(&grouped(vec![items("k=u:yes|a:ok"); 2])[0]), "u:yes|a:ok|u:yes|a:ok");
}

#[test]
fn timed_and_untimed_traces_merge() {
    let traces = [requests(&["u:1|a:A|u:2 > a:B"]), vec![items("u:1|a:A")]].concat();
    assert_eq!(grouped(traces).iter().map(script).collect::<Vec<_>>(), ["u:1|a:A|u:2|a:B"]);
}

#[test]
fn a_lone_trace_is_unchanged_and_only_its_latest_revision_counts() {
    let revision = |number: u64| {
        let mut trace = converted(TRIP);
        trace.extra_mut().insert("revision".into(), number.into());
        trace
    };
    assert_eq!(group_by_conversation([converted(TRIP), converted(TRIP)]), [converted(TRIP)]);
    assert_eq!(group_by_conversation([1, 3, 2].map(revision)), [revision(3)]);
}

#[test]
fn repeated_event_and_span_ids_are_renamed_with_what_points_at_them() {
    let next_day = std::fs::read_to_string(TRIP).unwrap().replace("03-01", "03-02");
    let merged = group_by_conversation([converted(TRIP), serde_json::from_str(&next_day).unwrap()])
        .remove(0);
    let ran = merged.events().iter().filter_map(|event| match &event.kind {
        EventKind::FunctionCall(call) => call.agent_span_id.clone(),
        _ => None,
    });
    let spans: Vec<_> = merged.spans().into_iter().filter_map(|span| span.span_id).collect();
    assert_eq!(ran.collect::<Vec<_>>(), spans);
    assert!(spans.len() == 2 && spans[0] != spans[1]);
    assert_eq!(merged.turns().len(), 2);
}

#[test]
fn many_interleaved_traces_find_their_conversations() {
    const CONVERSATIONS: usize = 2000;
    let turns =
        |n: usize| ["u:hi|a:hello".to_owned(), format!("u:Q{n}|a:ok"), "u:thanks|a:bye".to_owned()];
    let traces = (1..=3)
        .flat_map(|count| (0..CONVERSATIONS).map(move |n| items(&turns(n)[..count].join("|"))));
    let merged: HashSet<_> = group_by_conversation(traces).iter().map(script).collect();
    assert_eq!(merged, (0..CONVERSATIONS).map(|n| turns(n).join("|")).collect());

    let session = vec![items("k=u:yes|a:ok"); CONVERSATIONS];
    assert_eq!(group_by_conversation(session)[0].items.len(), 2 * CONVERSATIONS);
}

#[test]
fn a_call_is_counted_in_the_trace_that_made_it_and_not_in_later_histories() {
    let traces =
        requests(&["u:Q > c:1 x", "u:Q|c:1 x|r:1 X > a:A", "u:Q|c:1 x|r:1 X|a:A|u:2 > a:B"]);
    let calls = |traces: &[Trace]| -> Vec<_> {
        traces.iter().map(|trace| Summary::of(trace).tool_calls).collect()
    };
    assert_eq!(calls(&traces), [1, 0, 0]);
    assert_eq!(calls(&grouped(traces)), [1]);
}
