//! How far an output has got in a journal.

use std::fs::{self, File};
use std::io::{self, Seek, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::files;
use super::journal::Journal;
use crate::sidecar::config::Output;

/// Its file holds the position as 20 digits and a newline. The file is overwritten in place, which
/// works on a full disk, and is never synced: an old position only repeats a delivery.
pub(crate) struct Cursor {
    pub(in crate::sidecar) output: Output,
    pub journal: Arc<Journal>,
    file: File,
    position: AtomicU64,
}

pub(super) fn saved_position(path: &Path) -> Option<u64> {
    fs::read_to_string(path).ok()?.trim().parse().ok()
}

impl Cursor {
    pub(super) fn open(
        directory: &Path,
        name: &str,
        output: Output,
        journal: Arc<Journal>,
    ) -> io::Result<Self> {
        let path = directory.join(format!("{name}.cursor"));
        let (saved, file) = (saved_position(&path).unwrap_or_default(), files::open(&path)?);
        let cursor = Self { output, file, position: AtomicU64::default(), journal };
        cursor.advance(saved.clamp(cursor.journal.start(), cursor.journal.end()))?;
        Ok(cursor)
    }

    pub fn position(&self) -> u64 {
        self.position.load(Ordering::Acquire)
    }

    /// The bytes that are yet to be delivered.
    pub fn backlog(&self) -> u64 {
        self.journal.end().saturating_sub(self.position())
    }

    pub fn advance(&self, position: u64) -> io::Result<()> {
        let mut file = &self.file;
        let digits = format!("{position:020}\n");
        let saved = file.rewind().and_then(|()| file.write_all(digits.as_bytes()));
        self.position.store(position, Ordering::Release);
        saved
    }
}
