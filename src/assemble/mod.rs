//! One trace's observations into a Trace. Nothing here knows an attribute or a framework.
//!
//! The steps: spans that describe one call become one (`merge`); an agent's own record fills in
//! for model spans (`stand_in`); tool spans find the requests that they ran (`pairing`); every span
//! finds its conversation (`scopes`); each conversation's histories become messages and tool calls
//! (`thread`); and all of it becomes events (`events`). No step recurses, so depth costs no stack.

mod cache;
mod chains;
mod events;
mod forest;
mod handoff;
mod merge;
mod model_call;
mod pairing;
mod scopes;
mod stand_in;
mod thread;

use self::chains::Chains;
use self::forest::Forest;
use crate::observation::{Kind, Observations};
use crate::telemetry::TraceId;
use crate::trace::{EventKind, Item, Timestamp, Trace, TraceMetadata};

/// The version of what `docs/trace-format.md` describes.
const LAYOUT_VERSION: u32 = 1;

pub(crate) fn assemble(trace_id: TraceId, observations: Observations, lean: bool) -> Trace {
    let Observations { nodes, mut extra, mut tags, problems } = observations;
    let start = nodes.iter().map(|node| node.start).filter(|start| *start > 0).min();
    let end = nodes.iter().map(|node| node.end).max();
    let mut forest = Forest::new(nodes, problems);
    merge::merge(&mut forest);
    stand_in::add(&mut forest);
    forest.settle();
    let pairs = pairing::pair(&forest);
    let chains = Chains::new(&forest);
    cache::include_in_input(&mut forest, &chains);
    let scopes = scopes::assign(&mut forest, &pairs, chains);
    let error = failure(&forest);
    let (agent, agent_nodes) = (scopes.name(0, &forest), scopes.list[0].agents.clone());

    let mut trace = Trace::from_ordered_events(events::emit(&mut forest, &pairs, &scopes), None);
    let calls = || {
        trace.events().iter().filter_map(|event| match &event.kind {
            EventKind::ModelCall(call) => Some((event.span_id.is_none(), call)),
            _ => None,
        })
    };
    let counts = calls().filter_map(|(_, call)| call.usage.as_ref());
    let tokens =
        counts.flat_map(|usage| [usage.num_prompt_tokens, usage.num_completion_tokens]).flatten();
    let named = calls().find(|(is_main, call)| *is_main && call.model != model_call::UNKNOWN_MODEL);

    extra.insert("spanbridge_format".into(), LAYOUT_VERSION.into());
    let agent_spans = forest.take_sources(&agent_nodes);
    let other_spans = if lean { Vec::new() } else { forest.take_other_sources() };
    for (key, spans) in [("agent_spans", agent_spans), ("spans", other_spans)] {
        if !spans.is_empty() {
            extra.insert(key.into(), spans.into());
        }
    }
    tags.sort();
    tags.dedup();
    trace.metadata = Some(TraceMetadata {
        trace_id: Some(trace_id.hex()),
        source_type: Some("opentelemetry".into()),
        agent,
        model: named.map(|(_, call)| call.model.clone()),
        tags: Some(tags).filter(|tags| !tags.is_empty()),
        created_at: start.map(Timestamp::from_unix_nanos),
        total_time: start.zip(end).map(|(start, end)| seconds(start, end)),
        total_tokens: tokens.reduce(u64::saturating_add),
        message_count: Some(trace.items.iter().filter_map(Item::as_message).count() as u64),
        error,
        extra: Some(extra),
        ..TraceMetadata::default()
    });
    for diagnostic in forest.problems.into_sorted() {
        trace.add_diagnostic(&diagnostic);
    }
    trace
}

fn seconds(start: u64, end: u64) -> f64 {
    end.saturating_sub(start) as f64 / 1e9
}

/// What a failure is called when its span gives no reason.
fn reason(error: &str) -> String {
    if error.is_empty() { "error" } else { error }.to_owned()
}

/// A run failed if its outermost span did, or the last thing that its main agent did.
fn failure(forest: &Forest) -> Option<String> {
    let outermost = |kinds: &[Kind]| {
        let is_outermost =
            |at: &&usize| forest.holder[**at].is_none() && kinds.contains(&forest.nodes[**at].kind);
        forest.order.iter().rev().find(is_outermost).map(|at| &forest.nodes[*at])
    };
    let is_wrapper =
        |kind| matches!(kind, Kind::Plain | Kind::Grouping | Kind::Workflow | Kind::Task);
    let root = forest.nodes.first().filter(|root| is_wrapper(root.kind));
    let candidates = [outermost(&[Kind::Agent, Kind::Model]), outermost(&[Kind::Workflow]), root];
    candidates.into_iter().flatten().find_map(|node| node.error.as_deref()).map(reason)
}
