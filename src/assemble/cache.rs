//! Finding the libraries that leave cached tokens out of the input count.
//!
//! One call's numbers seldom tell. But a library has one habit, and a prompt cannot get smaller
//! while its history only grows.

use foldhash::HashSet;

use super::forest::Forest;
use crate::observation::{Code, Exchange, Kind, TokenPart};

pub(super) fn include_in_input(forest: &mut Forest, previous: &[Option<usize>]) {
    let counts_apart = |at: &usize| {
        let before = previous[*at].and_then(|call| forest.exchange(call));
        forest.exchange(*at).is_some_and(|call| {
            // Where totals include the cache, each call's own total has settled it.
            let shows_habit = call.usage.cache_added && !call.usage.adds_up();
            shows_habit || before.is_some_and(|before| shrank_by_cache(before, call))
        })
    };
    let authors: HashSet<u64> =
        forest.of_kind(Kind::Model).filter(counts_apart).map(|at| forest.counter(at)).collect();
    for at in Vec::from_iter(
        forest.of_kind(Kind::Model).filter(|at| authors.contains(&forest.counter(*at))),
    ) {
        let node = &mut forest.nodes[at];
        if let Some(call) =
            node.exchange.as_mut().filter(|call| !call.usage.cache_added && call.usage.cache() > 0)
        {
            call.usage.add_cache();
            let message =
                "this library leaves cached tokens out of its input count, so they were added";
            forest.problems.report(Code::CacheAdded, node.id, message);
        }
    }
}

fn shrank_by_cache(before: &Exchange, call: &Exchange) -> bool {
    let Some((earlier, now)) = before.usage.input.zip(call.usage.input) else { return false };
    // Providers drop old reasoning from a prompt, which does make it smaller.
    let only_grew = || {
        let (old, new) = (before.input(), call.input());
        let is_kept =
            old.iter().zip(new).all(|(old, new)| old.key() == new.key() && !old.has_asides());
        !old.is_empty()
            && new.len() > old.len()
            && is_kept
            && before.tools == call.tools
            && before.request_model == call.request_model
    };
    let reasons = [before, call].iter().any(|it| it.usage.parts[TokenPart::Reasoning] > Some(0));
    now < earlier && now.saturating_add(call.usage.cache()) > earlier && !reasons && only_grew()
}
