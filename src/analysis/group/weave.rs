//! Joining the events of consecutive Traces, without the history that each repeats.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use super::merge::Ids;
use super::script::{Act, CallMark, Script, Step};
use super::thread::{Thread, errand};
use super::{link, take_groups};
use crate::analysis::events;
use crate::trace::{
    Compaction, Event, EventKind, FunctionCallEvent, ModelCallEvent, SpanBegin, SpanEnd, Status,
    Timestamp,
};

/// How many calls may wait for a result, and how many Traces a sub-agent may take to give one.
const PATIENCE: usize = 256;

/// One Trace's share of a conversation.
pub(super) struct Piece {
    pub events: Vec<Event>,
    pub script: Script,
    pub thread: Thread,
    pub agent: Option<String>,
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
        let Some(piece) = rest.pop_front() else { return conversation.events };
        conversation.append(piece, ids);
    }
}

#[derive(Default)]
struct Conversation {
    events: Vec<Event>,
    instructions: HashSet<u64>,
    /// The positions in `events` of what the user (`false`) and the assistant (`true`) said.
    texts: HashMap<(bool, u64), Vec<usize>>,
    calls: HashSet<CallMark>,
    /// The calls without a result, and their positions.
    waiting: VecDeque<(CallMark, usize)>,
    /// What the user has said since the last reply.
    unanswered: Vec<u64>,
    last: LastPiece,
}

#[derive(Default)]
struct LastPiece {
    instructions: Option<Act>,
    messages: usize,
    /// The positions of its calls.
    calls: Vec<usize>,
    failed: bool,
    context_tokens: Option<u64>,
}

impl Conversation {
    fn append(&mut self, mut piece: Piece, ids: &mut Ids) {
        let (repeats, known_messages) = self.repeats(&mut piece);
        let is_message = |step: &&Step| matches!(step.act, Act::Ask(_) | Act::Reply(_));
        let last_call = piece.events.iter().rev().find_map(own_model_call);
        let context_tokens =
            |call: Option<&ModelCallEvent>| call?.usage.as_ref()?.num_prompt_tokens;
        let mut compaction =
            (1..self.last.messages).contains(&known_messages).then(|| Compaction {
                tokens_before: self.last.context_tokens,
                tokens_after: context_tokens(piece.events.iter().find_map(own_model_call)),
                ..Compaction::default()
            });
        // A tool's own trace has no context, and so says nothing about the model's.
        if piece.script.steps.iter().any(|step| is_message(&step)) || last_call.is_some() {
            self.last = LastPiece {
                instructions: piece.script.instructions().or(self.last.instructions),
                messages: piece.script.steps.iter().filter(is_message).count(),
                calls: Vec::new(),
                failed: last_call.is_some_and(|call| call.error.is_some()),
                context_tokens: context_tokens(last_call),
            };
        }
        let mut steps = piece.script.steps.iter().enumerate().peekable();
        for (at, event) in piece.events.into_iter().enumerate() {
            match steps.next_if(|(_, step)| step.at == at) {
                Some((n, _)) if repeats.get(n) == Some(&true) => continue,
                Some((_, step)) => self.note(step.act, &event),
                None => {
                    if let Some(compaction) =
                        compaction.take_if(|_| own_model_call(&event).is_some())
                    {
                        let marker =
                            Event::new(ids.event("compaction"), EventKind::Compaction(compaction));
                        self.events.push(Event { timestamp: event.timestamp.clone(), ..marker });
                    }
                }
            }
            self.events.push(event);
        }
    }

    /// Records the step of the event that comes next.
    fn note(&mut self, act: Act, event: &Event) {
        let at = self.events.len();
        if act.is_assistants() {
            self.unanswered.clear();
        }
        match act {
            Act::Instruct(text) => drop(self.instructions.insert(text)),
            Act::Reply(text) => self.texts.entry((true, text)).or_default().push(at),
            Act::Ask(text) => {
                self.texts.entry((false, text)).or_default().push(at);
                self.unanswered.push(text);
            }
            Act::Call(call) => {
                self.calls.insert(call);
                self.last.calls.push(at);
                if function_call(event).is_some_and(|call| call.status == Status::InProgress) {
                    self.waiting.push_back((call, at));
                    self.waiting.drain(..self.waiting.len().saturating_sub(PATIENCE));
                }
            }
        }
    }

    /// Which steps of a history the conversation already has, and how many of those are messages.
    /// Results that the history brings go to the calls that wait for them.
    fn repeats(&mut self, piece: &mut Piece) -> (Vec<bool>, usize) {
        let history = piece.script.history();
        let mut known = self.known_texts(history);
        let mut last_result = None;
        for (n, step) in history.iter().enumerate().rev() {
            let Act::Call(call) = step.act else { continue };
            let event = &mut piece.events[step.at];
            if self.complete(call, event) {
                last_result = last_result.or(Some(n));
                known[n] = true;
            } else {
                // A call that was timed ran in this Trace, however much it looks like an earlier one.
                known[n] = self.calls.contains(&call) && events::length(event).is_none();
            }
        }
        // Only a known reply shows that what comes before it is history: a lone "yes" is a new one.
        let last_reply = (0..history.len()).rfind(|n| known[*n] && history[*n].act.is_assistants());
        let old = last_reply.map_or(0, |n| n + 1);
        let is_ask = |n: &usize| matches!(history[*n].act, Act::Ask(_));
        let question = (0..history.len()).rfind(is_ask).filter(|n| last_result < Some(*n));
        let mut known_messages = 0;
        let mut repeats: Vec<bool> = (0..history.len())
            .map(|n| match history[n].act {
                Act::Instruct(_) => known[n],
                _ if n >= old => false,
                act => {
                    known_messages += usize::from(!matches!(act, Act::Call(_)));
                    // History that was rewritten has no place in the conversation; the context keeps it.
                    known[n] || (piece.script.has_context && question != Some(n))
                }
            })
            .collect();

        // Messages that got no reply come again in a retry, or ahead of new ones.
        let new: Vec<usize> =
            (old..history.len()).filter(|n| !matches!(history[*n].act, Act::Instruct(_))).collect();
        let again = new
            .iter()
            .zip(&self.unanswered)
            .take_while(|(n, text)| history[**n].act == Act::Ask(**text));
        let again = again.count();
        if again == self.unanswered.len() && (self.last.failed || old > 0 || new.len() > again) {
            new[..again].iter().for_each(|n| repeats[*n] = true);
            known_messages += again;
        }
        (repeats, known_messages)
    }

    /// The messages of a history that the conversation has, in the same order.
    fn known_texts(&self, history: &[Step]) -> Vec<bool> {
        let mut next = 0;
        let mut find = |key| {
            let places: &Vec<usize> = self.texts.get(&key)?;
            next = places.get(places.partition_point(|at| *at < next))? + 1;
            Some(())
        };
        let known = |step: &Step| match step.act {
            Act::Instruct(text) => self.instructions.contains(&text),
            Act::Ask(text) => find((false, text)).is_some(),
            Act::Reply(text) => find((true, text)).is_some(),
            Act::Call(_) => false,
        };
        history.iter().map(known).collect()
    }

    /// The place in `waiting` of a call.
    fn waits_for(&self, call: CallMark) -> Option<usize> {
        let alike =
            |(place, (waiting, _)): (_, &(CallMark, _))| Some((call.likeness(*waiting)?, place));
        let (likeness, place) = self.waiting.iter().enumerate().filter_map(alike).max()?;
        // Under another id that is already known, it is an earlier call with the same arguments.
        (likeness > 0 || !self.calls.contains(&call)).then_some(place)
    }

    /// Gives a waiting call the outcome that `later` knows. False when no such call waits.
    fn complete(&mut self, mark: CallMark, later: &mut Event) -> bool {
        let Some(place) = self.waits_for(mark) else { return false };
        let event = &mut self.events[self.waiting[place].1];
        if let (EventKind::FunctionCall(call), EventKind::FunctionCall(outcome)) =
            (&mut event.kind, &mut later.kind)
            && outcome.status != Status::InProgress
        {
            call.status = outcome.status;
            call.result = outcome.result.clone();
            call.error = outcome.error.take();
            call.working_time = outcome.working_time.or(call.working_time);
            call.agent = call.agent.take().or(outcome.agent.take());
            call.agent_span_id = call.agent_span_id.take().or(outcome.agent_span_id.take());
            for (key, value) in later.metadata.take().into_iter().flatten() {
                event.metadata.get_or_insert_default().entry(key).or_insert(value);
            }
            self.waiting.remove(place);
            self.calls.insert(mark);
        }
        true
    }

    /// How many of the next pieces fall between a call and its result, and so are sub-agents.
    fn detour(&self, rest: &VecDeque<Piece>) -> usize {
        let calls = || self.last.calls.iter().map(|at| &self.events[*at]);
        let continues = |piece: &Piece| {
            piece.script.history().iter().any(|step| match step.act {
                Act::Reply(text) => self.texts.contains_key(&(true, text)),
                Act::Call(call) => self.calls.contains(&call),
                Act::Instruct(_) => Some(step.act) == self.last.instructions,
                Act::Ask(_) => false,
            })
        };
        let brings_result = |piece: &Piece| {
            let mut steps = piece.script.history().iter();
            steps.any(|step| matches!(step.act, Act::Call(call) if self.waits_for(call).is_some()))
        };
        let mut ahead = rest.iter().take(PATIENCE);
        if calls().filter_map(function_call).any(|call| call.status == Status::InProgress) {
            let back = ahead.position(|piece| brings_result(piece) || continues(piece));
            return back.filter(|at| brings_result(&rest[*at])).unwrap_or(0);
        }
        ahead
            .take_while(|piece| calls().any(|call| runs_during(call, piece)) && !continues(piece))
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
            .filter(|(at, call)| {
                call.status == Status::InProgress || runs_during(&self.events[*at], first)
            })
            .max_by_key(|(_, call)| errand_of(call));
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

fn function_call(event: &Event) -> Option<&FunctionCallEvent> {
    if let EventKind::FunctionCall(call) = &event.kind { Some(call) } else { None }
}

fn own_model_call(event: &Event) -> Option<&ModelCallEvent> {
    match &event.kind {
        EventKind::ModelCall(call) if event.span_id.is_none() => Some(call),
        _ => None,
    }
}

/// Whether a piece starts while a tool is running.
fn runs_during(call: &Event, piece: &Piece) -> bool {
    let start = |event: &Event| event.timestamp.as_ref().map(Timestamp::unix_nanos);
    let piece_start = piece.events.first().and_then(start);
    start(call) <= piece_start && piece_start < events::end(call)
}
