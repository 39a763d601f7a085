//! A fingerprint of where a Trace takes a conversation up, and where it leaves it.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::script::{Act, CallMark, Script, Step, mark};
use crate::analysis::events;
use crate::trace::{Event, EventKind, FunctionCallEvent, Role, Trace};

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
    /// The user's and the assistant's messages, latest first.
    pub texts: Vec<u64>,
    /// The calls since the user last spoke, latest first. Many applications do not resend them.
    pub calls: Vec<CallMark>,
    /// Whether the latest text is the assistant's.
    pub answered: bool,
    /// Whether that text identifies the conversation by itself.
    pub distinctive: bool,
}

impl Thread {
    /// `events` are those that [`events::of`] gives.
    pub fn of(trace: &Trace, events: &[Event]) -> Self {
        Self::of_script(trace, events, &Script::of(trace, events))
    }

    pub(super) fn of_script(trace: &Trace, events: &[Event], script: &Script) -> Self {
        let id = |key| events::extra_id(trace, key).map(|id| mark(&id));
        let history = script.history();
        let ends_turn = |at: &usize| {
            let mut rest = history[at + 1..].iter().map(|step| step.act);
            let speaks_next = || rest.find(|act| !matches!(act, Act::Instruct(_)));
            history[*at].act.is_assistants() && { speaks_next }()
                .is_none_or(|act| !act.is_assistants())
        };
        let resumes = (0..history.len()).rev().filter(ends_turn).take(TURNS);
        let resumes: Vec<_> = resumes.map(|at| Point::of(&history[..=at], events)).collect();
        let last_reply = script.own().iter().rposition(|step| step.act.is_assistants());
        let asked = history.iter().find_map(|step| match step.act {
            Act::Ask(text) => Some(text),
            _ => None,
        });
        let last_calls = history.iter().rev().take_while(|step| step.act.is_assistants());
        let errand_of = |step: &Step| match &events[step.at].kind {
            EventKind::FunctionCall(call) => Some(errand(call)),
            _ => None,
        };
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
        let text = |step: &Step| match step.act {
            Act::Ask(text) | Act::Reply(text) => Some(text),
            _ => None,
        };
        let call = |step: &Step| if let Act::Call(call) = step.act { Some(call) } else { None };
        let turn = steps.iter().rev().take_while(|step| !matches!(step.act, Act::Ask(_)));
        let answer = turn.clone().find_map(|step| match &events[step.at].kind {
            EventKind::Message(message) => {
                events::said(&message.item).filter(|(role, _)| *role == Role::Assistant)
            }
            _ => None,
        });
        Self {
            texts: steps.iter().rev().filter_map(text).take(WINDOW).collect(),
            calls: turn.filter_map(call).take(WINDOW).collect(),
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
