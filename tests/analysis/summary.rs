use serde_json::{Value, json};
use spanbridge::analysis::{Cost, Prices, Summary};

use crate::support::*;

fn cost(list: Value, model: &str, usage: [u64; 2], metadata: Value) -> Option<Cost> {
    let usage = json!({"num_prompt_tokens": usage[0], "num_completion_tokens": usage[1]});
    let trace = model_call(model, json!({"usage": usage, "metadata": metadata}));
    Summary::with_prices(&trace, &Prices::from_json(&list.to_string()).unwrap()).cost
}

fn per_token(dollars: f64) -> Value {
    json!({"input_cost_per_token": dollars, "output_cost_per_token": dollars})
}

#[test]
fn a_recording_is_summed_with_its_sub_agent() {
    let summary = Summary::of(&converted(DELEGATE));
    let tokens = summary.tokens;
    assert_eq!([tokens.input, tokens.output, tokens.cached], [4858, 134, 1536].map(Some));
    assert_eq!((summary.model_calls, summary.tool_calls, summary.failed_tool_calls), (4, 2, 0));
    assert_eq!(summary.final_output, Some("Yes, go, and pack a sweater.".into()));
    assert!(summary.duration.unwrap() > 0.0);
}

#[test]
fn items_alone_give_calls_and_output_and_leave_the_rest_unknown() {
    let summary = Summary::of(&trace(json!({"items": [
        message("user", "Go"),
        {"call_id": "a", "name": "f", "arguments": "{}", "status": "incomplete"},
        {"call_id": "b", "name": "f", "arguments": "{}"},
        {"call_id": "b", "output": "ok"},
        {"role": "assistant", "content": [{"type": "reasoning_text", "text": "Hm"}, {"text": "Done"}]},
    ]})));
    assert_eq!((summary.tool_calls, summary.failed_tool_calls), (2, 1));
    assert_eq!(summary.final_output, Some("Done".into()));
    assert_eq!((summary.duration, summary.tokens.total, summary.cost), (None, None, None));
}

#[test]
fn a_structured_result_is_the_final_output() {
    let stated = json!({"items": [message("assistant", "Hi")], "metadata": {"extra": {"final_output": [1]}}});
    let task = json!({"items": [{"type": "custom_task_output_message", "content": [1]}]});
    for json in [stated, task] {
        assert_eq!(Summary::of(&trace(json)).final_output, Some(json!([1])));
    }
}

#[test]
fn cached_and_reasoning_tokens_have_their_own_prices_and_are_not_paid_twice() {
    let list = json!({"m": {
        "input_cost_per_token": 1.0, "cache_read_input_token_cost": 0.1,
        "cache_creation_input_token_cost": 2.0, "output_cost_per_token": 5.0,
        "output_cost_per_reasoning_token": 3.0, "input_cost_per_token_batches": 0.5,
    }});
    let details = json!({"cached_tokens": 60, "cache_write_tokens": 10, "reasoning_tokens": 4});
    let priced = cost(list, "m", [100, 10], details.clone()).unwrap();
    assert_close(priced.input.unwrap(), 30.0 + 6.0 + 20.0);
    assert_close(priced.output.unwrap(), 30.0 + 12.0);
    assert_close(cost(json!({"m": per_token(1.0)}), "m", [100, 10], details).unwrap().total, 110.0);
}

#[test]
fn a_long_input_moves_the_whole_call_to_the_higher_tier() {
    let list = json!({"m": {
        "input_cost_per_token": 1, "input_cost_per_token_above_200k_tokens": 2,
        "output_cost_per_token": 3, "output_cost_per_token_above_200k_tokens": 4,
    }});
    assert_close(cost(list.clone(), "m", [200_000, 1], json!({})).unwrap().total, 200_003.0);
    assert_close(cost(list, "m", [200_001, 1], json!({})).unwrap().total, 400_006.0);
}

#[test]
fn tiers_may_be_listed_as_ranges() {
    let tier = |range: [f64; 2], dollars| json!({"range": range, "input_cost_per_token": dollars, "output_cost_per_token": 10 * dollars});
    let list = json!({"m": {"tiered_pricing": [tier([0.0, 100.0], 1), tier([100.0, 200.0], 2)]}});
    for (input, total) in [(0, 10.0), (100, 110.0), (101, 222.0), (300, 620.0)] {
        assert_close(cost(list.clone(), "m", [input, 1], json!({})).unwrap().total, total);
    }
}

#[test]
fn a_calls_provider_tokens_and_cost_are_typed() {
    let trace = converted(DELEGATE);
    let calls: Vec<_> = trace.model_calls().collect();
    assert_eq!(calls.iter().map(|call| call.provider()).collect::<Vec<_>>(), [Some("openai"); 4]);
    assert_eq!(calls.iter().filter_map(|call| call.tokens().cached).sum::<u64>(), 1536);
    assert_eq!(
        [calls[0], calls[3]].map(|it| it.finish_reason()),
        [Some("tool_call"), Some("stop")]
    );
    let total = calls.iter().map(|call| call.cost().unwrap().total).sum();
    assert_close(total, Summary::of(&trace).cost.unwrap().total);
}

#[test]
fn a_model_is_found_by_its_most_specific_name_and_never_by_a_likeness() {
    let list = json!({
        "sample_spec": {"max_tokens": "a description"},
        "gpt": per_token(1.0), "gpt-2025-01-01": per_token(2.0), "azure/gpt": per_token(3.0),
        "watsonx/ibm/granite": per_token(4.0),
    });
    for (model, metadata, want) in [
        ("GPT-2024-07-18", json!({"provider": "openai"}), Some(1.0)),
        ("gpt-2025-01-01", json!({}), Some(2.0)),
        ("gpt", json!({"provider": "azure.ai.openai"}), Some(3.0)),
        ("ibm/granite", json!({"provider": "ibm.watsonx.ai"}), Some(4.0)),
        ("gateway/openai/gpt", json!({}), Some(1.0)),
        ("deployment-7", json!({"request_model": "gpt"}), Some(1.0)),
        ("gpt-mini", json!({}), None),
    ] {
        assert_eq!(
            cost(list.clone(), model, [1, 0], metadata).map(|cost| cost.total),
            want,
            "{model}"
        );
    }
}

#[test]
fn a_reported_cost_wins_unless_it_is_zero() {
    let total = |model, reported: f64| {
        cost(json!({"m": per_token(1.0)}), model, [1, 1], json!({"cost": reported}))
            .map(|cost| cost.total)
    };
    assert_eq!(
        [total("m", 0.25), total("m", 0.0), total("other", 0.0)],
        [Some(0.25), Some(2.0), None]
    );
}

#[test]
fn a_call_without_usage_is_unpriced_unless_it_was_refused() {
    let prices = Prices::from_json(&json!({"m": per_token(1.0)}).to_string()).unwrap();
    for (fields, unpriced) in [(json!({}), 1), (json!({"error": "429"}), 0)] {
        let summary = Summary::with_prices(&model_call("m", fields), &prices);
        assert_eq!((summary.cost, summary.unpriced_calls), (None, unpriced));
    }
}

#[test]
fn a_bad_price_list_says_what_is_wrong() {
    for (list, cause) in [
        ("{\n]", "line 2"),
        (r#"{"m": {"input_cost_per_token": -1}}"#, "`input_cost_per_token` of \"m\""),
        (r#"{"m": {"input": 1}}"#, "no model has"),
    ] {
        let error = Prices::from_json(list).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
