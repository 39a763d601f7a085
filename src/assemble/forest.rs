//! The observations while they are being assembled.

use foldhash::HashSet;
use serde_json::Value;

use crate::observation::{Exchange, Kind, Observation, Problems};

/// Some SDKs round start times to the millisecond, so a child can seem to outlive its parent.
pub(super) const CLOCK_SLACK: u64 = 1_000_000;

pub(super) struct Forest {
    /// Parents come before their children.
    pub nodes: Vec<Observation>,
    /// For each node, the other spans that describe the same call.
    absorbed: Vec<Vec<usize>>,
    /// The nearest agent, tool or piece of work above each node.
    pub holder: Vec<Option<usize>>,
    /// Every node by start, and never before its holder. Set by [`settle`](Self::settle).
    pub order: Vec<usize>,
    pub problems: Problems,
}

impl Forest {
    pub fn new(nodes: Vec<Observation>, problems: Problems) -> Self {
        let absorbed = vec![Vec::new(); nodes.len()];
        Self { nodes, absorbed, holder: Vec::new(), order: Vec::new(), problems }
    }

    /// For each node, its nearest ancestor of one of these kinds.
    pub fn nearest(&self, kinds: &[Kind]) -> Vec<Option<usize>> {
        let mut nearest: Vec<Option<usize>> = Vec::with_capacity(self.nodes.len());
        for node in &self.nodes {
            let parent = node.parent.map(|at| (at, kinds.contains(&self.nodes[at].kind)));
            nearest.push(
                parent.and_then(|(at, is_wanted)| if is_wanted { Some(at) } else { nearest[at] }),
            );
        }
        nearest
    }

    pub fn of_kind(&self, kind: Kind) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.nodes.len()).filter(move |at| self.nodes[*at].kind == kind)
    }

    pub fn exchange(&self, at: usize) -> Option<&Exchange> {
        self.nodes[at].exchange.as_deref()
    }

    pub fn push(&mut self, node: Observation) {
        self.nodes.push(node);
        self.absorbed.push(Vec::new());
    }

    /// Makes `other` one more source span of `survivor`, and hands over what it said.
    pub fn absorb(&mut self, survivor: usize, other: usize) -> Observation {
        self.absorbed[survivor].push(other);
        let node = &mut self.nodes[other];
        let husk = Observation {
            id: node.id,
            parent: node.parent,
            start: node.start,
            end: node.end,
            notes: std::mem::take(&mut node.notes),
            source: std::mem::take(&mut node.source),
            ..Observation::default()
        };
        std::mem::replace(node, husk)
    }

    /// Fixes the holders, the order and the acting agents, once no node will change its kind.
    pub fn settle(&mut self) {
        self.holder = self.nearest(&[Kind::Agent, Kind::Tool, Kind::Work]);
        let mut keys: Vec<((u64, u64, usize), usize, usize)> = Vec::with_capacity(self.nodes.len());
        for (at, node) in self.nodes.iter().enumerate() {
            // A stand-in goes with its agent. On a coarse clock, a longer history is the later call.
            let place = node.parent.filter(|_| node.source.is_empty());
            let time = match node.kind {
                Kind::Model | Kind::Tool if place.is_none() => {
                    (node.start, node.end, self.exchange(at).map_or(0, |call| call.input().len()))
                }
                _ => (node.start, 0, 0),
            };
            let floor = self.holder[at].map(|holder| keys[holder].0).unwrap_or_default();
            keys.push((time.max(floor), place.unwrap_or(at), at));
        }
        keys.sort_unstable();
        self.order = keys.into_iter().map(|key| key.2).collect();

        let agents = self.nodes.iter().filter(|node| node.kind == Kind::Agent);
        let with_spans: HashSet<String> = agents.filter_map(|node| node.name.clone()).collect();
        for at in 0..self.nodes.len() {
            let Some(holder) = self.holder[at]
                .map(|holder| &self.nodes[holder])
                .filter(|holder| holder.kind == Kind::Agent)
            else {
                continue;
            };
            // A span's own word for its agent can be stale baggage from another agent's span.
            let inherited = holder.name.clone().or_else(|| holder.agent.clone());
            let node = &mut self.nodes[at];
            if inherited.is_some() && node.agent.as_ref().is_none_or(|own| with_spans.contains(own))
            {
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
        let sources = all.into_iter().map(|at| std::mem::take(&mut self.nodes[at].source));
        sources.filter(|source| !source.is_empty()).map(Value::Object).collect()
    }

    /// The records that no event took.
    pub fn take_other_sources(&mut self) -> Vec<Value> {
        self.take_sources(&Vec::from_iter(0..self.nodes.len()))
    }
}

/// Whether `inner` ran while `outer` did.
pub(super) fn encloses(outer: &Observation, inner: &Observation) -> bool {
    outer.start <= inner.start
        && inner.start < outer.end
        && inner.end <= outer.end.saturating_add(CLOCK_SLACK)
}
