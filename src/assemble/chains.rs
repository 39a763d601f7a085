//! Which model call continues which, and which tool spans were running at the time.

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::forest::{Forest, encloses};
use super::handoff;
use crate::observation::{Entry, Exchange, Kind};
use crate::trace::{Part, Role};

/// How many open tool calls are considered as the caller of a sub-agent, latest first.
pub(super) const REACH: usize = 256;

pub(super) struct Chains {
    /// The call whose reply a call's history holds, in any agent.
    pub continues: Vec<Option<usize>>,
    /// The previous call of the same conversation under the same holder.
    pub previous: Vec<Option<usize>>,
    pub next: Vec<Option<usize>>,
    /// For a call, the last of its chain. For an agent, its last call.
    pub last: Vec<Option<usize>>,
    /// For an agent, its first call.
    pub first: Vec<Option<usize>>,
    /// For a call or an agent, the tool spans that ran all through it, latest first.
    pub during: Vec<Vec<usize>>,
}

/// How much of a long reply tells it apart. Frameworks append to a reply before they resend it.
const OPENING: usize = 64;

/// The keys under which a reply is found again, the surer first.
fn marks(entry: &Entry) -> [Option<u64>; 2] {
    let with_id = |seed| entry.call_id().map(|id| xxh3_64_with_seed(id.as_bytes(), seed));
    match entry {
        Entry::Result(_) => [with_id(0), None],
        Entry::Call(call) => [with_id(call.key()), Some(call.key())],
        Entry::Said(said) if entry.is_reply() && entry.is_conversation() => {
            let opening = said
                .spoken()
                .find_map(Part::text)
                .and_then(|text| text.trim_start().as_bytes().get(..OPENING));
            [Some(entry.key()), opening.map(|opening| xxh3_64_with_seed(opening, 1))]
        }
        Entry::Said(_) => [None, None],
    }
}

/// The marks of the last replies in a history. Calls without results are a copy handed to another
/// agent, not a conversation that goes on.
fn history_marks(exchange: &Exchange) -> impl Iterator<Item = u64> {
    let mut tail = exchange
        .input()
        .iter()
        .rev()
        .skip_while(|entry| !entry.is_reply() && entry.as_result().is_none())
        .peekable();
    let is_answered = tail.peek().is_some_and(|entry| entry.as_call().is_none());
    let (results, replies): (Vec<_>, Vec<_>) = tail
        .take(if is_answered { 32 } else { 0 })
        .take_while(|entry| entry.role() != Some(Role::User))
        .partition(|entry| entry.as_result().is_some());
    let latest_reply = replies.first().into_iter().flat_map(|entry| marks(entry)).flatten();
    let latest_result = results.first().into_iter().flat_map(|entry| marks(entry)).flatten();
    // An id says more than a text, unless the library makes ids up and repeats them.
    let has_call = replies.first().is_some_and(|entry| entry.as_call().is_some());
    let marks: Vec<_> = if has_call {
        latest_reply.chain(latest_result).collect()
    } else {
        latest_result.chain(latest_reply).collect()
    };
    marks.into_iter()
}

/// The hash of what a history holds before its first reply.
fn opening(exchange: &Exchange) -> u64 {
    let keys =
        exchange.input().iter().take_while(|entry| !entry.is_reply()).map(|entry| entry.key());
    keys.fold(0, |hash, key| xxh3_64_with_seed(&key.to_le_bytes(), hash))
}

impl Chains {
    pub fn new(forest: &Forest) -> Self {
        let none = || vec![None; forest.nodes.len()];
        let during = vec![Vec::new(); forest.nodes.len()];
        let mut chains = Self {
            continues: none(),
            previous: none(),
            next: none(),
            last: none(),
            first: none(),
            during,
        };
        let mut running: Vec<usize> = Vec::new();
        let mut by_mark: HashMap<(u64, Option<Option<usize>>), usize> = HashMap::default();
        let (mut latest, mut by_opening) = (HashMap::default(), HashMap::default());
        for &at in &forest.order {
            let (node, holder) = (&forest.nodes[at], forest.holder[at]);
            if node.kind == Kind::Tool && !handoff::is_span(node) {
                running.push(at);
            }
            if !matches!(node.kind, Kind::Model | Kind::Agent) {
                continue;
            }
            while running.pop_if(|tool| forest.nodes[*tool].end <= node.start).is_some() {}
            let recent = running.iter().rev().take(REACH).copied();
            chains.during[at] =
                recent.filter(|tool| encloses(&forest.nodes[*tool], node)).collect();
            let Some(exchange) = forest.exchange(at).filter(|_| node.kind == Kind::Model) else {
                continue;
            };

            let find =
                |mark| by_mark.get(&(mark, Some(holder))).or_else(|| by_mark.get(&(mark, None)));
            let marked = history_marks(exchange).find_map(find).copied();
            // A history whose end was cut off shows an old reply last, and not the one it continues.
            let own_opening = opening(exchange);
            let is_open_end = |call: usize| {
                chains.next[call].is_none()
                    && forest.exchange(call).map(opening) == Some(own_opening)
            };
            let is_stale = exchange.input_cut
                && exchange.input().iter().any(|entry| entry.is_reply())
                && !marked.is_some_and(is_open_end);
            let alike = by_opening.insert((holder, own_opening), at);
            chains.continues[at] = alike.filter(|_| is_stale).or(marked);
            // A call that shows no question of its own goes on with the last one in its place.
            let place = (holder, chains.during[at].first().copied(), node.agent.as_deref());
            let has_question =
                exchange.input().iter().any(|entry| entry.role() == Some(Role::User));
            let in_place = latest.insert(place, at).filter(|_| !has_question);
            chains.previous[at] = chains.continues[at]
                .or(in_place)
                .filter(|earlier| forest.holder[*earlier] == holder);
            if let Some(previous) = chains.previous[at] {
                chains.next[previous].get_or_insert(at);
            }
            for entry in exchange.output() {
                let by_result = entry.call_id().map(|id| xxh3_64_with_seed(id.as_bytes(), 0));
                for mark in marks(entry).into_iter().chain([by_result]).flatten() {
                    by_mark.extend([((mark, Some(holder)), at), ((mark, None), at)]);
                }
            }
        }
        for &at in forest.order.iter().rev() {
            if forest.nodes[at].kind == Kind::Model {
                chains.first[at] = Some(at);
                chains.last[at] = chains.next[at].and_then(|next| chains.last[next]).or(Some(at));
            }
            if let Some(agent) =
                forest.holder[at].filter(|holder| forest.nodes[*holder].kind == Kind::Agent)
            {
                chains.first[agent] = chains.first[at].or(chains.first[agent]);
                chains.last[agent] = chains.last[agent].or(chains.last[at]);
            }
        }
        chains
    }
}
