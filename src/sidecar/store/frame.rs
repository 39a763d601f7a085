//! The unit of a journal. Numbers are little-endian, and checksums are XXH3-64.
//!
//! | Bytes | Content |
//! |---|---|
//! | 4 | [`MAGIC`] |
//! | 8 | checksum of the next three fields and `meta`, seeded with the frame's position |
//! | 4, 8 | lengths of `meta` and `body` |
//! | 8 | checksum of `body` |
//! | any | `meta`: a small message from [`layout`](super::layout) |
//! | any | `body` |
//!
//! Two checksums let a scan step over bodies. The seed keeps a frame that a sender put inside its
//! own text from passing for a real one.

use std::io;

use prost::Message;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::layout::{Extent, OfTrace};
use crate::telemetry::TraceId;

pub(super) const MAGIC: &[u8; 4] = b"\xffSB1";
pub(super) const HEADER_LEN: usize = 32;
const CHECKED_FROM: usize = 12;

/// Frames that are ready to be appended.
#[derive(Default)]
pub(crate) struct Frames {
    bytes: Vec<u8>,
    starts: Vec<usize>,
    /// Where the last whole frame ends.
    whole: usize,
}

impl Frames {
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes), ..Self::default() }
    }

    pub fn one(meta: &impl Message, body: &[u8]) -> Self {
        let mut frames = Self::default();
        frames.push(meta, |out| out.extend_from_slice(body));
        frames
    }

    pub fn len(&self) -> usize {
        self.whole
    }

    /// Adds a frame whose body is what `write_body` appends.
    pub fn push(&mut self, meta: &impl Message, write_body: impl FnOnce(&mut Vec<u8>)) {
        // Drops what a panic in an earlier `write_body` left.
        self.bytes.truncate(self.whole);
        let start = self.whole;
        self.bytes.resize(start + HEADER_LEN, 0);
        self.bytes.extend(meta.encode_to_vec());
        let body_start = self.bytes.len();
        write_body(&mut self.bytes);

        let body = &self.bytes[body_start..];
        let (body_len, body_sum) = (body.len() as u64, xxh3_64(body));
        let meta_len = (body_start - start - HEADER_LEN) as u32;
        let header = &mut self.bytes[start..];
        header[..4].copy_from_slice(MAGIC);
        header[12..16].copy_from_slice(&meta_len.to_le_bytes());
        header[16..24].copy_from_slice(&body_len.to_le_bytes());
        header[24..32].copy_from_slice(&body_sum.to_le_bytes());
        self.starts.push(start);
        self.whole = self.bytes.len();
    }

    pub fn bodies(&self) -> impl Iterator<Item = &[u8]> {
        self.starts.iter().filter_map(|start| {
            let header = Header::parse(&self.bytes[*start..])?;
            self.bytes[*start..].get(header.head_len()..header.frame_len() as usize)
        })
    }

    /// The bytes to write at `position`, and nowhere else.
    pub(super) fn seal(&mut self, position: u64, extents: &mut Vec<Extent>) -> &[u8] {
        for &start in &self.starts {
            let frame = &mut self.bytes[start..];
            let Some(header) = Header::parse(frame) else { continue };
            let at = position + start as u64;
            let sum = xxh3_64_with_seed(&frame[CHECKED_FROM..header.head_len()], at);
            frame[4..CHECKED_FROM].copy_from_slice(&sum.to_le_bytes());
            extents.push(Extent { at, len: header.frame_len() });
        }
        &self.bytes[..self.whole]
    }
}

#[derive(Clone, Copy)]
pub(super) struct Header {
    head_sum: u64,
    meta_len: u32,
    body_len: u64,
    body_sum: u64,
}

impl Header {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (head_sum, rest) = bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
        let (meta_len, rest) = rest.split_first_chunk()?;
        let (body_len, rest) = rest.split_first_chunk()?;
        Some(Self {
            head_sum: u64::from_le_bytes(*head_sum),
            meta_len: u32::from_le_bytes(*meta_len),
            body_len: u64::from_le_bytes(*body_len),
            body_sum: u64::from_le_bytes(*rest.first_chunk()?),
        })
    }

    /// The length of the header and `meta`.
    pub fn head_len(self) -> usize {
        HEADER_LEN + self.meta_len as usize
    }

    pub fn frame_len(self) -> u64 {
        self.body_len.saturating_add(self.head_len() as u64)
    }
}

/// A frame whose header and `meta` are sound.
pub(crate) struct Head {
    pub extent: Extent,
    header: Header,
    /// From the frame's start to at least the end of `meta`.
    bytes: Vec<u8>,
}

impl Head {
    pub(super) fn check(bytes: Vec<u8>, at: u64) -> Option<Self> {
        let header = Header::parse(&bytes)?;
        let sum = xxh3_64_with_seed(bytes.get(CHECKED_FROM..header.head_len())?, at);
        let extent = Extent { at, len: header.frame_len() };
        (sum == header.head_sum).then_some(Self { extent, header, bytes })
    }

    pub fn meta<M: Message + Default>(&self) -> io::Result<M> {
        Ok(M::decode(&self.bytes[HEADER_LEN..self.header.head_len()])?)
    }

    /// Of a frame in `records` or `traces`.
    pub fn trace_id(&self) -> io::Result<TraceId> {
        let bytes = self.meta::<OfTrace>()?.trace_id.try_into();
        Ok(TraceId { 0: bytes.map_err(|_| io::ErrorKind::InvalidData)? })
    }

    /// Whether `text` is this frame's body, judged without reading it.
    pub fn has_body(&self, text: &Fingerprint) -> bool {
        (self.header.body_len, self.header.body_sum) == (text.len, text.sum)
    }
}

/// What identifies a body.
pub(crate) struct Fingerprint {
    len: u64,
    sum: u64,
}

impl Fingerprint {
    pub fn of(body: &[u8]) -> Self {
        Self { len: body.len() as u64, sum: xxh3_64(body) }
    }
}

/// A frame that is sound as a whole.
pub(crate) struct Frame {
    pub head: Head,
}

impl Frame {
    pub(super) fn check(bytes: Vec<u8>, at: u64) -> Option<Self> {
        let frame = Self { head: Head::check(bytes, at)? };
        frame.head.has_body(&Fingerprint::of(frame.body())).then_some(frame)
    }

    pub fn body(&self) -> &[u8] {
        &self.head.bytes[self.head.header.head_len()..]
    }

    pub fn into_body(self) -> bytes::Bytes {
        bytes::Bytes::from(self.head.bytes).slice(self.head.header.head_len()..)
    }
}
