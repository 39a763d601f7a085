//! What has been erased, so that a late record does not bring it back.
//!
//! The file `erased` is a list of entries of 24 bytes: the first 16 bytes of a SHA-256 of what was
//! erased, whose last bit says whether that is a trace, and the time in Unix nanoseconds,
//! little-endian. An entry whose hash is all zeros says that the directory has been purged of as
//! many entries as its number counts.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard};
use std::time::SystemTime;

use foldhash::{HashMap, HashSet};
use ring::digest::{Context, SHA256};

use super::files;
use super::layout::Counts;
use crate::dialect::route::screen::{self, Owner};
use crate::otlp::Batch;
use crate::sidecar::machine::Machine;
use crate::sidecar::process::lock;
use crate::telemetry::{Attributes, TraceId};

const ENTRY_LEN: usize = 24;
const PURGED: Hash = [0; 16];

type Hash = [u8; 16];

#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    Trace(TraceId),
    Owner(Owner, &'a str),
}

impl Subject<'_> {
    fn hash(&self) -> Hash {
        let (kind, id): (&[u8], &[u8]) = match self {
            Self::Trace(id) => (b"t", &id.0),
            Self::Owner(Owner::Conversation, id) => (b"c", id.as_bytes()),
            Self::Owner(Owner::User, id) => (b"u", id.as_bytes()),
        };
        let mut context = Context::new(&SHA256);
        context.update(kind);
        context.update(id);
        let digest = context.finish();
        let mut hash: Hash = std::array::from_fn(|at| digest.as_ref()[at]);
        hash[15] = hash[15] & !1 | u8::from(matches!(self, Self::Trace(_)));
        hash
    }
}

/// The tombstones at one moment.
#[derive(Default)]
pub(crate) struct Erased {
    traces: HashSet<Hash>,
    /// With the time of their latest erasure.
    owners: HashMap<Hash, u64>,
    /// How many tombstones there have been, and of how many the directory is purged.
    count: u64,
    purged: u64,
}

impl Erased {
    /// Changes with every new tombstone.
    pub fn edition(&self) -> u64 {
        self.count
    }

    /// Changes whenever frames have been removed.
    pub fn purged_edition(&self) -> u64 {
        self.purged
    }

    pub fn has_trace(&self, id: TraceId) -> bool {
        !self.traces.is_empty() && self.traces.contains(&Subject::Trace(id).hash())
    }

    /// Whether something that began at `time` belongs to an owner that has been erased since.
    pub fn has_owner(&self, owner: Owner, id: &str, time: u64) -> bool {
        !self.owners.is_empty()
            && self.owners.get(&Subject::Owner(owner, id).hash()).is_some_and(|at| time <= *at)
    }

    /// Takes out of `batch` what has been erased. Tells how much that was, and which traces went
    /// for their owner's sake but have no tombstone yet.
    pub fn sift(&self, batch: &mut Batch) -> (Counts, HashSet<TraceId>) {
        let mut owned = HashSet::default();
        if self.count == 0 {
            return (Counts::default(), owned);
        }
        let is_owned = |lists: [&Attributes; 2], time| {
            let mut owners = lists.into_iter().flat_map(screen::owners);
            !self.owners.is_empty() && owners.any(|(owner, id)| self.has_owner(owner, &id, time))
        };
        let (spans, logs) = (batch.spans.len(), batch.logs.len());
        for span in &batch.spans {
            if is_owned([&span.attributes, &span.origin.resource], span.start) {
                owned.insert(span.trace_id);
            }
        }
        batch.logs.retain(|log| {
            let goes = is_owned([&log.attributes, &log.origin.resource], log.best_time());
            owned.extend(log.trace_id.filter(|_| goes));
            !goes
        });
        let stays = |id| !owned.contains(&id) && !self.has_trace(id);
        batch.spans.retain(|span| stays(span.trace_id));
        batch.logs.retain(|log| crate::convert::trace_of(log).is_none_or(stays));
        owned.retain(|id| !self.has_trace(*id));
        let (spans, logs) = (spans - batch.spans.len(), logs - batch.logs.len());
        (Counts { spans: spans as u64, logs: logs as u64 }, owned)
    }

    fn note(&mut self, hash: Hash, number: u64) {
        if hash == PURGED {
            self.purged = self.purged.max(number);
            return;
        }
        if hash[15] & 1 == 1 {
            self.traces.insert(hash);
        } else {
            self.owners.insert(hash, number);
        }
        self.count += 1;
    }
}

pub(crate) struct Tombstones {
    machine: Arc<dyn Machine>,
    /// With the length of its whole entries.
    file: Mutex<(File, u64)>,
    erased: RwLock<Erased>,
}

impl Tombstones {
    pub(super) fn open(directory: &Path, machine: Arc<dyn Machine>) -> io::Result<Self> {
        let (mut file, mut bytes) = (files::open(&directory.join("erased"))?, Vec::new());
        file.read_to_end(&mut bytes)?;
        let (mut erased, entries) = (Erased::default(), bytes.as_chunks::<ENTRY_LEN>().0);
        for entry in entries {
            let number = u64::from_le_bytes(std::array::from_fn(|at| entry[16 + at]));
            erased.note(std::array::from_fn(|at| entry[at]), number);
        }
        let len = (entries.len() * ENTRY_LEN) as u64;
        Ok(Self { machine, file: Mutex::new((file, len)), erased: RwLock::new(erased) })
    }

    /// No tombstone is added while this is held, so what is written under it, and passes it, cannot
    /// slip in behind a purge. A thread must not hold two.
    pub fn read(&self) -> RwLockReadGuard<'_, Erased> {
        self.erased.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns once they are synced. The directory is then due to be purged.
    pub fn add<'s>(&self, subjects: impl IntoIterator<Item = Subject<'s>>) -> io::Result<()> {
        let now = self.machine.time().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let entries = subjects.into_iter().map(|subject| (subject.hash(), now.as_nanos() as u64));
        self.append(&entries.collect::<Vec<_>>())
    }

    pub fn mark_purged(&self, edition: u64) -> io::Result<()> {
        self.append(&[(PURGED, edition)])
    }

    fn append(&self, entries: &[(Hash, u64)]) -> io::Result<()> {
        if entries.is_empty() {
            return Ok(());
        }
        let encoded = |(hash, number): &(Hash, u64)| [&hash[..], &number.to_le_bytes()].concat();
        let bytes: Vec<u8> = entries.iter().flat_map(encoded).collect();
        let (file, len) = &mut *lock(&self.file);
        file.set_len(*len)?;
        file.seek(SeekFrom::Start(*len))?;
        file.write_all(&bytes)?;
        self.machine.sync_file(file)?;
        *len += bytes.len() as u64;
        let mut erased = self.erased.write().unwrap_or_else(PoisonError::into_inner);
        entries.iter().for_each(|(hash, number)| erased.note(*hash, *number));
        Ok(())
    }
}
