//! The sidecar's [`Router`], whose prompts outlast a restart.
//!
//! The file `prompts` is a list of entries of 49 bytes: a kind, a session, a time in Unix
//! nanoseconds, a prompt's id and another id, with numbers little-endian and zeros for "none". It is
//! never synced. Without it, the rest of a turn that was under way gets a Trace of its own.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::Mutex;

use super::files;
use super::tombstones::{Erased, SOME_ERASED_TRACE};
use crate::dialect::Mapping;
use crate::dialect::route::{self, Address, Clue, Destination, Resolved, Router};
use crate::otlp::Batch;
use crate::sidecar::machine::Machine;
use crate::sidecar::process::lock;
use crate::telemetry::TraceId;

/// Clues of each kind in memory.
const REMEMBERED: usize = 1 << 16;
/// At twice this many entries, the file is cut to the last so many.
const SAVED: usize = 4096;
const ENTRY_LEN: usize = 49;

const PROMPT: u8 = 1;
const UNIQUE_PROMPT: u8 = 2;
const SUB_AGENT: u8 = 3;

/// Where a record goes, by what is known so far.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    /// The default, for a record that names its trace.
    pub address: Address,
    pub to: Resolved,
}

/// For each record, the spans first.
pub(crate) fn destinations(
    batch: &Batch,
    clues: &mut Vec<Clue>,
    mapping: Mapping,
) -> Vec<Destination> {
    let tables = mapping.tables();
    let mut all: Vec<_> =
        batch.spans.iter().map(|span| route::of_span(span, clues, tables)).collect();
    all.extend(batch.logs.iter().map(|log| route::of_log(log, clues, tables)));
    all
}

pub(crate) struct Routes {
    router: Mutex<Router>,
    file: Mutex<File>,
    mapping: Mapping,
    /// From the id that records waited under to their trace, until the Kafka consumer takes them.
    #[cfg(feature = "kafka")]
    pub copied: Mutex<Vec<(TraceId, TraceId)>>,
}

impl Routes {
    pub(super) fn open(directory: &Path, mapping: Mapping) -> io::Result<Self> {
        let (mut file, mut router) =
            (files::open(&directory.join("prompts"))?, Router::new(REMEMBERED));
        rewrite(&mut file, |clue| {
            router.learn(clue);
            clue
        })?;
        Ok(Self {
            router: router.into(),
            file: file.into(),
            mapping,
            #[cfg(feature = "kafka")]
            copied: Mutex::default(),
        })
    }

    /// For each record, the spans first; `None` for one that belongs in no trace.
    pub fn place(&self, batch: &Batch, erased: &Erased) -> Vec<Option<Place>> {
        let mut clues = Vec::new();
        let all = destinations(batch, &mut clues, self.mapping);
        let mut router = lock(&self.router);
        // These records may be new to it, or have come before a restart.
        clues.into_iter().for_each(|clue| router.learn(clue));
        let place = |destination| match destination {
            Destination::Nowhere => None,
            Destination::Trace(trace) => {
                let to = Resolved { trace, is_derived: false, is_fallback: false };
                Some(Place { address: Address::default(), to })
            }
            Destination::Pending(address) => {
                let mut to = router.resolve(&address);
                if to.trace == address.session {
                    to.trace = erased.successor(to.trace, address.time);
                }
                Some(Place { address, to })
            }
        };
        all.into_iter().map(place).collect()
    }

    pub fn learn(&self, clues: &[Clue]) {
        if clues.is_empty() {
            return;
        }
        let mut router = lock(&self.router);
        clues.iter().for_each(|clue| router.learn(*clue));
        drop(router);
        let entries: Vec<u8> = clues.iter().filter_map(encode).flatten().collect();
        if !entries.is_empty() {
            // The records themselves decide whether the request fails.
            let _ = self.save(&entries);
        }
    }

    /// Takes these traces' ids out of the file. The rest of their turns still counts as erased.
    pub fn erase(
        &self,
        machine: &dyn Machine,
        is_erased: impl Fn(TraceId) -> bool,
    ) -> io::Result<()> {
        let file = &mut *lock(&self.file);
        rewrite(file, |mut clue| {
            if let Clue::Prompt { trace: Some(id), .. } = &mut clue
                && is_erased(*id)
            {
                *id = SOME_ERASED_TRACE;
            }
            clue
        })?;
        machine.sync_file(file)
    }

    fn save(&self, entries: &[u8]) -> io::Result<()> {
        let file = &mut *lock(&self.file);
        let length = file.metadata()?.len();
        file.seek(SeekFrom::Start(length - length % ENTRY_LEN as u64))?;
        file.write_all(entries)?;
        if length as usize + entries.len() > 2 * SAVED * ENTRY_LEN {
            rewrite(file, |clue| clue)?;
        }
        Ok(())
    }
}

fn rewrite(file: &mut File, mut change: impl FnMut(Clue) -> Clue) -> io::Result<()> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    let entries = bytes.as_chunks::<ENTRY_LEN>().0;
    let latest = entries[entries.len().saturating_sub(SAVED)..].iter();
    let kept: Vec<u8> = latest.filter_map(|it| encode(&change(decode(it)?))).flatten().collect();
    if kept != bytes {
        file.rewind()?;
        file.write_all(&kept)?;
        file.set_len(kept.len() as u64)?;
    }
    Ok(())
}

fn encode(clue: &Clue) -> Option<Vec<u8>> {
    let (kind, session, time, id, other) = match *clue {
        Clue::Prompt { session, time, id, is_unique, trace } => {
            (if is_unique { UNIQUE_PROMPT } else { PROMPT }, session, time, id, trace)
        }
        Clue::SubAgent { session, parent } => (SUB_AGENT, session, 0, None, Some(parent)),
        _ => return None,
    };
    let numbers = [time, id.unwrap_or_default()].map(u64::to_le_bytes);
    Some([&[kind], &session.0[..], numbers.as_flattened(), &other.unwrap_or_default().0].concat())
}

fn decode(entry: &[u8; ENTRY_LEN]) -> Option<Clue> {
    let id_at = |at: usize| Some(TraceId { 0: *entry[at..].first_chunk()? });
    let number_at = |at: usize| Some(u64::from_le_bytes(*entry[at..].first_chunk()?));
    let (session, time, other) = (id_at(1)?, number_at(17)?, id_at(33)?.valid());
    match entry[0] {
        PROMPT | UNIQUE_PROMPT => {
            let (id, is_unique) = (number_at(25).filter(|id| *id != 0), entry[0] == UNIQUE_PROMPT);
            Some(Clue::Prompt { session, time, id, is_unique, trace: other })
        }
        SUB_AGENT => Some(Clue::SubAgent { session, parent: other? }),
        _ => None,
    }
}
