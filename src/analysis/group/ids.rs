//! Event and span ids that stay unique when Traces are merged.

use foldhash::{HashMap, HashSet};

use crate::trace::{Event, EventKind};

/// The ids in use in the merged Trace.
#[derive(Default)]
pub(super) struct UsedIds {
    events: HashSet<String>,
    spans: HashSet<String>,
}

impl UsedIds {
    pub fn event(&mut self, wanted: &str) -> String {
        claim(&mut self.events, wanted)
    }

    pub fn span(&mut self, wanted: &str) -> String {
        claim(&mut self.spans, wanted)
    }

    /// Gives a Trace's events ids that no earlier Trace has.
    pub fn make_unique(&mut self, events: &mut [Event], own_span: &Option<String>) {
        let (mut model_calls, mut spans) = (HashMap::default(), HashMap::default());
        for event in &mut *events {
            let old = std::mem::take(&mut event.id);
            event.id = self.event(&old);
            match (&mut event.kind, &event.span_id) {
                (EventKind::ModelCall(_), _) => {
                    drop(model_calls.insert(old, Some(event.id.clone())))
                }
                (EventKind::SpanBegin(_), Some(span)) => {
                    drop(spans.insert(span.clone(), Some(self.span(span))))
                }
                _ => {}
            }
        }
        // A child trace's own span is the top level here.
        spans.extend(own_span.clone().map(|own| (own, None)));
        let rename = |id: &mut Option<String>, names: &HashMap<String, Option<String>>| {
            if let Some(new) = id.as_ref().and_then(|id| names.get(id)) {
                id.clone_from(new);
            }
        };
        for event in &mut *events {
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
    }
}

fn claim(taken: &mut HashSet<String>, wanted: &str) -> String {
    let mut id = wanted.to_owned();
    while !taken.insert(id.clone()) {
        id = format!("{id}_{}", taken.len());
    }
    id
}
