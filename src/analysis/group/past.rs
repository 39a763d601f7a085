//! What a conversation holds so far, and so which steps of a later history are repeats.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use super::script::{Act, CallMark, Script, Step, function_call, is_waiting};
use crate::analysis::events;
use crate::trace::{Event, EventKind};

/// Beyond this many calls without a result, the oldest is given up.
const MOST_WAITING: usize = 256;

/// Positions are those in the merged events.
#[derive(Default)]
pub(super) struct Past {
    messages: HashMap<Act, Vec<usize>>,
    calls: HashSet<CallMark>,
    waiting: VecDeque<(CallMark, usize)>,
    /// What the user has said since the last reply.
    unanswered: Vec<Act>,
}

impl Past {
    pub fn note(&mut self, act: Act, event: &Event, at: usize) {
        match act {
            Act::Ask(_) => self.unanswered.push(act),
            Act::Reply(_) | Act::Call(_) => self.unanswered.clear(),
            Act::Instruct(_) => {}
        }
        let Act::Call(call) = act else { return self.messages.entry(act).or_default().push(at) };
        self.calls.insert(call);
        self.calls.extend(call.as_result());
        if function_call(event).is_some_and(is_waiting) {
            self.waiting.push_back((call, at));
            self.waiting.drain(..self.waiting.len().saturating_sub(MOST_WAITING));
        }
    }

    /// Whether the assistant has said or done this.
    pub fn has_reply(&self, act: Act) -> bool {
        match act {
            Act::Call(call) => self.calls.contains(&call),
            _ => act.is_assistants() && self.messages.contains_key(&act),
        }
    }

    pub fn has_question(&self, act: Act) -> bool {
        matches!(act, Act::Ask(_)) && self.messages.contains_key(&act)
    }

    pub fn waits_for_id(&self, call: CallMark) -> bool {
        self.waiting.iter().any(|(waiting, _)| call.likeness(*waiting) == Some(true))
    }

    pub fn waits_for(&self, call: CallMark) -> bool {
        self.place_of(call).is_some()
    }

    /// For each step of a history, whether it is a repeat. The results that it brings move from its
    /// `events` to the calls that wait in `merged`.
    pub fn repeats(
        &mut self,
        script: &Script,
        events: &mut [Event],
        merged: &mut [Event],
        is_retry: bool,
    ) -> Vec<bool> {
        let history = script.history();
        let mut repeats = self.known_messages(history);
        let mut last_result = None;
        for (n, step) in history.iter().enumerate().rev() {
            let Act::Call(call) = step.act else { continue };
            let event = &mut events[step.at];
            repeats[n] = match self.place_of(call) {
                Some(place) => {
                    last_result = last_result.or(Some(n));
                    self.calls.insert(call);
                    if complete(&mut merged[self.waiting[place].1], event) {
                        self.waiting.remove(place);
                    }
                    true
                }
                // A call that was timed ran in this Trace, however much it looks like an earlier one.
                None => self.calls.contains(&call) && events::length(event).is_none(),
            };
        }

        // Only a known reply shows that what comes before it is history: a lone "yes" is a new one.
        let is_known_reply = |n: &usize| repeats[*n] && history[*n].act.is_assistants();
        let old = (0..history.len()).rfind(is_known_reply).map_or(0, |n| n + 1);
        let last_question = history.iter().rposition(|step| matches!(step.act, Act::Ask(_)));
        let new_question = last_question.filter(|n| last_result < Some(*n));
        let spoken = || (0..history.len()).filter(|n| !matches!(history[*n].act, Act::Instruct(_)));
        for n in spoken() {
            // History that was rewritten has no place in the conversation; the context keeps it.
            repeats[n] = n < old && (repeats[n] || (script.has_context && new_question != Some(n)));
        }

        // Messages that got no reply come again in a retry, or ahead of new ones.
        let new = || spoken().filter(|n| *n >= old);
        let again = self.unanswered.len();
        if new().take(again).map(|n| history[n].act).eq(self.unanswered.iter().copied())
            && (is_retry || old > 0 || new().count() > again)
        {
            new().take(again).for_each(|n| repeats[n] = true);
        }
        repeats
    }

    /// The messages of a history that the conversation has, in the same order.
    fn known_messages(&self, history: &[Step]) -> Vec<bool> {
        let mut next = 0;
        let mut find = |act| {
            let places = self.messages.get(&act)?;
            if !matches!(act, Act::Instruct(_)) {
                next = places.get(places.partition_point(|at| *at < next))? + 1;
            }
            Some(())
        };
        history.iter().map(|step| find(step.act).is_some()).collect()
    }

    /// The place in `waiting` of a call.
    fn place_of(&self, call: CallMark) -> Option<usize> {
        let alike =
            |(place, (waiting, _)): (_, &(CallMark, _))| Some((call.likeness(*waiting)?, place));
        let (same_id, place) = self.waiting.iter().enumerate().filter_map(alike).max()?;
        // Under another id that is already known, it is an earlier call with the same arguments.
        (same_id || !self.calls.contains(&call)).then_some(place)
    }
}

/// Gives a waiting call the outcome that a later record of it has, if that has one.
fn complete(event: &mut Event, later: &mut Event) -> bool {
    let (EventKind::FunctionCall(call), EventKind::FunctionCall(outcome)) =
        (&mut event.kind, &mut later.kind)
    else {
        return false;
    };
    if is_waiting(outcome) {
        return false;
    }
    call.status = outcome.status;
    call.result = outcome.result.clone();
    call.error = outcome.error.take();
    call.agent = call.agent.take().or(outcome.agent.take());
    call.agent_span_id = call.agent_span_id.take().or(outcome.agent_span_id.take());
    if outcome.working_time.is_some() {
        call.working_time = outcome.working_time;
        event.timestamp = later.timestamp.take().or(event.timestamp.take());
    }
    for (key, value) in later.metadata.take().into_iter().flatten() {
        event.metadata.get_or_insert_default().entry(key).or_insert(value);
    }
    true
}
