//! A Trace as a list of timed steps: its events, then made-up ones for a conversation that only its
//! items tell.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;

use super::messages;
use crate::trace::{
    Event, EventKind, FunctionCall, FunctionCallEvent, FunctionCallOutput, Item, MessageEvent,
    ModelCallEvent, Status, Timestamp, Trace,
};

/// The pause before a step without a time, and the length of a call without one.
const TICK: u64 = 1_000_000;
/// Whole contexts grow with the square of a conversation. Past this many bytes in all, made-up
/// model calls hold only what is new.
const MAX_HISTORY_BYTES: usize = 16 << 20;

pub(super) struct TimedEvent<'t> {
    pub event: Cow<'t, Event>,
    pub start: u64,
    pub end: u64,
    /// Whether the time is the event's own.
    pub timed: bool,
}

/// `None` for a time that OTLP cannot hold.
pub(super) fn nanos(time: &Timestamp) -> Option<u64> {
    i64::try_from(time.unix_nanos()).ok().filter(|nanos| *nanos > 0).map(i64::cast_unsigned)
}

pub(super) fn after(start: u64, seconds: f64) -> u64 {
    start.saturating_add((seconds * 1e9).round() as u64).min(i64::MAX.cast_unsigned())
}

/// Steps without a time follow one another from `origin` on.
pub(super) fn steps<'t>(trace: &'t Trace, origin: u64) -> Vec<TimedEvent<'t>> {
    let converses = |event: &Event| {
        use EventKind::{FunctionCall, Message, ModelCall};
        event.span_id == trace.span_id
            && matches!(event.kind, Message(_) | ModelCall(_) | FunctionCall(_))
    };
    let made_up =
        if trace.events().iter().any(converses) { Vec::new() } else { enact(&trace.items) };
    let events = trace.events().iter().map(Cow::Borrowed);
    let mut clock = origin;
    let step = |event: Cow<'t, Event>| {
        let (seconds, least) = match &event.kind {
            EventKind::ModelCall(call) => (call.total_time, TICK),
            EventKind::FunctionCall(call) => (call.working_time, TICK),
            _ => (None, 0),
        };
        let own = event.timestamp.as_ref().and_then(nanos);
        let start = own.unwrap_or(clock + TICK);
        let unknown = start + if own.is_some() { 0 } else { least };
        let end = seconds.map_or(unknown, |seconds| after(start, seconds).max(start));
        clock = clock.max(end);
        TimedEvent { event, start, end, timed: own.is_some() }
    };
    events.chain(made_up.into_iter().map(Cow::Owned)).map(step).collect()
}

/// Events that would give these items: each reply came from a model call, and each result from a
/// tool.
fn enact(items: &[Item]) -> Vec<Event> {
    let shared: Vec<_> = items.iter().cloned().map(Arc::new).collect();
    let turns = || shared.chunk_by(|before, next| messages::continues_reply(before, next));
    let (mut history_bytes, mut total_bytes) = (0, 0);
    for turn in turns() {
        total_bytes += if messages::is_reply(&turn[0]) { history_bytes } else { 0 };
        history_bytes += messages::input(turn.iter().map(AsRef::as_ref)).json.len();
    }
    let mut outputs: HashMap<&str, VecDeque<_>> = HashMap::default();
    for output in items.iter().filter_map(Item::as_function_output) {
        outputs.entry(&output.call_id).or_default().push_back(output);
    }

    let mut kinds = Vec::new();
    let (mut first_sent, mut at) = (0, 0);
    for turn in turns() {
        if messages::is_reply(&turn[0]) {
            kinds.push(EventKind::ModelCall(ModelCallEvent {
                input_context: shared[first_sent..at].to_vec(),
                output_items: turn.to_vec(),
                ..ModelCallEvent::default()
            }));
            if total_bytes > MAX_HISTORY_BYTES {
                first_sent = at + turn.len();
            }
        }
        kinds.extend(turn.iter().filter_map(|item| match &**item {
            Item::FunctionCall(call) => {
                tool_call(call, outputs.get_mut(&*call.call_id).and_then(VecDeque::pop_front))
            }
            Item::FunctionCallOutput(_) => None,
            said => Some(EventKind::Message(MessageEvent::new(said.clone()))),
        }));
        at += turn.len();
    }
    kinds.into_iter().enumerate().map(|(at, kind)| Event::new(format!("step {at}"), kind)).collect()
}

/// `None` when nothing shows that the tool ran.
fn tool_call(call: &FunctionCall, output: Option<&FunctionCallOutput>) -> Option<EventKind> {
    let failed = (call.status == Status::Incomplete).then_some(Status::Incomplete);
    Some(EventKind::FunctionCall(FunctionCallEvent {
        call_id: call.call_id.clone(),
        function: call.name.clone(),
        arguments: call.arguments.clone(),
        result: output.map(|output| output.output.clone()).unwrap_or_default(),
        status: failed.or(output.map(|output| output.status))?,
        ..FunctionCallEvent::default()
    }))
}
