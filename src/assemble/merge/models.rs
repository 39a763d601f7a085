//! One observation for each request to a model.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::iter::successors;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64;

use super::twins::Twins;
use crate::assemble::forest::Forest;
use crate::assemble::thresholds::{
    FEWEST_IN_TOTAL, SIGNS_OF_TWO_REQUESTS, fills, is_version, overlap,
};
use crate::observation::{Arguments, Call, CallResult, Entry, Exchange, Kind, Observation, fill};
use crate::trace::Role;

const TWINS: Twins = Twins { signs, are_twins: is_same_request, merge: merge_models };

pub(super) fn merge(forest: &mut Forest) {
    nested_models(forest);
    totals(forest);
    TWINS.merge_among(forest, &mut forest.of_kind(Kind::Model).collect());
    halves(forest);
    overwritten(forest);
    unrecorded_requests(forest);
}

fn signs(call: &Observation) -> [Option<u64>; 4] {
    let Some(exchange) = call.exchange.as_deref() else { return [None; 4] };
    let id = exchange.response_id.as_ref().map(|id| xxh3_64(id.as_bytes()));
    // Layers differ in what they count in the input, and less often in the output.
    let count = exchange.usage.output.or(exchange.usage.input);
    [id, last_key(exchange.output()), count, last_key(exchange.input()).or(exchange.usage.input)]
}

/// A span with no messages, whose counts are the sum of the calls made during it, is no request.
fn totals(forest: &mut Forest) {
    let mut calls: Vec<usize> = forest.of_kind(Kind::Model).collect();
    calls.sort_by_key(|at| forest.nodes[*at].start);
    let counts = |at: usize| {
        forest.exchange(at).map_or([0; 2], |it| {
            [it.usage.input, it.usage.output].map(|it| u128::from(it.unwrap_or(0)))
        })
    };
    let mut sums = vec![[0; 2]];
    for (number, at) in calls.iter().enumerate() {
        sums.push([0, 1].map(|side| sums[number][side] + counts(*at)[side]));
    }
    let is_total = |(number, at): &(usize, &usize)| {
        let end = calls.partition_point(|call| forest.nodes[*call].start < forest.nodes[**at].end);
        let is_bare =
            forest.exchange(**at).is_some_and(|it| it.input.is_none() && it.output.is_none());
        (is_bare && end > number + FEWEST_IN_TOTAL && counts(**at) != [0; 2])
            && [0, 1].map(|side| sums[end][side] - sums[number + 1][side]) == counts(**at)
    };
    for at in Vec::from_iter(calls.iter().enumerate().filter(is_total).map(|(_, at)| *at)) {
        forest.nodes[at].kind = Kind::Grouping;
    }
}

/// Framework, gateway and client each wrap the next. A span around several requests is no request.
fn nested_models(forest: &mut Forest) {
    let above = forest.nearest(&[Kind::Model, Kind::Tool, Kind::Agent]);
    let mut inside: HashMap<usize, Vec<usize>> = HashMap::default();
    for at in forest.of_kind(Kind::Model).rev().collect::<Vec<_>>() {
        let mut requests = inside.remove(&at).unwrap_or_default();
        TWINS.merge_among(forest, &mut requests);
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

/// A whole tool loop may be written onto one span, each request over the last. Its reply then
/// keeps the requests for the tools that ran beneath it, although its input has their results.
fn overwritten(forest: &mut Forest) {
    let mut calls_under: HashMap<Option<usize>, usize> = HashMap::default();
    let mut runs: HashMap<usize, Vec<usize>> = HashMap::default();
    for (at, node) in forest.nodes.iter().enumerate() {
        match (node.kind, node.parent) {
            (Kind::Model, parent) => *calls_under.entry(parent).or_default() += 1,
            (Kind::Tool, Some(parent)) => runs.entry(parent).or_default().push(at),
            _ => {}
        }
    }
    for (at, runs) in runs {
        let Observation { kind, parent, start, end, .. } = forest.nodes[at];
        let Some(exchange) = forest.exchange(at).filter(|_| kind == Kind::Model) else { continue };
        let in_turn = exchange.input().iter().rev().take_while(|it| it.role() != Some(Role::User));
        let answered: HashSet<u64> = in_turn.filter_map(|it| Some(it.as_call()?.key())).collect();
        let is_stale = |it: &Rc<Entry>| it.as_call().is_some_and(|it| answered.contains(&it.key()));
        let (stale, rest): (Vec<_>, Vec<_>) = exchange.output().iter().cloned().partition(is_stale);
        if stale.is_empty() || rest.is_empty() || calls_under[&parent] > 1 {
            continue;
        }
        runs.iter().for_each(|run| forest.nodes[*run].parent = parent);
        let resumed = runs.iter().map(|run| forest.nodes[*run].end).fold(start, u64::max);
        let node = &mut forest.nodes[at];
        node.start = resumed.min(end);
        node.exchange.get_or_insert_default().output = Some(rest);
    }
}

/// A span around a whole tool loop may record only its first prompt and its last reply. The tools
/// that ran beneath it, and that no call asks for, then came before that reply.
fn unrecorded_requests(forest: &mut Forest) {
    let is_beneath_call = |at: &usize| {
        forest.nodes[*at].parent.is_some_and(|parent| forest.nodes[parent].kind == Kind::Model)
    };
    let mut runs = Vec::from_iter(forest.of_kind(Kind::Tool).filter(is_beneath_call));
    if runs.is_empty() {
        return;
    }
    let calls = forest.of_kind(Kind::Model).filter_map(|at| forest.exchange(at));
    let entries = calls.flat_map(|call| call.input().iter().chain(call.output()));
    let asked_for: HashSet<String> =
        entries.filter_map(|it| Some(it.as_call()?.name.clone())).collect();
    runs.sort_by_key(|at| Reverse(forest.nodes[*at].start));
    for at in runs {
        let run = &forest.nodes[at];
        let (Some(parent), Some(name), Some(facts)) = (run.parent, &run.name, &run.execution)
        else {
            continue;
        };
        let has_reply = forest.exchange(parent).is_some_and(|it| !it.output().is_empty());
        let is_earlier = has_reply && run.end < forest.nodes[parent].end;
        let Some(output) = facts.result.clone().filter(|_| is_earlier && !asked_for.contains(name))
        else {
            continue;
        };
        let (id, failed) = (facts.call_id.clone(), run.error.is_some());
        let arguments = facts.arguments.clone().unwrap_or_else(|| Arguments::from_text("{}"));
        let request = Call { id: id.clone(), name: name.clone(), arguments, cut: false };
        let result = CallResult { id, name: Some(name.clone()), output, failed, cut: false };
        let reply =
            forest.nodes[parent].exchange.get_or_insert_default().output.get_or_insert_default();
        reply.splice(..0, [Entry::Call(request).into(), Entry::Result(result).into()]);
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
        // What one library left unanswered, its own later calls do not answer.
        if waiting.back().is_some_and(|request| forest.nodes[*request].author == node.author) {
            waiting.retain(|request| forest.nodes[*request].author != node.author);
        }
        let is_its_request = |request: &usize| {
            forest.nodes[*request].author != node.author
                && forest.exchange(*request).is_some_and(|sent| {
                    same_entries(sent.input(), exchange.input()) != Some(false)
                        && !are_two(sent, exchange)
                })
        };
        let Some(request) =
            waiting.iter().position(is_its_request).and_then(|place| waiting.remove(place))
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
    Some(last_key(a)? == last_key(b)?)
}

fn last_key(entries: &[Rc<Entry>]) -> Option<u64> {
    let last = entries.iter().rfind(|entry| entry.is_conversation());
    last.filter(|entry| !entry.is_cut()).map(|entry| entry.key())
}

fn same_id(a: &Exchange, b: &Exchange) -> Option<bool> {
    Some(a.response_id.as_ref()? == b.response_id.as_ref()?)
}

/// Whether records that lie side by side ask for different models.
fn are_two(a: &Exchange, b: &Exchange) -> bool {
    fn names(call: &Exchange) -> impl Iterator<Item = &str> + Clone {
        let names = [&call.request_model, &call.response_model].into_iter().flatten();
        names.filter_map(|name| name.rsplit('/').next())
    }
    let are_one = names(a).any(|a| names(b).any(|b| is_form_of(a, b) || is_form_of(b, a)));
    !are_one && names(a).next().is_some() && names(b).next().is_some()
}

/// Whether `name` is `other`, but for a provider before it (`openai:`) or a version after either.
/// What follows a colon may also be a tag that many models have (`:8b`), so only one name is cut.
fn is_form_of(name: &str, other: &str) -> bool {
    let extends = |long: &str, short: &str| {
        long.strip_prefix(short).is_some_and(|rest| rest.is_empty() || is_version(rest))
    };
    let mut forms = [Some(name), name.split_once(':').map(|(_, rest)| rest)].into_iter().flatten();
    forms.any(|form| extends(form, other) || extends(other, form))
}

/// Whether a span and the one inside it are two requests.
fn contradict(outer: &Observation, inner: &Observation) -> bool {
    let (Some(a), Some(b)) = (&outer.exchange, &inner.exchange) else { return false };
    // A platform may estimate a wrapper's counts. No second request fits in the time that is left.
    if fills(inner, outer) && same_entries(a.input(), b.input()) == Some(true) {
        return false;
    }
    let counts = a.usage.agrees_with(&b.usage);
    let signs = [
        same_id(a, b),
        counts,
        same_entries(a.input(), b.input()),
        same_entries(a.output(), b.output()),
    ];
    counts != Some(true)
        && same_id(a, b) != Some(true)
        && signs.iter().filter(|sign| **sign == Some(false)).count() >= SIGNS_OF_TWO_REQUESTS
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
                    && (first.input().len() == second.input().len()
                        || (first.input.is_none() != second.input.is_none()
                            && a.author != b.author)))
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
    let counts = |at: usize| forest.exchange(at).is_some_and(|it| it.usage.input.is_some());
    if counts(other) && !counts(survivor) {
        forest.counted_by.insert(survivor, forest.counter(other));
    }
    let mut above = successors(forest.nodes[other].parent, |at| forest.nodes[*at].parent);
    let is_inner = above.find(|at| *at <= survivor) == Some(survivor);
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
        // A framework's span may hold the template, and the client's what was made of it.
        if is_inner
            && other.input().len() >= exchange.input().len()
            && !other.is_raw[0]
            && same_entries(exchange.input(), other.input()) == Some(false)
        {
            exchange.input = None;
        }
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
