//! Exported spans back into the Trace that they were made from.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::{Value, from_value};

use super::{EventSource, Owner, Residual, Runs, digest, draft, draft_items, patch};
use crate::export::keys;
use crate::json::Document;
use crate::telemetry::{self, Origin, Records, Span};
use crate::trace::{Event, EventKind, Item, Trace};

/// Residuals refer to content, so forged ones could multiply it without end. A Trace may be this
/// many times the size of its spans' text, and `SPARE_BYTES` more.
const MAX_GROWTH: usize = 32;
const SPARE_BYTES: usize = 64 << 20;

/// The Trace that spanbridge exported as these records, if they are all of it and nothing else.
///
/// Of several revisions, the newest counts.
pub(crate) fn restore(records: &Records<'_>) -> Option<Trace> {
    if !records.logs.is_empty() || !records.spans.iter().all(is_exported) {
        return None;
    }
    let with_scopes = with_scopes(&records.spans);
    let spans = whole_export(with_scopes.as_deref().unwrap_or(&records.spans))?;
    let mut residuals = spans.iter().map(|span| residual(span)).collect::<Option<Vec<_>>>()?;
    let (lead, (runs, trace_patch)) = (spans.iter().zip(&mut residuals))
        .find_map(|(span, residual)| Some((*span, residual.trace.take()?)))?;

    let texts = spans.iter().flat_map(|span| span.attributes.iter());
    let bytes: usize = texts.map(|(_, value)| value.as_str().map_or(8, str::len)).sum();
    let mut parts = Parts { budget: SPARE_BYTES + MAX_GROWTH * bytes, ..Parts::default() };
    for (span, residual) in spans.iter().zip(&mut residuals) {
        parts.add_items(span, residual)?;
        for (owner, at, patch) in residual.records.drain(..) {
            let record = parts.make(draft::record(span, lead), patch)?;
            parts.records.entry(owner).or_default().insert(at, record);
        }
    }
    let mut events = BTreeMap::new();
    for (span, residual) in spans.iter().zip(residuals) {
        for (position, source, patch) in residual.events {
            events.insert(position, parts.event(span, position, &source, patch)?);
        }
    }

    let mut trace: Trace = from_value(parts.make(draft::trace(lead), trace_patch)?).ok()?;
    for owner in [Owner::Agent, Owner::Trace] {
        if let Some(list) = parts.take_records(owner) {
            trace.extra_mut().insert(owner.key().into(), list);
        }
    }
    let derived =
        Trace::from_ordered_events(events.into_values().collect(), trace.span_id.as_deref());
    trace.events = trace.events.and(derived.events);
    trace.items = match runs {
        Some(runs) => parts.list(&runs)?.into_iter().map(Arc::unwrap_or_clone).collect(),
        None => derived.items,
    };
    Some(trace)
}

fn number(span: &Span<'_>, key: &str) -> Option<i64> {
    match span.attributes.get(key) {
        Some(telemetry::Value::Int(number)) => Some(*number),
        _ => None,
    }
}

fn is_exported(span: &Span<'_>) -> bool {
    number(span, keys::VERSION) == Some(keys::FORMAT)
}

/// The spans with the scopes that they were sent with, if a backend has kept none.
fn with_scopes<'a>(spans: &[Span<'a>]) -> Option<Vec<Span<'a>>> {
    if spans.iter().any(|span| !span.origin.scope_name.is_empty()) {
        return None;
    }
    let leads = spans.iter().filter(|span| span.attributes.get(keys::DIGEST).is_some());
    let usual = residual(leads.max_by_key(|span| number(span, keys::REVISION))?)?.scope?;
    let restored = |span: &Span<'a>| {
        let (name, version) = residual(span)?.scope.unwrap_or_else(|| usual.clone());
        let (scope_name, scope_version) = (name.into(), version.into());
        let origin = Origin { scope_name, scope_version, ..Origin::clone(&span.origin) };
        Some(Span { origin: Arc::new(origin), ..span.clone() })
    };
    spans.iter().map(restored).collect()
}

/// The distinct spans of the newest revision, if they match its digest.
fn whole_export<'r, 'a>(spans: &'r [Span<'a>]) -> Option<Vec<&'r Span<'a>>> {
    let newest = spans.iter().map(|span| number(span, keys::REVISION)).max()?;
    let spans: BTreeMap<_, _> = (spans.iter())
        .filter(|span| number(span, keys::REVISION) == newest)
        .map(|span| (digest::of_span(span), span))
        .collect();
    let stated = spans.values().find_map(|span| span.attributes.str(keys::DIGEST))?;
    (stated == digest::of_all(spans.keys().copied())).then(|| spans.into_values().collect())
}

fn residual(span: &Span<'_>) -> Option<Residual> {
    match span.attributes.str(keys::RESIDUAL) {
        // `serde_json` alone would refuse a patch that is nested as deeply as a Trace may be.
        Some(text) => from_value(Document::parse(text).ok()?.root().to_value()).ok(),
        None => Some(Residual::default()),
    }
}

/// What events and the Trace are put together from.
#[derive(Default)]
struct Parts {
    /// By number, each with its size.
    items: BTreeMap<usize, (Arc<Item>, usize)>,
    records: BTreeMap<Owner, BTreeMap<usize, Value>>,
    /// How many more bytes may be made.
    budget: usize,
}

impl Parts {
    fn make(&mut self, draft: Value, patch: Value) -> Option<Value> {
        self.budget = self.budget.checked_sub(size(&draft))?;
        patch::apply(draft, patch)
    }

    fn add_items(&mut self, span: &Span<'_>, residual: &mut Residual) -> Option<()> {
        draft_items::with_items(span, |draft| {
            residual.items.drain(..).try_for_each(|(number, source, patch)| {
                let item = self.make(draft(source), patch)?;
                let size = size(&item);
                self.items.insert(number, (Arc::new(from_value(item).ok()?), size));
                Some(())
            })
        })
    }

    fn list(&mut self, runs: &Runs) -> Option<Vec<Arc<Item>>> {
        let numbers = runs.iter().flat_map(|&(first, count)| first..first.saturating_add(count));
        let take = |number| {
            let (item, size) = self.items.get(&number)?;
            self.budget = self.budget.checked_sub(*size)?;
            Some(Arc::clone(item))
        };
        numbers.map(take).collect()
    }

    fn take_records(&mut self, owner: Owner) -> Option<Value> {
        Some(self.records.remove(&owner)?.into_values().collect())
    }

    fn event(
        &mut self,
        span: &Span<'_>,
        position: usize,
        source: &EventSource,
        patch: Value,
    ) -> Option<Event> {
        let draft = draft::event(span, source, |number| Some(&*self.items.get(&number)?.0))?;
        let mut event: Event = from_value(self.make(draft, patch)?).ok()?;
        if let (EventKind::ModelCall(call), EventSource::Call(input, output)) =
            (&mut event.kind, source)
        {
            (call.input_context, call.output_items) = (self.list(input)?, self.list(output)?);
        }
        let owner = Owner::Event(position);
        if let Some(list) = self.take_records(owner) {
            event.metadata.get_or_insert_default().insert(owner.key().into(), list);
        }
        Some(event)
    }
}

/// Roughly the length of the value as JSON.
fn size(value: &Value) -> usize {
    match value {
        Value::String(text) => 2 + text.len(),
        Value::Array(values) => 2 + values.iter().map(size).sum::<usize>(),
        Value::Object(members) => members.iter().map(|(key, it)| 4 + key.len() + size(it)).sum(),
        _ => 4,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::trace::{Message, Role};

    /// Restores a long message's spans after the lead's residual was replaced and the digest redone.
    fn restore_forged(residual: &Value) -> Option<Trace> {
        let said = Message::from_text("m", Role::User, "x".repeat(1 << 20));
        let mut spans = crate::export::to_spans(&Trace::from_items(vec![said.into()]), true);
        let lead = &mut spans[0].attributes;
        lead.0.retain(|(key, _)| key != keys::RESIDUAL && key != keys::DIGEST);
        lead.push(keys::RESIDUAL, residual.to_string());
        let digest = digest::of_all(spans.iter().map(digest::of_span));
        spans[0].attributes.push(keys::DIGEST, digest);
        restore(&Records { spans, ..Records::default() })
    }

    #[test]
    fn forged_residuals_neither_panic_nor_multiply_content() {
        let repeated = |times| json!({"trace": [vec![[0, 1]; times], {}]});
        assert_eq!(restore_forged(&repeated(3)).unwrap().items.len(), 3);
        for residual in [
            repeated(10_000),
            json!({"trace": [[[0, u64::MAX]], {}]}),
            json!({"trace": [null, {"items": {"7": 1}}]}),
            json!({"trace": [null, {}], "events": [[0, {"event": 9}, {}]]}),
            json!({"trace": [null, {}], "items": [[1, {"parts": [u64::MAX, 9]}, ["move", "x"]]]}),
            json!("no residual"),
        ] {
            assert!(restore_forged(&residual).is_none());
        }
    }
}
