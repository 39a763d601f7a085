//! One model call, with typed access to what its event's metadata holds.

use super::usage::sum;
use super::{Cost, Tokens};
use crate::trace::{Event, EventKind, ModelCallEvent, Trace};

/// A `model_call_event`, with its provider, tokens and cost.
///
/// ```
/// # let trace = spanbridge::Trace::default();
/// for call in trace.model_calls() {
///     println!("{:?} {}: {:?} cached", call.provider(), call.model(), call.tokens().cached);
/// }
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ModelCall<'a> {
    /// The event, with its id, time and span.
    pub event: &'a Event,
    /// What was sent and what came back.
    pub call: &'a ModelCallEvent,
}

impl Trace {
    /// Every model call in order, those of sub-agents and side calls included.
    pub fn model_calls(&self) -> impl DoubleEndedIterator<Item = ModelCall<'_>> {
        self.events().iter().filter_map(ModelCall::of)
    }
}

impl<'a> ModelCall<'a> {
    /// `None` for an event of another type.
    pub fn of(event: &'a Event) -> Option<Self> {
        let EventKind::ModelCall(call) = &event.kind else { return None };
        Some(Self { event, call })
    }

    fn text(&self, key: &str) -> Option<&'a str> {
        self.event.meta(key)?.as_str()
    }

    /// The model that answered.
    pub fn model(&self) -> &'a str {
        &self.call.model
    }

    /// The name under which the model was requested.
    pub fn request_model(&self) -> Option<&'a str> {
        self.text("request_model")
    }

    /// A name such as `openai` or `aws.bedrock`.
    pub fn provider(&self) -> Option<&'a str> {
        self.text("provider")
    }

    /// The id that the provider gave its response.
    pub fn response_id(&self) -> Option<&'a str> {
        self.text("response_id")
    }

    /// Why the reply ended: `stop`, `length`, `tool_call`, `content_filter`, `error` or the
    /// provider's own word.
    pub fn finish_reason(&self) -> Option<&'a str> {
        self.event.meta("finish_reasons")?[0].as_str()
    }

    /// The token counts, cached and reasoning tokens among them.
    pub fn tokens(&self) -> Tokens {
        let usage = self.call.usage.as_ref();
        let input = usage.and_then(|usage| usage.num_prompt_tokens);
        let output = usage.and_then(|usage| usage.num_completion_tokens);
        let detail = |key| self.event.meta(key).or_else(|| usage?.unknown.get(key))?.as_u64();
        Tokens {
            input,
            output,
            total: sum(input, output, u64::saturating_add),
            cached: detail("cached_tokens"),
            cache_write: detail("cache_write_tokens"),
            reasoning: detail("reasoning_tokens"),
        }
    }

    /// One of the counts in `token_details`.
    pub(super) fn token_detail(&self, name: &str) -> Option<u64> {
        self.event.meta("token_details")?.get(name)?.as_u64()
    }

    /// The tier of service that the provider says it gave, or else the one that was asked for.
    pub(super) fn service_tier(&self) -> Option<&'a str> {
        self.text("service_tier").or_else(|| self.event.meta("request")?["service_tier"].as_str())
    }

    /// The address of the server that was called, and its port if that is known.
    #[cfg(feature = "prices")]
    pub(super) fn server(&self) -> Option<&'a str> {
        self.text("server_address")
    }

    /// The cost that the telemetry reported. An answer from a gateway's cache costs nothing.
    pub fn cost(&self) -> Option<Cost> {
        let dollars = |key| self.event.meta(key)?.as_f64();
        // Libraries report 0 for a model that their own price list lacks.
        let Some(total) = dollars("cost").filter(|total| *total > 0.0) else {
            return self.event.meta("cache_hit")?.as_bool()?.then_some(Cost::NOTHING);
        };
        let (input, output) = (dollars("input_cost"), dollars("output_cost"));
        Some(Cost { input, output, total, estimated: false })
    }

    /// The names to look a price up by, the more exact first.
    pub(super) fn names(&self) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        [Some(self.model()), self.request_model()].into_iter().flatten()
    }
}
