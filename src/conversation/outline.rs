//! The order of the nodes, and what lies above each.

use std::iter::successors;

use foldhash::HashSet;

use super::thresholds::{self, CLOCK_SLACK, is_human_pause};
use crate::observation::{Authority, Exchange, Kind, Marker, Observation};

pub(super) struct Outline<'a> {
    pub nodes: &'a [Observation],
    /// Every node by start, and never before its holder.
    pub order: Vec<usize>,
    /// Each node's place in `order`.
    pub position: Vec<usize>,
    /// The nearest agent, tool or piece of work above each node.
    pub holder: Vec<Option<usize>>,
    /// The nearest tool or piece of work above each node. Calls in it have a conversation apart.
    pub site: Vec<Option<usize>>,
    /// The node whose marker holds for each node: itself, or one above it in the same site.
    pub marked_by: Vec<Option<usize>>,
    /// The nearest frame above each node, or the certain one that it follows.
    pub frame: Vec<Option<usize>>,
    pub root: Vec<usize>,
    /// How many calls lie beneath each node, not counting those in tools and work beneath it.
    pub calls_beneath: Vec<usize>,
    /// Whether a tool or a piece of work only wraps the top level, and so is no site.
    pub is_wrapper: Vec<bool>,
    /// When each pause began, in order.
    pauses: Vec<u64>,
    no_exchange: Exchange,
}

/// For each node, its nearest ancestor that passes `test`.
pub(crate) fn nearest(nodes: &[Observation], test: impl Fn(usize) -> bool) -> Vec<Option<usize>> {
    let mut nearest: Vec<Option<usize>> = Vec::with_capacity(nodes.len());
    for node in nodes {
        nearest.push(node.parent.and_then(|at| if test(at) { Some(at) } else { nearest[at] }));
    }
    nearest
}

/// Whether `inner` ran while `outer` did.
pub(crate) fn encloses(outer: &Observation, inner: &Observation) -> bool {
    outer.start <= inner.start
        && inner.start < outer.end
        && inner.end <= outer.end.saturating_add(CLOCK_SLACK)
}

impl<'a> Outline<'a> {
    pub fn new(nodes: &'a [Observation]) -> Self {
        let is_site = |at: usize| matches!(nodes[at].kind, Kind::Tool | Kind::Work);
        let holder = nearest(nodes, |at| is_site(at) || nodes[at].kind == Kind::Agent);
        let order = by_start(nodes, &holder);
        let (mut position, mut calls_beneath) = (vec![0; nodes.len()], vec![0; nodes.len()]);
        order.iter().enumerate().for_each(|(place, at)| position[*at] = place);
        for (at, node) in nodes.iter().enumerate().rev() {
            if let Some(parent) = node.parent.filter(|_| !is_site(at)) {
                calls_beneath[parent] += calls_beneath[at] + usize::from(node.kind == Kind::Model);
            }
        }

        let is_wrapper = wrapping_sites(nodes, &order, &nearest(nodes, is_site));
        let [mut site, mut marked_by] = [(); 2].map(|()| Vec::with_capacity(nodes.len()));
        let mut root = Vec::with_capacity(nodes.len());
        for (at, node) in nodes.iter().enumerate() {
            let (above, marked) = match node.parent {
                Some(parent) if is_site(parent) && !is_wrapper[parent] => (Some(parent), None),
                Some(parent) => (site[parent], marked_by[parent]),
                None => (None, None),
            };
            let is_main = node.marker == Some(Marker::Main);
            site.push(above.filter(|_| !(is_main && node.is_marked_by_user())));
            // What a library calls main may be main within a sub-agent.
            let own =
                node.marker.filter(|_| !is_main || node.is_marked_by_user() || marked.is_none());
            marked_by.push(own.map(|_| at).or(marked));
            root.push(node.parent.map_or(at, |parent| root[parent]));
        }

        let pauses = pauses(nodes, &order, &is_wrapper);
        let mut frame = nearest(nodes, |at| nodes[at].frame.is_some());
        let mut latest = None;
        for &at in &order {
            if is_certain(&nodes[at]) {
                latest = Some(at).filter(|_| calls_beneath[at] == 0);
            } else if nodes[at].kind == Kind::Model
                && !frame[at].is_some_and(|above| is_certain(&nodes[above]))
            {
                // A stated turn has an end, even if its calls were not put beneath it.
                let is_over =
                    |turn: &usize| is_stated(&nodes[*turn]) && nodes[*turn].end <= nodes[at].start;
                frame[at] = latest.filter(|turn| !is_over(turn)).or(frame[at]);
            }
        }
        Self {
            nodes,
            order,
            position,
            holder,
            site,
            marked_by,
            frame,
            root,
            calls_beneath,
            is_wrapper,
            pauses,
            no_exchange: Exchange::default(),
        }
    }

    /// An empty one for a node that is no call.
    pub fn exchange(&self, at: usize) -> &Exchange {
        self.nodes[at].exchange.as_deref().unwrap_or(&self.no_exchange)
    }

    pub fn marker(&self, at: usize) -> Option<Marker> {
        self.nodes[self.marked_by[at]?].marker
    }

    /// The frames that hold for a node, innermost first.
    pub fn frames(&self, at: usize) -> impl Iterator<Item = usize> {
        successors(self.frame[at], |frame| self.frame[*frame])
    }

    /// Those of them that come at or after the position `floor`.
    pub fn frames_from(&self, at: usize, floor: usize) -> impl Iterator<Item = usize> {
        self.frames(at).take_while(move |frame| self.position[*frame] >= floor)
    }

    pub fn is_within(&self, at: usize, frame: Option<usize>) -> bool {
        frame.is_some_and(|frame| self.frames(at).any(|above| above == frame))
    }

    pub fn certain_frame(&self, at: usize) -> Option<usize> {
        self.frames(at).find(|frame| is_certain(&self.nodes[*frame]))
    }

    /// The frame at or after the position `floor` that says which turn a node is in: the outermost
    /// stated turn, or else the nearest record of a prompt.
    pub fn turn_of(&self, at: usize, floor: usize) -> Option<usize> {
        let frames = || self.frames_from(at, floor);
        let stated = frames().filter(|frame| is_stated(&self.nodes[*frame])).last();
        stated.or_else(|| frames().find(|frame| is_certain(&self.nodes[*frame])))
    }

    /// The root above a call, which stands for the request that made it. A call may have none.
    pub fn request_root(&self, call: usize) -> Option<usize> {
        Some(self.root[call]).filter(|root| *root != call && !self.nodes[*root].is_stand_in)
    }

    /// Whether two calls are known to have been made for different requests.
    pub fn are_in_two_requests(&self, a: usize, b: usize) -> bool {
        self.request_root(a).zip(self.request_root(b)).is_some_and(|(a, b)| a != b)
    }

    /// The agents around a node in its own site, innermost first.
    pub fn agents(&self, at: usize) -> impl Iterator<Item = usize> {
        let holders = successors(self.holder[at], |holder| self.holder[*holder]);
        holders.take_while(|holder| self.nodes[*holder].kind == Kind::Agent)
    }

    pub fn agents_from(&self, at: usize, floor: usize) -> impl Iterator<Item = usize> {
        self.agents(at).take_while(move |agent| self.position[*agent] >= floor)
    }

    pub fn sure_end(&self, call: usize) -> u64 {
        thresholds::sure_end(self.nodes[call].start, self.nodes[call].end)
    }

    /// Whether the run was idle between two times for long enough that a person could have spoken.
    pub fn has_pause(&self, from: u64, until: u64) -> bool {
        let next = self.pauses.get(self.pauses.partition_point(|pause| *pause < from));
        next.is_some_and(|pause| *pause < until)
    }
}

pub(super) fn is_certain(node: &Observation) -> bool {
    node.authority().is_some_and(|authority| authority != Authority::Claim)
}

pub(super) fn is_stated(node: &Observation) -> bool {
    node.authority() == Some(Authority::StatedTurn)
}

fn by_start(nodes: &[Observation], holder: &[Option<usize>]) -> Vec<usize> {
    let mut keys: Vec<((u64, u64, usize), usize, usize)> = Vec::with_capacity(nodes.len());
    for (at, node) in nodes.iter().enumerate() {
        // A stand-in goes with its agent. On a coarse clock, a longer history is the later call.
        let beside = node.parent.filter(|_| node.is_stand_in);
        let time = match node.kind {
            Kind::Model | Kind::Tool if beside.is_none() => {
                (node.start, node.end, node.exchange.as_ref().map_or(0, |call| call.input().len()))
            }
            _ => (node.start, 0, 0),
        };
        let floor = holder[at].map(|holder| keys[holder].0).unwrap_or_default();
        keys.push((time.max(floor), beside.unwrap_or(at), at));
    }
    keys.sort_unstable();
    keys.into_iter().map(|key| key.2).collect()
}

/// The times after which nothing went on for longer than a person's pause: no call, tool or work,
/// and no innermost span of any kind, such as a database query.
fn pauses(nodes: &[Observation], order: &[usize], is_wrapper: &[bool]) -> Vec<u64> {
    let (mut pauses, mut busy_until) = (Vec::new(), None::<u64>);
    let mut has_children = vec![false; nodes.len()];
    nodes.iter().filter_map(|node| node.parent).for_each(|parent| has_children[parent] = true);
    for (at, node) in order.iter().map(|at| (*at, &nodes[*at])) {
        // An agent that has begun is getting ready, however long that takes.
        let is_setting_up = matches!(node.kind, Kind::Agent | Kind::Workflow);
        pauses.extend(busy_until.take_if(|end| is_human_pause(node.start.saturating_sub(*end))));
        busy_until.take_if(|end| is_setting_up && *end <= node.start);
        let is_busy = match node.kind {
            Kind::Model | Kind::Tool | Kind::Work => !is_wrapper[at],
            Kind::Plain | Kind::Grouping | Kind::Task => !has_children[at] && node.parent.is_some(),
            _ => false,
        };
        if is_busy {
            busy_until = busy_until.max(Some(node.end));
        }
    }
    pauses
}

/// The tools and pieces of work around the only conversation there is, such as an agent that is
/// served as a tool. That conversation is the top level.
fn wrapping_sites(nodes: &[Observation], order: &[usize], site: &[Option<usize>]) -> Vec<bool> {
    let speaks = |at: &usize| {
        matches!(nodes[*at].kind, Kind::Model | Kind::Messages | Kind::Agent)
            || is_certain(&nodes[*at])
    };
    let mut wraps = vec![false; nodes.len()];
    if order.iter().filter(|at| speaks(at)).all(|at| site[*at].is_some()) {
        let (root, mut roots) =
            (nearest(nodes, |at| nodes[at].parent.is_none()), HashSet::default());
        for first in order.iter().filter(|at| speaks(at) && roots.insert(root[**at])) {
            successors(site[*first], |at| site[*at])
                .for_each(|at| wraps[at] = nodes[at].marker.is_none());
        }
    }
    wraps
}
