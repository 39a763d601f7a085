//! Ordering events, and deriving items and child traces from them.

use std::collections::HashMap;
use std::sync::Arc;

use super::{
    CompactionStrategy, CustomTask, Event, EventKind, FunctionCall, FunctionCallOutput, Item,
    ModelCallEvent, Status, Trace,
};

/// Some events have a timestamp and others do not, so they cannot be ordered.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("event {event_id:?} has no timestamp, though others have one")]
#[non_exhaustive]
pub struct MixedTimestamps {
    /// The first event without one.
    pub event_id: String,
}

impl Trace {
    /// Orders the events, and derives the items of one span from them (`None` for a root trace).
    ///
    /// Events are ordered by timestamp within each span, stably and to the microsecond, and a span's
    /// events stay together between its begin and end. If the span has message events, the items
    /// come from those and its function call events; otherwise from its model calls.
    pub fn from_events(events: Vec<Event>, span_id: Option<&str>) -> Result<Self, MixedTimestamps> {
        if let Some(untimed) = events.iter().find(|event| event.timestamp.is_none())
            && events.iter().any(|event| event.timestamp.is_some())
        {
            return Err(MixedTimestamps { event_id: untimed.id.clone() });
        }
        Ok(Self::from_ordered_events(in_order(events), span_id))
    }

    pub(crate) fn from_ordered_events(events: Vec<Event>, span_id: Option<&str>) -> Self {
        Self {
            items: derive_items(&events, span_id),
            events: Some(events),
            span_id: span_id.map(str::to_owned),
            ..Self::default()
        }
    }

    /// Each closed, immediate child span as a Trace of its own, in order.
    ///
    /// Work without a conversation, such as a retrieval, has its input and its output as items.
    pub fn spans(&self) -> Vec<Trace> {
        let events = self.events();
        let ends: HashMap<_, _> = (events.iter().enumerate())
            .filter(|(_, event)| matches!(event.kind, EventKind::SpanEnd(_)))
            .map(|(at, event)| (&event.span_id, at))
            .collect();
        let child = |(at, event): (usize, &Event)| {
            let EventKind::SpanBegin(begin) = &event.kind else {
                return None;
            };
            if begin.parent_span_id != self.span_id {
                return None;
            }
            let inside = events.get(at + 1..*ends.get(&event.span_id)?)?;
            let mut child = Self {
                span_name: Some(begin.name.clone()),
                span_type: begin.span_type.clone(),
                ..Self::from_ordered_events(inside.to_vec(), event.span_id.as_deref())
            };
            if child.items.is_empty() {
                let task = |key| event.meta(key).cloned().map(CustomTask::new);
                child.items.extend(task("input").map(Item::CustomTaskInputMessage));
                child.items.extend(task("output").map(Item::CustomTaskOutputMessage));
            }
            Some(child)
        };
        events.iter().enumerate().filter_map(child).collect()
    }
}

fn in_order(events: Vec<Event>) -> Vec<Event> {
    let mut begins: HashMap<&str, usize> = HashMap::new();
    for (at, event) in events.iter().enumerate() {
        if let (EventKind::SpanBegin(_), Some(id)) = (&event.kind, &event.span_id) {
            begins.entry(id).or_insert(at);
        }
    }
    // `inside[n]` lists the events directly in the span that event `n` begins; the last is the root.
    let root = events.len();
    let mut inside = vec![Vec::new(); root + 1];
    for (at, event) in events.iter().enumerate() {
        let scope = match &event.kind {
            EventKind::SpanBegin(begin) => &begin.parent_span_id,
            _ => &event.span_id,
        };
        inside[scope.as_deref().and_then(|id| begins.get(id)).map_or(root, |at| *at)].push(at);
    }
    for (scope, members) in inside.iter_mut().enumerate() {
        members.sort_by_key(|at| {
            let closes = scope != root && matches!(events[*at].kind, EventKind::SpanEnd(_));
            (closes, events[*at].timestamp.as_ref().map(|time| time.unix_nanos().div_euclid(1000)))
        });
    }
    let mut waiting: Vec<_> = events.into_iter().map(Some).collect();
    let mut ordered = Vec::with_capacity(root);
    // Spans in a parent cycle hang under no root, so every event is tried after the root's.
    let mut stack: Vec<usize> = (0..root).rev().chain(inside[root].iter().rev().copied()).collect();
    while let Some(at) = stack.pop() {
        if let Some(event) = waiting[at].take() {
            ordered.push(event);
            stack.extend(inside[at].iter().rev());
        }
    }
    ordered
}

fn derive_items(events: &[Event], span_id: Option<&str>) -> Vec<Item> {
    let own = events.iter().filter(|event| event.span_id.as_deref() == span_id);
    if !events.iter().any(|event| matches!(event.kind, EventKind::Message(_))) {
        return items_of_model_calls(own);
    }
    let mut items = Vec::new();
    for event in own {
        match &event.kind {
            EventKind::Message(message) => items.push(message.item.clone()),
            EventKind::FunctionCall(call) => {
                let id = |suffix| [event.id.as_str(), suffix].concat();
                let request =
                    FunctionCall::new(id("_call"), &call.call_id, &call.function, &call.arguments);
                items.push(FunctionCall { status: call.status, ..request }.into());
                if call.status == Status::Completed {
                    let result = call.result.clone();
                    items
                        .push(FunctionCallOutput::new(id("_output"), &call.call_id, result).into());
                }
            }
            _ => {}
        }
    }
    items
}

fn items_of_model_calls<'a>(events: impl Iterator<Item = &'a Event>) -> Vec<Item> {
    let whole = |call: &'a ModelCallEvent| call.input_context.iter().chain(&call.output_items);
    let mut items: Vec<&Arc<Item>> = Vec::new();
    let (mut last, mut trimmed) = (None, None);
    for event in events {
        match &event.kind {
            EventKind::Compaction(compaction) => match compaction.strategy {
                CompactionStrategy::Summary => {
                    items.extend(last.take().into_iter().flat_map(whole))
                }
                CompactionStrategy::Trim => trimmed = last,
            },
            EventKind::ModelCall(call) => {
                if let Some(before) = trimmed.take() {
                    let kept = call.input_context.first();
                    items.extend(whole(before).take_while(|item| Some(*item) != kept));
                }
                last = Some(call);
            }
            _ => {}
        }
    }
    items.into_iter().chain(last.into_iter().flat_map(whole)).map(|item| (**item).clone()).collect()
}
