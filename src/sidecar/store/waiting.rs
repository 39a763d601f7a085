//! Which traces have records that are in no Trace yet, and when each is next looked at.
//!
//! Only positions are held here. The records stay on disk.

use std::collections::BTreeSet;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::layout::{Counts, Extent, Fragment};
use crate::sidecar::machine::Machine;
use crate::sidecar::process::lock;
use crate::telemetry::TraceId;

/// A trace that never falls quiet is looked at after this many times `--settle`.
const RESTLESS_FACTOR: u32 = 10;
/// One share of work: enough to make a sync worth it, and little enough to spread over workers.
const SHARE_TRACES: usize = 256;
pub(crate) const SHARE_BYTES: u64 = 1 << 20;

pub(crate) struct Waiting {
    settle: Duration,
    machine: Arc<dyn Machine>,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    traces: HashMap<TraceId, Waiter>,
    /// Every trace that no worker holds.
    schedule: BTreeSet<(Instant, TraceId)>,
    draining: bool,
}

/// A fragment that waits.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub extent: Extent,
    pub counts: Counts,
    pub time: Instant,
}

struct Waiter {
    job: Job,
    /// Until when its next look can be put off by records that keep coming.
    deadline: Option<Instant>,
    /// `None` while a worker holds it.
    due: Option<Instant>,
}

/// A trace that is to be looked at. Its holder must [`finish`](Waiting::finish) or
/// [`postpone`](Waiting::postpone) it.
#[derive(Clone, Default)]
pub(crate) struct Job {
    pub id: TraceId,
    /// In order, and not empty.
    pub fragments: Vec<Arrival>,
    /// How many of them have been converted, only to find the trace in the middle of a turn.
    pub tried: usize,
    pub is_unrouted: bool,
    pub has_root: bool,
    pub has_remote_child: bool,
    /// A span that was missing at an earlier look, and has not come since.
    pub awaited: Option<u64>,
    /// The sidecar is stopping, so nothing is worth waiting for.
    pub is_urgent: bool,
}

impl Job {
    pub fn first_seen(&self) -> Instant {
        self.fragments[0].time
    }

    pub fn last_seen(&self) -> Instant {
        self.fragments[self.fragments.len() - 1].time
    }

    pub fn extents(&self) -> impl Iterator<Item = Extent> {
        self.fragments.iter().map(|fragment| fragment.extent)
    }

    pub fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        self.fragments.iter().for_each(|fragment| counts += fragment.counts);
        counts
    }
}

impl Waiting {
    pub(super) fn new(settle: Duration, machine: Arc<dyn Machine>) -> Self {
        Self { settle, machine, state: Mutex::default(), changed: Condvar::new() }
    }

    /// Fragments must come in the order of their positions.
    pub fn add<'f>(&self, fragments: impl IntoIterator<Item = (TraceId, &'f Fragment, Extent)>) {
        let now = self.machine.instant();
        let state = &mut *lock(&self.state);
        let earliest = state.schedule.first().copied();
        for (id, fragment, extent) in fragments {
            let waiter = state.traces.entry(id).or_insert_with(|| {
                let (fragments, is_unrouted) = (Vec::with_capacity(1), fragment.is_unrouted);
                let job = Job { id, fragments, is_unrouted, ..Job::default() };
                Waiter { job, deadline: None, due: Some(now) }
            });
            let job = &mut waiter.job;
            job.fragments.push(Arrival { extent, counts: fragment.counts(), time: now });
            job.has_root |= fragment.has_root;
            job.has_remote_child |= fragment.has_remote_child;
            job.awaited.take_if(|span| fragment.ended.contains(span));
            waiter.look_by(now + self.settle * RESTLESS_FACTOR);
            if waiter.due.is_some() {
                let due = waiter.settled(self.settle);
                state.reschedule(id, due);
            }
        }
        if state.schedule.first().copied() != earliest {
            self.changed.notify_all();
        }
    }

    /// One share of the traces that are due; none when none is.
    pub fn take(&self) -> Vec<Job> {
        let (mut state, now) = (lock(&self.state), self.machine.instant());
        let (mut jobs, mut bytes) = (Vec::new(), 0);
        while jobs.len() < SHARE_TRACES
            && bytes < SHARE_BYTES
            && let Some(job) = state.next_due(now)
        {
            bytes += job.extents().map(|extent| extent.len).sum::<u64>();
            jobs.push(job);
        }
        jobs
    }

    /// Blocks until some trace may be due.
    pub fn wait(&self) {
        let (state, now) = (lock(&self.state), self.machine.instant());
        let pause = match state.schedule.first() {
            Some(_) if state.draining => return,
            Some((due, _)) => due.duration_since(now),
            None => Duration::MAX,
        };
        drop(self.changed.wait_timeout(state, pause).unwrap_or_else(PoisonError::into_inner));
    }

    /// Gives a job back, to be due at `until` or when more of its records have settled.
    pub fn postpone(&self, job: &Job, until: Instant) {
        let mut state = lock(&self.state);
        let Some(waiter) = state.traces.get_mut(&job.id) else { return };
        let has_grown = waiter.job.fragments.len() > job.fragments.len();
        (waiter.job.tried, waiter.job.awaited) = (job.tried, job.awaited.filter(|_| !has_grown));
        waiter.look_by(until);
        let due = if has_grown { waiter.settled(self.settle) } else { until };
        state.reschedule(job.id, due);
        self.changed.notify_all();
    }

    /// Forgets the job's fragments. Those that came meanwhile go on waiting.
    pub fn finish(&self, job: &Job) {
        let mut state = lock(&self.state);
        let Some(waiter) = state.traces.get_mut(&job.id) else { return };
        waiter.job.fragments.drain(..job.fragments.len());
        if waiter.job.fragments.is_empty() {
            state.traces.remove(&job.id);
        } else {
            waiter.job.tried = 0;
            waiter.look_by(waiter.job.first_seen() + self.settle * RESTLESS_FACTOR);
            let due = waiter.settled(self.settle);
            state.reschedule(job.id, due);
            self.changed.notify_all();
        }
    }

    /// Makes the traces that `is_wanted` names due now.
    pub fn hurry(&self, is_wanted: impl Fn(TraceId) -> bool) {
        let scheduled: Vec<_> = lock(&self.state).schedule.iter().map(|(_, id)| *id).collect();
        for id in scheduled.into_iter().filter(|id| is_wanted(*id)) {
            let mut state = lock(&self.state);
            if state.traces.get(&id).is_some_and(|waiter| waiter.due.is_some()) {
                state.reschedule(id, self.machine.instant());
            }
        }
        self.changed.notify_all();
    }

    /// From now on every trace is due, with or without its root.
    pub fn drain(&self) {
        lock(&self.state).draining = true;
        self.changed.notify_all();
    }

    pub fn len(&self) -> usize {
        lock(&self.state).traces.len()
    }

    pub fn counts(&self) -> Counts {
        let mut counts = Counts::default();
        lock(&self.state).traces.values().for_each(|waiter| counts += waiter.job.counts());
        counts
    }

    pub fn contains(&self, id: TraceId) -> bool {
        lock(&self.state).traces.contains_key(&id)
    }

    /// Those of `ids` that are not waiting.
    pub fn absent(&self, ids: impl Iterator<Item = TraceId>) -> Vec<TraceId> {
        let state = lock(&self.state);
        ids.filter(|id| !state.traces.contains_key(id)).collect()
    }

    /// The position of the oldest fragment.
    pub fn oldest(&self) -> Option<u64> {
        let state = lock(&self.state);
        state.traces.values().filter_map(|waiter| Some(waiter.job.extents().next()?.at)).min()
    }

    pub fn fragments_of(&self, id: TraceId) -> Vec<Extent> {
        let state = lock(&self.state);
        state.traces.get(&id).map_or_else(Vec::new, |waiter| waiter.job.extents().collect())
    }

    /// Those of all traces, in order.
    pub fn fragments(&self) -> Vec<Extent> {
        let mut fragments = Vec::new();
        lock(&self.state).traces.values().for_each(|waiter| fragments.extend(waiter.job.extents()));
        fragments.sort_unstable_by_key(|fragment: &Extent| fragment.at);
        fragments
    }
}

impl State {
    fn next_due(&mut self, now: Instant) -> Option<Job> {
        let (_, id) = *self.schedule.first().filter(|(due, _)| self.draining || *due <= now)?;
        self.schedule.pop_first();
        let waiter = self.traces.get_mut(&id)?;
        (waiter.due, waiter.deadline) = (None, None);
        Some(Job { is_urgent: self.draining, ..waiter.job.clone() })
    }

    fn reschedule(&mut self, id: TraceId, due: Instant) {
        let earlier = self.traces.get_mut(&id).and_then(|waiter| waiter.due.replace(due));
        if let Some(earlier) = earlier {
            self.schedule.remove(&(earlier, id));
        }
        self.schedule.insert((due, id));
    }
}

impl Waiter {
    fn look_by(&mut self, time: Instant) {
        self.deadline = Some(self.deadline.map_or(time, |deadline| deadline.min(time)));
    }

    fn settled(&self, settle: Duration) -> Instant {
        let quiet = self.job.last_seen() + settle;
        self.deadline.map_or(quiet, |deadline| deadline.min(quiet))
    }
}
