//! The observations while they are being assembled.

use foldhash::{HashMap, HashSet};
use serde_json::Value;

use crate::conversation::nearest;
use crate::observation::{Code, Exchange, Kind, MarkedBy, Observation, Problems};

pub(super) struct Forest {
    /// Parents come before their children.
    pub nodes: Vec<Observation>,
    /// For each node, the other spans that describe the same call.
    absorbed: Vec<Vec<usize>>,
    /// The author of a call's counts, where they come from a span that it absorbed.
    pub counted_by: HashMap<usize, u64>,
    pub problems: Problems,
}

impl Forest {
    pub fn new(nodes: Vec<Observation>, problems: Problems) -> Self {
        let absorbed = vec![Vec::new(); nodes.len()];
        Self { nodes, absorbed, counted_by: HashMap::default(), problems }
    }

    /// For each node, its nearest ancestor of one of these kinds.
    pub fn nearest(&self, kinds: &[Kind]) -> Vec<Option<usize>> {
        nearest(&self.nodes, |at| kinds.contains(&self.nodes[at].kind))
    }

    pub fn of_kind(&self, kind: Kind) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.nodes.len()).filter(move |at| self.nodes[*at].kind == kind)
    }

    pub fn exchange(&self, at: usize) -> Option<&Exchange> {
        self.nodes[at].exchange.as_deref()
    }

    pub fn counter(&self, call: usize) -> u64 {
        self.counted_by.get(&call).copied().unwrap_or(self.nodes[call].author)
    }

    pub fn push(&mut self, node: Observation) {
        self.nodes.push(node);
        self.absorbed.push(Vec::new());
    }

    /// Makes `other` one more source span of `survivor`, and hands over what it said.
    pub fn absorb(&mut self, survivor: usize, other: usize) -> Observation {
        self.absorbed[survivor].push(other);
        let Observation { marker, marked_by, conversation, session, .. } = self.nodes[other];
        let mut handoffs = std::mem::take(&mut self.nodes[other].handoffs);
        let node = &mut self.nodes[survivor];
        if node.marker.is_none() || marked_by != MarkedBy::Library {
            (node.marker, node.marked_by) = (marker, marked_by);
        }
        (node.conversation, node.session) =
            (node.conversation.or(conversation), node.session.or(session));
        node.handoffs.append(&mut handoffs);

        let node = &mut self.nodes[other];
        let emptied = Observation {
            id: node.id,
            span_name: std::mem::take(&mut node.span_name),
            parent: node.parent,
            start: node.start,
            end: node.end,
            notes: std::mem::take(&mut node.notes),
            source: node.source.take(),
            ..Observation::default()
        };
        std::mem::replace(node, emptied)
    }

    /// A span's input that was not understood is no loss where another span of the call has it.
    pub fn excuse_unread_inputs(&mut self) {
        let is_read =
            |at: &usize| self.exchange(*at).is_some_and(|it| it.input.is_some() && !it.is_raw[0]);
        let merged = self.of_kind(Kind::Model).filter(|at| !self.absorbed[*at].is_empty());
        let spans =
            merged.filter(is_read).flat_map(|at| self.absorbed[at].iter().copied().chain([at]));
        let spans = spans.map(|at| self.nodes[at].id).collect();
        self.problems.withdraw(Code::ContentNotUnderstood, &spans);
    }

    /// Hands the acting agent and the ids down, once no node will change its kind.
    pub fn inherit(&mut self) {
        let holder = self.nearest(&[Kind::Agent, Kind::Tool, Kind::Work]);
        let agents = self.nodes.iter().filter(|node| node.kind == Kind::Agent);
        let with_spans: HashSet<String> = agents.filter_map(|node| node.name.clone()).collect();
        for (at, holder) in holder.into_iter().enumerate() {
            let Some(parent) = self.nodes[at].parent else { continue };
            let Observation { conversation, session, marker, marked_by, .. } = self.nodes[parent];
            let agent = holder.map(|it| &self.nodes[it]).filter(|it| it.kind == Kind::Agent);
            let is_site = matches!(self.nodes[parent].kind, Kind::Tool | Kind::Work);
            let inherited = agent.and_then(|it| it.name.clone().or_else(|| it.agent.clone()));
            let node = &mut self.nodes[at];
            (node.conversation, node.session) =
                (node.conversation.or(conversation), node.session.or(session));
            // What the user says outranks what a library says.
            if marked_by != MarkedBy::Library && !is_site && !node.is_marked_by_user() {
                (node.marker, node.marked_by) = (marker, marked_by);
            }
            // A span's own word for its agent can be stale baggage from another agent's span.
            if inherited.is_some() && node.agent.as_ref().is_none_or(|it| with_spans.contains(it)) {
                node.agent = inherited;
            }
        }
    }

    /// The records of these nodes' spans and of those they absorbed. Each is handed out once.
    pub fn take_sources(&mut self, nodes: &[usize]) -> Vec<Value> {
        let mut all = nodes.to_vec();
        let mut next = 0;
        while let Some(&at) = all.get(next) {
            all.append(&mut self.absorbed[at]);
            next += 1;
        }
        all.sort_unstable();
        all.into_iter().filter_map(|at| self.nodes[at].source.take()).collect()
    }

    /// The records that no event took.
    pub fn take_other_sources(&mut self) -> Vec<Value> {
        self.take_sources(&Vec::from_iter(0..self.nodes.len()))
    }
}
