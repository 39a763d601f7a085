//! Runs that an agent tells through events of its own, as the coding agents do.
//!
//! One model call or tool run may be described by a span and by several records, in any mix. Each of
//! them is a *witness*. Witnesses are joined into one *step* (`join`), and every step gets a span in
//! a tree of turns and sub-agents (`layout`), made up where the agent sent none. From there on the
//! spans are read like any others, with the keys that the agent's table gives each record.

mod callers;
mod finish;
mod join;
mod layout;
mod ownership;
mod placement;
mod plan;
mod witness;

use foldhash::HashMap;

pub(super) use self::finish::finish;
use self::ownership::Ownership;
pub(crate) use self::placement::{Placement, of_log as log_placement, of_span as span_placement};
use self::witness::Witness;
use super::Tables;
use super::attach::Attached;
use super::rule;
use super::signal::{Listing, Purpose, Signal};
use super::subject::AgentSpan;
use crate::telemetry::{Log, Span, SpanId};

/// The agents' share of one trace.
pub(super) struct Agents {
    pub spans: HashMap<SpanId, AgentSpan>,
    ownership: Ownership,
    tables: &'static Tables,
}

impl Agents {
    /// Finds the agents' spans, and gives as log records what those spans and their events add to
    /// other steps.
    pub fn find<'a>(
        spans: &mut Vec<Span<'a>>,
        logs: &[Log<'a>],
        tables: &'static Tables,
    ) -> (Self, Vec<Log<'a>>) {
        let ownership = Ownership::of(logs, tables);
        let mut agents = Self { spans: HashMap::default(), ownership, tables };
        let lifted = ownership::claim_spans(spans, &agents.ownership, &mut agents.spans, tables);
        (agents, lifted)
    }

    /// Gives the agents' records to their spans, and returns the other log records.
    pub fn attach<'a>(
        &mut self,
        logs: &'a [Log<'a>],
        lifted: &'a [Log<'a>],
        spans: &mut Vec<Span<'a>>,
        attached: &mut Attached<'a>,
    ) -> Vec<&'a Log<'a>> {
        if !self.ownership.has_logs() && self.spans.is_empty() {
            return logs.iter().collect();
        }
        let (mut records, mut others, tables) = (Vec::new(), Vec::new(), self.tables);
        for log in logs {
            let mut signal = Signal::of_log(log, tables);
            signal.listing = match rule::of_log(log, tables) {
                Some(matched) => Listing::Listed(matched),
                None if signal.purpose() == Purpose::Details
                    && self.ownership.owns(log, tables) =>
                {
                    Listing::Unlisted
                }
                None if signal.is_incidental() && self.ownership.owns(log, tables) => {
                    Listing::Housekeeping
                }
                None => {
                    others.push(log);
                    continue;
                }
            };
            records.push(signal);
        }
        records.extend(lifted.iter().filter_map(|log| {
            Some(Signal {
                listing: ownership::listing(log, &self.spans, tables)?,
                ..Signal::of_log(log, tables)
            })
        }));
        witness::put_in_order(&mut records);

        let witnesses = Witness::all(spans, &self.spans, &records, tables);
        let steps = join::join(&witnesses);
        let plan = layout::plan(spans, &records, &witnesses, &steps);
        drop(witnesses);
        plan.apply(spans, &records, &mut self.spans, attached);
        others
    }
}
