//! An agent's or workflow's own record, used where its model calls leave something out.

use super::forest::Forest;
use super::thresholds::{CALLS_BESIDE_AGENT, fills, takes_most_of};
use crate::conversation::encloses;
use crate::observation::{Entries, Exchange, Kind, Observation, Usage};
use crate::telemetry::SpanId;
use crate::trace::Role;

/// What the model calls at and beneath a span show, not counting those inside tools.
#[derive(Clone, Copy, Default)]
struct Calls {
    /// When the first started, and whether its input is known.
    first: Option<(u64, bool)>,
    /// When the last started, and whether its output is known.
    last: Option<(u64, bool)>,
    /// Whether there is any at all, inside tools too.
    anywhere: bool,
    has_tools: bool,
    has_steps: bool,
    /// Whether the application recorded a question, and an answer, by hand.
    told: (bool, bool),
}

impl Calls {
    fn at(time: u64, has_input: bool, has_output: bool) -> Self {
        Self {
            first: Some((time, has_input)),
            last: Some((time, has_output)),
            anywhere: true,
            ..Self::default()
        }
    }

    fn include(&mut self, other: Self) {
        self.first = self.first.into_iter().chain(other.first).min();
        self.last = self.last.max(other.last);
        self.anywhere |= other.anywhere;
        self.has_tools |= other.has_tools;
        self.told = (self.told.0 || other.told.0, self.told.1 || other.told.1);
    }
}

/// Where context is not propagated, an agent's span is empty and its work is the span beside it,
/// which starts and ends with it.
pub(super) fn adopt_calls(forest: &mut Forest) {
    let nodes = &mut forest.nodes;
    for next in 1..nodes.len() {
        let (agent, work) = (&nodes[next - 1], &nodes[next]);
        let are_siblings = agent.parent.is_some() && agent.parent == work.parent;
        if (agent.kind, work.kind) == (Kind::Agent, Kind::Grouping)
            && are_siblings
            && encloses(agent, work)
            && fills(work, agent)
        {
            nodes[next].parent = Some(next - 1);
        }
    }
}

pub(super) fn add(forest: &mut Forest) {
    let above = forest.nearest(&[Kind::Agent, Kind::Tool]);
    let mut models: Vec<usize> = forest.of_kind(Kind::Model).collect();
    models.sort_by_key(|at| forest.nodes[*at].start);
    for (model, agent) in models.iter().filter_map(|model| Some((*model, above[*model]?))) {
        let offered = forest
            .exchange(agent)
            .filter(|_| forest.exchange(model).is_some_and(|call| call.tools.is_empty()));
        if let Some((tools, call)) =
            offered.map(|agent| agent.tools.clone()).zip(forest.nodes[model].exchange.as_mut())
        {
            call.tools = tools;
        }
    }
    let mut calls = vec![Calls::default(); forest.nodes.len()];
    for at in (0..calls.len()).rev() {
        let node = &forest.nodes[at];
        match (node.kind, &node.exchange) {
            (Kind::Model, Some(exchange)) => {
                let has_input = exchange.input().iter().any(|entry| entry.is_conversation());
                calls[at].include(Calls::at(node.start, has_input, exchange.output.is_some()));
            }
            (Kind::Messages, Some(exchange)) if !node.is_aside() => {
                let has = |role| {
                    exchange
                        .input()
                        .iter()
                        .chain(exchange.output())
                        .any(|entry| entry.role() == Some(role))
                };
                calls[at].told = (has(Role::User), has(Role::Assistant));
            }
            (Kind::Tool | Kind::Work, _) => {
                calls[at] =
                    Calls { anywhere: calls[at].anywhere, has_tools: true, ..Calls::default() }
            }
            (Kind::Agent | Kind::Workflow, Some(exchange)) => {
                // Where context is not propagated, an agent's calls lie beside it and not beneath.
                let during = &models
                    [models.partition_point(|model| forest.nodes[*model].start < node.start)..];
                let mut beside = during
                    .iter()
                    .take(if calls[at].first.is_none() { CALLS_BESIDE_AGENT } else { 0 })
                    .filter(|model| encloses(node, &forest.nodes[**model]));
                let has_own = beside
                    .clone()
                    .any(|model| above[*model].is_none() || above[*model] == above[at]);
                // A graph node around another agent's call is no agent.
                let is_node = beside.any(|model| takes_most_of(&forest.nodes[*model], node))
                    && !exchange.usage.is_known();
                // Nor is a step of another agent that has no calls, and only more steps or no reply.
                let is_step = above[at]
                    .is_some_and(|outer| forest.nodes[outer].kind == Kind::Agent)
                    && !calls[at].anywhere
                    && !calls[at].has_tools
                    && !exchange.usage.is_known()
                    && (exchange.output.is_none() || calls[at].has_steps);
                if (is_node || is_step) && !has_own {
                    forest.nodes[at].kind = Kind::Grouping;
                } else if !has_own {
                    stand_in(forest, at, &mut calls[at]);
                }
            }
            _ => {}
        }
        if let Some(parent) = forest.nodes[at].parent {
            let own = calls[at];
            calls[parent].include(own);
            calls[parent].has_steps |= forest.nodes[at].kind == Kind::Grouping;
        }
    }
}

fn stand_in(forest: &mut Forest, at: usize, calls: &mut Calls) {
    let agent = &mut forest.nodes[at];
    let Some(mut exchange) = agent.exchange.take() else { return };
    let (id, start, end) = (agent.id, agent.start, agent.end);
    let child = |kind, what: u8, exchange| Observation {
        id: SpanId::derived(&[&id.0[..], &[what]].concat()),
        parent: Some(at),
        start,
        end,
        finished: true,
        is_stand_in: true,
        kind,
        exchange: Some(Box::new(exchange)),
        ..Observation::default()
    };
    if calls.anywhere {
        exchange.usage = Usage::default();
    }
    if exchange.usage.is_known() {
        calls.include(Calls::at(start, exchange.input.is_some(), exchange.output.is_some()));
        let mut call =
            Observation { error: agent.error.clone(), ..child(Kind::Model, 0, *exchange) };
        call.facts.insert("aggregate".into(), true.into());
        return forest.push(call);
    }
    let lacks = |known: Option<(u64, bool)>| known.is_none_or(|(_, is_known)| !is_known);
    let says = |entries: &Entries| entries.iter().any(|entry| entry.is_conversation());
    if let Some(input) =
        exchange.input.filter(|input| !calls.told.0 && lacks(calls.first) && says(input))
    {
        let messages = Exchange { input: Some(input), ..Exchange::default() };
        forest.push(Observation { end: start, ..child(Kind::Messages, 1, messages) });
        calls.first = Some((start, true));
    }
    if let Some(output) =
        exchange.output.filter(|output| !calls.told.1 && lacks(calls.last) && says(output))
    {
        let messages = Exchange { output: Some(output), ..Exchange::default() };
        forest.push(Observation { start: end, ..child(Kind::Messages, 2, messages) });
        calls.last = Some((end, true));
    }
}
