//! Handoffs, and histories that retell earlier steps in other words.

use super::{REACH, Thread, Voice};
use crate::assemble::handoff;
use crate::observation::{Arguments, Call, CallResult, Entry};
use crate::trace::{Output, Part, Role};

impl Thread<'_> {
    /// The tool calls since the last model call began.
    fn latest_calls(&self) -> impl DoubleEndedIterator<Item = (usize, &Call)> {
        let steps = self
            .steps
            .iter()
            .enumerate()
            .skip(self.last_reply.max(self.steps.len().saturating_sub(REACH)));
        steps.filter_map(|(at, step)| Some((at, step.entry.as_call()?)))
    }

    pub(super) fn handoff_span(&mut self, at: usize) {
        let target = self.forest.nodes[at].name.clone().unwrap_or_default();
        let free =
            || self.latest_calls().filter(|(step, _)| self.steps[*step].call.handoff.is_none());
        let named = free().find(|(_, call)| handoff::in_name(&call.name).is_some());
        let unrun = || free().rfind(|(step, _)| self.steps[*step].call.spans.is_empty());
        let step = named.or_else(unrun).map(|(step, _)| step);
        let step = match step {
            Some(step) => {
                self.steps[step].call.spans.push(at);
                step
            }
            None => self.call_from_span(
                at,
                Call {
                    id: None,
                    name: "handoff".into(),
                    arguments: Arguments::from_text(""),
                    cut: false,
                },
            ),
        };
        self.steps[step].call.handoff = Some(target);
    }

    /// Marks the call that led to the model call `next` in `voice`, if that is another agent's.
    ///
    /// A tool's name alone is not enough, for `transfer_to_savings` moves money.
    pub(super) fn notice_handoff(&mut self, next: Option<usize>, voice: &Voice) -> bool {
        if self.latest_calls().any(|(step, _)| self.steps[step].call.handoff.is_some()) {
            return true;
        }
        let successor = voice.0.as_ref().filter(|_| voice.0 != self.voice.0);
        let is_other = voice != &self.voice || (next.is_some() && *voice == Voice::default());
        let hands_over = |(_, call): &(usize, &Call)| match handoff::in_name(&call.name) {
            Some(_) => {
                is_other || call.arguments.values == 0 || call.arguments.text.contains("agent")
            }
            None => successor
                .is_some_and(|agent| self.voice.0.is_some() && call.name.contains(agent.as_str())),
        };
        let Some((step, call)) = self.latest_calls().rfind(hands_over) else { return false };
        self.steps[step].call.handoff = successor.cloned().or_else(|| handoff::target(call));
        true
    }

    /// Whether a user message only tells the next agent what the last one said or called.
    pub(super) fn retells(&self, entry: &Entry) -> bool {
        let Some(said) = entry.as_said().filter(|said| said.role == Role::User) else {
            return false;
        };
        let text = Part::join_text(&said.parts);
        self.steps.iter().rev().take(REACH).any(|step| match &*step.entry {
            Entry::Call(call) => {
                text.contains(&call.name)
                    || step.call.handoff.as_ref().is_some_and(|agent| text.contains(agent))
            }
            Entry::Said(earlier) if earlier.role == Role::Assistant => {
                earlier.spoken().filter_map(Part::text).any(|earlier| text.contains(earlier.trim()))
            }
            _ => false,
        })
    }

    /// For models without tool messages, frameworks write a call out as the assistant's text and
    /// its result as the user's. `before` is the step that precedes `entry`.
    pub(super) fn retells_call(&mut self, entry: &Entry, before: Option<usize>) -> bool {
        let Some(said) = entry.as_said() else { return false };
        let unshown = |(step, _): &(usize, &Call)| {
            self.steps[*step].call.request.is_some() && self.steps[*step].round != self.round
        };
        let Some((step, call)) = self.latest_calls().find(unshown) else { return false };
        let text = Part::join_text(&said.parts);
        if said.role == Role::Assistant {
            return text.contains(&call.name) && text.contains('{');
        }
        let follows_call = before
            .is_some_and(|before| self.steps[before].retold && self.steps[before].entry.is_reply());
        if follows_call {
            let result = CallResult {
                id: None,
                name: None,
                output: Output::Text(text),
                failed: false,
                cut: said.cut,
            };
            self.steps[step].call.shown.get_or_insert_with(|| Entry::Result(result).into());
        }
        follows_call
    }
}
