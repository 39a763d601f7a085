//! Price lists in LiteLLM's format.

mod billed;
#[cfg(feature = "prices")]
mod built_in;

use std::collections::HashMap;
use std::iter::successors;

use self::billed::Billed;
use super::{Cost, ModelCall};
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
    AudioInput,
    ImageInput,
    CacheRead,
    AudioCacheRead,
    ImageCacheRead,
    CacheWrite,
    HourCacheWrite,
    Output,
    AudioOutput,
    ImageOutput,
    Reasoning,
}

impl Kind {
    /// The kind whose price holds where this one has none.
    fn general(self) -> Option<Self> {
        match self {
            Self::Input | Self::Output => None,
            Self::AudioCacheRead | Self::ImageCacheRead => Some(Self::CacheRead),
            Self::HourCacheWrite => Some(Self::CacheWrite),
            Self::AudioInput | Self::ImageInput | Self::CacheRead | Self::CacheWrite => {
                Some(Self::Input)
            }
            Self::AudioOutput | Self::ImageOutput | Self::Reasoning => Some(Self::Output),
        }
    }
}

/// The tiers of service, and how the keys of their prices end.
const TIERS: [(&str, &str); 3] =
    [("priority", "_priority"), ("flex", "_flex"), ("batch", "_batches")];

const KEYS: [(&str, Kind); 13] = [
    ("input_cost_per_token", Kind::Input),
    ("cache_read_input_token_cost", Kind::CacheRead),
    ("input_cost_per_token_cache_hit", Kind::CacheRead),
    ("cache_creation_input_token_cost", Kind::CacheWrite),
    ("output_cost_per_token", Kind::Output),
    ("output_cost_per_reasoning_token", Kind::Reasoning),
    ("cache_creation_input_token_cost_above_1hr", Kind::HourCacheWrite),
    ("input_cost_per_audio_token", Kind::AudioInput),
    ("input_cost_per_image_token", Kind::ImageInput),
    ("cache_read_input_audio_token_cost", Kind::AudioCacheRead),
    ("cache_read_input_image_token_cost", Kind::ImageCacheRead),
    ("output_cost_per_audio_token", Kind::AudioOutput),
    ("output_cost_per_image_token", Kind::ImageOutput),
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
    /// `None` stands for the standard tier of service.
    service_tier: Option<&'static str>,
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
                    let Some((kind, above, service_tier)) =
                        meaning(key).filter(|_| !price.is_null())
                    else {
                        continue;
                    };
                    let above = above.or((start > 0).then_some(start));
                    let dollars = price.as_f64().or_else(|| price.as_str()?.parse().ok());
                    match dollars.filter(|dollars| dollars.is_finite() && *dollars >= 0.0) {
                        Some(dollars) => rates.push(Rate { kind, above, service_tier, dollars }),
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

    /// The day on which the built-in prices were taken, and their source.
    #[cfg(feature = "prices")]
    pub fn built_in_edition() -> &'static str {
        built_in::EDITION
    }

    /// Falls back on [`built_in`](Self::built_in) for the calls that this list cannot price.
    #[cfg(feature = "prices")]
    #[must_use]
    pub fn or_built_in(self) -> Self {
        Self { estimate: Some(built_in::cost), ..self }
    }

    fn cost(&self, call: &ModelCall<'_>) -> Option<Cost> {
        let listed = call.names().find_map(|model| self.listed(call, model));
        listed.or_else(|| self.estimate?(call))
    }

    /// `None` when the model, or a count or price that the call needs, is unknown.
    fn listed(&self, call: &ModelCall<'_>, model: &str) -> Option<Cost> {
        let rates = self.rates(call.provider().unwrap_or_default(), model)?;
        let billed = Billed::of(call)?;
        let applies = |rate: &&Rate| {
            rate.above < Some(billed.all_input)
                && (rate.service_tier.is_none() || rate.service_tier == call.service_tier())
        };
        let own_rate = |kind| {
            let of_kind = rates.iter().filter(|rate| rate.kind == kind).filter(applies);
            of_kind.max_by_key(|rate| (rate.service_tier, rate.above)).map(|rate| rate.dollars)
        };
        let rate = |kind| successors(Some(kind), |kind: &Kind| kind.general()).find_map(own_rate);
        let price = |groups: &[(u64, Kind)]| {
            let mut used = groups.iter().filter(|(count, _)| *count > 0);
            used.try_fold(0.0, |dollars, (count, kind)| {
                Some(dollars + *count as f64 * rate(*kind)?)
            })
        };
        let input = price(&[
            (billed.cached, Kind::CacheRead),
            (billed.cached_audio, Kind::AudioCacheRead),
            (billed.cached_image, Kind::ImageCacheRead),
            (billed.cache_write, Kind::CacheWrite),
            (billed.cache_write_1h, Kind::HourCacheWrite),
            (billed.audio_input, Kind::AudioInput),
            (billed.image_input, Kind::ImageInput),
            (billed.input, Kind::Input),
        ])?;
        if billed.all_output.is_none() && rate(Kind::Output).is_some_and(|dollars| dollars > 0.0) {
            return None;
        }
        let output = price(&[
            (billed.reasoning, Kind::Reasoning),
            (billed.audio_output, Kind::AudioOutput),
            (billed.image_output, Kind::ImageOutput),
            (billed.output, Kind::Output),
        ])?;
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
        unprefixed(&model).flat_map(|name| [name, undated(name)]).find_map(|name| {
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

/// Reads a key such as `output_cost_per_token_above_200k_tokens_flex`: the kind of token, the
/// length of input above which it holds, and the tier of service.
fn meaning(key: &str) -> Option<(Kind, Option<u64>, Option<&'static str>)> {
    let in_tier = TIERS.iter().find_map(|(tier, end)| Some((key.strip_suffix(end)?, Some(*tier))));
    let (key, tier) = in_tier.unwrap_or((key, None));
    let (base, above) = match key.strip_suffix("k_tokens").and_then(|it| it.rsplit_once("_above_"))
    {
        Some((base, thousands)) => (base, Some(thousands.parse::<u64>().ok()?.checked_mul(1000)?)),
        None => (key, None),
    };
    KEYS.iter().find(|(name, _)| *name == base).map(|(_, kind)| (*kind, above, tier))
}

/// A model's name, and what follows each prefix that gateways put before it.
fn unprefixed(name: &str) -> impl Iterator<Item = &str> + Clone {
    successors(Some(name), |name| Some(name.split_once('/')?.1)).take(4)
}

fn undated(model: &str) -> &str {
    let without = |shape: &str| {
        let (name, date) = model.split_at_checked(model.len().checked_sub(shape.len())?)?;
        let digits_as_zero = date.chars().map(|c| if c.is_ascii_digit() { '0' } else { c });
        digits_as_zero.eq(shape.chars()).then_some(name)
    };
    ["-0000-00-00", "-00000000", "@00000000"].into_iter().find_map(without).unwrap_or(model)
}
