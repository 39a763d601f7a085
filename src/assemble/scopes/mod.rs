//! Which conversation each span belongs to: the main agent's, a sub-agent's, or that of other work.

mod caller;

use foldhash::HashMap;

use super::chains::{Chains, REACH};
use super::forest::{CLOCK_SLACK, Forest};
use super::handoff;
use super::pairing::{Pairs, Request};
use crate::observation::{Code, Kind};

/// What started a sub-agent.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Caller {
    Tool(usize),
    /// A request that has no tool span.
    Request(Request),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Agent(Option<Caller>),
    /// The span pair of the node that opened it.
    Work,
    /// A model call that the application made on the side, such as for a title or a check.
    SideCall,
}

pub(super) struct Scope {
    pub parent: usize,
    pub purpose: Purpose,
    /// The node that opened it.
    pub opener: usize,
    pub agents: Vec<usize>,
    /// Every node in it, in order.
    pub members: Vec<usize>,
    /// The last thing that happened in it was a handoff.
    handing_over: bool,
}

pub(super) struct Scopes {
    /// The main agent's is first, and parents come before their children.
    pub list: Vec<Scope>,
}

impl Scopes {
    /// The agent that starts a conversation: a wrapper around it may have a name of its own.
    pub fn name(&self, scope: usize, forest: &Forest) -> Option<String> {
        let scope = &self.list[scope];
        let calls = scope
            .members
            .iter()
            .map(|at| &forest.nodes[*at])
            .filter(|node| node.kind == Kind::Model);
        let by_calls = calls.filter_map(|node| node.agent.as_ref());
        let by_spans = scope.agents.iter().filter_map(|at| forest.nodes[*at].name.as_ref());
        by_calls.chain(by_spans).next().cloned()
    }
}

pub(super) fn assign(forest: &mut Forest, pairs: &Pairs, chains: Chains) -> Scopes {
    let mut sweep = Sweep {
        forest,
        pairs,
        chains,
        has_calls: vec![false; forest.nodes.len()],
        list: Vec::new(),
        scope_of: vec![0; forest.nodes.len()],
        placed: vec![false; forest.nodes.len()],
        wrappers: forest.nearest(&[Kind::Model, Kind::Tool, Kind::Agent]),
        called: HashMap::default(),
        waiting: Vec::new(),
        inferred: Vec::new(),
        hoisted: hoisted(forest),
    };
    sweep.open(0, Purpose::Agent(None), 0);
    for holder in forest.of_kind(Kind::Model).filter_map(|at| forest.holder[at]) {
        sweep.has_calls[holder] = true;
    }
    forest.order.iter().for_each(|at| sweep.place(*at));
    let Sweep { list, inferred, .. } = sweep;
    for at in inferred {
        let message = "no span says who made this call; it is taken as a sub-agent because it lies between a tool call and its result";
        forest.problems.report(Code::SubAgentInferred, forest.nodes[at].id, message);
    }
    Scopes { list }
}

/// The tools and pieces of work that must not hold a conversation, because it is the only one:
/// an agent served as an MCP tool, say.
fn hoisted(forest: &Forest) -> Vec<bool> {
    let inside = forest.nearest(&[Kind::Tool, Kind::Work]);
    let speaks =
        |at: usize| matches!(forest.nodes[at].kind, Kind::Model | Kind::Messages | Kind::Agent);
    let mut hoisted = vec![false; inside.len()];
    if !(0..inside.len()).any(|at| speaks(at) && inside[at].is_none()) {
        let first = forest.order.iter().find(|at| speaks(**at));
        for holder in std::iter::successors(first.and_then(|at| inside[*at]), |at| inside[*at]) {
            hoisted[holder] = true;
        }
    }
    hoisted
}

struct Sweep<'a> {
    forest: &'a Forest,
    pairs: &'a Pairs,
    chains: Chains,
    /// Whether a holder has model calls directly in it.
    has_calls: Vec<bool>,
    hoisted: Vec<bool>,
    list: Vec<Scope>,
    /// For an agent or a piece of work, the scope inside it.
    scope_of: Vec<usize>,
    placed: Vec<bool>,
    /// The nearest model call, tool or agent above each node.
    wrappers: Vec<Option<usize>>,
    /// The latest scope that each caller started.
    called: HashMap<Caller, usize>,
    /// Model calls whose next call has not started yet.
    waiting: Vec<usize>,
    inferred: Vec<usize>,
}

impl Sweep<'_> {
    fn open(&mut self, parent: usize, purpose: Purpose, opener: usize) -> usize {
        self.list.push(Scope {
            parent,
            purpose,
            opener,
            agents: Vec::new(),
            members: Vec::new(),
            handing_over: false,
        });
        self.list.len() - 1
    }

    fn place(&mut self, at: usize) {
        let node = &self.forest.nodes[at];
        let scope = match node.kind {
            Kind::Work | Kind::Task | Kind::Setup => self.open(self.around(at), Purpose::Work, at),
            Kind::Tool => self
                .pairs
                .requests
                .get(&at)
                .filter(|(model, _)| self.placed[*model])
                .map_or(self.around(at), |(model, _)| self.scope_of[*model]),
            Kind::Model if self.chains.previous[at].is_some() => {
                self.scope_of[self.chains.previous[at].unwrap_or(at)]
            }
            Kind::Model | Kind::Agent | Kind::Messages => self.conversation_of(at),
            _ => self.around(at),
        };
        (self.scope_of[at], self.placed[at]) = (scope, true);
        let scope = &mut self.list[scope];
        scope.members.push(at);
        let is_transfer = |name: &str| handoff::in_name(name).is_some();
        match node.kind {
            Kind::Agent => scope.agents.push(at),
            Kind::Handoff => scope.handing_over = true,
            Kind::Tool => scope.handing_over |= handoff::is_span(node),
            Kind::Model => {
                scope.handing_over = node
                    .exchange
                    .iter()
                    .flat_map(|exchange| exchange.calls())
                    .any(|call| is_transfer(&call.name));
                if let Some(place) = self
                    .waiting
                    .iter()
                    .rev()
                    .take(REACH)
                    .position(|model| self.chains.next[*model] == Some(at))
                {
                    self.waiting.remove(self.waiting.len() - 1 - place);
                }
                self.waiting.push(at);
            }
            _ => {}
        }
    }

    /// The scope that a node's ancestors put it in, without opening one.
    fn around(&self, at: usize) -> usize {
        let Some(holder) = self.forest.holder[at] else { return 0 };
        let own = self.scope_of[holder];
        match self.forest.nodes[holder].kind {
            Kind::Work if self.hoisted[holder] => self.list[own].parent,
            Kind::Tool => self.called.get(&Caller::Tool(holder)).copied().unwrap_or(own),
            _ => own,
        }
    }

    /// The scope of an agent, or of the first model call of a chain.
    fn conversation_of(&mut self, at: usize) -> usize {
        let (nodes, around) = (&self.forest.nodes, self.around(at));
        let holder = self.forest.holder[at];
        if let Some(tool) =
            holder.filter(|holder| nodes[*holder].kind == Kind::Tool && !self.hoisted[*holder])
        {
            let hands_over = handoff::is_span(&nodes[tool]) && self.continues(at);
            return if hands_over { around } else { self.called_by(Caller::Tool(tool), at) };
        }
        if nodes[at].kind == Kind::Messages {
            return around;
        }
        if let Some(tool) = self.running_tool(at, around) {
            return self.called_by(Caller::Tool(tool), at);
        }
        if self.continues(at) || self.list[around].handing_over {
            return around;
        }
        if let Some(request) = self.open_request(at, around) {
            self.inferred.extend(Some(at).filter(|_| nodes[at].kind == Kind::Model));
            return self.called_by(Caller::Request(request), at);
        }
        let outer =
            holder.filter(|holder| nodes[*holder].kind == Kind::Agent && self.has_calls[*holder]);
        match nodes[at].kind {
            Kind::Agent
                if outer.is_some_and(|outer| {
                    nodes[at].name.is_some() && nodes[at].name != nodes[outer].name
                }) =>
            {
                self.open(around, Purpose::Agent(None), at)
            }
            Kind::Model if self.is_side_call(at, around) => {
                self.open(around, Purpose::SideCall, at)
            }
            _ => around,
        }
    }

    fn continues(&self, at: usize) -> bool {
        self.chains.first[at].is_some_and(|first| self.chains.continues[first].is_some())
    }

    /// One caller's agents share a scope, unless they are separate agents with their own histories.
    fn called_by(&mut self, caller: Caller, at: usize) -> usize {
        let nodes = &self.forest.nodes;
        let is_apart = |scope: &Scope| {
            let Some(&before) = scope.agents.last().filter(|_| nodes[at].kind == Kind::Agent)
            else {
                return false;
            };
            // A span with no calls of its own, beside one with some, is only its wrapper.
            let is_wrapper = self.chains.first[before].is_some() != self.chains.first[at].is_some();
            let is_other = nodes[before].name != nodes[at].name
                || nodes[before].end > nodes[at].start.saturating_add(CLOCK_SLACK);
            is_other && !is_wrapper && !scope.handing_over && !self.continues(at)
        };
        if let Some(scope) = self.called.get(&caller).filter(|scope| !is_apart(&self.list[**scope]))
        {
            return *scope;
        }
        let (Caller::Tool(calling) | Caller::Request((calling, _))) = caller;
        let scope = self.open(self.scope_of[calling], Purpose::Agent(Some(caller)), at);
        self.called.insert(caller, scope);
        scope
    }
}
