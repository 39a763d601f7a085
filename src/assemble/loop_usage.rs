//! The counts of a model span that covers a whole tool loop, where its requests have none.

use super::forest::Forest;
use crate::observation::{Kind, Usage};

/// Gives what the requests do not account for to the last one without counts, and the span's model
/// to those that name none. `assemble::merge` has made such spans workflows.
pub(super) fn hand_down(forest: &mut Forest) {
    let is_loop = |forest: &Forest, at: usize| {
        forest.nodes[at].kind == Kind::Workflow
            && forest.exchange(at).is_some_and(|it| it.usage.is_known())
    };
    if !forest.of_kind(Kind::Workflow).any(|at| is_loop(forest, at)) {
        return;
    }
    let holder = crate::conversation::nearest(&forest.nodes, |at| {
        is_loop(forest, at) || matches!(forest.nodes[at].kind, Kind::Tool | Kind::Agent)
    });
    let mut calls =
        Vec::from_iter(forest.of_kind(Kind::Model).filter_map(|at| Some((holder[at]?, at))));
    calls.retain(|(holder, _)| is_loop(forest, *holder));
    calls.sort_by_key(|(holder, at)| (*holder, forest.nodes[*at].start));
    // A loop around another repeats that one's counts.
    let outer = Vec::from_iter(
        (0..holder.len()).filter(|at| is_loop(forest, *at)).filter_map(|at| holder[at]),
    );
    for requests in calls.chunk_by(|a, b| a.0 == b.0).filter(|it| !outer.contains(&it[0].0)) {
        share(forest, requests[0].0, Vec::from_iter(requests.iter().map(|(_, at)| *at)));
    }
}

fn share(forest: &mut Forest, whole: usize, requests: Vec<usize>) {
    let Some(all) = forest.exchange(whole) else { return };
    let (mut rest, model) = (all.usage, all.response_model.clone().or(all.request_model.clone()));
    let provider = forest.nodes[whole].facts.get("provider").cloned();
    let mut uncounted = Vec::new();
    for at in requests {
        let node = &mut forest.nodes[at];
        let Some(call) = &mut node.exchange else { continue };
        if call.request_model.is_none() && call.response_model.is_none() {
            call.request_model.clone_from(&model);
        }
        if let Some(provider) = &provider {
            node.facts.entry("provider").or_insert_with(|| provider.clone());
        }
        let less = |all: Option<u64>, own: Option<u64>| Some(all?.saturating_sub(own.unwrap_or(0)));
        match call.usage {
            own if own.is_known() => {
                let (input, output) = (less(rest.input, own.input), less(rest.output, own.output));
                rest = Usage { input, output, ..Usage::default() };
            }
            _ if node.error.is_none() => uncounted.push(at),
            _ => {}
        }
    }
    if let Some(last) = uncounted.last().map(|at| &mut forest.nodes[*at]) {
        last.exchange.get_or_insert_default().usage = rest;
        if uncounted.len() > 1 {
            last.facts.insert("usage_covers_calls".into(), uncounted.len().into());
        }
    }
}
