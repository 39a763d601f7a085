//! Reading a journal. Damage is reported and stepped over; an `Err` is worth another try.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use super::frame::{Frame, HEADER_LEN, Head, Header, MAGIC};
use super::journal::{Journal, Segment};
use super::layout::Extent;
use crate::sidecar::log;

/// Enough for most heads, so that a scan needs one read for each.
const HEAD_GUESS: u64 = 1024;
const SEARCH_WINDOW: u64 = 64 << 10;

pub(crate) struct Reader<'j> {
    journal: &'j Journal,
    /// The file last read, and its segment's start.
    open: Option<(u64, File)>,
}

impl<'j> Reader<'j> {
    pub(super) fn new(journal: &'j Journal) -> Self {
        Self { journal, open: None }
    }

    /// One frame; `None` when it has expired or is damaged.
    pub fn frame(&mut self, extent: Extent) -> io::Result<Option<Frame>> {
        let segment = self.journal.segment_from(extent.at);
        let Some(segment) = segment.filter(|segment| segment.start <= extent.at) else {
            return Ok(None);
        };
        let bytes = self.bytes(segment, extent.at, extent.len)?;
        let expired = bytes.is_empty();
        let frame = Frame::check(bytes, extent.at);
        if frame.is_none() && !expired {
            self.report_damage(segment, extent.at, extent.end());
        }
        Ok(frame)
    }

    /// The first head at or after `position`, which moves past its frame.
    pub fn next_head(&mut self, position: &mut u64) -> io::Result<Option<Head>> {
        let end = self.journal.end();
        while *position < end {
            let segment = self.journal.segment_from(*position);
            let Some(segment) = segment.filter(|segment| segment.start < end) else {
                *position = end;
                break;
            };
            let from = segment.start.max(*position);
            let head = self.search(segment, from)?;
            let found_at = head.as_ref().map_or(segment.end(), |head| head.extent.at);
            if found_at > from && self.journal.start() <= from {
                self.report_damage(segment, from, found_at);
            }
            *position = head.as_ref().map_or(segment.end(), |head| head.extent.end());
            if head.is_some() {
                return Ok(head);
            }
        }
        Ok(None)
    }

    /// The frames from `position` on, until they pass `enough` bytes. It moves past them.
    pub fn frames(&mut self, position: &mut u64, enough: u64) -> io::Result<Vec<Frame>> {
        let (mut frames, mut bytes, mut next) = (Vec::new(), 0, *position);
        while bytes < enough
            && let Some(head) = self.next_head(&mut next)?
        {
            bytes += head.extent.len;
            frames.extend(self.frame(head.extent)?);
        }
        *position = next;
        Ok(frames)
    }

    /// Where the last frame of `segment` that is sound as a whole ends.
    pub(super) fn end_of_sound_frames(&mut self, segment: Segment) -> io::Result<u64> {
        let (mut extents, mut position) = (Vec::new(), segment.start);
        while let Some(head) = self.search(segment, position)? {
            position = head.extent.end();
            extents.push(head.extent);
        }
        for extent in extents.into_iter().rev() {
            if Frame::check(self.bytes(segment, extent.at, extent.len)?, extent.at).is_some() {
                return Ok(extent.end());
            }
        }
        Ok(segment.start)
    }

    /// The first sound head in `segment` at or after `from`.
    fn search(&mut self, segment: Segment, mut from: u64) -> io::Result<Option<Head>> {
        if let Some(head) = self.head(segment, from)? {
            return Ok(Some(head));
        }
        while from < segment.end() {
            let window = self.bytes(segment, from, SEARCH_WINDOW + MAGIC.len() as u64)?;
            for offset in memchr::memmem::find_iter(&window, MAGIC) {
                if let Some(head) = self.head(segment, from + offset as u64)? {
                    return Ok(Some(head));
                }
            }
            from += SEARCH_WINDOW;
        }
        Ok(None)
    }

    fn head(&mut self, segment: Segment, at: u64) -> io::Result<Option<Head>> {
        let room = segment.end() - at;
        if room < HEADER_LEN as u64 {
            return Ok(None);
        }
        let mut bytes = self.bytes(segment, at, HEAD_GUESS)?;
        let Some(header) = Header::parse(&bytes).filter(|header| header.frame_len() <= room) else {
            return Ok(None);
        };
        if header.head_len() > bytes.len() {
            bytes = self.bytes(segment, at, header.head_len() as u64)?;
        }
        Ok(Head::check(bytes, at))
    }

    /// Up to `len` bytes; none when retention has just deleted the file.
    fn bytes(&mut self, segment: Segment, at: u64, len: u64) -> io::Result<Vec<u8>> {
        let file = match &mut self.open {
            Some((start, file)) if *start == segment.start => file,
            open => match File::open(self.journal.path(segment.start)) {
                Ok(file) => &mut open.insert((segment.start, file)).1,
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
                Err(error) => return Err(error),
            },
        };
        let mut bytes = vec![0; len.min(segment.end() - at) as usize];
        file.seek(SeekFrom::Start(at - segment.start))?;
        match file.read_exact(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(Vec::new()),
            result => result.map(|()| bytes),
        }
    }

    fn report_damage(&self, segment: Segment, from: u64, to: u64) {
        let path = self.journal.path(segment.start);
        let (from, to) = (from - segment.start, to - segment.start);
        log(format_args!("warning: {}: bytes {from} to {to} are damaged", path.display()));
    }
}
