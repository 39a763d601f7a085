//! The main agent's conversation as hashed steps, which compare across Traces.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use crate::analysis::events;
use crate::trace::{Event, EventKind, FunctionCallEvent, Role, Status, Timestamp, Trace};

/// The hash of some text, the same in every release because the sidecar stores it.
pub(super) fn mark(text: &str) -> u64 {
    xxh3_64(text.trim().as_bytes())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct CallMark {
    pub id: u64,
    /// This and `arguments` are unknown for a result whose call the history leaves out.
    pub name: Option<u64>,
    pub arguments: Option<u64>,
}

impl CallMark {
    pub fn of(call: &FunctionCallEvent) -> Self {
        // Clients re-encode the arguments when they send them back.
        let parsed = serde_json::from_str::<Value>(&call.arguments).map(|value| value.to_string());
        let arguments = parsed.as_deref().unwrap_or(&call.arguments);
        Self {
            id: mark(&call.call_id),
            name: (!matches!(&*call.function, "" | "unknown")).then(|| mark(&call.function)),
            arguments: (!matches!(arguments, "" | "{}")).then(|| mark(arguments)),
        }
    }

    /// The marks that the call has in a history that holds only its result.
    pub fn as_result(self) -> [Self; 2] {
        [self.name, None].map(|name| Self { name, arguments: None, ..self })
    }

    /// Whether two marks are one call, and if so whether by id too. Ids may be made up, or reused.
    pub fn likeness(self, other: Self) -> Option<bool> {
        let same_request =
            self.name.is_some() && (self.name, self.arguments) == (other.name, other.arguments);
        (same_request || self.as_result().contains(&other) || other.as_result().contains(&self))
            .then_some(self.id == other.id)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Act {
    Instruct(u64),
    Ask(u64),
    Reply(u64),
    Call(CallMark),
}

impl Act {
    pub fn is_assistants(self) -> bool {
        matches!(self, Self::Reply(_) | Self::Call(_))
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    /// The position of its event.
    pub at: usize,
    pub act: Act,
}

#[derive(Debug)]
pub(super) struct Script {
    pub steps: Vec<Step>,
    /// How many steps the run was given to start with. Only these can repeat an earlier Trace.
    history: usize,
    /// Whether the history is also kept as the context of a model call.
    pub has_context: bool,
}

impl Script {
    pub fn of(trace: &Trace, events: &[Event]) -> Self {
        let (mut steps, mut history) = (Vec::new(), None);
        for (at, event) in events.iter().enumerate().filter(|(_, e)| e.span_id == trace.span_id) {
            let (act, from_model) = match &event.kind {
                EventKind::Message(message) => {
                    let act = events::said(&message.item).map(|(role, text)| match role {
                        Role::User => Act::Ask(mark(&text)),
                        Role::Assistant => Act::Reply(mark(&text)),
                        Role::System | Role::Developer => Act::Instruct(mark(&text)),
                    });
                    (
                        act.filter(|act| *act != Act::Reply(mark(""))),
                        message.model_call_id.is_some(),
                    )
                }
                EventKind::FunctionCall(call) => {
                    (Some(Act::Call(CallMark::of(call))), call.model_call_id.is_some())
                }
                kind => (None, matches!(kind, EventKind::ModelCall(_))),
            };
            if from_model {
                history.get_or_insert(steps.len());
            }
            steps.extend(act.map(|act| Step { at, act }));
        }
        let history = history.filter(|_| events::tell_the_conversation(trace));
        Self {
            has_context: history.is_some(),
            history: history.unwrap_or_else(|| before_last_reply(&steps, events)),
            steps,
        }
    }

    pub fn history(&self) -> &[Step] {
        &self.steps[..self.history]
    }

    /// The steps that the run itself added.
    pub fn own(&self) -> &[Step] {
        &self.steps[self.history..]
    }

    /// The call, when the Trace is a tool's span with the conversation of a sub-agent inside it.
    pub fn enclosing_call(&self, events: &[Event]) -> Option<(CallMark, usize)> {
        let Step { at, act: Act::Call(call) } = *self.history().first()? else { return None };
        runs_during(&events[at], &events[self.own().first()?.at]).then_some((call, at))
    }

    pub fn instructions(&self) -> Option<Act> {
        self.steps.iter().map(|step| step.act).find(|act| matches!(act, Act::Instruct(_)))
    }
}

/// With no model call to go by, a Trace's own part is its last reply: text, and calls yet to run.
fn before_last_reply(steps: &[Step], events: &[Event]) -> usize {
    let in_reply =
        |step: &&Step| function_call(&events[step.at]).map_or(step.act.is_assistants(), is_waiting);
    steps.len() - steps.iter().rev().take_while(in_reply).count()
}

pub(super) fn function_call(event: &Event) -> Option<&FunctionCallEvent> {
    if let EventKind::FunctionCall(call) = &event.kind { Some(call) } else { None }
}

pub(super) fn is_waiting(call: &FunctionCallEvent) -> bool {
    call.status == Status::InProgress
}

/// Whether an event happens while a tool is running.
pub(super) fn runs_during(call: &Event, event: &Event) -> bool {
    let start = |event: &Event| event.timestamp.as_ref().map(Timestamp::unix_nanos);
    start(call) <= start(event) && start(event) < events::end(call)
}
