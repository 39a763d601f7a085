//! From a trace id to its [`Entry`].
//!
//! The index only spares a scan: the journals hold every fact in it. So changes gather in memory
//! and are saved now and then, and an index that cannot be read is rebuilt.

use std::fs;
use std::io;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError, RwLock};

use foldhash::HashMap;
use prost::Message;
use redb::{Database, ReadableDatabase, TableDefinition};

use super::layout::Entry;
use crate::sidecar::{lock, log};
use crate::telemetry::TraceId;

const ENTRIES: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("entries");
const CHECKPOINT: TableDefinition<(), (u64, u64)> = TableDefinition::new("checkpoint");
const CACHE_BYTES: usize = 16 << 20;

/// The saved index accounts for everything before these positions.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Checkpoint {
    pub records: u64,
    pub traces: u64,
}

pub(crate) struct Index {
    path: PathBuf,
    /// Closed after an error, because redb then refuses all work until it is opened again.
    database: RwLock<Option<Database>>,
    unsaved: Mutex<HashMap<TraceId, Entry>>,
}

impl Index {
    /// `ends` is where the journals end: an index that knows of more belongs to other data.
    pub fn open(path: PathBuf, ends: Checkpoint) -> io::Result<(Self, Checkpoint)> {
        let index = Self { path, database: RwLock::default(), unsaved: Mutex::default() };
        let saved = std::panic::catch_unwind(|| index.checkpoint());
        match saved {
            Ok(Ok(saved)) if saved.records <= ends.records && saved.traces <= ends.traces => {
                Ok((index, saved))
            }
            _ => {
                log(format_args!("rebuilding {}", index.path.display()));
                index.close();
                let _ = fs::remove_file(&index.path);
                index.checkpoint().map(|saved| (index, saved))
            }
        }
    }

    fn checkpoint(&self) -> io::Result<Checkpoint> {
        self.with_database(|database| {
            let transaction = database.begin_read()?;
            let saved = transaction.open_table(CHECKPOINT)?.get_owned(())?;
            let (records, traces) = saved.map(|saved| saved.value()).unwrap_or_default();
            Ok(Checkpoint { records, traces })
        })
    }

    pub fn get(&self, id: TraceId) -> io::Result<Option<Entry>> {
        if let Some(entry) = lock(&self.unsaved).get(&id) {
            return Ok(Some(entry.clone()));
        }
        self.with_database(|database| {
            let stored = database.begin_read()?.open_table(ENTRIES)?.get_owned(&id.0)?;
            Ok(stored.and_then(|stored| Entry::decode(stored.value()).ok()))
        })
    }

    pub fn insert(&self, id: TraceId, entry: Entry) {
        lock(&self.unsaved).insert(id, entry);
    }

    pub fn unsaved(&self) -> usize {
        lock(&self.unsaved).len()
    }

    /// Saves all entries inserted so far, which must account for all that precedes `checkpoint`.
    pub fn save(&self, checkpoint: Checkpoint) -> io::Result<()> {
        let mut entries: Vec<_> = lock(&self.unsaved).clone().into_iter().collect();
        entries.sort_unstable_by_key(|(id, _)| *id);
        self.write(|transaction| {
            let mut table = transaction.open_table(ENTRIES)?;
            for (id, entry) in &entries {
                table.insert(&id.0, entry.encode_to_vec().as_slice())?;
            }
            let positions = (checkpoint.records, checkpoint.traces);
            transaction.open_table(CHECKPOINT)?.insert((), positions)?;
            Ok(())
        })?;
        let mut unsaved = lock(&self.unsaved);
        for (id, entry) in entries {
            if unsaved.get(&id) == Some(&entry) {
                unsaved.remove(&id);
            }
        }
        Ok(())
    }

    /// Forgets the traces of which nothing lies at or after these positions.
    pub fn sweep(&self, starts: Checkpoint) -> io::Result<()> {
        let is_kept = |entry: Entry| {
            entry.covers() > starts.records
                || entry.trace.is_some_and(|trace| trace.at >= starts.traces)
        };
        self.write(|transaction| {
            let mut table = transaction.open_table(ENTRIES)?;
            Ok(table.retain(|_, stored| Entry::decode(stored).is_ok_and(is_kept))?)
        })
    }

    pub fn size(&self) -> u64 {
        fs::metadata(&self.path).map_or(0, |facts| facts.len())
    }

    pub fn close(&self) {
        *self.database.write().unwrap_or_else(PoisonError::into_inner) = None;
    }

    fn write(
        &self,
        change: impl FnOnce(&redb::WriteTransaction) -> Result<(), redb::Error>,
    ) -> io::Result<()> {
        self.with_database(|database| {
            let transaction = database.begin_write()?;
            change(&transaction)?;
            Ok(transaction.commit()?)
        })
    }

    fn with_database<T>(
        &self,
        work: impl FnOnce(&Database) -> Result<T, redb::Error>,
    ) -> io::Result<T> {
        let result = loop {
            if let Some(database) = &*self.database.read().unwrap_or_else(PoisonError::into_inner) {
                break work(database);
            }
            let mut closed = self.database.write().unwrap_or_else(PoisonError::into_inner);
            if closed.is_none() {
                *closed = Some(self.open_database().map_err(io::Error::other)?);
            }
        };
        result.map_err(io::Error::other).inspect_err(|_| self.close())
    }

    fn open_database(&self) -> Result<Database, redb::Error> {
        // Damage found now means a rebuild; found later, it could mean a crash at every start.
        let database = Database::builder()
            .set_cache_size(CACHE_BYTES)
            .set_check_integrity_on_open(true)
            .create(&self.path)?;
        if database.begin_read()?.list_tables()?.next().is_none() {
            let transaction = database.begin_write()?;
            transaction.open_table(ENTRIES)?;
            transaction.open_table(CHECKPOINT)?;
            transaction.commit()?;
        }
        Ok(database)
    }
}
