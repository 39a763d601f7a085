//! Token counts and cost.

use serde::Serialize;

use super::fields::{Fields, OUTPUT_MESSAGES};
use super::{normalise, value};

/// What one model call used. Absent is not zero.
///
/// ```
/// let mut usage = spanbridge::record::Usage::new(1200, 80);
/// usage.cached_tokens = Some(1024);
/// usage.cost = Some(0.0021);
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Usage {
    /// All input tokens, those read from and written to the cache included.
    pub input_tokens: Option<u64>,
    /// All output tokens, reasoning included.
    pub output_tokens: Option<u64>,
    /// Input tokens read from the cache.
    pub cached_tokens: Option<u64>,
    /// Input tokens written to the cache.
    pub cache_write_tokens: Option<u64>,
    /// Output tokens spent on reasoning.
    pub reasoning_tokens: Option<u64>,
    /// Input and output together.
    pub total_tokens: Option<u64>,
    /// US dollars in all. Without it, a Trace has the sum of the next two.
    pub cost: Option<f64>,
    /// US dollars for the input.
    pub input_cost: Option<f64>,
    /// US dollars for the output.
    pub output_cost: Option<f64>,
    /// How many tokens the model's context holds.
    pub context_window: Option<u64>,
    /// How many of those were in use.
    pub context_used: Option<u64>,
}

impl Usage {
    /// The two counts that every provider gives, and their total.
    pub fn new(input_tokens: u64, output_tokens: u64) -> Self {
        Self {
            input_tokens: Some(input_tokens),
            output_tokens: Some(output_tokens),
            total_tokens: input_tokens.checked_add(output_tokens),
            ..Self::default()
        }
    }

    /// Reads a response body: OpenAI's Chat Completions or Responses, Anthropic's, Gemini's and more.
    ///
    /// Anthropic's cache counts are added to its input count. `None` when the body has no usage.
    pub fn from_response(body: &(impl Serialize + ?Sized)) -> Option<Self> {
        let trace = normalise::model_call(OUTPUT_MESSAGES, &value::json(body))?;
        let call = trace.model_calls().find(|it| it.call.usage.is_some())?;
        let (tokens, dollars) = (call.tokens(), |key| call.event.meta(key)?.as_f64());
        Some(Self {
            input_tokens: tokens.input,
            output_tokens: tokens.output,
            cached_tokens: tokens.cached,
            cache_write_tokens: tokens.cache_write,
            reasoning_tokens: tokens.reasoning,
            total_tokens: tokens.total,
            cost: dollars("cost"),
            input_cost: dollars("input_cost"),
            output_cost: dollars("output_cost"),
            ..Self::default()
        })
    }

    pub(super) fn write(&self, fields: &mut Fields) {
        for (key, count) in [
            ("gen_ai.usage.input_tokens", self.input_tokens),
            ("gen_ai.usage.output_tokens", self.output_tokens),
            ("gen_ai.usage.cache_read.input_tokens", self.cached_tokens),
            ("gen_ai.usage.cache_write.input_tokens", self.cache_write_tokens),
            // The former name, which backends still read.
            ("gen_ai.usage.cache_creation.input_tokens", self.cache_write_tokens),
            ("gen_ai.usage.reasoning.output_tokens", self.reasoning_tokens),
            ("gen_ai.usage.total_tokens", self.total_tokens),
            ("gen_ai.context_window.size_tokens", self.context_window),
            ("gen_ai.context_window.used_tokens", self.context_used),
        ] {
            fields.set_some(key, count.map(|count| i64::try_from(count).unwrap_or(i64::MAX)));
        }
        fields.set_some("gen_ai.usage.cost", self.cost);
        fields.set_some("gen_ai.usage.input_cost", self.input_cost);
        fields.set_some("gen_ai.usage.output_cost", self.output_cost);
    }
}
