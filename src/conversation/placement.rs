//! The scope of every node.
//!
//! Nodes are placed in order. A level is read as soon as the node that it ran in has been placed, and
//! claims its calls and agents; any other node goes where its holder or its request is.

use std::iter::successors;

use foldhash::HashMap;

use super::level::Level;
use super::scope::{Caller, Evidence, Finding, Placement, Purpose, Scope};
use super::threads::Threads;
use crate::observation::Kind;

pub(super) fn place(threads: &Threads<'_>, callers: &[Option<Caller>]) -> Placement {
    let (outline, nodes) = (threads.outline, threads.outline.nodes);
    let mut inside: HashMap<Option<usize>, Vec<usize>> = HashMap::default();
    for (number, stretch) in threads.stretches.iter().enumerate() {
        let mut sites = successors(outline.site[stretch.first], |it| outline.site[*it]);
        let work = || sites.find(|site| nodes[*site].kind == Kind::Work);
        inside.entry(callers[number].map(Caller::node).or_else(work)).or_default().push(number);
    }
    let level = |stretches, opener, floor| Level {
        stretches,
        purpose: Purpose::Agent,
        evidence: Evidence::Structure,
        opener,
        floor,
        is_settled: false,
    };

    let mut placer = Placer::new(threads);
    let top = placer.open(0, Purpose::Agent, Evidence::Structure, 0);
    placer.read(level(inside.remove(&None).unwrap_or_default(), 0, 0), MainScope::Fill(top));
    placer.placement.add_turns_without_calls(threads);
    for &at in &outline.order {
        let scope = placer.add_node(at);
        let Some(stretches) = inside.remove(&Some(at)) else { continue };
        let floor = outline.position[at] + 1;
        if nodes[at].kind == Kind::Work {
            placer.read(level(stretches, at, floor), MainScope::Fill(scope));
            continue;
        }
        for stretches in sub_agents(threads, &stretches, callers, floor) {
            let (first, caller) = (threads.stretches[stretches[0]].first, callers[stretches[0]]);
            let has_span = nodes[first].kind == Kind::Agent
                || outline.agents_from(first, floor).next().is_some();
            if matches!(caller, Some(Caller::Request(_))) && !has_span {
                placer.placement.findings.push(Finding::InferredCaller(first));
            }
            // Among calls with messages, a tool's one request without any made an image or a vector.
            let has_messages = |call| !outline.exchange(call).input().is_empty();
            let asker = threads.pairs.requests.get(&at).map(|request| request.0);
            let is_agent = has_span
                || asker.is_none_or(|asker| !has_messages(asker))
                || stretches
                    .iter()
                    .map(|it| &threads.stretches[*it])
                    .any(|it| it.calls.len() > 1 || has_messages(it.first) || it.has_loop);
            let purpose = if is_agent { Purpose::Agent } else { Purpose::SideCall };
            let level = Level { purpose, ..level(stretches, first, floor) };
            placer.read(
                level,
                MainScope::Open { parent: scope, caller: caller.filter(|_| is_agent) },
            );
        }
    }
    placer.placement
}

/// Sorts what one node started into sub-agents: one for each tool call and agent span.
fn sub_agents(
    threads: &Threads<'_>,
    stretches: &[usize],
    callers: &[Option<Caller>],
    floor: usize,
) -> Vec<Vec<usize>> {
    let all = &threads.stretches;
    let mut levels: Vec<Vec<usize>> = Vec::new();
    let (mut by_thread, mut by_agent, mut by_caller) =
        (HashMap::default(), HashMap::default(), HashMap::default());
    let (with_calls, without): (Vec<usize>, Vec<usize>) =
        stretches.iter().partition(|at| !all[**at].calls.is_empty());
    for at in with_calls.into_iter().chain(without) {
        let (caller, is_bare) = (callers[at], all[at].calls.is_empty());
        let agent = threads
            .outline
            .agents_from(all[at].first, floor)
            .last()
            .or(is_bare.then_some(all[at].first));
        // An agent span without calls, beside calls, is only their wrapper.
        let known = (by_thread.get(&(caller, all[at].thread)))
            .or(by_agent.get(&(caller, agent)))
            .or(by_caller.get(&caller).filter(|_| is_bare));
        let level = known.copied().unwrap_or(levels.len());
        levels.resize_with(levels.len().max(level + 1), Vec::new);
        levels[level].push(at);
        by_thread.insert((caller, all[at].thread), level);
        by_agent.insert((caller, agent), level);
        by_caller.extend((!is_bare).then_some((caller, level)));
    }
    levels.iter_mut().for_each(|level| level.sort_unstable());
    levels
}

/// The scope of a level's main stretches.
#[derive(Clone, Copy)]
enum MainScope {
    Fill(usize),
    Open { parent: usize, caller: Option<Caller> },
}

struct Placer<'a> {
    threads: &'a Threads<'a>,
    placement: Placement,
    /// The scope that a level has claimed each node for.
    claimed: Vec<Option<usize>>,
    /// The latest sub-agent of each tool run, to which whatever else lies beneath that run belongs.
    started: HashMap<usize, usize>,
    children: Vec<Vec<usize>>,
    /// For each node, the nearest task above it.
    task_above: Vec<Option<usize>>,
    /// For each piece of work, the scope of the conversation that it ran in.
    around: Vec<usize>,
}

impl<'a> Placer<'a> {
    fn new(threads: &'a Threads<'a>) -> Self {
        let nodes = threads.outline.nodes;
        let mut children = vec![Vec::new(); nodes.len()];
        for (at, node) in nodes.iter().enumerate() {
            node.parent.into_iter().for_each(|parent| children[parent].push(at));
        }
        let placement = Placement { scope_of: vec![0; nodes.len()], ..Placement::default() };
        Self {
            threads,
            placement,
            claimed: vec![None; nodes.len()],
            started: HashMap::default(),
            children,
            task_above: super::nearest(nodes, |at| nodes[at].kind == Kind::Task),
            around: vec![usize::MAX; nodes.len()],
        }
    }

    fn open(
        &mut self,
        parent: usize,
        purpose: Purpose,
        evidence: Evidence,
        opener: usize,
    ) -> usize {
        let scope = Scope { parent, purpose, evidence, caller: None, opener, members: Vec::new() };
        self.placement.scopes.push(scope);
        self.placement.scopes.len() - 1
    }

    fn add_node(&mut self, at: usize) -> usize {
        let (outline, scope_of) = (self.threads.outline, &self.placement.scope_of);
        let holder = outline.holder[at].filter(|holder| !outline.is_wrapper[*holder]);
        let around = self.claimed[at]
            .or(holder.map(|it| self.started.get(&it).copied().unwrap_or(scope_of[it])))
            .unwrap_or(0);
        let asker = self.threads.pairs.requests.get(&at).map(|request| request.0);
        let scope = match asker.filter(|asker| outline.position[*asker] < outline.position[at]) {
            Some(asker) => scope_of[asker],
            None if matches!(outline.nodes[at].kind, Kind::Work | Kind::Task | Kind::Setup) => {
                // A task holds no conversation of its own, but other work in it does nest.
                let task = self.task_above[at].filter(|task| self.around[*task] == around);
                let parent = task.map_or(around, |task| scope_of[task]);
                self.around[at] = around;
                self.open(parent, Purpose::Work, Evidence::Structure, at)
            }
            None if outline.nodes[at].is_aside() => {
                self.open(around, Purpose::SideCall, Evidence::Marker, at)
            }
            None => around,
        };
        self.placement.scope_of[at] = scope;
        self.placement.scopes[scope].members.push(at);
        scope
    }

    /// Places a level, and the levels inside it.
    fn read(&mut self, level: Level, target: MainScope) {
        let (threads, mut left) = (self.threads, vec![(level, target)]);
        while let Some((level, target)) = left.pop() {
            let reading = level.read(threads, matches!(target, MainScope::Fill(0)));
            let has_conversation = !reading.main.is_empty()
                || reading.turns.iter().any(|(turn, _)| turn.stated(threads).is_some());
            let (scope, caller) = match target {
                MainScope::Fill(scope) => (scope, None),
                // A tool that only starts other agents has no conversation of its own.
                MainScope::Open { parent, caller } if !has_conversation => (parent, caller),
                MainScope::Open { parent, caller } => (self.claim(&level, parent, caller), None),
            };
            for call in reading.main.iter().flat_map(|at| &threads.stretches[*at].calls) {
                self.claimed[*call] = Some(scope);
            }
            let has_scope = matches!(target, MainScope::Fill(_)) || has_conversation;
            for (turn, verdict) in reading.turns.into_iter().filter(|_| has_scope) {
                self.placement.add_turn(threads, &turn, verdict, &reading.parallel, scope);
            }
            for mut inner in reading.inner.into_iter().rev() {
                let own = self.own_agents(&inner).into_iter().chain([inner.opener]);
                inner.floor =
                    own.map(|at| threads.outline.position[at]).min().unwrap_or(0).max(level.floor);
                let caller = caller.filter(|_| inner.purpose != Purpose::SideCall);
                left.push((inner, MainScope::Open { parent: scope, caller }));
            }
        }
    }

    /// The agent spans that hold calls of this level and no others.
    fn own_agents(&self, level: &Level) -> Vec<usize> {
        let outline = self.threads.outline;
        let mut calls: HashMap<usize, usize> = HashMap::default();
        for stretch in level.stretches.iter().map(|at| &self.threads.stretches[*at]) {
            calls.extend(stretch.calls.is_empty().then_some((stretch.first, 0)));
            let agents =
                stretch.calls.iter().flat_map(|call| outline.agents_from(*call, level.floor));
            agents.for_each(|agent| *calls.entry(agent).or_default() += 1);
        }
        calls.retain(|agent, count| *count == outline.calls_beneath[*agent]);
        calls.into_keys().collect()
    }

    /// Opens a level's scope, with its agent spans and everything beneath them and its opener.
    fn claim(&mut self, level: &Level, parent: usize, caller: Option<Caller>) -> usize {
        let outline = self.threads.outline;
        let mut left = self.own_agents(level);
        left.extend(Some(level.opener).filter(|it| outline.nodes[*it].kind != Kind::Model));
        left.retain(|at| outline.position[*at] >= level.floor);
        let opener = left.iter().copied().min_by_key(|at| outline.position[*at]);
        let scope =
            self.open(parent, level.purpose, level.evidence, opener.unwrap_or(level.opener));
        self.placement.scopes[scope].caller = caller;
        if let Some(Caller::Tool(tool)) = caller {
            self.started.insert(tool, scope);
        }
        while let Some(at) = left.pop() {
            let is_new = self.claimed[at].replace(scope) != Some(scope);
            if is_new && !matches!(outline.nodes[at].kind, Kind::Tool | Kind::Work) {
                left.extend(&self.children[at]);
            }
        }
        scope
    }
}
