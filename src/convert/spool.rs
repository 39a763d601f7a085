//! Where records wait until the input has ended: in memory, or else in a temporary file.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use foldhash::HashMap;

use super::segment::{Content, Extent, Index, Piece};
use crate::dialect::route::Router;

/// How much is held in memory before it all goes to a file.
pub(super) const MEMORY_BUDGET: usize = 80 << 20;

/// Blocks double in size up to this.
const BLOCK_BYTES: usize = 16 << 20;

enum Stored {
    Memory { block: usize, offset: usize },
    File { offset: u64 },
}

pub(super) struct Spool {
    segments: Vec<Stored>,
    /// The name of each segment's input.
    inputs: Vec<Arc<str>>,
    /// Segments end to end. A block of its own for each would take twice the memory.
    blocks: Vec<Vec<u8>>,
    memory_left: usize,
    /// Unnamed, so that the system removes it however the process ends.
    file: Option<Mutex<File>>,
    pub index: Index,
}

impl Spool {
    pub fn new(memory_budget: usize) -> Self {
        Self {
            segments: Vec::new(),
            inputs: Vec::new(),
            blocks: Vec::new(),
            memory_left: memory_budget,
            file: None,
            index: Index::default(),
        }
    }

    /// Takes in the bytes of a segment and their index, and gives the segment's number.
    pub fn add(&mut self, input: &Arc<str>, bytes: &[u8], mut index: Index) -> io::Result<u32> {
        let segment = self.segments.len() as u32;
        let stored = match self.keep(bytes) {
            Some(stored) => stored,
            None => self.spill(bytes).map_err(temporary_file_error)?,
        };
        self.segments.push(stored);
        self.inputs.push(input.clone());

        let all = &mut self.index;
        let first = all.pieces.len();
        index.pieces.iter_mut().for_each(|piece| piece.extent.segment = segment);
        all.pieces.append(&mut index.pieces);
        all.unattached
            .extend(index.unattached.iter().map(|(address, piece)| (*address, first + piece)));
        all.clues.append(&mut index.clues);
        all.positions.append(&mut index.positions);
        all.spans += index.spans;
        all.leads.append(index.leads);
        all.stray_logs += index.stray_logs;
        Ok(segment)
    }

    /// `None` once the budget is used up.
    fn keep(&mut self, bytes: &[u8]) -> Option<Stored> {
        let last = self.blocks.last();
        if last.is_none_or(|block| block.capacity() - block.len() < bytes.len()) {
            let doubled = last.map_or(0, |block| BLOCK_BYTES.min(2 * block.capacity()));
            let size = doubled.min(self.memory_left).max(bytes.len());
            self.memory_left = self.memory_left.checked_sub(size)?;
            self.blocks.push(Vec::with_capacity(size));
        }
        let block = self.blocks.len() - 1;
        let offset = self.blocks[block].len();
        self.blocks[block].extend_from_slice(bytes);
        Some(Stored::Memory { block, offset })
    }

    fn spill(&mut self, bytes: &[u8]) -> io::Result<Stored> {
        let file = match &mut self.file {
            Some(file) => file,
            None => {
                let file = self.move_to_file()?;
                self.file.insert(Mutex::new(file))
            }
        };
        let offset = append(file.get_mut().unwrap_or_else(PoisonError::into_inner), bytes)?;
        Ok(Stored::File { offset })
    }

    /// A large input gains little time from the part that fits, and its traces may need the room.
    fn move_to_file(&mut self) -> io::Result<File> {
        let mut file = tempfile::tempfile()?;
        let starts = self.blocks.drain(..).map(|block| append(&mut file, &block));
        let starts: Vec<u64> = starts.collect::<io::Result<_>>()?;
        for segment in &mut self.segments {
            if let Stored::Memory { block, offset } = *segment {
                *segment = Stored::File { offset: starts[block] + offset as u64 };
            }
        }
        self.memory_left = 0;
        Ok(file)
    }

    /// The name of the input that these bytes came from.
    pub fn input(&self, extent: &Extent) -> &str {
        &self.inputs[extent.segment as usize]
    }

    pub fn read(&self, extent: &Extent) -> io::Result<Cow<'_, [u8]>> {
        let range = extent.range.start as usize..extent.range.end as usize;
        match (&self.segments[extent.segment as usize], &self.file) {
            (Stored::Memory { block, offset }, _) => {
                let bytes = &self.blocks[*block][*offset..][range];
                fetch_into_cache(bytes);
                Ok(bytes.into())
            }
            (Stored::File { offset }, Some(file)) => {
                let mut bytes = vec![0; range.len()];
                let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
                file.seek(SeekFrom::Start(offset + range.start as u64))
                    .and_then(|_| file.read_exact(&mut bytes))
                    .map_err(temporary_file_error)?;
                Ok(bytes.into())
            }
            (Stored::File { .. }, None) => unreachable!("`spill` opens the file"),
        }
    }

    /// Groups the pieces by trace, each in its order of arrival, and gives each trace's range of
    /// pieces in the order of the output.
    pub fn arrange(&mut self) -> Vec<Range<usize>> {
        self.route();
        let Index { pieces, positions, .. } = &mut self.index;
        pieces.sort_unstable_by_key(|p| (p.trace_id, p.extent.segment, p.extent.range.start));
        // The last one wins, so sorting makes the choice independent of the input's order.
        positions.sort_unstable();
        let positions: HashMap<_, _> = positions.drain(..).collect();

        let mut end = 0;
        let mut traces: Vec<_> = (pieces.chunk_by(|a, b| a.trace_id == b.trace_id))
            .map(|run| {
                end += run.len();
                end - run.len()..end
            })
            .collect();
        // A stable sort, which leaves ties in the order of their trace ids.
        traces.sort_by_cached_key(|range| {
            let run = &pieces[range.clone()];
            let time = |piece: &Piece| {
                (!matches!(piece.content, Content::Spans | Content::Parts), piece.start)
            };
            let position = positions.get(&run[0].trace_id).copied().unwrap_or(i64::MAX);
            (position, run.iter().map(time).min().map(|(_, start)| start))
        });
        traces
    }

    /// Gives each record whose trace depends on others to that trace.
    fn route(&mut self) {
        let clues = std::mem::take(&mut self.index.clues);
        if self.index.unattached.is_empty() {
            return;
        }
        let mut router = Router::new(usize::MAX);
        clues.into_iter().for_each(|clue| router.learn(clue));
        for (address, piece) in self.index.unattached.drain(..) {
            self.index.pieces[piece].trace_id = router.resolve(&address).trace;
        }
    }
}

/// Tells where the bytes start.
fn append(file: &mut File, bytes: &[u8]) -> io::Result<u64> {
    let offset = file.seek(SeekFrom::End(0))?;
    file.write_all(bytes).map(|()| offset)
}

/// A decoder learns from each field where the next is, and so would wait for memory once a field.
fn fetch_into_cache(bytes: &[u8]) {
    const CACHE_LINE: usize = 64;
    std::hint::black_box(bytes.iter().step_by(CACHE_LINE).fold(0, |all, byte| all ^ byte));
}

pub(super) fn temporary_file_error(error: io::Error) -> io::Error {
    let folder = std::env::temp_dir();
    let advice = "set TMPDIR to a folder with room";
    io::Error::other(format!(
        "cannot use a temporary file in {}: {error}; {advice}",
        folder.display()
    ))
}
