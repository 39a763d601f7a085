//! Which span lies under which.
//!
//! A source span keeps its parent unless that contradicts the Trace. Nothing here recurses, and the
//! result has no cycle, whatever the Trace says.

use super::{Node, SpanRole};
use crate::hierarchy::{self, Nested};

/// How far above a span its scope is looked for, before it is put directly under it.
const MAX_CLIMB: usize = 64;

fn ancestors<'n>(nodes: &'n [Node<'_>], node: usize) -> impl Iterator<Item = usize> + 'n {
    std::iter::successors(nodes[node].parent, |at| nodes[*at].parent)
}

/// Puts `node` under `scope`, unless it is below it already. Source spans that lie between it and
/// the scope's parent move with it.
pub(super) fn nest(nodes: &mut [Node<'_>], node: usize, scope: usize) {
    if node == scope || ancestors(nodes, node).take(MAX_CLIMB).any(|above| above == scope) {
        return;
    }
    let is_wrapper = |at: &usize| matches!(nodes[*at].part, SpanRole::Passed | SpanRole::Spare);
    let is_sibling =
        |at: &usize| nodes[*at].parent.is_some() && nodes[*at].parent == nodes[scope].parent;
    let top = ancestors(nodes, node).take(MAX_CLIMB).take_while(is_wrapper).find(is_sibling);
    nodes[top.unwrap_or(node)].parent = Some(scope);
}

/// Puts a tool call beside the model call that asked for it, and above the sub-agent that it ran.
pub(super) fn place_tool(nodes: &mut [Node<'_>], tool: usize, sub_agent: Option<usize>) {
    let is_misplaced =
        |at: &usize| nodes[*at].part == SpanRole::ModelCall || Some(*at) == sub_agent;
    if let Some(parent) = nodes[tool].parent.filter(is_misplaced) {
        nodes[tool].parent = nodes[parent].parent;
    }
    if let Some(sub_agent) = sub_agent {
        nodes[sub_agent].parent = Some(tool);
    }
}

/// Puts an agent span that the source lacks between the source's own root, such as a request span,
/// and the GenAI work below it.
pub(super) fn insert_agent(nodes: &mut [Node<'_>], agent: usize) {
    let is_source_root = |at: &usize| nodes[*at].record.is_some() && nodes[*at].parent.is_none();
    let roots: Vec<_> = (0..nodes.len()).filter(is_source_root).collect();
    let root = match roots[..] {
        [root] if nodes[root].part == SpanRole::Passed => root,
        _ => {
            nodes[agent].span.parent = roots.first().and_then(|root| nodes[*root].span.parent);
            return;
        }
    };
    let mut seen = vec![false; nodes.len()];
    for work in 0..nodes.len() {
        let mut next = Some(work).filter(|work| nodes[*work].part != SpanRole::Passed);
        while let Some(at) = next.filter(|at| !std::mem::replace(&mut seen[*at], true)) {
            next = nodes[at].parent;
            if next.take_if(|parent| *parent == root).is_some() {
                nodes[at].parent = Some(agent);
            }
        }
    }
    nodes[agent].parent = Some(root);
}

/// Cuts cycles, and puts what has no parent under the one of the main agent's spans that began
/// last before it.
pub(super) fn gather(nodes: &mut [Node<'_>], main: &[usize]) {
    for Nested { member, parent, .. } in depth_first(nodes) {
        if parent != nodes[member].parent {
            (nodes[member].parent, nodes[member].span.parent) = (None, None);
        }
    }
    let mut holds_main = vec![false; nodes.len()];
    for agent in main {
        let mut next = Some(*agent);
        while let Some(at) = next.filter(|at| !std::mem::replace(&mut holds_main[*at], true)) {
            next = nodes[at].parent;
        }
    }
    let mut by_start: Vec<_> = main.iter().map(|at| (nodes[*at].span.start, *at)).collect();
    by_start.sort_unstable();
    for (at, node) in nodes.iter_mut().enumerate() {
        if node.parent.is_none() && !holds_main[at] {
            let begun = by_start.partition_point(|(start, _)| *start <= node.span.start);
            node.parent = Some(by_start[begun.saturating_sub(1)].1);
        }
    }
}

/// Writes the parents' ids and widens new spans to hold their children. Returns the nodes with each
/// parent before its children.
pub(super) fn finish(nodes: &mut [Node<'_>]) -> Vec<usize> {
    let order: Vec<_> = depth_first(nodes).iter().map(|nested| nested.member).collect();
    for &child in order.iter().rev() {
        if let Some(parent) = nodes[child].parent {
            nodes[child].span.parent = Some(nodes[parent].span.span_id);
            let (start, end) = (nodes[child].span.start, nodes[child].span.end);
            nodes[parent].cover(start, end);
        }
    }
    order
}

fn depth_first(nodes: &[Node<'_>]) -> Vec<Nested> {
    let parents: Vec<_> = nodes.iter().map(|node| node.parent).collect();
    hierarchy::depth_first(0..nodes.len(), &parents)
}
