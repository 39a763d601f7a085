//! Which tool run answers which of a model's requests: by id, else by name and arguments, else by order.

use std::collections::BTreeSet;

use foldhash::HashMap;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::outline::Outline;
use crate::observation::{Arguments, Kind};

/// A model's request for a tool: its node, and the call's number in its reply.
pub(crate) type ToolRequest = (usize, usize);

#[derive(Default)]
pub(super) struct Pairs {
    /// The tool spans of a request: more than one when it was tried again.
    pub runs: HashMap<ToolRequest, Vec<usize>>,
    pub requests: HashMap<usize, ToolRequest>,
}

/// From the surest sign to the weakest.
const SIGNS: usize = 5;
/// The first three have an id, or a name with its arguments, and so outweigh the clocks.
const SURE_SIGNS: usize = 3;

fn signs(id: Option<&str>, name: &str, arguments: Option<&Arguments>) -> [Option<u64>; SIGNS] {
    // A model may be offered "Look up" as `look_up`, and a span may be named `Tool.look_up`.
    let mut plain = name.trim_end_matches('.').rsplit('.').next().unwrap_or(name).to_owned();
    plain.retain(char::is_alphanumeric);
    let name_key = xxh3_64(plain.to_lowercase().as_bytes());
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

/// A request under one sign: the key, the holder of the model call (or `None`, for any holder), the
/// call's position, and the request's number.
type Offer = (u64, Option<Option<usize>>, usize, usize);

pub(super) fn pair(outline: &Outline<'_>) -> Pairs {
    let (mut pairs, mut tools) = (Pairs::default(), Vec::new());
    for (position, &at) in outline.order.iter().enumerate() {
        let node = &outline.nodes[at];
        if let Some(run) = &node.execution {
            let name = node.name.as_deref().unwrap_or_default();
            tools.push((position, signs(run.call_id.as_deref(), name, run.arguments.as_ref())));
        }
    }
    let mut signs_of: HashMap<(usize, usize), [Option<u64>; SIGNS]> = HashMap::default();
    for (position, &at) in outline.order.iter().enumerate().filter(|_| !tools.is_empty()) {
        let calls = outline.exchange(at).calls().filter(|_| outline.nodes[at].kind == Kind::Model);
        for (number, call) in calls.enumerate() {
            let signs = signs(call.id.as_deref(), &call.name, Some(&call.arguments));
            signs_of.insert((position, number), signs);
        }
    }

    let mut claimed_ids: HashMap<u64, (ToolRequest, Option<u64>)> = HashMap::default();
    // Clocks differ, so in the end the surer signs may also find a request that seems to be later.
    let passes =
        (0..SIGNS).map(|sign| (sign, false)).chain((0..SURE_SIGNS).map(|sign| (sign, true)));
    for (sign, looks_ahead) in passes {
        if tools.iter().all(|(_, signs)| signs[sign].is_none()) {
            continue;
        }
        let offers = |key: u64, model: usize, number: usize| {
            [Some(outline.holder[outline.order[model]]), None].map(|of| (key, of, model, number))
        };
        let keyed = signs_of.iter().filter_map(|(at, signs)| Some((signs[sign]?, at.0, at.1)));
        let mut open: BTreeSet<Offer> = keyed.flat_map(|it| offers(it.0, it.1, it.2)).collect();
        tools.retain(|(position, signs)| {
            let (tool, Some(key)) = (outline.order[*position], signs[sign]) else { return true };
            let limit = if looks_ahead { usize::MAX } else { *position };
            let latest = [Some(outline.holder[tool]), None]
                .into_iter()
                .find_map(|of| open.range((key, of, 0, 0)..(key, of, limit, 0)).next_back());
            // Within one reply, requests and their runs are in the same order.
            let first = latest.and_then(|it| open.range((key, it.1, it.2, 0)..).next()).copied();
            let request = match first {
                Some((_, _, model, number)) => {
                    // A run that was paused leaves the request open for the one that resumes it.
                    if outline.nodes[tool].finished {
                        offers(key, model, number).iter().for_each(|it| _ = open.remove(it));
                        signs_of.remove(&(model, number));
                    }
                    (outline.order[model], number)
                }
                // A second run with the id of a call that already ran is another try.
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
