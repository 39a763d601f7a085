//! The files of a journal, and which positions each holds.
//!
//! A file is named after the position of its first byte, and holds frames end to end. One from
//! which frames were removed is *thinned*: it starts with a table of the stretches that are left, so
//! that no frame ever changes its position. Numbers are 64 bits, little-endian.
//!
//! | Field | Content |
//! |---|---|
//! | [`THINNED`] | 8 bytes |
//! | count | of stretches |
//! | end | the position at which the file ended before |
//! | position, length | of each stretch |
//! | checksum | XXH3-64 of all the above |

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use xxhash_rust::xxh3::xxh3_64;

use super::files::{self, Draft};
use super::layout::Extent;
use crate::sidecar::process::lock;

const THINNED: [u8; 8] = *b"\xffSBthin1";

#[derive(Clone)]
pub(crate) struct Segment {
    pub start: u64,
    pub end: u64,
    pub modified: SystemTime,
    /// `None` unless it is thinned.
    stretches: Option<Arc<[Stretch]>>,
}

/// Positions that lie side by side in one file.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    pub start: u64,
    pub end: u64,
    /// Where in the file it starts.
    pub offset: u64,
}

impl Segment {
    pub(super) fn whole(start: u64, end: u64, modified: SystemTime) -> Self {
        Self { start, end, modified, stretches: None }
    }

    /// This segment with only `kept`, and the table that its file must start with.
    pub(super) fn thinned(&self, kept: &[Extent]) -> (Self, Vec<u8>) {
        let places = kept.iter().flat_map(|extent| [extent.at, extent.len]);
        let numbers = [kept.len() as u64, self.end].into_iter().chain(places);
        let mut table = THINNED.to_vec();
        table.extend(numbers.flat_map(u64::to_le_bytes));
        table.extend(xxh3_64(&table).to_le_bytes());
        let mut offset = table.len() as u64;
        let stretches = kept.iter().map(|extent| {
            offset += extent.len;
            Stretch { start: extent.at, end: extent.end(), offset: offset - extent.len }
        });
        (Self { stretches: Some(stretches.collect()), ..self.clone() }, table)
    }

    /// A file whose table is damaged counts as whole, and readers then report its frames as damaged.
    fn read(path: &Path, start: u64) -> io::Result<Self> {
        let mut file = File::open(path)?;
        let facts = file.metadata()?;
        let whole = Self::whole(start, start + facts.len(), facts.modified()?);
        let mut table = Vec::new();
        (&mut file).take(16).read_to_end(&mut table)?;
        let Some(count) = table.strip_prefix(&THINNED).and_then(|rest| rest.first_chunk()) else {
            return Ok(whole);
        };
        file.take(u64::from_le_bytes(*count).saturating_add(1).saturating_mul(16))
            .read_to_end(&mut table)?;
        let numbers: Vec<_> =
            table.as_chunks().0.iter().map(|it| u64::from_le_bytes(*it)).collect();
        Ok(match &numbers[..] {
            [_, _, end, places @ .., sum] if *sum == xxh3_64(&table[..table.len() - 8]) => {
                let kept = places.as_chunks().0.iter().map(|&[at, len]| Extent { at, len });
                Self { end: *end, ..whole }.thinned(&kept.collect::<Vec<_>>()).0
            }
            _ => whole,
        })
    }

    /// The bytes of its frames.
    pub fn size(&self) -> u64 {
        match self.stretches.as_deref() {
            None => self.end - self.start,
            Some([]) => 0,
            Some(all @ [.., last]) => last.offset + (last.end - last.start) - all[0].offset,
        }
    }

    pub(super) fn is_thinned(&self) -> bool {
        self.stretches.is_some()
    }

    /// The stretch that holds `position`, or else the next one.
    fn stretch_from(&self, position: u64) -> Option<Stretch> {
        match &self.stretches {
            Some(all) => all.get(all.partition_point(|it| it.end <= position)).copied(),
            None => Some(Stretch { start: self.start, end: self.end, offset: 0 })
                .filter(|whole| whole.end > position.max(whole.start)),
        }
    }
}

/// A segment's file, as a reader holds it. It stays readable when it is deleted or replaced.
pub(super) struct OpenFile {
    pub path: PathBuf,
    /// `None` when somebody else has deleted it.
    pub file: Option<File>,
    /// The segment's start, and its size if it is thinned. Each thinning makes it smaller.
    identity: (u64, Option<u64>),
}

pub(super) struct Segments {
    pub directory: PathBuf,
    /// Files are opened, replaced and deleted under this lock, so that they match their entries.
    by_start: Mutex<BTreeMap<u64, Segment>>,
}

impl Segments {
    pub fn load(directory: PathBuf) -> io::Result<Self> {
        fs::create_dir_all(&directory)?;
        let mut by_start = BTreeMap::new();
        for file in fs::read_dir(&directory)? {
            let file = file?;
            let (name, path) = (file.file_name(), file.path());
            let start = name.to_str().and_then(|name| name.strip_suffix(".log")?.parse().ok());
            if let Some(start) = start.filter(|start| name == *file_name(*start)) {
                by_start.insert(start, Segment::read(&path, start)?);
            } else if Draft::is_leftover(&path) {
                files::remove(&path)?;
            }
        }
        let mut next = u64::MAX;
        for segment in by_start.values_mut().rev() {
            (segment.end, next) = (segment.end.min(next), segment.start);
        }
        Ok(Self { directory, by_start: Mutex::new(by_start) })
    }

    pub fn path(&self, start: u64) -> PathBuf {
        self.directory.join(file_name(start))
    }

    pub fn get(&self, start: u64) -> Option<Segment> {
        lock(&self.by_start).get(&start).cloned()
    }

    /// Oldest first.
    pub fn all(&self) -> Vec<Segment> {
        lock(&self.by_start).values().cloned().collect()
    }

    pub fn start(&self) -> u64 {
        lock(&self.by_start).keys().next().copied().unwrap_or_default()
    }

    pub fn size(&self) -> u64 {
        lock(&self.by_start).values().map(Segment::size).sum()
    }

    /// Notes a new file, or that the last one has changed its length.
    pub fn insert(&self, segment: Segment) {
        lock(&self.by_start).insert(segment.start, segment);
    }

    pub fn replace(&self, segment: Segment, draft: Draft) -> io::Result<()> {
        let mut by_start = lock(&self.by_start);
        draft.rename(&self.path(segment.start))?;
        by_start.insert(segment.start, segment);
        Ok(())
    }

    pub fn delete(&self, start: u64) -> io::Result<()> {
        // While it is open, removing only takes its name; freeing its blocks can be slow.
        let _open = File::open(self.path(start));
        let mut by_start = lock(&self.by_start);
        files::remove(&self.path(start))?;
        by_start.remove(&start);
        Ok(())
    }

    pub fn holds(&self, position: u64) -> bool {
        find(&lock(&self.by_start), position).is_some_and(|(_, stretch)| stretch.start <= position)
    }

    /// The stretch that holds `position`, or else the next one. `open` is made its file.
    pub fn open_from(
        &self,
        position: u64,
        open: &mut Option<OpenFile>,
    ) -> io::Result<Option<Stretch>> {
        let by_start = lock(&self.by_start);
        let Some((segment, stretch)) = find(&by_start, position) else { return Ok(None) };
        let identity = (segment.start, segment.is_thinned().then(|| segment.size()));
        if open.as_ref().is_none_or(|open| open.identity != identity) {
            let path = self.path(segment.start);
            let file = match File::open(&path) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => None,
                opened => Some(opened?),
            };
            *open = Some(OpenFile { path, file, identity });
        }
        Ok(Some(stretch))
    }
}

fn find(by_start: &BTreeMap<u64, Segment>, position: u64) -> Option<(&Segment, Stretch)> {
    let around = by_start.range(..=position).next_back().into_iter();
    let mut candidates = around.chain(by_start.range(position..));
    candidates.find_map(|(_, segment)| Some((segment, segment.stretch_from(position)?)))
}

fn file_name(start: u64) -> String {
    format!("{start:020}.log")
}
