//! Finding the messages and tool calls of a history among the steps already known.

use std::rc::Rc;

use super::{REACH, Step, Thread};
use crate::observation::{Call, Entry, Said};
use crate::trace::Role;

/// Whether `entry` is `step`, given that it stands where `step` is expected.
pub(super) fn is_same(step: &Step, entry: &Entry) -> bool {
    match (&*step.entry, entry) {
        (Entry::Said(known), Entry::Said(said)) => {
            step.entry.key() == entry.key() || is_same_text(known, said, step.partial)
        }
        (Entry::Call(known), Entry::Call(call)) => {
            let same_id = known.id.is_some() && known.id == call.id;
            // A tool span's own record of the arguments may differ from the model's.
            let is_from_span =
                step.call.request.is_none() && !step.sent && !step.call.spans.is_empty();
            let is_vague = known.cut
                || call.cut
                || (is_from_span && (known.id.is_none() || call.id.is_none()));
            known.name == call.name && (same_id || is_vague || known.key() == call.key())
        }
        _ => false,
    }
}

/// Allows for spacing, for a cut, and for frameworks that add to a reply or trim it before resending.
fn is_same_text(known: &Said, said: &Said, is_partial: bool) -> bool {
    if known.role != said.role {
        return false;
    }
    let (old, new) = (known.letters(), said.letters());
    let starts = |cut: &str, whole: &str| {
        whole.starts_with(
            cut.trim_end_matches(['.', '…']).trim_end_matches("[truncated]").trim_end_matches('.'),
        )
    };
    let has_media = |said: &Said| said.spoken().any(|part| part.text().is_none());
    let is_edited_reply = said.role == Role::Assistant
        && !old.is_empty()
        && !new.is_empty()
        && (old.contains(&new) || new.contains(&old));
    // Libraries drop or replace an image when they resend it, but two images are two messages.
    (old == new && !old.is_empty() && !(has_media(known) && has_media(said)))
        || ((known.cut || is_partial) && starts(&old, &new))
        || (said.cut && starts(&new, &old))
        || is_edited_reply
}

impl Thread<'_> {
    /// For each entry, the step that it repeats. Results and instructions are left to `admit`.
    ///
    /// `window` is what the history is expected to start with. `is_fresh` says that an input of
    /// user messages alone is new.
    pub(super) fn align(
        &mut self,
        entries: &[Rc<Entry>],
        window: &[usize],
        is_fresh: bool,
    ) -> Vec<Option<usize>> {
        self.round += 1;
        let mut found = vec![None; entries.len()];
        let places: Vec<usize> = (0..entries.len())
            .filter(|at| entries[*at].is_conversation() && entries[*at].as_result().is_none())
            .collect();
        // Only a user message that ends the history can be new in spite of its old words.
        let last = entries.iter().rposition(|entry| entry.is_conversation());
        let question = last.filter(|last| entries[*last].role() == Some(Role::User));
        let is_alone = question.is_some()
            && places.len() == 1
            && !entries.iter().any(|entry| entry.as_result().is_some());
        if is_alone
            && is_fresh
            && window.last().is_some_and(|last| self.steps[*last].entry.is_reply())
        {
            return found;
        }

        let mut expected = self.overlap_start(entries, &places, window);
        let mut floor = 0;
        for (number, &place) in places.iter().enumerate() {
            let entry = &entries[place];
            let is_free = |step: &usize| self.steps[*step].round != self.round;
            let in_place = window.get(expected).copied().filter(is_free);
            let follows_new = number > 0 && found[places[number - 1]].is_none();
            let may_be = |step: &usize| {
                Some(place) != question || self.awaits_answer(*step, floor, is_fresh)
            };
            let step = in_place
                .filter(|step| !follows_new || may_be(step))
                .filter(|step| {
                    is_same(&self.steps[*step], entry)
                        && self.by_own_id(entry).is_none_or(|by_id| by_id == *step)
                })
                .or_else(|| self.by_own_id(entry))
                .or_else(|| self.by_content(entry.key(), floor).filter(may_be))
                .or_else(|| self.by_span(entry))
                .or_else(|| self.by_echo(entry, floor))
                .or_else(|| {
                    // Between two known steps, this is the same message in other words: a question
                    // resent without its retrieved context, say.
                    let next = window.get(expected + 1).zip(places.get(number + 1));
                    let is_framed = next.is_some_and(|(step, place)| {
                        self.steps[*step].entry.key() == entries[*place].key()
                    });
                    in_place.filter(|step| {
                        is_framed
                            && entry.role().is_some()
                            && self.steps[*step].entry.role() == entry.role()
                    })
                });
            let Some(step) = step else { continue };
            found[place] = Some(step);
            self.steps[step].round = self.round;
            floor = self.steps[step].group;
            if Some(step) == in_place {
                expected += 1;
            } else if let Some(skipped) =
                window.iter().skip(expected).take(REACH).position(|other| *other == step)
            {
                expected += skipped + 1;
            }
        }
        found
    }

    /// Where in the window the history starts: past the oldest steps, if they were trimmed away.
    fn overlap_start(&self, entries: &[Rc<Entry>], places: &[usize], window: &[usize]) -> usize {
        let ends_window = |start: &usize| {
            window[*start..].iter().zip(places).all(|(step, place)| {
                let (known, entry) = (&self.steps[*step], &entries[*place]);
                known.entry.key() == entry.key()
                    && (known.entry.call_id() == entry.call_id() || self.by_own_id(entry).is_none())
            })
        };
        (window.len().saturating_sub(places.len())..window.len()).find(ends_window).unwrap_or(0)
    }

    /// Some libraries make ids up and repeat them, so an id counts only with the same arguments,
    /// or while its call waits for a result.
    fn by_own_id(&self, entry: &Entry) -> Option<usize> {
        let call = entry.as_call()?;
        let at = *self.by_call_id.get(call.id.as_ref()?)?;
        let (step, known) = (&self.steps[at], self.steps[at].entry.as_call()?);
        let is_unique = step.call.id == call.id.as_deref().unwrap_or_default();
        let agrees =
            known.name == call.name && (known.key() == call.key() || step.call.shown.is_none());
        (step.round != self.round && is_unique && agrees).then_some(at)
    }

    fn by_content(&self, key: u64, floor: usize) -> Option<usize> {
        let steps = self.by_key.get(&key)?;
        let later = &steps[steps.partition_point(|step| *step < floor)..];
        later.iter().take(REACH).copied().find(|step| self.steps[*step].round != self.round)
    }

    /// One agent's reply, shown to another as a user's message.
    fn by_echo(&self, entry: &Entry, floor: usize) -> Option<usize> {
        let said = entry.as_said().filter(|said| said.role == Role::User)?;
        let step = self.by_content(said.key_as(Role::Assistant), floor)?;
        let writer = self.steps[step].model?;
        let voice =
            (&self.forest.nodes[writer].agent, self.forest.exchange(writer)?.instructions());
        (voice.0 != &self.voice.0 || voice.1.zip(self.voice.1).is_some_and(|(a, b)| a != b))
            .then_some(step)
    }

    /// Whether a question is still unanswered, or another agent is being asked the same.
    fn awaits_answer(&self, step: usize, floor: usize, is_fresh: bool) -> bool {
        step >= self.last_reply
            || (!is_fresh
                && (floor == 0 || step <= floor + 1)
                && self.steps[step + 1..].iter().take(REACH).all(|later| {
                    later.entry.role() != Some(Role::User)
                        || later.round == self.round
                        || !later.sent
                }))
    }

    /// A call that only a tool span has told of, with arguments in the span's own form.
    fn by_span(&self, entry: &Entry) -> Option<usize> {
        let call = entry.as_call()?;
        let recent = &self.pending[self.pending.len().saturating_sub(REACH)..];
        let mut waiting = recent.iter().copied().filter(|step| {
            self.steps[*step].round != self.round && is_same(&self.steps[*step], entry)
        });
        let has_values = |step: &usize| {
            self.steps[*step]
                .entry
                .as_call()
                .is_some_and(|Call { arguments, .. }| arguments.values == call.arguments.values)
        };
        waiting.clone().find(has_values).or_else(|| waiting.next())
    }
}
