use std::collections::HashSet;

use serde_json::json;
use spanbridge::Trace;
use spanbridge::analysis::{Summary, group_by_conversation};
use spanbridge::trace::{EventKind, Status};

use crate::scripts::*;
use crate::support::*;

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
fn a_sub_agent_may_say_and_call_what_its_caller_did() {
    let merged = grouped(requests(&[
        "k=s:S|u:Q > a:Looking|c:1 x",
        "k=s:T|u:errand > a:Looking|c:2 x",
        "k=s:T|u:errand|a:Looking|c:2 x|r:2 X > a:found",
        "k=s:S|u:Q|a:Looking|c:1 x|r:1 found > a:A",
    ]));
    let scripts: Vec<_> = merged.iter().chain(&merged[0].spans()).map(script).collect();
    assert_eq!(
        scripts,
        ["s:S|u:Q|a:Looking|c:1 x|r:1 found|a:A", "s:T|u:errand|a:Looking|c:2 x|r:2 X|a:found"]
    );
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
fn a_turn_that_starts_a_rounding_before_the_last_reply_still_follows_it() {
    let mut traces = requests(&["u:1 > a:A", "u:1|a:A|u:2 > a:B"]);
    let second = traces[1].events()[0].timestamp.clone().unwrap().unix_nanos() as u64;
    let reply = traces[0].events.as_mut().unwrap().last_mut().unwrap();
    reply.timestamp = Some(spanbridge::trace::Timestamp::from_unix_nanos(second + 400_000));
    assert_eq!(grouped(traces).iter().map(script).collect::<Vec<_>>(), ["u:1|a:A|u:2|a:B"]);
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

/// A conversation in few words, so that others look like it, and the request for each reply.
fn random_conversation(random: &mut fastrand::Rng, name: usize) -> (String, Vec<String>) {
    let (mut history, mut requests) = ("s:S".to_owned(), Vec::new());
    for _ in 0..random.usize(1..5) {
        history += ["|u:yes", "|u:no"][random.usize(..2)];
        for _ in 0..random.usize(..3) {
            let id = format!("{name}-{}", requests.len());
            let call = format!("c:{id} {}", random.u8(..2));
            requests.push(format!("{history} > {call}"));
            history += &format!("|{call}|r:{id} X");
        }
        requests.push(format!("{history} > a:ok"));
        history += "|a:ok";
    }
    (history, requests)
}

#[test]
fn any_interleaving_of_like_conversations_is_untangled() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut want, mut left): (Vec<_>, Vec<_>) =
            (0..5).map(|name| random_conversation(&mut random, name)).unzip();
        let mut sent = Vec::new();
        while !left.is_empty() {
            let next = random.usize(..left.len());
            sent.push(left[next].remove(0));
            left.retain(|requests| !requests.is_empty());
        }
        let sent: Vec<_> = sent.iter().map(String::as_str).collect();
        let mut got: Vec<_> = grouped(requests(&sent)).iter().map(script).collect();
        want.sort();
        got.sort();
        assert_eq!(got, want, "seed {seed}");
    }
}

#[test]
fn unrelated_requests_in_one_session_still_give_a_valid_trace() {
    let steps =
        ["s:S", "s:T", "u:1", "u:2", "a:A", "a:B", "c:1 x", "c:2 x", "c:1 y", "r:1 X", "r:2 Y"];
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut request = || {
            let history: Vec<_> =
                (0..random.usize(..6)).map(|_| steps[random.usize(..steps.len())]).collect();
            format!("k={} > {}", history.join("|"), steps[random.usize(4..9)])
        };
        let sent: [String; 6] = std::array::from_fn(|_| request());
        assert_eq!(grouped(requests(&sent.each_ref().map(String::as_str))).len(), 1, "seed {seed}");
    }
}

#[test]
fn a_reply_resent_with_other_spacing_links_and_is_not_repeated() {
    assert_groups(
        &["u:1 > a:It is  Lima.", "u:1|a:It is Lima.|u:2 > a:B"],
        &["u:1|a:It is  Lima.|u:2|a:B"],
    );
}

#[test]
fn a_request_follows_the_response_that_it_names() {
    let mut traces = requests(&["u:1 > a:A", "u:x > a:X", "u:2 > a:B"]);
    let facts =
        [(0, "response_id", json!("r1")), (2, "request", json!({"previous_response_id": "r1"}))];
    for (at, key, value) in facts {
        let call = &mut traces[at].events.as_mut().unwrap()[1];
        call.metadata.get_or_insert_default().insert(key.into(), value);
    }
    assert_eq!(
        grouped(traces).iter().map(script).collect::<Vec<_>>(),
        ["u:1|a:A|u:2|a:B", "u:x|a:X"]
    );
}

#[test]
fn a_title_in_a_trace_of_its_own_is_a_side_call() {
    let merged = grouped(requests(&[
        "k=s:S|u:When does the ferry leave? > a:It leaves at twenty past two.",
        "k=s:T|u:Name this: When does the ferry leave? > a:Ferry",
        "k=s:S|u:When does the ferry leave?|a:It leaves at twenty past two.|u:2 > a:B",
    ]));
    assert_eq!(
        script(&merged[0]),
        "s:S|u:When does the ferry leave?|a:It leaves at twenty past two.|u:2|a:B"
    );
    assert_eq!(merged[0].spans()[0].span_type.as_deref(), Some("side_call"));
}

#[test]
fn a_stored_call_of_an_earlier_turn_is_read_as_a_call() {
    let mut traces = requests(&["u:Q > c:1 x", "u:Q|c:1 x|r:1 X|a:A|u:2 > a:B"]);
    let mut events = traces[1].events.iter_mut().flatten();
    let event = events.find(|it| matches!(it.kind, EventKind::FunctionCall(_))).unwrap();
    let stored = json!({"type": "custom", "id": "old", "timestamp": event.timestamp, "name": "earlier_function_call",
        "data": {"call_id": "1", "function": "find", "arguments": r#"{"what":"x"}"#, "result": "X", "status": "completed"}});
    *event = serde_json::from_value(stored).unwrap();
    assert_eq!(script(&grouped(traces)[0]), "u:Q|c:1 x|r:1 X|a:A|u:2|a:B");
}
