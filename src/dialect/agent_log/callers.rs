//! Which tool call ran a sub-agent, where no span lies above the sub-agent's records.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::join::AgentStep;
use super::plan::Planned;
use crate::dialect::field::Field;

/// How many tools that ended after a sub-agent, but started too late to be its caller, are passed over.
const MOST_PASSED_OVER: usize = 256;

/// The calls of delegating tools that have no sub-agent yet, as positions among the steps.
pub(super) struct Callers {
    by_agent: HashMap<String, usize>,
    by_start: BTreeSet<(u64, usize)>,
    by_end: BTreeSet<(u64, usize)>,
}

impl Callers {
    pub fn new(
        tools: impl Iterator<Item = usize>,
        steps: &[AgentStep<'_, '_>],
        planned: &[Planned],
    ) -> Self {
        let (mut by_agent, mut by_start, mut by_end) =
            (HashMap::default(), BTreeSet::new(), BTreeSet::new());
        for at in tools {
            let (step, tool) = (&steps[at], &planned[at]);
            let named = step.witnesses.iter().find_map(|witness| {
                let result = witness.word(Field::ToolResult)?;
                witness.matched?.sub_agent(&step.word(Field::ToolName)?, &result)
            });
            // A sub-agent that was inferred from a tool's run has that tool's id.
            by_agent.extend([tool.id.hex()].into_iter().chain(named).map(|agent| (agent, at)));
            by_start.extend((!step.has_failed()).then_some((tool.start, at)));
            by_end.insert((if tool.end == 0 { u64::MAX } else { tool.end }, at));
        }
        Self { by_agent, by_start, by_end }
    }

    /// The tool that names the sub-agent; else the one that ended with it; else, as it ran in the
    /// background, the first of those that were last asked for before it.
    pub fn find(&self, agent: &str, run: &Planned, planned: &[Planned]) -> Option<usize> {
        let ended_with_it = || {
            let later = self.by_end.range((run.end, 0)..).take(MOST_PASSED_OVER).map(|(_, at)| *at);
            later.into_iter().find(|at| planned[*at].start <= run.start)
        };
        let left_it_running = || {
            let mut earlier =
                self.by_start.range(..=(run.start, usize::MAX)).rev().map(|(_, at)| *at);
            let last = earlier.next()?;
            let is_sibling =
                |at: &usize| planned[*at].facts.asked_by == planned[last].facts.asked_by;
            earlier.take(MOST_PASSED_OVER).take_while(is_sibling).last().or(Some(last))
        };
        self.by_agent.get(agent).copied().or_else(ended_with_it).or_else(left_it_running)
    }

    pub fn remove(&mut self, at: usize, tool: &Planned) {
        self.by_start.remove(&(tool.start, at));
        self.by_end.remove(&(if tool.end == 0 { u64::MAX } else { tool.end }, at));
    }
}
