//! Messages that the application tells of, in a frame or a record, and that no call need show.

use std::rc::Rc;

use foldhash::HashMap;

use super::Transcript;
use super::admit::ShownBy;
use crate::conversation::scope::{Addition, Evidence};
use crate::conversation::text::{holds, letters_of};
use crate::observation::{Entry, letters};
use crate::trace::Role;

impl Transcript<'_> {
    /// A question that the application recorded itself, and that no call has been sent or answered.
    fn recorded_question(&self) -> Option<usize> {
        let is_open = |step: &usize| *step >= self.last_reply && !self.steps[*step].is_sent;
        self.last_question.filter(|step| is_open(step) && self.steps[*step].is_recorded)
    }

    /// The same, if the history that was aligned last does not have it either.
    fn unsent_question(&self) -> Option<usize> {
        self.recorded_question().filter(|step| self.is_unseen(*step))
    }

    pub(super) fn wraps_recorded_question(&self, entry: &Rc<Entry>) -> bool {
        let letters = |entry| letters_of(std::slice::from_ref(entry));
        let asked = self.unsent_question().map(|step| &self.steps[step].entry);
        asked.is_some_and(|asked| holds(&letters(entry), &letters(asked)))
    }

    /// Where that question is in the timeline, if `input` ends with a prompt that stands for it.
    pub(super) fn place_of_unsent_question(
        &self,
        input: &[Rc<Entry>],
        silent: &[bool],
    ) -> Option<usize> {
        let question = self.unsent_question()?;
        let prompt = input.iter().rposition(|entry| entry.is_conversation())?;
        self.steps[question]
            .place
            .filter(|_| silent[prompt] && input[prompt].role() == Some(Role::User))
    }

    /// Where the first tool is that the application ran for a turn before it called a model. A tool
    /// whose result ends the input was asked for before, and has only been resumed.
    pub(super) fn place_of_first_run(
        &self,
        turn_start: Option<u64>,
        input: &[Rc<Entry>],
    ) -> Option<usize> {
        let last = input.iter().rfind(|entry| entry.is_conversation());
        let start = turn_start.filter(|_| last.is_some_and(|it| it.role() == Some(Role::User)))?;
        let is_for_turn = |step: &&usize| {
            let is_own = self.steps[**step].is_from_run() && self.is_unseen(**step);
            is_own && self.outline.nodes[self.steps[**step].node].start >= start
        };
        self.steps[*self.latest_calls.iter().find(is_for_turn)?].place
    }

    /// Whatever else was said inside a stated turn is context.
    pub(super) fn keep_to_stated_turns(&mut self, stated: &HashMap<(usize, usize), Vec<Role>>) {
        for step in self.steps.iter_mut().filter(|_| !stated.is_empty()) {
            let mut frames = self.outline.frames(step.node);
            let Some(roles) = frames.find_map(|frame| stated.get(&(self.scope, frame))) else {
                continue;
            };
            let is_replaced = step.entry.role().is_some_and(|role| roles.contains(&role))
                || (step.is_earlier && !step.entry.is_instruction() && roles.contains(&Role::User));
            step.is_silent |= is_replaced && step.evidence != Some(Evidence::Stated);
        }
    }

    /// Adds a frame's question or answer, in place of the reply that it stands for. It goes before
    /// the place `before`, or else last.
    pub(super) fn add(&mut self, addition: &Addition, before: Option<usize>) {
        // What the application recorded says more than a prompt that was sent on the side.
        if addition.evidence == Evidence::Circumstance && self.recorded_question().is_some() {
            return;
        }
        let replaced = addition.replaces.filter(|call| self.last_call == Some(*call));
        for step in self.steps[self.last_reply..]
            .iter_mut()
            .filter(|it| replaced.is_some() && it.model == replaced)
        {
            step.is_silent |= step.runs.is_empty();
        }
        for entry in &addition.entries {
            // It may be there already: recorded by hand, or asked in a request that failed.
            let known = self.by_key.get(&entry.key()).and_then(|steps| steps.last());
            if known.filter(|_| addition.evidence != Evidence::Stated).is_some_and(|it| {
                self.steps[it + 1..]
                    .iter()
                    .all(|later| later.is_silent && self.steps[*it].is_recorded)
                    && !self.steps[*it].is_silent
                    && self.steps[*it].evidence.is_none()
            }) {
                continue;
            }
            let step = self.add_step(entry.clone(), addition.source, self.steps.len());
            (self.steps[step].evidence, self.steps[step].model) =
                (Some(addition.evidence), addition.replaces);
            match before {
                Some(place) => self.timeline.insert_before(place, step),
                None => self.schedule(step, addition.time, false),
            }
        }
    }

    /// Messages that the application recorded itself, which a call may show as well.
    pub(super) fn record(&mut self, at: usize, entries: &[Rc<Entry>], is_repeated: bool) {
        let mut view = self.views.remove(&self.voice).unwrap_or_default();
        let mut found = if !is_repeated
            && entries.iter().filter(|entry| entry.is_conversation()).count() > 1
        {
            self.align(entries, &view.steps, false)
        } else {
            self.round += 1;
            let unrecorded = |entry: &Rc<Entry>| {
                let by_key = self.by_key.get(&entry.key()).and_then(|steps| steps.last()).copied();
                let last = view.steps.last().copied().filter(|it| self.steps[*it].is_same(entry));
                let is_free =
                    |step: &usize| !self.steps[*step].is_recorded && !self.steps[*step].is_silent;
                by_key
                    .or(last)
                    .filter(|step| !is_repeated && entry.as_result().is_none() && is_free(step))
            };
            entries.iter().map(unrecorded).collect()
        };
        // An answer that a model gave through a tool is no call of that tool.
        if let ([answer], Some(last), false) = (entries, self.steps.last_mut(), is_repeated)
            && let Some(call) =
                last.entry.as_call().filter(|_| last.runs.is_empty() && answer.is_reply())
        {
            last.is_silent |=
                answer.as_said().is_some_and(|it| it.letters() == letters([&*call.arguments.text]));
        }
        let (known, time) = (self.steps.len(), self.outline.nodes[at].start);
        self.timeline.reach(time);
        let steps = self.admit(entries, &mut found, &[], at, time, ShownBy::Record);
        steps.iter().for_each(|step| self.steps[*step].is_recorded = true);
        view.steps.extend(steps.into_iter().filter(|step| *step >= known));
        self.views.insert(self.voice, view);
    }
}
