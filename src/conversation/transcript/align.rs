//! Finding the messages and tool calls of a history among the steps already known.

use std::rc::Rc;

use super::{Step, Transcript};
use crate::conversation::text::is_same_message;
use crate::observation::Entry;
use crate::trace::Role;

impl Step {
    /// Whether `entry` is this step, given that it stands where this one is expected.
    pub(super) fn is_same(&self, entry: &Entry) -> bool {
        match (&*self.entry, entry) {
            (Entry::Said(known), Entry::Said(said)) => {
                self.entry.key() == entry.key() || is_same_message(known, said)
            }
            (Entry::Call(known), Entry::Call(call)) => {
                let same_id = known.id.is_some() && known.id == call.id;
                let lacks_id = known.id.is_none() || call.id.is_none();
                let is_vague = known.cut || call.cut || (self.is_from_run() && lacks_id);
                known.name == call.name && (same_id || is_vague || known.key() == call.key())
            }
            _ => false,
        }
    }

    /// Only a run has told of this call, and its record of the arguments may differ from the model's.
    pub(super) fn is_from_run(&self) -> bool {
        !self.is_sent && self.request.is_none() && self.runs.contains(&self.node)
    }
}

impl Transcript<'_> {
    /// For each entry, the step that it repeats. Results and instructions are left to `admit`.
    ///
    /// `view` is what the history is expected to start with. `is_fresh` says that it opens a turn,
    /// so that its last message is new even if it reads like an old one.
    pub(super) fn align(
        &mut self,
        entries: &[Rc<Entry>],
        view: &[usize],
        is_fresh: bool,
    ) -> Vec<Option<usize>> {
        self.round += 1;
        let mut found = vec![None; entries.len()];
        let places: Vec<usize> = (0..entries.len())
            .filter(|at| entries[*at].is_conversation() && entries[*at].as_result().is_none())
            .collect();
        let last = entries.iter().rposition(|entry| entry.is_conversation());
        let question = last.filter(|last| entries[*last].role() == Some(Role::User));
        let has_history = entries.iter().any(|it| it.is_reply() || it.as_result().is_some());
        let was_answered = view.last().is_some_and(|last| self.steps[*last].entry.is_reply());
        if is_fresh && was_answered && !has_history && places.len() == 1 {
            return found;
        }

        let (mut expected, mut floor) = (self.overlap_start(entries, &places, view), 0);
        for (number, &place) in places.iter().enumerate() {
            let entry = &entries[place];
            let in_place = view.get(expected).copied().filter(|step| self.is_unseen(*step));
            let follows_new = number > 0 && found[places[number - 1]].is_none();
            let may_be =
                |step: &usize| Some(place) != question || self.is_still_asked(*step, is_fresh);
            let by_id = self.by_own_id(entry);
            let step = (in_place.filter(|step| !(follows_new || is_fresh) || may_be(step)))
                .filter(|step| {
                    self.steps[*step].is_same(entry) && by_id.is_none_or(|it| it == *step)
                })
                .or(by_id)
                .or_else(|| self.by_content(entry.key(), floor).filter(may_be))
                .or_else(|| self.by_vague_call(entry))
                .or_else(|| {
                    // Before a known step, this is the same message in other words: a question
                    // resent without its retrieved context, say.
                    let (next, later) = view.get(expected + 1).zip(places.get(number + 1))?;
                    let is_framed = self.steps[*next].entry.key() == entries[*later].key();
                    in_place.filter(|it| {
                        is_framed
                            && entry.role().is_some()
                            && self.steps[*it].entry.role() == entry.role()
                    })
                });
            let Some(step) = step else { continue };
            found[place] = Some(step);
            self.steps[step].seen_in = self.round;
            floor = self.steps[step].reply_start;
            // A view is in the order of the steps, but for what a summary put in front.
            let skipped = || view.get(expected..)?.binary_search(&step).ok();
            expected += if Some(step) == in_place { 1 } else { skipped().map_or(0, |it| it + 1) };
        }
        found
    }

    pub(super) fn is_unseen(&self, step: usize) -> bool {
        self.steps[step].seen_in != self.round
    }

    /// Where in the view the history starts: past the oldest steps, if they were trimmed away.
    fn overlap_start(&self, entries: &[Rc<Entry>], places: &[usize], view: &[usize]) -> usize {
        let ends_view = |start: &usize| {
            view[*start..].iter().zip(places).all(|(step, place)| {
                let (known, entry) = (&self.steps[*step].entry, &entries[*place]);
                known.key() == entry.key()
                    && (known.call_id() == entry.call_id() || self.by_own_id(entry).is_none())
            })
        };
        (view.len().saturating_sub(places.len())..view.len()).find(ends_view).unwrap_or(0)
    }

    /// Some libraries make ids up and repeat them, so an id counts only with the same arguments,
    /// or while its call waits for a result.
    fn by_own_id(&self, entry: &Entry) -> Option<usize> {
        let call = entry.as_call()?;
        let (at, is_unique) = *self.by_call_id.get(call.id.as_ref()?)?;
        let (step, known) = (&self.steps[at], self.steps[at].entry.as_call()?);
        let agrees = known.name == call.name && (known.key() == call.key() || step.shown.is_none());
        (self.is_unseen(at) && is_unique && agrees).then_some(at)
    }

    fn by_content(&self, key: u64, floor: usize) -> Option<usize> {
        let steps = self.by_key.get(&key)?;
        let later = &steps[steps.partition_point(|step| *step < floor)..];
        later.iter().copied().find(|step| self.is_unseen(*step))
    }

    /// Whether a question is unanswered, or is the one that the turn is still about.
    fn is_still_asked(&self, step: usize, is_fresh: bool) -> bool {
        step >= self.last_reply
            || (!is_fresh
                && self.last_question.is_none_or(|last| last <= step || !self.is_unseen(last)))
    }

    fn by_vague_call(&mut self, entry: &Entry) -> Option<usize> {
        let call = entry.as_call()?;
        let (waiting, steps) = (self.vague_calls.get_mut(&call.name)?, &self.steps);
        while waiting.front().is_some_and(|it| steps[*it].shown.is_some()) {
            waiting.pop_front();
        }
        let fits = |it: &usize| steps[*it].seen_in != self.round && steps[*it].is_same(entry);
        let has_values = |it: &usize| {
            steps[*it]
                .entry
                .as_call()
                .is_some_and(|it| it.arguments.values == call.arguments.values)
        };
        let place = waiting.iter().position(|it| fits(it) && has_values(it));
        waiting.remove(place.or_else(|| waiting.iter().position(fits))?)
    }
}
