//! The built-in list prices, and what outranks them.

use serde_json::{Value, json};
use spanbridge::Trace;
use spanbridge::analysis::{Cost, Prices, Summary};

use crate::support::*;

const MILLION: u64 = 1_000_000;

/// A call of 100,000 tokens in and out, on a day whose prices no longer change.
fn call(model: &str, metadata: Value) -> Trace {
    let usage = json!({"num_prompt_tokens": MILLION / 10, "num_completion_tokens": MILLION / 10});
    let time = "2026-03-01T10:00:00Z";
    model_call(model, json!({"usage": usage, "metadata": metadata, "timestamp": time}))
}

fn estimate(trace: &Trace) -> Option<Cost> {
    Summary::with_prices(trace, &Prices::built_in()).cost
}

#[test]
fn common_models_are_found_under_the_names_that_telemetry_gives_them() {
    for (provider, model, per_million) in [
        ("openai", "gpt-4o-mini-2024-07-18", 0.15 + 0.6),
        ("azure.ai.openai", "gpt-4o", 2.5 + 10.0),
        ("anthropic", "claude-sonnet-4-5-20250929", 3.0 + 15.0),
        ("aws.bedrock", "global.anthropic.claude-haiku-4-5-20251001-v1:0", 1.0 + 5.0),
        ("gcp.gen_ai", "models/gemini-2.5-flash", 0.3 + 2.5),
        ("gcp.vertex_ai", "gemini-2.5-pro", 1.25 + 10.0),
        ("x_ai", "grok-3", 3.0 + 15.0),
        ("openai", "anthropic/claude-sonnet-4-5", 3.0 + 15.0),
        ("langchain", "gpt-4.1", 2.0 + 8.0),
    ] {
        let cost = estimate(&call(model, json!({"provider": provider}))).expect(model);
        assert!((cost.total * 10.0 - per_million).abs() < 1e-9, "{model}: {cost:?}");
        assert!(cost.estimated);
    }
}

#[test]
fn cached_tokens_cost_less_and_a_call_has_the_price_of_its_day() {
    let cached = call("gpt-4o-mini", json!({"cached_tokens": MILLION}));
    assert_close(estimate(&cached).unwrap().input.unwrap(), 0.0075);

    let mut before_the_cut = call("o3", json!({}));
    assert_close(estimate(&before_the_cut).unwrap().total, 1.0);
    before_the_cut.events.as_mut().unwrap()[0].timestamp = "2025-05-01T00:00:00Z".parse().ok();
    assert_close(estimate(&before_the_cut).unwrap().total, 5.0);
}

/// The estimate in dollars for a million tokens in and a million out, on a day with tiers.
fn per_million(model: &str, metadata: Value) -> f64 {
    let mut trace = call(model, metadata);
    trace.events.as_mut().unwrap()[0].timestamp = "2026-11-01T00:00:00Z".parse().ok();
    estimate(&trace).expect(model).total * 10.0
}

#[test]
fn an_estimate_uses_what_the_call_says_of_its_tokens_and_its_route() {
    let all = MILLION / 10;
    for (model, metadata, dollars) in [
        ("gpt-5", json!({"service_tier": "priority"}), 2.5 + 20.0),
        ("gpt-5", json!({"request": {"service_tier": "flex"}}), 0.625 + 5.0),
        (
            "gpt-5",
            json!({"request": {"service_tier": "priority"}, "service_tier": "default"}),
            1.25 + 10.0,
        ),
        ("gpt-5", json!({"server_address": "localhost:4000"}), 1.25 + 10.0),
        ("gpt-5", json!({"cache_hit": true, "cost": 0}), 0.0),
        ("gpt-4.1", json!({"service_tier": "batch"}), 1.0 + 4.0),
        ("claude-sonnet-4-5", json!({"cache_write_tokens": all}), 3.75 + 15.0),
        (
            "claude-sonnet-4-5",
            json!({"cache_write_tokens": all, "token_details": {"cache_write_1h": all}}),
            6.0 + 15.0,
        ),
        (
            "gpt-realtime",
            json!({"token_details": {"audio_input": all, "audio_output": all}}),
            32.0 + 64.0,
        ),
        (
            "gpt-realtime",
            json!({"cached_tokens": all, "token_details": {"audio_input": all}}),
            0.4 + 16.0,
        ),
        ("us.anthropic.claude-sonnet-4-6", json!({"provider": "strands-agents"}), 3.3 + 16.5),
        ("deepseek/deepseek-r1:free", json!({"provider": "openai"}), 0.0),
        (
            "llama-3.3-70b-versatile",
            json!({"provider": "openai", "server_address": "api.groq.com:443"}),
            0.59 + 0.79,
        ),
    ] {
        let found = per_million(model, metadata.clone());
        assert!((found - dollars).abs() < 1e-9, "{model} {metadata}: {found}");
    }
}

#[test]
fn a_given_list_prices_tiers_lifetimes_and_audio() {
    let list = json!({"m": {
        "input_cost_per_token": 1, "input_cost_per_token_flex": 0.5, "output_cost_per_token": 0,
        "cache_creation_input_token_cost": 2, "cache_creation_input_token_cost_above_1hr": 3,
        "input_cost_per_audio_token": 7,
    }});
    let (list, all) = (Prices::from_json(&list.to_string()).unwrap(), MILLION / 10);
    for (metadata, rate) in [
        (json!({"service_tier": "flex"}), 0.5),
        (json!({"service_tier": "priority"}), 1.0),
        (json!({"cache_write_tokens": all, "token_details": {"cache_write_1h": all / 2}}), 2.5),
        (json!({"token_details": {"audio_input": all, "image_output": all}}), 7.0),
    ] {
        assert_close(
            Summary::with_prices(&call("m", metadata), &list).cost.unwrap().total,
            rate * all as f64,
        );
    }
}

#[test]
fn no_price_is_invented() {
    for trace in [
        call("deepseek-r1", json!({"provider": "openai", "server_address": "127.0.0.1:8000"})),
        call(
            "deepseek-r1",
            json!({"provider": "openai", "server_address": "gpu.example.com:11434"}),
        ),
        call("in-house-7b", json!({"provider": "openai"})),
        call("mistral-small", json!({"provider": "ollama"})),
        call("ollama_chat/deepseek-r1", json!({})),
        model_call("gpt-4o", json!({})),
    ] {
        assert_eq!(estimate(&trace), None, "{trace:?}");
    }
}

#[test]
fn reported_cost_and_a_given_list_outrank_the_estimate_which_the_library_never_adds_unasked() {
    let list = r#"{"gpt-4o": {"input_cost_per_token": 1, "output_cost_per_token": 0}}"#;
    let list = Prices::from_json(list).unwrap();
    let cost = |trace: &Trace, prices: &Prices| {
        Summary::with_prices(trace, prices).cost.map(|cost| (cost.total, cost.estimated))
    };
    let (listed, other) = (call("gpt-4o", json!({})), call("o3", json!({})));
    assert_eq!((Summary::of(&other).cost, cost(&other, &list)), (None, None));
    let both = list.or_built_in();
    assert_eq!(cost(&listed, &both), Some((100_000.0, false)));
    assert_eq!(cost(&other, &both), Some((1.0, true)));
    assert_eq!(cost(&call("gpt-4o", json!({"cost": 0.5})), &both), Some((0.5, false)));
}

#[test]
fn the_commands_mark_an_estimate() {
    let runs = [call("o3", json!({}))];
    for command in ["show", "stats"] {
        assert!(printed(&[command], &runs).contains("~$1.00"));
        assert!(!printed(&[command, "--no-estimates"], &runs).contains('$'));
    }
    assert!(printed(&["stats"], &runs).contains(Prices::built_in_edition()));
    let report: Value = printed(&["stats", "--json"], &runs).parse().unwrap();
    assert_eq!(report["total"]["cost"]["estimated"], true);
}
