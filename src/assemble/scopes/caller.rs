//! Inferring who started an agent or a chain of model calls, where its ancestors do not say.

use super::{Caller, Sweep};
use crate::assemble::chains::REACH;
use crate::assemble::forest::CLOCK_SLACK;
use crate::assemble::handoff;
use crate::assemble::pairing::Request;
use crate::json::Document;
use crate::observation::{Arguments, Exchange, Kind, Said};
use crate::trace::{Part, Role};

impl Sweep<'_> {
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
    pub(super) fn running_tool(&self, at: usize, around: usize) -> Option<usize> {
        let (nodes, end) = (&self.forest.nodes, self.end_of(at));
        let fits = |tool: &&usize| {
            let asker =
                self.pairs.requests.get(tool).and_then(|(model, _)| self.chains.last[*model]);
            // On a skewed clock a tool can seem to run all through the call that asked for it.
            let is_own = asker.is_some() && asker == self.chains.last[at];
            !is_own
                && !self.hoisted[**tool]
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
    pub(super) fn open_request(&self, at: usize, around: usize) -> Option<Request> {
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

    /// A call made during another one; or a lone call under other instructions, in the midst of a
    /// conversation that never sees its reply.
    pub(super) fn is_side_call(&self, at: usize, around: usize) -> bool {
        let nodes = &self.forest.nodes;
        if nodes[at].error.is_none()
            && self.wrappers[at].is_some_and(|outer| nodes[outer].kind == Kind::Model)
        {
            return true;
        }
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
