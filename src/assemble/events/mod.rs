//! The engine's answer as events, each with the records of its source spans.

mod edits;
mod step;

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt, HashSet};

use self::step::StepIds;
use super::forest::Forest;
use super::{model_call, reason};
use crate::conversation::{Conversation, Happening, Moment, Purpose};
use crate::observation::{Entry, Kind, SourceForm};
use crate::telemetry::SpanId;
use crate::trace::{Event, EventKind, Item, Object, SpanEnd, Timestamp};

struct Emitter<'a> {
    form: SourceForm,
    forest: &'a mut Forest,
    conversation: &'a Conversation,
    /// For each scope, its `span_id`, of which the top level has none, and its agent's name.
    span_ids: Vec<Option<String>>,
    names: Vec<Option<String>>,
    other_ids: &'a HashMap<u64, String>,
    /// For each step of each scope.
    ids: Vec<Vec<StepIds>>,
    /// Each form in which a step was sent, so that the calls that resend it share one item.
    items: HashMap<(usize, Option<u32>, *const Entry), Arc<Item>>,
}

pub(super) fn emit(
    forest: &mut Forest,
    conversation: &Conversation,
    names: Vec<Option<String>>,
    other_ids: &HashMap<u64, String>,
    form: SourceForm,
) -> Vec<Event> {
    let nodes = &forest.nodes;
    let is_timed = nodes.iter().any(|node| node.start > 0);
    let span_ids = conversation.scopes.iter().enumerate().map(|(at, scope)| {
        // A scope that no span stands for must not share the id of what opened it.
        let opener = &nodes[scope.opener];
        let is_its_span = opener.kind == Kind::Agent || scope.purpose == Purpose::Work;
        let seed = [&opener.id.0[..], &at.to_le_bytes()].concat();
        let is_first =
            conversation.scopes[scope.parent].opener != scope.opener || scope.parent == 0;
        (at > 0)
            .then(|| if is_its_span && is_first { opener.id } else { SpanId::derived(&seed) }.hex())
    });
    let mut call_ids = HashSet::default();
    let mut emitter = Emitter {
        span_ids: span_ids.collect(),
        names,
        other_ids,
        ids: (conversation.steps.iter())
            .map(|steps| steps.iter().map(|it| StepIds::of(it, nodes, &mut call_ids)).collect())
            .collect(),
        items: HashMap::with_capacity(conversation.moments.len()),
        form,
        forest,
        conversation,
    };
    let event = |moment: &Moment| {
        let (id, kind, metadata) = emitter.describe(moment);
        Event {
            id,
            span_id: emitter.span_ids[moment.scope].clone(),
            timestamp: is_timed.then(|| Timestamp::from_unix_nanos(moment.time)),
            kind,
            metadata: Some(metadata).filter(|metadata| !metadata.is_empty()),
        }
    };
    conversation.moments.iter().map(event).collect()
}

impl Emitter<'_> {
    fn describe(&mut self, moment: &Moment) -> (String, EventKind, Object) {
        let scope = moment.scope;
        let span_id = self.span_ids[scope].as_deref().unwrap_or_default();
        match &moment.happening {
            Happening::Step(step) => self.step(scope, *step),
            Happening::Call { node, context, output, recovered } => {
                let [context, output] =
                    self.items_of_call(scope, *node, [context, output], recovered);
                let (call, mut metadata) =
                    model_call::event(self.forest, *node, context, output, self.form);
                self.sign(&mut metadata, &[*node], *node, scope);
                (
                    model_call::event_id(&self.forest.nodes[*node]),
                    EventKind::ModelCall(call),
                    metadata,
                )
            }
            Happening::Compaction(shrinking) => {
                let (nodes, mut metadata) = (&self.forest.nodes, Object::new());
                let id = format!("compaction_{}", nodes[shrinking.call].id);
                let kind = EventKind::Compaction(shrinking.describe(nodes));
                self.sign(&mut metadata, &[], shrinking.call, scope);
                (id, kind, metadata)
            }
            Happening::Note(at, number) => {
                let node = &self.forest.nodes[*at];
                let (id, note) = (node.id, &node.notes[*number]);
                let (kind, mut metadata) = (note.kind.clone(), note.metadata.clone());
                metadata.insert("source_span_id".into(), id.hex().into());
                let own = Some(*at).filter(|_| node.kind == Kind::Signal);
                self.sign(&mut metadata, own.as_slice(), *at, scope);
                (format!("note_{id}_{number}"), kind, metadata)
            }
            Happening::Begin => {
                let id = format!("begin_{span_id}");
                let (kind, metadata) = self.begin(scope);
                (id, kind, metadata)
            }
            Happening::End => {
                (format!("end_{span_id}"), EventKind::SpanEnd(SpanEnd::default()), Object::new())
            }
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

    fn begin(&mut self, at: usize) -> (EventKind, Object) {
        let scope = &self.conversation.scopes[at];
        let (mut begin, mut metadata) = scope.begin(self.names[at].as_deref());
        begin.parent_span_id.clone_from(&self.span_ids[scope.parent]);
        let mut spans = scope.agents(&self.forest.nodes);
        if scope.purpose == Purpose::Work {
            let work = &mut self.forest.nodes[scope.opener];
            begin.span_type = work.work_type.take();
            begin.name = work.name.take().or(begin.span_type.clone()).unwrap_or_default();
            (metadata, spans) = (std::mem::take(&mut work.facts), vec![scope.opener]);
        }
        let own_id =
            self.forest.nodes[scope.opener].conversation.and_then(|it| self.other_ids.get(&it));
        if let Some(id) = own_id.filter(|_| scope.purpose != Purpose::Work) {
            metadata.insert("conversation_id".into(), id.as_str().into());
        }
        metadata.extend(scope.run_labels(&self.forest.nodes));
        if let Some(error) = spans.iter().find_map(|it| self.forest.nodes[*it].error.as_deref()) {
            metadata.insert("error".into(), reason(error).into());
        }
        let acting = if scope.purpose == Purpose::Work { scope.parent } else { at };
        self.sign(&mut metadata, &spans, scope.opener, acting);
        if let Some(name) = self.names[at].as_deref().filter(|_| acting == at) {
            metadata.insert("agent".into(), name.into());
        }
        (EventKind::SpanBegin(begin), metadata)
    }
}
