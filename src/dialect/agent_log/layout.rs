//! Steps into a tree: each turn holds its calls and tools, and a tool holds the sub-agent that it ran.

use std::borrow::Cow;
use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::callers::Callers;
use super::join::{AgentStep, StepKind};
use super::plan::{Plan, Planned, planned, record_position};
use super::witness::{Witness, Word};
use crate::dialect::definition::Topic;
use crate::dialect::field::Field;
use crate::dialect::signal::Signal;
use crate::observation::{Kind, Marker};
use crate::telemetry::{Span, SpanId};

struct Layout<'l, 's, 'w> {
    steps: &'l [AgentStep<'s, 'w>],
    /// One for each step, then one for each sub-agent that no record is about.
    planned: Vec<Planned>,
    agents: Vec<Word<'w>>,
    parents: HashMap<SpanId, Option<SpanId>>,
    turns: Vec<usize>,
}

pub(super) fn plan<'w>(
    spans: &[Span<'_>],
    records: &[Signal<'_>],
    witnesses: &[Witness<'w>],
    steps: &[AgentStep<'_, 'w>],
) -> Plan {
    let mut layout = Layout {
        steps,
        planned: steps.iter().map(|step| planned(step, records)).collect(),
        agents: steps.iter().map(AgentStep::agent).collect(),
        parents: spans.iter().map(|span| (span.span_id, span.parent)).collect(),
        turns: Vec::new(),
    };
    layout.turns = layout.of_kind(StepKind::Turn).collect();
    layout.mark_calls();
    layout.infer_agents();
    layout.find_askers();
    layout.nest();
    layout.add_references(witnesses);
    let leftovers = layout.leftovers(records);
    Plan { spans: layout.planned, leftovers }
}

impl<'w> Layout<'_, '_, 'w> {
    fn of_kind(&self, kind: StepKind) -> impl Iterator<Item = usize> + use<> {
        let steps = self.steps.iter().enumerate();
        let found: Vec<_> = steps.filter(|(_, it)| it.kind == kind).map(|(at, _)| at).collect();
        found.into_iter()
    }

    /// Whether a table describes the step, and not just the conventions.
    fn is_listed(&self, at: usize) -> bool {
        self.planned[at].facts.dialect.is_some() || self.planned[at].real.is_none()
    }

    fn mark_calls(&mut self) {
        let marker = |step: &AgentStep<'_, '_>| step.witnesses.iter().find_map(|it| it.marker());
        let has_main = self.steps.iter().any(|step| marker(step) == Some(Marker::Main));
        let mut requests: HashMap<(Word<'w>, Cow<'w, str>), usize> = HashMap::default();
        for at in self.of_kind(StepKind::Call) {
            let step = &self.steps[at];
            let table = step.witnesses.iter().find_map(|witness| witness.matched);
            let source = step.word(Field::QuerySource);
            if marker(step) == Some(Marker::SubAgent) && self.agents[at].is_none() {
                self.agents[at].clone_from(&source);
            }
            self.planned[at].facts.marker = match marker(step) {
                Some(Marker::Side) => Some(Marker::Side),
                Some(_) => Some(Marker::Main),
                None if source.is_some() && has_main && self.agents[at].is_none() => {
                    Some(Marker::Side)
                }
                None => table.filter(|it| it.table.sources.is_empty()).map(|_| Marker::Main),
            };
            let request = step.word(Field::Input).map(|body| (self.agents[at].clone(), body));
            let earlier = request.and_then(|request| requests.insert(request, at));
            if let Some(earlier) = earlier.filter(|earlier| self.planned[*earlier].end == 0) {
                self.planned[earlier].end = self.planned[at].start;
                self.planned[earlier].facts.error =
                    Some("no reply came, and the request was resent");
            }
        }
    }

    /// Where no record says whose a call is, one made during a delegating tool's run is that tool's
    /// sub-agent's. Of several such tools it goes to one that has no call under way.
    fn infer_agents(&mut self) {
        let says_whose =
            |step: &AgentStep<'_, '_>| step.agent().or(step.word(Field::QuerySource)).is_some();
        if self.steps.iter().any(says_whose) {
            return;
        }
        // Each running tool, and when its latest call ended.
        let mut running: Vec<(usize, Option<u64>)> = Vec::new();
        for (at, step) in self.steps.iter().enumerate().filter(|(_, step)| step.span().is_none()) {
            let Planned { start, end, .. } = self.planned[at];
            if step.kind == StepKind::Tool && self.delegates(at) {
                running.push((at, None));
            } else if step.kind == StepKind::Call {
                running.retain(|(tool, _)| self.planned[*tool].end > start);
                let free = running.iter_mut().filter(|(tool, busy_until)| {
                    self.planned[*tool].end >= end && busy_until.is_none_or(|time| time <= start)
                });
                if let Some((tool, busy_until)) =
                    free.min_by_key(|(_, until)| until.map(|it| start - it))
                {
                    *busy_until = Some(end);
                    self.agents[at] = Some(self.planned[*tool].id.hex().into());
                    let facts = &mut self.planned[at].facts;
                    (facts.marker, facts.is_inferred) = (Some(Marker::Main), true);
                }
            }
        }
    }

    /// A tool was asked for by the call that it names, else by its agent's latest call.
    fn find_askers(&mut self) {
        let mut by_request: HashMap<Cow<'w, str>, usize> = HashMap::default();
        let mut latest: HashMap<Word<'w>, usize> = HashMap::default();
        // By their ends, the calls whose records name no agent.
        let mut unnamed: BTreeMap<u64, usize> = BTreeMap::new();
        let ids = |step: &AgentStep<'_, 'w>| {
            [step.word(Field::RequestId), step.word(Field::ResponseId)].into_iter().flatten()
        };
        for (at, step) in self.steps.iter().enumerate() {
            let is_side = self.planned[at].facts.marker == Some(Marker::Side);
            if step.kind == StepKind::Call && !is_side && !step.has_failed() {
                by_request.extend(ids(step).map(|id| (id, at)));
                latest.insert(self.agents[at].clone(), at);
                unnamed.extend(step.agent().is_none().then_some((self.planned[at].end, at)));
            } else if step.kind == StepKind::Tool && self.is_listed(at) {
                // Such an agent's tools name none either, and follow the end of their call closely.
                let nearest = || {
                    let start = self.planned[at].start;
                    let around = unnamed
                        .range(..start)
                        .next_back()
                        .into_iter()
                        .chain(unnamed.range(start..).next());
                    let (_, call) = around.min_by_key(|(end, _)| end.abs_diff(start))?;
                    Some(*call).filter(|_| self.agents[at].is_none())
                };
                let named = ids(step).find_map(|id| by_request.get(&id).copied());
                let asker = named
                    .or_else(|| {
                        nearest().filter(|call| self.agents[*call].is_none() || !self.delegates(at))
                    })
                    .or_else(|| latest.get(&self.agents[at]).copied());
                if let Some(call) = asker {
                    self.planned[at].facts.asked_by = Some(self.planned[call].id);
                    self.agents[at] = self.agents[at].take().or(self.agents[call].clone());
                }
            }
        }
    }

    fn delegates(&self, tool: usize) -> bool {
        let step = &self.steps[tool];
        let mut tables = step.witnesses.iter().filter_map(|witness| witness.matched);
        (step.word(Field::ToolName))
            .is_some_and(|name| tables.any(|it| it.table.delegating_tools.contains(&&*name)))
    }

    fn ancestors(&self, span: SpanId) -> impl Iterator<Item = SpanId> {
        let parent = |span: &SpanId| *self.parents.get(span)?;
        std::iter::successors(parent(&span), parent).take(self.parents.len())
    }

    fn turn_at(&self, time: u64) -> Option<usize> {
        let after = self.turns.partition_point(|turn| self.planned[*turn].start <= time);
        self.turns.get(after.saturating_sub(1)).copied()
    }

    fn nest(&mut self) {
        let mut homes: Vec<Option<usize>> = vec![None; self.steps.len()];
        let mut sub_agents: HashMap<Cow<'w, str>, usize> = HashMap::default();
        for at in self.of_kind(StepKind::SubAgent) {
            sub_agents.extend(self.agents[at].clone().map(|agent| (agent, at)));
        }
        let turn_ids = self.turns.iter().map(|at| (self.steps[*at].word(Field::PromptId), *at));
        let mut by_prompt: HashMap<Word<'w>, Option<usize>> = HashMap::default();
        for (id, at) in turn_ids {
            by_prompt.entry(id).and_modify(|shared| *shared = None).or_insert(Some(at));
        }
        let mut first_members: HashMap<usize, usize> = HashMap::default();
        for (at, step) in self.steps.iter().enumerate() {
            if !matches!(step.kind, StepKind::Call | StepKind::Tool) || !self.is_listed(at) {
                continue;
            }
            let Some(agent) = self.agents[at].clone() else {
                let named = step.word(Field::PromptId).and_then(|id| *by_prompt.get(&Some(id))?);
                homes[at] = named.or_else(|| self.turn_at(self.planned[at].start));
                continue;
            };
            let home = *sub_agents.entry(agent).or_insert_with(|| {
                self.planned.push(self.planned[at].new_holder());
                homes.push(None);
                self.planned.len() - 1
            });
            homes[at] = Some(home);
            first_members.entry(home).or_insert(at);
            self.stretch(home, at);
        }

        let mut sub_agents: Vec<_> = sub_agents.into_iter().collect();
        sub_agents.sort_by_key(|(_, at)| (self.planned[*at].start, *at));
        let tools: HashMap<SpanId, usize> =
            self.of_kind(StepKind::Tool).map(|at| (self.planned[at].id, at)).collect();
        let delegating = self.of_kind(StepKind::Tool).filter(|at| self.delegates(*at));
        let mut callers = Callers::new(delegating, self.steps, &self.planned);
        for (agent, at) in sub_agents {
            let spans = [Some(at), first_members.get(&at).copied()].into_iter().flatten();
            let above = spans.filter(|it| self.planned[*it].real.is_some()).find_map(|it| {
                self.ancestors(self.planned[it].id).find_map(|id| tools.get(&id).copied())
            });
            let caller = above.or_else(|| callers.find(&agent, &self.planned[at], &self.planned));
            caller.into_iter().for_each(|tool| callers.remove(tool, &self.planned[tool]));
            homes[at] = caller.or_else(|| self.turn_at(self.planned[at].start));
            self.planned[at].facts.marker = Some(Marker::SubAgent);
        }

        let steps: HashSet<SpanId> = self.planned.iter().map(|planned| planned.id).collect();
        for (at, home) in homes.iter().enumerate() {
            let Some(home) = *home else { continue };
            let (id, parent) = (self.planned[at].id, self.planned[home].id);
            let is_made_agent = self.planned[home].real.is_none()
                && self.planned[home].facts.kind == Some(Kind::Agent);
            // A real span stays where the agent put it, if that is inside any step.
            let is_placed =
                |above: SpanId| above == parent || (steps.contains(&above) && !is_made_agent);
            if !self.ancestors(id).any(is_placed) {
                (self.planned[at].parent, self.planned[at].moves) = (Some(parent), true);
            }
            if self.planned[home].facts.kind == Some(Kind::Workflow) {
                self.stretch(home, at);
            }
        }
        for planned in &mut self.planned {
            if matches!(planned.facts.kind, Some(Kind::Workflow | Kind::Agent)) {
                planned.end = planned.end.max(planned.start);
            }
            planned.parent =
                planned.parent.filter(|parent| planned.moves || self.parents.contains_key(parent));
        }
    }

    fn stretch(&mut self, holder: usize, member: usize) {
        let Planned { start, end, .. } = self.planned[member];
        let holder = &mut self.planned[holder];
        (holder.start, holder.end) = (holder.start.min(start), holder.end.max(end).max(start));
    }

    /// Gives calls the instructions that they name, and marks the first one after a compaction.
    fn add_references(&mut self, witnesses: &[Witness<'w>]) {
        let about = |topic| witnesses.iter().filter(move |witness| witness.topic == topic);
        let instructions: HashMap<_, _> = about(Topic::Instructions)
            .filter_map(|it| Some((it.word(Field::InstructionsId)?, record_position(it)?)))
            .collect();
        let mut compactions: HashMap<Word<'w>, Vec<u64>> = HashMap::default();
        for witness in about(Topic::Compaction).filter(|witness| !witness.has_failed).rev() {
            compactions.entry(witness.agent.clone()).or_default().push(witness.time);
        }
        for at in self.of_kind(StepKind::Call) {
            let (step, call) = (&self.steps[at], &mut self.planned[at]);
            call.records
                .extend(step.word(Field::InstructionsId).and_then(|id| instructions.get(&id)));
            let due = compactions.get_mut(&self.agents[at]);
            if let Some(due) = due.filter(|_| call.facts.marker != Some(Marker::Side)) {
                let left = due.partition_point(|time| *time > call.start);
                call.facts.follows_compaction = left < due.len();
                due.truncate(left);
            }
        }
    }

    /// A record stays on the span that it names, else on its turn, else on the first span there is.
    fn leftovers(&mut self, records: &[Signal<'_>]) -> Vec<(usize, SpanId)> {
        let mut is_used = vec![false; records.len()];
        self.planned.iter().flat_map(|it| &it.records).for_each(|at| is_used[*at] = true);
        let any = self.planned.first().map(|it| it.id).or(self.parents.keys().min().copied());
        let left = records.iter().enumerate().filter(|(at, _)| !is_used[*at]);
        left.filter_map(|(at, record)| {
            let named = record.log?.span_id.filter(|id| self.parents.contains_key(id));
            let turn = || Some(self.planned[self.turn_at(record.time)?].id);
            Some((at, named.or_else(turn).or(any)?))
        })
        .collect()
    }
}
