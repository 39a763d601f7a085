//! Finds the trace that kills the process, say by using up its memory, so that there is no loop.
//!
//! The file is a list of trace ids. Each worker has a slot at its start, for the trace that it is
//! working on; a crash leaves the slot filled. The rest lists what earlier crashes left.
//! A kill from outside fills a slot too, so a trace is cleared once work on it has come to an end.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::sidecar::process::lock;
use crate::telemetry::TraceId;

/// A `kill -9` also hits whichever trace is being worked on, but hardly the same one so often.
pub(crate) const MAX_CRASHES: usize = 3;
/// How many crashes are remembered, the latest first.
const REMEMBERED: usize = 16;
const SLOT: usize = size_of::<TraceId>();

pub(crate) struct Suspects {
    path: PathBuf,
    /// One entry for each crash that a waiting trace was part of.
    crashes: Mutex<Vec<TraceId>>,
}

impl Suspects {
    pub fn open(
        path: PathBuf,
        workers: usize,
        is_waiting: impl Fn(TraceId) -> bool,
    ) -> io::Result<Self> {
        let mut file = File::options().create(true).truncate(false).write(true).open(&path)?;
        let earlier = fs::read(&path)?;
        let ids = earlier.as_chunks().0.iter().map(|id| TraceId { 0: *id });
        let unfinished = ids.filter_map(TraceId::valid).filter(|id| is_waiting(*id));
        let crashes: Vec<_> = unfinished.take(REMEMBERED * workers).collect();

        let mut bytes = vec![0; workers * SLOT];
        bytes.extend(crashes.iter().flat_map(|id| id.0));
        file.write_all(&bytes)?;
        file.set_len(bytes.len() as u64)?;
        Ok(Self { path, crashes: crashes.into() })
    }

    /// Blanks these ids in the file at `path`, which workers may be using.
    pub fn erase(path: &Path, is_erased: impl Fn(TraceId) -> bool) -> io::Result<()> {
        let Ok(listed) = fs::read(path) else { return Ok(()) };
        for (place, id) in listed.as_chunks().0.iter().enumerate() {
            if is_erased(TraceId { 0: *id }) {
                WorkerSlot::open(path, place)?.set(None);
            }
        }
        Ok(())
    }

    pub fn acquit(&self, id: TraceId) {
        let mut crashes = lock(&self.crashes);
        if crashes.contains(&id) {
            crashes.retain(|crashed| *crashed != id);
            // Like a slot, this is not worth a failure.
            let _ = Self::erase(&self.path, |listed| listed == id);
        }
    }

    pub fn is_guilty(&self, id: TraceId) -> bool {
        lock(&self.crashes).iter().filter(|crashed| **crashed == id).count() >= MAX_CRASHES
    }

    pub fn slot(&self, worker: usize) -> io::Result<WorkerSlot> {
        WorkerSlot::open(&self.path, worker)
    }
}

pub(crate) struct WorkerSlot {
    file: File,
    at: u64,
}

impl WorkerSlot {
    fn open(path: &Path, place: usize) -> io::Result<Self> {
        Ok(Self { file: File::options().write(true).open(path)?, at: (place * SLOT) as u64 })
    }

    /// The page cache outlives the process, so this needs no sync. Nor is it worth a failure.
    pub fn set(&mut self, id: Option<TraceId>) {
        let id = id.unwrap_or_default();
        let _ = self.file.seek(SeekFrom::Start(self.at)).and_then(|_| self.file.write_all(&id.0));
    }
}
