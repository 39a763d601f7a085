//! A *level* is a set of stretches that could be one conversation: those at the top, in one tool
//! call, or in one piece of work. Its main stretches make a scope. Each of its other threads, and
//! each run of a batch, is a level of its own inside that scope.

use foldhash::{HashMap, HashSet};

use super::frames::Requests;
use super::outline::{encloses, is_stated};
use super::roles::{self, Standing, Verdict};
use super::scope::{Evidence, Purpose};
use super::threads::Threads;
use super::turns::batches::{self, BatchRun};
use super::turns::{self, Turn, prompts};
use crate::observation::{Kind, MarkedBy, Marker};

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
        let mut standing = Standing { is_settled: self.is_settled, ..Standing::default() };
        let checks = if is_top { in_top_level_work(threads) } else { HashSet::default() };
        let mut speaking = Vec::from_iter(self.stretches.iter().chain(&checks).copied());
        speaking.retain(|at| !all[*at].calls.is_empty());
        speaking.sort_unstable();
        if !self.is_settled {
            standing.apart = set_apart(threads, &self.stretches, is_top);
            let outside = outside_stated_turns(threads, &speaking, self.floor);
            speaking.retain(|at| !outside.contains(at));
            standing.apart.extend(outside.into_iter().map(|at| (at, Evidence::Stated)));
        }
        standing.apart.extend(checks.iter().map(|at| (*at, Evidence::Marker)));

        let requests = Requests::new(threads, &speaking, self.floor);
        let prompts = prompts::read(&requests, &speaking, &checks, self.is_settled);
        let is_free = |at: &usize| !self.is_settled && !standing.apart.contains_key(at);
        let free = Vec::from_iter(self.stretches.iter().copied().filter(is_free));
        let mut runs = batches::concurrent(threads, &free, &prompts);
        let members = |runs: &[BatchRun]| -> HashSet<usize> {
            runs.iter().flat_map(|it| &it.stretches).copied().collect()
        };
        let mut turns = turns::split(&requests, prompts, &members(&runs));
        if runs.is_empty() {
            let free = turns.iter().map(|turn| turn.stretches().filter(is_free).collect());
            runs = batches::by_conversation(threads, &Vec::from_iter(free), self.floor);
            turns.retain(|_| runs.is_empty());
        }
        // A turn that is stated inside one run of a batch belongs to that run's own level.
        standing.run_tops =
            runs.iter().flat_map(|run| run.stretches.iter().map(|at| (*at, run.top))).collect();
        turns.retain(|turn| {
            let within = turn.stated(threads).zip(standing.run_tops.get(&turn.prompts[0].stretch));
            within.is_none_or(|(frame, top)| outline.position[frame] < outline.position[*top])
        });
        standing.apart.extend(members(&runs).into_iter().map(|at| (at, Evidence::Structure)));

        let is_bare_agent =
            |at: &&usize| all[**at].calls.is_empty() && !standing.apart.contains_key(at);
        let mut main: HashSet<usize> =
            self.stretches.iter().filter(is_bare_agent).copied().collect();
        let mut decided = Vec::new();
        for turn in turns.into_iter().rev() {
            let verdict = roles::decide(&requests, &turn, &standing);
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
            let lost_by =
                turn.map_or(Evidence::Circumstance, |it| reading.turns[*it].1.lost_by(at));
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

/// The stretches in guardrails and other work at the top. They have a scope of their own, but they
/// tell what the user said.
fn in_top_level_work(threads: &Threads<'_>) -> HashSet<usize> {
    let outline = threads.outline;
    let is_top_level_work = |site: usize| {
        let work = &outline.nodes[site];
        work.kind == Kind::Work && work.marker != Some(Marker::Side) && outline.site[site].is_none()
    };
    let in_work =
        |at: &usize| outline.site[threads.stretches[*at].first].is_some_and(is_top_level_work);
    (0..threads.stretches.len()).filter(in_work).collect()
}

/// Where a request states its turn, the stretches beside that turn whose voice has no part in any.
fn outside_stated_turns(
    threads: &Threads<'_>,
    stretches: &[usize],
    floor: usize,
) -> HashSet<usize> {
    let outline = threads.outline;
    let call = |at: &usize| threads.stretches[*at].first;
    let is_inside = |at: &&usize| {
        outline.turn_of(call(at), floor).is_some_and(|frame| is_stated(&outline.nodes[frame]))
    };
    let inside = stretches.iter().filter(is_inside).map(call);
    let (roots, voices): (HashSet<_>, HashSet<_>) =
        inside.map(|call| (outline.root[call], threads.voice[call])).unzip();
    let is_beside = |at: &&usize| {
        roots.contains(&outline.root[call(at)]) && !voices.contains(&threads.voice[call(at)])
    };
    stretches.iter().filter(is_beside).copied().collect()
}

/// The stretches that a marker, or their place inside another agent or call, keeps from being main.
fn set_apart(threads: &Threads<'_>, stretches: &[usize], is_top: bool) -> HashMap<usize, Evidence> {
    let (outline, all, nodes) = (threads.outline, &threads.stretches, threads.outline.nodes);
    let marked = |at: usize| {
        let is_option =
            outline.marked_by[all[at].first].is_some_and(|it| nodes[it].is_marked_by_user());
        if is_option { Evidence::Option } else { Evidence::Marker }
    };
    // One span that is named by its id says nothing of the other turns.
    let marks_main = |it: usize| {
        nodes[it].marker == Some(Marker::Main) && nodes[it].marked_by != MarkedBy::SpanId
    };
    let main = stretches
        .iter()
        .copied()
        .find(|at| outline.marked_by[all[*at].first].is_some_and(marks_main));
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
