//! Each tool call is one event, joined from the request, the span and the next context.

use serde_json::json;

use crate::support::*;

#[test]
fn a_call_seen_in_any_one_place_is_one_event() {
    let trace = convert(&[
        chat(1, &["user: go"], &["call c1 asked {}"]),
        ran(2, "spanned", "{}", "from span"),
        chat(3, &["user: go", "call c3 resent {}", "result c3 from history"], &["assistant: done"]),
    ]);
    assert_eq!(
        outline(&trace),
        [
            "user: go",
            "asked{} ...",
            "spanned{} -> from span",
            "resent{} -> from history",
            "assistant: done"
        ]
    );
    assert_eq!(trace.function_outputs().count(), 2);
}

#[test]
fn a_tool_that_the_provider_ran_has_its_result() {
    let parts = json!([
        {"type": "server_tool_call", "id": "s1", "name": "search", "server_tool_call": {"type": "search", "q": "x"}},
        {"type": "server_tool_call_response", "id": "s1", "server_tool_call_response": {"type": "search", "hits": 1}},
        {"type": "text", "content": "Found."},
    ]);
    let trace = convert(&[bare_chat(1)
        .with(json!({"gen_ai.output.messages": [{"role": "assistant", "parts": parts}]}))]);
    assert_eq!(
        outline(&trace),
        [r#"search{"q":"x","type":"search"} -> {"hits":1,"type":"search"}"#, "assistant: Found."]
    );
}

#[test]
fn parallel_calls_pair_with_missing_empty_named_or_reused_ids() {
    for id in ["-", "", "f", "same"] {
        let calls = [format!(r#"call {id} f {{"n":1}}"#), format!(r#"call {id} f {{"n":2}}"#)];
        let results = [format!("result {id} one"), format!("result {id} two")];
        let trace = convert(&[
            chat(1, &["user: go"], &[&calls[0], &calls[1]]),
            ran(2, "f", r#"{"n": 2}"#, "two")
                .failed("no")
                .with(json!({"gen_ai.tool.call.id": id.replace('-', "")})),
            ran(3, "f", r#"{"n": 1}"#, "one")
                .with(json!({"gen_ai.tool.call.id": id.replace('-', "")})),
            chat(
                4,
                &["user: go", &calls[0], &calls[1], &results[0], &results[1]],
                &["assistant: done"],
            ),
        ]);
        assert_eq!(
            outline(&trace),
            ["user: go", r#"f{"n":1} -> one"#, r#"f{"n":2} failed (no) two"#, "assistant: done"],
            "{id:?}"
        );
        let [first, second] = tool_calls(&trace)[..] else { panic!("two calls") };
        let context = &model_calls(&trace)[1].1.input_context;
        assert_eq!(describe(&context[3]), format!("result {} one", first.call_id));
        assert_eq!(describe(&context[4]), format!("result {} two", second.call_id));
    }
}

#[test]
fn an_id_reused_in_each_round_still_gives_separate_calls() {
    let history =
        ["user: go", "call c0 poll {}", "result c0 busy", "call c0 poll {}", "result c0 ready"];
    let with_id = |record: Record| record.with(json!({"gen_ai.tool.call.id": "c0"}));
    let trace = convert(&[
        chat(1, &history[..1], &history[1..2]),
        with_id(ran(2, "poll", "{}", "busy")),
        chat(3, &history[..3], &history[3..4]),
        with_id(ran(4, "poll", "{}", "ready")),
        chat(5, &history, &["assistant: done"]),
    ]);
    assert_eq!(
        outline(&trace),
        ["user: go", "poll{} -> busy", "poll{} -> ready", "assistant: done"]
    );
}

#[test]
fn results_out_of_order_pair_by_id_and_shifted_made_up_ids_by_order() {
    let calls = ["call f_1 f [1]", "call f_2 f [2]"];
    for results in [["result f_2 two", "result f_1 one"], ["result f_0 one", "result f_1 two"]] {
        let trace = convert(&[
            chat(1, &["user: go"], &calls),
            chat(2, &[&["user: go"][..], &calls, &results].concat(), &["assistant: done"]),
        ]);
        assert_eq!(outline(&trace)[1..3], ["f[1] -> one", "f[2] -> two"]);
    }
}

#[test]
fn a_failed_call_keeps_what_the_model_was_shown() {
    let trace = convert(&[
        chat(1, &["user: go"], &["call c1 f {}"]),
        tool(2, "f").failed("").event(
            "exception",
            json!({"exception.message": "boom", "exception.stacktrace": "at f"}),
        ),
        chat(3, &["user: go", "call c1 f {}", "result c1 It failed."], &["assistant: sorry"]),
    ]);
    assert_eq!(
        outline(&trace),
        ["user: go", "f{} failed (boom) It failed.", "error boom", "assistant: sorry"]
    );
}

#[test]
fn a_retried_tool_is_one_call_decided_by_its_last_try() {
    let id = json!({"gen_ai.tool.call.id": "c1"});
    let trace = convert(&[
        chat(1, &["user: go"], &["call c1 f {}"]),
        tool(2, "f").with(id.clone()).failed("timeout"),
        ran(3, "f", "{}", "r").with(id),
    ]);
    assert_eq!(outline(&trace), ["user: go", "f{} -> r"]);
}

#[test]
fn a_tool_span_with_both_mcp_sides_inside_is_one_call() {
    let mcp = |id| {
        span(id, "tools/call find").with(json!({"mcp.method.name": "tools/call", "gen_ai.operation.name": "execute_tool", "gen_ai.tool.name": "find"}))
    };
    let trace = convert(&[
        chat(1, &["user: go"], &["call c1 docs_find {}"]),
        tool(2, "docs_find").during(2, 9),
        mcp(3).under(2).during(3, 8).with(json!({"gen_ai.tool.call.result": "found"})),
        mcp(4).under(3),
    ]);
    assert_eq!(outline(&trace), ["user: go", "docs_find{} -> found"]);
}

#[test]
fn a_tool_is_known_without_an_operation_name() {
    let asked = chat(1, &["user: go"], &[r#"call c1 f {"n":1}"#]);
    for run in [
        span(2, "running").with(json!({"gen_ai.tool.name": "f", "gen_ai.tool.call.result": "r"})),
        span(2, "f").with(json!({"function.kwargs": "{'n': 1}", "output.value": "r"})),
    ] {
        assert_eq!(outline(&convert(&[asked.clone(), run])), ["user: go", r#"f{"n":1} -> r"#]);
    }
}

#[test]
fn a_schema_enforced_through_a_tool_is_the_answer() {
    let request = json!({"tools": [{"name": "Rating"}], "tool_choice": {"name": "Rating"}});
    let forced = chat(1, &["user: Rate it."], &[r#"call c1 Rating {"stars":4}"#])
        .with(json!({"llm.invocation_parameters": request.to_string()}));
    assert_eq!(outline(&convert(&[forced])), ["user: Rate it.", r#"assistant: {"stars":4}"#]);

    let stopped = json!({"gen_ai.tool.definitions": [{"name": "f"}], "gen_ai.response.finish_reasons": ["stop"]});
    let waiting = chat(1, &["user: go"], &["call c1 f {}"]).with(stopped);
    assert_eq!(outline(&convert(&[waiting])), ["user: go", "f{} ..."]);
}

#[test]
fn a_result_whose_call_is_recorded_nowhere_is_kept_and_reported() {
    let trace = convert(&[chat(1, &["result c1 r"], &["assistant: done"])]);
    assert_eq!(outline(&trace), ["unknown{} -> r", "assistant: done"]);
    assert!(diagnostic(&trace, "tool_call_missing").is_some());
}

#[test]
fn a_call_and_its_result_retold_as_text_are_no_messages() {
    let trace = convert(&[
        chat(1, &["user: go"], &["call c1 find {}"]),
        chat(
            2,
            &["user: go", "assistant: Calling {'name': 'find'}", "user: Observation: r"],
            &["assistant: done"],
        ),
    ]);
    assert_eq!(outline(&trace), ["user: go", "find{} -> Observation: r", "assistant: done"]);
}

#[test]
fn tool_definitions_listed_as_messages_are_no_results() {
    let input = json!([{"role": "user", "content": "go"}, {"role": "tool", "content": {"type": "function", "function": {"name": "f", "parameters": {}}}}]);
    let trace = convert(&[bare_chat(1).with(json!({"input.value": input.to_string()}))]);
    assert_eq!(outline(&trace), ["user: go"]);
    assert_eq!(model_calls(&trace)[0].1.tools, Some(vec!["f".into()]));
}

#[test]
fn a_result_is_not_given_to_a_later_call_that_has_its_made_up_id() {
    let history =
        ["user: go", "call f_1 f [1]", "result f_0 one", "call f_0 f [2]", "result f_0 two"];
    let trace = convert(&[
        chat(1, &history[..1], &history[1..2]),
        chat(2, &history[..3], &history[3..4]),
        chat(3, &history, &["assistant: done"]),
    ]);
    assert_eq!(outline(&trace)[1..3], ["f[1] -> one", "f[2] -> two"]);
}

#[test]
fn calls_take_the_tool_list_of_their_own_agent() {
    let offering =
        |record: Record, name: &str| record.with(json!({"gen_ai.tool.definitions": [name]}));
    let trace = convert(&[
        offering(agent(1, "a").during(1, 9), "ask"),
        bare_chat(2).under(1),
        tool(3, "ask").under(1).during(3, 8),
        offering(agent(4, "b").under(3).during(4, 7), "look"),
        bare_chat(5).under(4),
    ]);
    assert_eq!(
        Vec::from_iter(model_calls(&trace).iter().map(|(_, call)| call.tools.clone().unwrap())),
        [["ask"], ["look"]]
    );
}

#[test]
fn a_request_announced_by_one_span_and_run_by_another_is_one_call() {
    let asks = json!({"gen_ai.input.messages": messages(&["user: go"]), "gen_ai.response.finish_reasons": ["tool_calls"]});
    let announced = tool(2, "f").under(1).with(json!({"gen_ai.tool.call.id": "c1"}));
    let trace =
        convert(&[bare_chat(1).during(1, 3).with(asks), announced, ran(4, "f", "[1]", "r")]);
    assert_eq!(outline(&trace), ["user: go", "f[1] -> r"]);
    assert_eq!(describe(&model_calls(&trace)[0].1.output_items[0]), "call c1 f [1]");
}

#[test]
fn a_tool_span_on_a_slow_or_coarse_clock_is_still_its_requests_run() {
    for times in [[(2, 3), (1, 2), (4, 5)], [(2, 3), (1, 9), (4, 5)], [(1, 1); 3]] {
        let records = [
            chat(9, &["user: go"], &["call c1 f {}"]),
            tool(8, "f").with(json!({"gen_ai.tool.call.id": "c1"})),
            chat(7, &["user: go", "call c1 f {}", "result c1 r"], &["assistant: done"]),
        ];
        let timed =
            records.into_iter().zip(times).map(|(record, (start, end))| record.during(start, end));
        assert_eq!(
            outline(&convert(&Vec::from_iter(timed))),
            ["user: go", "f{} -> r", "assistant: done"]
        );
    }
}

#[test]
fn a_tool_shows_the_arguments_that_it_ran_with_where_they_were_edited() {
    let asked = r#"{"order": "5510", "amount": 42}"#;
    let shown = |recorded: &str| {
        let call = chat(1, &[QUESTION], &[&format!("call c1 refund {asked}")]);
        let trace = convert(&[call, ran(2, "refund", recorded, "done")]);
        let requested =
            trace.events().iter().find_map(|it| it.meta("requested_arguments").cloned());
        (tool_calls(&trace)[0].arguments.clone(), requested)
    };
    let edited = shown(r#"{"order": "5501", "amount": 42}"#);
    assert_eq!(edited, (r#"{"amount":42,"order":"5501"}"#.into(), Some(json!(asked))));
    for respelled in
        [r#"{"order": 5510, "amount": 42.0, "context": "<Context>"}"#, r#"{"order": "55..."}"#]
    {
        assert_eq!(shown(respelled), (asked.into(), None));
    }
}

#[test]
fn a_span_that_is_named_for_its_class_is_the_run_of_the_tool() {
    let trace = convert(&[
        chat(1, &[QUESTION], &[r#"call c1 timetable {"day":1}"#]),
        ran(2, "Tool.timetable", r#"{"kwargs":{"day":1}}"#, "14:20"),
    ]);
    assert_eq!(spoken(&trace), [QUESTION, r#"timetable{"day":1} -> 14:20"#]);
}
