//! How far an output has got in a journal.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::journal::Journal;

/// Its file holds the position as 20 digits and a newline. The file is overwritten in place, which
/// works on a full disk, and is never synced: an old position only repeats a delivery.
pub(crate) struct Cursor {
    pub name: &'static str,
    pub journal: Arc<Journal>,
    file: File,
    position: AtomicU64,
}

impl Cursor {
    pub fn open(directory: &Path, name: &'static str, journal: &Arc<Journal>) -> io::Result<Self> {
        let path = directory.join(name).with_extension("cursor");
        let mut file =
            File::options().create(true).truncate(false).read(true).write(true).open(path)?;
        let mut text = Vec::new();
        file.read_to_end(&mut text)?;
        let saved: u64 = String::from_utf8_lossy(&text).trim().parse().unwrap_or_default();
        let cursor = Self { name, journal: journal.clone(), file, position: AtomicU64::default() };
        cursor.advance(saved.clamp(journal.start(), journal.end()))?;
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
