//! One way to walk any Trace, whether its conversation is in its events or only in its items.

use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};

use serde::Deserialize;
use serde_json::Value;

use crate::observation::span_id_of;
use crate::trace::{
    Event, EventKind, FunctionCallEvent, Item, MessageEvent, Part, Role, Status, Timestamp, Trace,
};

/// The Trace's events. Where only `items` holds the conversation, events made from them come first.
pub(crate) fn of(trace: &Trace) -> Cow<'_, [Event]> {
    if tell_the_conversation(trace) { trace.events().into() } else { from_items(trace).into() }
}

/// Like [`of`], with the calls that were never run in this Trace as the calls that the model saw.
pub(crate) fn with_all_calls(trace: &Trace) -> Cow<'_, [Event]> {
    let mut events = of(trace);
    for at in 0..events.len() {
        if let Some(call) = unrun_call(&events[at]) {
            events.to_mut()[at].kind = EventKind::FunctionCall(call);
        }
    }
    events
}

/// The call that a custom event stands for: one of an earlier turn, or a structured answer.
pub(super) fn unrun_call(event: &Event) -> Option<FunctionCallEvent> {
    let EventKind::Custom(custom) = &event.kind else { return None };
    let is_call = matches!(&*custom.name, "earlier_function_call" | "structured_output");
    is_call.then(|| FunctionCallEvent::deserialize(&custom.data).ok())?
}

/// The events, with their positions, less the tool calls that the run was only told about.
/// Counting those would count a call once for every later Trace of its conversation.
pub(crate) fn performed<'a>(
    trace: &Trace,
    events: &'a [Event],
) -> impl Iterator<Item = (usize, &'a Event)> + use<'a> {
    let first_request =
        events.iter().position(|event| matches!(event.kind, EventKind::ModelCall(_)));
    let history = first_request.filter(|_| tell_the_conversation(trace)).unwrap_or(0);
    events.iter().enumerate().filter(move |(at, event)| match &event.kind {
        EventKind::FunctionCall(call)
            if call.working_time.is_none() && call.model_call_id.is_none() =>
        {
            *at >= history && event.meta("earlier").is_none()
        }
        _ => true,
    })
}

/// Whether the events hold everything that `items` does.
pub(super) fn tell_the_conversation(trace: &Trace) -> bool {
    let any = |test: fn(&EventKind) -> bool| trace.events().iter().any(|event| test(&event.kind));
    any(|kind| matches!(kind, EventKind::Message(_)))
        || trace.items.is_empty()
        || (any(|kind| matches!(kind, EventKind::FunctionCall(_)))
            && trace.items.iter().all(|item| said(item).is_none_or(|(_, text)| text.is_empty())))
}

fn from_items(trace: &Trace) -> Vec<Event> {
    let mut recorded: Vec<_> = trace.events().iter().cloned().map(Some).collect();
    let mut recorded_calls: HashMap<&str, VecDeque<usize>> = HashMap::new();
    for (at, event) in trace.events().iter().enumerate() {
        if let EventKind::FunctionCall(call) = &event.kind
            && event.span_id == trace.span_id
        {
            recorded_calls.entry(&call.call_id).or_default().push_back(at);
        }
    }
    let mut events: Vec<Event> = Vec::new();
    let mut unanswered: HashMap<&str, VecDeque<usize>> = HashMap::new();
    for (at, item) in trace.items.iter().enumerate() {
        let new = |kind| Event::new(format!("item_{at}"), kind);
        let call_event = |call_id: &String| FunctionCallEvent {
            call_id: call_id.clone(),
            ..FunctionCallEvent::default()
        };
        let (at, unknown) = match item {
            Item::FunctionCall(call) => {
                let known = recorded_calls.get_mut(&*call.call_id).and_then(VecDeque::pop_front);
                let failed = call.status == Status::Incomplete;
                unanswered.entry(&call.call_id).or_default().push_back(events.len());
                events.push(known.and_then(|at| recorded[at].take()).unwrap_or_else(|| {
                    new(EventKind::FunctionCall(FunctionCallEvent {
                        function: call.name.clone(),
                        arguments: call.arguments.clone(),
                        status: if failed { Status::Incomplete } else { Status::InProgress },
                        ..call_event(&call.call_id)
                    }))
                }));
                (events.len() - 1, &call.unknown)
            }
            Item::FunctionCallOutput(output) => {
                let asked = unanswered.get_mut(&*output.call_id).and_then(VecDeque::pop_front);
                let at = asked.unwrap_or_else(|| {
                    events.push(new(EventKind::FunctionCall(call_event(&output.call_id))));
                    events.len() - 1
                });
                if let EventKind::FunctionCall(call) = &mut events[at].kind {
                    call.result = output.output.clone();
                    if call.status != Status::Incomplete {
                        call.status = output.status;
                    }
                }
                (at, &output.unknown)
            }
            _ => {
                events.push(new(EventKind::Message(MessageEvent::new(item.clone()))));
                continue;
            }
        };
        if !unknown.is_empty() {
            events[at].metadata.get_or_insert_default().extend(unknown.clone());
        }
    }
    let start = trace.events().first().and_then(|event| event.timestamp.as_ref());
    for event in &mut events {
        event.span_id.clone_from(&trace.span_id);
        event.timestamp = start.cloned();
    }
    events.extend(recorded.into_iter().flatten());
    events
}

/// Who spoke and their text without reasoning. A task's input is the user's, its output the assistant's.
pub(crate) fn said(item: &Item) -> Option<(Role, Cow<'_, str>)> {
    match item {
        Item::Message(message) => {
            let spoken = message.content.iter().filter(|part| !is_reasoning(part));
            let texts: Vec<_> = spoken.filter_map(Part::text).collect();
            let text = if let [only] = texts[..] { only.into() } else { texts.join("\n").into() };
            Some((message.role, text))
        }
        Item::CustomTaskInputMessage(task) => Some((Role::User, text_of(&task.content))),
        Item::CustomTaskOutputMessage(task) => Some((Role::Assistant, text_of(&task.content))),
        Item::FunctionCall(_) | Item::FunctionCallOutput(_) => None,
    }
}

pub(crate) fn is_reasoning(part: &Part) -> bool {
    matches!(part, Part::ReasoningText(_) | Part::SummaryText(_))
}

/// A string as it is, and any other value as JSON.
pub(crate) fn text_of(value: &Value) -> Cow<'_, str> {
    value.as_str().map_or_else(|| value.to_string().into(), Cow::from)
}

/// An id in `metadata.extra`, unless it is empty.
pub(crate) fn extra_id<'a>(trace: &'a Trace, key: &str) -> Option<Cow<'a, str>> {
    trace.extra(key).filter(|id| !id.is_null()).map(text_of).filter(|id| !id.is_empty())
}

/// The name of the service that the run was recorded in, unless it is the SDK's placeholder.
pub(crate) fn service(trace: &Trace) -> Option<&str> {
    let name = trace.extra("resource")?["service.name"].as_str()?;
    Some(name).filter(|name| !name.is_empty() && !name.starts_with("unknown_service"))
}

/// The records of the spans that an event was made from.
pub(super) fn source_records(event: &Event) -> impl Iterator<Item = &Value> + Clone {
    event.meta("spans").and_then(Value::as_array).into_iter().flatten()
}

/// Their ids.
pub(super) fn source_spans(event: &Event) -> impl Iterator<Item = &str> {
    source_records(event).filter_map(span_id_of)
}

/// The key by which a tool call's event says that it ran, and that its result was not recorded.
pub(crate) const RESULT_MISSING: &str = "result_missing";

pub(crate) fn lacks_result(event: &Event) -> bool {
    event.meta(RESULT_MISSING).is_some()
}

/// The text of a tool call's result, where one was recorded.
pub(crate) fn result_text(event: &Event) -> Option<Cow<'_, str>> {
    let EventKind::FunctionCall(call) = &event.kind else { return None };
    let text = call.result.text();
    let is_missing = call.status == Status::InProgress || lacks_result(event);
    // A tool that failed may have returned nothing at all.
    Some(text).filter(|text| !(is_missing || (text.is_empty() && call_failed(call))))
}

/// Whether the application recorded this message as one that the user never saw.
pub(crate) fn is_internal(event: &Event) -> bool {
    event.meta("internal").is_some_and(|flag| *flag == true)
}

pub(crate) fn call_failed(call: &FunctionCallEvent) -> bool {
    call.status == Status::Incomplete || call.error.is_some()
}

/// When the run started.
pub(crate) fn start(trace: &Trace) -> Option<&Timestamp> {
    let stated = trace.metadata.as_ref().and_then(|metadata| metadata.created_at.as_ref());
    stated.or_else(|| trace.events().first()?.timestamp.as_ref())
}

/// The seconds that a model or tool call took.
pub(crate) fn length(event: &Event) -> Option<f64> {
    match &event.kind {
        EventKind::ModelCall(call) => call.total_time,
        EventKind::FunctionCall(call) => call.working_time,
        _ => None,
    }
}

/// Like [`length`], but none for an aggregate, whose time is that of a whole run.
#[cfg(feature = "cli")]
pub(crate) fn latency(event: &Event) -> Option<f64> {
    length(event).filter(|_| event.meta("aggregate").is_none())
}

/// When an event was over, in nanoseconds since 1970.
pub(crate) fn end(event: &Event) -> Option<i128> {
    Some(later(event.timestamp.as_ref()?, length(event)))
}

/// `seconds` after `time`, in nanoseconds since 1970.
fn later(time: &Timestamp, seconds: Option<f64>) -> i128 {
    time.unix_nanos() + nanos(seconds)
}

pub(crate) fn nanos(seconds: Option<f64>) -> i128 {
    // Through `u64`, so that an absurd length saturates far from overflow.
    i128::from((seconds.unwrap_or(0.0) * 1e9).round() as u64)
}

pub(crate) fn seconds(nanos: i128) -> f64 {
    nanos as f64 / 1e9
}

/// The seconds from the first start of some runs to their last end; without times, the sum of their lengths.
pub(crate) fn extent<'a>(
    runs: impl Iterator<Item = (Option<&'a Timestamp>, Option<f64>)> + Clone,
) -> Option<f64> {
    let start = runs.clone().filter_map(|(start, _)| start.map(Timestamp::unix_nanos)).min();
    let end = runs.clone().filter_map(|(start, length)| Some(later(start?, length))).max();
    match start.zip(end) {
        Some((start, end)) => Some(seconds(end - start)),
        None => runs.filter_map(|(_, length)| length).reduce(|a, b| a + b),
    }
}
