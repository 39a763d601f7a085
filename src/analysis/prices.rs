//! Price lists in LiteLLM's format.

use std::collections::HashMap;
use std::iter::successors;

use super::{Cost, ModelCall, Tokens};
use crate::trace::Object;

/// Dollars per token by model, from a list such as LiteLLM's `model_prices_and_context_window.json`.
///
/// ```
/// let list = r#"{"gpt-4o-mini": {"input_cost_per_token": 1.5e-7, "output_cost_per_token": 6e-7}}"#;
/// let prices = spanbridge::analysis::Prices::from_json(list)?;
/// # Ok::<(), spanbridge::analysis::InvalidPrices>(())
/// ```
#[derive(Clone, Debug)]
pub struct Prices {
    models: HashMap<String, Vec<Rate>>,
    /// For the calls that `models` cannot price.
    estimate: Option<fn(&ModelCall<'_>) -> Option<Cost>>,
}

/// Why some text is not a price list.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidPrices {
    /// It is not a JSON object.
    #[error("not a JSON object of models: {0}")]
    Json(#[from] serde_json::Error),
    /// A price is negative or not a number.
    #[error("`{key}` of {model:?} is not a price")]
    Price {
        /// The entry's name.
        model: String,
        /// The field in it.
        key: String,
    },
    /// It prices no tokens.
    #[error("no model has an `input_cost_per_token` or `output_cost_per_token`")]
    Empty,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Input,
    CacheRead,
    CacheWrite,
    Output,
    Reasoning,
}

const KEYS: [(&str, Kind); 6] = [
    ("input_cost_per_token", Kind::Input),
    ("cache_read_input_token_cost", Kind::CacheRead),
    ("input_cost_per_token_cache_hit", Kind::CacheRead),
    ("cache_creation_input_token_cost", Kind::CacheWrite),
    ("output_cost_per_token", Kind::Output),
    ("output_cost_per_reasoning_token", Kind::Reasoning),
];

/// The conventions' provider names where LiteLLM's prefix is another.
const PREFIXES: [(&str, &str); 9] = [
    ("aws.bedrock", "bedrock"),
    ("azure.ai.inference", "azure_ai"),
    ("azure.ai.openai", "azure"),
    ("gcp.gemini", "gemini"),
    ("gcp.gen_ai", "gemini"),
    ("gcp.vertex_ai", "vertex_ai"),
    ("ibm.watsonx.ai", "watsonx"),
    ("mistral_ai", "mistral"),
    ("x_ai", "xai"),
];

/// The price of one kind of token, in a call whose input is longer than `above` tokens.
#[derive(Clone, Copy, Debug)]
struct Rate {
    kind: Kind,
    above: Option<u64>,
    dollars: f64,
}

impl Prices {
    /// Reads a list. Entries and fields that do not price tokens are passed over.
    pub fn from_json(json: &str) -> Result<Self, InvalidPrices> {
        let list: Object = serde_json::from_str(json.trim_start_matches('\u{feff}'))?;
        let mut models = HashMap::new();
        for (model, entry) in list {
            let mut rates = Vec::new();
            // A tier follows the entry's own prices, and so outranks one with the same bound.
            let tiers = entry["tiered_pricing"].as_array().into_iter().flatten();
            let tiers = tiers.filter_map(|tier| Some((tier, tier["range"][0].as_f64()? as u64)));
            for (fields, start) in [(&entry, 0)].into_iter().chain(tiers) {
                for (key, price) in fields.as_object().into_iter().flatten() {
                    let Some((kind, above)) = meaning(key).filter(|_| !price.is_null()) else {
                        continue;
                    };
                    let above = above.or((start > 0).then_some(start));
                    let dollars = price.as_f64().or_else(|| price.as_str()?.parse().ok());
                    match dollars.filter(|dollars| dollars.is_finite() && *dollars >= 0.0) {
                        Some(dollars) => rates.push(Rate { kind, above, dollars }),
                        None => return Err(InvalidPrices::Price { model, key: key.clone() }),
                    }
                }
            }
            if !rates.is_empty() {
                models.insert(model.to_lowercase(), rates);
            }
        }
        if models.is_empty() {
            Err(InvalidPrices::Empty)
        } else {
            Ok(Self { models, estimate: None })
        }
    }

    /// The providers' list prices that ship with spanbridge. A [`Cost`] from them is `estimated`.
    #[cfg(feature = "prices")]
    pub fn built_in() -> Self {
        Self { models: HashMap::new(), estimate: None }.or_built_in()
    }

    /// Falls back on [`built_in`](Self::built_in) for the calls that this list cannot price.
    #[cfg(feature = "prices")]
    #[must_use]
    pub fn or_built_in(self) -> Self {
        Self { estimate: Some(super::estimate::cost), ..self }
    }

    fn cost(&self, call: &ModelCall<'_>) -> Option<Cost> {
        let (provider, tokens) = (call.provider().unwrap_or_default(), call.tokens());
        let listed = call.names().find_map(|model| self.listed(provider, model, tokens));
        listed.or_else(|| self.estimate?(call))
    }

    /// `None` when the model, or a count or price that the call needs, is unknown.
    fn listed(&self, provider: &str, model: &str, tokens: Tokens) -> Option<Cost> {
        let rates = self.rates(provider, model)?;
        let sent = tokens.input?;
        let rate = |kind| {
            let apply = rates.iter().filter(|rate| rate.kind == kind && rate.above < Some(sent));
            apply.max_by_key(|rate| rate.above).map(|rate| rate.dollars)
        };
        let price = |count: u64, kind, parts: &[(Option<u64>, Kind)]| {
            let (mut rest, mut dollars) = (count, 0.0);
            for (part, rate) in parts.iter().filter_map(|(part, kind)| part.zip(rate(*kind))) {
                dollars += part.min(rest) as f64 * rate;
                rest = rest.saturating_sub(part);
            }
            Some(if rest == 0 { dollars } else { dollars + rest as f64 * rate(kind)? })
        };
        let cache = [(tokens.cached, Kind::CacheRead), (tokens.cache_write, Kind::CacheWrite)];
        let input = price(sent, Kind::Input, &cache)?;
        let output_is_free = rate(Kind::Output).is_none_or(|dollars| dollars == 0.0);
        let written = tokens.output.or(output_is_free.then_some(0))?;
        let output = price(written, Kind::Output, &[(tokens.reasoning, Kind::Reasoning)])?;
        Some(Cost {
            input: Some(input),
            output: Some(output),
            total: input + output,
            estimated: false,
        })
    }

    /// The most specific entry: under the provider's prefix before bare, with its date before without.
    fn rates(&self, provider: &str, model: &str) -> Option<&Vec<Rate>> {
        let (provider, model) = (provider.to_lowercase(), model.to_lowercase());
        let renamed = PREFIXES.iter().find(|(name, _)| *name == provider);
        let prefix = renamed.map_or(provider.split('.').next()?, |(_, prefix)| prefix);
        let unprefixed = successors(Some(&*model), |name| Some(name.split_once('/')?.1)).take(4);
        unprefixed.flat_map(|name| [name, undated(name)]).find_map(|name| {
            self.models.get(&format!("{prefix}/{name}")).or_else(|| self.models.get(name))
        })
    }
}

impl ModelCall<'_> {
    /// The reported cost, or else the one that `prices` give.
    pub fn cost_with_prices(&self, prices: &Prices) -> Option<Cost> {
        self.cost().or_else(|| prices.cost(self))
    }

    pub(crate) fn priced(&self, prices: Option<&Prices>) -> Option<Cost> {
        prices.map_or_else(|| self.cost(), |prices| self.cost_with_prices(prices))
    }
}

/// Reads a key such as `output_cost_per_token_above_200k_tokens`.
fn meaning(key: &str) -> Option<(Kind, Option<u64>)> {
    let (base, above) = match key.split_once("_above_") {
        Some((base, tier)) => {
            let thousands: u64 = tier.strip_suffix("k_tokens")?.parse().ok()?;
            (base, Some(thousands.checked_mul(1000)?))
        }
        None => (key, None),
    };
    KEYS.iter().find(|(name, _)| *name == base).map(|(_, kind)| (*kind, above))
}

fn undated(model: &str) -> &str {
    let without = |shape: &str| {
        let (name, date) = model.split_at_checked(model.len().checked_sub(shape.len())?)?;
        let digits_as_zero = date.chars().map(|c| if c.is_ascii_digit() { '0' } else { c });
        digits_as_zero.eq(shape.chars()).then_some(name)
    };
    ["-0000-00-00", "-00000000", "@00000000"].into_iter().find_map(without).unwrap_or(model)
}
