//! Which call continues which.
//!
//! Calls that continue one another are a thread. A *stretch* is the part of a thread that answers
//! one prompt: the call that was sent it, the tool loop, retries, and the agents it was handed to.

mod history;
mod linking;
mod resuming;

use std::rc::Rc;

use foldhash::HashMap;

pub(super) use self::history::prompt_of;
use self::history::{reply_marks, shows_result};
use super::outline::Outline;
use super::pairing::Pairs;
use super::text::{letters_of, strings_in, structure_in, text_of};
use super::thresholds::{self, are_versions};
use crate::observation::{Entries, Entry, Kind, Marker, letters};

/// Who a call speaks as: the agent's name, and the key of its instructions.
pub(super) type Voice<'a> = (Option<&'a str>, Option<u64>);

pub(super) struct Stretch {
    /// Its first call. An agent whose calls were not recorded is a stretch too, and this is its node.
    pub first: usize,
    pub calls: Vec<usize>,
    pub start: u64,
    pub end: u64,
    /// See [`Outline::sure_end`].
    pub sure_end: u64,
    /// The text in the user's role that ends the first call's input.
    pub prompt: Entries,
    /// The stretch whose reply that input has as its own.
    pub follows: Option<usize>,
    /// The first stretch of its thread.
    pub thread: usize,
    /// It used tools, and did not only answer.
    pub has_loop: bool,
}

pub(super) struct Threads<'a> {
    pub outline: &'a Outline<'a>,
    pub pairs: &'a Pairs,
    /// In order.
    pub stretches: Vec<Stretch>,
    /// For each call.
    pub stretch_of: Vec<usize>,
    pub voice: Vec<Voice<'a>>,
    /// The call that each call continues, and the next call of its thread.
    pub previous: Vec<Option<usize>>,
    pub next: Vec<Option<usize>>,
    /// The calls whose text a framework took for a request, each with the last tool that it ran.
    pub acted_on: HashMap<usize, usize>,
    /// The latest call so far under each [`Lookup`] key.
    index: HashMap<Lookup<'a>, usize>,
}

/// The ways in which an earlier node is found again.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Lookup<'a> {
    Response(&'a str),
    /// A mark of its reply; with the hash of its holder and opening, of its instructions, of its
    /// holder, or of nothing.
    Reply(u64, u64),
    /// Its whole input.
    Input(u64, Voice<'a>),
    /// Its holder, and its input up to the first reply.
    Opening(u64),
    Voice(Option<usize>, Voice<'a>),
    /// Its holder, agent, marker and certain frame, and the tool that was running.
    Place(Option<usize>, Option<&'a str>, Option<Marker>, Option<usize>, Option<usize>),
    /// The last call of a site, the last that asked for a handoff, and the last tool of a holder.
    Site(Option<usize>),
    Handoff(Option<usize>),
    Tool(Option<usize>),
    /// The answer that the application recorded after a call.
    Answer(usize),
}

impl<'a> Threads<'a> {
    fn find(&self, key: Lookup<'a>) -> Option<usize> {
        self.index.get(&key).copied()
    }

    /// The latest call that wrote this reply or tool request.
    pub fn writer(&self, entry: &Entry) -> Option<usize> {
        let surest = reply_marks(entry).next()?;
        self.find(Lookup::Reply(surest, 0))
    }

    /// Whether two calls speak as one agent, although its instructions may hold the date or a state.
    pub fn is_alike(&self, a: usize, b: usize) -> bool {
        let instructions = |at: usize| {
            let first = self.outline.exchange(at).input().first();
            first.filter(|entry| entry.is_instruction()).map(|entry| text_of([entry]))
        };
        let are_similar =
            || instructions(a).zip(instructions(b)).is_some_and(|(a, b)| are_versions(&a, &b));
        let (first, second) = (self.voice[a], self.voice[b]);
        let is_unknown = self.outline.exchange(a).input.is_none()
            || [a, b].iter().any(|it| self.outline.exchange(*it).input_has_gaps);
        first == second || (first.0 == second.0 && (is_unknown || are_similar()))
    }

    /// Whether a call's reply is an answer that the model was made to give through a tool.
    pub fn is_forced(&self, call: usize) -> bool {
        let exchange = self.outline.exchange(call);
        exchange.forces_tool
            && exchange.calls().count() == 1
            && self.runs_of(call).next().is_none()
            && !self.next[call].is_some_and(|next| shows_result(self.outline.exchange(next)))
    }

    /// The answer that a call gave through a tool: one that it was forced to use, or one that takes
    /// answers and that nothing followed.
    pub fn answer_through_tool(&self, call: usize) -> Option<String> {
        let exchange = self.outline.exchange(call);
        let is_last = self.stretches[self.stretch_of[call]].calls.last() == Some(&call);
        let arguments = || exchange.calls().map(|it| &*it.arguments.text).collect();
        let has_failed = self.runs_of(call).any(|run| self.outline.nodes[run].error.is_some());
        let handed_in = exchange.handed_in.clone().filter(|_| is_last && !has_failed);
        handed_in.or_else(|| self.is_forced(call).then(arguments))
    }

    /// The last call of a stretch that gave a reply.
    pub fn last_reply(&self, stretch: usize) -> Option<usize> {
        let mut calls = self.stretches[stretch].calls.iter().copied();
        calls.rfind(|call| {
            self.outline.exchange(*call).output().iter().any(|it| it.is_conversation())
        })
    }

    pub fn reply(&self, stretch: usize) -> &[Rc<Entry>] {
        self.last_reply(stretch).map_or(&[], |call| self.outline.exchange(call).output())
    }

    /// Whether a stretch ended in words for a person, and not in data or a request for a tool.
    pub fn is_prose(&self, stretch: usize) -> bool {
        let reply = self.reply(stretch);
        self.last_reply(stretch).is_some_and(|call| !self.acted_on.contains_key(&call))
            && reply.iter().all(|it| it.as_call().is_none())
            && structure_in(&text_of(reply)).is_none()
    }

    pub fn is_much_shorter(&self, stretch: usize, other: usize) -> bool {
        thresholds::is_much_shorter(
            &letters_of(self.reply(stretch)),
            &letters_of(self.reply(other)),
        )
    }

    pub fn have_same_reply(&self, a: usize, b: usize) -> bool {
        letters_of(self.reply(a)) == letters_of(self.reply(b))
    }

    /// Whether a stretch's reply is so short that it may be a label, a grade or a pick.
    pub fn is_label(&self, stretch: usize) -> bool {
        !thresholds::is_distinctive(&letters_of(self.reply(stretch)))
    }

    /// Whether a stretch is one call, without tools, that nothing continues.
    pub fn is_lone_call(&self, stretch: usize) -> bool {
        let Stretch { first, calls, .. } = &self.stretches[stretch];
        calls.len() == 1
            && self.outline.exchange(*first).tools.is_empty()
            && self.next[*first].is_none()
    }

    /// The runs of the tools that a call asked for.
    pub fn runs_of(&self, call: usize) -> impl Iterator<Item = usize> {
        let requests = (0..self.outline.exchange(call).calls().count()).map(move |it| (call, it));
        requests.filter_map(|request| self.pairs.runs.get(&request)).flatten().copied()
    }

    /// The letters of what the tools returned that a stretch asked for last.
    pub fn last_results(&self, stretch: usize) -> impl Iterator<Item = String> {
        let runs = self.last_reply(stretch).into_iter().flat_map(|call| self.runs_of(call));
        let results =
            runs.filter_map(|run| self.outline.nodes[run].execution.as_ref()?.result.as_ref());
        results.map(|result| letters([&*result.text()]))
    }

    /// What a stretch came up with: its last text, the strings in that, and its last arguments.
    pub fn products(&self, stretch: usize) -> Vec<String> {
        let Some(reply) = self.last_reply(stretch).map(|call| self.outline.exchange(call)) else {
            return Vec::new();
        };
        let text = text_of(reply.output());
        let mut products = structure_in(&text).map(|_| strings_in(&text)).unwrap_or_default();
        products.extend(reply.calls().flat_map(|call| strings_in(&call.arguments.text)));
        products.push(text);
        products.iter().map(|text| letters([&**text])).filter(|text| !text.is_empty()).collect()
    }
}

pub(super) fn is_handoff(outline: &Outline<'_>, at: usize) -> bool {
    let node = &outline.nodes[at];
    node.kind == Kind::Handoff
        || !node.handoffs.is_empty()
        || node.execution.as_ref().is_some_and(|run| run.hands_to.is_some())
}
