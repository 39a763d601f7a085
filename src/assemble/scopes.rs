//! Which conversation each span belongs to: the main agent's, a sub-agent's, or that of other work.

use foldhash::HashMap;

use super::chains::{Chains, REACH};
use super::forest::{CLOCK_SLACK, Forest};
use super::handoff;
use super::pairing::{Pairs, Request};
use crate::json::Document;
use crate::observation::{Arguments, Code, Exchange, Kind, Said};
use crate::trace::{Part, Role};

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
                .map_or(self.around(at), |(model, _)| self.scope_of[*model]),
            Kind::Model if self.chains.previous[at].is_some() => {
                self.scope_of[self.chains.previous[at].unwrap_or(at)]
            }
            Kind::Model | Kind::Agent | Kind::Messages => self.conversation_of(at),
            _ => self.around(at),
        };
        self.scope_of[at] = scope;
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

    /// Whether a tool span or model call can be the caller of `at`, which its ancestors put in `around`.
    fn may_call(&self, caller: usize, at: usize, around: usize) -> bool {
        let mut above = std::iter::successors(Some(self.scope_of[caller]), |scope| {
            (*scope > 0).then(|| self.list[*scope].parent)
        });
        let holder = self.forest.holder[at];
        let is_free = self.forest.nodes[at].kind == Kind::Agent
            || holder.is_none()
            || holder == self.forest.holder[caller];
        is_free && above.by_ref().take(REACH).any(|scope| scope == around)
    }

    fn end_of(&self, at: usize) -> u64 {
        let node = &self.forest.nodes[at];
        self.chains.last[at].map_or(node.end, |last| self.forest.nodes[last].end.max(node.end))
    }

    fn question(&self, at: usize) -> Option<String> {
        let input = self.forest.exchange(self.chains.first[at]?)?.input();
        let asked: Vec<_> = input
            .iter()
            .filter_map(|entry| entry.as_said())
            .filter(|said| said.role == Role::User)
            .map(|said| Part::join_text(&said.parts))
            .collect();
        Some(asked.join("\n"))
    }

    /// Among parallel calls, the one that asked this question; else the first that started nothing yet.
    fn best(&self, at: usize, callers: &[(Caller, Option<&Arguments>)]) -> Option<(Caller, bool)> {
        callers.first()?;
        let question = self.question(at).unwrap_or_default();
        let name = self.forest.nodes[at].name.as_ref().or(self.forest.nodes[at].agent.as_ref());
        let scored = callers.iter().map(|(caller, arguments)| {
            let asked = arguments.map_or(0, |arguments| quoted_length(arguments, &question));
            let is_named = name.is_some_and(|name| {
                self.tool_name(*caller).is_some_and(|tool| tool.contains(name.as_str()))
            });
            (*caller, (asked, is_named, !self.called.contains_key(caller)))
        });
        let (caller, (asked, is_named, _)) = scored.rev().max_by_key(|(_, score)| *score)?;
        Some((caller, asked > 0 || is_named))
    }

    fn tool_name(&self, caller: Caller) -> Option<&str> {
        match caller {
            Caller::Tool(tool) => self.forest.nodes[tool].name.as_deref(),
            Caller::Request((model, number)) => {
                Some(&self.forest.exchange(model)?.calls().nth(number)?.name)
            }
        }
    }

    /// A tool span that ran all through `at` without being its ancestor.
    fn running_tool(&self, at: usize, around: usize) -> Option<usize> {
        let (nodes, end) = (&self.forest.nodes, self.end_of(at));
        let fits = |tool: &&usize| {
            !self.hoisted[**tool]
                && end <= nodes[**tool].end.saturating_add(CLOCK_SLACK)
                && self.may_call(**tool, at, around)
        };
        let arguments = |tool: usize| nodes[tool].execution.as_ref()?.arguments.as_ref();
        let callers: Vec<_> = self.chains.during[at]
            .iter()
            .filter(fits)
            .map(|tool| (Caller::Tool(*tool), arguments(*tool)))
            .collect();
        match self.best(at, &callers)?.0 {
            Caller::Tool(tool) => Some(tool),
            Caller::Request(_) => None,
        }
    }

    /// The earlier calls that had ended when `at` began, latest first, and whether their
    /// conversation went on only after `at` and its chain had ended.
    fn paused(&self, at: usize, around: usize) -> impl Iterator<Item = (usize, bool)> {
        let (nodes, end) = (&self.forest.nodes, self.end_of(at));
        self.waiting.iter().rev().take(REACH).filter_map(move |&model| {
            let resumes = self.chains.next[model]
                .map(|next| end <= nodes[next].start.saturating_add(CLOCK_SLACK));
            let had_ended = nodes[model].end <= nodes[at].start.saturating_add(CLOCK_SLACK);
            (had_ended && resumes != Some(false) && self.may_call(model, at, around))
                .then_some((model, resumes.is_some()))
        })
    }

    /// A request with no tool span, between which and its result `at` lies.
    fn open_request(&self, at: usize, around: usize) -> Option<Request> {
        let requests = |resumes: bool| -> Vec<_> {
            let models = self.paused(at, around).filter(|(_, resumed)| *resumed == resumes);
            let calls = models
                .filter_map(|(model, _)| Some((model, self.forest.exchange(model)?)))
                .flat_map(|(model, exchange)| {
                    exchange.calls().enumerate().map(move |(number, call)| ((model, number), call))
                });
            calls
                .filter(|(request, call)| {
                    !self.pairs.runs.contains_key(request) && handoff::in_name(&call.name).is_none()
                })
                .map(|(request, call)| (Caller::Request(request), Some(&call.arguments)))
                .collect()
        };
        let answered = self.best(at, &requests(true));
        // With no result to close the gap, only the arguments can tie a call to a request.
        let unanswered = || {
            self.best(at, &requests(false))
                .filter(|(_, is_tied)| *is_tied && self.starts_afresh(at))
        };
        match answered.filter(|(_, is_tied)| *is_tied).or_else(unanswered).or(answered)?.0 {
            Caller::Request(request) => Some(request),
            Caller::Tool(_) => None,
        }
    }

    /// Whether `at` opens with a question of its own, which a retry or a second opinion does not.
    fn starts_afresh(&self, at: usize) -> bool {
        let input = |at: usize| {
            self.chains.first[at]
                .and_then(|first| self.forest.exchange(first))
                .map(Exchange::input)
                .unwrap_or_default()
        };
        let asked = |at| {
            input(at)
                .iter()
                .rfind(|entry| entry.role() == Some(Role::User))
                .map(|entry| entry.key())
        };
        !input(at).iter().any(|entry| entry.is_reply())
            && self.waiting.last().is_none_or(|latest| asked(*latest) != asked(at))
    }

    /// A lone call under other instructions, in the midst of a conversation that never sees its reply.
    fn is_side_call(&self, at: usize, around: usize) -> bool {
        let Some(own) = self.forest.exchange(at).filter(|_| self.chains.next[at].is_none()) else {
            return false;
        };
        let replies: Vec<_> =
            own.output().iter().filter_map(|entry| entry.as_said()).map(Said::letters).collect();
        self.paused(at, around).filter_map(|(model, _)| self.chains.next[model]).any(|next| {
            let Some(main) =
                self.forest.exchange(next).filter(|_| self.chains.continues[next].is_some())
            else {
                return false;
            };
            let mut recent = main.input().iter().rev().take(4).filter_map(|entry| entry.as_said());
            own.input.is_some()
                && own.instructions() != main.instructions()
                && !recent.any(|said| replies.contains(&said.letters()))
        })
    }
}

/// The length of the longest string among the arguments that the question quotes.
fn quoted_length(arguments: &Arguments, question: &str) -> usize {
    let Ok(document) = Document::parse(&arguments.text) else { return 0 };
    let json = document.root();
    let values = json.entries().map(|(_, value)| value).chain(json.items()).chain([json]);
    values
        .filter_map(|value| value.as_str())
        .filter(|text| text.len() > 2 && question.contains(&**text))
        .map(|text| text.len())
        .max()
        .unwrap_or(0)
}
