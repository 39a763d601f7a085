//! Telling a history that shrank from one that starts afresh, or was only recorded in part.

use super::timeline::Shrinking;
use super::{Happening, Transcript, View};
use crate::conversation::scope::Finding;
use crate::trace::CompactionStrategy;

/// A call's input, once it has been aligned.
pub(super) struct History<'a> {
    pub call: usize,
    pub time: u64,
    pub found: &'a [Option<usize>],
    pub opens_turn: bool,
    /// The view that it is compared with is that of its own voice.
    pub is_own: bool,
    /// That, or it is the same agent under changed instructions.
    pub is_continued: bool,
}

impl Transcript<'_> {
    /// Adds a compaction if the history lost what it had, and makes its summary `silent`.
    pub(super) fn notice_shrinking(
        &mut self,
        view: &mut View,
        history: &History<'_>,
        silent: &mut [bool],
    ) {
        let History { call, time, found, opens_turn, is_own, is_continued } = *history;
        let exchange = self.outline.exchange(call);
        let input = exchange.input();
        if !exchange.compacted && !input.iter().any(|entry| entry.is_conversation()) {
            return;
        }
        let older = view.steps.get(..view.reply).unwrap_or_default();
        let keeps_older = older.iter().any(|step| !self.is_unseen(*step));
        // Examples that every prompt starts with are no history, so a reply has to be of this run.
        let keeps_reply = found.iter().flatten().any(|step| self.steps[*step].model.is_some())
            || input.iter().any(|entry| entry.as_result().is_some());
        let is_lost = |step: &usize| {
            let step = &self.steps[*step];
            // Many applications keep only the questions and answers of past turns.
            let is_working = step.entry.as_call().is_some()
                || step.model.is_some_and(|it| self.outline.exchange(it).calls().next().is_some());
            step.is_sent
                && !step.is_silent
                && step.seen_in != self.round
                && !(opens_turn && is_working)
        };
        // The last may be a note that was appended for one call only, or a question since reworded.
        let has_lost = older
            .iter()
            .position(is_lost)
            .is_some_and(|first| first + 1 < older.len() || !keeps_older);
        if !exchange.compacted && !has_lost {
            view.resends |= keeps_older && keeps_reply;
            view.resends_turns |= keeps_older && keeps_reply && opens_turn;
            return;
        }

        // What is new, and stands before the kept messages or the question, stands for the lost ones.
        let last_kept = found.iter().rposition(Option::is_some);
        let question = input.iter().rposition(|entry| entry.is_conversation());
        let is_new = |at: &usize| {
            let is_known_instruction = self.instructions.contains_key(&(input[*at].key(), 0));
            found[*at].is_none() && input[*at].role().is_some() && !is_known_instruction
        };
        let summary: Vec<usize> = (0..last_kept.or(question).unwrap_or(0)).filter(is_new).collect();
        let is_retold =
            |at: usize| silent[at] || input[at].as_said().is_some_and(|it| it.is_retelling());
        let is_shown_summary = !keeps_older
            && (0..input.len()).any(|at| is_new(&at) && is_retold(at) && at + 1 < input.len());
        let is_compacted = match keeps_reply {
            true => is_continued && (keeps_older || view.resends || !summary.is_empty()),
            false => is_own && (view.resends_turns || is_shown_summary),
        };
        if exchange.compacted || is_compacted {
            let is_summary = !summary.is_empty() || (exchange.compacted && !keeps_older);
            let strategy =
                if is_summary { CompactionStrategy::Summary } else { CompactionStrategy::Trim };
            let before = (!view.steps.is_empty()).then_some(view.call);
            self.timeline.push(
                time,
                false,
                Happening::Compaction(Shrinking { call, before, strategy }),
            );
            summary.into_iter().for_each(|at| silent[at] = !input[at].is_instruction());
        } else if is_own && !keeps_older && !std::mem::replace(&mut view.abridges, true) {
            self.findings.push(Finding::OnlyNewMessages(call));
        }
    }
}
