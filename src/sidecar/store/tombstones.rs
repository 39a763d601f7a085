//! What has been erased, so that a late record does not bring it back.
//!
//! The file `erased` is a list of entries of 24 bytes: the first 16 bytes of a SHA-256 of what was
//! erased, whose last bit is set for a trace or a record, and the time in Unix nanoseconds,
//! little-endian. An entry whose hash is all zeros says that the directory has been purged of as
//! many entries as its number counts.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, RwLock, RwLockReadGuard};
use std::time::SystemTime;

use foldhash::HashMap;
use ring::digest::{Context, SHA256};

use super::files;
use crate::dialect::Mapping;
use crate::dialect::route::screen::{self, Owner};
use crate::otlp::Batch;
use crate::sidecar::machine::Machine;
use crate::sidecar::process::lock;
use crate::telemetry::{Attributes, Log, Span, TraceId};

const ENTRY_LEN: usize = 24;
const PURGED: Hash = [0; 16];
/// Takes the place of an erased trace's id where one is still needed. It counts as erased too.
pub(super) const SOME_ERASED_TRACE: TraceId = TraceId { 0: *b"some erased one." };

type Hash = [u8; 16];

#[derive(Clone, Copy)]
pub(crate) enum Subject<'a> {
    Trace(TraceId),
    /// A hash of a record that was routed to an erased trace, and does not name it.
    Record(TraceId),
    Owner(Owner, &'a str),
}

impl Subject<'_> {
    fn of_span(span: &Span) -> Self {
        Self::Record(TraceId::derived(&[&span.trace_id.0[..], &span.span_id.0].concat()))
    }

    fn of_log(log: &Log) -> Self {
        let attributes: Vec<_> = log.attributes.iter().collect();
        let all = (log.time, log.observed_time, &log.event_name, &log.body, attributes);
        Self::Record(TraceId::derived(&serde_json::to_vec(&all).unwrap_or_default()))
    }

    fn hash(&self) -> Hash {
        let (kind, id): (&[u8], &[u8]) = match self {
            Self::Trace(id) => (b"t", &id.0),
            Self::Record(hash) => (b"r", &hash.0),
            Self::Owner(Owner::Conversation, id) => (b"c", id.as_bytes()),
            Self::Owner(Owner::User, id) => (b"u", id.as_bytes()),
        };
        let mut context = Context::new(&SHA256);
        context.update(kind);
        context.update(id);
        let digest = context.finish();
        let mut hash: Hash = std::array::from_fn(|at| digest.as_ref()[at]);
        hash[15] = hash[15] & !1 | u8::from(!matches!(self, Self::Owner(..)));
        hash
    }
}

/// For each record, the spans first: whether `is_wanted` holds for an owner that it names, and for
/// the time at which the record began.
pub(crate) fn names_owner(
    batch: &Batch,
    mapping: Mapping,
    is_wanted: impl Fn(Owner, &str, u64) -> bool,
) -> Vec<bool> {
    let names = |lists: [&Attributes; 2], time| {
        let mut owners = lists.into_iter().flat_map(|it| screen::owners(it, mapping.tables()));
        owners.any(|(owner, id)| is_wanted(owner, &id, time))
    };
    let spans = batch.spans.iter().map(|it| names([&it.attributes, &it.origin.resource], it.start));
    let logs =
        batch.logs.iter().map(|it| names([&it.attributes, &it.origin.resource], it.best_time()));
    spans.chain(logs).collect()
}

/// The tombstones at one moment.
#[derive(Default)]
pub(crate) struct Erased {
    /// Traces and records, with the time of their first erasure.
    traces: HashMap<Hash, u64>,
    /// With the time of their latest.
    owners: HashMap<Hash, u64>,
    /// How many tombstones there have been, and of how many the directory is purged.
    count: u64,
    purged: u64,
    mapping: Mapping,
}

impl Erased {
    /// Changes with every new tombstone.
    pub fn edition(&self) -> u64 {
        self.count
    }

    pub fn is_purged(&self) -> bool {
        self.purged == self.count
    }

    pub fn has_trace(&self, id: TraceId) -> bool {
        id == SOME_ERASED_TRACE || self.time_of(|| Subject::Trace(id)).is_some()
    }

    fn time_of<'s>(&self, subject: impl FnOnce() -> Subject<'s>) -> Option<u64> {
        if self.traces.is_empty() { None } else { self.traces.get(&subject().hash()).copied() }
    }

    /// For a trace that takes a sender's records without end: the one that takes those of `time`.
    /// Each erasure starts a new one.
    pub fn successor(&self, mut id: TraceId, time: u64) -> TraceId {
        while let Some(erased_at) = self.time_of(|| Subject::Trace(id)).filter(|at| *at < time) {
            id = TraceId::derived(&[&id.0[..], &erased_at.to_le_bytes()].concat());
        }
        id
    }

    /// The tombstones that these records would need in order to be sifted out.
    pub fn uncovered(&self, Batch { spans, logs, .. }: &Batch) -> Vec<Subject<'static>> {
        let spans = spans.iter().filter(|span| !self.has_span(span)).map(Subject::of_span);
        spans.chain(logs.iter().filter(|log| !self.has_log(log)).map(Subject::of_log)).collect()
    }

    fn has_span(&self, span: &Span) -> bool {
        self.has_trace(span.trace_id) || self.time_of(|| Subject::of_span(span)).is_some()
    }

    fn has_log(&self, log: &Log) -> bool {
        let record = || self.time_of(|| Subject::of_log(log)).is_some();
        log.trace_id.is_some_and(|id| self.has_trace(id))
            || (screen::log_may_be_genai(log, self.mapping.tables()) && record())
    }

    /// Whether something that began at `time` belongs to an owner that has been erased since.
    pub fn has_owner(&self, owner: Owner, id: &str, time: u64) -> bool {
        !self.owners.is_empty()
            && self.owners.get(&Subject::Owner(owner, id).hash()).is_some_and(|at| time <= *at)
    }

    /// For each record, the spans first: whether it names such an owner. Empty if none can.
    pub fn owned(&self, batch: &Batch) -> Vec<bool> {
        if self.owners.is_empty() {
            return Vec::new();
        }
        names_owner(batch, self.mapping, |owner, id, time| self.has_owner(owner, id, time))
    }

    /// Takes out of `batch` what has been erased.
    pub fn sift(&self, batch: &mut Batch) {
        let mut owned = self.owned(batch).into_iter();
        batch.spans.retain(|span| owned.next() != Some(true) && !self.has_span(span));
        batch.logs.retain(|log| owned.next() != Some(true) && !self.has_log(log));
    }

    fn note(&mut self, hash: Hash, number: u64) {
        if hash == PURGED {
            self.purged = self.purged.max(number);
            return;
        }
        if hash[15] & 1 == 1 {
            self.traces.entry(hash).or_insert(number);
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
    pub(super) fn open(
        directory: &Path,
        mapping: Mapping,
        machine: Arc<dyn Machine>,
    ) -> io::Result<Self> {
        let (mut file, mut bytes) = (files::open(&directory.join("erased"))?, Vec::new());
        file.read_to_end(&mut bytes)?;
        let (mut erased, entries) =
            (Erased { mapping, ..Erased::default() }, bytes.as_chunks::<ENTRY_LEN>().0);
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
