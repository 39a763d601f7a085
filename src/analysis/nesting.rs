//! Which spans enclose each event.

// Only the command asks for depths and ends.
#![cfg_attr(not(feature = "cli"), allow(dead_code))]

use foldhash::HashMap;

use super::events;
use crate::hierarchy;
use crate::trace::{Event, EventKind};

pub(crate) struct Nesting<'a> {
    events: &'a [Event],
    places: Vec<Place>,
    begins: HashMap<&'a str, usize>,
    ends: HashMap<&'a str, usize>,
}

#[derive(Clone, Copy, Default)]
struct Place {
    depth: usize,
    agent: Option<usize>,
    in_side_call: bool,
}

impl<'a> Nesting<'a> {
    pub fn of(events: &'a [Event]) -> Self {
        let (mut begins, mut ends) = (HashMap::default(), HashMap::default());
        for (at, event) in events.iter().enumerate() {
            match (&event.kind, event.span_id.as_deref()) {
                (EventKind::SpanBegin(_), Some(id)) => _ = begins.entry(id).or_insert(at),
                (EventKind::SpanEnd(_), Some(id)) => _ = ends.insert(id, at),
                _ => {}
            }
        }
        let parent = |event: &Event| {
            let around = match &event.kind {
                EventKind::SpanBegin(begin) => &begin.parent_span_id,
                _ => &event.span_id,
            };
            begins.get(around.as_deref()?).copied()
        };
        let parents: Vec<_> = events.iter().map(parent).collect();
        let mut places = vec![Place::default(); events.len()];
        for nested in hierarchy::depth_first(0..events.len(), &parents) {
            let (at, around) = (nested.member, nested.parent.map(|parent| places[parent]));
            let around = around.unwrap_or_default();
            let inside = Place { depth: nested.depth, ..around };
            places[at] = match &events[at].kind {
                EventKind::SpanBegin(begin) => match begin.span_type.as_deref() {
                    Some("agent") => Place { agent: Some(at), ..inside },
                    Some("side_call") => Place { in_side_call: true, ..inside },
                    _ => inside,
                },
                EventKind::SpanEnd(_) => around,
                _ => inside,
            };
        }
        Self { events, places, begins, ends }
    }

    /// How many spans are around an event. A span's begin and end are outside it.
    pub fn depth(&self, at: usize) -> usize {
        self.places[at].depth
    }

    /// The position of the `span_begin` of the sub-agent that an event is part of.
    pub fn agent(&self, at: usize) -> Option<usize> {
        self.places[at].agent
    }

    /// The name of that sub-agent.
    pub fn agent_name(&self, at: usize) -> Option<&'a str> {
        let EventKind::SpanBegin(begin) = &self.events[self.agent(at)?].kind else { return None };
        Some(&begin.name)
    }

    pub fn is_in_side_call(&self, at: usize) -> bool {
        self.places[at].in_side_call
    }

    /// The position of a span's begin.
    pub fn begin(&self, span_id: &str) -> Option<usize> {
        self.begins.get(span_id).copied()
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
