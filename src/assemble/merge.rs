//! One observation for each real call, however many spans describe it.

use std::collections::VecDeque;
use std::rc::Rc;

use foldhash::HashMap;

use super::forest::Forest;
use crate::conversation::CLOCK_SLACK;
use crate::observation::{Entry, Exchange, Kind, Observation, fill};

/// How many spans back in time the twin of a span is looked for.
const TWIN_REACH: usize = 64;

pub(super) fn merge(forest: &mut Forest) {
    nested_models(forest);
    twins(forest, Kind::Model, is_same_request, merge_models);
    halves(forest);
    announced_tools(forest);
    nested_tools(forest);
    twins(forest, Kind::Tool, is_same_run, merge_tools);
}

/// Framework, gateway and client each wrap the next. A span around several requests is no request.
fn nested_models(forest: &mut Forest) {
    let above = forest.nearest(&[Kind::Model, Kind::Tool, Kind::Agent]);
    let mut inside: HashMap<usize, Vec<usize>> = HashMap::default();
    for at in forest.of_kind(Kind::Model).rev().collect::<Vec<_>>() {
        let mut requests = inside.remove(&at).unwrap_or_default();
        merge_twins_among(forest, &mut requests, is_same_request, merge_models);
        let succeeded: Vec<_> =
            requests.iter().copied().filter(|at| forest.nodes[*at].error.is_none()).collect();
        match succeeded[..] {
            [_, _, ..] => {
                let wrapper = &mut forest.nodes[at];
                (wrapper.kind, wrapper.name) = (Kind::Workflow, None);
                // Two requests are enough for any span above to be a wrapper too.
                requests = succeeded[..2].to_vec();
            }
            _ => {
                // Failed attempts stay calls of their own, and one that succeeded came after them.
                let outer = &forest.nodes[at];
                let has_answered = outer.error.is_none()
                    && forest
                        .exchange(at)
                        .is_some_and(|it| it.usage.is_known() || !it.output().is_empty());
                let last_failure = requests.iter().map(|it| forest.nodes[*it].end).max();
                match succeeded.first().or(requests.last().filter(|_| !has_answered)) {
                    Some(&inner) if contradict(outer, &forest.nodes[inner]) => {}
                    Some(&inner) => merge_models(forest, at, inner),
                    None => {
                        forest.nodes[at].start =
                            last_failure.unwrap_or(0).clamp(outer.start, outer.end)
                    }
                }
                requests = vec![at];
            }
        }
        if let Some(outer) = above[at].filter(|outer| forest.nodes[*outer].kind == Kind::Model) {
            inside.entry(outer).or_default().extend(requests);
        }
    }
}

/// Some libraries end a span when a request is prepared or sent, and write another for its reply.
fn halves(forest: &mut Forest) {
    let mut models: Vec<usize> = forest.of_kind(Kind::Model).collect();
    models.sort_by_key(|at| forest.nodes[*at].start);
    let mut unanswered: HashMap<Option<usize>, VecDeque<usize>> = HashMap::default();
    for at in models {
        let (node, Some(exchange)) = (&forest.nodes[at], forest.exchange(at)) else { continue };
        let waiting = unanswered.entry(node.parent).or_default();
        if exchange.output().is_empty() && !exchange.usage.is_known() {
            waiting.extend(node.error.is_none().then_some(at));
            continue;
        }
        let is_its_request = |request: &usize| {
            forest.nodes[*request].author != node.author
                && forest.exchange(*request).is_some_and(|sent| {
                    same_entries(sent.input(), exchange.input()) != Some(false)
                        && !are_two(sent, exchange)
                })
        };
        let Some(request) = waiting
            .iter()
            .take(TWIN_REACH)
            .position(is_its_request)
            .and_then(|place| waiting.remove(place))
        else {
            continue;
        };
        let start = if exchange.input.is_some() { node.start } else { forest.nodes[request].start };
        let end = node.end;
        merge_models(forest, at, request);
        (forest.nodes[at].start, forest.nodes[at].end) = (start, end);
    }
}

/// Whether two lists hold the same conversation; `None` when either is empty or cut off.
fn same_entries(a: &[Rc<Entry>], b: &[Rc<Entry>]) -> Option<bool> {
    let last = |entries: &[Rc<Entry>]| {
        let last = entries
            .iter()
            .rev()
            .find(|entry| entry.is_conversation())
            .filter(|entry| !entry.is_cut())?;
        Some(last.key())
    };
    Some(last(a)? == last(b)?)
}

fn same_id(a: &Exchange, b: &Exchange) -> Option<bool> {
    Some(a.response_id.as_ref()? == b.response_id.as_ref()?)
}

/// Whether records that lie side by side ask for different models. A gateway may put the provider
/// before the name, and one record may have the version after it.
fn are_two(a: &Exchange, b: &Exchange) -> bool {
    fn names(call: &Exchange) -> impl Iterator<Item = &str> + Clone {
        let names = [&call.request_model, &call.response_model].into_iter().flatten();
        names.filter_map(|name| name.rsplit(['/', ':']).next())
    }
    let is_version_of = |long: &str, short: &str| {
        let version = long.strip_prefix(short);
        version
            .is_some_and(|it| it.is_empty() || (it.len() > 4 && !it.contains(char::is_alphabetic)))
    };
    let are_one = names(a).any(|a| names(b).any(|b| is_version_of(a, b) || is_version_of(b, a)));
    !are_one && names(a).next().is_some() && names(b).next().is_some()
}

/// Spelling differs between layers, so it takes two signs to tell two requests apart.
fn contradict(a: &Observation, b: &Observation) -> bool {
    let (Some(a), Some(b)) = (&a.exchange, &b.exchange) else { return false };
    let counts = a.usage.agrees_with(&b.usage);
    let signs = [
        same_id(a, b),
        counts,
        same_entries(a.input(), b.input()),
        same_entries(a.output(), b.output()),
    ];
    counts != Some(true)
        && same_id(a, b) != Some(true)
        && signs.iter().filter(|sign| **sign == Some(false)).count() >= 2
}

fn overlap(a: &Observation, b: &Observation) -> bool {
    let shared = a
        .end
        .min(b.end)
        .saturating_add(if a.from_logs || b.from_logs { CLOCK_SLACK } else { 0 })
        .checked_sub(a.start.max(b.start));
    shared.is_some_and(|shared| shared.saturating_mul(2) > (a.end - a.start).min(b.end - b.start))
}

/// A span that only reports, afterwards, the usage of a call beside it.
fn is_tally_of(tally: &Observation, call: &Observation) -> bool {
    let (Some(counted), Some(made)) = (&tally.exchange, &call.exchange) else { return false };
    let is_bare = counted.input.is_none()
        && counted.output.is_none()
        && counted.finish_reasons.is_empty()
        && counted.request_model.is_none();
    is_bare
        && made.request_model.is_some()
        && tally.author != call.author
        && tally.parent == call.parent
}

fn is_same_request(a: &Observation, b: &Observation) -> bool {
    let (Some(first), Some(second)) = (&a.exchange, &b.exchange) else { return false };
    let counts = first.usage.agrees_with(&second.usage);
    let (input, output) = (
        same_entries(first.input(), second.input()),
        same_entries(first.output(), second.output()),
    );
    let side_by_side =
        a.author != b.author && overlap(a, b) && a.error.is_some() == b.error.is_some();
    match same_id(first, second) {
        // Mock servers and caches repeat an id, so a replay must also be the same request.
        Some(true) => {
            side_by_side
                || (![counts, input, output].contains(&Some(false))
                    && first.input().len() == second.input().len())
        }
        _ if are_two(first, second) => false,
        None if counts == Some(true) && is_tally_of(b, a) => true,
        _ if !side_by_side || counts == Some(false) => false,
        Some(false) => counts == Some(true) && output == Some(true),
        None => {
            counts == Some(true)
                || output == Some(true)
                || (input == Some(true) && output.is_none())
        }
    }
}

fn merge_models(forest: &mut Forest, survivor: usize, other: usize) {
    let other = forest.absorb(survivor, other);
    let node = &mut forest.nodes[survivor];
    // The inner span is the closer measure: the outer may include retries and the tools' run.
    if !other.from_logs
        && (node.from_logs || (other.start >= node.start && other.start <= node.end))
    {
        (node.start, node.end, node.finished, node.from_logs) =
            (other.start, other.end, other.finished, false);
    }
    if let (Some(exchange), Some(other)) = (&mut node.exchange, other.exchange) {
        let usage = other.usage;
        exchange.absorb(*other);
        exchange.usage.prefer_output(&usage);
    }
    let answered = node.exchange.as_ref().is_some_and(|exchange| !exchange.output().is_empty());
    node.error = other.error.or(node.error.take().filter(|_| !answered || other.from_logs));
    node.agent = node.agent.take().or(other.agent);
    // Frameworks give their own name as the provider, and the client beneath them the real one.
    let outer = std::mem::replace(&mut node.facts, other.facts);
    fill(&mut node.facts, outer);
}

/// A span inside a model call may only announce a request, which a span outside then runs.
fn announced_tools(forest: &mut Forest) {
    let mut tools: Vec<usize> = forest.of_kind(Kind::Tool).collect();
    tools.sort_by_key(|at| forest.nodes[*at].start);
    let mut announced: VecDeque<usize> = VecDeque::new();
    for at in tools {
        let (node, Some(run)) = (&forest.nodes[at], &forest.nodes[at].execution) else { continue };
        if node.parent.is_some_and(|parent| forest.nodes[parent].kind == Kind::Model) {
            announced.extend(
                (run.call_id.is_some() && run.result.is_none() && node.error.is_none())
                    .then_some(at),
            );
        } else if run.call_id.is_none()
            && let Some(place) = announced
                .iter()
                .take(TWIN_REACH)
                .position(|request| forest.nodes[*request].name == node.name)
            && let Some(request) = announced.remove(place)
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

type Test = fn(&Observation, &Observation) -> bool;
type Merge = fn(&mut Forest, usize, usize);

/// Merges spans of one kind that record the same call without one being inside the other.
fn twins(forest: &mut Forest, kind: Kind, is_twin: Test, merge: Merge) {
    merge_twins_among(forest, &mut forest.of_kind(kind).collect(), is_twin, merge);
}

/// Leaves the survivors in `nodes`, by start.
fn merge_twins_among(forest: &mut Forest, nodes: &mut Vec<usize>, is_twin: Test, merge: Merge) {
    nodes.sort_unstable_by_key(|at| (forest.nodes[*at].start, *at));
    let mut kept: Vec<usize> = Vec::with_capacity(nodes.len());
    for &at in nodes.iter() {
        let mut recent = kept.iter_mut().rev().take(TWIN_REACH);
        match recent.find(|earlier| is_twin(&forest.nodes[**earlier], &forest.nodes[at])) {
            Some(earlier) if forest.nodes[*earlier].from_logs && !forest.nodes[at].from_logs => {
                merge(forest, at, std::mem::replace(earlier, at))
            }
            Some(earlier) => merge(forest, *earlier, at),
            None => kept.push(at),
        }
    }
    *nodes = kept;
}
