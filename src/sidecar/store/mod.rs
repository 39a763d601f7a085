//! The data directory.
//!
//! | Path | Content |
//! |---|---|
//! | `version` | the version of this layout; also the lock |
//! | `records/` | a journal of the spans and logs of traces that may be GenAI work, split by trace |
//! | `plain/` | a journal of all other spans and logs, in case their trace turns out to be |
//! | `traces/` | a journal of every revision of every Trace |
//! | `queue-*/` | for each signal, a journal of the requests to pass on |
//! | `index.redb` | where each trace lies in the journals; can be rebuilt from them |
//! | `*.cursor` | how far each output has got |
//! | `prompts` | when agents' latest turns started |
//! | `erased` | hashes of what was erased |
//! | `converting`, `exporting` | the traces that were being worked on at a crash |
//! | `set-aside/` | what could not be converted or delivered |
//!
//! A request is acknowledged once it is synced in its journals, and a Trace is shown to anyone only
//! once it is synced in `traces`. Everything else follows from those, so a crash at any point at
//! worst repeats work.
//!
//! Opening upgrades a directory: version 1 has another [index], and 1 and 2 have other [queues].

mod cursor;
mod files;
mod frame;
mod index;
mod journal;
pub(super) mod layout;
mod plain;
mod queues;
mod reader;
mod routes;
mod segments;
mod set_aside;
mod suspects;
mod tombstones;
mod waiting;

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::UNIX_EPOCH;

use tokio::sync::watch;

pub(super) use cursor::Cursor;
pub(super) use frame::{Fingerprint, Frame, Frames, Head};
pub(super) use index::Checkpoint;
use index::Index;
pub(super) use journal::Journal;
use layout::{Entry, Extent, Revision};
use plain::PlainRecords;
pub(super) use reader::Reader;
use routes::Routes;
pub(super) use routes::{Place, destinations};
pub(super) use segments::Segment;
pub(super) use set_aside::{Aside, Refusal, SetAside};
pub(super) use suspects::{MAX_CRASHES, Suspects, WorkerSlot};
pub(super) use tombstones::{Erased, Subject, Tombstones, names_owner};
pub(super) use waiting::{Job, SHARE_BYTES, Waiting};

use super::config::{Output, Storage};
use super::machine::Machine;
use super::process::Error;
use crate::dialect::Mapping;
use crate::telemetry::TraceId;

/// How many entries a replay gathers in memory.
const REPLAY_BATCH: usize = 50_000;

pub(super) struct Store {
    pub directory: PathBuf,
    pub machine: Arc<dyn Machine>,
    /// By which records are told apart, routed and found by their owners.
    pub mapping: Mapping,
    pub records: Journal,
    pub plain: PlainRecords,
    pub traces: Arc<Journal>,
    /// Of the requests to pass on, whether or not this process does so.
    pub queues: Vec<Arc<Cursor>>,
    pub index: Index,
    pub waiting: Waiting,
    pub routes: Routes,
    pub tombstones: Tombstones,
    pub set_aside: SetAside,
    /// Of the outputs that this process has.
    pub cursors: Vec<Arc<Cursor>>,
    /// Grows whenever a list of runs may have changed.
    pub changes: watch::Sender<u64>,
    /// Held while records are added, so that a trace and its plain records always meet.
    pub adding: Mutex<()>,
    _lock: File,
}

impl Store {
    /// Opens or creates the directory, and takes up the work where the last run left it.
    pub fn open(
        storage: &Storage,
        outputs: &[Output],
        mapping: Mapping,
        machine: Arc<dyn Machine>,
    ) -> Result<Self, Error> {
        Self::try_open(storage, outputs, mapping, machine).map_err(|error| {
            let directory = storage.directory.display();
            Error::Failed(format!("cannot use the data directory {directory}: {error}"))
        })
    }

    fn try_open(
        storage: &Storage,
        outputs: &[Output],
        mapping: Mapping,
        machine: Arc<dyn Machine>,
    ) -> io::Result<Self> {
        let (directory, retention) = (storage.directory.clone(), storage.retention);
        let lock = files::claim(&directory, &*machine)?;
        let journal = |name: &str, segment_size: u64| {
            let size = segment_size.clamp(16 << 10, 128 << 20);
            Journal::open(directory.join(name), size, retention.age_step(), machine.clone())
        };
        let records = journal("records", retention.size / 32)?;
        let traces = Arc::new(journal("traces", retention.size / 32)?);
        let queues =
            queues::open(&directory, &*machine, |name| journal(name, retention.size / 32))?;
        let plain = journal("plain", (retention.plain_size() / 8).min(plain::LARGEST_SEGMENT))?;
        let ends = Checkpoint { records: records.end(), traces: traces.end() };
        let (index, checkpoint) = Index::open(directory.join("index.redb"), ends)?;
        let cursor = |output: &Output| match *output {
            Output::Relay(signal) => Ok(queues[signal as usize].clone()),
            output => Cursor::open(&directory, output.name(), output, traces.clone()).map(Arc::new),
        };
        // It starts from the clock, so that no number is that of an earlier process.
        let changes = machine.time().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
        let store = Self {
            changes: watch::Sender::new(changes as u64),
            cursors: outputs.iter().map(cursor).collect::<io::Result<_>>()?,
            waiting: Waiting::new(storage.settle, machine.clone()),
            plain: PlainRecords::open(plain)?,
            routes: Routes::open(&directory, mapping)?,
            tombstones: Tombstones::open(&directory, mapping, machine.clone())?,
            set_aside: SetAside::open(&directory, machine.clone())?,
            adding: Mutex::default(),
            directory,
            machine,
            mapping,
            records,
            traces,
            queues,
            index,
            _lock: lock,
        };
        store.machine.sync_directory(&store.directory)?;
        store.replay_traces(checkpoint)?;
        store.replay_records(checkpoint.records)?;
        Ok(store)
    }

    fn replay_traces(&self, mut checkpoint: Checkpoint) -> io::Result<()> {
        let mut reader = self.traces.reader();
        while let Some(head) = reader.next_head(&mut checkpoint.traces)? {
            let (id, revision) = (head.trace_id()?, head.meta::<Revision>()?);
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

    fn replay_records(&self, position: u64) -> io::Result<()> {
        for head in self.records.heads(position..u64::MAX) {
            let head = head?;
            let id = head.trace_id()?;
            if self.still_waits(id, head.extent)? {
                self.waiting.add([(id, &head.meta()?, head.extent)]);
            }
        }
        Ok(())
    }

    /// Whether this fragment of a trace or a session has yet to be dealt with.
    pub fn still_waits(&self, id: TraceId, fragment: Extent) -> io::Result<bool> {
        Ok(self.index.get(id)?.is_none_or(|entry| entry.covers() <= fragment.at))
    }

    pub fn announce_change(&self) {
        self.changes.send_modify(|count| *count += 1);
    }

    /// What the index accounts for. A trace enters the index before it stops waiting, and the ends
    /// move after both, so these are read in the opposite order and the index is saved last.
    pub fn checkpoint(&self) -> Checkpoint {
        let (records, traces) = (self.records.end(), self.traces.end());
        Checkpoint { records: self.waiting.oldest().map_or(records, |at| at.min(records)), traces }
    }

    pub fn close(&self) -> io::Result<()> {
        let saved = self.index.save(self.checkpoint());
        self.index.close();
        saved
    }

    pub fn cursor(&self, output: Output) -> Option<&Cursor> {
        self.cursors.iter().find(|cursor| cursor.output == output).map(Arc::as_ref)
    }

    /// The position from which some output still needs `journal`; `None` when none follows it.
    pub fn needed_from(&self, journal: &Journal) -> Option<u64> {
        let following = self.cursors.iter().filter(|it| std::ptr::eq(&*it.journal, journal));
        following.map(|cursor| cursor.position()).min()
    }

    pub fn journals(&self) -> impl Iterator<Item = &Journal> {
        let queues = self.queues.iter().map(|queue| &*queue.journal);
        [&self.plain.journal, &self.records, &self.traces].into_iter().chain(queues)
    }

    /// The bytes in the journals and in `set-aside`.
    pub fn size(&self) -> u64 {
        self.journals().map(Journal::size).sum::<u64>() + self.set_aside.size()
    }
}
