//! One observation for each run of a tool.

use std::collections::VecDeque;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::twins::Twins;
use crate::assemble::forest::Forest;
use crate::assemble::thresholds::overlap;
use crate::observation::{Kind, Observation};

const TWINS: Twins = Twins { signs, are_twins: is_same_run, merge: merge_tools };

pub(super) fn merge(forest: &mut Forest) {
    announced_tools(forest);
    nested_tools(forest);
    TWINS.merge_among(forest, &mut forest.of_kind(Kind::Tool).collect());
}

fn signs(tool: &Observation) -> [Option<u64>; 4] {
    let (run, name) =
        (tool.execution.as_deref(), xxh3_64(tool.name.as_deref().unwrap_or_default().as_bytes()));
    let id = run.and_then(|run| run.call_id.as_ref()).map(|id| xxh3_64(id.as_bytes()));
    [id, run.and_then(|run| run.arguments.as_ref()).map(|it| it.values ^ name), Some(name), None]
}

/// A span inside a model call may only announce a request, which a span outside then runs.
fn announced_tools(forest: &mut Forest) {
    let mut tools: Vec<usize> = forest.of_kind(Kind::Tool).collect();
    tools.sort_by_key(|at| forest.nodes[*at].start);
    let mut announced: HashMap<Option<String>, VecDeque<usize>> = HashMap::default();
    for at in tools {
        let (node, Some(run)) = (&forest.nodes[at], &forest.nodes[at].execution) else { continue };
        if node.parent.is_some_and(|parent| forest.nodes[parent].kind == Kind::Model) {
            if run.call_id.is_some() && run.result.is_none() && node.error.is_none() {
                announced.entry(node.name.clone()).or_default().push_back(at);
            }
        } else if run.call_id.is_none()
            && let Some(request) = announced.get_mut(&node.name).and_then(VecDeque::pop_front)
        {
            merge_tools(forest, at, request);
        }
    }
}

/// A framework's tool span, an MCP client's and an MCP server's may all be one call.
fn nested_tools(forest: &mut Forest) {
    let above = forest.nearest(&[Kind::Model, Kind::Tool, Kind::Agent]);
    let mut tools_inside = vec![0_usize; above.len()];
    for outer in forest.of_kind(Kind::Tool).filter_map(|at| above[at]) {
        tools_inside[outer] += 1;
    }
    for at in forest.of_kind(Kind::Tool).rev().collect::<Vec<_>>() {
        let Some(outer) = above[at].filter(|outer| forest.nodes[*outer].kind == Kind::Tool) else {
            continue;
        };
        let (a, b) = (&forest.nodes[outer], &forest.nodes[at]);
        let (Some(first), Some(second)) = (&a.execution, &b.execution) else { continue };
        let (outer_name, name) =
            (a.name.as_deref().unwrap_or_default(), b.name.as_deref().unwrap_or_default());
        let is_named_alike = outer_name == name
            || outer_name.is_empty()
            || name.is_empty()
            || (second.relays && (outer_name.ends_with(name) || first.relays));
        let same_id = first.call_id.as_ref().zip(second.call_id.as_ref()).map(|(a, b)| a == b);
        let same_arguments = first
            .arguments
            .as_ref()
            .zip(second.arguments.as_ref())
            .map(|(a, b)| a.values == b.values);
        let recurses = a.author == b.author && !second.relays && same_arguments == Some(false);
        let is_only_relay =
            second.relays && tools_inside[outer] == 1 && same_arguments == Some(true);
        if same_id.unwrap_or((is_named_alike && !recurses) || is_only_relay) {
            merge_tools(forest, outer, at);
        }
    }
}

fn is_same_run(a: &Observation, b: &Observation) -> bool {
    let (Some(first), Some(second)) = (&a.execution, &b.execution) else { return false };
    let same_id = first.call_id.as_ref().zip(second.call_id.as_ref()).map(|(a, b)| a == b);
    let same_arguments =
        first.arguments.as_ref().zip(second.arguments.as_ref()).map(|(a, b)| a.values == b.values);
    a.author != b.author
        && a.name == b.name
        && overlap(a, b)
        && same_id.or(same_arguments).unwrap_or(true)
}

fn merge_tools(forest: &mut Forest, survivor: usize, other: usize) {
    let other = forest.absorb(survivor, other);
    let node = &mut forest.nodes[survivor];
    node.name = node.name.take().or(other.name);
    node.error = node
        .error
        .take()
        .filter(|error| !error.is_empty() || other.error.is_none())
        .or(other.error);
    if let (Some(execution), Some(other)) = (&mut node.execution, other.execution) {
        execution.call_id = execution.call_id.take().or(other.call_id);
        execution.arguments = execution.arguments.take().or(other.arguments);
        execution.result = execution.result.take().or(other.result);
    }
}
