//! Conversations and other work as one ordered stream of events.

mod step;

use foldhash::{HashMap, HashSet};

use super::forest::Forest;
use super::pairing::Pairs;
use super::scopes::{Caller, Purpose, Scope, Scopes};
use super::thread::{Happening, Thread};
use super::{model_call, reason};
use crate::observation::Kind;
use crate::telemetry::SpanId;
use crate::trace::{Event, EventKind, Object, SpanBegin, SpanEnd, Timestamp};

/// What a scope holds, in order.
enum Piece {
    Event(Box<Event>),
    Scope(usize),
}

struct Emitter<'a> {
    forest: &'a mut Forest,
    scopes: &'a Scopes,
    /// For each scope, its `span_id`; none for the main agent's.
    ids: Vec<Option<String>>,
    names: Vec<Option<String>>,
    /// For each scope, when it began.
    starts: Vec<u64>,
    called: HashMap<Caller, Vec<usize>>,
    /// Whether any span has a time at all.
    is_timed: bool,
    /// The library records agents or tools, so a tool that ran in this trace would have a span.
    records_runs: bool,
}

pub(super) fn emit(forest: &mut Forest, pairs: &Pairs, scopes: &Scopes) -> Vec<Event> {
    drop_rethrown(forest);
    let mut emitter = Emitter::new(forest, scopes);
    let mut call_ids = HashSet::default();
    let mut pieces: Vec<Vec<(u64, Piece)>> =
        (0..scopes.list.len()).map(|scope| emitter.contents(scope, pairs, &mut call_ids)).collect();
    let mut ends = vec![0; pieces.len()];
    for (at, scope) in scopes.list.iter().enumerate().rev() {
        let members = scope.members.iter().map(|node| emitter.forest.nodes[*node].end);
        let own = members.chain(pieces[at].iter().map(|(time, _)| *time));
        ends[at] = own.fold(ends[at].max(emitter.starts[at]), u64::max);
        ends[scope.parent] = ends[scope.parent].max(ends[at]);
    }
    for (at, scope) in scopes.list.iter().enumerate().skip(1) {
        pieces[scope.parent].push((emitter.starts[at], Piece::Scope(at)));
    }
    let mut in_order = |scope: usize| {
        let mut pieces = std::mem::take(&mut pieces[scope]);
        pieces.sort_by_key(|(time, _)| *time);
        (scope, pieces.into_iter())
    };

    let mut events = Vec::new();
    let mut stack = vec![in_order(0)];
    while let Some((scope, rest)) = stack.last_mut() {
        match rest.next() {
            Some((_, Piece::Event(event))) => events.push(*event),
            Some((_, Piece::Scope(inner))) => {
                events.push(emitter.begin(inner));
                stack.push(in_order(inner));
            }
            None => {
                let scope = *scope;
                if let Some(id) = &emitter.ids[scope] {
                    events.push(emitter.event(
                        format!("end_{id}"),
                        scope,
                        ends[scope],
                        EventKind::SpanEnd(SpanEnd::default()),
                        Object::new(),
                    ));
                }
                stack.pop();
            }
        }
    }
    events
}

/// An exception is recorded again by each span that it passes through. The innermost stays.
fn drop_rethrown(forest: &mut Forest) {
    let mut thrown: HashMap<usize, String> = HashMap::default();
    for (at, node) in forest.nodes.iter_mut().enumerate().rev() {
        let mut latest = thrown.remove(&at);
        node.notes.retain(|note| match &note.kind {
            EventKind::Error(error) => {
                latest.replace(error.message.clone()).is_none_or(|inner| inner != error.message)
            }
            _ => true,
        });
        if let Some((parent, message)) = node.parent.zip(latest) {
            thrown.entry(parent).or_insert(message);
        }
    }
}

impl<'a> Emitter<'a> {
    fn new(forest: &'a mut Forest, scopes: &'a Scopes) -> Self {
        let mut called: HashMap<Caller, Vec<usize>> = HashMap::default();
        let mut ids = vec![None];
        for (at, scope) in scopes.list.iter().enumerate().skip(1) {
            if let Purpose::Agent(Some(caller)) = scope.purpose {
                called.entry(caller).or_default().push(at);
            }
            // A scope that no span stands for must not share the id of the model call that opened it.
            let opener = &forest.nodes[scope.opener];
            let is_its_span = !matches!(opener.kind, Kind::Model | Kind::Messages);
            ids.push(Some(
                if is_its_span { opener.id } else { SpanId::derived(&opener.id.0) }.hex(),
            ));
        }
        let earliest = forest.nodes.iter().map(|node| node.start).filter(|start| *start > 0).min();
        let start = |(at, scope): (usize, &Scope)| {
            if at == 0 { 0 } else { forest.nodes[scope.opener].start }.max(earliest.unwrap_or(0))
        };
        let starts = scopes.list.iter().enumerate().map(start).collect();
        let names = (0..scopes.list.len()).map(|scope| scopes.name(scope, forest)).collect();
        let records_runs =
            forest.nodes.iter().any(|node| matches!(node.kind, Kind::Tool | Kind::Agent));
        Self {
            records_runs,
            forest,
            scopes,
            ids,
            names,
            starts,
            called,
            is_timed: earliest.is_some(),
        }
    }

    fn event(
        &self,
        id: String,
        scope: usize,
        time: u64,
        kind: EventKind,
        metadata: Object,
    ) -> Event {
        Event {
            id,
            span_id: self.ids[scope].clone(),
            timestamp: self.is_timed.then(|| Timestamp::from_unix_nanos(time)),
            kind,
            metadata: Some(metadata).filter(|metadata| !metadata.is_empty()),
        }
    }

    /// Adds the source spans of `nodes`, and the agent that acted in `actor`.
    fn sign(&mut self, metadata: &mut Object, nodes: &[usize], actor: usize, scope: usize) {
        let sources = self.forest.take_sources(nodes);
        if !sources.is_empty() {
            metadata.insert("spans".into(), sources.into());
        }
        if let Some(agent) = self.forest.nodes[actor].agent.as_ref().or(self.names[scope].as_ref())
        {
            metadata.insert("agent".into(), agent.as_str().into());
        }
    }

    fn contents(
        &mut self,
        scope: usize,
        pairs: &Pairs,
        call_ids: &mut HashSet<String>,
    ) -> Vec<(u64, Piece)> {
        let members = &self.scopes.list[scope].members;
        let floor = self.starts[scope].max(self.starts[self.scopes.list[scope].parent]);
        self.starts[scope] = floor;
        let mut thread = Thread::new(self.forest, pairs, call_ids);
        thread.follow(members);
        let Thread { steps, timeline, .. } = thread;

        let mut pieces = Vec::new();
        for (time, happening) in timeline.into_events(floor) {
            let (id, kind, metadata) = match happening {
                Happening::Step(step) => self.step(&steps[step], scope, time),
                Happening::ModelCall { node, context, output, others } => {
                    let (call, mut metadata) =
                        model_call::event(self.forest, node, context, output, &others);
                    self.sign(&mut metadata, &[node], node, scope);
                    (
                        model_call::event_id(&self.forest.nodes[node]),
                        EventKind::ModelCall(call),
                        metadata,
                    )
                }
                Happening::Compaction { node, compaction } => {
                    let mut metadata = Object::new();
                    self.sign(&mut metadata, &[], node, scope);
                    (
                        format!("compaction_{}", self.forest.nodes[node].id),
                        EventKind::Compaction(compaction),
                        metadata,
                    )
                }
            };
            pieces
                .push((time, Piece::Event(Box::new(self.event(id, scope, time, kind, metadata)))));
        }
        for &node in members {
            let span = self.forest.nodes[node].id;
            for (number, mut note) in
                std::mem::take(&mut self.forest.nodes[node].notes).into_iter().enumerate()
            {
                let time =
                    if note.time == 0 { self.forest.nodes[node].end } else { note.time }.max(floor);
                note.metadata.insert("source_span_id".into(), span.hex().into());
                let own = Some(node).filter(|_| self.forest.nodes[node].kind == Kind::Signal);
                self.sign(&mut note.metadata, own.as_slice(), node, scope);
                let event = self.event(
                    format!("note_{span}_{number}"),
                    scope,
                    time,
                    note.kind,
                    note.metadata,
                );
                pieces.push((time, Piece::Event(Box::new(event))));
            }
        }
        pieces
    }

    fn begin(&mut self, at: usize) -> Event {
        let scope = &self.scopes.list[at];
        let opener = &mut self.forest.nodes[scope.opener];
        let (name, span_type, mut metadata, spans) = match scope.purpose {
            Purpose::Work => (
                opener.name.take(),
                opener.work_type.take(),
                std::mem::take(&mut opener.facts),
                std::slice::from_ref(&scope.opener),
            ),
            Purpose::Agent(_) => {
                (self.names[at].clone(), Some("agent".into()), Object::new(), &scope.agents[..])
            }
            Purpose::SideCall => (None, Some("side_call".into()), Object::new(), &[][..]),
        };
        if let Some(error) = spans.iter().find_map(|span| self.forest.nodes[*span].error.as_deref())
        {
            metadata.insert("error".into(), reason(error).into());
        }
        self.sign(
            &mut metadata,
            spans,
            scope.opener,
            if scope.purpose == Purpose::Work { scope.parent } else { at },
        );
        if let (Purpose::Agent(_), Some(name)) = (scope.purpose, &name) {
            metadata.insert("agent".into(), name.as_str().into());
        }
        let name = name.or(span_type.clone()).unwrap_or_default();
        let begin = SpanBegin {
            parent_span_id: self.ids[scope.parent].clone(),
            name,
            span_type,
            unknown: Object::new(),
        };
        let id = format!("begin_{}", self.ids[at].as_deref().unwrap_or_default());
        self.event(id, at, self.starts[at], EventKind::SpanBegin(begin), metadata)
    }
}
