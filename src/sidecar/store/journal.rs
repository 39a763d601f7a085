//! An append-only sequence of [frames](super::frame), in files that are deleted whole.
//!
//! A position counts bytes from the journal's first day, and a file is named after the position of
//! its first byte. Readers see a frame only once it is synced.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::SystemTime;

use tokio::sync::watch;

use super::frame::Frames;
use super::layout::Extent;
use super::reader::Reader;
use super::sync_directory;
use crate::sidecar::{lock, log};

#[derive(Clone, Copy)]
pub(crate) struct Segment {
    pub start: u64,
    pub len: u64,
    pub modified: SystemTime,
}

impl Segment {
    pub fn end(self) -> u64 {
        self.start + self.len
    }
}

pub(crate) struct Journal {
    directory: PathBuf,
    segment_size: u64,
    /// By start. The last one is being written, and is never deleted.
    segments: Mutex<BTreeMap<u64, Segment>>,
    tail: Mutex<Tail>,
    end: watch::Sender<u64>,
}

struct Tail {
    file: File,
    start: u64,
    len: u64,
    opened: SystemTime,
    /// Whether a failed append may have left bytes past `len`.
    dirty: bool,
}

impl Journal {
    /// Opens or creates the journal, and cuts off a torn tail.
    pub fn open(directory: PathBuf, segment_size: u64) -> io::Result<Self> {
        fs::create_dir_all(&directory)?;
        let mut segments = BTreeMap::new();
        for file in fs::read_dir(&directory)? {
            let file = file?;
            let name = file.file_name();
            let start = name.to_str().and_then(|name| name.strip_suffix(".log")?.parse().ok());
            if let Some(start) = start.filter(|start| name == *file_name(*start)) {
                let facts = file.metadata()?;
                let segment = Segment { start, len: facts.len(), modified: facts.modified()? };
                segments.insert(start, segment);
            }
        }
        let empty = Segment { start: 0, len: 0, modified: SystemTime::now() };
        let last = segments.values().last().copied().unwrap_or(empty);
        segments.insert(last.start, last);
        let journal = Self {
            tail: Mutex::new(Tail::open(&directory, last)?),
            directory,
            segment_size,
            segments: Mutex::new(segments),
            end: watch::Sender::new(last.end()),
        };
        journal.cut_torn_tail(last)?;
        Ok(journal)
    }

    /// Damage that sound frames follow is no torn tail: it stays, and readers report it.
    fn cut_torn_tail(&self, last: Segment) -> io::Result<()> {
        let len = self.reader().end_of_sound_frames(last)? - last.start;
        let mut tail = lock(&self.tail);
        if len < last.len {
            let (path, torn) = (self.path(last.start), last.len - len);
            log(format_args!("{}: cut off {torn} bytes of an unfinished write", path.display()));
            tail.len = len;
            tail.file.set_len(len)?;
            lock(&self.segments).insert(last.start, Segment { len, ..last });
            self.end.send_replace(last.start + len);
        }
        // A killed process leaves frames in the page cache, and from now on they count as stored.
        tail.file.sync_data()
    }

    /// Writes and syncs the frames, all or none, and calls `stored` before readers can see them.
    pub fn append<'f>(
        &self,
        batches: impl IntoIterator<Item = &'f mut Frames>,
        stored: impl FnOnce(&[Extent]),
    ) -> io::Result<()> {
        let mut tail = lock(&self.tail);
        tail.clean()?;
        if tail.len >= self.segment_size {
            let end = tail.start + tail.len;
            self.start_segment(&mut tail, end)?;
        }
        let extents = tail.write(batches).inspect_err(|_| drop(tail.clean()))?;
        if !extents.is_empty() {
            let segment = Segment { start: tail.start, len: tail.len, modified: SystemTime::now() };
            lock(&self.segments).insert(segment.start, segment);
        }
        stored(&extents);
        if !extents.is_empty() {
            self.end.send_replace(tail.start + tail.len);
        }
        Ok(())
    }

    /// Blocks while an append is under way.
    pub fn wait_for_append(&self) {
        drop(lock(&self.tail));
    }

    /// Closes the last segment if it was begun before `time`, so that retention can delete it.
    pub fn close_segment_begun_before(&self, time: SystemTime) -> io::Result<()> {
        let mut tail = lock(&self.tail);
        if tail.len == 0 || tail.opened >= time {
            return Ok(());
        }
        tail.clean()?;
        let end = tail.start + tail.len;
        self.start_segment(&mut tail, end)
    }

    /// Makes sure that no position before `position` is ever given out again.
    pub fn skip_to(&self, position: u64) -> io::Result<()> {
        if position > self.end() {
            self.start_segment(&mut lock(&self.tail), position)?;
            self.end.send_replace(position);
        }
        Ok(())
    }

    fn start_segment(&self, tail: &mut Tail, start: u64) -> io::Result<()> {
        let segment = Segment { start, len: 0, modified: SystemTime::now() };
        *tail = Tail::open(&self.directory, segment)?;
        lock(&self.segments).insert(start, segment);
        Ok(())
    }

    /// The first segment, if it is closed and ends no later than `position`.
    pub fn oldest_before(&self, position: u64) -> Option<Segment> {
        let segments = lock(&self.segments);
        let oldest = *segments.values().next()?;
        (segments.len() > 1 && oldest.end() <= position).then_some(oldest)
    }

    pub fn delete(&self, segment: Segment) -> io::Result<()> {
        match fs::remove_file(self.path(segment.start)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => lock(&self.segments).remove(&segment.start),
        };
        Ok(())
    }

    pub fn start(&self) -> u64 {
        lock(&self.segments).keys().next().copied().unwrap_or_default()
    }

    pub fn end(&self) -> u64 {
        *self.end.borrow()
    }

    pub fn size(&self) -> u64 {
        lock(&self.segments).values().map(|segment| segment.len).sum()
    }

    pub fn watch_end(&self) -> watch::Receiver<u64> {
        self.end.subscribe()
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(self)
    }

    /// The segment that holds `position`, or else the next one that holds anything.
    pub(super) fn segment_from(&self, position: u64) -> Option<Segment> {
        let segments = lock(&self.segments);
        let around = segments.range(..=position).next_back().into_iter();
        let mut candidates = around.chain(segments.range(position..)).map(|(_, segment)| *segment);
        candidates.find(|segment| segment.len > 0 && segment.end() > position)
    }

    pub(super) fn path(&self, start: u64) -> PathBuf {
        self.directory.join(file_name(start))
    }
}

fn file_name(start: u64) -> String {
    format!("{start:020}.log")
}

impl Tail {
    fn open(directory: &Path, segment: Segment) -> io::Result<Self> {
        let path = directory.join(file_name(segment.start));
        let file = File::options().create(true).truncate(false).write(true).open(path)?;
        sync_directory(directory)?;
        let Segment { start, len, modified } = segment;
        Ok(Self { file, start, len, opened: modified, dirty: false })
    }

    /// After a failed sync the kernel may have dropped the data, so it is never synced again.
    fn clean(&mut self) -> io::Result<()> {
        if self.dirty {
            self.file.set_len(self.len)?;
            self.dirty = false;
        }
        Ok(())
    }

    fn write<'f>(
        &mut self,
        batches: impl IntoIterator<Item = &'f mut Frames>,
    ) -> io::Result<Vec<Extent>> {
        let (mut extents, mut len) = (Vec::new(), self.len);
        self.dirty = true;
        self.file.seek(SeekFrom::Start(len))?;
        for frames in batches {
            self.file.write_all(frames.seal(self.start + len, &mut extents))?;
            len += frames.len() as u64;
        }
        if len > self.len {
            self.file.sync_data()?;
        }
        (self.len, self.dirty) = (len, false);
        Ok(extents)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn append(journal: &Journal, body: &[u8]) -> Extent {
        let (mut frames, mut extent) = (Frames::default(), Extent::default());
        frames.push(&Extent { at: 1, len: 2 }, |out| out.extend(body));
        journal.append([&mut frames], |extents| extent = extents[0]).unwrap();
        extent
    }

    fn bodies(journal: &Journal) -> Vec<String> {
        let frames = journal.reader().frames(&mut 0, u64::MAX).unwrap();
        frames.iter().map(|frame| String::from_utf8_lossy(frame.body()).into()).collect()
    }

    fn open(directory: &Path) -> Journal {
        Journal::open(directory.into(), 1 << 20).unwrap()
    }

    /// A journal of "one", "two" and "three": its only file, that file's bytes, and the frames.
    fn three(directory: &Path) -> (PathBuf, Vec<u8>, [Extent; 3]) {
        let journal = open(directory);
        let extents = ["one", "two", "three"].map(|body| append(&journal, body.as_bytes()));
        (journal.path(0), fs::read(journal.path(0)).unwrap(), extents)
    }

    #[test]
    fn a_cut_at_any_byte_keeps_the_whole_frames_before_it() {
        let directory = tempfile::tempdir().unwrap();
        let (path, bytes, extents) = three(directory.path());
        for cut in 0..bytes.len() {
            fs::write(&path, &bytes[..cut]).unwrap();
            let journal = open(directory.path());
            append(&journal, b"new");
            let whole = extents.iter().filter(|extent| extent.end() <= cut as u64).count();
            assert_eq!(bodies(&journal), [&["one", "two"][..whole], &["new"]].concat());
        }
    }

    #[test]
    fn damage_at_any_byte_of_a_frame_costs_only_that_frame() {
        let directory = tempfile::tempdir().unwrap();
        let (path, bytes, extents) = three(directory.path());
        for at in extents[1].at..extents[1].end() {
            let mut damaged = bytes.clone();
            damaged[at as usize] ^= 0x40;
            fs::write(&path, &damaged).unwrap();
            assert_eq!(bodies(&open(directory.path())), ["one", "three"]);
            assert_eq!(fs::read(&path).unwrap(), damaged);
        }
    }

    #[test]
    fn a_frame_inside_a_body_is_not_taken_for_one() {
        let (inner, outer) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let journal = open(outer.path());
        append(&journal, &three(inner.path()).1);
        let mut bytes = fs::read(journal.path(0)).unwrap();
        bytes[0] = 0;
        fs::write(journal.path(0), bytes).unwrap();
        assert!(bodies(&open(outer.path())).is_empty());
    }

    #[test]
    fn positions_outlive_deleted_segments() {
        let directory = tempfile::tempdir().unwrap();
        let journal = Journal::open(directory.path().into(), 1).unwrap();
        let [first, second] = [b"a", b"b"].map(|body| append(&journal, body));
        journal.delete(journal.oldest_before(u64::MAX).unwrap()).unwrap();
        assert!(journal.oldest_before(u64::MAX).is_none());

        let journal = open(directory.path());
        assert!(journal.reader().frame(first).unwrap().is_none());
        assert_eq!(journal.reader().frame(second).unwrap().unwrap().body(), b"b");
        assert_eq!(append(&journal, b"c").at, second.end());
    }
}
