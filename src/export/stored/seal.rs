//! Adding to laid-out spans the residuals and the digest that make them restorable.

use foldhash::HashMap;
use serde_json::{Value, json};

use super::{EventSource, ItemSource, Owner, Residual, Runs, digest, draft, draft_items, patch};
use crate::export::spans::{Anchor, CallItem, Layout};
use crate::export::{keys, revision};
use crate::telemetry::{self, Span};
use crate::trace::{Event, EventKind, Item, ModelCallEvent, Role, Trace};

/// The layout's spans, from which [`restore`](super::restore) gives `trace` again.
pub(in crate::export) fn seal(trace: &Trace, layout: Layout<'_>) -> Vec<Span<'static>> {
    let residuals = residuals(trace, &layout);
    let revision = revision(trace);
    let mut spans = layout.spans;
    for (span, residual) in spans.iter_mut().zip(residuals) {
        span.attributes.push(keys::VERSION, telemetry::Value::Int(keys::FORMAT));
        if let Some(revision) = revision {
            span.attributes.push(keys::REVISION, telemetry::Value::Int(revision));
        }
        span.attributes.push(keys::RESIDUAL, json!(residual).to_string());
    }
    let digest = digest::of_all(spans.iter().map(digest::of_span));
    spans[layout.lead].attributes.push(keys::DIGEST, digest);
    spans
}

fn residuals(trace: &Trace, layout: &Layout<'_>) -> Vec<Residual> {
    let (spans, lead) = (&layout.spans, &layout.spans[layout.lead]);
    let mut residuals: Vec<_> = spans.iter().map(|_| Residual::default()).collect();
    let mut pool = Pool::default();
    let has_records = |owner| layout.records.contains_key(&owner);

    for (position, (event, anchor)) in trace.events().iter().zip(&layout.anchors).enumerate() {
        let source = pool.source(trace, event, anchor);
        let span = &spans[anchor.span];
        let draft = draft::event(span, &source, |number| pool.items.get(number).copied());
        let wanted = event_outline(event, has_records(Owner::Event(position)));
        let patch = patch::diff(&draft.unwrap_or_default(), &wanted);
        residuals[anchor.span].events.push((position, source, patch));
    }
    for (owner, records) in &layout.records {
        for (at, (span, record)) in records.iter().enumerate() {
            let patch = patch::diff(&draft::record(&spans[*span], lead), record);
            residuals[*span].records.push((*owner, at, patch));
        }
    }
    let runs = (!layout.items_follow_events).then(|| pool.runs(trace.items.iter()));
    let patch = patch::diff(&draft::trace(lead), &trace_outline(trace, has_records));
    residuals[layout.lead].trace = Some((runs, patch));
    let scope = |span: &Span<'_>| {
        (span.origin.scope_name.to_string(), span.origin.scope_version.to_string())
    };
    let usual = scope(lead);
    for (span, residual) in spans.iter().zip(&mut residuals) {
        residual.scope = Some(scope(span)).filter(|it| *it != usual || residual.trace.is_some());
    }

    let mut by_span = vec![Vec::new(); spans.len()];
    for (number, item) in pool.items.into_iter().enumerate() {
        let (span, source) =
            layout.place_of(item).unwrap_or((layout.lead, ItemSource::Parts(0, 0)));
        by_span[span].push((number, source, item));
    }
    for ((span, residual), items) in spans.iter().zip(&mut residuals).zip(by_span) {
        draft_items::with_items(span, |draft| {
            for (number, source, item) in items {
                residual.items.push((number, source, patch::diff(&draft(source), &json!(item))));
            }
        });
    }
    residuals
}

/// An event as its draft should be: without a model call's items and, if placed, its source spans.
fn event_outline(event: &Event, has_records: bool) -> Value {
    let mut outline = event.clone();
    if let EventKind::ModelCall(call) = &mut outline.kind {
        (call.input_context, call.output_items) = Default::default();
    }
    if has_records && let Some(metadata) = &mut outline.metadata {
        metadata.remove(Owner::Event(0).key());
        outline.metadata.take_if(|metadata| metadata.is_empty());
    }
    json!(outline)
}

fn trace_outline(trace: &Trace, has_records: impl Fn(Owner) -> bool) -> Value {
    let mut outline = Trace {
        format: trace.format,
        items: Vec::new(),
        metadata: trace.metadata.clone(),
        events: trace.events.as_ref().map(|_| Vec::new()),
        span_id: trace.span_id.clone(),
        span_name: trace.span_name.clone(),
        span_type: trace.span_type.clone(),
        unknown: trace.unknown.clone(),
    };
    for owner in [Owner::Agent, Owner::Trace].into_iter().filter(|owner| has_records(*owner)) {
        outline.extra_mut().remove(owner.key());
    }
    json!(outline)
}

fn call_item(trace: &Trace, (position, at): CallItem) -> Option<&Item> {
    let EventKind::ModelCall(call) = &trace.events().get(position)?.kind else { return None };
    call.input_context.iter().chain(&call.output_items).nth(at).map(AsRef::as_ref)
}

/// The distinct items of a Trace, numbered as they are met.
#[derive(Default)]
struct Pool<'t> {
    items: Vec<&'t Item>,
    numbers: HashMap<&'t Item, usize>,
}

impl<'t> Pool<'t> {
    fn number(&mut self, item: &'t Item) -> usize {
        *self.numbers.entry(item).or_insert_with(|| {
            self.items.push(item);
            self.items.len() - 1
        })
    }

    fn runs(&mut self, items: impl Iterator<Item = &'t Item>) -> Runs {
        let mut runs = Runs::new();
        for number in items.map(|item| self.number(item)) {
            match runs.last_mut() {
                Some((first, count)) if *first + *count == number => *count += 1,
                _ => runs.push((number, 1)),
            }
        }
        runs
    }

    fn source(&mut self, trace: &'t Trace, event: &'t Event, anchor: &Anchor) -> EventSource {
        match &event.kind {
            EventKind::Message(message) if message.item.role() == Some(Role::Assistant) => {
                EventSource::Reply(self.number(&message.item))
            }
            EventKind::Message(message) => EventSource::Sent(self.number(&message.item)),
            EventKind::ModelCall(ModelCallEvent { input_context, output_items, .. }) => {
                let input = self.runs(input_context.iter().map(AsRef::as_ref));
                EventSource::Call(input, self.runs(output_items.iter().map(AsRef::as_ref)))
            }
            EventKind::FunctionCall(_) => {
                let [request, result] = [anchor.request, anchor.result]
                    .map(|place| Some(self.number(call_item(trace, place?)?)));
                request.map_or(EventSource::Tool, |request| EventSource::Told(request, result))
            }
            EventKind::SpanBegin(_) => EventSource::Begin,
            EventKind::SpanEnd(_) => EventSource::End,
            EventKind::Compaction(_) => EventSource::Compaction,
            EventKind::Error(_) | EventKind::Custom(_) => EventSource::Event(anchor.span_event),
        }
    }
}
