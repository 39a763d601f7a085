//! The events of a conversation's Traces, once each and where `conversation` puts them.

use serde_json::Value;

use super::ids::UsedIds;
use super::replay::Replay;
use crate::conversation::{Conversation, Happening, Moment, Purpose, Step};
use crate::observation::Kind;
use crate::trace::{Event, EventKind, MessageEvent, SpanEnd, Status, Timestamp};

/// The events, and the source spans of the sub-agents that turned out to be the main one.
pub(super) fn weave(
    mut replay: Replay,
    conversation: &Conversation,
    ids: &mut UsedIds,
) -> (Vec<Event>, Vec<Value>) {
    let times = replay.events.iter().filter_map(|event| event.timestamp.as_ref());
    let earliest = times.min_by_key(|time| time.unix_nanos()).cloned();
    let originals: Vec<_> = replay.events.drain(..).map(Some).collect();
    let span_id = |(at, scope): (usize, &crate::conversation::Scope)| {
        let begin = replay.of_node.get(&scope.opener).and_then(|it| originals[*it].as_ref());
        let own = begin.filter(|it| matches!(it.kind, EventKind::SpanBegin(_)));
        let is_new = at > 0 && scope.purpose != Purpose::Work;
        own.and_then(|it| it.span_id.clone())
            .filter(|_| at > 0)
            .or_else(|| is_new.then(|| ids.span("agent")))
    };
    let span_ids = conversation.scopes.iter().enumerate().map(span_id).collect();
    let call_id = |at: usize| originals[*replay.of_node.get(&at)?].as_ref().map(|it| it.id.clone());
    let call_ids = (0..replay.nodes.len()).map(call_id).collect();
    let names = conversation.agent_names(&replay.nodes);
    let is_used = vec![false; originals.len()];
    let mut weaver = Weaver {
        replay: &replay,
        conversation,
        ids,
        originals,
        is_used,
        span_ids,
        call_ids,
        names,
    };

    let mut events = Vec::new();
    for moment in &conversation.moments {
        let Some(mut event) = weaver.event(moment) else { continue };
        let time = Timestamp::from_unix_nanos(moment.time);
        let micros = |time: &Timestamp| time.unix_nanos().div_euclid(1000);
        if event.timestamp.as_ref().is_none_or(|own| micros(own) != micros(&time)) {
            event.timestamp =
                earliest.clone().map(|it| if micros(&it) < micros(&time) { time } else { it });
        }
        events.push(event);
    }
    // They find their spans again when the events are ordered.
    for mut event in replay.nested.iter().filter_map(|at| weaver.originals[*at].take()) {
        event.timestamp = event.timestamp.or_else(|| earliest.clone());
        events.push(event);
    }
    let agents = (0..replay.nodes.len()).filter(|at| replay.nodes[*at].kind == Kind::Agent);
    let spans = agents.filter_map(|at| weaver.take(at)?.metadata?.remove("spans"));
    (events, spans.flat_map(|spans| spans.as_array().cloned().unwrap_or_default()).collect())
}

struct Weaver<'a> {
    replay: &'a Replay,
    conversation: &'a Conversation,
    ids: &'a mut UsedIds,
    originals: Vec<Option<Event>>,
    is_used: Vec<bool>,
    /// For each scope.
    span_ids: Vec<Option<String>>,
    names: Vec<Option<String>>,
    /// For each node, the id of its event.
    call_ids: Vec<Option<String>>,
}

impl Weaver<'_> {
    fn take(&mut self, node: usize) -> Option<Event> {
        self.originals[*self.replay.of_node.get(&node)?].take()
    }

    fn event(&mut self, moment: &Moment) -> Option<Event> {
        let scope = &self.conversation.scopes[moment.scope];
        let mut event = match &moment.happening {
            Happening::Step(step) => self.step(&self.conversation.steps[moment.scope][*step])?,
            Happening::Call { node, .. } => self.take(*node)?,
            Happening::Compaction(shrinking) => {
                match self.replay.compactions.get(&shrinking.call) {
                    Some(known) => self.originals[(*known)?].take()?,
                    None => {
                        let compaction = shrinking.describe(&self.replay.nodes);
                        Event::new(self.ids.event("compaction"), EventKind::Compaction(compaction))
                    }
                }
            }
            Happening::Begin => return self.begin(moment.scope),
            Happening::End if scope.purpose != Purpose::Work => {
                Event::new(self.ids.event("agent_end"), EventKind::SpanEnd(SpanEnd::default()))
            }
            Happening::End | Happening::Note(..) => return None,
        };
        event.span_id.clone_from(&self.span_ids[moment.scope]);
        Some(event)
    }

    /// A new sub-agent or side call begins, or an event that travels as it is takes its place.
    fn begin(&mut self, at: usize) -> Option<Event> {
        let scope = &self.conversation.scopes[at];
        let is_own = matches!(self.replay.nodes[scope.opener].kind, Kind::Work | Kind::Agent);
        let mut event = is_own.then(|| self.take(scope.opener)).flatten();
        if scope.purpose != Purpose::Work {
            let (begin, metadata) = scope.begin(self.names[at].as_deref());
            let new =
                || Event::new(self.ids.event("agent_begin"), EventKind::SpanBegin(begin.clone()));
            let event = event.get_or_insert_with(new);
            (event.kind, event.span_id) = (EventKind::SpanBegin(begin), self.span_ids[at].clone());
            event.metadata.get_or_insert_default().extend(metadata);
        }
        let mut event = event?;
        match &mut event.kind {
            EventKind::SpanBegin(begin) => &mut begin.parent_span_id,
            _ => &mut event.span_id,
        }
        .clone_from(&self.span_ids[scope.parent]);
        Some(event)
    }

    fn step(&mut self, step: &Step) -> Option<Event> {
        let origins = &self.replay.of_entry;
        let runs = step.runs.iter().filter_map(|run| self.replay.of_node.get(run).copied());
        let shown = step.shown.as_ref().and_then(|shown| origins.get(shown)?);
        let own = origins.get(&step.entry);
        let mut records: Vec<usize> = own.flatten().into_iter().chain(runs).chain(shown).collect();
        records.dedup();
        let mut event = match (records.first(), step.entry.as_said()) {
            (Some(first), _) => {
                let mut event = self.originals[*first].clone()?;
                if std::mem::replace(&mut self.is_used[*first], true) {
                    event.id = self.ids.event(&event.id);
                }
                event
            }
            (None, Some(said)) if own.is_none() => {
                let id = self.ids.event("message");
                let message = MessageEvent::new(said.to_message(&id, said.spoken()));
                Event::new(id, EventKind::Message(message))
            }
            (None, _) => return None,
        };
        for later in records.iter().skip(1).filter_map(|at| self.originals[*at].as_ref()) {
            complete(&mut event, later);
        }
        if let Some(evidence) = step.evidence.filter(|_| step.entry.as_said().is_some()) {
            let metadata = event.metadata.get_or_insert_default();
            metadata.entry("evidence").or_insert(evidence.as_str().into());
        }
        let writer = step.model.and_then(|call| self.call_ids[call].clone());
        match &mut event.kind {
            EventKind::Message(message) => {
                message.model_call_id = writer.or(message.model_call_id.take())
            }
            EventKind::FunctionCall(call) => {
                call.model_call_id = writer.or(call.model_call_id.take());
                if let Some(&scope) = step.started.first().filter(|_| call.agent_span_id.is_none())
                {
                    (call.agent, call.agent_span_id) =
                        (self.names[scope].clone(), self.span_ids[scope].clone());
                }
            }
            _ => {}
        }
        Some(event)
    }
}

/// Gives a tool call the outcome that a later record of it has. A run says more than a history.
fn complete(event: &mut Event, later: &Event) {
    let (EventKind::FunctionCall(call), EventKind::FunctionCall(outcome)) =
        (&mut event.kind, &later.kind)
    else {
        return;
    };
    let has_run = outcome.working_time.is_some();
    if outcome.status == Status::InProgress || !(has_run || call.status == Status::InProgress) {
        if call.result.text().is_empty() {
            call.result = outcome.result.clone();
        }
        return;
    }
    (call.status, call.working_time) = (outcome.status, outcome.working_time.or(call.working_time));
    (call.result, call.error) = (outcome.result.clone(), outcome.error.clone());
    if later.meta("requested_arguments").is_some() {
        call.arguments.clone_from(&outcome.arguments);
    }
    call.agent = call.agent.take().or(outcome.agent.clone());
    call.agent_span_id = call.agent_span_id.take().or(outcome.agent_span_id.clone());
    for (key, value) in later.metadata.iter().flatten().filter(|(key, _)| *key != "earlier") {
        match (event.metadata.get_or_insert_default().entry(key).or_insert(Value::Null), value) {
            (Value::Array(spans), Value::Array(more)) if key == "spans" => {
                spans.extend(more.clone())
            }
            (own @ Value::Null, _) => *own = value.clone(),
            _ => {}
        }
    }
}
