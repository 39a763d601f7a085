//! A Trace as spans in the GenAI conventions.
//!
//! Every source span that the Trace has a record of becomes a span with its id and times. An event
//! takes over one of its own source spans and rewrites it, or else gets a new span. The rest are
//! passed on as they were.

mod build;
mod decisions;
mod describe;
mod messages;
mod nodes;
mod root;
mod shown;
mod source;
mod steps;
mod summary;
mod tree;
mod values;

use std::collections::BTreeMap;

use serde_json::Value;

use super::places::{ItemSource, Owner};
use crate::telemetry::Span;
use crate::trace::Item;

pub(super) use build::lay_out;
pub(super) use shown::CallItem;

/// A Trace's spans, and where in them each of its pieces is. Numbers are positions in `spans`.
pub(super) struct Layout<'t> {
    pub spans: Vec<Span<'static>>,
    /// The main agent's first span, which stands for the Trace.
    pub lead: usize,
    /// One for each event.
    pub anchors: Vec<Anchor>,
    /// The lists of source span records, each record with its span.
    pub records: BTreeMap<Owner, Vec<(usize, &'t Value)>>,
    /// Whether `items` is what the events give.
    pub items_follow_events: bool,
    places: shown::Places,
}

impl Layout<'_> {
    /// A span that shows what the item says.
    pub fn place_of(&self, item: &Item) -> Option<(usize, ItemSource)> {
        let is_task =
            matches!(item, Item::CustomTaskInputMessage(_) | Item::CustomTaskOutputMessage(_));
        Some(match *self.places.0.get(&messages::content(item))? {
            (span, ItemSource::Parts(at, _)) if is_task => (span, ItemSource::Task(at)),
            place => place,
        })
    }
}

/// The span that an event is, or is told by.
#[derive(Clone, Copy, Default)]
pub(super) struct Anchor {
    pub span: usize,
    /// For an `error` or `custom` event, its position among the span's events.
    pub span_event: usize,
    /// For a tool call that has no span, the items of a model call that tell of it.
    pub request: Option<CallItem>,
    pub result: Option<CallItem>,
}

/// A span while the tree is built.
struct Node<'t> {
    span: Span<'static>,
    part: SpanRole,
    /// Overrides `span.parent`, which may name a span outside the Trace.
    parent: Option<usize>,
    record: Option<&'t Value>,
    /// Whether its times are made up, or it stands for a span that the source lacks.
    synthetic: bool,
}

/// What a span stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum SpanRole {
    /// A source span that became no event.
    Passed,
    /// A source span of an event that has not taken it over.
    Spare,
    Agent,
    ModelCall,
    Other,
}

impl Node<'_> {
    /// Widens the span to hold these times, unless its own are known.
    fn cover(&mut self, start: u64, end: u64) {
        if self.record.is_none() {
            self.span.start = self.span.start.min(start);
            self.span.end = self.span.end.max(end);
        }
    }
}
