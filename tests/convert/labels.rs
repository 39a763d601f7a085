//! What stands beside a run in a data set or on a platform stays with it.

use spanbridge::trace::EventKind;

use super::*;

fn native() -> Value {
    json!(traces(request(&[chat(1, 0, "Open?")]))[0])
}

/// The data of each evaluation event.
pub fn evaluations(trace: &Trace) -> Vec<Value> {
    let data = trace.events().iter().filter_map(|event| match &event.kind {
        EventKind::Custom(custom) if custom.name == "gen_ai.evaluation.result" => {
            Some(json!(custom.data))
        }
        _ => None,
    });
    data.collect()
}

#[test]
fn a_rows_other_columns_pass_through_wrap() {
    let otlp: Value = serde_json::from_str(&request(&[chat(1, 0, "Open?")])).unwrap();
    for run_column in [native(), otlp] {
        let row = json!({"id": 7, "expected": {"text": "Yes."}, "note": null, "trace": run_column});
        let expected =
            json!({"id": 7, "expected": {"text": "Yes."}, "note": null, "trace": native()});
        assert_eq!(run(&["--wrap"], row.to_string()).lines(), [expected]);
        assert_eq!(run(&[], row.to_string()).lines(), [native()]);
    }
    let csv = format!("id,trace\nq1,\"{}\"\n", native().to_string().replace('"', "\"\""));
    assert_eq!(run(&["--wrap"], csv).lines(), [json!({"id": "q1", "trace": native()})]);
}

#[test]
fn labels_are_redacted_with_their_trace() {
    let row = json!({"expected": "write to ann@example.com", "trace": native()});
    let written = &run(&["--wrap", "--redact", "email"], row.to_string()).lines()[0];
    let expected = written["expected"].as_str().unwrap();
    assert!(expected.starts_with("write to ") && !expected.contains("ann@"), "{expected}");
}

#[test]
fn with_source_names_the_input() {
    assert_eq!(
        run(&["--with-source", RECORDING], "").lines()[0]["metadata"]["source_uri"],
        RECORDING
    );
    assert_eq!(run(&[RECORDING], "").lines()[0]["metadata"].get("source_uri"), None);
    let mut earlier = native();
    earlier["metadata"]["source_uri"] = json!("s3://runs/1");
    assert_eq!(run(&["--with-source"], earlier.to_string()).lines(), [earlier]);
}

#[test]
fn a_trace_of_events_alone_gets_its_items() {
    let mut bare = native();
    bare.as_object_mut().unwrap().retain(|key, _| !matches!(&**key, "items" | "FORMAT"));
    assert_eq!(json!(traces(bare.to_string())), json!([native()]));
}

#[test]
fn the_wrong_field_of_a_trace_is_named() {
    for (pointer, path) in [
        ("/metadata/total_time", "`metadata.total_time`"),
        ("/items/1/role", "`items[1].role`"),
        ("/events/0/timestamp", "`events[0].timestamp`"),
    ] {
        let mut trace = native();
        *trace.pointer_mut(pointer).unwrap() = json!([]);
        let problem = traces_and_report(trace.to_string()).1.problems[0].to_string();
        assert!(problem.contains(path), "{problem}");
    }
}

#[test]
fn chat_output_reads_back() {
    let chat = run(&["--to", "chat", RECORDING], "");
    assert!(chat.lines()[0]["tools"].is_array());
    assert_eq!(run(&["--to", "chat"], &chat.stdout).lines(), chat.lines());
    let (read, original) = (&traces(&chat.stdout)[0], &traces(recording())[0]);
    assert_eq!(read.last_assistant_text(), original.last_assistant_text());
    assert_eq!(read.function_calls().count(), original.function_calls().count());

    let request = json!({"model": "m", "messages": [{"role": "user", "content": "Hi"}]});
    assert_eq!(traces_and_report(request.to_string()).0, []);
}

#[test]
fn a_conversation_may_be_a_bare_list_or_have_its_instructions_beside_it() {
    let call = |id: &str| json!({"id": id, "type": "function", "function": {"name": "hours", "arguments": "{}"}});
    let messages = json!([
        {"role": "user", "content": "Open?"},
        {"role": "assistant", "content": null, "tool_calls": [call("a"), call("b")]},
        {"role": "tool", "content": "9", "tool_call_id": "a"},
        {"role": "tool", "content": "6", "tool_call_id": "b"},
    ]);
    assert_eq!(
        run(&["--to", "chat"], messages.to_string()).lines(),
        [json!({"messages": messages})]
    );
    let trace = &traces(json!({"system": "Be brief.", "messages": messages}).to_string())[0];
    assert_eq!(
        (trace.first_system_prompt().unwrap(), trace.events().len()),
        ("Be brief.".into(), 4)
    );
    assert_eq!(traces_and_report(json!([{"role": "admin", "name": "Ann"}]).to_string()).0, []);
}

#[test]
fn mlflow_assessments_and_tags_are_kept() {
    let assessments = json!([
        {"assessment_name": "correct", "feedback": {"value": false}, "rationale": "No.", "source": {"source_type": "CODE"}},
        {"assessment_name": "correct", "feedback": {"value": true}, "valid": false},
        {"assessment_name": "answer", "expectation": {"value": "Until six."}},
    ]);
    let tags = json!({"split": "holdout", "mlflow.user": "ann"});
    let info = json!({"trace_id": "tr-1", "assessments": assessments, "tags": tags});
    let trace =
        &traces(json!({"info": info, "data": {"spans": [chat(1, 0, "Open?")]}}).to_string())[0];
    assert_eq!(trace.metadata.as_ref().unwrap().tags, Some(vec!["split=holdout".into()]));
    let expected = [
        json!({"name": "correct", "score.value": 0.0, "score.label": "false", "explanation": "No.", "source": "CODE"}),
        json!({"name": "answer", "expected": "Until six."}),
    ];
    assert_eq!(evaluations(trace), expected);
}

#[test]
fn a_conversation_may_be_in_any_providers_messages() {
    let call = json!({"type": "function_call", "call_id": "c", "name": "hours", "arguments": "{}"});
    let result = json!({"type": "function_call_output", "call_id": "c", "output": "9 to 6"});
    let failure = json!({"toolResult": {"toolUseId": "c", "status": "error", "content": [{"text": "closed"}]}});
    let request = json!({"toolUse": {"toolUseId": "c", "name": "hours", "input": {}}});
    let asked = json!({"role": "user", "content": "Open?"});
    for (chat, errors) in [
        (json!([asked, call, result]), json!([null])),
        (
            json!([asked, {"role": "assistant", "content": [request]}, {"role": "user", "content": [failure]}]),
            json!(["closed"]),
        ),
        (json!([{"type": "human", "data": {"content": "Open?"}}]), json!([])),
        (json!({"contents": [{"role": "user", "parts": [{"text": "Open?"}]}]}), json!([])),
    ] {
        let found = traces(chat.to_string());
        assert_eq!(questions(&found), ["Open?"], "{chat}");
        assert_eq!(Value::from_iter(found[0].tool_calls().into_iter().map(|it| it.error)), errors);
    }
}
