//! Each message appears once, however the history is resent, shortened or left out.

use serde_json::json;

use crate::support::*;

#[test]
fn a_user_who_says_yes_three_times_has_three_messages() {
    let said =
        ["user: yes", "assistant: ok", "user: yes", "assistant: ok", "user: yes", "assistant: ok"];
    let call = |n: usize| chat(n as u64 + 1, &said[..=2 * n], &said[2 * n + 1..=2 * n + 1]);
    assert_eq!(outline(&convert(&[call(0), call(1), call(2)])), said);
}

#[test]
fn contexts_hold_the_very_items_of_the_conversation() {
    let trace = convert(&[
        chat(1, &["system: s", "user: a"], &["assistant: b"]),
        chat(2, &["system: s", "user: a", "assistant: b", "user: c"], &["assistant: d"]),
    ]);
    let context: Vec<_> =
        model_calls(&trace)[1].1.input_context.iter().map(|item| (**item).clone()).collect();
    assert_eq!(context, trace.items[..4]);
}

#[test]
fn a_regenerated_answer_does_not_repeat_the_history() {
    let history = ["user: a", "assistant: b", "user: c"];
    let trace =
        convert(&[chat(1, &history, &["assistant: d"]), chat(2, &history, &["assistant: e"])]);
    assert_eq!(
        outline(&trace),
        ["user: a", "assistant: b", "user: c", "assistant: d", "assistant: e"]
    );
}

fn two_turns() -> Vec<Record> {
    vec![
        chat(1, &["system: s", "user: a"], &["assistant: b"]).tokens(10, 1),
        chat(2, &["system: s", "user: a", "assistant: b", "user: c"], &["assistant: d"])
            .tokens(30, 1),
    ]
}

#[test]
fn a_shrinking_history_loses_no_turn_and_marks_the_point() {
    let cases: [(&[&str], &[&str]); 6] = [
        (&["system: s", "user: c", "assistant: d", "user: e"], &["compaction Trim"]),
        (&["system: s", "user: a", "assistant: d", "user: e"], &["compaction Trim"]),
        (&["system: s", "user: e"], &["compaction Trim"]),
        (&["system: s", "user: So far: a-d", "user: e"], &["compaction Summary"]),
        (
            &["system: s", "assistant: a and b", "user: c", "assistant: d", "user: e"],
            &["compaction Summary"],
        ),
        (
            &["system: s", "system: Summary: a-d", "user: e"],
            &["compaction Summary", "system: Summary: a-d"],
        ),
    ];
    for (shrunk, marks) in cases {
        let trace = convert(
            &[two_turns(), vec![chat(3, shrunk, &["assistant: f"]).tokens(20, 1)]].concat(),
        );
        let before = ["system: s", "user: a", "assistant: b", "user: c", "assistant: d"];
        assert_eq!(
            outline(&trace),
            [&before, marks, &["user: e", "assistant: f"]].concat(),
            "{shrunk:?}"
        );
    }
}

#[test]
fn a_compaction_has_the_sizes_before_and_after() {
    let trace = convert(
        &[two_turns(), vec![chat(3, &["system: s", "user: e"], &["assistant: f"]).tokens(20, 1)]]
            .concat(),
    );
    let compaction = trace
        .events()
        .iter()
        .map(|event| json!(event))
        .find(|event| event["type"] == "compaction")
        .unwrap();
    assert_eq!(
        (&compaction["tokens_before"], &compaction["tokens_after"]),
        (&json!(30), &json!(20))
    );
}

#[test]
fn a_sliding_window_over_equal_messages_keeps_them_all() {
    let window = ["user: yes", "assistant: ok", "user: yes"];
    let trace = convert(&[
        chat(1, &window[..1], &window[1..2]),
        chat(2, &window, &window[1..2]),
        chat(3, &window, &window[1..2]),
    ]);
    assert_eq!((trace.user_messages().count(), trace.assistant_messages().count()), (3, 3));
}

#[test]
fn an_old_word_after_a_summary_is_a_new_message() {
    let trace = convert(
        &[
            two_turns(),
            vec![chat(3, &["system: s", "user: Summary", "user: a"], &["assistant: f"])],
        ]
        .concat(),
    );
    assert_eq!(outline(&trace)[5..], ["compaction Summary", "user: a", "assistant: f"]);
}

#[test]
fn the_compacted_flag_is_believed() {
    let flagged = chat(2, &["user: c"], &["assistant: d"])
        .with(json!({"gen_ai.conversation.compacted": true}));
    let trace = convert(&[chat(1, &["user: a"], &["assistant: b"]), flagged]);
    assert_eq!(outline(&trace)[2], "compaction Summary");
}

#[test]
fn spans_with_only_the_new_messages_are_appended_and_no_context_is_invented() {
    let trace = convert(&[
        chat(1, &["system: s", "user: Book it?"], &["call c1 book {}"]),
        chat(2, &["result c1 done"], &["assistant: Sure?"]),
        chat(3, &["user: yes"], &["assistant: Sure?"]),
        chat(4, &["user: yes"], &["assistant: Booked."]),
    ]);
    let said = [
        "system: s",
        "user: Book it?",
        "book{} -> done",
        "assistant: Sure?",
        "user: yes",
        "assistant: Sure?",
        "user: yes",
        "assistant: Booked.",
    ];
    assert_eq!(outline(&trace), said);
    assert_eq!(model_calls(&trace)[3].1.input_context.len(), 1);
    assert!(diagnostic(&trace, "context_partial").is_some());
}

#[test]
fn a_delta_that_starts_with_the_last_reply_is_no_compaction() {
    let trace = convert(&[
        chat(1, &["user: a"], &["call c1 f {}"]),
        chat(2, &["call c1 f {}", "result c1 r"], &["assistant: b"]),
        chat(3, &["assistant: b", "user: c"], &["assistant: d"]),
    ]);
    assert_eq!(outline(&trace), ["user: a", "f{} -> r", "assistant: b", "user: c", "assistant: d"]);
}

#[test]
fn a_question_resent_without_its_retrieved_context_is_one_message() {
    let trace = convert(&[
        chat(1, &["user: [doc 1] a"], &["assistant: b"]),
        chat(2, &["user: a", "assistant: b", "user: [doc 2] c"], &["assistant: d"]),
    ]);
    assert_eq!(
        outline(&trace),
        ["user: [doc 1] a", "assistant: b", "user: [doc 2] c", "assistant: d"]
    );
}

#[test]
fn text_that_only_the_next_history_has_goes_before_its_call() {
    let trace = convert(&[
        chat(1, &["user: a"], &["call c1 f {}"]),
        chat(
            2,
            &["user: a", "assistant: One moment.", "call c1 f {}", "result c1 r"],
            &["assistant: b"],
        ),
    ]);
    assert_eq!(outline(&trace), ["user: a", "assistant: One moment.", "f{} -> r", "assistant: b"]);
    assert_eq!(describe(&model_calls(&trace)[0].1.output_items[0]), "assistant: One moment.");
}

#[test]
fn an_agents_own_messages_stand_in_when_its_calls_have_none() {
    let content = json!({"gen_ai.input.messages": messages(&["user: a"]), "gen_ai.output.messages": messages(&["assistant: b"])});
    let trace = convert(&[
        agent(1, "x").during(1, 9).with(content),
        bare_chat(2).under(1),
        ran(3, "f", "{}", "r").under(1),
        bare_chat(4).under(1),
    ]);
    assert_eq!(outline(&trace), ["user: a", "f{} -> r", "assistant: b"]);
    assert!(model_calls(&trace).iter().all(|(_, call)| call.input_context.is_empty()));
}

#[test]
fn messages_recorded_by_hand_merge_with_those_of_model_calls() {
    let told = |id, line| {
        span(id, "message").with(
            json!({"gen_ai.operation.name": "message", "gen_ai.input.messages": messages(&[line])}),
        )
    };
    let trace = convert(&[
        told(1, "user: yes"),
        chat(2, &["user: yes"], &["assistant: ok"]),
        told(3, "assistant: ok"),
        told(4, "user: yes"),
        chat(5, &["user: yes", "assistant: ok", "user: yes"], &["assistant: ok"]),
        told(6, "assistant: ok"),
    ]);
    assert_eq!(outline(&trace), ["user: yes", "assistant: ok", "user: yes", "assistant: ok"]);
}

#[test]
fn a_template_around_a_question_that_was_recorded_by_hand_makes_no_message() {
    let told = |id, line| {
        span(id, "message").with(
            json!({"gen_ai.operation.name": "message", "gen_ai.input.messages": messages(&[line])}),
        )
    };
    let asked = |sent| {
        outline(&convert(&[
            told(1, "user: How tall is the tower?"),
            chat(2, &[sent], &["assistant: 300 m"]),
        ]))
    };
    let (question, answer) = ("user: How tall is the tower?", "assistant: 300 m");
    assert_eq!(
        asked("user: Use these notes. How tall is the tower? Be brief."),
        [question, answer]
    );
    assert_eq!(asked("user: And how old is it?"), [question, "user: And how old is it?", answer]);
}

#[test]
fn turns_from_before_the_trace_are_marked_whatever_the_library() {
    let turn = chat(
        2,
        &["user: a", "call c1 f {}", "result c1 r", "assistant: b", "user: c"],
        &["assistant: d"],
    );
    for records in [vec![agent(1, "x").during(1, 9), turn.clone().under(1)], vec![turn]] {
        let trace = convert(&records);
        assert_eq!(
            outline(&trace),
            ["user: a", "f{} -> r", "assistant: b", "user: c", "assistant: d"]
        );
        let earlier = trace.events().iter().map(|event| event.meta("earlier").is_some());
        assert_eq!(Vec::from_iter(earlier), [true, true, true, false, false, false]);
    }
}

#[test]
fn questions_that_only_a_later_history_shows_go_before_their_answers() {
    let said = [
        "system: s",
        "user: a",
        "call c1 f {}",
        "result c1 r",
        "assistant: b",
        "user: c",
        "assistant: d",
        "user: e",
    ];
    let trace = convert(&[
        chat(1, &[], &said[2..3]),
        chat(2, &[], &said[4..5]),
        chat(3, &[], &said[6..7]),
        chat(4, &said, &["assistant: f"]),
    ]);
    assert_eq!(
        outline(&trace),
        [&said[..2], &["f{} -> r"], &said[4..], &["assistant: f"]].concat()
    );
}

#[test]
fn the_same_request_again_is_a_new_turn_only_with_a_sign_of_one() {
    let yes = |id| chat(id, &["user: yes"], &["assistant: ok"]).tokens(5, 1);
    let next = yes(2).with(json!({"gen_ai.request.previous_response.id": "r"}));
    assert_eq!(convert(&[yes(1), yes(2)]).user_messages().count(), 1);
    assert_eq!(convert(&[yes(1), next]).user_messages().count(), 2);
    assert_eq!(
        convert(&[agent(1, "a"), yes(2).under(1), agent(3, "a"), yes(4).under(3)])
            .user_messages()
            .count(),
        2
    );
}
