//! The passes over a Trace's steps that give each its span and its place in the tree.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::nodes::Nodes;
use super::shown::{Call, Conversation, Places};
use super::source::{self, Origins};
use super::steps::{self, TimedEvent};
use super::values;
use super::{Anchor, Layout, SpanRole, decisions, describe, messages, root, summary, tree};
use crate::analysis::Nesting;
use crate::export::keys;
use crate::export::places::{ItemSource, Owner};
use crate::telemetry::{self, COUNT_LIMIT, Span, StatusCode, TraceId};
use crate::trace::{
    Event, EventKind, FunctionCall, FunctionCallEvent, FunctionCallOutput, MessageEvent,
    ModelCallEvent, Output, Status, Trace,
};

/// The W3C flag of a span that was sampled.
const SAMPLED: u32 = 1;

/// A Trace that has no time at all starts at `undated_start`.
pub(in crate::export) fn lay_out(
    trace: &Trace,
    trace_id: TraceId,
    undated_start: u64,
    content: bool,
) -> Layout<'_> {
    let metadata = trace.metadata.as_ref();
    let created = metadata.and_then(|it| steps::nanos(it.created_at.as_ref()?));
    let first = trace.events().iter().find_map(|event| steps::nanos(event.timestamp.as_ref()?));
    let origin = created.or(first).unwrap_or(undated_start);
    let steps = steps::steps(trace, origin);

    let mut nodes = Nodes::of_sources(trace, trace_id, origin, content);
    let mut main: Vec<_> = nodes.of(Owner::Agent).collect();
    if main.is_empty() {
        let end = steps::after(origin, metadata.and_then(|it| it.total_time).unwrap_or_default());
        let timed = steps.iter().all(|step| step.timed) && created.or(first).is_some();
        main.push(nodes.add("main agent", origin, end, timed));
    }
    main.iter().for_each(|at| nodes.all[*at].part = SpanRole::Agent);
    let mut builder = Builder {
        trace,
        steps: &steps,
        content,
        nodes,
        main,
        anchors: vec![Anchor::default(); steps.len()],
        nesting: Nesting::of(trace.events()),
        conversations: HashMap::default(),
        overflow: HashMap::default(),
        places: Places::default(),
        claimed: BTreeMap::new(),
    };
    builder.add_scopes();
    builder.add_model_calls();
    builder.add_the_rest();
    builder.finish()
}

struct Builder<'t, 's> {
    trace: &'t Trace,
    steps: &'s [TimedEvent<'t>],
    content: bool,
    nodes: Nodes<'t>,
    /// The main agent's spans; never empty.
    main: Vec<usize>,
    /// One for each step.
    anchors: Vec<Anchor>,
    nesting: Nesting<'t>,
    /// By scope; `None` is the main agent.
    conversations: HashMap<Option<usize>, Conversation<'s>>,
    /// For a span that is full of events, the child that takes the next ones.
    overflow: HashMap<usize, usize>,
    places: Places,
    /// The spans of calls and messages, by step.
    claimed: BTreeMap<usize, usize>,
}

impl<'t, 's> Builder<'t, 's> {
    fn span(&mut self, node: usize) -> &mut Span<'static> {
        &mut self.nodes.all[node].span
    }

    /// The span that the `span_begin` of this id was given.
    fn scope(&self, span_id: Option<&str>) -> Option<usize> {
        Some(self.anchors[self.nesting.begin(span_id?)?].span)
    }

    fn conversation(&mut self, event: &Event) -> &mut Conversation<'s> {
        let scope = self.scope(event.span_id.as_deref());
        self.conversations.entry(scope).or_default()
    }

    /// Gives a step a span of its own, within its scope.
    fn claim(&mut self, position: usize, part: SpanRole) -> usize {
        let step = &self.steps[position];
        let node = self.nodes.claim(position, step, part);
        self.claimed.insert(position, node);
        if let Some(scope) = self.scope(step.event.span_id.as_deref()) {
            tree::nest(&mut self.nodes.all, node, scope);
        }
        node
    }

    fn add_scopes(&mut self) {
        let begins =
            self.steps.iter().enumerate().filter_map(|(at, step)| match &step.event.kind {
                EventKind::SpanBegin(begin) => Some((at, step, begin)),
                _ => None,
            });
        for (position, step, begin) in begins.clone() {
            let is_agent = begin.span_type.as_deref() == Some("agent");
            let node = self.nodes.claim(
                position,
                step,
                if is_agent { SpanRole::Agent } else { SpanRole::Other },
            );
            describe::work(&mut self.nodes.all[node].span, &step.event, begin, self.content);
            self.anchors[position].span = node;
        }
        // A sub-agent begins where its caller's source span is, so that what lay between the two
        // moves into it with its work.
        for (position, step) in self.steps.iter().enumerate() {
            if let EventKind::FunctionCall(call) = &step.event.kind
                && let Some(sub_agent) = self.scope(call.agent_span_id.as_deref())
                && self.nodes.all[sub_agent].record.is_none()
            {
                let caller = self.nodes.of(Owner::Event(position)).next_back();
                self.nodes.all[sub_agent].parent = caller;
            }
        }
        for (position, _, begin) in begins {
            if let Some(parent) = self.scope(begin.parent_span_id.as_deref()) {
                tree::nest(&mut self.nodes.all, self.anchors[position].span, parent);
            }
        }
    }

    fn add_model_calls(&mut self) {
        let mut compacted = HashMap::default();
        for (position, step) in self.steps.iter().enumerate() {
            let scope = self.scope(step.event.span_id.as_deref());
            match &step.event.kind {
                EventKind::Compaction(_) => drop(compacted.insert(scope, true)),
                EventKind::ModelCall(call) => {
                    let node = self.add_model_call(position, call);
                    if compacted.remove(&scope).is_some() {
                        values::set(self.span(node), keys::COMPACTED, telemetry::Value::Bool(true));
                    }
                }
                _ => {}
            }
        }
    }

    fn add_model_call(&mut self, position: usize, call: &ModelCallEvent) -> usize {
        let event: &'s Event = &self.steps[position].event;
        let node = self.totalling_agent(&self.steps[position]).unwrap_or_else(|| {
            let node = self.claim(position, SpanRole::ModelCall);
            describe::inference(self.span(node), event, call);
            node
        });
        describe::usage(self.span(node), event, call);
        let lists = self.content.then(|| describe::exchange(self.span(node), event, call));
        let lists = lists.unwrap_or_default();
        self.places.add(node, &lists);
        let count = call.input_context.len() + call.output_items.len();
        self.conversation(event).calls.push(Call::new(&event.id, position, &lists, count));
        self.anchors[position].span = node;
        node
    }

    /// An agent that reported only its totals keeps them, rather than getting a made-up request.
    fn totalling_agent(&self, step: &TimedEvent<'_>) -> Option<usize> {
        if !describe::is_aggregate(&step.event) {
            return None;
        }
        let starts_with = |at: &usize| self.nodes.all[*at].span.start / 1000 == step.start / 1000;
        let scope = self.scope(step.event.span_id.as_deref());
        scope.or_else(|| self.main.iter().copied().rfind(starts_with)).filter(|at| {
            let node = &self.nodes.all[*at];
            node.part == SpanRole::Agent && node.span.attributes.get(keys::PROVIDER).is_none()
        })
    }

    fn add_the_rest(&mut self) {
        for (position, step) in self.steps.iter().enumerate() {
            let event: &'s Event = &step.event;
            let scope = self.scope(event.span_id.as_deref());
            let around = scope.unwrap_or(self.main[0]);
            self.anchors[position].span = match &event.kind {
                EventKind::SpanBegin(_) => continue,
                EventKind::ModelCall(_) => {
                    self.conversation(event).passed += 1;
                    continue;
                }
                EventKind::Message(message) if self.content => self.add_message(position, message),
                EventKind::FunctionCall(call) => self.add_tool_call(position, call),
                EventKind::Error(_) | EventKind::Custom(_) => self.add_span_event(position, around),
                EventKind::Message(_) | EventKind::SpanEnd(_) | EventKind::Compaction(_) => around,
            };
            self.nodes.all[around].cover(step.start, step.start);
        }
    }

    fn add_message(&mut self, position: usize, message: &MessageEvent) -> usize {
        let event = &self.steps[position].event;
        let content = messages::content(&message.item);
        let conversation = self.conversation(event);
        let times = conversation.say(content);
        if let Some(call) = conversation.shows(content, times, message.model_call_id.as_deref()) {
            return self.anchors[call].span;
        }
        let node = self.claim(position, SpanRole::Other);
        let list = describe::message(self.span(node), &message.item, event.meta("internal"));
        if times > 1 {
            values::set(self.span(node), keys::REPEATED, telemetry::Value::Bool(true));
        }
        self.places.add(node, &[list]);
        node
    }

    fn add_tool_call(&mut self, position: usize, call: &FunctionCallEvent) -> usize {
        let event = &self.steps[position].event;
        let request = FunctionCall::new("", &call.call_id, &call.function, &call.arguments);
        let result = FunctionCallOutput::new("", &call.call_id, call.result.clone());
        let [request, result] = [request.into(), result.into()].map(|it| messages::content(&it));
        let has_run = call.working_time.is_some()
            || call.agent_span_id.is_some()
            || self.nodes.of(Owner::Event(position)).next().is_some();
        let conversation = self.conversation(event);
        let is_waiting = call.status == Status::InProgress && call.result == Output::default();
        // A call that never ran gets no span, and neither does one of an earlier turn's trace.
        let told = match conversation.recalls(result) {
            _ if has_run => None,
            None if is_waiting => conversation.wrote(request).map(|request| (request, None)),
            None => None,
            result => conversation.recalls(request).map(|request| (request, result)),
        };
        if let Some((request @ (model_call, _), result)) = told {
            self.anchors[position] = Anchor { request: Some(request), result, ..Anchor::default() };
            return self.anchors[model_call].span;
        }

        let node = self.claim(position, SpanRole::Other);
        describe::tool(&mut self.nodes.all[node].span, event, call, self.content);
        self.places.0.entry(request).or_insert((node, ItemSource::Arguments));
        self.places.0.entry(result).or_insert((node, ItemSource::Result));
        let sub_agent = self.scope(call.agent_span_id.as_deref());
        tree::place_tool(&mut self.nodes.all, node, sub_agent);
        node
    }

    fn add_span_event(&mut self, position: usize, scope: usize) -> usize {
        let step = &self.steps[position];
        let owner = self.nodes.of(Owner::Event(position)).next_back().unwrap_or(scope);
        let mut node = self.overflow.get(&owner).copied().unwrap_or(owner);
        if self.span(node).events.len() >= COUNT_LIMIT {
            node = self.nodes.add("events", step.start, step.start, false);
            self.span(node).name = "events".into();
            self.nodes.all[node].parent = Some(owner);
            self.overflow.insert(owner, node);
        }
        self.nodes.all[node].cover(step.start, step.start);
        self.anchors[position].span_event = self.span(node).events.len();
        let event = describe::span_event(&step.event, step.start, self.content);
        self.span(node).events.push(event);
        node
    }

    /// Gives a span to each item that no event accounts for.
    fn add_stray_items(&mut self) {
        let end =
            self.steps.iter().map(|step| step.end).max().unwrap_or(self.span(self.main[0]).end);
        for (item, time) in self.trace.items.iter().zip(end + 1..) {
            if !self.places.0.contains_key(&messages::content(item)) {
                let node = self.nodes.add("item", time, time, false);
                let list = describe::message(self.span(node), item, None);
                self.places.add(node, &[list]);
            }
        }
    }

    fn finish(mut self) -> Layout<'t> {
        let (trace, lead) = (self.trace, self.main[0]);
        let items_follow_events = trace.items
            == Trace::from_ordered_events(trace.events().to_vec(), trace.span_id.as_deref()).items;
        if self.content && !items_follow_events {
            self.add_stray_items();
        }
        decisions::state(&mut self.nodes.all, self.steps, &self.anchors, self.content);
        self.nodes.set_apart(self.claimed.values().copied());
        if self.nodes.all[lead].record.is_none() {
            tree::insert_agent(&mut self.nodes.all, lead);
        }
        tree::gather(&mut self.nodes.all, &self.main);
        let root = root::make_single(&mut self.nodes);
        let order = tree::finish(&mut self.nodes.all);
        let is_aside = |event: &Event| {
            let scope = self.scope(event.span_id.as_deref());
            scope.is_some_and(|scope| self.nodes.all[scope].part != SpanRole::Agent)
        };
        let agents = summary::agents(&self.nodes.all, &order, self.steps, &self.anchors, is_aside);
        summary::describe(&mut self.nodes.all, &agents, &self.main, trace, self.content);
        root::describe(&mut self.nodes.all[root].span, trace, self.content);

        let mut origins = Origins::new(trace);
        let spans = self.nodes.all.into_iter().map(|node| {
            let mut span = node.span;
            let rewritten = !matches!(node.part, SpanRole::Passed | SpanRole::Spare);
            if rewritten {
                values::set_json(&mut span, keys::CONVERSATION, trace.extra("conversation_id"));
            }
            if !rewritten {
                source::defuse_name(&mut span);
            }
            if let Some(record) = node.record {
                source::add_attributes(&mut span, record, self.content);
            }
            if rewritten && span.status == StatusCode::Error {
                values::set(&mut span, "error.type", "_OTHER");
            }
            if node.synthetic {
                values::set(&mut span, keys::SYNTHETIC, telemetry::Value::Bool(true));
            }
            Span { flags: SAMPLED, origin: origins.of(node.record, rewritten), ..span }
        });
        Layout {
            spans: spans.collect(),
            lead,
            anchors: self.anchors,
            records: self.nodes.records,
            items_follow_events,
            places: self.places,
        }
    }
}
