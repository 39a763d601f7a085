//! Parts of a call's usage, and how they come to its total.

use serde_json::{Value, json};
use spanbridge::Trace;

use crate::support::*;

fn with_attributes(attributes: Value) -> Trace {
    convert(&[chat(1, &[QUESTION], &[ANSWER]).with(attributes)])
}

fn with_usage(usage: &Value) -> Trace {
    with_attributes(json!({"acme.usage": usage.to_string()}))
}

fn fact(trace: &Trace, key: &str) -> Value {
    model_calls(trace).last().unwrap().0.meta(key).cloned().into()
}

#[test]
fn the_total_shows_which_parts_the_counts_leave_out() {
    for (usage, counts) in [
        (
            json!({"input": 12, "output": 9, "total": 521, "input_ephemeral_1h_input_tokens": 500}),
            (512, 9),
        ),
        (
            json!({"input": 410, "output": 9, "total": 919, "cache_creation_input_tokens": 400, "cache_read_input_tokens": 500}),
            (910, 9),
        ),
        (
            json!({"promptTokenCount": 80, "toolUsePromptTokenCount": 240, "candidatesTokenCount": 17, "thoughtsTokenCount": 6, "totalTokenCount": 343}),
            (320, 23),
        ),
        (
            json!({"input": 10, "input_audio": 40, "output": 5, "output_audio": 70, "total": 125}),
            (50, 75),
        ),
        (
            json!({"input": 10, "output": 5, "output_accepted_prediction_tokens": 3, "total": 18}),
            (10, 8),
        ),
        (json!({"prompt_tokens": 10, "total_tokens": 14}), (10, 4)),
        (
            json!({"input_tokens": 90, "output_tokens": 9, "total_tokens": 99, "cache_read_input_tokens": 50}),
            (90, 9),
        ),
    ] {
        let trace = with_usage(&usage);
        assert_eq!((usages(&trace), trace.diagnostics()), (vec![Some(counts)], vec![]), "{usage}");
    }
}

#[test]
fn without_a_total_a_providers_own_names_tell() {
    let gemini = json!({"prompt_token_count": 80, "tool_use_prompt_token_count": 20, "candidates_token_count": 17, "thoughts_token_count": 6});
    assert_eq!(usages(&with_usage(&gemini)), [Some((100, 23))]);
    let openai = json!({"prompt_tokens": 80, "completion_tokens": 17, "completion_tokens_details": {"reasoning_tokens": 6}});
    assert_eq!(usages(&with_usage(&openai)), [Some((80, 17))]);
}

#[test]
fn a_rest_that_no_part_explains_is_kept_and_reported_as_a_loss() {
    let trace =
        with_usage(&json!({"prompt_tokens": 10, "completion_tokens": 5, "total_tokens": 115}));
    assert_eq!(
        (usages(&trace), fact(&trace, "unplaced_tokens")),
        (vec![Some((10, 5))], json!(100))
    );
    let [diagnostic] = &trace.diagnostics()[..] else { panic!("{:?}", trace.diagnostics()) };
    assert_eq!((&*diagnostic.code, diagnostic.loss), ("tokens_unplaced", true));
}

#[test]
fn one_record_may_have_the_total_and_another_the_part() {
    let trace = with_attributes(json!({
        "gen_ai.usage.input_tokens": 10, "gen_ai.usage.output_tokens": 50, "gen_ai.usage.total_tokens": 80,
        "acme.usage": r#"{"completion_tokens_details": {"reasoning_tokens": 20}}"#,
    }));
    assert_eq!((usages(&trace), trace.diagnostics()), (vec![Some((10, 70))], vec![]));
}

#[test]
fn a_total_in_another_namespace_is_not_the_calls() {
    let trace = convert(&[chat(1, &[QUESTION], &[ANSWER])
        .tokens(10, 5)
        .with(json!({"session.total_tokens": 900}))]);
    assert_eq!((usages(&trace), trace.diagnostics()), (vec![Some((10, 5))], vec![]));
}

#[test]
fn a_part_is_known_by_its_words_however_it_is_spelt_or_nested() {
    for key in [
        "gen_ai.usage.cache_read.input_tokens",
        "gen_ai.usage.details.cached_content_tokens",
        "ai.usage.inputTokenDetails.cacheReadTokens",
        "llm.token_count.prompt_details.cache_read",
        "acme.turn.token_usage.cached_input_tokens",
        "cachedTokenCount",
    ] {
        let trace = convert(&[chat(1, &[QUESTION], &[ANSWER]).tokens(10, 5).with(json!({key: 7}))]);
        assert_eq!(
            (usages(&trace), fact(&trace, "cached_tokens")),
            (vec![Some((10, 5))], json!(7)),
            "{key}"
        );
    }
    let trace = with_usage(&json!({
        "prompt_tokens": 90, "completion_tokens": 9,
        "original_usage.prompt_tokens_details.cached_tokens": 30,
        "promptTokensDetails": [{"modality": "AUDIO", "tokenCount": 60}, {"modality": "TEXT", "tokenCount": 30}],
        "cache_creation": {"ephemeral_5m_input_tokens": 0, "ephemeral_1h_input_tokens": 20},
    }));
    let details = json!({"audio_input": 60, "text_input": 30, "cache_write_1h": 20});
    let found =
        ["cached_tokens", "cache_write_tokens", "token_details"].map(|key| fact(&trace, key));
    assert_eq!(found, [json!(30), json!(20), details]);
}

#[test]
fn a_call_whose_total_includes_the_cache_says_nothing_of_the_next() {
    let call =
        |id, usage: Value| bare_chat(id).under(1).with(json!({"acme.usage": usage.to_string()}));
    let trace = convert(&[
        bare_request(),
        call(2, json!({"input": 10, "output": 1, "total": 61, "cache_read_input_tokens": 50})),
        call(4, json!({"input": 70, "output": 1, "total": 71, "cache_creation_input_tokens": 20})),
    ]);
    assert_eq!(usages(&trace), [Some((60, 1)), Some((70, 1))]);
}

#[test]
fn a_span_around_a_whole_loop_counts_for_the_requests_that_have_no_counts() {
    let history = [QUESTION, "call c times {}", "result c 14:20"];
    let requests =
        [chat(2, &history[..1], &history[1..2]).under(1), chat(4, &history, &[ANSWER]).under(1)];
    let whole = chat(1, &[QUESTION], &[ANSWER]).during(1, 9).tokens(50, 10);
    let trace = convert(&[whole.clone(), requests[0].clone(), requests[1].clone()]);
    assert_eq!(
        (usages(&trace), fact(&trace, "usage_covers_calls")),
        (vec![None, Some((50, 10))], json!(2))
    );
    let trace = convert(&[whole, requests[0].clone().tokens(20, 4), requests[1].clone()]);
    assert_eq!(usages(&trace), [Some((20, 4)), Some((30, 6))]);
}

#[test]
fn what_a_price_depends_on_is_in_the_calls_metadata() {
    let trace = with_attributes(json!({
        "gen_ai.system": "strands-agents", "llm.provider": "aws",
        "openai.request.service_tier": "priority", "openai.response.service_tier": "default",
        "server.address": "localhost", "server.port": 4000,
        "litellm.cache_hit": true, "litellm.cost.total": 0.5,
    }));
    let found = ["provider", "service_tier", "server_address", "cache_hit", "cost"]
        .map(|key| fact(&trace, key));
    assert_eq!(
        found,
        [json!("aws"), json!("default"), json!("localhost:4000"), json!(true), json!(0.5)]
    );
}

#[test]
fn one_count_for_the_whole_cache_gives_way_to_its_reads_and_writes() {
    let original = json!({"input_tokens": 30, "output_tokens": 9, "cache_read_input_tokens": 600, "cache_creation_input_tokens": 200});
    let trace = with_attributes(json!({
        "gen_ai.usage.input_tokens": 30, "gen_ai.usage.cache_read.input_tokens": 800, "acme.usage": original.to_string(),
    }));
    assert_eq!(usages(&trace), [Some((830, 9))]);
    assert_eq!(["cached_tokens", "cache_write_tokens"].map(|key| fact(&trace, key)), [600, 200]);
}

#[test]
fn the_tier_may_be_in_the_name_of_a_count_and_the_server_in_a_url() {
    for usage in [
        json!({"input": 10, "output": 2, "input_flex": 10}),
        json!({"input_tokens": 10, "output_tokens": 2, "input_token_details": {"flex": 10}}),
    ] {
        assert_eq!(fact(&with_usage(&usage), "service_tier"), "flex");
    }
    let trace = with_attributes(json!({"acme.api_base": "http://ada:secret@127.0.0.1:1234/v1/"}));
    assert_eq!(fact(&trace, "server_address"), "127.0.0.1:1234");
}
