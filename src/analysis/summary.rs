//! What one run took and cost.

use std::ops::{Add, AddAssign};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Prices, events};
use crate::trace::{Event, EventKind, Item, ModelCallEvent, Role, Trace};

/// The totals of one Trace, sub-agents included. What the Trace does not say is `None`, never zero.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// Seconds from start to end.
    pub duration: Option<f64>,
    /// Tokens over all model calls.
    pub tokens: Tokens,
    /// The cost of the model calls that have one.
    pub cost: Option<Cost>,
    /// Model calls whose cost is unknown. Unless there are none, `cost` is a lower bound.
    pub unpriced_calls: u64,
    /// Requests to models.
    pub model_calls: u64,
    /// Those that failed.
    pub failed_model_calls: u64,
    /// Tool calls, without those that the run only saw in its history.
    pub tool_calls: u64,
    /// Those that failed.
    pub failed_tool_calls: u64,
    /// Why the run as a whole failed.
    pub error: Option<String>,
    /// The result that the run states, or else the assistant's last text or structured answer.
    pub final_output: Option<Value>,
}

impl Summary {
    /// The summary with the cost that the telemetry reported.
    pub fn of(trace: &Trace) -> Self {
        Self::priced(trace, None)
    }

    /// The summary with `prices` filling in for calls that report no cost.
    pub fn with_prices(trace: &Trace, prices: &Prices) -> Self {
        Self::priced(trace, Some(prices))
    }

    pub(crate) fn priced(trace: &Trace, prices: Option<&Prices>) -> Self {
        let metadata = trace.metadata.as_ref();
        let mut summary = Self {
            duration: duration(trace),
            error: metadata.and_then(|metadata| metadata.error.clone()),
            final_output: final_output(trace),
            ..Self::default()
        };
        for (_, event) in events::performed(trace, &events::of(trace)) {
            summary.count(event, prices);
        }
        summary.tokens.total = summary.tokens.total.or_else(|| metadata?.total_tokens);
        summary
    }

    /// Adds one event, if it is a model or tool call.
    pub(crate) fn count(&mut self, event: &Event, prices: Option<&Prices>) {
        match &event.kind {
            EventKind::ModelCall(call) => {
                let tokens = Tokens::of_call(event, call);
                let cost = Cost::of_call(event, call, prices);
                let refused = call.error.is_some() && tokens.total.is_none();
                self.model_calls += 1;
                self.failed_model_calls += u64::from(call.error.is_some());
                self.unpriced_calls += u64::from(cost.is_none() && !refused);
                self.tokens += tokens;
                self.cost = sum(self.cost, cost, Cost::add);
            }
            EventKind::FunctionCall(call) => {
                self.tool_calls += 1;
                self.failed_tool_calls += u64::from(events::call_failed(call));
            }
            _ => {}
        }
    }
}

fn duration(trace: &Trace) -> Option<f64> {
    trace.metadata.as_ref().and_then(|metadata| metadata.total_time).or_else(|| {
        let end = trace.events().iter().filter_map(events::end).max()?;
        Some(events::seconds(end - events::start(trace)?.unix_nanos()).max(0.0))
    })
}

fn final_output(trace: &Trace) -> Option<Value> {
    let stated = trace.extra("final_output").filter(|output| !output.is_null());
    let structured = || {
        let own = trace.events().iter().rev().filter(|event| event.span_id == trace.span_id);
        let since_last_message =
            own.take_while(|event| !matches!(event.kind, EventKind::Message(_)));
        let answer = since_last_message
            .filter_map(events::unrun_call)
            .find(|call| call.model_call_id.is_some())?;
        serde_json::from_str(&answer.arguments).ok()
    };
    stated.cloned().or_else(structured).or_else(|| {
        trace.items.iter().rev().find_map(|item| match (item, events::said(item)?) {
            (Item::CustomTaskOutputMessage(task), _) => Some(task.content.clone()),
            (_, (Role::Assistant, text)) if !text.is_empty() => Some(text.into()),
            _ => None,
        })
    })
}

/// The sum of what is known.
pub(crate) fn sum<T>(a: Option<T>, b: Option<T>, add: fn(T, T) -> T) -> Option<T> {
    a.into_iter().chain(b).reduce(add)
}

/// Token counts. `None` means that no call reported the figure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Tokens {
    /// Everything sent, cached or not.
    pub input: Option<u64>,
    /// Everything written, reasoning included.
    pub output: Option<u64>,
    /// Input and output.
    pub total: Option<u64>,
    /// The input that was read from a cache.
    pub cached: Option<u64>,
    /// The input that was written to a cache.
    pub cache_write: Option<u64>,
    /// The output that was reasoning.
    pub reasoning: Option<u64>,
}

impl Tokens {
    pub(crate) fn of_call(event: &Event, call: &ModelCallEvent) -> Self {
        let usage = call.usage.as_ref();
        let input = usage.and_then(|usage| usage.num_prompt_tokens);
        let output = usage.and_then(|usage| usage.num_completion_tokens);
        let detail = |key| event.meta(key).or_else(|| usage?.unknown.get(key))?.as_u64();
        Self {
            input,
            output,
            total: sum(input, output, u64::saturating_add),
            cached: detail("cached_tokens"),
            cache_write: detail("cache_write_tokens"),
            reasoning: detail("reasoning_tokens"),
        }
    }
}

impl AddAssign for Tokens {
    fn add_assign(&mut self, other: Self) {
        let add = |a, b| sum(a, b, u64::saturating_add);
        *self = Self {
            input: add(self.input, other.input),
            output: add(self.output, other.output),
            total: add(self.total, other.total),
            cached: add(self.cached, other.cached),
            cache_write: add(self.cache_write, other.cache_write),
            reasoning: add(self.reasoning, other.reasoning),
        };
    }
}

/// US dollars.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cost {
    /// For input tokens, where every call gives the split.
    pub input: Option<f64>,
    /// For output tokens, likewise.
    pub output: Option<f64>,
    /// For everything.
    pub total: f64,
}

impl Cost {
    pub(crate) fn of_call(
        event: &Event,
        call: &ModelCallEvent,
        prices: Option<&Prices>,
    ) -> Option<Self> {
        let dollars = |key| event.meta(key)?.as_f64();
        // Libraries report 0 for a model that their own price list lacks.
        let reported = dollars("cost").filter(|total| *total > 0.0).map(|total| Self {
            input: dollars("input_cost"),
            output: dollars("output_cost"),
            total,
        });
        reported.or_else(|| {
            let text = |key| event.meta(key)?.as_str();
            let mut names = [Some(&*call.model), text("request_model")].into_iter().flatten();
            let tokens = Tokens::of_call(event, call);
            names.find_map(|model| prices?.cost(text("provider"), model, tokens))
        })
    }
}

impl Add for Cost {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let both = |a: Option<f64>, b: Option<f64>| Some(a? + b?);
        Self {
            input: both(self.input, other.input),
            output: both(self.output, other.output),
            total: self.total + other.total,
        }
    }
}
