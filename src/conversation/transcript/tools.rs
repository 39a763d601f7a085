//! Tool calls that no reply shows as such: runs without a request, calls retold as text, handoffs.

use std::rc::Rc;

use super::Transcript;
use crate::conversation::text::text_of;
use crate::conversation::threads::Voice;
use crate::observation::{Arguments, Call, CallResult, Entry, Handoff};
use crate::trace::{Output, Role};

pub(super) const UNKNOWN_TOOL: &str = "unknown";

impl Transcript<'_> {
    /// A tool's run that no reply asked for, as far as the replies were recorded.
    pub(super) fn unrequested_run(&mut self, at: usize) {
        let node = &self.outline.nodes[at];
        let Some(run) = &node.execution else { return };
        let arguments = run.arguments.clone().unwrap_or_else(|| Arguments::from_text(""));
        let name = node.name.clone().unwrap_or_else(|| UNKNOWN_TOOL.to_owned());
        let call = Call { id: run.call_id.clone(), name, arguments, cut: false };
        let by_id = call.id.as_ref().and_then(|id| Some(self.by_call_id.get(id)?.0));
        let known = by_id.or_else(|| self.by_key.get(&call.key())?.last().copied());
        let is_waiting = |step: &usize| {
            let step = &self.steps[*step];
            step.shown.is_none() && step.runs.iter().all(|run| !self.outline.nodes[*run].finished)
        };
        if let Some(step) = known.filter(is_waiting) {
            return self.steps[step].runs.push(at);
        }
        let step = self.call_from_run(at, call);
        let asked_for_tools =
            |call: usize| self.outline.exchange(call).finish_reasons == ["tool_call"];
        if run.arguments.is_some() && self.steps[step].model.is_some_and(asked_for_tools) {
            self.recover(step);
        }
    }

    fn call_from_run(&mut self, at: usize, call: Call) -> usize {
        let step = self.add_step(Rc::new(Entry::Call(call)), at, self.steps.len());
        // The latest call asked for it, unless its reply is known to have asked for other things.
        let may_have_asked = |call: &usize| self.outline.exchange(*call).calls().next().is_none();
        self.steps[step].model = self.last_call.filter(may_have_asked);
        self.steps[step].runs.push(at);
        self.schedule(step, self.outline.nodes[at].start, true);
        self.views.entry(self.voice).or_default().steps.push(step);
        step
    }

    /// For models without tool messages, frameworks write a call out as the assistant's text and
    /// its result as the user's. Returns whether this new message is one of the two.
    pub(super) fn stands_for_call(&mut self, at: usize) -> bool {
        let (entry, steps) = (self.steps[at].entry.clone(), &self.steps);
        let Some(said) = entry.as_said().filter(|said| !said.role.is_instruction()) else {
            return false;
        };
        let is_left_out = |it: &usize| {
            steps[*it].request.is_some() && steps[*it].shown.is_none() && self.is_unseen(*it)
        };
        let Some(call) = self.latest_calls.iter().copied().find(is_left_out) else { return false };
        let text = text_of([&entry]);
        if said.role == Role::Assistant {
            let is_printed = steps[call]
                .entry
                .as_call()
                .is_some_and(|it| text.contains(&it.name) && text.contains('{'));
            self.steps[at].is_silent |= is_printed;
        } else if at > 0
            && steps[at].is_silent
            && steps[at - 1].is_silent
            && steps[at - 1].entry.is_reply()
        {
            let result = CallResult {
                id: None,
                name: None,
                output: Output::Text(text),
                failed: false,
                cut: said.cut,
            };
            self.steps[call].shown = Some(Entry::Result(result).into());
        }
        self.steps[at].is_silent
    }

    /// What the name of a tool call says of a handoff.
    fn named_handoff(&self, step: usize) -> Option<&Handoff> {
        let (step, nodes) = (&self.steps[step], self.outline.nodes);
        let name = &step.entry.as_call()?.name;
        nodes[step.node].handoffs.iter().find(|handoff| handoff.tool == *name)
    }

    /// A record of a handoff, which belongs to the call that asked for it.
    pub(super) fn handoff(&mut self, at: usize) {
        let free =
            || self.latest_calls.iter().copied().filter(|it| self.steps[*it].handoff.is_none());
        let named = free().find(|step| self.named_handoff(*step).is_some());
        let step = match named.or_else(|| free().rfind(|step| self.steps[*step].runs.is_empty())) {
            Some(step) => {
                self.steps[step].runs.push(at);
                step
            }
            None => {
                let arguments = Arguments::from_text("");
                self.call_from_run(
                    at,
                    Call { id: None, name: "handoff".into(), arguments, cut: false },
                )
            }
        };
        self.steps[step].handoff = Some(self.outline.nodes[at].name.clone().unwrap_or_default());
    }

    /// Marks the tool call that led to a model call in the voice `next`, if it was a handoff.
    ///
    /// A tool's name alone is not enough, for a transfer may just as well move money.
    pub(super) fn notice_handoff(&mut self, next: Option<Voice<'_>>) -> bool {
        if self.latest_calls.iter().any(|step| self.steps[*step].handoff.is_some()) {
            return true;
        }
        let successor = next.and_then(|voice| voice.0).filter(|name| Some(*name) != self.voice.0);
        let is_other = next.is_some_and(|voice| voice != self.voice);
        let is_unknown = next.is_none_or(|voice| voice == Voice::default());
        let hands_over = |step: &usize| {
            self.steps[*step].entry.as_call().is_some_and(|call| match self.named_handoff(*step) {
                Some(named) => {
                    is_other || named.names_agent || (is_unknown && call.arguments.values == 0)
                }
                None => {
                    self.voice.0.is_some() && successor.is_some_and(|name| call.name.contains(name))
                }
            })
        };
        let Some(step) = self.latest_calls.iter().copied().rfind(hands_over) else { return false };
        let named = || self.named_handoff(step)?.target.clone();
        self.steps[step].handoff = successor.map(Into::into).or_else(named);
        true
    }
}
