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
mod rule;
pub(super) mod sections;
pub(super) mod table;
mod witness;

use foldhash::HashMap;

pub(super) use self::finish::finish;
use self::ownership::Ownership;
pub(crate) use self::placement::{Placement, of_log as log_placement, of_span as span_placement};
pub(super) use self::rule::Matched;
pub(crate) use self::rule::may_be_agents;
pub(super) use self::table::Topic;
use self::witness::Witness;
use super::signal::{Attached, Listing, Purpose, Signal};
use crate::observation::{Kind, Marker};
use crate::telemetry::{Log, Span, SpanId};

/// What is known of one of an agent's spans, real or made up, beyond its attributes.
#[derive(Clone, Debug, Default)]
pub(super) struct AgentSpan {
    pub matched: Option<Matched>,
    /// The position in the tables of the agent's table.
    pub dialect: Option<usize>,
    /// Outranks the span's own label.
    pub kind: Option<Kind>,
    pub marker: Option<Marker>,
    /// The parent that the span came with, where it was given another.
    pub sent_parent: Option<Option<SpanId>>,
    /// A failure that no attribute states.
    pub error: Option<&'static str>,
    /// For a tool: the model call that asked for it.
    pub asked_by: Option<SpanId>,
    /// For a model call: only its time puts it in a sub-agent.
    pub is_inferred: bool,
    pub follows_compaction: bool,
}

/// The agents' share of one trace.
#[derive(Default)]
pub(super) struct Agents {
    pub spans: HashMap<SpanId, AgentSpan>,
    ownership: Ownership,
}

impl Agents {
    /// Finds the agents' spans, and gives as log records what those spans and their events add to
    /// other steps.
    pub fn find<'a>(spans: &mut Vec<Span<'a>>, logs: &[Log<'a>]) -> (Self, Vec<Log<'a>>) {
        let ownership = Ownership::of(logs);
        let mut agents = Self { spans: HashMap::default(), ownership };
        let lifted = ownership::claim_spans(spans, &agents.ownership, &mut agents.spans);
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
        let (mut records, mut others) = (Vec::new(), Vec::new());
        for log in logs {
            let mut signal = Signal::of_log(log);
            signal.listing = match rule::of_log(log) {
                Some(matched) => Listing::Listed(matched),
                None if signal.purpose() == Purpose::Details && self.ownership.owns(log) => {
                    Listing::Unlisted
                }
                None if signal.is_incidental() && self.ownership.owns(log) => Listing::Housekeeping,
                None => {
                    others.push(log);
                    continue;
                }
            };
            records.push(signal);
        }
        records.extend(lifted.iter().filter_map(|log| {
            Some(Signal { listing: ownership::listing(log, &self.spans)?, ..Signal::of_log(log) })
        }));
        witness::put_in_order(&mut records);

        let witnesses = Witness::all(spans, &self.spans, &records);
        let steps = join::join(&witnesses);
        let plan = layout::plan(spans, &records, &witnesses, &steps);
        drop(witnesses);
        plan.apply(spans, &records, &mut self.spans, attached);
        others
    }
}

/// What a span event of one of an agent's spans is.
pub(super) fn event_listing(signal: &Signal<'_>, span: &AgentSpan) -> Listing {
    let matched = rule::of_event(signal.name, signal.attributes, || span.dialect);
    match matched {
        Some(matched) if matched.topic() == Topic::Notice => Listing::Listed(matched),
        _ if signal.is_incidental() => Listing::Housekeeping,
        _ => Listing::Unlisted,
    }
}
