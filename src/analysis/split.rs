//! The runs of a batch as Traces of their own.

use foldhash::HashMap;
use serde_json::Value;

use super::events;
use super::summary::Summary;
use crate::telemetry::TraceId;
use crate::trace::{Event, EventKind, Item, Trace, TraceMetadata};

/// One Trace for each run of a batch; any other Trace as it is.
///
/// A batch is a Trace whose top level has like runs side by side and no conversation of its own.
/// What happened between the runs goes with the run before.
pub fn split_runs(mut trace: Trace) -> Vec<Trace> {
    let begins_run = |event: &Event| {
        let is_outermost =
            matches!(&event.kind, EventKind::SpanBegin(it) if it.parent_span_id.is_none());
        is_outermost && event.meta("batch").is_some()
    };
    if !trace.items.is_empty() || !trace.events().iter().any(begins_run) {
        return vec![trace];
    }
    let (mut begins, mut runs): (Vec<Event>, Vec<Vec<Event>>) = (Vec::new(), vec![Vec::new()]);
    for mut event in trace.events.take().unwrap_or_default() {
        if begins_run(&event) {
            begins.push(event);
            runs.resize_with(begins.len(), Vec::new);
            continue;
        }
        let run = begins.last().map(|begin| &begin.span_id);
        let scope = match &mut event.kind {
            EventKind::SpanEnd(_) if run == Some(&event.span_id) => continue,
            EventKind::SpanBegin(begin) => &mut begin.parent_span_id,
            _ => &mut event.span_id,
        };
        scope.take_if(|id| run.is_some_and(|run| run.as_ref() == Some(id)));
        let last = runs.len() - 1;
        runs[last].push(event);
    }

    let mut run_of_span = HashMap::default();
    for (number, (begin, events)) in begins.iter().zip(&runs).enumerate() {
        let spans = events.iter().chain([begin]).flat_map(events::source_spans);
        run_of_span.extend(spans.map(|span| (span.to_owned(), number)));
    }
    // What belongs to no run's span stays with the first.
    let mut shares = vec![[Vec::new(), Vec::new()]; runs.len()];
    for (list, key) in SHARED_OUT.into_iter().enumerate() {
        let Some(Value::Array(entries)) = trace.extra_mut().remove(key) else { continue };
        for entry in entries {
            let spans =
                ["span_id", "parent_span_id"].into_iter().filter_map(|key| entry[key].as_str());
            let run = spans.into_iter().find_map(|span| run_of_span.get(span).copied());
            shares[run.unwrap_or(0)][list].push(entry);
        }
    }
    let runs = begins.into_iter().zip(runs).zip(shares);
    runs.map(|((begin, events), share)| run(&trace, begin, events, share)).collect()
}

/// The lists in `metadata.extra` whose entries each name a span.
const SHARED_OUT: [&str; 2] = ["diagnostics", "spans"];

fn run(batch: &Trace, begin: Event, events: Vec<Event>, share: [Vec<Value>; 2]) -> Trace {
    let mut run = Trace { format: batch.format, ..Trace::from_ordered_events(events, None) };
    let whole = batch.metadata.clone().unwrap_or_default();
    let seed = [whole.trace_id.as_deref(), begin.span_id.as_deref()].map(Option::unwrap_or_default);
    let text = |key| begin.meta(key).and_then(Value::as_str).map(str::to_owned);
    let end = run.events().iter().filter_map(events::end).max();
    let model = run.events().iter().find_map(|event| match &event.kind {
        EventKind::ModelCall(call) if event.span_id.is_none() => Some(call.model.clone()),
        _ => None,
    });
    run.metadata = Some(TraceMetadata {
        trace_id: Some(TraceId::derived(seed.concat().as_bytes()).hex()),
        agent: text("agent"),
        model,
        created_at: begin.timestamp.clone(),
        total_time: begin
            .timestamp
            .as_ref()
            .zip(end)
            .map(|(start, end)| events::seconds(end - start.unix_nanos())),
        total_tokens: Summary::of(&run).tokens.total,
        message_count: Some(run.items.iter().filter_map(Item::as_message).count() as u64),
        error: text("error"),
        ..whole.clone()
    });
    let extra = run.extra_mut();
    extra.remove("final_output");
    extra.extend(whole.trace_id.map(|id| ("split_from".to_owned(), id.into())));
    let own = [("spans", "agent_spans"), ("conversation_id", "conversation_id")];
    extra.extend(
        own.into_iter().filter_map(|(from, to)| Some((to.to_owned(), begin.meta(from)?.clone()))),
    );
    if let Some(Value::Object(own)) = begin.meta("labels") {
        let mut labels = batch.labels().cloned().unwrap_or_default();
        labels.extend(own.clone());
        extra.insert("labels".to_owned(), labels.into());
    }
    let lists = SHARED_OUT.into_iter().zip(share).filter(|(_, entries)| !entries.is_empty());
    extra.extend(lists.map(|(key, entries)| (key.to_owned(), entries.into())));
    run
}
