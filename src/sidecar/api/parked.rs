//! A Trace that was read from a file, and waits outside memory until it is asked for.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use crate::convert::{Scratch, trace_from_json};

pub(super) struct Parked {
    pub scratch: Arc<Scratch>,
    pub json: Range<u64>,
    pub search_text: Range<u64>,
    /// Whether its row has another id than what was parked.
    pub is_renamed: bool,
}

impl Parked {
    /// `id` is that of its row.
    pub fn json(&self, id: &str) -> io::Result<Vec<u8>> {
        let json = self.scratch.read(&self.json)?;
        if !self.is_renamed {
            return Ok(json);
        }
        let mut trace = trace_from_json(&json)?;
        trace.metadata.get_or_insert_default().trace_id = Some(id.into());
        Ok(trace.to_json())
    }

    /// `id` is that of its row.
    pub fn search_text(&self, id: &str) -> io::Result<String> {
        let text = self.scratch.read(&self.search_text)?;
        let text = String::from_utf8(text).map_err(io::Error::other)?;
        Ok(if self.is_renamed { format!("{}\n{text}", id.to_lowercase()) } else { text })
    }
}
