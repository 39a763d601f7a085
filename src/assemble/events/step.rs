//! The event of one message or tool call.

use super::Emitter;
use crate::assemble::scopes::Caller;
use crate::assemble::thread::Step;
use crate::assemble::{model_call, reason, seconds};
use crate::observation::{Call, Entry, Kind, Said};
use crate::trace::{
    CustomEvent, EventKind, FunctionCallEvent, Message, MessageEvent, Object, Status,
};

impl Emitter<'_> {
    pub(super) fn step(
        &mut self,
        step: &Step,
        scope: usize,
        time: u64,
    ) -> (String, EventKind, Object) {
        let model_call_id = step.model.map(|model| model_call::event_id(&self.forest.nodes[model]));
        let mut metadata = Object::new();
        let mut spans = step.call.spans.clone();
        let kind = match &*step.entry {
            Entry::Said(said) => EventKind::Message(MessageEvent {
                model_call_id,
                ..MessageEvent::new(message(step, said))
            }),
            Entry::Call(call) => {
                let event = FunctionCallEvent {
                    model_call_id,
                    ..self.function_call(step, call, time, &mut metadata)
                };
                match self.not_a_run(step, &event) {
                    Some(name) => as_custom(name, &event),
                    None => EventKind::FunctionCall(event),
                }
            }
            Entry::Result(_) => unreachable!("a result is part of its call's step"),
        };
        if step.earlier {
            metadata.insert("earlier".into(), true.into());
        }
        let origin = &self.forest.nodes[step.node];
        if origin.kind == Kind::Messages {
            metadata.extend(origin.facts.clone());
            spans.push(step.node);
        }
        self.sign(&mut metadata, &spans, step.model.unwrap_or(step.node), scope);
        (step.id.clone(), kind, metadata)
    }

    /// What a call is instead, when it is no run of a tool in this trace.
    fn not_a_run(&self, step: &Step, call: &FunctionCallEvent) -> Option<&'static str> {
        if !self.records_runs || !step.call.spans.is_empty() || call.agent.is_some() {
            return None;
        }
        if step.earlier {
            return Some("earlier_function_call");
        }
        (step.call.is_forced && call.status == Status::InProgress).then_some("structured_output")
    }

    fn function_call(
        &mut self,
        step: &Step,
        call: &Call,
        time: u64,
        metadata: &mut Object,
    ) -> FunctionCallEvent {
        let state = &step.call;
        let nodes = &self.forest.nodes;
        // Of several tries, the last decides.
        let spans = state.spans.iter().map(|span| &nodes[*span]);
        let run = spans
            .clone()
            .filter(|node| node.kind == Kind::Tool)
            .max_by_key(|node| node.start)
            .or(spans.clone().next());
        let shown = state.shown.as_ref().and_then(|shown| shown.as_result());
        let returned = run.and_then(|run| run.execution.as_ref()?.result.as_ref());
        let result = shown
            .filter(|shown| !shown.cut || returned.is_none())
            .map(|shown| &shown.output)
            .or(returned);
        let stated = run
            .and_then(|run| run.error.as_deref())
            .or(shown.filter(|shown| shown.failed).map(|_| ""));
        let error = stated.map(|error| match result.map(|result| result.text()) {
            Some(text) if error.is_empty() => reason(&text),
            _ => reason(error),
        });
        let status = match error {
            Some(_) => Status::Incomplete,
            None if result.is_some()
                || run.is_some_and(|run| run.finished)
                || state.handoff.is_some() =>
            {
                Status::Completed
            }
            None => Status::InProgress,
        };
        if let Some(given) = call.id.as_ref().filter(|given| **given != state.id) {
            metadata.insert("source_call_id".into(), given.as_str().into());
        }
        if let Some(returned) = returned.filter(|returned| Some(*returned) != result) {
            metadata.insert("tool_result".into(), serde_json::json!(returned));
        }

        let callers = state
            .spans
            .iter()
            .map(|span| Caller::Tool(*span))
            .chain(state.request.map(Caller::Request));
        let started: Vec<usize> =
            callers.filter_map(|caller| self.called.get(&caller)).flatten().copied().collect();
        for &scope in &started {
            self.starts[scope] = self.starts[scope].max(time);
            self.names[scope].get_or_insert_with(|| call.name.clone());
        }
        let stated = run.and_then(|run| run.execution.as_ref()?.hands_to.as_ref());
        let handoff = stated.or(state.handoff.as_ref()).filter(|_| started.is_empty()).cloned();
        if handoff.is_some() {
            metadata.insert("handoff".into(), true.into());
        }
        let given = run.and_then(|run| run.execution.as_ref()?.arguments.as_ref());
        FunctionCallEvent {
            call_id: state.id.clone(),
            function: call.name.clone(),
            arguments: given.filter(|_| call.cut).unwrap_or(&call.arguments).text.clone(),
            result: result.cloned().unwrap_or_default(),
            status,
            working_time: run
                .filter(|run| run.finished && run.start > 0)
                .map(|run| seconds(run.start, run.end)),
            error,
            agent: started.first().and_then(|scope| self.names[*scope].clone()).or(handoff),
            agent_span_id: started.first().and_then(|scope| self.ids[*scope].clone()),
            ..FunctionCallEvent::default()
        }
    }
}

fn as_custom(name: &str, call: &FunctionCallEvent) -> EventKind {
    let data = serde_json::json!(call).as_object().cloned().unwrap_or_default();
    EventKind::Custom(CustomEvent { name: name.into(), data, ..CustomEvent::default() })
}

fn message(step: &Step, said: &Said) -> Message {
    let status = if said.cut || step.partial { Status::Incomplete } else { Status::Completed };
    Message { status, ..said.to_message(&step.id, said.spoken()) }
}
