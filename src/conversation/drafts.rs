//! The replies in a turn's main calls that the user was not shown.

use std::rc::Rc;

use super::text::text_of;
use super::threads::Threads;
use super::turns::Turn;
use crate::observation::{Authority, Entry, Marker, Observation};
use crate::trace::Role;

/// The calls of the stretches `main` whose words make no message.
pub(super) fn find(threads: &Threads<'_>, turn: &Turn, main: &[usize]) -> Vec<usize> {
    let outline = threads.outline;
    // A coding agent prints every reply, whatever it is told next.
    if turn.certain.and_then(|it| outline.nodes[it].authority()) == Some(Authority::PromptRecord) {
        return Vec::new();
    }
    let is_main = |call: usize| main.binary_search(&threads.stretch_of[call]).is_ok();
    let calls = main.iter().flat_map(|at| &threads.stretches[*at].calls);
    // Where a call was read before, or itself says that it is the conversation, that stands.
    let is_settled = |call: &Observation| {
        call.resumes.is_some() || (call.marker == Some(Marker::Main) && !call.is_marked_by_user())
    };
    let calls = calls.filter(|call| !is_settled(&outline.nodes[**call]));
    let pairs =
        calls.filter_map(|&call| Some((threads.previous[call].filter(|it| is_main(*it))?, call)));
    pairs
        .filter(|&(earlier, call)| {
            is_sent_back(threads, earlier, call)
                || is_tried_again(threads, earlier, call)
                || is_request_in_words(threads, earlier)
        })
        .map(|(earlier, _)| earlier)
        .collect()
}

/// The application answered a finished reply in the user's role: with a critique, an error, or
/// more material.
fn is_sent_back(threads: &Threads<'_>, earlier: usize, call: usize) -> bool {
    let outline = threads.outline;
    let last = outline.exchange(call).input().iter().rfind(|entry| !entry.is_instruction());
    let is_new = |entry: &&Rc<Entry>| {
        outline.exchange(earlier).input().last().is_none_or(|old| old.key() != entry.key())
    };
    outline.exchange(earlier).calls().next().is_none()
        && !threads.acted_on.contains_key(&earlier)
        && !outline.exchange(call).input_cut
        && last.filter(is_new).is_some_and(|entry| entry.role() == Some(Role::User))
}

/// The same input was sent again within one recorded request or one run of an agent. Between
/// requests, that is a user who has seen the answer and wants another.
fn is_tried_again(threads: &Threads<'_>, earlier: usize, call: usize) -> bool {
    let outline = threads.outline;
    let (before, again) = (outline.exchange(earlier), outline.exchange(call));
    let request = |call: usize| outline.frames(call).next().or(outline.agents(call).next());
    let keys = |input: &[Rc<Entry>]| Vec::from_iter(input.iter().map(|it| it.key()));
    before.input().len() == again.input().len()
        && !(before.input().is_empty() || again.input_cut || again.output().is_empty())
        && (request(call).is_some() && request(call) == request(earlier))
        && keys(before.input()) == keys(again.input())
}

/// The reply names a tool, which the framework then ran: `Action: search`.
fn is_request_in_words(threads: &Threads<'_>, call: usize) -> bool {
    let (nodes, exchange) = (threads.outline.nodes, threads.outline.exchange(call));
    let tool = threads.acted_on.get(&call).map(|tool| &nodes[*tool]);
    let name = tool.and_then(|tool| tool.name.as_deref());
    exchange.finish_reasons != ["tool_call"]
        && exchange.calls().next().is_none()
        && name.is_some_and(|name| text_of(exchange.output()).contains(name))
}
