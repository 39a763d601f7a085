//! Where a turn starts. Each test has the name of a rule in `src/conversation/turns/rules.rs`.

use serde_json::json;
use spanbridge::analysis::group_by_conversation;

use crate::support::*;

const SECOND: [&str; 2] = ["user: From which pier, please?", "assistant: From the north pier."];
const CHAT: [&str; 4] = [QUESTION, ANSWER, SECOND[0], SECOND[1]];
const DRAFT: &str = "assistant: Some time after two, I believe.";

#[track_caller]
fn assert_sure(records: &[Record], expected: &[&str]) {
    let trace = convert(records);
    assert_eq!(spoken(&trace), expected);
    assert_eq!(diagnostic(&trace, "conversation_guessed"), None);
}

/// The warning's first flag gives the other reading.
#[track_caller]
fn assert_guess(records: &[Record], taken: &[&str], other: &[&str]) {
    assert_eq!(spoken(&convert(records)), taken);
    assert_eq!(as_advised(records), other);
}

fn with(first: Record, rest: Vec<Record>) -> Vec<Record> {
    [vec![first], rest].concat()
}

#[test]
fn stated_turn() {
    let turn = answered_request().with(json!({"spanbridge.turn": true}));
    let calls = dialogue(&[2, 25], &[QUESTION, DRAFT, "user: Now check that.", ANSWER]);
    assert_sure(&with(turn, calls), &[QUESTION, ANSWER]);
}

#[test]
fn regenerated_answer() {
    let in_trace = |id: u64, input: &[&str], reply| {
        chat(id, input, &[reply])
            .with(json!({"session.id": "s"}))
            .field("traceId", format!("{id:032x}"))
    };
    let calls = [
        in_trace(1, &CHAT[..1], DRAFT),
        in_trace(5, &CHAT[..1], ANSWER),
        in_trace(9, &CHAT[..3], CHAT[3]),
    ];
    let grouped = |calls| spoken(&group_by_conversation(convert_text(&to_lines(calls)))[0]);
    assert_eq!(grouped(&calls), [QUESTION, DRAFT, ANSWER, SECOND[0], SECOND[1]]);
    assert_eq!(grouped(&calls[..2]), [QUESTION, DRAFT, QUESTION, ANSWER], "it may be asked again");
}

#[test]
fn recorded_prompt() {
    let prompt = json!({"prompt": &QUESTION[6..], "prompt_length": 26, "session.id": "s"});
    let said = [QUESTION, DRAFT, "user: A hook says: check that.", ANSWER];
    let turn = with(bare_request(), dialogue(&[3, 20], &said));
    let record = log(1, 2, "claude_code.user_prompt", json!(null)).with(prompt);
    assert_sure(&with(record, turn), &[QUESTION, DRAFT, ANSWER]);
}

#[test]
fn marked_helper() {
    let helper = chat(20, &["user: Sum up what was said."], &["assistant: They spoke of ferries."]);
    let helper = helper.under(1).with(json!({"metadata": r#"{"lc_source": "summarization"}"#}));
    assert_sure(&[bare_request(), lone(2, "guide", QUESTION, ANSWER), helper], &[QUESTION, ANSWER]);
}

#[test]
fn batch_run() {
    let worker =
        |id, task: &str, report| lone(id, "worker", &format!("user: {task}"), report).during(9, 12);
    let reports = "user: Reports: Timetable says 14:20. The pier confirms it.";
    let records = [
        bare_request(),
        lone(2, "planner", QUESTION, r#"assistant: {"workers": 2}"#),
        worker(3, "Read the timetable.", "assistant: Timetable says 14:20."),
        worker(4, "Ring the pier.", "assistant: The pier confirms it."),
        lone(20, "writer", reports, ANSWER),
    ];
    assert_eq!(spoken(&convert(&records)), [QUESTION, ANSWER]);
}

#[test]
fn listed_question() {
    let listing = |output: &str| request(json!([&CHAT[0][6..], &CHAT[2][6..]]), json!(output));
    let calls = vec![lone(2, "guide", CHAT[0], CHAT[1]), lone(3, "guide", CHAT[2], CHAT[3])];
    assert_sure(&with(listing(&CHAT[3][11..]), calls.clone()), &CHAT);

    let both = format!("user: Join: {} {}", &CHAT[1][11..], &CHAT[3][11..]);
    let sum = lone(4, "guide", &both, "assistant: At 14:20, from the north pier.");
    let trace =
        convert(&[with(listing("At 14:20, from the north pier."), calls), vec![sum]].concat());
    assert_eq!(trace.assistant_messages().count(), 1);
}

#[test]
fn inside_request() {
    let document = "Ferries leave at twenty past each hour.";
    let retrieval = json!({"gen_ai.operation.name": "retrieval", "output.value": json!([document]).to_string()});
    let refine = format!("user: Refine your answer with this: {document}");
    let calls = dialogue(&[3, 20], &[QUESTION, DRAFT, &refine, ANSWER]);
    let records = [answered_request(), span(2, "search").under(1).with(retrieval)];
    assert_sure(&[&records[..], &calls].concat(), &[QUESTION, ANSWER]);
}

#[test]
fn unrecorded_input() {
    let call =
        |id| bare_chat(id).under(1).with(json!({"gen_ai.output.messages": messages(&[ANSWER])}));
    let trace = convert(&[bare_request(), call(2), call(9)]);
    assert_eq!(spoken(&trace), [ANSWER, ANSWER]);
}

#[test]
fn nobodys_words() {
    let notes = lone(2, "clerk", QUESTION, "assistant: Departures: 14:20 and 15:20.");
    let writer = lone(20, "writer", "user: Departures: 14:20 and 15:20.", ANSWER);
    assert_eq!(spoken(&convert(&[bare_request(), notes, writer])), [QUESTION, ANSWER]);
}

#[test]
fn standing_order() {
    let (order, job) = ("user: Pick the next speaker.", "system: chair");
    let (first, last) = (r#"assistant: {"next": "guide"}"#, r#"assistant: {"next": null}"#);
    let records = [
        bare_request(),
        chat(2, &[job, QUESTION, order], &[first]).under(1),
        lone(3, "guide", QUESTION, ANSWER),
        chat(25, &[job, QUESTION, order, first, ANSWER, order], &[last]).under(1),
    ];
    assert_eq!(spoken(&convert(&records)), [QUESTION, ANSWER]);
}

#[test]
fn same_question() {
    let router = lone(2, "router", QUESTION, r#"assistant: {"desk": "ferries"}"#);
    assert_sure(
        &[bare_request(), router, lone(25, "guide", QUESTION, ANSWER)],
        &[QUESTION, ANSWER],
    );
}

#[test]
fn after_checks() {
    let guardrail =
        span(2, "check").under(1).during(2, 4).with(json!({"gen_ai.operation.name": "guardrail"}));
    let check = chat(3, &["user: When does the [MASKED] leave?"], &["assistant: safe"]).under(2);
    let records = [bare_request(), guardrail, check, lone(25, "guide", QUESTION, ANSWER)];
    assert_eq!(spoken(&convert(&records)), [QUESTION, ANSWER]);
}

#[test]
fn own_request() {
    let said = ["system: guide", QUESTION, ANSWER, "user: yes", "assistant: It is booked."];
    let second =
        chat(5, &said[..4], &said[4..]).under(9).with(json!({"gen_ai.agent.name": "guide"}));
    let trace = convert(&[
        span(1, "request").during(1, 4),
        lone(2, "guide", QUESTION, ANSWER),
        lone(3, "classifier", QUESTION, "assistant: yes"),
        span(9, "request").during(4, 7),
        second,
    ]);
    assert_eq!(spoken(&trace), said[1..]);
}

#[test]
fn after_returned_reply() {
    let said = [QUESTION, ANSWER, "user: Suggest a question.", "assistant: Which pier is it?"];
    assert_guess(&with(answered_request(), dialogue(&[2, 3], &said)), &said[..2], &said);
    assert_guess(&with(answered_request(), dialogue(&[2, 9], &said)), &said, &said[..2]);
}

#[test]
fn feedback_on_data() {
    let said = [
        QUESTION,
        r#"assistant: {"hour": 26}"#,
        "user: hour must be below 24",
        r#"assistant: {"hour": 14}"#,
    ];
    let recorded = request(json!(&QUESTION[6..]), json!({"hour": 14}));
    assert_sure(&with(recorded, dialogue(&[2, 3], &said)), &[said[0], said[3]]);
    assert_guess(&with(bare_request(), dialogue(&[2, 3], &said)), &[said[0], said[3]], &said);

    let chat = [
        QUESTION,
        r#"assistant: {"say": "At two."}"#,
        SECOND[0],
        r#"assistant: {"say": "North."}"#,
    ];
    assert_sure(&with(bare_request(), dialogue(&[2, 3], &chat)), &chat);
}

#[test]
fn history_goes_on() {
    assert_sure(&with(bare_request(), dialogue(&[2, 3], &CHAT)), &CHAT);
    let said = [QUESTION, DRAFT, "user: Now check that.", ANSWER];
    let records = with(answered_request(), dialogue(&[2, 3], &said));
    let warning = diagnostic(&convert(&records), "conversation_guessed").unwrap();
    assert!(warning.ends_with("or --turn request to make that request one turn"), "{warning}");
    assert_eq!(spoken(&convert_with(&to_lines(&records), "--turn request")[0]), [QUESTION, ANSWER]);
}

#[test]
fn history_in_other_voice() {
    let history = ["system: Write titles.", QUESTION, ANSWER, "user: Name this chat."];
    let records = |start| {
        let title = chat(start, &history, &["assistant: Ferry times"]).under(1);
        vec![bare_request(), lone(2, "guide", QUESTION, ANSWER), title]
    };
    let as_turn = [QUESTION, ANSWER, history[3], "assistant: Ferry times"];
    assert_guess(&records(3), &as_turn[..2], &as_turn);
    assert_guess(&records(9), &as_turn, &as_turn[..2]);

    // A query in between leaves nobody the time to read an answer.
    let query = span(4, "SELECT").under(1).during(3, 9);
    assert_eq!(spoken(&convert(&with(query, records(9)))), as_turn[..2]);
}

#[test]
fn same_voice_again() {
    assert_sure(
        &[bare_request(), lone(2, "a", CHAT[0], CHAT[1]), lone(3, "a", CHAT[2], CHAT[3])],
        &CHAT,
    );
    let pasted = format!("user: Shorter, please: {}", &ANSWER[11..]);
    let records = [
        bare_request(),
        lone(2, "a", QUESTION, ANSWER),
        lone(9, "a", &pasted, "assistant: At 14:20."),
    ];
    assert_guess(
        &records,
        &[QUESTION, ANSWER, &pasted, "assistant: At 14:20."],
        &[QUESTION, ANSWER],
    );
}

#[test]
fn other_voice() {
    let records = |start| {
        [
            bare_request(),
            lone(2, "clerk", CHAT[0], CHAT[1]),
            lone(start, "porter", CHAT[2], CHAT[3]),
        ]
    };
    assert_guess(&records(9), &CHAT, &CHAT[..2]);
    assert_guess(&records(3), &CHAT[2..], &CHAT);
}
