//! What to commit, so that the next owner of a partition neither loses nor splits a trace.
//!
//! Committing the oldest record of an unfinished trace would lose nothing. But traces interleave, so
//! the next owner would also read the tails of finished ones, and produce those as fragments. A
//! [`Mark`] therefore has two offsets, and every commit keeps two promises:
//!
//! - A trace whose records all lie before `done` has been produced.
//! - Any other trace has no record before `replay`.
//!
//! The next owner reads from `replay`, and produces only the traces that reach `done`.
//!
//! Plain records are too many to follow by trace. Instead `replay` stays before all that came within
//! `linger` of a trace's first GenAI record, since they may be part of it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::telemetry::TraceId;

/// How exactly it is known when plain records were read.
const PLAIN_STEP: Duration = Duration::from_secs(1);

/// A topic's place in our list of topics, and the number of a partition.
pub(super) type Partition = (usize, i32);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Mark {
    /// In the commit's metadata.
    pub replay: i64,
    /// The committed offset.
    pub done: i64,
}

/// The state of one assignment of partitions.
pub(super) struct Offsets {
    marks: BTreeMap<Partition, Mark>,
    /// The next offset to read, where anything has been read.
    next: BTreeMap<Partition, i64>,
    traces: HashMap<TraceId, Tracked>,
    /// The first message with plain records in each step of time and each partition, oldest first.
    plain: Vec<(Instant, Partition, i64)>,
    /// How long a finished trace stays within the replay, so that a late record still finds it.
    linger: Duration,
}

#[derive(Default)]
struct Tracked {
    /// Its first and last offset in each partition.
    ranges: Vec<(Partition, i64, i64)>,
    /// Whether it reaches `done`. If not, an earlier owner has produced it.
    is_ours: bool,
    /// When a commit first took it into account.
    begun: Option<Instant>,
    finished: Option<Instant>,
    produced_revision: u64,
}

impl Offsets {
    pub fn new(marks: BTreeMap<Partition, Mark>, linger: Duration) -> Self {
        Self { marks, next: BTreeMap::new(), traces: HashMap::default(), plain: Vec::new(), linger }
    }

    /// Notes a message whose records are now stored.
    pub fn read(&mut self, partition: Partition, offset: i64, ids: impl Iterator<Item = TraceId>) {
        let is_ours = offset >= self.marks.entry(partition).or_default().done;
        self.next.insert(partition, offset + 1);
        ids.for_each(|id| self.extend(id, &[(partition, offset, offset)], is_ours));
    }

    /// Notes that such a message has records of no GenAI work so far.
    pub fn read_plain(&mut self, partition: Partition, offset: i64, now: Instant) {
        let mut recent = self.plain.iter().rev().take_while(|(time, ..)| now < *time + PLAIN_STEP);
        if !recent.any(|(_, known, _)| *known == partition) {
            self.plain.push((now, partition, offset));
        }
    }

    /// Notes that records which waited under the id `session` have been copied to a trace.
    pub fn inherit(&mut self, session: TraceId, id: TraceId) {
        if let Some(Tracked { ranges, is_ours, .. }) = self.traces.get(&session) {
            self.extend(id, &ranges.clone(), *is_ours);
        }
    }

    fn extend(&mut self, id: TraceId, ranges: &[(Partition, i64, i64)], is_ours: bool) {
        let trace = self.traces.entry(id).or_default();
        (trace.is_ours, trace.finished) = (trace.is_ours || is_ours, None);
        for &(partition, first, last) in ranges {
            match trace.ranges.iter_mut().find(|(known, ..)| *known == partition) {
                Some(range) => *range = (partition, first.min(range.1), last.max(range.2)),
                None => trace.ranges.push((partition, first, last)),
            }
        }
    }

    pub fn unfinished(&self) -> impl Iterator<Item = TraceId> {
        self.traces.iter().filter(|(_, trace)| trace.finished.is_none()).map(|(id, _)| *id)
    }

    /// Whether this revision is to be produced.
    pub fn wants(&self, id: TraceId, revision: u64) -> bool {
        self.traces.get(&id).is_some_and(|it| it.is_ours && it.produced_revision != revision)
    }

    pub fn produced(&mut self, id: TraceId, revision: u64) {
        self.traces.entry(id).and_modify(|trace| trace.produced_revision = revision);
    }

    /// Notes that nothing is left to do for the records of a trace that have been read.
    pub fn finish(&mut self, id: TraceId, now: Instant) {
        self.traces.entry(id).and_modify(|trace| trace.finished = Some(now));
    }

    /// The marks to commit. They must be committed together.
    pub fn marks(&mut self, now: Instant) -> BTreeMap<Partition, Mark> {
        let owed = self.earliest(|trace| trace.is_ours && trace.finished.is_none());
        for (partition, offset) in owed {
            let mark = self.marks.entry(partition).or_default();
            mark.done = mark.done.max(offset);
        }
        self.traces.retain(|_, trace| {
            trace.finished.is_none_or(|finished| now.duration_since(finished) < self.linger)
                || trace.ranges.iter().any(|(at, _, last)| *last >= self.marks[at].done)
        });
        let begun = self.traces.values_mut().map(|trace| *trace.begun.get_or_insert(now));
        let oldest = begun.min().unwrap_or(now);
        self.plain.retain(|(time, ..)| oldest < *time + PLAIN_STEP + self.linger);

        let mut marks = BTreeMap::new();
        for (partition, earliest) in self.earliest(|_| true) {
            let plain = self.plain.iter().find(|(_, known, _)| *known == partition);
            let mark = self.marks.entry(partition).or_default();
            mark.replay = plain.map_or(earliest, |(.., offset)| earliest.min(*offset));
            marks.insert(partition, *mark);
        }
        marks
    }

    /// In each partition, the first offset of these traces, or else the next one to read.
    fn earliest(&self, counts: impl Fn(&Tracked) -> bool) -> BTreeMap<Partition, i64> {
        let mut earliest = self.next.clone();
        for trace in self.traces.values().filter(|trace| counts(trace)) {
            for (partition, first, _) in &trace.ranges {
                earliest.entry(*partition).and_modify(|offset| *offset = (*offset).min(*first));
            }
        }
        earliest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPANS: Partition = (0, 0);

    fn id(number: u8) -> TraceId {
        TraceId::derived(&[number])
    }

    #[test]
    fn a_finished_trace_that_straddles_an_unfinished_one_is_replayed_whole() {
        let (mut offsets, now) = (Offsets::new(BTreeMap::new(), Duration::ZERO), Instant::now());
        for (offset, trace) in [1, 2, 1, 3, 2].into_iter().enumerate() {
            offsets.read(SPANS, offset as i64, [id(trace)].into_iter());
        }
        offsets.finish(id(1), now);
        offsets.finish(id(2), now);
        assert_eq!(offsets.marks(now)[&SPANS], Mark { replay: 1, done: 3 });
        offsets.finish(id(3), now);
        assert_eq!(offsets.marks(now)[&SPANS], Mark { replay: 5, done: 5 });
    }

    #[test]
    fn the_records_of_a_session_are_done_only_once_their_trace_is() {
        let (mut offsets, now) = (Offsets::new(BTreeMap::new(), Duration::ZERO), Instant::now());
        offsets.read(SPANS, 7, [id(1)].into_iter());
        offsets.inherit(id(1), id(2));
        offsets.finish(id(1), now);
        assert!(offsets.wants(id(2), 1));
        assert_eq!(offsets.marks(now)[&SPANS], Mark { replay: 7, done: 7 });
        offsets.finish(id(2), now);
        assert_eq!(offsets.marks(now)[&SPANS], Mark { replay: 8, done: 8 });
    }

    #[test]
    fn a_finished_trace_lingers() {
        let (linger, now) = (Duration::from_secs(60), Instant::now());
        let mut offsets = Offsets::new(BTreeMap::new(), linger);
        offsets.read(SPANS, 7, [id(1)].into_iter());
        offsets.finish(id(1), now);
        assert_eq!(offsets.marks(now)[&SPANS], Mark { replay: 7, done: 8 });
        assert_eq!(offsets.marks(now + linger)[&SPANS], Mark { replay: 8, done: 8 });
    }

    #[test]
    fn plain_records_are_replayed_for_as_long_as_a_trace_that_followed_them() {
        let (linger, now) = (Duration::from_secs(60), Instant::now());
        let mut offsets = Offsets::new(BTreeMap::new(), linger);
        offsets.read(SPANS, 6, [].into_iter());
        offsets.read_plain(SPANS, 6, now);
        assert_eq!(offsets.marks(now)[&SPANS], Mark { replay: 6, done: 7 });
        offsets.read(SPANS, 7, [id(1)].into_iter());
        for later in [linger / 2, 9 * linger] {
            assert_eq!(offsets.marks(now + later)[&SPANS], Mark { replay: 6, done: 7 });
        }
        offsets.finish(id(1), now);
        assert_eq!(offsets.marks(now + 9 * linger)[&SPANS], Mark { replay: 8, done: 8 });
    }

    /// Owners die at random. A trace settles, as in life, only once all its records are read.
    #[test]
    fn whenever_owners_die_every_trace_is_produced_and_only_whole() {
        for seed in 0..200 {
            let (mut random, now) = (fastrand::Rng::with_seed(seed), Instant::now());
            let mut topic = || (0..60).map(|at| at / 3 + random.u8(..4)).collect::<Vec<_>>();
            let topics = [topic(), topic()];
            let size = |trace| topics.concat().iter().filter(|it| **it == trace).count();
            let (mut committed, mut produced) = (BTreeMap::<Partition, Mark>::new(), Vec::new());
            for steps in (0..6).map(|_| seed * 7 % 90).chain([1000]) {
                let mut offsets = Offsets::new(committed.clone(), Duration::ZERO);
                let mut next = [0, 1].map(|at| committed.get(&(at, 0)).map_or(0, |it| it.replay));
                let mut seen = [0; 24];
                for _ in 0..steps {
                    let at = random.usize(..2);
                    if let Some(&trace) = topics[at].get(next[at] as usize) {
                        offsets.read((at, 0), next[at], [id(trace)].into_iter());
                        (seen[trace as usize], next[at]) = (seen[trace as usize] + 1, next[at] + 1);
                    }
                    let trace = random.u8(..24);
                    if (0..2).all(|at| !topics[at][next[at] as usize..].contains(&trace)) {
                        if offsets.wants(id(trace), 1) {
                            assert_eq!(seen[trace as usize], size(trace), "seed {seed}");
                            produced.push(trace);
                        }
                        offsets.produced(id(trace), 1);
                        offsets.finish(id(trace), now);
                    }
                    if random.bool() {
                        committed.extend(offsets.marks(now));
                    }
                }
            }
            assert!(topics.concat().iter().all(|trace| produced.contains(trace)), "seed {seed}");
        }
    }
}
