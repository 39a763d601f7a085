//! Reading a journal. Damage is reported and stepped over; an `Err` is worth another try.

use std::io::{self, Read, Seek, SeekFrom, Write};

use tokio::sync::watch;

use super::frame::{Frame, HEADER_LEN, Head, Header, MAGIC};
use super::layout::Extent;
use super::segments::{OpenFile, Segments, Stretch};
use crate::sidecar::process::log;

/// Enough for most heads, so that a scan needs one read for each.
const HEAD_GUESS: u64 = 1024;
const WINDOW: u64 = 64 << 10;

pub(crate) struct Reader<'j> {
    segments: &'j Segments,
    /// Where the frames that may be seen end.
    end: &'j watch::Sender<u64>,
    /// The file of the stretch last found.
    open: Option<OpenFile>,
}

impl<'j> Reader<'j> {
    pub(super) fn new(segments: &'j Segments, end: &'j watch::Sender<u64>) -> Self {
        Self { segments, end, open: None }
    }

    /// One frame; `None` when it has been deleted or is damaged.
    pub fn frame(&mut self, extent: Extent) -> io::Result<Option<Frame>> {
        let Some(stretch) = self.stretch_at(extent.at)? else { return Ok(None) };
        let frame = Frame::check(self.bytes(stretch, extent.at, extent.len)?, extent.at);
        if frame.is_none() {
            self.report_damage(stretch, extent.at, extent.end());
        }
        Ok(frame)
    }

    /// The head of the frame at exactly this position, if that is still there.
    pub fn head_at(&mut self, at: u64) -> io::Result<Option<Head>> {
        self.stretch_at(at)?.map_or(Ok(None), |stretch| self.head(stretch, at))
    }

    /// The first head at or after `position`, which moves past its frame.
    pub fn next_head(&mut self, position: &mut u64) -> io::Result<Option<Head>> {
        let end = *self.end.borrow();
        while *position < end {
            let stretch = self.segments.open_from(*position, &mut self.open)?;
            let Some(stretch) = stretch.filter(|stretch| stretch.start < end) else {
                *position = end;
                break;
            };
            let from = stretch.start.max(*position);
            let head = self.search(stretch, from)?;
            let found_at = head.as_ref().map_or(stretch.end, |head| head.extent.at);
            if found_at > from {
                self.report_damage(stretch, from, found_at);
            }
            *position = head.as_ref().map_or(stretch.end, |head| head.extent.end());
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

    /// Copies frames that lie side by side, without checking them or holding them in memory.
    pub(super) fn copy(&mut self, extent: Extent, out: &mut impl Write) -> io::Result<()> {
        let mut at = extent.at;
        while at < extent.end() {
            let stretch = self.stretch_at(at)?.ok_or(io::ErrorKind::NotFound)?;
            let bytes = self.bytes(stretch, at, (16 * WINDOW).min(extent.end() - at))?;
            if bytes.is_empty() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            out.write_all(&bytes)?;
            at += bytes.len() as u64;
        }
        Ok(())
    }

    /// Where the last frame that is sound as a whole ends, in the segment that starts at `start`.
    pub(super) fn end_of_sound_frames(&mut self, start: u64) -> io::Result<u64> {
        let Some(stretch) = self.stretch_at(start)? else { return Ok(start) };
        let (mut extents, mut position) = (Vec::new(), start);
        while let Some(head) = self.search(stretch, position)? {
            position = head.extent.end();
            extents.push(head.extent);
        }
        for extent in extents.into_iter().rev() {
            if Frame::check(self.bytes(stretch, extent.at, extent.len)?, extent.at).is_some() {
                return Ok(extent.end());
            }
        }
        Ok(start)
    }

    fn stretch_at(&mut self, at: u64) -> io::Result<Option<Stretch>> {
        Ok(self.segments.open_from(at, &mut self.open)?.filter(|stretch| stretch.start <= at))
    }

    /// The first sound head in `stretch` at or after `from`.
    fn search(&mut self, stretch: Stretch, mut from: u64) -> io::Result<Option<Head>> {
        if let Some(head) = self.head(stretch, from)? {
            return Ok(Some(head));
        }
        while from < stretch.end {
            let window = self.bytes(stretch, from, WINDOW + MAGIC.len() as u64)?;
            for offset in memchr::memmem::find_iter(&window, MAGIC) {
                if let Some(head) = self.head(stretch, from + offset as u64)? {
                    return Ok(Some(head));
                }
            }
            from += WINDOW;
        }
        Ok(None)
    }

    fn head(&mut self, stretch: Stretch, at: u64) -> io::Result<Option<Head>> {
        let room = stretch.end - at;
        if room < HEADER_LEN as u64 {
            return Ok(None);
        }
        let mut bytes = self.bytes(stretch, at, HEAD_GUESS)?;
        let Some(header) = Header::parse(&bytes).filter(|header| header.frame_len() <= room) else {
            return Ok(None);
        };
        if header.head_len() > bytes.len() {
            bytes = self.bytes(stretch, at, header.head_len() as u64)?;
        }
        Ok(Head::check(bytes, at))
    }

    /// Up to `len` bytes of the stretch last found; none when its file lacks them.
    fn bytes(&mut self, stretch: Stretch, at: u64, len: u64) -> io::Result<Vec<u8>> {
        let Some(OpenFile { file: Some(file), .. }) = &mut self.open else { return Ok(Vec::new()) };
        let (mut bytes, len) = (Vec::new(), len.min(stretch.end - at));
        // A frame too large for the memory left fails this read, and not the process.
        bytes.try_reserve_exact(len as usize)?;
        bytes.resize(len as usize, 0);
        file.seek(SeekFrom::Start(at - stretch.start + stretch.offset))?;
        match file.read_exact(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(Vec::new()),
            result => result.map(|()| bytes),
        }
    }

    fn report_damage(&self, stretch: Stretch, from: u64, to: u64) {
        let Some(OpenFile { path, .. }) = &self.open else { return };
        let [from, to] = [from, to].map(|at| at - stretch.start + stretch.offset);
        log(format_args!("warning: {}: bytes {from} to {to} are damaged", path.display()));
    }
}
