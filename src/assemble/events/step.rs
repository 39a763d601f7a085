//! The event of one message or tool call, and its items in the calls that were sent it.

use std::rc::Rc;
use std::sync::Arc;

use foldhash::HashSet;

use super::{Emitter, edits};
use crate::analysis::events::RESULT_MISSING;
use crate::assemble::model_call::{self, item};
use crate::assemble::{reason, seconds};
use crate::conversation::Step;
use crate::observation::{Arguments, Call, CallResult, Entry, Kind, Observation};
use crate::trace::{
    EventKind, FunctionCallEvent, Item, Message, MessageEvent, Object, Output, Status,
};

pub(super) struct StepIds {
    event: String,
    /// For a tool call; unique among the trace's events.
    call: String,
}

impl StepIds {
    pub fn of(step: &Step, nodes: &[Observation], taken: &mut HashSet<String>) -> Self {
        let id = |start: &str| {
            let mut id = String::with_capacity(32);
            id.push_str(start);
            nodes[step.node].id.push_hex(&mut id);
            id + "_" + itoa::Buffer::new().format(step.number)
        };
        let Some(call) = step.entry.as_call() else {
            return Self { event: id("msg_"), call: String::new() };
        };
        let is_free =
            |id: &String| *id != call.name && (step.is_silent || taken.insert(id.clone()));
        Self {
            event: id("tool_"),
            call: call.id.clone().filter(is_free).unwrap_or_else(|| id("call_")),
        }
    }
}

impl Emitter<'_> {
    /// The input and the output of a call. `steps` has the step of each of their entries.
    pub(super) fn items_of_call(
        &mut self,
        scope: usize,
        node: usize,
        steps: [&[Option<u32>]; 2],
        recovered: &[usize],
    ) -> [Vec<Arc<Item>>; 2] {
        let (ids, call) = (&self.ids[scope], &self.forest.nodes[node]);
        let Some(exchange) = call.exchange.as_deref() else { return Default::default() };
        let mut items = |entries: &[Rc<Entry>], steps: &[Option<u32>]| -> Vec<_> {
            let shared = |(at, entry): (usize, &Rc<Entry>)| {
                let step = steps.get(at).copied().flatten();
                let make = || match step.map(|step| &ids[step as usize]) {
                    Some(ids) => item(entry, &ids.event, &ids.call),
                    None => item(entry, &format!("aside_{}", call.id), ""),
                };
                let key = (scope, step, Rc::as_ptr(entry));
                self.items.entry(key).or_insert_with(|| Arc::new(make())).clone()
            };
            entries.iter().enumerate().map(shared).collect()
        };
        let (context, mut output) =
            (items(exchange.input(), steps[0]), items(exchange.output(), steps[1]));
        for &at in recovered {
            let item =
                item(&self.conversation.steps[scope][at].entry, &ids[at].event, &ids[at].call);
            let first_call = || output.iter().position(|it| it.as_function_call().is_some());
            let place = item.as_message().and_then(|_| first_call()).unwrap_or(output.len());
            output.insert(place, Arc::new(item));
        }
        [context, output]
    }

    pub(super) fn step(&mut self, scope: usize, at: usize) -> (String, EventKind, Object) {
        let (step, ids) = (&self.conversation.steps[scope][at], &self.ids[scope][at]);
        let (id, origin) = (ids.event.clone(), &self.forest.nodes[step.node]);
        let model_call_id = step.model.map(|model| model_call::event_id(&self.forest.nodes[model]));
        let (mut metadata, mut spans) = (step.marks(), step.runs.clone());
        let kind = match &*step.entry {
            Entry::Said(said) => {
                let is_cut = said.cut || (step.model == Some(step.node) && origin.is_partial);
                let status = if is_cut { Status::Incomplete } else { Status::Completed };
                let message = Message { status, ..said.to_message(&id, said.spoken()) };
                EventKind::Message(MessageEvent { model_call_id, ..MessageEvent::new(message) })
            }
            Entry::Call(call) => EventKind::FunctionCall(FunctionCallEvent {
                model_call_id,
                ..self.function_call(step, call, &ids.call, &mut metadata)
            }),
            Entry::Result(_) => unreachable!("a result is part of its call's step"),
        };
        if origin.kind == Kind::Messages {
            metadata.extend(origin.facts.clone());
            spans.push(step.node);
        }
        self.sign(&mut metadata, &spans, step.model.unwrap_or(step.node), scope);
        (id, kind, metadata)
    }

    fn function_call(
        &self,
        step: &Step,
        call: &Call,
        call_id: &str,
        metadata: &mut Object,
    ) -> FunctionCallEvent {
        // Of several tries, the last decides.
        let runs = step.runs.iter().map(|run| &self.forest.nodes[*run]);
        let tries = runs.clone().filter(|node| node.kind == Kind::Tool);
        let run = tries.max_by_key(|node| node.start).or(runs.clone().next());
        let execution = run.and_then(|run| run.execution.as_deref());
        let shown = step.shown.as_ref().and_then(|shown| shown.as_result());
        let returned = execution.and_then(|run| run.result.as_ref());
        let is_whole = |shown: &CallResult| !shown.cut && shown.output != Output::default();
        let whole = shown.filter(|shown| is_whole(shown) || returned.is_none());
        let result = whole.map(|shown| &shown.output).or(returned);
        let stated = run.and_then(|run| run.error.as_deref());
        let error = stated.or(shown.filter(|shown| shown.failed).map(|_| "")).map(|error| {
            result
                .filter(|_| error.is_empty())
                .map_or_else(|| reason(error), |it| reason(&it.text()))
        });
        let is_paused = run.is_some_and(|run| !run.finished) && shown.is_none();
        let has_ended = run.is_some() || result.is_some() || step.handoff.is_some();
        let status = match error {
            Some(_) => Status::Incomplete,
            None if has_ended && !is_paused => Status::Completed,
            None => Status::InProgress,
        };
        if status == Status::Completed && result.is_none() {
            metadata.insert(RESULT_MISSING.into(), true.into());
        }
        if let Some(given) = call.id.as_deref().filter(|given| *given != call_id) {
            metadata.insert("source_call_id".into(), given.into());
        }
        if let Some(returned) = returned.filter(|returned| Some(*returned) != result) {
            metadata.insert("tool_result".into(), serde_json::json!(returned));
        }

        let sub_agent = step.started.first().copied();
        let stated = execution.and_then(|run| run.hands_to.as_ref());
        let handoff = stated.or(step.handoff.as_ref()).filter(|_| sub_agent.is_none()).cloned();
        if handoff.is_some() {
            metadata.insert("handoff".into(), true.into());
        }
        let given = execution.and_then(|run| run.arguments.as_ref());
        let lacks_own =
            |it: &&Arguments| call.cut || (call.arguments.values == 0 && it.text.starts_with('{'));
        let edited = given.and_then(|given| edits::apply(&call.arguments, given));
        if edited.is_some() {
            metadata.insert("requested_arguments".into(), call.arguments.text.as_str().into());
        }
        FunctionCallEvent {
            call_id: call_id.to_owned(),
            function: call.name.clone(),
            arguments: edited
                .unwrap_or_else(|| given.filter(lacks_own).unwrap_or(&call.arguments).text.clone()),
            result: result.cloned().unwrap_or_default(),
            status,
            working_time: (run.filter(|run| run.finished && run.start > 0))
                .map(|run| seconds(run.start, run.end)),
            error,
            agent: sub_agent.and_then(|scope| self.names[scope].clone()).or(handoff),
            agent_span_id: sub_agent.and_then(|scope| self.span_ids[scope].clone()),
            ..FunctionCallEvent::default()
        }
    }
}
