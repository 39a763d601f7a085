//! Telling a history that shrank from one that was only recorded in part.

use super::{Happening, Thread, Window};
use crate::observation::{Code, Entry, Exchange};
use crate::trace::{Compaction, CompactionStrategy, Part};

pub(super) enum Shrinkage {
    /// Whether the history holds anything from before the last reply.
    Nothing {
        resends: bool,
    },
    Compacted(CompactionStrategy),
    /// The span holds only the new messages.
    Abridged,
}

impl Thread<'_> {
    pub(super) fn shrinkage(
        &self,
        window: &Window,
        exchange: &Exchange,
        found: &[Option<usize>],
        is_same_voice: bool,
    ) -> Shrinkage {
        let input = exchange.input();
        if !exchange.compacted && !input.iter().any(|entry| entry.is_conversation()) {
            return Shrinkage::Nothing { resends: false };
        }
        let older = window.steps.get(..window.reply).unwrap_or_default();
        let is_kept = |step: &&usize| self.steps[**step].round == self.round;
        let keeps_older = older.iter().any(|step| is_kept(&step));
        let keeps_reply = found.iter().flatten().any(|step| self.steps[*step].entry.is_reply())
            || input.iter().any(|entry| entry.as_result().is_some());
        let first_lost = older.iter().position(|step| self.steps[*step].sent && !is_kept(&step));
        // A note that is appended for one call only, or a last question that was reworded.
        let is_lost = first_lost.is_some_and(|first| first + 1 < older.len() || !keeps_older);
        if !exchange.compacted && !is_lost {
            return Shrinkage::Nothing { resends: keeps_older && keeps_reply };
        }

        let last_kept = found.iter().rposition(Option::is_some);
        let is_new = |(at, entry): &(usize, &std::rc::Rc<Entry>)| {
            found[*at].is_none()
                && entry.role().is_some()
                && !self.instructions.contains_key(&(entry.key(), 0))
        };
        let new: Vec<_> = input.iter().enumerate().filter(is_new).collect();
        let spoken = new.iter().filter(|(_, entry)| entry.is_conversation());
        let precedes_history =
            spoken.clone().any(|(at, _)| last_kept.is_some_and(|last| *at < last));
        let says_summary = |entry: &Entry| {
            entry
                .as_said()
                .is_some_and(|said| Part::join_text(&said.parts).to_lowercase().contains("summar"))
        };
        let names_summary =
            new.iter().any(|(at, entry)| at + 1 < input.len() && says_summary(entry));
        let is_summary =
            precedes_history || names_summary || (last_kept.is_none() && spoken.count() > 1);
        // A summary may be put into the instructions, which makes it look like another voice.
        let is_same_agent = self.forest.nodes[window.model].agent == self.voice.0;
        let had_history = older.iter().any(|step| self.steps[*step].entry.is_reply());
        let is_continued = is_same_voice || (is_same_agent && names_summary && had_history);
        if exchange.compacted
            || (keeps_reply && (keeps_older || precedes_history))
            || (is_continued && (window.resends || names_summary))
        {
            let is_summary = is_summary || (exchange.compacted && !keeps_older);
            return Shrinkage::Compacted(if is_summary {
                CompactionStrategy::Summary
            } else {
                CompactionStrategy::Trim
            });
        }
        if is_same_voice && !keeps_older {
            Shrinkage::Abridged
        } else {
            Shrinkage::Nothing { resends: false }
        }
    }

    pub(super) fn note_shrinkage(
        &mut self,
        at: usize,
        exchange: &Exchange,
        window: &mut Window,
        shrinkage: Shrinkage,
    ) {
        match shrinkage {
            Shrinkage::Nothing { resends } => window.resends |= resends,
            Shrinkage::Compacted(strategy) => {
                let before =
                    self.forest.exchange(window.model).filter(|_| !window.steps.is_empty());
                let compaction = Compaction {
                    strategy,
                    tokens_before: before.and_then(|earlier| earlier.usage.input),
                    tokens_after: exchange.usage.input,
                    ..Compaction::default()
                };
                self.timeline.push(
                    self.forest.nodes[at].start,
                    Happening::Compaction { node: at, compaction },
                );
            }
            Shrinkage::Abridged => {
                if !std::mem::replace(&mut window.abridges, true) {
                    let message = "from here on, calls do not show the earlier messages: either they stand alone or only the new messages were recorded";
                    self.report(Code::ContextPartial, at, message);
                }
            }
        }
    }
}
