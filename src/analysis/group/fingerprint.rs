//! A fingerprint of where a Trace takes a conversation up, and where it leaves it.

use serde::{Deserialize, Serialize};

use super::replay::previous_response;
use super::script::{
    Act, CallMark, Line, Script, function_call, is_waiting, mark, with_stated_history,
};
use crate::analysis::events;
use crate::conversation::strings_in;
use crate::trace::{Event, EventKind, FunctionCallEvent, Trace};

/// How many messages, and how many calls, a [`Point`] looks back.
pub(super) const WINDOW: usize = 8;
/// How many turns back a Trace looks for its predecessor, in case the nearest was not recorded.
const TURNS: usize = 3;
/// A model does not write this many bytes twice by chance.
const DISTINCTIVE_REPLY: usize = 160;
/// A string of fewer bytes may be anyone's whole message.
const DISTINCTIVE_TASK: usize = 12;
/// Changes whenever a stored fingerprint would no longer compare with a new one.
const VERSION: u32 = 2;

/// All that linking needs of a Trace. It holds no text.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Fingerprint {
    version: u32,
    /// Microseconds since 1970.
    pub(super) start: Option<i64>,
    /// How many lines of history it was given.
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
    pub(super) tasks: Vec<Vec<u64>>,
    /// The same for each tool that ran in it with no sub-agent, and when it started and ended.
    pub(super) runs: Vec<(Vec<u64>, i64, i64)>,
    /// The id of its last response, and that of the response that its first request names.
    pub(super) response: Option<u64>,
    pub(super) previous_response: Option<u64>,
}

/// A conversation up to some reply.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Point {
    /// The sum over all lines. It tells like conversations apart, where histories are resent whole.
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

impl Fingerprint {
    /// `events` are those that [`events::with_all_calls`] gives.
    pub fn of(trace: &Trace, events: &[Event]) -> Self {
        let events = &*with_stated_history(events);
        let script = Script::of(trace, events);
        let id = |key| events::extra_id(trace, key).map(|id| mark(&id));
        let history = script.history();
        let ends_turn = |at: &usize| {
            let speaks = |line: &&Line| !matches!(line.act, Act::Instruct(_));
            let next = || history[at + 1..].iter().find(speaks);
            history[*at].act.is_assistants() && next().is_none_or(|line| !line.act.is_assistants())
        };
        let resumes = (0..history.len()).rev().filter(ends_turn).take(TURNS);
        let resumes: Vec<_> = resumes.map(|at| Point::of(&history[..=at], events)).collect();
        let last_reply = script.own().iter().rposition(|line| line.act.is_assistants());
        let last_reply = last_reply.filter(|_| !script.is_inside_tool(events));
        let asked = history.iter().find_map(|line| match line.act {
            Act::Ask(text) => Some(text),
            _ => None,
        });
        let last_calls = history.iter().rev().take_while(|line| line.act.is_assistants());
        let task_of = |line: &Line| function_call(&events[line.at]).map(task);
        // The first event, since a long request span may start before an earlier turn does.
        let first_event = events.first().and_then(|event| event.timestamp.as_ref());
        let own = || events.iter().filter(|event| event.span_id == trace.span_id);
        let mut calls = own().filter(|event| matches!(event.kind, EventKind::ModelCall(_)));
        let run = |event: &Event| {
            let call = function_call(event)
                .filter(|it| it.agent.is_none() && it.working_time.is_some())?;
            let times = [event.timestamp.as_ref()?.unix_nanos(), events::end(event)?];
            let [start, end] = times.map(|time| (time / 1000) as i64);
            Some((task(call), start, end)).filter(|run| !run.0.is_empty())
        };
        Self {
            version: VERSION,
            runs: own().filter_map(run).collect(),
            previous_response: calls.clone().next().and_then(previous_response).map(mark),
            response: calls.next_back().and_then(|it| it.meta("response_id")?.as_str()).map(mark),
            start: first_event
                .or(events::start(trace))
                .map(|time| (time.unix_nanos() / 1000) as i64),
            depth: history.len(),
            ids: ["conversation_id", "session_id"].into_iter().filter_map(id).collect(),
            user: id("user_id"),
            ending: last_reply.map(|at| Point::of(&script.lines[..=history.len() + at], events)),
            opening: asked.filter(|_| resumes.is_empty()),
            tasks: last_calls.filter_map(task_of).take(WINDOW).collect(),
            resumes,
        }
    }

    /// Whether it compares with those that this release makes.
    #[cfg(feature = "cli")]
    pub fn is_current(&self) -> bool {
        self.version == VERSION
    }

    /// The last thing that the assistant said.
    pub(super) fn answer(&self) -> Option<u64> {
        self.ending.as_ref().filter(|ending| ending.answered)?.texts.first().copied()
    }
}

impl Point {
    fn of(lines: &[Line], events: &[Event]) -> Self {
        let waits = |line: &Line| function_call(&events[line.at]).is_some_and(is_waiting);
        // Text beside a call that is yet to run is a remark, whichever comes first.
        let answer = match lines {
            [.., before, _] if waits(before) => None,
            [.., last] => match &events[last.at].kind {
                EventKind::Message(message) => events::said(&message.item),
                _ => None,
            },
            [] => None,
        };
        let mut ends_turn = answer.is_some();
        let text = |line: &Line| match line.act {
            Act::Ask(text) => {
                ends_turn = true;
                Some(text)
            }
            Act::Reply(text) => std::mem::take(&mut ends_turn).then_some(text),
            Act::Call(_) | Act::Instruct(_) => None,
        };
        let call = |line: &Line| if let Act::Call(call) = line.act { Some(call) } else { None };
        let turn = lines.iter().rev().take_while(|line| !matches!(line.act, Act::Ask(_)));
        let hash = |line: &Line| match line.act {
            Act::Instruct(text) | Act::Ask(text) | Act::Reply(text) => text,
            Act::Call(call) => call.id,
        };
        Self {
            whole: lines.iter().map(hash).fold(0, u64::wrapping_add),
            texts: lines.iter().rev().filter_map(text).take(WINDOW).collect(),
            calls: turn.clone().filter_map(call).take(WINDOW).collect(),
            waiting: turn.take(WINDOW).any(waits),
            answered: answer.is_some(),
            distinctive: answer.is_some_and(|(_, text)| text.len() >= DISTINCTIVE_REPLY),
        }
    }
}

/// The longer strings of a call's result and arguments.
fn task(call: &FunctionCallEvent) -> Vec<u64> {
    let texts = [&*call.result.text(), &call.arguments].map(strings_in).into_iter();
    let distinctive = |texts: Vec<String>| {
        texts.into_iter().filter(|it| it.len() >= DISTINCTIVE_TASK).take(WINDOW / 2)
    };
    texts.flat_map(distinctive).map(|text| mark(&text)).collect()
}
