//! What people score a run by: its own tool calls, its retrievals and its labels.

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::analysis::split_runs;

use crate::support::*;

fn stated(id: u64, question: &str, labels: Value) -> Record {
    let attributes = json!({"spanbridge.turn": true, "input.value": question, "spanbridge.labels": labels.to_string()});
    span(id, "turn").with(attributes)
}

fn labels(trace: &Trace) -> Value {
    json!(trace.labels())
}

#[test]
fn tool_calls_are_this_runs_with_their_results_and_errors() {
    let history =
        ["user: Bern?", "call a times {}", "result a 9:00", "assistant: At nine.", QUESTION];
    let run = |id, record: Record| record.under(1).during(id, id + 1);
    let trace = convert(&[
        agent(1, "main").during(1, 20),
        run(2, chat(2, &history, &["call b times {}", "call c book {}", "call d ask {}"])),
        run(3, ran(3, "times", "{}", "14:20")),
        run(4, tool(4, "book").failed("sold out")),
        tool(5, "ask").under(1).during(5, 12),
        agent(6, "helper").under(5).during(6, 11),
        chat(7, &["user: Look it up."], &["call e search {}"]).under(6),
        ran(8, "search", "{}", "found").under(6),
    ]);
    let told = |call: spanbridge::analysis::ToolCall| {
        json!([call.name, call.result, call.error, call.agent])
    };
    let own = json!([
        ["times", "14:20", null, null],
        ["book", null, "sold out", null],
        ["ask", null, null, null]
    ]);
    assert_eq!(Value::from_iter(trace.tool_calls().into_iter().map(told)), own);
    assert_eq!(
        trace.all_tool_calls().pop().map(told),
        Some(json!(["search", "found", null, "helper"]))
    );
    assert_eq!(trace.function_calls().count(), 4);
}

#[test]
fn a_retrievals_documents_are_read_in_each_librarys_shape() {
    let text = "Pets ride free.";
    let whole = json!({"id": "7", "content": text, "score": 0.5, "metadata": {"page": 2}});
    let flat = json!({
        "retrieval.documents.0.document.id": "7", "retrieval.documents.0.document.content": text,
        "retrieval.documents.0.document.score": 0.5, "retrieval.documents.0.document.metadata": "{\"page\": 2}",
    });
    let output = |value: Value| json!({"output.value": value.to_string()});
    for (recorded, expected) in [
        (flat, whole.clone()),
        (
            output(
                json!({"documents": [{"id": 7, "type": "Document", "page_content": text, "score": 0.5, "metadata": {"page": 2}}]}),
            ),
            whole.clone(),
        ),
        (output(json!([{"node": {"id_": "7", "text": text, "page": 2}, "score": 0.5}])), whole),
        (
            output(json!([text])),
            json!({"id": null, "content": text, "score": null, "metadata": {}}),
        ),
    ] {
        let asked = json!({"openinference.span.kind": "RETRIEVER", "input.value": r#"{"query": "pets", "k": 1}"#});
        let trace = convert(&[span(1, "policies").with(asked).with(recorded)]);
        let expected =
            json!([{"name": "policies", "query": "pets", "documents": [expected], "error": null}]);
        assert_eq!(json!(trace.retrievals()), expected);
        assert!(json!(trace.spans()[0].items).to_string().contains(text));
    }
}

#[test]
fn a_run_has_its_last_turns_labels_and_each_run_of_a_batch_its_own() {
    let turns = |second_start| {
        let turn = |id: u64, start: u64, labels| {
            let (question, end) = (format!("Case {id}?"), start + 5);
            let call = lone(id + 1, "solver", &format!("user: {question}"), ANSWER);
            [
                stated(id, &question, labels).under(1).during(start, end),
                call.under(id).during(start, end),
            ]
        };
        let harness = span(1, "harness")
            .during(1, 30)
            .with(json!({"spanbridge.labels": r#"{"suite": "a"}"#}));
        let cases = [turn(2, 2, json!({"case": 1})), turn(4, second_start, json!({"case": 2}))];
        convert(&[vec![harness], cases.concat()].concat())
    };
    assert_eq!(labels(&turns(10)), json!({"suite": "a", "case": 2}));
    let runs = Value::from_iter(split_runs(turns(3)).iter().map(labels));
    assert_eq!(runs, json!([{"suite": "a", "case": 1}, {"suite": "a", "case": 2}]));
}

#[test]
fn the_frame_of_one_case_does_not_answer_for_a_batch_and_a_late_case_is_one_of_it() {
    let case = |(id, start): (u64, u64)| {
        let (question, answer) =
            (format!("Coat number {id}?"), format!("Yes, you need coat {id}."));
        let call =
            chat(id + 2, &[&format!("user: {question}")], &[&format!("assistant: {answer}")]);
        [
            span(id, "case").under(1).with(json!({"inputs": question, "output": answer})),
            agent(id + 1, "forecaster").under(id),
            call.under(id + 1),
        ]
        .map(|record| record.during(start, start + 5))
    };
    let cases = [(10, 2), (20, 3), (30, 9)].map(case).concat();
    let runs = split_runs(convert(&[vec![span(1, "evaluate").during(1, 30)], cases].concat()));
    let answers = Vec::from_iter(runs.iter().filter_map(Trace::last_assistant_text));
    assert_eq!(answers, [10, 20, 30].map(|id| format!("Yes, you need coat {id}.")));
}

#[test]
fn an_agent_without_calls_or_messages_is_told_what_to_switch_on() {
    let bare = [agent(1, "forecaster").during(1, 9), tool(2, "weather").under(1)];
    let advice = diagnostic(&convert(&bare), "model_calls_missing").unwrap();
    assert!(advice.contains("instrument the model's client"), "{advice}");
    let with_call = convert(&[bare[0].clone(), bare_chat(2).under(1)]);
    assert_eq!(diagnostic(&with_call, "model_calls_missing"), None);
}
