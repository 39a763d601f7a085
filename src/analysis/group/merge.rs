//! One Trace from those of a conversation: their ids, times and metadata.

use std::borrow::Cow;

use foldhash::{HashMap, HashSet};
use serde_json::Value;

use super::script::{CallMark, Script, function_call};
use super::thread::Thread;
use super::weave::{Piece, weave};
use crate::analysis::summary::sum;
use crate::analysis::{Summary, events};
use crate::trace::{Event, EventKind, Item, Trace, TraceMetadata};

/// The lists in `metadata.extra` to which every Trace adds.
const LISTS: [&str; 4] = ["trace_ids", "agent_spans", "spans", "diagnostics"];

/// Merges the Traces of one conversation, given in the order that linking found.
pub(crate) fn merge(mut traces: Vec<Trace>) -> Trace {
    if traces.len() < 2 {
        return traces.pop().unwrap_or_default();
    }
    let summaries: Vec<_> = traces.iter().map(Summary::of).collect();
    let lengths = summaries.iter().map(|summary| summary.duration);
    let mut metadata = TraceMetadata {
        created_at: traces
            .iter()
            .filter_map(events::start)
            .min_by_key(|at| at.unix_nanos())
            .cloned(),
        total_time: events::extent(traces.iter().map(events::start).zip(lengths)),
        total_tokens: (summaries.iter().map(|summary| summary.tokens.total))
            .fold(None, |a, b| sum(a, b, u64::saturating_add)),
        ..TraceMetadata::default()
    };
    let mut merged = Trace { format: traces[0].format, ..Trace::default() };
    let mut ids = Ids::default();
    let mut pieces = Vec::new();
    for mut trace in traces {
        pieces.push(piece(&mut trace, &mut ids));
        absorb(&mut metadata, trace.metadata.unwrap_or_default());
        merged.unknown.extend(trace.unknown);
    }
    let mut events = weave(pieces, &mut ids);
    fill_times(&mut events);
    let mut unasked =
        events.iter().filter_map(function_call).filter(|call| call.model_call_id.is_none());
    if unasked.all(|call| CallMark::of(call).arguments.is_some()) {
        forget_missing_calls(&mut metadata);
    }
    // Now every event has a time or none has, so ordering cannot fail.
    let Trace { items, events, .. } = Trace::from_events(events, None).unwrap_or_default();
    metadata.message_count = Some(items.iter().filter_map(Item::as_message).count() as u64);
    Trace { items, events, metadata: Some(metadata), ..merged }
}

/// The ids in use in the merged Trace.
#[derive(Default)]
pub(super) struct Ids {
    events: HashSet<String>,
    spans: HashSet<String>,
}

impl Ids {
    pub fn event(&mut self, wanted: &str) -> String {
        claim(&mut self.events, wanted)
    }

    pub fn span(&mut self, wanted: &str) -> String {
        claim(&mut self.spans, wanted)
    }
}

fn claim(taken: &mut HashSet<String>, wanted: &str) -> String {
    let mut id = wanted.to_owned();
    while !taken.insert(id.clone()) {
        id = format!("{id}_{}", taken.len());
    }
    id
}

/// Takes a Trace's events, under ids that no earlier Trace has.
fn piece(trace: &mut Trace, ids: &mut Ids) -> Piece {
    let all = events::with_all_calls(trace);
    let script = Script::of(trace, &all);
    let thread = Thread::of_script(trace, &all, &script);
    let mut events = match all {
        Cow::Owned(events) => events,
        Cow::Borrowed(_) => trace.events.take().unwrap_or_default(),
    };

    let (mut model_calls, mut spans) = (HashMap::default(), HashMap::default());
    for event in &mut events {
        let old = std::mem::take(&mut event.id);
        event.id = ids.event(&old);
        match (&mut event.kind, &event.span_id) {
            (EventKind::ModelCall(_), _) => drop(model_calls.insert(old, Some(event.id.clone()))),
            (EventKind::SpanBegin(_), Some(span)) => {
                drop(spans.insert(span.clone(), Some(ids.span(span))))
            }
            _ => {}
        }
    }
    // A child trace's own span is the top level here.
    spans.extend(trace.span_id.clone().map(|own| (own, None)));
    let rename = |id: &mut Option<String>, names: &HashMap<String, Option<String>>| {
        if let Some(new) = id.as_ref().and_then(|id| names.get(id)) {
            id.clone_from(new);
        }
    };
    for event in &mut events {
        rename(&mut event.span_id, &spans);
        match &mut event.kind {
            EventKind::Message(message) => rename(&mut message.model_call_id, &model_calls),
            EventKind::FunctionCall(call) => {
                rename(&mut call.model_call_id, &model_calls);
                rename(&mut call.agent_span_id, &spans);
            }
            EventKind::SpanBegin(begin) => rename(&mut begin.parent_span_id, &spans),
            _ => {}
        }
    }
    let agent = trace.metadata.as_ref().and_then(|metadata| metadata.agent.clone());
    Piece { events, script, thread, agent }
}

/// Where some events have a time, gives each of the others that of its neighbour.
fn fill_times(events: &mut [Event]) {
    let Some(mut last) = events.iter().find_map(|event| event.timestamp.clone()) else { return };
    for event in events {
        last.clone_from(event.timestamp.get_or_insert_with(|| last.clone()));
    }
}

/// A result whose call was missing from its own Trace has found it in an earlier one.
fn forget_missing_calls(metadata: &mut TraceMetadata) {
    let diagnostics = metadata.extra.as_mut().and_then(|extra| extra.get_mut("diagnostics"));
    if let Some(Value::Array(diagnostics)) = diagnostics {
        diagnostics.retain(|diagnostic| diagnostic["code"] != "tool_call_missing");
    }
}

/// Adds a later Trace's metadata. Names and ids are the first given; the outcome is the last.
fn absorb(all: &mut TraceMetadata, next: TraceMetadata) {
    let mut extra = next.extra.unwrap_or_default();
    if let Some(id) = &next.trace_id {
        extra.entry("trace_ids").or_insert_with(|| vec![id.clone()].into());
    }
    for (first, later) in [
        (&mut all.trace_id, next.trace_id),
        (&mut all.source_type, next.source_type),
        (&mut all.source_uri, next.source_uri),
        (&mut all.agent, next.agent),
        (&mut all.model, next.model),
    ] {
        *first = first.take().or(later);
    }
    all.error = next.error.or(all.error.take());
    all.unknown.extend(next.unknown);
    for tag in next.tags.into_iter().flatten() {
        let tags = all.tags.get_or_insert_default();
        if !tags.contains(&tag) {
            tags.push(tag);
        }
    }
    if let Some(all) = &mut all.extra {
        all.remove("final_output");
    }
    for (key, value) in extra.into_iter().filter(|(key, _)| key != "revision") {
        let all = all.extra.get_or_insert_default();
        match (all.get_mut(&key), value) {
            (Some(Value::Array(list)), Value::Array(more)) if LISTS.contains(&&*key) => {
                list.extend(more)
            }
            (None, value) => drop(all.insert(key, value)),
            _ => {}
        }
    }
}
