//! Each request and each token is counted once.

use serde_json::json;

use crate::support::*;

#[test]
fn an_agents_rolled_up_usage_counts_only_without_model_spans() {
    let root = agent(1, "a").during(1, 9).tokens(900, 90);
    let trace = convert(&[
        root.clone(),
        bare_chat(2).under(1).tokens(10, 1),
        bare_chat(3).under(1).tokens(20, 2),
    ]);
    assert_eq!(usages(&trace), [Some((10, 1)), Some((20, 2))]);
    assert_eq!(trace.metadata.unwrap().total_tokens, Some(33));

    let alone = convert(&[root]);
    assert_eq!(usages(&alone), [Some((900, 90))]);
    assert_eq!(model_calls(&alone)[0].0.meta("aggregate"), Some(&json!(true)));
}

#[test]
fn an_agents_usage_is_not_added_to_calls_that_lost_their_parent() {
    let trace =
        convert(&[agent(1, "a").during(1, 9).tokens(10, 1), bare_chat(2).under(77).tokens(10, 1)]);
    assert_eq!(usages(&trace), [Some((10, 1))]);
}

#[test]
fn nested_spans_of_one_request_give_one_call_with_the_best_of_each() {
    let trace = convert(&[
        chat(1, &["user: hi"], &["assistant: hello"]).during(1, 9),
        span(2, "gateway").under(1).during(2, 8),
        bare_chat(3).under(2).tokens(10, 2).with(json!({"gen_ai.response.model": "m-2"})),
    ]);
    let [(event, call)] = model_calls(&trace)[..] else { panic!("one call") };
    assert_eq!((call.model.as_str(), call.total_time), ("m-2", Some(1.0)));
    assert_eq!(event.meta("spans").unwrap().as_array().unwrap().len(), 2);
    assert_eq!(usages(&trace), [Some((10, 2))]);
    assert_eq!(outline(&trace), ["user: hi", "assistant: hello"]);
}

#[test]
fn side_by_side_spans_merge_only_when_they_record_the_same_request() {
    let call = |id| chat(id, &["user: hi"], &["assistant: hello"]).during(1, 2).tokens(10, 2);
    assert_eq!(usages(&convert(&[call(1), call(2).field("name", "openai.chat")])).len(), 1);
    assert_eq!(usages(&convert(&[call(1), call(2)])).len(), 2, "one library, two samples");
    let answered = |id, response: &str| call(id).with(json!({"gen_ai.response.id": response}));
    assert_eq!(
        usages(&convert(&[answered(1, "r"), answered(2, "r").during(50, 51)])).len(),
        1,
        "a replay"
    );
}

#[test]
fn a_constant_response_id_does_not_merge_different_requests() {
    let id = json!({"gen_ai.response.id": "mock"});
    let trace = convert(&[
        chat(1, &["user: a"], &["assistant: ok"]).with(id.clone()),
        chat(2, &["user: a", "assistant: ok", "user: a"], &["assistant: ok"]).with(id),
    ]);
    assert_eq!(model_calls(&trace).len(), 2);
}

#[test]
fn failed_attempts_stay_separate_calls_and_repeat_no_message() {
    let attempt =
        |id| bare_chat(id).under(1).with(json!({"gen_ai.input.messages": messages(&["user: hi"])}));
    let trace = convert(&[
        chat(1, &["user: hi"], &["assistant: hello"]).during(1, 9).tokens(10, 2),
        attempt(2).failed("429"),
        attempt(4).tokens(10, 2),
    ]);
    let errors: Vec<_> = model_calls(&trace).iter().map(|(_, call)| call.error.clone()).collect();
    assert_eq!(errors, [Some("429".into()), None]);
    assert_eq!(usages(&trace), [None, Some((10, 2))]);
    assert_eq!(outline(&trace), ["user: hi", "assistant: hello"]);
    assert_eq!(trace.metadata.unwrap().error, None);
}

#[test]
fn a_model_span_around_several_requests_is_no_request() {
    let trace = convert(&[
        bare_chat(1).during(1, 9).tokens(30, 3),
        bare_chat(2).under(1).tokens(10, 1),
        bare_chat(4).under(1).tokens(20, 2),
    ]);
    assert_eq!(usages(&trace), [Some((10, 1)), Some((20, 2))]);
}

#[test]
fn a_call_inside_a_tool_inside_a_call_stays_separate() {
    let trace = convert(&[
        bare_chat(1).during(1, 9).tokens(10, 1),
        tool(2, "t").under(1).during(2, 8),
        bare_chat(3).under(2).tokens(10, 1),
    ]);
    assert_eq!(usages(&trace).len(), 2);
}

#[test]
fn input_includes_the_cache_and_output_the_reasoning_exactly_once() {
    let body = json!({"role": "assistant", "content": "x", "usage": {"input_tokens": 600, "output_tokens": 50, "cache_read_input_tokens": 400}});
    let gemini = json!({"candidates": [{"content": {"parts": [{"text": "x"}]}}], "usageMetadata": {"promptTokenCount": 1000, "cachedContentTokenCount": 400, "candidatesTokenCount": 30, "thoughtsTokenCount": 20, "totalTokenCount": 1050}});
    for record in [
        bare_chat(1).tokens(1000, 50).with(json!({"gen_ai.usage.cache_read.input_tokens": 400, "gen_ai.usage.reasoning.output_tokens": 20})),
        bare_chat(1).tokens(100, 50).with(json!({"gen_ai.usage.cache_read_input_tokens": 400, "gen_ai.usage.cache_creation.input_tokens": 500})),
        bare_chat(1).tokens(600, 50).with(json!({"gen_ai.usage.cached_tokens": "400", "gen_ai.usage.total_tokens": 1050})),
        bare_chat(1).tokens(600, 50).with(json!({"output.value": body.to_string()})),
        bare_chat(1).with(json!({"output.value": gemini.to_string()})),
    ] {
        let trace = convert(&[record]);
        assert_eq!(usages(&trace), [Some((1000, 50))]);
        assert_eq!(model_calls(&trace)[0].0.meta("cached_tokens"), Some(&json!(400)));
    }
}

#[test]
fn zero_and_negative_counts_are_absent() {
    assert_eq!(
        usages(&convert(&[bare_chat(1).tokens(0, 0), bare_chat(2).tokens(-1, -1)])),
        [None, None]
    );
}

#[test]
fn a_cancelled_stream_has_no_usage_and_an_incomplete_reply() {
    let trace = convert(&[
        chat(1, &["user: go"], &["assistant: Once upon"])
            .with(json!({"gen_ai.request.stream": true})),
        chat(2, &["user: go", "assistant: Once upon", "user: stop"], &["assistant: ok"])
            .tokens(9, 1),
    ]);
    assert_eq!(usages(&trace), [None, Some((9, 1))]);
    assert_eq!(
        outline(&trace),
        ["user: go", "assistant: Once upon (incomplete)", "user: stop", "assistant: ok"]
    );
    assert!(diagnostic(&trace, "usage_missing").is_some());
}

#[test]
fn cost_is_read_under_any_dialects_keys() {
    for attributes in [
        json!({"gen_ai.usage.cost": 0.75}),
        json!({"gen_ai.usage.input_cost": 0.5, "gen_ai.usage.output_cost": 0.25}),
        json!({"llm.cost.total": "0.75"}),
        json!({"langfuse.observation.cost_details": r#"{"input": 0.5, "output": 0.25}"#}),
    ] {
        let trace = convert(&[bare_chat(1).tokens(1, 1).with(attributes)]);
        assert_eq!(model_calls(&trace)[0].0.meta("cost"), Some(&json!(0.75)));
    }
}

#[test]
fn a_request_recorded_in_two_halves_or_tallied_afterwards_is_one_call() {
    let sent = bare_chat(1).with(json!({"gen_ai.input.messages": messages(&["user: hi"])}));
    let streamed = bare_chat(2)
        .field("name", "streamed")
        .tokens(10, 2)
        .with(json!({"gen_ai.output.messages": messages(&["assistant: hello"])}));
    let whole = chat(2, &["user: hi"], &["assistant: hello"]).tokens(10, 2);
    for records in [
        [sent.clone(), streamed],
        [sent.field("name", "prepare"), whole.clone()],
        [whole, span(3, "usage").tokens(10, 2)],
    ] {
        let trace = convert(&records);
        assert_eq!(usages(&trace), [Some((10, 2))]);
        assert_eq!(outline(&trace), ["user: hi", "assistant: hello"]);
    }
}

#[test]
fn a_prompt_that_shrinks_by_its_cache_shows_that_the_cache_is_counted_apart() {
    let second = |input| {
        chat(2, &["user: a", "assistant: b", "user: c"], &["assistant: d"])
            .tokens(input, 1)
            .with(json!({"gen_ai.usage.cache_read.input_tokens": 500}))
    };
    for input in [600, 1100] {
        let trace =
            convert(&[chat(1, &["user: a"], &["assistant: b"]).tokens(1000, 1), second(input)]);
        assert_eq!(usages(&trace), [Some((1000, 1)), Some((1100, 1))]);
        assert_eq!(diagnostic(&trace, "cache_added").is_some(), input == 600);
    }
}

#[test]
fn calls_of_different_models_stay_apart_with_or_without_content() {
    let of = |id, model: &str| {
        let keys = json!({"gen_ai.operation.name": "chat", "gen_ai.request.model": model});
        span(id, &format!("chat {model}")).with(keys)
    };
    let answered = json!({"gen_ai.output.messages": messages(&["assistant: Yes"])});
    let voter = |id, model| of(id, model).during(1, 2).with(answered.clone()).tokens(20, 1);
    assert_eq!(usages(&convert(&[voter(1, "gpt-4o"), voter(2, "gpt-4o-mini")])).len(), 2);
    assert_eq!(
        usages(&convert(&[voter(1, "gpt-4o"), voter(2, "azure/gpt-4o-2024-08-06")])).len(),
        1
    );
    assert_eq!(
        usages(&convert(&[of(1, "small"), of(2, "large").tokens(9, 1)])),
        [None, Some((9, 1))]
    );
}

#[test]
fn a_failed_attempt_inside_a_call_that_succeeded_is_a_call_before_it() {
    let call = chat(1, &["user: hi"], &["assistant: hello"]).during(1, 9).tokens(10, 2);
    let trace = convert(&[call, bare_chat(2).under(1).failed("500")]);
    let errors = model_calls(&trace).into_iter().map(|(_, call)| call.error.clone());
    assert_eq!(Vec::from_iter(errors), [Some("500".into()), None]);
    assert!(!trace.diagnostics().iter().any(|diagnostic| diagnostic.loss));
}

#[test]
fn a_span_that_totals_the_calls_beside_it_is_no_call() {
    let total = bare_chat(1).during(1, 9).tokens(30, 3);
    let trace = convert(&[total, bare_chat(2).tokens(10, 1), bare_chat(4).tokens(20, 2)]);
    assert_eq!(usages(&trace), [Some((10, 1)), Some((20, 2))]);
}

#[test]
fn each_of_many_parallel_calls_finds_its_twin() {
    let call =
        |n: u64| chat(n, &[&format!("user: {}", n % 200)], &[&format!("assistant: {}", n % 200)]);
    let spans = (1..=400)
        .map(|n| call(n).during(1, 9).field("name", if n > 200 { "client" } else { "chat" }));
    assert_eq!(model_calls(&convert(&Vec::from_iter(spans))).len(), 200);
}

#[test]
fn a_tool_is_one_call_however_its_name_is_spelled() {
    let history = ["user: Q", r#"call c1 look_up {"q":1}"#, "result c1 r"];
    let trace = convert(&[
        chat(1, &history[..1], &history[1..2]),
        ran(2, "Look up", r#"{"q":1}"#, "r"),
        chat(3, &history, &["assistant: A"]),
    ]);
    assert_eq!(outline(&trace), ["user: Q", r#"look_up{"q":1} -> r"#, "assistant: A"]);
}

#[test]
fn a_loop_that_was_written_onto_one_span_ran_its_tool_once() {
    let history = ["user: Q", "call - f {}", "result - r"];
    let trace = convert(&[
        chat(1, &history, &["call - f {}", "assistant: A"]).during(1, 5),
        ran(2, "f", "{}", "r").under(1),
    ]);
    assert_eq!(outline(&trace), ["user: Q", "f{} -> r", "assistant: A"]);
}

#[test]
fn a_prompt_template_is_no_model_call() {
    let template = bare_chat(1).with(json!({"langsmith.span.kind": "prompt"}));
    let trace = convert(&[template, chat(2, &["user: Q"], &["assistant: A"])]);
    assert_eq!(model_calls(&trace).len(), 1);
}

#[test]
fn a_request_that_fills_its_wrapper_is_the_same_call_whatever_was_counted() {
    let outer = chat(1, &["user: Q"], &["call c1 f {}"]).during(1, 40).tokens(500, 200);
    let inner = chat(2, &["user: Q"], &["assistant: None"]).under(1).during(2, 40).tokens(160, 20);
    let trace = convert(&[outer, inner]);
    assert_eq!((model_calls(&trace).len(), tool_calls(&trace).len()), (1, 1));
}

#[test]
fn models_that_only_end_alike_are_different_and_a_provider_or_a_version_changes_nothing() {
    let calls = |models: [&str; 2]| {
        let call = |id: u64| {
            let model = json!({"gen_ai.operation.name": "chat", "gen_ai.request.model": models[id as usize - 1]});
            span(id, &format!("chat {id}")).during(1, 9).with(model).tokens(20, 1)
        };
        model_calls(&convert(&[call(1), call(2)])).len()
    };
    for two in
        [["nova-pro-v1:0", "nova-lite-v1:0"], ["llama3:8b", "hermes3:8b"], ["gpt-4", "gpt-4.1"]]
    {
        assert_eq!(calls(two), 2, "{two:?}");
    }
    for one in [
        ["openai:gpt-4o", "gpt-4o-2024-08-06"],
        ["ollama/llama3:8b", "llama3:8b"],
        ["gemini-pro", "gemini-pro-002"],
    ] {
        assert_eq!(calls(one), 1, "{one:?}");
    }
}

#[test]
fn stream_chunks_and_a_step_that_passes_the_response_on_are_no_calls() {
    let chunk = |id| {
        let labelled =
            json!({"openinference.span.kind": "LLM", "input.value": r#"{"delta": "The"}"#});
        span(id, "new_token").under(1).with(labelled)
    };
    let trace =
        convert(&[chat(1, &[QUESTION], &[ANSWER]).during(1, 9).tokens(9, 5), chunk(2), chunk(3)]);
    assert_eq!((usages(&trace), trace.diagnostics()), (vec![Some((9, 5))], vec![]));

    let meta = json!({"model": "m", "usage": {"prompt_tokens": 9, "completion_tokens": 5}});
    let replies = json!({"replies": [{"role": "assistant", "content": "At two.", "meta": meta}]});
    let step = |id, input: String| {
        span(id, "run").with(json!({"step.input": input, "step.output": replies.to_string()}))
    };
    let trace = convert(&[step(1, messages(&[QUESTION])), step(2, replies.to_string())]);
    assert_eq!(usages(&trace), [Some((9, 5))]);
}

#[test]
fn a_handshake_is_no_run() {
    let handshake = span(1, "server/discover").with(json!({"mcp.method.name": "server/discover"}));
    assert_eq!(convert_text(&to_lines(&[handshake])), []);
}
