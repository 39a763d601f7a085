//! The data directory.
//!
//! | Path | Content |
//! |---|---|
//! | `version` | the version of this layout; also the lock |
//! | `records/` | a journal of the spans and logs received, split by trace |
//! | `traces/` | a journal of every revision of every Trace |
//! | `forward/` | a journal of the requests to pass on |
//! | `index.redb` | where each trace lies in the journals; can be rebuilt from them |
//! | `*.cursor` | how far each output has got |
//! | `converting` | the traces that were being converted at a crash |
//! | `set-aside/` | what could not be converted or delivered |
//!
//! A request is acknowledged once it is synced in `records`, and a Trace is shown to anyone only
//! once it is synced in `traces`. Everything else follows from those two, so a crash at any point
//! at worst repeats work.

mod cursor;
mod frame;
mod index;
mod journal;
pub(super) mod layout;
mod reader;
mod retention;
mod suspects;
mod waiting;

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(super) use cursor::Cursor;
pub(super) use frame::{Fingerprint, Frame, Frames};
use index::{Checkpoint, Index};
pub(super) use journal::Journal;
use layout::{Entry, Fragment, Revision};
pub(super) use reader::Reader;
pub(super) use retention::{HOUSEKEEPING_INTERVAL, Housekeeper};
pub(super) use suspects::{MAX_CRASHES, Slot, Suspects};
pub(super) use waiting::{Job, SHARE_BYTES, Waiting};

use super::config::{Config, ForwardAs, Retention};
use super::metrics::{Counts, Metrics};
use crate::telemetry::TraceId;

const VERSION: &str = "1";
/// How many entries a replay gathers in memory.
const REPLAY_BATCH: usize = 50_000;

pub(super) struct Store {
    directory: PathBuf,
    retention: Retention,
    pub records: Arc<Journal>,
    pub traces: Arc<Journal>,
    pub forward: Arc<Journal>,
    pub index: Index,
    pub waiting: Waiting,
    /// In `traces`, for `--out`.
    pub out_cursor: Option<Cursor>,
    /// In `forward`, for `--forward`.
    pub relay_cursor: Option<Cursor>,
    /// In `traces`, for `--forward-as genai`.
    pub genai_cursor: Option<Cursor>,
    _lock: File,
}

impl Store {
    /// Opens or creates the directory, and takes up the work where the last run left it.
    pub fn open(config: &Config, metrics: &Metrics) -> io::Result<Self> {
        let directory = config.data.clone();
        let lock = claim(&directory)?;
        let segment_size = (config.retention.size / 32).clamp(16 << 10, 128 << 20);
        let journal = |name| Journal::open(directory.join(name), segment_size).map(Arc::new);
        let (records, traces) = (journal("records")?, journal("traces")?);
        let forward = journal("forward")?;
        let ends = Checkpoint { records: records.end(), traces: traces.end() };
        let (index, checkpoint) = Index::open(directory.join("index.redb"), ends)?;
        let cursor = |wanted: bool, name, journal| {
            wanted.then(|| Cursor::open(&directory, name, journal)).transpose()
        };
        let forward_as = config.forward.as_ref().map(|forward| forward.form);
        let store = Self {
            out_cursor: cursor(config.out.is_some(), "out", &traces)?,
            relay_cursor: cursor(forward_as.is_some(), "forward", &forward)?,
            genai_cursor: cursor(forward_as == Some(ForwardAs::Genai), "genai", &traces)?,
            waiting: Waiting::new(config.settle, config.idle),
            retention: config.retention,
            directory,
            records,
            traces,
            forward,
            index,
            _lock: lock,
        };
        sync_directory(&store.directory)?;
        store.replay_traces(checkpoint)?;
        store.replay_records(checkpoint.records, metrics)?;
        Ok(store)
    }

    fn replay_traces(&self, mut checkpoint: Checkpoint) -> io::Result<()> {
        let mut reader = self.traces.reader();
        while let Some(head) = reader.next_head(&mut checkpoint.traces)? {
            let revision: Revision = head.meta()?;
            let id = layout::trace_id(&revision.trace_id)?;
            self.records.skip_to(revision.entry.covers())?;
            let is_news = self.index.get(id)?.is_none_or(|saved| saved.trace < Some(head.extent));
            // The records of a revision that is damaged go back to waiting.
            if is_news && reader.frame(head.extent)?.is_some() {
                self.index.insert(id, Entry { trace: Some(head.extent), ..revision.entry });
            }
            if self.index.unsaved() >= REPLAY_BATCH {
                self.index.save(checkpoint)?;
            }
        }
        Ok(())
    }

    fn replay_records(&self, mut position: u64, metrics: &Metrics) -> io::Result<()> {
        let mut reader = self.records.reader();
        while let Some(head) = reader.next_head(&mut position)? {
            let fragment: Fragment = head.meta()?;
            let id = layout::trace_id(&fragment.trace_id)?;
            if self.index.get(id)?.is_none_or(|entry| entry.covers() <= head.extent.at) {
                metrics.accepted(Counts::of(&fragment));
                self.waiting.add([(id, &fragment, head.extent)]);
            }
        }
        Ok(())
    }

    /// What the index accounts for. A trace enters the index before it stops waiting, and the ends
    /// move after both, so these are read in the opposite order and the index is saved last.
    fn checkpoint(&self) -> Checkpoint {
        let (records, traces) = (self.records.end(), self.traces.end());
        Checkpoint { records: self.waiting.oldest().map_or(records, |at| at.min(records)), traces }
    }

    pub fn close(&self) -> io::Result<()> {
        let saved = self.index.save(self.checkpoint());
        self.index.close();
        saved
    }

    pub fn cursors(&self) -> impl Iterator<Item = &Cursor> {
        [&self.out_cursor, &self.relay_cursor, &self.genai_cursor].into_iter().flatten()
    }

    /// The bytes in the journals.
    pub fn size(&self) -> u64 {
        self.records.size() + self.traces.size() + self.forward.size()
    }

    /// The latest revision of a Trace.
    pub fn latest(&self, id: TraceId) -> io::Result<Option<Frame>> {
        match self.index.get(id)?.and_then(|entry| entry.trace) {
            Some(extent) => self.traces.reader().frame(extent),
            None => Ok(None),
        }
    }

    pub fn suspects(&self, workers: usize) -> io::Result<Suspects> {
        Suspects::open(self.directory.join("converting"), workers, |id| self.waiting.contains(id))
    }

    /// Keeps what `write` writes in a file that only the user deletes.
    pub fn set_aside(
        &self,
        name: &str,
        write: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<PathBuf> {
        let directory = self.directory.join("set-aside");
        fs::create_dir_all(&directory)?;
        let path = directory.join(name);
        let mut file = File::create(&path)?;
        write(&mut file)?;
        file.sync_data()?;
        sync_directory(&directory).and_then(|()| sync_directory(&self.directory))?;
        Ok(path)
    }
}

/// Creates the directory, locks it and checks its version.
fn claim(directory: &Path) -> io::Result<File> {
    let mut builder = fs::DirBuilder::new();
    // It will hold people's conversations.
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(directory)?;

    let path = directory.join("version");
    let mut file = File::options().create(true).read(true).append(true).open(path)?;
    file.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => io::Error::other("another spanbridge has locked it"),
        TryLockError::Error(error) => error,
    })?;
    let mut version = String::new();
    file.read_to_string(&mut version)?;
    match version.trim() {
        VERSION => {}
        "" => {
            writeln!(file, "{VERSION}")?;
            file.sync_all()?;
            // The parent need not be readable, nor on a file system that can sync.
            let _ = sync_directory(&directory.join(".."));
        }
        other => {
            return Err(io::Error::other(format!(
                "it has version {other:?} and this release reads version {VERSION}; use a later one"
            )));
        }
    }
    Ok(file)
}

/// Makes a directory's entries survive a loss of power. Windows has no such call.
fn sync_directory(directory: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(directory)?.sync_all() } else { Ok(()) }
}
