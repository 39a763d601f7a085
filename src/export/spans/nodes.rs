//! Giving out spans: a source span where the Trace has a record of one, else one with a derived id.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde_json::Value;

use super::steps::TimedEvent;
use super::{Node, SpanRole, source};
use crate::export::places::Owner;
use crate::telemetry::{Span, SpanId, SpanKind, TraceId};
use crate::trace::Trace;

pub(super) struct Nodes<'t> {
    pub all: Vec<Node<'t>>,
    pub records: BTreeMap<Owner, Vec<(usize, &'t Value)>>,
    trace_id: TraceId,
    by_id: HashMap<SpanId, usize>,
    /// How many ids each seed has given; event ids may repeat.
    seeds: HashMap<String, usize>,
}

impl<'t> Nodes<'t> {
    /// One node for each distinct source span. One without a time is put at `origin`.
    pub fn of_sources(trace: &'t Trace, trace_id: TraceId, origin: u64, content: bool) -> Self {
        let (by_id, seeds) = Default::default();
        let mut nodes = Self { all: Vec::new(), records: BTreeMap::new(), trace_id, by_id, seeds };
        let of_trace = |owner: Owner| (owner, trace.extra(owner.key()));
        let of_events = (trace.events().iter().enumerate())
            .map(|(at, event)| (Owner::Event(at), event.meta(Owner::Event(at).key())));
        let lists = [of_trace(Owner::Agent)].into_iter().chain(of_events);
        for (owner, list) in lists.chain([of_trace(Owner::Trace)]) {
            let part = if owner == Owner::Trace { SpanRole::Passed } else { SpanRole::Spare };
            for (id, record) in source::records(list).into_iter().flatten() {
                let at = nodes.by_id.get(&id).copied().unwrap_or_else(|| {
                    let mut span = source::span(record, content);
                    let synthetic = span.start == 0;
                    if synthetic {
                        (span.start, span.end) = (origin, span.end.max(origin));
                    }
                    nodes.push(
                        id,
                        Node { span, part, parent: None, record: Some(record), synthetic },
                    )
                });
                nodes.records.entry(owner).or_default().push((at, record));
            }
        }
        for node in &mut nodes.all {
            node.parent = node.span.parent.and_then(|id| nodes.by_id.get(&id).copied());
        }
        nodes
    }

    fn push(&mut self, id: SpanId, mut node: Node<'t>) -> usize {
        (node.span.trace_id, node.span.span_id) = (self.trace_id, id);
        self.by_id.insert(id, self.all.len());
        self.all.push(node);
        self.all.len() - 1
    }

    pub fn of(&self, owner: Owner) -> impl DoubleEndedIterator<Item = usize> + Clone {
        self.records.get(&owner).into_iter().flatten().map(|(at, _)| *at)
    }

    /// The span for the step at `position`: the free source span that starts with it, or else the
    /// outermost free one, or else a new one.
    pub fn claim(&mut self, position: usize, step: &TimedEvent<'_>, part: SpanRole) -> usize {
        let mut free =
            self.of(Owner::Event(position)).filter(|at| self.all[*at].part == SpanRole::Spare);
        let starts_with = |at: &usize| self.all[*at].span.start / 1000 == step.start / 1000;
        let found = free.clone().find(starts_with).or_else(|| free.next());
        drop(free);
        let at =
            found.unwrap_or_else(|| self.add(&step.event.id, step.start, step.end, step.timed));
        self.all[at].part = part;
        at
    }

    /// A new span. Its id follows from the trace id and `seed`, so revisions of a Trace agree on it.
    pub fn add(&mut self, seed: &str, start: u64, end: u64, timed: bool) -> usize {
        let uses = self.seeds.entry(seed.to_owned()).or_default();
        let id = loop {
            *uses += 1;
            let id = SpanId::derived(format!("{} {uses} {seed}", self.trace_id).as_bytes());
            if id.valid().is_some() && !self.by_id.contains_key(&id) {
                break id;
            }
        };
        let span = Span { start, end, kind: SpanKind::Internal, ..Span::default() };
        let synthetic = !timed || !self.records.is_empty();
        self.push(id, Node { span, part: SpanRole::Other, parent: None, record: None, synthetic })
    }

    /// Only their times keep spans in order, so new ones that start together are moved a nanosecond
    /// apart.
    pub fn set_apart(&mut self, in_order: impl Iterator<Item = usize>) {
        let (mut shared, mut shift) = (0, 0);
        for at in in_order {
            let Node { span, record: None, .. } = &mut self.all[at] else { continue };
            shift = if span.start == shared { shift + 1 } else { 0 };
            shared = span.start;
            span.start += shift;
            span.end += shift;
        }
    }
}
