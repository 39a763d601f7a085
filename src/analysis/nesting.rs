//! Which spans enclose each event.

use std::collections::HashMap;

use super::events;
use crate::trace::{Event, EventKind};

pub(crate) struct Nesting<'a> {
    events: &'a [Event],
    places: Vec<Place>,
    ends: HashMap<&'a str, usize>,
}

#[derive(Clone, Copy, Default)]
struct Place {
    depth: usize,
    agent: Option<usize>,
}

impl<'a> Nesting<'a> {
    pub fn of(events: &'a [Event]) -> Self {
        let (mut places, mut ends) = (Vec::<Place>::new(), HashMap::new());
        let mut begins: HashMap<&str, (usize, Place)> = HashMap::new();
        for (at, event) in events.iter().enumerate() {
            let begin_of = |span: &Option<String>| begins.get(span.as_deref()?).copied();
            let place = match (&event.kind, event.span_id.as_deref()) {
                (EventKind::SpanBegin(begin), Some(id)) => {
                    let (_, around) = begin_of(&begin.parent_span_id).unwrap_or_default();
                    let is_agent = begin.span_type.as_deref() == Some("agent");
                    let agent = if is_agent { Some(at) } else { around.agent };
                    begins.insert(id, (at, Place { depth: around.depth + 1, agent }));
                    Place { agent, ..around }
                }
                (EventKind::SpanEnd(_), Some(id)) => {
                    ends.insert(id, at);
                    begin_of(&event.span_id).map(|(at, _)| places[at]).unwrap_or_default()
                }
                _ => begin_of(&event.span_id).unwrap_or_default().1,
            };
            places.push(place);
        }
        Self { events, places, ends }
    }

    /// How many spans are around an event. A span's begin and end are outside it.
    pub fn depth(&self, at: usize) -> usize {
        self.places[at].depth
    }

    /// The position of the `span_begin` of the sub-agent that an event is part of.
    pub fn agent(&self, at: usize) -> Option<usize> {
        self.places[at].agent
    }

    /// The position of a span's end.
    pub fn end(&self, span_id: &str) -> Option<usize> {
        self.ends.get(span_id).copied()
    }

    /// The seconds that a call, or the span that an event begins, took.
    pub fn length(&self, event: &Event) -> Option<f64> {
        let EventKind::SpanBegin(_) = event.kind else { return events::length(event) };
        let end = events::end(&self.events[self.end(event.span_id.as_deref()?)?])?;
        Some(events::seconds(end - event.timestamp.as_ref()?.unix_nanos()).max(0.0))
    }
}
