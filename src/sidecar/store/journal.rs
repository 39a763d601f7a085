//! An append-only sequence of [frames](super::frame), in [files](super::segments) that are deleted
//! or thinned one at a time.
//!
//! A position counts bytes from the journal's first day. Readers see a frame only once it is synced.
//! A file's age is that of its last write, so no file is written to for longer than `segment_age`,
//! nor by a later process.

use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::iter;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use tokio::sync::watch;

use super::files::{self, Draft};
use super::frame::{Frames, Head};
use super::layout::Extent;
use super::reader::Reader;
use super::segments::{Segment, Segments};
use crate::sidecar::machine::Machine;
use crate::sidecar::process::{lock, log};

pub(crate) struct Journal {
    machine: Arc<dyn Machine>,
    segment_size: u64,
    segment_age: Duration,
    /// The last one is being written, and is never deleted or thinned.
    segments: Segments,
    tail: Mutex<Tail>,
    end: watch::Sender<u64>,
    /// Held while a segment is thinned or deleted.
    editing: Mutex<()>,
}

struct Tail {
    file: File,
    start: u64,
    len: u64,
    /// When this process first wrote to it.
    begun: Option<SystemTime>,
    /// Whether a failed append may have left bytes past `len`.
    dirty: bool,
}

impl Journal {
    /// Opens or creates the journal, and cuts off a torn tail.
    pub fn open(
        directory: PathBuf,
        segment_size: u64,
        segment_age: Duration,
        machine: Arc<dyn Machine>,
    ) -> io::Result<Self> {
        let segments = Segments::load(directory)?;
        let empty = |start| Segment::whole(start, start, machine.time());
        let last = segments.all().pop().unwrap_or_else(|| empty(0));
        let last = if last.is_thinned() { empty(last.end) } else { last };
        let journal = Self {
            tail: Mutex::new(Tail::open(&segments, last.clone(), &*machine)?),
            end: watch::Sender::new(last.end),
            editing: Mutex::default(),
            machine,
            segment_size,
            segment_age,
            segments,
        };
        journal.cut_torn_tail(&last)?;
        Ok(journal)
    }

    /// Damage that sound frames follow is no torn tail: it stays, and readers report it.
    fn cut_torn_tail(&self, last: &Segment) -> io::Result<()> {
        let end = self.reader().end_of_sound_frames(last.start)?;
        let mut tail = lock(&self.tail);
        if end < last.end {
            let (path, torn) = (self.segments.path(last.start), last.end - end);
            log(format_args!("{}: cut off {torn} bytes of an unfinished write", path.display()));
            tail.len = end - last.start;
            tail.file.set_len(tail.len)?;
            let _ = tail.file.set_modified(last.modified);
            self.segments.insert(Segment::whole(last.start, end, last.modified));
            self.end.send_replace(end);
        }
        // A killed process leaves frames in the page cache, and from now on they count as stored.
        self.machine.sync_file(&tail.file)
    }

    /// Writes and syncs the frames, all or none, and calls `stored` before readers can see them.
    pub fn append<'f>(
        &self,
        batches: impl IntoIterator<Item = &'f mut Frames>,
        stored: impl FnOnce(&[Extent]),
    ) -> io::Result<()> {
        let mut batches = batches.into_iter().filter(|frames| frames.len() > 0).peekable();
        let mut tail = lock(&self.tail);
        if batches.peek().is_none() {
            stored(&[]);
            return Ok(());
        }
        tail.clean()?;
        if tail.len >= self.segment_size || self.is_old(&tail) {
            self.close(&mut tail)?;
        }
        let extents = tail.write(batches, &*self.machine).inspect_err(|_| drop(tail.clean()))?;
        let (end, now) = (tail.start + tail.len, self.machine.time());
        tail.begun.get_or_insert(now);
        self.segments.insert(Segment::whole(tail.start, end, now));
        stored(&extents);
        self.end.send_replace(end);
        Ok(())
    }

    /// Blocks while an append is under way.
    pub fn wait_for_append(&self) {
        drop(lock(&self.tail));
    }

    /// Makes all frames so far ones that can be deleted.
    pub fn close_segment(&self) -> io::Result<()> {
        self.close(&mut lock(&self.tail))
    }

    pub fn close_old_segment(&self) -> io::Result<()> {
        let mut tail = lock(&self.tail);
        if self.is_old(&tail) { self.close(&mut tail) } else { Ok(()) }
    }

    fn is_old(&self, tail: &Tail) -> bool {
        tail.begun.is_none_or(|begun| begun + self.segment_age <= self.machine.time())
    }

    fn close(&self, tail: &mut Tail) -> io::Result<()> {
        tail.clean()?;
        if tail.len == 0 { Ok(()) } else { self.start_segment(tail, tail.start + tail.len) }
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
        let segment = Segment::whole(start, start, self.machine.time());
        *tail = Tail::open(&self.segments, segment, &*self.machine)?;
        Ok(())
    }

    /// The segments that are no longer written to, oldest first.
    pub fn closed(&self) -> Vec<Segment> {
        let mut segments = self.segments.all();
        segments.pop();
        segments
    }

    pub fn delete(&self, segment: &Segment) -> io::Result<()> {
        let _editing = lock(&self.editing);
        self.segments.delete(segment.start)
    }

    /// Removes from a closed segment the frames that `keeps` does not want, and any damaged bytes
    /// along with them. A crash leaves the old file or the new one.
    pub fn thin(
        &self,
        segment: &Segment,
        mut keeps: impl FnMut(&Head) -> io::Result<bool>,
    ) -> io::Result<()> {
        let _editing = lock(&self.editing);
        let Some(segment) = self.segments.get(segment.start) else { return Ok(()) };
        let (mut kept, mut is_changed) = (Vec::<Extent>::new(), false);
        for head in self.heads(segment.start..segment.end) {
            let head = head?;
            match kept.last_mut() {
                _ if !keeps(&head)? => is_changed = true,
                Some(last) if last.end() == head.extent.at => last.len += head.extent.len,
                _ => kept.push(head.extent),
            }
        }
        if !is_changed {
            return Ok(());
        }
        let (thinned, table) = segment.thinned(&kept);
        let draft = Draft::new(&self.segments.directory)?;
        let mut out = BufWriter::new(&draft.file);
        out.write_all(&table)?;
        let mut reader = self.reader();
        kept.iter().try_for_each(|extent| reader.copy(*extent, &mut out))?;
        out.into_inner()?.set_modified(segment.modified)?;
        self.machine.sync_file(&draft.file)?;
        self.segments.replace(thinned, draft)
    }

    /// Makes every deletion and thinning so far survive a loss of power.
    pub fn sync_removals(&self) -> io::Result<()> {
        self.machine.sync_directory(&self.segments.directory)
    }

    pub fn holds(&self, extent: Extent) -> bool {
        self.segments.holds(extent.at)
    }

    pub fn start(&self) -> u64 {
        self.segments.start()
    }

    pub fn end(&self) -> u64 {
        *self.end.borrow()
    }

    pub fn size(&self) -> u64 {
        self.segments.size()
    }

    pub fn watch_end(&self) -> watch::Receiver<u64> {
        self.end.subscribe()
    }

    /// Of the frames that start at these positions, and have been written by now.
    pub fn heads(&self, positions: Range<u64>) -> impl Iterator<Item = io::Result<Head>> {
        let (mut reader, mut next) = (self.reader(), positions.start);
        let end = positions.end.min(self.end());
        let all = iter::from_fn(move || reader.next_head(&mut next).transpose());
        all.take_while(move |head| head.as_ref().map_or(true, |head| head.extent.at < end))
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader::new(&self.segments, &self.end)
    }
}

impl Tail {
    fn open(segments: &Segments, segment: Segment, machine: &dyn Machine) -> io::Result<Self> {
        let (start, len) = (segment.start, segment.size());
        let file = files::open(&segments.path(start))?;
        machine.sync_directory(&segments.directory)?;
        segments.insert(segment);
        Ok(Self { file, start, len, begun: None, dirty: false })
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
        batches: impl Iterator<Item = &'f mut Frames>,
        machine: &dyn Machine,
    ) -> io::Result<Vec<Extent>> {
        let (mut extents, mut len) = (Vec::new(), self.len);
        self.dirty = true;
        self.file.seek(SeekFrom::Start(len))?;
        for frames in batches {
            self.file.write_all(frames.seal(self.start + len, &mut extents))?;
            len += frames.len() as u64;
        }
        machine.sync_file(&self.file)?;
        (self.len, self.dirty) = (len, false);
        Ok(extents)
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;
    use crate::sidecar::machine::RealMachine;

    fn append(journal: &Journal, body: &[u8]) -> Extent {
        let (mut frames, mut extent) = (Frames::one(&Extent::default(), body), Extent::default());
        journal.append([&mut frames], |extents| extent = extents[0]).unwrap();
        extent
    }

    fn bodies(journal: &Journal) -> Vec<String> {
        let frames = journal.reader().frames(&mut 0, u64::MAX).unwrap();
        frames.iter().map(|frame| String::from_utf8_lossy(frame.body()).into()).collect()
    }

    fn sized(directory: &Path, segment_size: u64) -> Journal {
        let age = Duration::from_secs(3600);
        Journal::open(directory.into(), segment_size, age, Arc::new(RealMachine)).unwrap()
    }

    fn open(directory: &Path) -> Journal {
        sized(directory, 1 << 20)
    }

    /// A journal of "one", "two" and "three": its only file, that file's bytes, and the frames.
    fn three(directory: &Path) -> (PathBuf, Vec<u8>, [Extent; 3]) {
        let journal = open(directory);
        let extents = ["one", "two", "three"].map(|body| append(&journal, body.as_bytes()));
        (journal.segments.path(0), fs::read(journal.segments.path(0)).unwrap(), extents)
    }

    #[test]
    fn a_cut_at_any_byte_keeps_the_whole_frames_before_it() {
        let directory = tempfile::tempdir().unwrap();
        let (path, bytes, extents) = three(directory.path());
        for cut in 0..bytes.len() {
            let directory = tempfile::tempdir().unwrap();
            fs::write(directory.path().join(path.file_name().unwrap()), &bytes[..cut]).unwrap();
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
        let mut bytes = fs::read(journal.segments.path(0)).unwrap();
        bytes[0] = 0;
        fs::write(journal.segments.path(0), bytes).unwrap();
        assert!(bodies(&open(outer.path())).is_empty());
    }

    #[test]
    fn positions_outlive_deleted_segments() {
        let directory = tempfile::tempdir().unwrap();
        let journal = sized(directory.path(), 1);
        let [first, second] = [b"a", b"b"].map(|body| append(&journal, body));
        journal.delete(&journal.closed()[0]).unwrap();
        assert!(journal.closed().is_empty());

        let journal = open(directory.path());
        assert!(journal.reader().frame(first).unwrap().is_none());
        assert_eq!(journal.reader().frame(second).unwrap().unwrap().body(), b"b");
        assert_eq!(append(&journal, b"c").at, second.end());
    }

    #[test]
    fn thinning_removes_frames_and_moves_none_even_under_a_reader() {
        let directory = tempfile::tempdir().unwrap();
        let journal = open(directory.path());
        let extents = ["one", "two", "three", "four"].map(|it| append(&journal, it.as_bytes()));
        let mut reader = journal.reader();
        journal.close_segment().unwrap();
        for (gone, left) in [(1, &["one", "three", "four"][..]), (0, &["three", "four"])] {
            assert_eq!(reader.frame(extents[2]).unwrap().unwrap().body(), b"three");
            journal.thin(&journal.closed()[0], |head| Ok(head.extent != extents[gone])).unwrap();
            assert!(reader.frame(extents[gone]).unwrap().is_none());
            assert_eq!(reader.frame(extents[3]).unwrap().unwrap().body(), b"four");
            assert_eq!(bodies(&open(directory.path())), left);
        }
        let file = fs::read(journal.segments.path(0)).unwrap();
        assert!(memchr::memmem::find(&file, b"two").is_none());
        assert_eq!((journal.start(), journal.size()), (0, extents[2].len + extents[3].len));
        assert_eq!(append(&open(directory.path()), b"five").at, extents[3].end());
    }
}
