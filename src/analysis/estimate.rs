//! What a call would cost at its provider's list prices, from the `genai-prices` crate.

use std::iter::successors;
use std::time::{Duration, UNIX_EPOCH};

use genai_prices::{PriceRequest, Usage, UsageKey};

use super::{Cost, ModelCall};

/// The conventions' provider names that the list does not know.
const PROVIDERS: [(&str, &str); 4] = [
    ("azure.ai.inference", "azure"),
    ("azure.ai.openai", "azure"),
    ("gcp.gen_ai", "google"),
    ("x_ai", "x-ai"),
];
/// These run on the user's own machines, so a hosted model's price would be invented.
const SELF_HOSTED: [&str; 7] =
    ["ollama", "vllm", "llama.cpp", "llamacpp", "llama_cpp", "lmstudio", "lm_studio"];
/// The list matches names by regular expressions, and no real name is longer.
const LONGEST_NAME: usize = 200;

/// `None` when the model or a token count is unknown.
pub(super) fn cost(call: &ModelCall<'_>) -> Option<Cost> {
    let provider = call.provider().unwrap_or_default().to_lowercase();
    let mut hosts = call.names().chain([&*provider]);
    if hosts.any(|name| SELF_HOSTED.iter().any(|host| name.starts_with(host))) {
        return None;
    }
    let renamed = PROVIDERS.iter().find(|(name, _)| *name == provider);
    let provider = renamed.map_or(&*provider, |(_, id)| id);
    let usage = usage(call)?;
    let nanos = call.event.timestamp.as_ref().and_then(|it| it.unix_nanos().try_into().ok());
    let price = |provider, model| {
        let mut request = PriceRequest::new(model, &usage);
        request.provider_id = provider;
        request.timestamp = nanos.map(|nanos| UNIX_EPOCH + Duration::from_nanos(nanos));
        genai_prices::calculate(&request).ok()
    };
    let names = call.names().filter(|name| name.len() <= LONGEST_NAME);
    let mut names =
        names.flat_map(|name| successors(Some(name), |name| Some(name.split_once('/')?.1)).take(4));
    // The provider is the client's view: OpenAI's client also calls other makers' models.
    let found = (names.clone().find_map(|name| price(Some(provider), name)))
        .or_else(|| names.find_map(|name| price(None, name)))?;
    let (input, output) = (Some(found.input_price), Some(found.output_price));
    Some(Cost { input, output, total: found.total_price, estimated: true })
}

/// The list refuses parts that exceed their whole, so they are cut to fit.
fn usage(call: &ModelCall<'_>) -> Option<Usage> {
    let tokens = call.tokens();
    let (input, output) = (tokens.input?, tokens.output?);
    let cached = tokens.cached.unwrap_or(0).min(input);
    let counts = [
        (UsageKey::INPUT_TOKENS, input),
        (UsageKey::CACHE_READ_TOKENS, cached),
        (UsageKey::CACHE_WRITE_TOKENS, tokens.cache_write.unwrap_or(0).min(input - cached)),
        (UsageKey::OUTPUT_TOKENS, output),
        (UsageKey::OUTPUT_REASONING_TOKENS, tokens.reasoning.unwrap_or(0).min(output)),
    ];
    Some(Usage::from(counts.map(|(key, count)| (key, count as f64))))
}
