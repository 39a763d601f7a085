//! What the calls of one model or tool add up to.

use std::collections::BTreeMap;
use std::ops::Add;

use serde::{Deserialize, Serialize};

use super::usage::sum;
use super::{Prices, Summary, events};
use crate::trace::{EventKind, Trace};

/// Far more than a real run has, so that a run of all-different names keeps a small row.
const MOST_NAMES: usize = 256;
const OTHERS: &str = "(others)";

/// The sidecar stores it: fields may be added, but never renamed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Share {
    pub name: String,
    pub calls: u64,
    pub failed_calls: u64,
    /// The calls whose length is known.
    pub timed_calls: u64,
    /// Their seconds.
    pub duration: f64,
    pub tokens: Option<u64>,
    pub cost: Option<f64>,
    pub cost_estimated: bool,
    pub unpriced_calls: u64,
}

/// Shares by name.
#[derive(Default)]
pub(super) struct Shares(BTreeMap<String, Share>);

impl Shares {
    /// The Trace's summary, with the shares of its models and those of its tools.
    pub fn of(trace: &Trace, prices: Option<&Prices>) -> (Summary, [Self; 2]) {
        let [mut models, mut tools] = [Self::default(), Self::default()];
        let summary = Summary::itemised(trace, prices, |event, used| {
            let (shares, name) = match &event.kind {
                EventKind::ModelCall(call) => (&mut models, &call.model),
                EventKind::FunctionCall(call) => (&mut tools, &call.function),
                _ => return,
            };
            let seconds = events::latency(event);
            shares.add(&Share {
                name: name.clone(),
                calls: 1,
                failed_calls: used.failed_model_calls + used.failed_tool_calls,
                timed_calls: u64::from(seconds.is_some()),
                duration: seconds.unwrap_or(0.0),
                tokens: used.tokens.total,
                cost: used.cost.map(|cost| cost.total),
                cost_estimated: used.cost.is_some_and(|cost| cost.estimated),
                unpriced_calls: used.unpriced_calls,
            });
        });
        (summary, [models, tools])
    }

    pub fn add(&mut self, share: &Share) {
        let has_room = self.0.len() < MOST_NAMES || self.0.contains_key(&share.name);
        let name = if has_room { &share.name } else { OTHERS };
        let empty = || Share { name: name.to_owned(), ..Share::default() };
        let all = self.0.entry(name.to_owned()).or_insert_with(empty);
        all.calls += share.calls;
        all.failed_calls += share.failed_calls;
        all.timed_calls += share.timed_calls;
        // JSON has no infinity.
        all.duration = (all.duration + share.duration).clamp(0.0, f64::MAX);
        all.tokens = sum(all.tokens, share.tokens, u64::saturating_add);
        all.cost = sum(all.cost, share.cost, f64::add);
        all.cost_estimated |= share.cost_estimated;
        all.unpriced_calls += share.unpriced_calls;
    }

    /// The most called first.
    pub fn into_list(self) -> Vec<Share> {
        let mut list: Vec<_> = self.0.into_values().collect();
        list.sort_by_key(|share| std::cmp::Reverse(share.calls));
        list
    }
}
