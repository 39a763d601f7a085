//! Traces that the rules get wrong without noticing. Each test has the name of a check in
//! `src/audit/checks.rs`.

use serde_json::json;

use crate::support::*;

fn warning(records: &[Record]) -> String {
    diagnostic(&convert(records), "conversation_guessed").expect("a warning")
}

#[test]
fn other_answer_returned() {
    // The engine reads a frame only so deep.
    let deep = (0..8).fold(json!(&ANSWER[11..]), |inner, _| json!({"step": inner}));
    let records = [
        request(json!(&QUESTION[6..]), deep),
        lone(2, "guide", QUESTION, ANSWER),
        chat(3, &["system: s", QUESTION], &["call c1 note {}"]).under(1),
        chat(
            4,
            &["system: s", QUESTION, "call c1 note {}", "result c1 ok"],
            &["assistant: Noted in the log."],
        )
        .under(1),
    ];
    assert_eq!(
        warning(&records),
        r#"the reply of "chat m" at 3.0 s was taken as the answer, but the recorded output of "request" holds that of "guide"; if the user saw that one, add --main guide"#
    );
    assert_eq!(as_advised(&records), [QUESTION, ANSWER]);

    let translated = "Die nächste fährt um zwanzig nach zwei.";
    let records = [request(json!("T-17"), json!(translated)), lone(2, "guide", QUESTION, ANSWER)];
    assert_eq!(as_advised(&records).last().unwrap(), &format!("assistant: {translated}"));
}

#[test]
fn several_turns_for_one_input() {
    let said = [QUESTION, "assistant: Soon.", "user: Be exact about the time, please.", ANSWER];
    let step = span(4, "step").under(1).during(4, 9).with(json!({"input.value": &said[2][6..]}));
    let [first, second] = dialogue(&[2, 5], &said).try_into().ok().unwrap();
    let records = [answered_request(), first, step, second.under(4)];
    assert!(warning(&records).starts_with(r#"2 prompts inside "request" were taken"#));
    assert_eq!(as_advised(&records), [QUESTION, ANSWER]);
}

#[test]
fn recorded_question_missing() {
    let records = [answered_request(), lone(2, "guide", "user: ferry departure time", ANSWER)];
    assert!(warning(&records).contains(r#"the recorded input of "request" is another text"#));
    assert_eq!(as_advised(&records), [QUESTION, ANSWER]);
}

#[test]
fn recorded_question_shortened() {
    let whole = format!("I am at the station. {}", &QUESTION[6..]);
    let deep = (0..8).fold(json!(whole), |inner, _| json!({"step": inner}));
    let records = [
        request(json!({"query": &QUESTION[6..], "state": deep}), json!(&ANSWER[11..])),
        lone(2, "guide", &format!("user: {whole}"), ANSWER),
    ];
    assert!(warning(&records).starts_with(r#"a part of the recorded input of "request""#));
}

#[test]
fn reply_not_returned() {
    let draft = "assistant: Some time after two, I believe.";
    let editor = chat(3, &["system: editor", QUESTION, draft], &[ANSWER]).under(1);
    let records = [answered_request(), lone(2, "writer", QUESTION, draft), editor];
    assert!(
        warning(&records).starts_with(r#"the reply of "writer" was taken as a message before"#)
    );
    assert_eq!(as_advised(&records), [QUESTION, ANSWER]);
}

#[test]
fn evidence_cut_off() {
    let records = [
        request(json!(&QUESTION[6..]), json!(r#"{"trail": ["a", "b"], "answer": "Th"#)),
        lone(2, "router", QUESTION, r#"assistant: {"desk": "ferries"}"#),
        lone(3, "guide", QUESTION, ANSWER),
    ];
    assert!(warning(&records).contains("was cut off; raise OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT"));
    assert_eq!(as_advised(&records), [QUESTION, ANSWER]);
}

#[test]
fn opening_words_missing() {
    let summary = "user: Here is a summary of the conversation to date:\n\nWe spoke of ferries.";
    let records = [chat(1, &[summary], &[ANSWER]).with(json!({"langgraph_node": "model"}))];
    assert!(warning(&records).starts_with("nothing was taken as the user's question"));
    assert_eq!(as_advised(&records), [summary, ANSWER]);
}

#[test]
fn message_not_understood() {
    let printed = "assistant: Reply(text=<unprintable, id=7)";
    assert!(
        warning(&[chat(1, &[QUESTION], &[printed])]).starts_with(r#"a printed object in "chat m""#)
    );
    let unread = json!({"gen_ai.input.messages": r#"{"x": [1]}"#, "gen_ai.output.messages": messages(&[ANSWER])});
    assert!(warning(&[bare_chat(1).with(unread)]).starts_with("a value in no known shape"));
}

#[test]
fn ends_on_tool_result() {
    let call = chat(2, &[QUESTION], &["call c1 timetable {}"]).under(1);
    let run = ran(3, "timetable", "{}", "14:20").under(1);
    assert!(
        warning(&[bare_request(), call.clone(), run.clone()])
            .contains(r#"ends with the tool "timetable""#)
    );
    assert!(!is_guess(&convert(&[bare_request(), call.clone()])), "the tool is yet to run");
    assert!(!is_guess(&convert(&[bare_request().failed("timeout"), call, run])));
}
