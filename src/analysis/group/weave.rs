//! Joining the events of consecutive Traces, with sub-agents nested under their calls.

use std::collections::VecDeque;

use super::merge::Ids;
use super::past::Past;
use super::script::{Act, Script, function_call, is_waiting, runs_during};
use super::thread::{Thread, errand};
use super::{link, take_groups};
use crate::analysis::events;
use crate::trace::{
    Compaction, Event, EventKind, ModelCallEvent, SpanBegin, SpanEnd, Timestamp, Trace,
};

/// How many Traces a sub-agent may take to answer.
const LONGEST_DETOUR: usize = 256;

/// JavaScript starts a span on a whole millisecond, so it can seem to begin before the last ended.
const CLOCK_GRAIN_NANOS: i128 = 2_000_000;

/// One Trace's share of a conversation.
pub(super) struct Piece {
    pub events: Vec<Event>,
    pub script: Script,
    pub thread: Thread,
    pub agent: Option<String>,
}

impl Piece {
    fn of(events: Vec<Event>, agent: Option<String>) -> Self {
        let bare = Trace::default();
        let script = Script::of(&bare, &events);
        Self { thread: Thread::of_script(&bare, &events, &script), script, events, agent }
    }

    fn history(&self) -> impl Iterator<Item = Act> {
        self.script.history().iter().map(|step| step.act)
    }

    fn starts_during(&self, call: &Event) -> bool {
        self.events.first().is_some_and(|first| runs_during(call, first))
    }
}

pub(super) fn weave(pieces: Vec<Piece>, ids: &mut Ids) -> Vec<Event> {
    let mut conversation = Conversation::default();
    let mut rest = VecDeque::from(pieces);
    loop {
        let mut detour: Vec<_> = rest.drain(..conversation.detour(&rest)).collect();
        detour.iter_mut().for_each(|piece| piece.thread.ids.clear());
        let helpers = link(&detour.iter().map(|piece| &piece.thread).collect::<Vec<_>>());
        for helper in take_groups(detour, helpers) {
            conversation.nest(helper, ids);
        }
        let Some(mut piece) = rest.pop_front() else { return conversation.events };
        match piece.script.enclosing_call(&piece.events) {
            Some((call, at)) if conversation.past.waits_for(call) => {
                conversation.append(Piece::of(vec![piece.events.remove(at)], None), ids);
                conversation.nest(vec![Piece::of(piece.events, piece.agent)], ids);
            }
            _ => conversation.append(piece, ids),
        }
    }
}

#[derive(Default)]
struct Conversation {
    events: Vec<Event>,
    past: Past,
    last: LastPiece,
    /// The time of the latest event at its own level.
    latest: Option<Timestamp>,
}

#[derive(Default)]
struct LastPiece {
    instructions: Option<Act>,
    questions: usize,
    /// The positions of its calls.
    calls: Vec<usize>,
    failed: bool,
    context_tokens: Option<u64>,
}

impl Conversation {
    fn append(&mut self, piece: Piece, ids: &mut Ids) {
        let Piece { mut events, script, .. } = piece;
        let repeats = self.past.repeats(&script, &mut events, &mut self.events, self.last.failed);
        let is_question = |act: &Act| matches!(act, Act::Ask(_));
        let acts = || script.steps.iter().map(|step| step.act);
        let resent = || acts().zip(&repeats).filter_map(|(act, repeats)| repeats.then_some(act));
        let trimmed = resent().any(|act| matches!(act, Act::Ask(_) | Act::Reply(_)))
            && resent().filter(is_question).count() < self.last.questions;
        let context_tokens =
            |call: Option<&ModelCallEvent>| call?.usage.as_ref()?.num_prompt_tokens;
        let mut compaction = trimmed.then(|| Compaction {
            tokens_before: self.last.context_tokens,
            tokens_after: context_tokens(events.iter().find_map(own_model_call)),
            ..Compaction::default()
        });
        let last_call = events.iter().rev().find_map(own_model_call);
        // A tool's own trace says nothing about the model's context.
        if last_call.is_some() || acts().any(|act| !matches!(act, Act::Call(_))) {
            self.last = LastPiece {
                instructions: script.instructions().or(self.last.instructions),
                questions: acts().filter(is_question).count(),
                calls: Vec::new(),
                failed: last_call.is_some_and(|call| call.error.is_some()),
                context_tokens: context_tokens(last_call),
            };
        }
        let mut steps = script.steps.iter().enumerate().peekable();
        for (at, event) in events.into_iter().enumerate() {
            if let Some((n, step)) = steps.next_if(|(_, step)| step.at == at) {
                if repeats.get(n) == Some(&true) {
                    continue;
                }
                self.past.note(step.act, &event, self.events.len());
                self.last.calls.extend(function_call(&event).map(|_| self.events.len()));
            } else if let Some(compaction) =
                compaction.take_if(|_| own_model_call(&event).is_some())
            {
                let marker = Event::new(ids.event("compaction"), EventKind::Compaction(compaction));
                self.push(Event { timestamp: event.timestamp.clone(), ..marker });
            }
            self.push(event);
        }
    }

    /// Events are sorted by time in the end, which must not undo their order for a rounding.
    fn push(&mut self, mut event: Event) {
        if let Some(time) = event.timestamp.as_mut().filter(|_| event.span_id.is_none()) {
            let lead = |latest: &Timestamp| latest.unix_nanos() - time.unix_nanos();
            match self
                .latest
                .as_ref()
                .filter(|latest| (1..CLOCK_GRAIN_NANOS).contains(&lead(latest)))
            {
                Some(latest) => time.clone_from(latest),
                None => self.latest = Some(time.clone()),
            }
        }
        self.events.push(event);
    }

    /// How many of the next pieces fall between a call and its result, and so are sub-agents.
    fn detour(&self, rest: &VecDeque<Piece>) -> usize {
        let calls = || self.last.calls.iter().map(|at| &self.events[*at]);
        // A sub-agent may well say what its caller said, or call the same tool in the same way.
        let is_stranger = |piece: &Piece| {
            piece.script.instructions().is_some_and(|own| Some(own) != self.last.instructions)
                && !piece.history().any(|act| self.past.has_question(act))
        };
        let continues = |piece: &Piece| {
            let is_stranger = is_stranger(piece);
            (piece.history().filter(|act| !is_stranger || matches!(act, Act::Call(_))))
                .any(|act| self.past.has_reply(act) || Some(act) == self.last.instructions)
        };
        let brings_result = |piece: &Piece| {
            let waits_for = if is_stranger(piece) { Past::waits_for_id } else { Past::waits_for };
            piece.history().any(|act| matches!(act, Act::Call(call) if waits_for(&self.past, call)))
        };
        let mut ahead = rest.iter().take(LONGEST_DETOUR);
        if calls().filter_map(function_call).any(is_waiting) {
            let back = ahead.position(|piece| brings_result(piece) || continues(piece));
            return back.filter(|at| brings_result(&rest[*at])).unwrap_or(0);
        }
        ahead
            .take_while(|piece| calls().any(|call| piece.starts_during(call)) && !continues(piece))
            .count()
    }

    /// Adds the pieces of one sub-agent as a span, and names it in the call that ran it.
    fn nest(&mut self, pieces: Vec<Piece>, ids: &mut Ids) {
        let (Some(first), Some(last)) = (pieces.first(), pieces.last()) else { return };
        let errand_of = |call| {
            errand(call)
                .into_iter()
                .any(|text| [first.thread.opening, last.thread.answer()].contains(&Some(text)))
        };
        let caller = (self.last.calls.iter().rev().copied())
            .filter_map(|at| Some((at, function_call(&self.events[at])?)))
            .filter(|(_, call)| call.agent_span_id.is_none())
            .filter(|(at, call)| is_waiting(call) || first.starts_during(&self.events[*at]))
            .max_by_key(|(_, call)| (errand_of(call), !is_waiting(call)));
        let name = first.agent.clone().or_else(|| Some(caller?.1.function.clone()));
        let (name, caller) = (name.unwrap_or_else(|| "agent".to_owned()), caller.map(|(at, _)| at));
        let span = Some(ids.span("agent"));
        if let Some(EventKind::FunctionCall(call)) = caller.map(|at| &mut self.events[at].kind) {
            (call.agent, call.agent_span_id) = (Some(name.clone()), span.clone());
        }

        let mut inside = weave(pieces, ids);
        for event in &mut inside {
            let scope = match &mut event.kind {
                EventKind::SpanBegin(begin) => &mut begin.parent_span_id,
                _ => &mut event.span_id,
            };
            *scope = scope.take().or_else(|| span.clone());
        }
        let start = inside.first().and_then(|event| event.timestamp.clone());
        let end = inside.iter().filter_map(events::end).max().and_then(|end| end.try_into().ok());
        let mut edge = |id, kind, timestamp| Event {
            span_id: span.clone(),
            timestamp,
            ..Event::new(ids.event(id), kind)
        };
        let begin = SpanBegin { name, span_type: Some("agent".to_owned()), ..SpanBegin::default() };
        self.events.push(edge("agent_begin", EventKind::SpanBegin(begin), start));
        self.events.append(&mut inside);
        self.events.push(edge(
            "agent_end",
            EventKind::SpanEnd(SpanEnd::default()),
            end.map(Timestamp::from_unix_nanos),
        ));
    }
}

fn own_model_call(event: &Event) -> Option<&ModelCallEvent> {
    match &event.kind {
        EventKind::ModelCall(call) if event.span_id.is_none() => Some(call),
        _ => None,
    }
}
