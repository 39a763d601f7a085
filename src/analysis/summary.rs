//! What one run took and cost.

use std::ops::Add;

use serde::Serialize;
use serde_json::Value;

use super::usage::sum;
use super::{Cost, ModelCall, Prices, Tokens, events};
use crate::trace::{Event, EventKind, Item, Role, Trace};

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
        Self::itemised(trace, prices, |_, _| {})
    }

    /// `note` gets what each event adds, so that nobody has to price it again.
    pub(super) fn itemised(
        trace: &Trace,
        prices: Option<&Prices>,
        mut note: impl FnMut(&Event, &Self),
    ) -> Self {
        let metadata = trace.metadata.as_ref();
        let mut summary = Self {
            duration: duration(trace),
            error: metadata.and_then(|metadata| metadata.error.clone()),
            final_output: final_output(trace, &trace.items),
            ..Self::default()
        };
        for (_, event) in events::performed(trace, &events::of(trace)) {
            note(event, &summary.count(event, prices));
        }
        summary.tokens.total = summary.tokens.total.or_else(|| metadata?.total_tokens);
        summary
    }

    /// Adds one event, if it is a model or tool call, and tells what that added.
    pub(crate) fn count(&mut self, event: &Event, prices: Option<&Prices>) -> Self {
        let mut added = Self::default();
        match &event.kind {
            EventKind::ModelCall(call) => {
                let typed = ModelCall { event, call };
                (added.tokens, added.cost) = (typed.tokens(), typed.priced(prices));
                let refused = call.error.is_some() && added.tokens.total.is_none();
                added.model_calls = 1;
                added.failed_model_calls = u64::from(call.error.is_some());
                added.unpriced_calls = u64::from(added.cost.is_none() && !refused);
            }
            EventKind::FunctionCall(call) => {
                added.tool_calls = 1;
                added.failed_tool_calls = u64::from(events::call_failed(call));
            }
            _ => {}
        }
        self.model_calls += added.model_calls;
        self.failed_model_calls += added.failed_model_calls;
        self.unpriced_calls += added.unpriced_calls;
        self.tokens += added.tokens;
        self.cost = sum(self.cost, added.cost, Cost::add);
        self.tool_calls += added.tool_calls;
        self.failed_tool_calls += added.failed_tool_calls;
        added
    }
}

fn duration(trace: &Trace) -> Option<f64> {
    trace.metadata.as_ref().and_then(|metadata| metadata.total_time).or_else(|| {
        let end = trace.events().iter().filter_map(events::end).max()?;
        Some(events::seconds(end - events::start(trace)?.unix_nanos()).max(0.0))
    })
}

/// The user's last words, and the run's answer to them. A reply to earlier words is no answer.
pub(crate) fn question_and_answer(trace: &Trace) -> (Option<String>, Option<String>) {
    let asked = |(at, item)| match events::said(item)? {
        (Role::User, text) if !text.is_empty() => Some((at, text.into_owned())),
        _ => None,
    };
    let (at, question) = trace.items.iter().enumerate().rev().find_map(asked).unzip();
    let answer = final_output(trace, &trace.items[at.unwrap_or(0)..]);
    (question, answer.map(|answer| events::text_of(&answer).into_owned()))
}

/// The result that the run states, or else its last structured answer or its last text in `items`.
fn final_output(trace: &Trace, items: &[Item]) -> Option<Value> {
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
    // Stored Traces may have such messages at the top level.
    let internal = Vec::from_iter(trace.events().iter().filter(|it| events::is_internal(it)));
    let is_internal = |item: &Item| {
        internal.iter().any(|it| matches!(&it.kind, EventKind::Message(it) if it.item == *item))
    };
    stated.cloned().or_else(structured).or_else(|| {
        let mut shown = items.iter().rev().filter(|item| !is_internal(item));
        shown.find_map(|item| match (item, events::said(item)?) {
            (Item::CustomTaskOutputMessage(task), _) => Some(task.content.clone()),
            (_, (Role::Assistant, text)) if !text.is_empty() => Some(text.into()),
            _ => None,
        })
    })
}

/// The nearest rank, so that the figure is one that was measured.
#[cfg(feature = "cli")]
pub(crate) fn percentile(sorted: &[f64], percent: usize) -> Option<f64> {
    sorted.get((sorted.len() * percent).div_ceil(100).checked_sub(1)?).copied()
}
