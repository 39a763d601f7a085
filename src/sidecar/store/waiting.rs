//! Which traces have records that are in no Trace yet, and when each is due.
//!
//! Only positions are held here. The records stay on disk.

use std::collections::BTreeSet;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::layout::{Extent, Fragment};
use crate::sidecar::lock;
use crate::sidecar::metrics::Counts;
use crate::telemetry::TraceId;

/// A trace that never falls quiet is written this often, or it would hold up retention for ever.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);
/// One share of work: enough to make a sync worth it, and little enough to spread over workers.
const SHARE_TRACES: usize = 256;
pub(crate) const SHARE_BYTES: u64 = 1 << 20;

pub(crate) struct Waiting {
    settle: Duration,
    idle: Duration,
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

struct Waiter {
    fragments: Vec<Extent>,
    counts: Counts,
    has_root: bool,
    first_seen: Instant,
    last_seen: Instant,
    /// `None` while a worker holds it.
    due: Option<Instant>,
}

/// A trace that has fallen quiet. Its holder must [`finish`](Waiting::finish) or
/// [`postpone`](Waiting::postpone) it.
pub(crate) struct Job {
    pub id: TraceId,
    pub fragments: Vec<Extent>,
    pub counts: Counts,
    pub has_root: bool,
    /// Until when to wait for a root; `None` when that time is up.
    pub patience: Option<Instant>,
}

impl Waiting {
    pub fn new(settle: Duration, idle: Duration) -> Self {
        Self { settle, idle, state: Mutex::default(), changed: Condvar::new() }
    }

    /// Fragments must come in the order of their positions.
    pub fn add<'f>(&self, fragments: impl IntoIterator<Item = (TraceId, &'f Fragment, Extent)>) {
        let now = Instant::now();
        let state = &mut *lock(&self.state);
        let earliest = state.schedule.first().copied();
        for (id, fragment, extent) in fragments {
            let waiter = state.traces.entry(id).or_insert_with(|| Waiter {
                fragments: Vec::with_capacity(1),
                counts: Counts::default(),
                has_root: false,
                first_seen: now,
                last_seen: now,
                due: Some(now),
            });
            waiter.fragments.push(extent);
            waiter.counts += Counts::of(fragment);
            waiter.has_root |= fragment.has_root;
            waiter.last_seen = now;
            if waiter.due.is_some() {
                let due = waiter.quiet_for(self.settle);
                state.reschedule(id, due);
            }
        }
        if state.schedule.first().copied() != earliest {
            self.changed.notify_all();
        }
    }

    /// Blocks until some traces are due.
    pub fn take(&self) -> Vec<Job> {
        let mut state = lock(&self.state);
        loop {
            let now = Instant::now();
            let (mut jobs, mut bytes) = (Vec::new(), 0);
            while jobs.len() < SHARE_TRACES
                && bytes < SHARE_BYTES
                && let Some(job) = self.next_due(&mut state, now)
            {
                bytes += job.fragments.iter().map(|fragment| fragment.len).sum::<u64>();
                jobs.push(job);
            }
            if !jobs.is_empty() {
                return jobs;
            }
            let next = state.schedule.first().map(|(due, _)| due.duration_since(now));
            let woken = self.changed.wait_timeout(state, next.unwrap_or(LONGEST_WAIT));
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    fn next_due(&self, state: &mut State, now: Instant) -> Option<Job> {
        let draining = state.draining;
        let (_, id) = *state.schedule.first().filter(|(due, _)| draining || *due <= now)?;
        state.schedule.pop_first();
        let waiter = state.traces.get_mut(&id)?;
        waiter.due = None;
        Some(Job {
            id,
            fragments: waiter.fragments.clone(),
            counts: waiter.counts,
            has_root: waiter.has_root,
            patience: Some(waiter.quiet_for(self.idle)).filter(|until| !draining && *until > now),
        })
    }

    /// Gives a job back, to be due at `until` or when more of its records have settled.
    pub fn postpone(&self, job: &Job, until: Instant) {
        let mut state = lock(&self.state);
        let Some(waiter) = state.traces.get(&job.id) else { return };
        let has_grown = waiter.fragments.len() > job.fragments.len();
        let due = if has_grown { waiter.quiet_for(self.settle) } else { until };
        state.reschedule(job.id, due);
        self.changed.notify_all();
    }

    /// Forgets the job's fragments. Those that came meanwhile go on waiting.
    pub fn finish(&self, job: &Job) {
        let mut state = lock(&self.state);
        let Some(waiter) = state.traces.get_mut(&job.id) else { return };
        waiter.fragments.drain(..job.fragments.len());
        if waiter.fragments.is_empty() {
            state.traces.remove(&job.id);
        } else {
            waiter.counts -= job.counts;
            waiter.first_seen = waiter.last_seen;
            let due = waiter.quiet_for(self.settle);
            state.reschedule(job.id, due);
            self.changed.notify_all();
        }
    }

    /// From now on every trace is due, with or without its root.
    pub fn drain(&self) {
        lock(&self.state).draining = true;
        self.changed.notify_all();
    }

    pub fn len(&self) -> usize {
        lock(&self.state).traces.len()
    }

    pub fn contains(&self, id: TraceId) -> bool {
        lock(&self.state).traces.contains_key(&id)
    }

    /// Those of `ids` that are not waiting.
    #[cfg(feature = "kafka")]
    pub fn absent(&self, ids: impl Iterator<Item = TraceId>) -> Vec<TraceId> {
        let state = lock(&self.state);
        ids.filter(|id| !state.traces.contains_key(id)).collect()
    }

    /// The position of the oldest fragment.
    pub fn oldest(&self) -> Option<u64> {
        let state = lock(&self.state);
        state.traces.values().filter_map(|waiter| Some(waiter.fragments.first()?.at)).min()
    }
}

impl State {
    fn reschedule(&mut self, id: TraceId, due: Instant) {
        let earlier = self.traces.get_mut(&id).and_then(|waiter| waiter.due.replace(due));
        if let Some(earlier) = earlier {
            self.schedule.remove(&(earlier, id));
        }
        self.schedule.insert((due, id));
    }
}

impl Waiter {
    fn quiet_for(&self, time: Duration) -> Instant {
        (self.last_seen + time).min(self.first_seen + time.max(LONGEST_WAIT))
    }
}
