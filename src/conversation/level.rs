//! A *level* is a set of stretches that could be one conversation: those at the top, in one tool
//! call, or in one piece of work. Its main stretches make a scope. Each of its other threads, and
//! each run of a batch, is a level of its own inside that scope.

use foldhash::{HashMap, HashSet};

use super::batches::{self, BatchRun};
use super::outline::encloses;
use super::roles::{self, Standing, Verdict};
use super::scope::{Evidence, Purpose};
use super::threads::Threads;
use super::turns::{self, Turn};
use crate::observation::{Kind, Marker};

pub(super) struct Level {
    pub stretches: Vec<usize>,
    pub purpose: Purpose,
    pub evidence: Evidence,
    /// Its first node.
    pub opener: usize,
    /// Frames before this position are not its own.
    pub floor: usize,
    /// It is one thread, whose role has been decided.
    pub is_settled: bool,
}

/// What became of a level's stretches.
pub(super) struct LevelRoles {
    pub turns: Vec<(Turn, Verdict)>,
    pub main: HashSet<usize>,
    /// Those in the runs of a batch.
    pub parallel: HashSet<usize>,
    pub inner: Vec<Level>,
}

impl Level {
    pub fn read(&self, threads: &Threads<'_>, is_top: bool) -> LevelRoles {
        let (outline, all) = (threads.outline, &threads.stretches);
        let mut standing =
            Standing { floor: self.floor, is_settled: self.is_settled, ..Standing::default() };
        let mut runs = Vec::new();
        if !self.is_settled {
            standing.apart = set_apart(threads, &self.stretches, is_top);
            let free = self.stretches.iter().copied().filter(|at| !standing.apart.contains_key(at));
            runs = batches::overlapping(threads, &Vec::from_iter(free));
        }
        let members = |runs: &[BatchRun]| -> HashSet<usize> {
            runs.iter().flat_map(|it| &it.stretches).copied().collect()
        };

        // A guardrail's calls have their own scope, but they tell what the user said.
        let in_work = |at: &usize| {
            let site = outline.site[all[*at].first];
            site.is_some_and(|site| {
                let work = &outline.nodes[site];
                work.kind == Kind::Work
                    && work.marker != Some(Marker::Side)
                    && outline.site[site].is_none()
            })
        };
        let guests: Vec<usize> = (0..all.len()).take_while(|_| is_top).filter(in_work).collect();
        standing.apart.extend(guests.iter().map(|at| (*at, Evidence::Marker)));
        let mut speaking = [&self.stretches[..], &guests].concat();
        speaking.retain(|at| !all[*at].calls.is_empty());
        speaking.sort_unstable();
        let overlapping = members(&runs);
        let mut turns =
            turns::split(threads, &speaking, self.floor, |at| overlapping.contains(&at));
        if runs.is_empty() && !self.is_settled {
            let free = |turn: &Turn| {
                turn.stretches().filter(|at| !standing.apart.contains_key(at)).collect()
            };
            runs = batches::by_conversation(threads, &Vec::from_iter(turns.iter().map(free)));
            turns.retain(|_| runs.is_empty());
        }
        standing.apart.extend(members(&runs).into_iter().map(|at| (at, Evidence::Structure)));
        for &at in &speaking {
            let frames = outline.frames_from(all[at].first, self.floor);
            standing.last_in_frame.extend(frames.map(|frame| (frame, at)));
        }

        let is_bare_agent =
            |at: &&usize| all[**at].calls.is_empty() && !standing.apart.contains_key(at);
        let mut main: HashSet<usize> =
            self.stretches.iter().filter(is_bare_agent).copied().collect();
        let mut decided = Vec::new();
        for turn in turns.into_iter().rev() {
            let verdict = roles::decide(threads, &turn, &standing);
            standing.continued.extend(verdict.main.iter().filter_map(|at| all[*at].follows));
            main.extend(&verdict.main);
            decided.push((turn, verdict));
        }
        decided.reverse();
        runs.retain(|run| !run.stretches.iter().any(|at| main.contains(at)));
        let mut reading =
            LevelRoles { turns: decided, main, parallel: members(&runs), inner: Vec::new() };
        reading.inner = self.other_threads(threads, &reading, &standing);
        reading.inner.extend(runs.into_iter().map(|BatchRun { stretches, top }| Level {
            stretches,
            purpose: Purpose::BatchRun,
            evidence: Evidence::Structure,
            opener: top,
            ..*self
        }));
        reading
    }

    /// A level for each thread of each turn that is neither main nor in a batch.
    fn other_threads(
        &self,
        threads: &Threads<'_>,
        reading: &LevelRoles,
        standing: &Standing,
    ) -> Vec<Level> {
        let numbered = reading.turns.iter().enumerate();
        let turn_of: HashMap<usize, usize> = numbered
            .flat_map(|(number, (turn, _))| turn.stretches().map(move |at| (at, number)))
            .collect();
        let (mut levels, mut by_thread) = (Vec::<Level>::new(), HashMap::default());
        for &at in self
            .stretches
            .iter()
            .filter(|at| !reading.main.contains(at) && !reading.parallel.contains(at))
        {
            let (stretch, turn) = (&threads.stretches[at], turn_of.get(&at));
            let number = *by_thread.entry((stretch.thread, turn)).or_insert(levels.len());
            if let Some(level) = levels.get_mut(number) {
                level.stretches.push(at);
                continue;
            }
            let is_left_out =
                turn.is_some_and(|turn| reading.turns[*turn].1.left_out.contains(&at));
            let lost_by = if is_left_out { Evidence::Frame } else { Evidence::Circumstance };
            let evidence = standing.apart.get(&at).copied().unwrap_or(lost_by);
            let is_agent = match threads.outline.marker(stretch.first) {
                Some(Marker::Side | Marker::Guardrail) => false,
                marker => {
                    marker == Some(Marker::SubAgent)
                        || stretch.has_loop
                        || evidence == Evidence::Structure
                }
            };
            let purpose = if is_agent { Purpose::Agent } else { Purpose::SideCall };
            levels.push(Level {
                stretches: vec![at],
                purpose,
                evidence,
                opener: stretch.first,
                is_settled: true,
                ..*self
            });
        }
        levels
    }
}

/// The stretches that a marker, or their place inside another agent or call, keeps from being main.
fn set_apart(threads: &Threads<'_>, stretches: &[usize], is_top: bool) -> HashMap<usize, Evidence> {
    let (outline, all, nodes) = (threads.outline, &threads.stretches, threads.outline.nodes);
    let marked = |at: usize| {
        let is_option =
            outline.marked_by[all[at].first].is_some_and(|it| nodes[it].is_marked_by_user);
        if is_option { Evidence::Option } else { Evidence::Marker }
    };
    let main =
        stretches.iter().copied().find(|at| outline.marker(all[*at].first) == Some(Marker::Main));
    // For each agent with calls of its own, when it stopped. One that only routes stops early.
    let mut busy_until: HashMap<usize, u64> = HashMap::default();
    for stretch in stretches.iter().map(|at| &all[*at]) {
        let end = if stretch.has_loop { u64::MAX } else { stretch.end };
        for agent in stretch.calls.iter().filter_map(|call| outline.agents(*call).next()) {
            busy_until.entry(agent).and_modify(|it| *it = end.max(*it)).or_insert(end);
        }
    }
    let evidence = |at: usize| {
        let (stretch, first, name) =
            (&all[at], &nodes[all[at].first], threads.voice[all[at].first].0);
        let is_busy = |agent: usize| {
            busy_until
                .get(&agent)
                .is_some_and(|end| stretch.start < *end || stretch.prompt.is_empty())
        };
        let mut outer = outline.agents(stretch.first).skip(stretch.calls.len().min(1));
        let is_nested = name.is_some()
            && stretch.follows.is_none()
            && outer.any(|it| nodes[it].name.as_deref() != name && is_busy(it));
        let is_in_call =
            first.error.is_none() && first.parent.is_some_and(|it| nodes[it].kind == Kind::Model);
        // An agent's span may stand beside its calls, and not above them.
        let stands_beside = |next: usize| {
            encloses(first, &nodes[next]) && outline.holder[next] == outline.holder[stretch.first]
        };
        let wraps_next = stretch.calls.is_empty()
            && all
                .get(at + 1)
                .is_some_and(|next| !next.calls.is_empty() && stands_beside(next.first));
        match outline.marker(stretch.first) {
            Some(Marker::Side | Marker::Guardrail) => Some(marked(at)),
            Some(Marker::SubAgent) if is_top => Some(marked(at)),
            _ if is_nested && !wraps_next => Some(Evidence::Structure),
            None if is_in_call => Some(Evidence::Circumstance),
            None if !stretch.calls.is_empty() => main.map(marked),
            _ => None,
        }
    };
    stretches.iter().filter_map(|at| Some((*at, evidence(*at)?))).collect()
}
