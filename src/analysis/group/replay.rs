//! The top level of Traces as calls and frames again, for `conversation` to read as one run.
//!
//! What a Trace has decided stays decided: its sub-agents and side calls travel as they are, and
//! text that made no message makes none now. A Trace is read afresh only if it had to guess, or if
//! the user gives its calls other roles.

use std::rc::Rc;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use serde_json::Value;

use super::items::{EntryEvents, Items};
use crate::analysis::events::{self, source_records, source_spans};
use crate::conversation::CLOCK_SLACK;
use crate::observation::{
    Arguments, Authority, Call, CallResult, Entries, Entry, Exchange, Execution, Frame, Kind,
    MarkedBy, Marker, Observation, SourcePlace, Usage,
};
use crate::telemetry::SpanId;
use crate::trace::{
    Event, EventKind, FunctionCallEvent, Item, MessageEvent, ModelCallEvent, Role, Status,
};

/// How far apart the events of a Trace without times are put.
const TICK: u64 = 1000;

/// One Trace of a conversation. No two have an event id or a span id in common.
pub(super) struct Member {
    pub events: Vec<Event>,
    pub agent: Option<String>,
    /// Set where its conversation is to be read afresh.
    pub reopened: Option<Reopened>,
    /// The spans whose records were cut short.
    pub cut_spans: HashSet<String>,
}

#[derive(Default)]
pub(super) struct Reopened {
    /// The sub-agents and side calls that may yet turn out to be main, by `span_id`.
    pub spans: HashSet<String>,
    /// The roles that the user has given, by the id of a call's event.
    pub roles: HashMap<String, (Marker, MarkedBy)>,
}

impl Reopened {
    /// What circumstance alone has placed; `None` if that is nothing.
    pub fn of_guess(events: &[Event]) -> Option<Self> {
        let placed = || events.iter().filter(|event| is_circumstantial(event));
        let begins_at_top = |event: &&Event| matches!(&event.kind, EventKind::SpanBegin(it) if it.parent_span_id.is_none());
        let spans = placed().filter(begins_at_top).filter_map(|it| it.span_id.clone()).collect();
        placed().next().map(|_| Self { spans, ..Self::default() })
    }

    /// Whether a message that was added to what the calls show no longer holds.
    fn withdraws(&self, event: &Event, message: &MessageEvent) -> bool {
        let Some(evidence) = event.meta("evidence") else { return false };
        let role = |call: &String| self.roles.get(call).map(|(marker, _)| *marker);
        let is_displaced = match message.model_call_id.as_ref().and_then(role) {
            Some(marker) => marker == Marker::Side,
            None => self.roles.values().any(|(marker, _)| *marker == Marker::Main),
        };
        let is_answer = message.item.role() == Some(Role::Assistant) && evidence != "stated";
        is_circumstantial(event) || event.span_id.is_some() || (is_answer && is_displaced)
    }
}

impl Member {
    fn is_afresh(&self) -> bool {
        self.reopened.is_some()
    }

    fn reopens(&self, span: &Option<String>) -> bool {
        self.reopened.as_ref().zip(span.as_ref()).is_some_and(|(it, span)| it.spans.contains(span))
    }
}

/// Events are named by their position in `events`.
#[derive(Default)]
pub(super) struct Replay {
    pub nodes: Vec<Observation>,
    pub events: Vec<Event>,
    /// The event that each node stands for, and the Trace that it is from.
    pub of_node: HashMap<usize, usize>,
    pub member_of: Vec<usize>,
    pub of_entry: EntryEvents,
    /// The compaction that precedes a call; `None` where its Trace shows that there was none.
    pub compactions: HashMap<usize, Option<usize>>,
    /// The events inside the spans that travel as they are.
    pub nested: Vec<usize>,
    clock: u64,
}

impl Replay {
    pub fn add(&mut self, number: usize, member: Member) {
        let is_replayed = |event: &Event| {
            let scope = match &event.kind {
                EventKind::SpanBegin(begin) => &begin.parent_span_id,
                _ => &event.span_id,
            };
            scope.is_none() || member.reopens(scope)
        };
        let numbered = (self.events.len()..).zip(&member.events);
        let (own, nested): (Vec<_>, Vec<_>) = numbered.partition(|(_, event)| is_replayed(event));
        self.nested.extend(nested.into_iter().map(|(at, _)| at));

        let mut reader = Replayer::new(self, &member, &own);
        for &(at, event) in &own {
            reader.event(at, event, member.reopens(&event.span_id));
        }
        reader.finish();
        self.member_of.resize(self.nodes.len(), number);
        self.events.extend(member.events);
    }
}

fn is_circumstantial(event: &Event) -> bool {
    event.meta("evidence").is_some_and(|evidence| evidence == "circumstance")
}

/// Reads one Trace's events in order.
struct Replayer<'a> {
    replay: &'a mut Replay,
    member: &'a Member,
    items: Items<'a>,
    root: usize,
    /// The node that the next ones go under: the root, a turn's frame, or a tool around them.
    parent: usize,
    /// The node of each reopened span, and of each call by its event's id.
    named: HashMap<&'a str, usize>,
    last_call: Option<usize>,
    /// What the user has said since then.
    question: Entries,
    /// What the user said before the first call, which may yet turn out to be a side call's prompt.
    first_question: Vec<(Rc<Entry>, u64)>,
    compaction: Option<(usize, &'a Event)>,
    /// Messages and tool calls that no call shows, and when the first of them was.
    recorded: (Entries, u64),
}

impl<'a> Replayer<'a> {
    fn new(replay: &'a mut Replay, member: &'a Member, own: &[(usize, &'a Event)]) -> Self {
        let items = Items::new(own, member.is_afresh(), &mut replay.of_entry);
        let root = replay.nodes.len();
        let start = own.first().and_then(|(_, event)| time_of(event)).unwrap_or(replay.clock);
        // Calls without a span above them are in no known request.
        let first_call = own.iter().find(|(_, it)| matches!(it.kind, EventKind::ModelCall(_)));
        let is_stand_in = first_call.and_then(|(_, it)| place_of(it)?.parent).is_none();
        let kind = Kind::Grouping;
        replay.nodes.push(Observation { kind, start, is_stand_in, ..Observation::default() });
        let (named, question, first_question, recorded) = Default::default();
        let (last_call, compaction) = (None, None);
        Self {
            replay,
            member,
            items,
            root,
            parent: root,
            named,
            last_call,
            question,
            first_question,
            compaction,
            recorded,
        }
    }

    fn event(&mut self, at: usize, event: &'a Event, is_reopened: bool) {
        let time = time_of(event).unwrap_or(self.replay.clock + TICK);
        self.replay.clock = self.replay.clock.max(time);
        match &event.kind {
            EventKind::Message(message) => {
                let writer = message.model_call_id.as_deref().and_then(|id| self.named.get(id));
                let writer = writer.map(|call| &mut self.replay.nodes[*call]);
                writer
                    .filter(|call| call.end == call.start)
                    .into_iter()
                    .for_each(|call| call.end = time.max(call.end));
                if !self.member.reopened.as_ref().is_some_and(|it| it.withdraws(event, message)) {
                    self.message(at, event, &message.item, time);
                }
            }
            EventKind::FunctionCall(call) => self.tool(at, event, call, time),
            EventKind::ModelCall(call) => self.call(at, event, call, time),
            EventKind::Compaction(_) if self.compaction.is_none() => {
                self.compaction = Some((at, event))
            }
            EventKind::SpanEnd(_) if is_reopened => {}
            EventKind::SpanBegin(_) if is_reopened => {
                let node = self.push(at, event, time, Kind::Agent);
                self.replay.nodes[node].name = self.replay.nodes[node].agent.take();
                self.named.extend(event.span_id.as_deref().map(|span| (span, node)));
            }
            _ => _ = self.push(at, event, time, Kind::Work),
        }
    }

    fn finish(mut self) {
        self.flush();
        if let Some((at, event)) = self.compaction {
            self.push(at, event, time_of(event).unwrap_or(self.replay.clock), Kind::Work);
        }
    }

    fn push(&mut self, at: usize, event: &Event, start: u64, kind: Kind) -> usize {
        self.flush();
        let length = event.timestamp.as_ref().map_or(0, |_| events::nanos(events::length(event)));
        let agent = event.meta("agent").and_then(Value::as_str).map(Into::into);
        let span = event.span_id.as_deref().and_then(|span| self.named.get(span));
        self.replay.of_node.insert(self.replay.nodes.len(), at);
        // Only a call is ever named in a warning.
        let place = (kind == Kind::Model).then(|| place_of(event)).flatten();
        self.replay.nodes.push(Observation {
            span_name: place.map(|place| place.name).unwrap_or_default(),
            id: source_spans(event)
                .find_map(SpanId::from_hex)
                .unwrap_or_else(|| SpanId::derived(event.id.as_bytes())),
            parent: Some(span.copied().unwrap_or(self.parent)),
            start,
            end: start.saturating_add(length.try_into().unwrap_or(0)),
            finished: true,
            kind,
            agent: agent.or_else(|| self.member.agent.clone().filter(|_| event.span_id.is_none())),
            // They have been found to be one conversation, and so are no batch.
            session: Some(0),
            ..Observation::default()
        });
        self.replay.nodes.len() - 1
    }

    fn message(&mut self, at: usize, event: &Event, item: &Item, time: u64) {
        let (entry, is_shown) = self.items.of_event(at, item, &mut self.replay.of_entry);
        let is_question = entry.role() == Some(Role::User) && event.span_id.is_none();
        let is_later_turn = is_shown && self.last_call.is_some() && !self.member.is_afresh();
        if is_question && (event.meta("evidence").is_some() || is_later_turn) {
            self.open_turn(entry, time);
        } else if is_question && is_shown && event.meta("earlier").is_none() {
            self.first_question.push((entry, time));
        } else if !is_shown {
            self.record(entry, time);
        } else if entry.is_reply() {
            // The history has it answered, so it was asked before this Trace began.
            self.first_question.clear();
        }
    }

    /// A question that is known to open a turn is a certain frame.
    fn open_turn(&mut self, question: Rc<Entry>, start: u64) {
        self.flush();
        self.question.push(question);
        if self.question.len() == 1 {
            self.parent = self.replay.nodes.len();
            let turn = Observation {
                kind: Kind::Workflow,
                parent: Some(self.root),
                start,
                ..Observation::default()
            };
            self.replay.nodes.push(turn);
        }
        let mut frame = Frame { authority: Authority::PromptRecord, ..Frame::default() };
        frame.input.messages.clone_from(&self.question);
        self.replay.nodes[self.parent].frame = Some(Box::new(frame));
    }

    fn record(&mut self, entry: Rc<Entry>, time: u64) {
        if self.recorded.0.is_empty() {
            self.recorded.1 = time;
        }
        self.recorded.0.push(entry);
    }

    /// The recorded messages may repeat a history, but the reply that ends them is new.
    fn flush(&mut self) {
        let (mut history, start) = std::mem::take(&mut self.recorded);
        let length = history.iter().rev().take_while(|entry| entry.is_reply()).count();
        let reply = history.split_off(history.len() - length);
        for (entries, is_repeated) in
            [(history, false), (reply, true)].into_iter().filter(|it| !it.0.is_empty())
        {
            let exchange = Exchange { input: Some(entries), is_repeated, ..Exchange::default() };
            let (kind, parent, exchange) =
                (Kind::Messages, Some(self.parent), Some(Box::new(exchange)));
            self.replay.nodes.push(Observation {
                kind,
                parent,
                start,
                end: start,
                exchange,
                ..Observation::default()
            });
        }
    }

    fn tool(&mut self, at: usize, event: &Event, call: &FunctionCallEvent, time: u64) {
        let arguments = Arguments::from_text(&call.arguments);
        let result = Some(call.result.clone()).filter(|_| call.status != Status::InProgress);
        if call.working_time.is_none() && call.agent_span_id.is_none() {
            if !self.items.shown.contains(&at) {
                let id = Some(call.call_id.clone());
                let request =
                    Call { id: id.clone(), name: call.function.clone(), arguments, cut: false };
                let result = result.map(|output| CallResult {
                    id,
                    name: None,
                    output,
                    failed: false,
                    cut: false,
                });
                for entry in
                    [Entry::Call(request)].into_iter().chain(result.map(Entry::Result)).map(Rc::new)
                {
                    self.replay.of_entry.insert(&entry, Some(at));
                    self.record(entry, time);
                }
            }
            return;
        }
        let number = self.push(at, event, time, Kind::Tool);
        let hands_to = call.agent.clone().filter(|_| event.meta("handoff").is_some());
        let (call_id, arguments) = (Some(call.call_id.clone()), Some(arguments));
        let node = &mut self.replay.nodes[number];
        node.name = Some(call.function.clone());
        node.execution = Some(Box::new(Execution {
            call_id,
            arguments,
            result,
            hands_to,
            ..Execution::default()
        }));
    }

    fn call(&mut self, at: usize, event: &'a Event, call: &'a ModelCallEvent, time: u64) {
        let ends_with_question =
            call.input_context.last().is_some_and(|it| it.role() == Some(Role::User));
        // A question that other work came after is known to be the user's.
        for (question, asked) in std::mem::take(&mut self.first_question) {
            if asked < time
                && ends_with_question
                && self.last_call.is_none()
                && !self.member.is_afresh()
            {
                self.open_turn(question, asked);
            }
        }
        // A tool's own trace may hold the sub-agent that it ran.
        let tool = self.replay.nodes.len() - 1;
        let Observation { kind, end, .. } = self.replay.nodes[tool];
        if self.last_call.is_none() && kind == Kind::Tool && time.saturating_add(CLOCK_SLACK) < end
        {
            self.parent = tool;
        }
        let number = self.push(at, event, time, Kind::Model);
        let text = |value: Option<&Value>| value.and_then(Value::as_str).map(str::to_owned);
        let entries = |items: &'a [Arc<Item>]| {
            let entries = items.iter().map(|item| self.items.of_call(item));
            (!items.is_empty()).then(|| entries.collect())
        };
        let is_cut = source_spans(event).any(|span| self.member.cut_spans.contains(span));
        let compaction = self.compaction.take().map(|(at, _)| at);
        let exchange = Exchange {
            input: entries(&call.input_context),
            output: entries(&call.output_items),
            input_cut: is_cut,
            input_has_gaps: is_cut,
            response_id: text(event.meta("response_id")),
            previous_response: previous_response(event).map(Into::into),
            usage: Usage {
                input: call.usage.as_ref().and_then(|it| it.num_prompt_tokens),
                ..Usage::default()
            },
            tools: call.tools.iter().flatten().map(|name| name.as_str().into()).collect(),
            compacted: compaction.is_some(),
            ..Exchange::default()
        };
        let node = &mut self.replay.nodes[number];
        node.handoffs = self.items.handoffs(&exchange);
        (node.exchange, node.error) = (Some(Box::new(exchange)), call.error.clone());
        node.resumes =
            self.last_call.filter(|_| self.question.is_empty() && !self.member.is_afresh());
        let given = self.member.reopened.as_ref().and_then(|it| it.roles.get(&event.id)).copied();
        let was_named = event.meta("evidence").is_some_and(|it| it == "option");
        if let Some((marker, by)) = given.or(was_named.then_some((Marker::Main, MarkedBy::SpanId)))
        {
            (node.marker, node.marked_by) = (Some(marker), by);
        }
        if compaction.is_some() || self.last_call.is_some() {
            self.replay.compactions.insert(number, compaction);
        }
        self.named.insert(&event.id, number);
        self.last_call = Some(number);
        self.question.clear();
    }
}

fn place_of(event: &Event) -> Option<SourcePlace> {
    source_records(event).find_map(SourcePlace::of)
}

fn time_of(event: &Event) -> Option<u64> {
    event.timestamp.as_ref()?.unix_nanos().try_into().ok()
}

pub(super) fn previous_response(call: &Event) -> Option<&str> {
    let request = call.meta("request")?;
    request.get("previous_response_id").or(request.get("previous_response.id"))?.as_str()
}
