//! From a trace id to its [`Entry`].
//!
//! The index only spares a scan: the journals hold every fact in it. So changes gather in memory
//! and are saved now and then, and an index that cannot be read is rebuilt. Its keys are hashes,
//! because a database keeps deleted bytes in its free pages, and an erased trace must leave none.

use std::fs;
use std::io;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError, RwLock};

use foldhash::HashMap;
use prost::Message;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, TableError};

use super::files;
use super::layout::Entry;
use crate::sidecar::process::{lock, log};
use crate::telemetry::TraceId;

const ENTRIES: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("hashed entries");
/// In version 1 of the directory the keys are the trace ids themselves.
const UNHASHED_ENTRIES: TableDefinition<&[u8; 16], &[u8]> = TableDefinition::new("entries");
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
        let saved = std::panic::catch_unwind(|| index.migrate().and_then(|()| index.checkpoint()));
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

    /// Replaces an index of version 1 by a new file with the same entries.
    fn migrate(&self) -> io::Result<()> {
        let path = self.path.with_extension("new");
        files::remove(&path)?;
        let new = Self { path, database: RwLock::default(), unsaved: Mutex::default() };
        let checkpoint = self.checkpoint()?;
        let is_old = self.with_database(|database| {
            let old = match database.begin_read()?.open_table(UNHASHED_ENTRIES) {
                Err(TableError::TableDoesNotExist(_)) => return Ok(false),
                opened => opened?,
            };
            new.write(|transaction| {
                let mut table = transaction.open_table(ENTRIES)?;
                for pair in old.iter()? {
                    let (id, entry) = pair?;
                    table.insert(&key(TraceId { 0: *id.value() }), entry.value())?;
                }
                Ok(())
            })?;
            Ok(true)
        })?;
        if is_old {
            new.save(checkpoint)?;
            new.close();
            self.close();
            fs::rename(&new.path, &self.path)?;
        }
        Ok(())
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
            let stored = database.begin_read()?.open_table(ENTRIES)?.get_owned(&key(id))?;
            Ok(stored.and_then(|stored| Entry::decode(stored.value()).ok()))
        })
    }

    /// Takes the traces that have an entry out of `ids`.
    pub fn remove_known(&self, ids: &mut Vec<TraceId>) -> io::Result<()> {
        // An entry is saved before it leaves memory, so memory is asked first.
        let unsaved = lock(&self.unsaved);
        ids.retain(|id| !unsaved.contains_key(id));
        drop(unsaved);
        *ids = self.with_database(|database| {
            let (table, mut unknown) = (database.begin_read()?.open_table(ENTRIES)?, Vec::new());
            for id in ids.iter() {
                unknown.extend(table.get(&key(*id))?.is_none().then_some(*id));
            }
            Ok(unknown)
        })?;
        Ok(())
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
        entries.sort_by_cached_key(|(id, _)| key(*id));
        self.write(|transaction| {
            let mut table = transaction.open_table(ENTRIES)?;
            for (id, entry) in &entries {
                table.insert(&key(*id), entry.encode_to_vec().as_slice())?;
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

    /// Forgets the traces that `is_kept` does not want.
    pub fn sweep(&self, is_kept: impl Fn(&Entry) -> bool) -> io::Result<()> {
        self.write(|transaction| {
            let mut table = transaction.open_table(ENTRIES)?;
            Ok(table.retain(|_, stored| Entry::decode(stored).is_ok_and(|it| is_kept(&it)))?)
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

fn key(id: TraceId) -> [u8; 16] {
    TraceId::derived(&id.0).0
}
