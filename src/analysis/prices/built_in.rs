//! What a call would cost at its provider's list prices. `scripts/update_prices.py` writes the list.

use std::sync::LazyLock;
use std::time::{Duration, UNIX_EPOCH};

use genai_prices::{Calculator, PriceCalculation, PriceRequest, Usage, UsageKey};

use super::billed::Billed;
use super::unprefixed;
use crate::analysis::{Cost, ModelCall};

/// The day on which the list was taken, and from what.
pub(super) const EDITION: &str = include_str!("edition.txt").trim_ascii();

static LIST: LazyLock<Calculator> = LazyLock::new(|| {
    Calculator::from_json(include_bytes!("list.json")).expect("the built-in prices are valid")
});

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
/// Those of Ollama and LM Studio.
const SELF_HOSTED_PORTS: [&str; 2] = ["11434", "1234"];
/// Nobody can host these makers' models, so a local server that offers one is a gateway.
const CLOSED_MAKERS: [&str; 5] = ["openai", "anthropic", "google", "x-ai", "azure"];
/// Their models that anybody can host.
const OPEN_MODELS: [&str; 2] = ["gpt-oss", "gemma"];
/// The list matches names by regular expressions, and no real name is longer.
const LONGEST_NAME: usize = 200;

/// `None` when the model or a token count is unknown, or the user hosts the model.
pub(super) fn cost(call: &ModelCall<'_>) -> Option<Cost> {
    let provider = call.provider().unwrap_or_default().to_lowercase();
    let server = call.server().filter(|server| server.len() <= LONGEST_NAME).unwrap_or_default();
    let (host, port) = host_and_port(server);
    let mut names = call.names().chain([&*provider]);
    if names.any(|name| SELF_HOSTED.iter().any(|host| name.starts_with(host)))
        || SELF_HOSTED_PORTS.contains(&port)
    {
        return None;
    }
    // OpenRouter's variants that cost nothing.
    if call.names().any(|name| name.ends_with(":free")) {
        return Some(Cost { estimated: true, ..Cost::NOTHING });
    }
    let found = look_up(call, &provider, host)?;
    let is_closed = CLOSED_MAKERS.contains(&&*found.provider_id)
        && !OPEN_MODELS.iter().any(|family| found.model_id.contains(family));
    if is_local(host) && !is_closed && found.provider_id != "aws" {
        return None;
    }
    let (input, output) = (Some(found.input_price), Some(found.output_price));
    Some(Cost { input, output, total: found.total_price, estimated: true })
}

/// Who may have charged for a call.
#[derive(Clone, Copy)]
enum Seller<'a> {
    AtUrl(&'a str),
    Named(&'a str),
    /// Whoever made the model.
    Maker,
}

fn look_up(call: &ModelCall<'_>, provider: &str, host: &str) -> Option<PriceCalculation> {
    let usage = usage(&Billed::of(call)?)?;
    let nanos = call.event.timestamp.as_ref().and_then(|it| it.unix_nanos().try_into().ok());
    let price = |seller, model| {
        let mut request = PriceRequest::new(model, &usage);
        match seller {
            Seller::AtUrl(url) => request.provider_api_url = Some(url),
            Seller::Named(id) => request.provider_id = Some(id),
            Seller::Maker => {}
        }
        request.timestamp = nanos.map(|nanos| UNIX_EPOCH + Duration::from_nanos(nanos));
        request.price_context.extend(call.service_tier().map(|tier| match tier {
            "batch" => ("processing", tier),
            _ => ("service_tier", tier),
        }));
        LIST.calculate(&request).ok()
    };
    let names = call.names().filter(|name| name.len() <= LONGEST_NAME);
    let url = format!("https://{host}/");
    let renamed = PROVIDERS.iter().find(|(name, _)| *name == provider);
    // The provider is the client's view: OpenAI's client also calls other makers' models, and a
    // framework may give its own name.
    let sellers = [
        (!host.is_empty()).then_some(Seller::AtUrl(&url)),
        Some(Seller::Named(renamed.map_or(provider, |(_, id)| id))),
        names.clone().find_map(|name| Some(Seller::Named(name.split_once('/')?.0))),
        names.clone().flat_map(unprefixed).any(is_bedrock_id).then_some(Seller::Named("aws")),
        Some(Seller::Maker),
    ];
    let mut sellers = sellers.into_iter().flatten();
    sellers.find_map(|seller| names.clone().flat_map(unprefixed).find_map(|it| price(seller, it)))
}

/// Bedrock puts a region or a maker and a dot before a model's name.
fn is_bedrock_id(name: &str) -> bool {
    let is_word = |text: &str| text.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-');
    name.split_once('.').is_some_and(|(start, _)| is_word(start))
}

/// Some libraries give a whole URL as the server's address, and its port once more after it.
fn host_and_port(server: &str) -> (&str, &str) {
    let server = server.split_once("://").map_or(server, |(_, rest)| rest);
    let authority = server.split('/').next().unwrap_or_default();
    authority.rsplit_once(':').unwrap_or((authority, ""))
}

fn is_local(host: &str) -> bool {
    match host.trim_matches(['[', ']']).parse() {
        Ok(std::net::IpAddr::V4(ip)) => ip.is_loopback() || ip.is_private() || ip.is_unspecified(),
        Ok(std::net::IpAddr::V6(ip)) => ip.is_loopback(),
        // A name without a dot is `localhost`, or a service beside the application.
        Err(_) if !host.contains('.') => !host.is_empty(),
        Err(_) => host.ends_with(".local") || host.ends_with(".internal"),
    }
}

/// The list takes each count with those that lie inside it.
fn usage(billed: &Billed) -> Option<Usage> {
    let cached = billed.cached + billed.cached_audio + billed.cached_image;
    let counts = [
        (UsageKey::INPUT_TOKENS, billed.all_input),
        (UsageKey::INPUT_AUDIO_TOKENS, billed.audio_input + billed.cached_audio),
        (UsageKey::INPUT_IMAGE_TOKENS, billed.image_input + billed.cached_image),
        (UsageKey::CACHE_READ_TOKENS, cached),
        (UsageKey::CACHE_AUDIO_READ_TOKENS, billed.cached_audio),
        (UsageKey::CACHE_IMAGE_READ_TOKENS, billed.cached_image),
        (UsageKey::CACHE_WRITE_TOKENS, billed.cache_write + billed.cache_write_1h),
        (UsageKey::CACHE_WRITE_1H_TOKENS, billed.cache_write_1h),
        (UsageKey::OUTPUT_TOKENS, billed.all_output?),
        (UsageKey::OUTPUT_AUDIO_TOKENS, billed.audio_output),
        (UsageKey::OUTPUT_IMAGE_TOKENS, billed.image_output),
        (UsageKey::OUTPUT_REASONING_TOKENS, billed.reasoning),
    ];
    Some(Usage::from(counts.map(|(key, count)| (key, count as f64))))
}
