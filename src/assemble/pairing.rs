//! Which tool span ran which of a model's requests: by id, else by name and arguments, else by order.

use std::collections::BTreeSet;

use foldhash::HashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::forest::Forest;
use crate::observation::{Arguments, Kind};

/// How many earlier requests are searched for one by the tool span's own agent.
const REACH: usize = 256;

/// A model's request for a tool: its node, and the call's number in its reply.
pub(super) type Request = (usize, usize);

#[derive(Default)]
pub(super) struct Pairs {
    /// The tool spans of a request: more than one when it was tried again.
    pub runs: HashMap<Request, Vec<usize>>,
    pub requests: HashMap<usize, Request>,
}

/// From the surest sign to the weakest.
const SIGNS: usize = 5;

fn signs(id: Option<&str>, name: &str, arguments: Option<&Arguments>) -> [Option<u64>; SIGNS] {
    let name_key = xxh3_64(name.as_bytes());
    let id = id.filter(|id| *id != name);
    let values = arguments.map(|arguments| arguments.values.wrapping_add(name_key));
    [
        id.zip(values).map(|(id, values)| xxh3_64_with_seed(id.as_bytes(), values)),
        id.map(|id| xxh3_64(id.as_bytes())),
        arguments.map(|arguments| arguments.key_for(name)),
        values,
        Some(name_key),
    ]
}

pub(super) fn pair(forest: &Forest) -> Pairs {
    // Requests not yet claimed, under each sign, as (sign, key, position of the model call, number).
    let mut open: BTreeSet<(usize, u64, usize, usize)> = BTreeSet::new();
    let mut signs_of: HashMap<(usize, usize), [Option<u64>; SIGNS]> = HashMap::default();
    let mut tools = Vec::new();
    let has_tools = forest.of_kind(Kind::Tool).next().is_some();
    for (position, &at) in forest.order.iter().enumerate().filter(|_| has_tools) {
        let node = &forest.nodes[at];
        if let Some(run) = &node.execution {
            let name = node.name.as_deref().unwrap_or_default();
            tools.push((position, signs(run.call_id.as_deref(), name, run.arguments.as_ref())));
        }
        let calls = forest
            .exchange(at)
            .filter(|_| node.kind == Kind::Model)
            .into_iter()
            .flat_map(|exchange| exchange.calls());
        for (number, call) in calls.enumerate() {
            let signs = signs(call.id.as_deref(), &call.name, Some(&call.arguments));
            open.extend(
                signs
                    .iter()
                    .enumerate()
                    .filter_map(|(sign, key)| Some((sign, (*key)?, position, number))),
            );
            signs_of.insert((position, number), signs);
        }
    }

    let mut pairs = Pairs::default();
    let mut claimed_ids: HashMap<u64, (Request, Option<u64>)> = HashMap::default();
    // Clocks differ, so in the end the surer signs may also find a request that seems to be later.
    let passes = (0..SIGNS).map(|sign| (sign, false)).chain((0..3).map(|sign| (sign, true)));
    for (sign, looks_ahead) in passes {
        tools.retain(|(position, signs)| {
            let (tool, Some(key)) = (forest.order[*position], signs[sign]) else { return true };
            let limit = if looks_ahead { usize::MAX } else { *position };
            let earlier = open.range((sign, key, 0, 0)..(sign, key, limit, 0)).rev();
            let is_own = |request: &&(_, _, usize, _)| {
                forest.holder[forest.order[request.2]] == forest.holder[tool]
            };
            let latest = earlier.clone().take(REACH).find(is_own).or(earlier.clone().next());
            // Within one reply, calls and their spans are in the same order.
            let first =
                latest.and_then(|request| open.range((sign, key, request.2, 0)..).next()).copied();
            let request = match first {
                Some((_, _, model, number)) => {
                    for (sign, key) in signs_of[&(model, number)].iter().enumerate() {
                        open.remove(&(sign, key.unwrap_or_default(), model, number));
                    }
                    (forest.order[model], number)
                }
                // A second span with the id of a call that already ran is another try.
                None => match claimed_ids.get(&key).filter(|_| sign == 1) {
                    Some((request, surest)) if surest.zip(signs[0]).is_none_or(|(a, b)| a == b) => {
                        *request
                    }
                    _ => return true,
                },
            };
            claimed_ids.extend(signs[1].map(|id| (id, (request, signs[0]))));
            pairs.runs.entry(request).or_default().push(tool);
            pairs.requests.insert(tool, request);
            false
        });
    }
    pairs
}
