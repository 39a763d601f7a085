//! The main agent's conversation as hashed lines, which compare across Traces.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use crate::analysis::events;
use crate::observation::{Arguments, text_key};
use crate::trace::{
    Event, EventKind, FunctionCallEvent, MessageEvent, Role, Status, Timestamp, Trace,
};

pub(super) fn mark(text: &str) -> u64 {
    text_key([text])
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
        let arguments = Arguments::from_text(&call.arguments);
        Self {
            id: mark(&call.call_id),
            name: (!matches!(&*call.function, "" | "unknown")).then(|| mark(&call.function)),
            arguments: (arguments.values != 0).then(|| arguments.key_for("")),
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
pub(super) struct Line {
    /// The position of its event.
    pub at: usize,
    pub act: Act,
}

#[derive(Debug)]
pub(super) struct Script {
    pub lines: Vec<Line>,
    /// How many lines the run was given to start with. Only these can repeat an earlier Trace.
    history: usize,
}

impl Script {
    pub fn of(trace: &Trace, events: &[Event]) -> Self {
        let (mut lines, mut history) = (Vec::new(), None);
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
                history.get_or_insert(lines.len());
            }
            lines.extend(act.map(|act| Line { at, act }));
        }
        let history = history.filter(|_| events::tell_the_conversation(trace));
        Self { history: history.unwrap_or_else(|| before_last_reply(&lines, events)), lines }
    }

    pub fn history(&self) -> &[Line] {
        &self.lines[..self.history]
    }

    /// The lines that the run itself added.
    pub fn own(&self) -> &[Line] {
        &self.lines[self.history..]
    }

    /// Whether the Trace is a tool's span with the conversation of a sub-agent inside it.
    pub fn is_inside_tool(&self, events: &[Event]) -> bool {
        let first = self.history().first().zip(self.own().first());
        first.is_some_and(|(call, own)| runs_during(&events[call.at], &events[own.at]))
    }
}

/// The events, with the messages in front that a stated turn has only in its first call's context.
pub(super) fn with_stated_history(events: &[Event]) -> Cow<'_, [Event]> {
    let is_stated = |event: &Event| {
        matches!(event.kind, EventKind::Message(_))
            && event.meta("evidence").is_some_and(|it| it == "stated")
    };
    let is_call =
        |event: &Event| event.span_id.is_none() && matches!(event.kind, EventKind::ModelCall(_));
    let first_call = events.iter().position(is_call).unwrap_or(events.len());
    let question = events[..first_call].iter().position(is_stated);
    let (Some(question), Some(EventKind::ModelCall(call))) =
        (question, events.get(first_call).map(|it| &it.kind))
    else {
        return events.into();
    };
    let last_reply =
        call.input_context.iter().rposition(|item| item.role() == Some(Role::Assistant));
    let history = call.input_context[..last_reply.map_or(0, |last| last + 1)].iter();
    let said = history.filter_map(|item| item.as_message()).filter(|it| !it.role.is_instruction());
    let earlier = said.map(|message| Event {
        timestamp: events[question].timestamp.clone(),
        ..Event::new(&message.id, EventKind::Message(MessageEvent::new(message.clone())))
    });
    let (before, rest) = events.split_at(question);
    before.iter().cloned().chain(earlier).chain(rest.iter().cloned()).collect()
}

/// With no model call to go by, a Trace's own part is its last reply: text, and calls yet to run.
fn before_last_reply(lines: &[Line], events: &[Event]) -> usize {
    let in_reply =
        |line: &&Line| function_call(&events[line.at]).map_or(line.act.is_assistants(), is_waiting);
    lines.len() - lines.iter().rev().take_while(in_reply).count()
}

pub(super) fn function_call(event: &Event) -> Option<&FunctionCallEvent> {
    if let EventKind::FunctionCall(call) = &event.kind { Some(call) } else { None }
}

pub(super) fn is_waiting(call: &FunctionCallEvent) -> bool {
    call.status == Status::InProgress
}

/// Whether an event happens while a tool is running.
fn runs_during(call: &Event, event: &Event) -> bool {
    let start = |event: &Event| event.timestamp.as_ref().map(Timestamp::unix_nanos);
    start(call) <= start(event) && start(event) < events::end(call)
}
