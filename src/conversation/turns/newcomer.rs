//! The facts about a stretch and the turn before it, of which the rules are made.

use std::iter::successors;

use foldhash::HashSet;

use super::Turn;
use super::prompts::{Prompt, Question};
use crate::conversation::frames::{Ending, Requests};
use crate::conversation::outline::{Outline, encloses};
use crate::conversation::text::{holds, letters_of, strings_in, structure_at_end, text_of};
use crate::conversation::threads::{Stretch, Threads};
use crate::observation::{Observation, letters};
use crate::trace::Role;

/// A stretch that either joins the current turn or opens the next.
pub(super) struct Newcomer<'a> {
    pub requests: &'a Requests<'a>,
    pub turn: &'a Turn,
    pub prompt: &'a Prompt,
    /// The latest stretch in the same voice.
    pub like: Option<usize>,
    /// The frame that says for certain which turn it is in.
    pub certain: Option<usize>,
    /// The stretches in the runs of a batch, and those that some later history continues.
    pub parallel: &'a HashSet<usize>,
    pub followed: &'a HashSet<usize>,
}

impl<'a> Newcomer<'a> {
    pub fn threads(&self) -> &'a Threads<'a> {
        self.requests.threads
    }

    pub fn outline(&self) -> &'a Outline<'a> {
        self.threads().outline
    }

    pub fn stretch(&self) -> &'a Stretch {
        &self.threads().stretches[self.prompt.stretch]
    }

    pub fn call(&self) -> usize {
        self.stretch().first
    }

    /// What in its prompt may be the user's.
    pub fn words(&self) -> &'a Question {
        &self.prompt.question
    }

    pub fn opener(&self) -> &'a Prompt {
        &self.turn.prompts[0]
    }

    pub fn latest(&self) -> &'a Prompt {
        &self.turn.prompts[self.turn.prompts.len() - 1]
    }

    /// Whether its voice has spoken in this turn.
    pub fn has_spoken(&self) -> bool {
        self.like >= Some(self.opener().stretch)
    }

    pub fn has_instructions(&self) -> bool {
        self.threads().voice[self.call()].1.is_some()
    }

    /// The stretch of this turn whose reply its history ends with.
    pub fn continues(&self) -> Option<usize> {
        self.stretch().follows.filter(|before| *before >= self.opener().stretch)
    }

    /// The same, if it is that thread's own next stretch, and not another agent's.
    pub fn continues_own_thread(&self) -> Option<usize> {
        self.continues().filter(|_| self.stretch().thread != self.prompt.stretch)
    }

    /// Whether it speaks under the very instructions that `before` ended with.
    pub fn has_voice_of(&self, before: usize) -> bool {
        let (threads, last) = (self.threads(), self.threads().stretches[before].calls.last());
        last.is_some_and(|last| threads.voice[*last] == threads.voice[self.call()])
    }

    /// Whether the reply of `before` was for a program: data, or words that end in data.
    pub fn follows_data(&self, before: usize) -> bool {
        !self.threads().is_prose(before)
            || structure_at_end(&text_of(self.threads().reply(before))).is_some()
    }

    /// Whether its words are the turn's question, or hold it, or are held by it.
    pub fn repeats_question(&self) -> bool {
        let (own, asked) = (&self.words().letters, &self.turn.question.letters);
        holds(own, asked) || holds(asked, own)
    }

    pub fn wraps_question(&self) -> bool {
        self.repeats_question() && self.words().letters != self.turn.question.letters
    }

    /// The frame, borne out by its input, that lies around both this stretch and the turn.
    pub fn shared_frame(&self) -> Option<usize> {
        let (outline, asked, own) = (self.outline(), self.turn.question.frame, self.words().frame);
        // A chain that saves its memory before it ends may have those calls beside it, not beneath.
        let is_still_open = |frame: usize| {
            encloses(&outline.nodes[frame], &outline.nodes[self.call()])
                && self.is_in_same_request()
                && !self.overlaps()
        };
        let around_newcomer =
            asked.filter(|it| outline.is_within(self.call(), asked) || is_still_open(*it));
        around_newcomer.or(own.filter(|_| outline.is_within(self.opener().question.call, own)))
    }

    /// Whether it is the first call beneath another root than the turn's.
    pub fn opens_request(&self) -> bool {
        self.outline().are_in_two_requests(self.latest().question.call, self.call())
    }

    /// Whether one root is known to lie around it and the turn.
    pub fn is_in_same_request(&self) -> bool {
        let root = |call| self.outline().request_root(call);
        root(self.call()).is_some() && root(self.call()) == root(self.latest().question.call)
    }

    /// Whether it is in the very run of an agent that made the call before it.
    pub fn is_in_same_run(&self) -> bool {
        let outline = self.outline();
        let earlier = self.threads().previous[self.call()].and_then(|it| outline.holder[it]);
        earlier.is_some() && outline.agents(self.call()).next() == earlier
    }

    /// Whether it began before the turn's calls were over.
    pub fn overlaps(&self) -> bool {
        self.stretch().start < self.turn.sure_end
    }

    /// Whether it came too soon for a person to have read an answer and replied.
    pub fn is_at_once(&self) -> bool {
        !self.outline().has_pause(self.turn.end, self.stretch().start)
    }

    /// Whether its words may be the next message of a conversation of which `frame` holds only
    /// the first question, as when a script plays the user.
    pub fn may_be_next_message(&self, frame: usize) -> bool {
        let all = &self.threads().stretches;
        let carries_history = |before: usize| match self.requests.ending(frame) {
            Ending::Reply(answerer) if answerer < self.prompt.stretch => self.has_voice_of(before),
            Ending::Reply(answerer) => {
                let mut history = successors(Some(answerer), |at| all[*at].follows);
                history.find(|at| *at <= self.prompt.stretch) == Some(self.prompt.stretch)
            }
            Ending::OwnWords | Ending::Unknown => true,
        };
        // Without history, it is the voice that was sent the question as it is, with other words.
        let starts_again = || {
            self.like == Some(self.opener().stretch)
                && letters_of(&all[self.opener().stretch].prompt) == self.turn.question.letters
                && !self.wraps_question()
        };
        // Nobody has been answered while the model is still asking for tools.
        let is_mid_loop = |before: usize| {
            let mut newest = self.outline().exchange(self.call()).input().iter().rev();
            let last =
                newest.find(|entry| entry.role() != Some(Role::User) && entry.is_conversation());
            last.is_some_and(|it| it.as_result().is_some()) && self.has_voice_of(before)
        };
        !self.words().entries.is_empty()
            && !self.continues().is_some_and(is_mid_loop)
            && self.continues().map_or_else(starts_again, carries_history)
            && !self.is_produced(frame)
    }

    /// Whether its prompt holds what the request itself came up with: another call's reply, a
    /// tool's result or a retrieved document.
    fn is_produced(&self, frame: usize) -> bool {
        let outline = self.outline();
        let sent = letters_of(&self.prompt.entries);
        let since_frame = outline.position[frame]..outline.position[self.call()];
        let earlier = outline.order.get(since_frame).unwrap_or_default();
        let mut found = earlier.iter().flat_map(|at| findings(&outline.nodes[*at]));
        !self.prompt.quoted.is_empty() || found.any(|text| text != sent && holds(&sent, &text))
    }
}

/// The letters of each text that a tool or a piece of work returned.
fn findings(node: &Observation) -> Vec<String> {
    let result = node.execution.as_ref().and_then(|run| Some(run.result.as_ref()?.text().into()));
    let output = result.or_else(|| node.facts.get("output").map(ToString::to_string));
    output.iter().flat_map(|it| strings_in(it)).map(|text| letters([&*text])).collect()
}
