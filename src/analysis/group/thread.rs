//! A fingerprint of where a Trace takes a conversation up, and where it leaves it.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::script::{Act, CallMark, Script, Step, function_call, is_waiting, mark};
use crate::analysis::events;
use crate::trace::{Event, EventKind, FunctionCallEvent, Trace};

/// How many messages, and how many calls, a [`Point`] looks back.
pub(super) const WINDOW: usize = 8;
/// How many turns back a Trace looks for its predecessor, in case the nearest was not recorded.
const TURNS: usize = 3;
/// A model does not write this many bytes twice by chance.
const DISTINCTIVE_REPLY: usize = 160;
/// A shorter argument, such as a city's name, may well be another user's whole message.
const DISTINCTIVE_TASK: usize = 12;

/// All that linking needs of a Trace. Its size is bounded, and it holds no text.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Thread {
    /// Microseconds since 1970.
    pub(super) start: Option<i64>,
    /// How many steps of history it was given.
    pub(super) depth: usize,
    /// The conversation and session ids.
    pub(super) ids: Vec<u64>,
    pub(super) user: Option<u64>,
    /// Where an earlier Trace may have left off, latest first.
    pub(super) resumes: Vec<Point>,
    /// Where this one leaves off, unless the model gave no reply.
    pub(super) ending: Option<Point>,
    /// The first message, in a Trace without earlier replies.
    pub(super) opening: Option<u64>,
    /// For each call that the history ends with, what a sub-agent would have answered or been asked.
    pub(super) errands: Vec<Vec<u64>>,
}

/// A conversation up to some reply.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Point {
    /// The sum over all steps. It tells like conversations apart, where histories are resent whole.
    pub whole: u64,
    /// The user's messages and the answers that end each turn, latest first. Remarks on the way
    /// to an answer are left out, as they are from some histories.
    pub texts: Vec<u64>,
    /// The calls since the user last spoke, latest first. Many applications do not resend them.
    pub calls: Vec<CallMark>,
    /// Whether the latest text is an answer.
    pub answered: bool,
    /// Whether one of those calls has no result yet.
    pub waiting: bool,
    /// Whether the answer identifies the conversation by itself.
    pub distinctive: bool,
}

impl Thread {
    /// `events` are those that [`events::with_all_calls`] gives.
    pub fn of(trace: &Trace, events: &[Event]) -> Self {
        Self::of_script(trace, events, &Script::of(trace, events))
    }

    pub(super) fn of_script(trace: &Trace, events: &[Event], script: &Script) -> Self {
        let id = |key| events::extra_id(trace, key).map(|id| mark(&id));
        let history = script.history();
        let ends_turn = |at: &usize| {
            let speaks = |step: &&Step| !matches!(step.act, Act::Instruct(_));
            let next = || history[at + 1..].iter().find(speaks);
            history[*at].act.is_assistants() && next().is_none_or(|step| !step.act.is_assistants())
        };
        let resumes = (0..history.len()).rev().filter(ends_turn).take(TURNS);
        let resumes: Vec<_> = resumes.map(|at| Point::of(&history[..=at], events)).collect();
        let last_reply = script.own().iter().rposition(|step| step.act.is_assistants());
        let last_reply = last_reply.filter(|_| script.enclosing_call(events).is_none());
        let asked = history.iter().find_map(|step| match step.act {
            Act::Ask(text) => Some(text),
            _ => None,
        });
        let last_calls = history.iter().rev().take_while(|step| step.act.is_assistants());
        let errand_of = |step: &Step| function_call(&events[step.at]).map(errand);
        // The first event, since a long request span may start before an earlier turn does.
        let first_event = events.first().and_then(|event| event.timestamp.as_ref());
        Self {
            start: first_event
                .or(events::start(trace))
                .map(|time| (time.unix_nanos() / 1000) as i64),
            depth: history.len(),
            ids: ["conversation_id", "session_id"].into_iter().filter_map(id).collect(),
            user: id("user_id"),
            ending: last_reply.map(|at| Point::of(&script.steps[..=history.len() + at], events)),
            opening: asked.filter(|_| resumes.is_empty()),
            errands: last_calls.filter_map(errand_of).take(WINDOW).collect(),
            resumes,
        }
    }

    /// The last thing that the assistant said.
    pub(super) fn answer(&self) -> Option<u64> {
        self.ending.as_ref().filter(|ending| ending.answered)?.texts.first().copied()
    }
}

impl Point {
    fn of(steps: &[Step], events: &[Event]) -> Self {
        let waits = |step: &Step| function_call(&events[step.at]).is_some_and(is_waiting);
        // Text beside a call that is yet to run is a remark, whichever comes first.
        let answer = match steps {
            [.., before, _] if waits(before) => None,
            [.., last] => match &events[last.at].kind {
                EventKind::Message(message) => events::said(&message.item),
                _ => None,
            },
            [] => None,
        };
        let mut ends_turn = answer.is_some();
        let text = |step: &Step| match step.act {
            Act::Ask(text) => {
                ends_turn = true;
                Some(text)
            }
            Act::Reply(text) => std::mem::take(&mut ends_turn).then_some(text),
            Act::Call(_) | Act::Instruct(_) => None,
        };
        let call = |step: &Step| if let Act::Call(call) = step.act { Some(call) } else { None };
        let turn = steps.iter().rev().take_while(|step| !matches!(step.act, Act::Ask(_)));
        let hash = |step: &Step| match step.act {
            Act::Instruct(text) | Act::Ask(text) | Act::Reply(text) => text,
            Act::Call(call) => call.id,
        };
        Self {
            whole: steps.iter().map(hash).fold(0, u64::wrapping_add),
            texts: steps.iter().rev().filter_map(text).take(WINDOW).collect(),
            calls: turn.clone().filter_map(call).take(WINDOW).collect(),
            waiting: turn.take(WINDOW).any(waits),
            answered: answer.is_some(),
            distinctive: answer.is_some_and(|(_, text)| text.len() >= DISTINCTIVE_REPLY),
        }
    }
}

/// A call's result and then its longer string arguments.
pub(super) fn errand(call: &FunctionCallEvent) -> Vec<u64> {
    let arguments: Value = serde_json::from_str(&call.arguments).unwrap_or_default();
    let strings =
        arguments.as_object().into_iter().flatten().filter_map(|(_, value)| value.as_str());
    let result = call.result.text();
    let texts = [&*result].into_iter().chain(strings);
    texts.filter(|text| text.len() >= DISTINCTIVE_TASK).map(mark).take(WINDOW).collect()
}
