//! Whether a call is still at work on the prompt of an earlier one, or has a new prompt.

use super::history::{ends_with_instruction, prompt_of, shows_result};
use super::{Lookup, Threads};
use crate::conversation::text::{holds, letters_of, strings_in};
use crate::conversation::thresholds::extends;
use crate::observation::{Marker, letters};
use crate::trace::Role;

impl Threads<'_> {
    /// The call whose stretch this one belongs to, by the surest sign there is.
    pub(super) fn resumed_call(
        &self,
        at: usize,
        earlier: Option<usize>,
        in_place: Option<usize>,
        is_retry: bool,
    ) -> Option<usize> {
        let (outline, node) = (self.outline, &self.outline.nodes[at]);
        let frame = outline.certain_frame(at);
        let in_turn = |call: &usize| {
            self.is_beside(*call, at) && (frame.is_none() || frame == outline.certain_frame(*call))
        };
        let stated = node.resumes.filter(|call| outline.position[*call] < outline.position[at]);
        // Under one prompt, the calls that a library marks as main are one stretch whatever they show.
        let is_marked =
            node.marker == Some(Marker::Main) && !node.is_marked_by_user() && frame.is_some();
        stated.or(in_place.filter(|_| is_marked)).or_else(|| match earlier {
            Some(_) => {
                earlier.filter(|call| in_turn(call) && (is_retry || self.resumes(*call, at)))
            }
            None => (self.find(Lookup::Voice(outline.holder[at], self.voice[at])))
                .filter(|call| in_turn(call) && self.grows(*call, at))
                .or_else(|| {
                    self.find(Lookup::Handoff(outline.site[at]))
                        .filter(|call| self.takes_over(*call, at))
                }),
        })
    }

    /// Whether two calls are in the same site, and neither is marked to stand apart from the other.
    pub(super) fn is_beside(&self, a: usize, b: usize) -> bool {
        let marker = |at| self.outline.marker(at).filter(|marker| *marker != Marker::Main);
        self.outline.site[a] == self.outline.site[b] && marker(a) == marker(b)
    }

    /// Whether a history starts with the reply of some other job, which then stands for what was there.
    pub(super) fn has_summary_by(&self, call: usize, at: usize) -> bool {
        let (number, stretch) = (self.stretch_of[call], &self.stretches[self.stretch_of[call]]);
        let is_fork =
            stretch.prompt.is_empty() && stretch.follows.is_some() && stretch.thread == number;
        let first = self.outline.exchange(at).input().iter().find(|entry| entry.is_conversation());
        first.is_some_and(|it| it.role() == Some(Role::Assistant) && self.writer(it) == Some(call))
            && self.outline.exchange(call).calls().next().is_none()
            && (is_fork || !self.is_alike(call, at))
    }

    /// Whether a call that continues `earlier` is still at work on the same prompt.
    fn resumes(&self, earlier: usize, at: usize) -> bool {
        let (before, exchange) = (self.outline.exchange(earlier), self.outline.exchange(at));
        let has_result = shows_result(exchange);
        let has_answered = self.is_forced(earlier) || self.find(Lookup::Answer(earlier)).is_some();
        let asked_for_tools = (before.calls().next().is_some()
            || before.finish_reasons == ["tool_call"])
            && (has_result || !has_answered);
        let prompt = prompt_of(exchange);
        if prompt.is_empty() || (exchange.input_cut && asked_for_tools) {
            // Another agent that is only shown the history, such as a judge, has no tools.
            let is_shown = exchange.tools.is_empty()
                && !before.tools.is_empty()
                && self.find(Lookup::Handoff(self.outline.site[at])).is_none();
            let is_same_agent =
                self.is_alike(earlier, at) || self.voice[at] == (self.voice[earlier].0, None);
            // An agent that has answered, and speaks again after another one, has been asked again.
            let is_uninterrupted =
                self.stretch_of[earlier] + 1 == self.stretches.len() || exchange.input().is_empty();
            return if asked_for_tools {
                is_same_agent || !is_shown
            } else {
                is_same_agent
                    && (has_result || (is_uninterrupted && !ends_with_instruction(exchange)))
            };
        }
        // Where a result should stand, text in the user's role is that result.
        let mut added = exchange.input().iter().skip(before.input().len());
        let has_result = has_result || added.any(|entry| entry.as_result().is_some());
        !has_result && (asked_for_tools || self.observes(earlier, at, &letters_of(&prompt)))
    }

    /// The last tool that ran between two calls, with no request but a reply's text.
    pub(super) fn tool_between(&self, earlier: usize, at: usize) -> Option<usize> {
        let tool = self.find(Lookup::Tool(self.outline.holder[at]))?;
        (self.outline.position[earlier] < self.outline.position[tool]).then_some(tool)
    }

    /// Whether a prompt tells the model what a tool returned since its last call.
    fn observes(&self, earlier: usize, at: usize, prompt: &str) -> bool {
        let Some(tool) = self.tool_between(earlier, at).map(|tool| &self.outline.nodes[tool])
        else {
            return false;
        };
        let result = tool.execution.as_ref().and_then(|run| run.result.as_ref());
        let texts = result.map(|result| strings_in(&result.text())).unwrap_or_default();
        let mut texts = texts.iter().chain(&tool.error).map(|text| letters([&**text]));
        texts.any(|text| holds(prompt, &text) || (!text.is_empty() && prompt.ends_with(&text)))
    }

    /// Whether a call's prompt is that of `earlier` with what has happened since: a scratchpad.
    fn grows(&self, earlier: usize, at: usize) -> bool {
        let outline = self.outline;
        let (before, exchange) = (outline.exchange(earlier), outline.exchange(at));
        let (old, new) = (letters_of(&prompt_of(before)), letters_of(&prompt_of(exchange)));
        let has_acted = self.tool_between(earlier, at).is_some();
        extends(&old, &new)
            && (self.observes(earlier, at, &new)
                || (has_acted && holds(&new, &letters_of(before.output()))))
    }

    /// Whether a call with a history of its own is the agent that `asker` handed over to.
    fn takes_over(&self, asker: usize, at: usize) -> bool {
        let stretch = &self.stretches[self.stretch_of[asker]];
        let prompt = letters_of(&prompt_of(self.outline.exchange(at)));
        let start = self.outline.nodes[at].start;
        let was_declined = self.next[asker].is_some()
            && !self.outline.nodes[asker].handoffs.iter().any(|handoff| handoff.names_agent);
        (self.voice[asker] != self.voice[at] && !was_declined)
            && self.outline.marker(asker) == self.outline.marker(at)
            && self.outline.sure_end(asker) <= start
            && (!self.outline.has_pause(stretch.end, start)
                || prompt.is_empty()
                || holds(&prompt, &letters_of(&stretch.prompt)))
    }

    /// Whether the same input again is no second try: it is another agent's, or a lone question that
    /// was answered and that the user asks again.
    pub(super) fn asks_again(&self, earlier: usize, at: usize) -> bool {
        let outline = self.outline;
        let (before, exchange) = (outline.exchange(earlier), outline.exchange(at));
        if before.tools != exchange.tools && outline.nodes[earlier].error.is_none() {
            return true;
        }
        let is_same_request = before.usage.input.is_some()
            && before.usage.input == exchange.usage.input
            && exchange.previous_response.is_none()
            && outline.holder[earlier] == outline.holder[at]
            && (outline.root[earlier] == outline.root[at] || outline.root[at] == at)
            && outline.frames(earlier).last() == outline.frames(at).last();
        let last =
            self.stretches[self.stretch_of[earlier]].calls.last().copied().unwrap_or(earlier);
        outline.nodes[last].error.is_none()
            && outline.exchange(last).output().iter().any(|entry| entry.role().is_some())
            && !exchange.input().iter().any(|entry| entry.is_reply())
            && !is_same_request
    }
}
