//! Records of traces that show no GenAI work so far.
//!
//! Most never will, so they get no entry in the index and never wait. All that is held for a trace
//! is eight bytes by which its frames can be found, should GenAI work follow under its id.

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::sync::Mutex;

use xxhash_rust::xxh3::xxh3_64;

use super::frame::Frames;
use super::journal::Journal;
use super::layout::Plain;
use crate::sidecar::process::lock;
use crate::telemetry::TraceId;

/// Small enough that one segment's traces are a small part of all that can be found.
pub(super) const LARGEST_SEGMENT: u64 = 16 << 20;
const BLOCK_MARKS: usize = 32 << 10;
/// Two million marks, in 16 MiB.
const MAX_BLOCKS: usize = 64;

pub(crate) struct PlainRecords {
    pub journal: Journal,
    marks: Mutex<Marks>,
}

/// A hash of a trace id, and the position of a frame less its block's start.
type Mark = (u32, u32);

#[derive(Default)]
struct Marks {
    /// Each with its start; oldest first, and sorted within.
    full: VecDeque<(u64, Box<[Mark]>)>,
    open_start: u64,
    open: BTreeSet<Mark>,
    /// The frames before this position can no longer be found.
    horizon: u64,
}

impl PlainRecords {
    pub(super) fn open(journal: Journal) -> io::Result<Self> {
        let mut marks = Marks::default();
        for head in journal.heads(0..u64::MAX) {
            let head = head?;
            marks.add(&head.meta()?, head.extent.at);
        }
        Ok(Self { journal, marks: Mutex::new(marks) })
    }

    /// `metas` are those of the frames, in order.
    pub fn append<'f>(
        &self,
        frames: impl IntoIterator<Item = &'f mut Frames>,
        metas: impl IntoIterator<Item = &'f Plain>,
    ) -> io::Result<()> {
        self.journal.append(frames, |extents| {
            let mut marks = lock(&self.marks);
            metas.into_iter().zip(extents).for_each(|(meta, extent)| marks.add(meta, extent.at));
        })
    }

    /// The positions of all frames that hold any of these traces, and rarely of others.
    pub fn find(&self, ids: &[TraceId]) -> BTreeSet<u64> {
        let (marks, mut found) = (lock(&self.marks), BTreeSet::new());
        for hash in ids.iter().map(hash) {
            for (start, block) in &marks.full {
                let from = block[block.partition_point(|mark| mark.0 < hash)..].iter();
                let same = from.take_while(|mark| mark.0 == hash);
                found.extend(same.map(|mark| start + u64::from(mark.1)));
            }
            let same = marks.open.range((hash, 0)..=(hash, u32::MAX));
            found.extend(same.map(|mark| marks.open_start + u64::from(mark.1)));
        }
        found
    }

    /// The position before which frames are of no more use.
    pub fn horizon(&self) -> u64 {
        lock(&self.marks).horizon
    }
}

impl Marks {
    fn add(&mut self, meta: &Plain, at: u64) {
        if self.open.len() >= BLOCK_MARKS || at - self.open_start > u64::from(u32::MAX) {
            let block = std::mem::take(&mut self.open).into_iter().collect();
            self.full.push_back((std::mem::replace(&mut self.open_start, at), block));
            if self.full.len() > MAX_BLOCKS {
                self.full.pop_front();
                self.horizon = self.full[0].0;
            }
        }
        let offset = (at - self.open_start) as u32;
        self.open.extend(meta.ids().map(|id| (hash(&id), offset)));
    }
}

fn hash(id: &TraceId) -> u32 {
    xxh3_64(&id.0) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_marks_are_bounded_and_the_horizon_says_what_they_have_forgotten() {
        let (mut marks, meta) =
            (Marks::default(), Plain { trace_ids: vec![7; 16], is_logs: false });
        // Frames this far apart each start a block.
        (0..100).for_each(|number| marks.add(&meta, number << 32));
        assert_eq!((marks.full.len(), marks.horizon), (MAX_BLOCKS, (99 - MAX_BLOCKS as u64) << 32));
    }
}
