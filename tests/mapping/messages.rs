//! Which texts of a turn are messages: not drafts, examples, envelopes or a library's additions.

use serde_json::{Value, json};
use spanbridge::analysis::group_by_conversation;

use crate::support::*;

#[test]
fn pasted_json_is_the_message_although_it_looks_like_an_envelope() {
    for pasted in [
        r#"{"query": "red shoes in size ten", "from": -1}"#,
        r#"[{"role": "user", "content": "Where is my parcel?"}]"#,
    ] {
        for input in [json!(pasted), json!({"args": [pasted], "kwargs": {}})] {
            for prompt in [format!("user: {pasted}"), format!("user: Explain this:\n{pasted}")] {
                let trace =
                    convert(&[request(input.clone(), json!("ok")), lone(2, "a", &prompt, ANSWER)]);
                assert_eq!(spoken(&trace), [&format!("user: {pasted}"), ANSWER]);
            }
        }
    }
}

#[test]
fn a_recorded_templates_examples_and_fixed_lines_are_no_messages_but_its_history_is() {
    let sent = [
        "user: Is it far?",
        "assistant: no",
        "user: Hello there.",
        "assistant: Good day.",
        QUESTION,
        "assistant: Let me think.",
    ];
    let input = json!({"question": &QUESTION[6..], "history": ["content='Hello there.'", "content='Good day.'"]});
    let template = |output: &str| {
        span(2, "ChatPromptTemplate")
            .under(1)
            .with(json!({"input.value": input.to_string(), "output.value": output}))
    };
    let (output, call) =
        (format!(r#"{{"messages": {}}}"#, messages(&sent)), chat(3, &sent, &[ANSWER]).under(1));
    let trace = convert(&[bare_request(), template(&output), call.clone()]);
    assert_eq!(spoken(&trace), [sent[2], sent[3], QUESTION, ANSWER]);
    assert!(is_guess(&convert(&[bare_request(), template(&output[..90]), call])));
}

#[test]
fn a_librarys_tags_hold_for_that_library_alone() {
    let tagged = "user: <reminder>Call the dentist</reminder>\nTranslate that.";
    let call = || chat(1, &[tagged], &[ANSWER]);
    assert_eq!(spoken(&convert(&[call()])), [tagged, ANSWER]);

    let in_scope =
        to_lines(&[call()]).replace(r#""spans":"#, r#""scope":{"name":"github.copilot"},"spans":"#);
    assert_eq!(spoken(&convert_text(&in_scope)[0]), ["user: Translate that.", ANSWER]);
}

#[test]
fn a_retry_inside_one_request_hides_the_rejected_reply() {
    let again = |id, reply| lone(id, "guide", QUESTION, reply).tokens(9, 5);
    let trace =
        convert(&[answered_request(), again(2, "assistant: I cannot say."), again(3, ANSWER)]);
    assert_eq!(
        (spoken(&trace), model_calls(&trace).len()),
        (vec![QUESTION.into(), ANSWER.into()], 2)
    );
}

#[test]
fn the_question_comes_before_the_tools_that_ran_for_it() {
    let prompt = format!("user: Timetable: 14:20\n{}", &QUESTION[6..]);
    for (request, prompt) in [(answered_request(), &*prompt), (bare_request(), QUESTION)] {
        let run = ran(2, "timetable", "{}", "14:20").under(1);
        let trace = convert(&[request, run, lone(3, "guide", prompt, ANSWER)]);
        assert_eq!(spoken(&trace), [QUESTION, "timetable{} -> 14:20", ANSWER]);
    }
}

#[test]
fn a_note_after_a_tools_result_inside_a_request_is_not_the_users() {
    let history = [QUESTION, "call c1 look {}", "result c1 14:20", "user: Step 2 of 20."];
    let calls =
        [chat(2, &history[..1], &history[1..2]).under(1), chat(20, &history, &[ANSWER]).under(1)];
    let trace = convert(&[&[answered_request()], &calls[..]].concat());
    assert_eq!(
        (spoken(&trace), is_guess(&trace)),
        (vec![QUESTION.into(), "look{} -> 14:20".into(), ANSWER.into()], false)
    );
}

#[test]
fn what_is_given_to_a_tool_for_answers_is_the_answer() {
    let handed_in = format!(r#"call c1 final_answer {}"#, json!({"answer": &ANSWER[11..]}));
    assert_eq!(spoken(&convert(&[chat(1, &[QUESTION], &[&handed_in])])), [QUESTION, ANSWER]);
}

#[test]
fn grouping_keeps_each_question_of_a_chat_that_answers_through_a_forced_tool() {
    let said =
        [QUESTION, r#"assistant: {"say":"14:20"}"#, "user: Thanks.", r#"assistant: {"say":"Bye"}"#];
    let forced = json!({
        "session.id": "s",
        "gen_ai.tool.definitions": r#"[{"type": "function", "name": "Reply"}]"#,
        "gen_ai.request.tool_choice": {"name": "Reply"},
    });
    let turn = |id: u64, said: &[&str]| {
        let (reply, input) = said.split_last().unwrap();
        let call = chat(id, input, &[&format!("call c{id} Reply {}", &reply[11..])]);
        call.with(forced.clone()).field("traceId", format!("{id:032x}"))
    };
    let traces = convert_text(&to_lines(&[turn(1, &said[..2]), turn(9, &said)]));
    assert_eq!(spoken(&group_by_conversation(traces)[0]), said);
}

#[test]
fn a_printed_stream_is_no_reply_and_the_span_that_read_it_has_one() {
    let stream = json!({"input.value": messages(&[QUESTION]), "output.value": "<generator object chat at 0x7f3a>"});
    let step = span(1, "step").during(1, 9).with(json!({"output.value": messages(&[ANSWER])}));
    let trace = convert(&[step, bare_chat(2).under(1).with(stream)]);
    assert_eq!(describe(&model_calls(&trace)[0].1.output_items[0]), ANSWER);
}

#[test]
fn a_short_answer_on_a_line_of_its_own_shows_whose_reply_is_returned() {
    let frame = request(json!(&QUESTION[6..]), json!({"answer": "2.20"}));
    let prompt = format!("user: <question>{}</question>", &QUESTION[6..]);
    let call = lone(2, "guide", &prompt, "assistant: <answer>\n2.20\n</answer>");
    assert_eq!(spoken(&convert(&[frame, call])), [QUESTION, "assistant: 2.20"]);
}

#[test]
fn a_librarys_note_in_place_of_a_tool_call_is_no_message_and_no_result() {
    let sent = [QUESTION, "assistant: [tool: timetable]", "result c1 [tool-result: timetable]"];
    let step = json!({"mastra.span.type": "model_inference"});
    let records = [
        chat(1, &sent[..1], &["call c1 timetable {}"]),
        ran(2, "timetable", "{}", "14:20"),
        chat(3, &sent, &[ANSWER]).with(step),
    ];
    assert_eq!(spoken(&convert(&records)), [QUESTION, "timetable{} -> 14:20", ANSWER]);
}

#[test]
fn the_question_comes_before_the_runs_that_it_was_fanned_out_to() {
    let mut records = vec![bare_request()];
    for (run, draft) in [(10, "assistant: Soon after two."), (20, "assistant: At 2.20, I think.")] {
        let start = run * 100 + 1000;
        records.extend([
            span(run, "task").under(1).during_millis(start, 9000),
            agent(run + 1, "drafter").under(run).during_millis(start + 5, 9000),
            lone(run + 2, "drafter", QUESTION, draft).under(run + 1).during_millis(start + 9, 9000),
        ]);
    }
    let prompt = format!("{QUESTION}\nSoon after two.\nAt 2.20, I think.");
    records.push(lone(25, "picker", &prompt, ANSWER));
    let lines = outline(&convert(&records));
    let place = |start: &str| lines.iter().position(|line| line.starts_with(start));
    assert!(place(QUESTION) < place("<agent drafter>") && place(QUESTION).is_some(), "{lines:#?}");
}

#[test]
fn a_graph_that_is_given_one_word_is_one_turn_whatever_its_steps_are_handed() {
    let (asked, joke) = ("user: Write a joke about boats", "A boat walks into a harbour bar.");
    let (first, advice) = ("Why did the boat sink? It had a hole.", "Try a joke about a bar.");
    let step = |id: u64, input: Value, prompt: &str, reply: &str| {
        let recorded = json!({"input.value": input.to_string()});
        let call = chat(id + 1, &[prompt], &[&format!("assistant: {reply}")]);
        [span(id, "step").with(recorded).under(1).during(id, id + 2), call.under(id)]
    };
    let grade = json!({"advice": advice}).to_string();
    let steps = [
        step(2, json!({"topic": "boats"}), asked, first),
        step(4, json!({"joke": first}), &format!("user: Grade this: {first}"), &grade),
        step(6, json!({"advice": advice}), &format!("{asked}. Mind this: {advice}"), joke),
    ];
    let graph = request(json!({"topic": "boats"}), json!({"topic": "boats", "joke": joke}));
    let trace = convert(&[vec![graph], steps.concat()].concat());
    assert_eq!(spoken(&trace), [asked, &format!("assistant: {joke}")]);
}
