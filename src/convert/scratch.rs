//! Where finished Traces wait until they are wanted: in memory while they are few, then in a
//! temporary file.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use tempfile::SpooledTempFile;

use super::spool::temporary_file_error;

/// Enough that a few recordings need no file.
const MEMORY_BUDGET: usize = 16 << 20;

/// Bytes that any thread can add to and read back.
pub(crate) struct Scratch(Mutex<SpooledTempFile>);

impl Default for Scratch {
    fn default() -> Self {
        Self::new(MEMORY_BUDGET)
    }
}

impl Scratch {
    pub fn new(memory_budget: usize) -> Self {
        Self(Mutex::new(SpooledTempFile::new(memory_budget.min(MEMORY_BUDGET))))
    }

    pub fn add(&self, bytes: &[u8]) -> io::Result<Range<u64>> {
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::End(0))
            .and_then(|start| file.write_all(bytes).map(|()| start..start + bytes.len() as u64))
            .map_err(temporary_file_error)
    }

    pub fn read(&self, range: &Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(range.start))
            .and_then(|_| file.read_exact(&mut bytes))
            .map_err(temporary_file_error)?;
        Ok(bytes)
    }
}
