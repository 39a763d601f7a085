//! What the shape of one call's input says of the calls before it.

use std::rc::Rc;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::conversation::thresholds::opening;
use crate::observation::{Entries, Entry, Exchange};
use crate::trace::{Part, Role};

/// The messages in the user's role that end an input.
pub(in crate::conversation) fn prompt_of(exchange: &Exchange) -> Entries {
    let spoken = exchange.input().iter().rev().filter(|entry| entry.is_conversation());
    let mut prompt: Entries =
        spoken.take_while(|entry| entry.role() == Some(Role::User)).cloned().collect();
    prompt.reverse();
    prompt
}

/// Whether a finished history is followed by an order and not by the user's words, as for a summary.
pub(super) fn ends_with_instruction(exchange: &Exchange) -> bool {
    let mut newest = exchange.input().iter().rev();
    newest.next().is_some_and(|entry| entry.is_instruction())
        && newest.find(|entry| entry.is_conversation()).is_some_and(|entry| entry.is_reply())
}

/// Whether an input has a tool's result after its last reply.
pub(super) fn shows_result(exchange: &Exchange) -> bool {
    let mut newest = exchange.input().iter().rev().take_while(|entry| !entry.is_reply());
    newest.any(|entry| entry.as_result().is_some())
}

/// The hash of each start of an input, from the empty one, which is zero, to the whole.
pub(super) fn prefix_hashes(exchange: &Exchange) -> Vec<u64> {
    let mut hashes = Vec::with_capacity(1 + exchange.input().len());
    hashes.push(0);
    for entry in exchange.input() {
        let (last, is_text) = (hashes[hashes.len() - 1], entry.as_result().is_none());
        // Results are long, and the calls before them say as much.
        let key = if is_text { entry.key() } else { 0 };
        let hash = xxh3_64_with_seed(&key.to_le_bytes(), last);
        hashes.push(if entry.is_instruction() { last } else { hash });
    }
    hashes
}

/// The keys under which a reply is found again, the surer first.
pub(super) fn reply_marks(entry: &Entry) -> impl Iterator<Item = u64> + use<> {
    let marks = match entry {
        Entry::Call(call) => [
            call.id.as_ref().map(|id| xxh3_64_with_seed(id.as_bytes(), call.key())),
            Some(call.key()),
        ],
        Entry::Said(said) if entry.is_reply() && entry.is_conversation() => {
            let text = said.spoken().find_map(Part::text).unwrap_or_default();
            // Frameworks append to a reply before they resend it.
            let start = opening(text.trim_start());
            [Some(entry.key()), start.map(|start| xxh3_64_with_seed(start.as_bytes(), 1))]
        }
        _ => [None, None],
    };
    marks.into_iter().flatten()
}

/// The marks of the replies and results that precede a history's prompt, latest first.
pub(super) fn history_marks(exchange: &Exchange) -> impl Iterator<Item = u64> {
    let is_models = |entry: &&Rc<Entry>| entry.is_reply() || entry.as_result().is_some();
    let tail = exchange.input().iter().rev().skip_while(move |entry| !is_models(entry));
    // Calls without results are a copy that was handed to another agent.
    let is_answered = tail.clone().next().is_some_and(|entry| entry.as_call().is_none());
    let tail = tail.take_while(move |entry| is_answered && entry.role() != Some(Role::User));
    let result = tail.clone().next().and_then(|entry| entry.as_result()?.id.as_ref());
    let result = result.map(|id| xxh3_64(id.as_bytes()));
    // An id says more than a text, unless the library makes ids up and repeats them.
    let is_call =
        tail.clone().find(|entry| entry.is_reply()).is_some_and(|it| it.as_call().is_some());
    let (first, last) = if is_call { (None, result) } else { (result, None) };
    first.into_iter().chain(tail.flat_map(|entry| reply_marks(entry))).chain(last)
}
