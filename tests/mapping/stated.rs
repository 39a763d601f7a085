//! Turns that the application states, by an attribute, a mapping or an option.

use serde_json::{Value, json};
use spanbridge::analysis::{group_by_conversation, split_runs};
use spanbridge::convert::Converter;
use spanbridge::{Mapping, Trace};

use crate::recordings::recordings_in;
use crate::support::*;

fn turn(id: u64, end: u64, question: &str, answer: &str) -> Record {
    let stated = json!({"spanbridge.turn": true, "input.value": question, "output.value": answer});
    span(id, "handle").during(id, end).with(stated)
}

fn assert_stated(trace: &Trace, expected: &[&str]) {
    assert_eq!(spoken(trace), expected);
    assert!(!is_guess(trace));
}

#[test]
fn whatever_else_was_said_inside_is_a_tool_call_or_context() {
    let history = [
        "user: An example?",
        "assistant: An example.",
        "user: Q: when?",
        "assistant: Let me look.",
        "call c1 look {}",
        "result c1 14:20",
    ];
    let trace = convert(&[
        turn(1, 9, "Wann?", "Um 14:20."),
        ran(2, "translate", "{}", "when?").under(1),
        chat(3, &history[..3], &history[3..5]).under(1),
        chat(4, &history, &[ANSWER]).under(1),
        lone(5, "judge", "user: Is it right?", "assistant: It is right, but names no pier."),
    ]);
    assert_stated(
        &trace,
        &["user: Wann?", "translate{} -> when?", "look{} -> 14:20", "assistant: Um 14:20."],
    );
    assert_eq!(model_calls(&trace).len(), 3);
}

#[test]
fn its_values_count_word_for_word_and_only_a_decorators_envelope_is_opened() {
    let (pasted, data) = (r#"{"query": "red shoes"}"#, r#"{"answer": "Two.", "sure": true}"#);
    let expected = [format!("user: {pasted}"), format!("assistant: {data}")];
    assert_eq!(spoken(&convert(&[turn(1, 9, pasted, data)])), expected);

    let decorated = turn(1, 9, r#"{"args": ["Shoes?"], "kwargs": {}}"#, r#""Two.""#);
    assert_stated(&convert(&[decorated]), &["user: Shoes?", "assistant: Two."]);
}

#[test]
fn any_kind_of_span_may_state_one() {
    let flag = || json!({"spanbridge.turn": "true"});
    let call = chat(1, &["user: Old?", "assistant: Old.", QUESTION], &[ANSWER]).with(flag());
    assert_stated(&convert(&[call]), &[QUESTION, ANSWER]);

    let said = json!({"gen_ai.input.messages": messages(&[QUESTION]), "gen_ai.output.messages": messages(&[ANSWER])});
    let cached = convert(&[span(1, "cache").with(flag()).with(said.clone())]);
    assert_eq!(
        (spoken(&cached), model_calls(&cached).len()),
        (vec![QUESTION.into(), ANSWER.into()], 0)
    );
    assert_stated(&convert(&[agent(1, "a").with(flag()).with(said)]), &[QUESTION, ANSWER]);

    let off = turn(1, 9, "a", "b").with(json!({"spanbridge.turn": false}));
    assert_eq!(spoken(&convert(&[off, lone(2, "guide", QUESTION, ANSWER)])), [QUESTION, ANSWER]);
}

#[test]
fn a_side_that_is_not_recorded_comes_from_the_calls() {
    let calls = dialogue(&[2, 9], &[QUESTION, "assistant: Soon.", "user: Be exact.", ANSWER]);
    let turn = bare_request().with(json!({"spanbridge.turn": true}));
    assert_stated(&convert(&[vec![turn], calls].concat()), &[QUESTION, ANSWER]);
}

#[test]
fn the_outermost_counts_and_one_inside_a_tool_is_the_sub_agents() {
    let history = [QUESTION, "call c1 ask {}", "result c1 14:20"];
    let trace = convert(&[
        turn(1, 20, "Wann?", "Um 14:20."),
        turn(2, 15, "When?", "At 14:20.").under(1),
        chat(3, &history[..1], &history[1..2]).under(2),
        tool(4, "ask").under(2).during(4, 9),
        turn(5, 8, "Next ferry", "14:20").under(4),
        chat(6, &["user: Task: Next ferry"], &["assistant: It is 14:20."]).under(5),
        chat(10, &history, &[ANSWER]).under(2),
    ]);
    assert_stated(&trace, &["user: Wann?", "ask{} -> 14:20", "assistant: Um 14:20."]);
    assert_eq!(spoken(&trace.spans()[0]), ["user: Next ferry", "assistant: 14:20"]);
}

#[test]
fn calls_beside_it_in_its_request_are_side_calls() {
    let trace = convert(&[
        bare_request(),
        lone(2, "classifier", "user: Classify: Wann?", "assistant: timetable"),
        turn(3, 6, "Wann?", "Um 14:20.").under(1),
        lone(4, "guide", QUESTION, ANSWER).under(3),
        lone(20, "titler", "user: Name this chat.", "assistant: Ferry times"),
    ]);
    assert_stated(&trace, &["user: Wann?", "assistant: Um 14:20."]);
}

#[test]
fn turns_side_by_side_are_the_runs_of_a_batch() {
    let case = |id: u64| {
        let call = lone(id + 1, "sorter", &format!("user: Sort {id}"), "assistant: done");
        [turn(id, 20, &format!("Case {id}"), "Sorted.").under(1), call.under(id).during(6, 19)]
    };
    let runs = split_runs(convert(&[&[bare_request()], &case(2)[..], &case(4)].concat()));
    let questions = Vec::from_iter(runs.iter().filter_map(Trace::last_user_text));
    assert_eq!(questions, ["Case 2", "Case 4"]);
}

#[test]
fn turns_without_an_id_are_grouped_by_the_history_in_their_calls() {
    let said = [QUESTION, ANSWER, "user: From which pier?", "assistant: The north pier."];
    let in_trace = |id: u64, said: &[&str]| {
        let (reply, input) = said.split_last().unwrap();
        let records = [
            turn(id, id + 3, &input[input.len() - 1][6..], &reply[11..]),
            chat(id + 1, input, &[reply]).under(id),
        ];
        records.map(|record| record.field("traceId", format!("{id:032x}")))
    };
    let traces = convert_text(&to_lines(&[in_trace(1, &said[..2]), in_trace(9, &said)].concat()));
    assert_stated(&traces[1], &said[2..]);
    let [grouped] = group_by_conversation(traces).try_into().unwrap();
    assert_stated(&grouped, &said);
}

#[test]
fn a_mapping_or_an_option_names_such_spans() {
    let envelope = request(
        json!({"question": "Wann?", "user": 7}),
        json!({"answer": "Um 14:20.", "ok": true}),
    );
    let lines = to_lines(&[
        envelope.with(json!({"acme.is_turn": true})),
        lone(2, "guide", QUESTION, ANSWER),
    ]);
    let with_mapping = |toml: &str| {
        let converter = Converter::new().with_reader("test", lines.as_bytes());
        converter.with_mapping(Mapping::from_toml(toml).unwrap()).collect().unwrap().remove(0)
    };
    for trace in [with_mapping("turns = 'req*'"), convert_with(&lines, "--turn request").remove(0)]
    {
        assert_stated(&trace, &["user: Wann?", "assistant: Um 14:20."]);
    }
    let flagged = with_mapping("keys.turn = 'acme.is_turn'");
    assert!(flagged.last_user_text().unwrap().contains("Wann?") && !is_guess(&flagged));
}

#[test]
fn every_recording_under_a_stated_turn_has_just_its_two_messages() {
    for (name, recording) in recordings_in("tests/mapping/patterns") {
        let mut requests: Vec<Value> = recording.lines().map(|it| it.parse().unwrap()).collect();
        let resources =
            requests.iter_mut().filter_map(|it| it["resourceSpans"].as_array_mut()).flatten();
        let scopes = resources.filter_map(|it| it["scopeSpans"].as_array_mut()).flatten();
        let mut turns = std::collections::BTreeMap::new();
        for span in scopes.filter_map(|it| it["spans"].as_array_mut()).flatten() {
            if span["parentSpanId"].as_str().is_none_or(str::is_empty) {
                span["parentSpanId"] = format!("{:016x}", 1).into();
                let around = turn(1, 1, "Asked.", "Answered.").field("startTimeUnixNano", "1");
                turns.insert(
                    span["traceId"].to_string(),
                    around.field("traceId", span["traceId"].clone()),
                );
            }
        }
        let lines = requests.iter().map(|it| format!("{it}\n")).collect::<String>();
        for trace in convert_text(&(lines + &to_lines(&Vec::from_iter(turns.into_values())))) {
            let mut said = spoken(&trace);
            said.retain(|line| line.starts_with("user: ") || line.starts_with("assistant: "));
            assert_eq!(
                (said, is_guess(&trace)),
                (vec!["user: Asked.".into(), "assistant: Answered.".into()], false),
                "{name}"
            );
        }
    }
}
