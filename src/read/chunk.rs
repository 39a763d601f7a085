//! Cutting an input into pieces that can be parsed independently.

use std::io::{self, Read};

use super::MAX_RECORD_BYTES;
use super::binary::Framing;
use super::document::LISTS;
use super::source::{self, Source};
use crate::json::{Cause, Document, Json, Kind};

/// Small enough that a chunk and its parse stay in a core's cache.
const CHUNK_BYTES: usize = 512 << 10;
/// A JSON document longer than this is cut between the elements of its outer list.
const SPLIT_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, Debug)]
pub(super) enum Layout {
    Text,
    Binary(Framing),
}

#[derive(Debug)]
pub(crate) struct Chunk {
    pub(super) bytes: Vec<u8>,
    pub(super) layout: Layout,
    /// What to add to a column in the chunk's first line to get the column in the input.
    pub(super) column: isize,
}

impl Chunk {
    pub fn size(&self) -> usize {
        self.bytes.len()
    }
}

/// The chunks of one input. An error ends it.
pub(crate) struct Chunks<'a> {
    /// `None` once it has ended.
    source: Option<Source<'a>>,
    layout: Layout,
    pending: Vec<u8>,
    column: isize,
    /// Given after the chunk that holds what was read before it.
    failure: Option<io::Error>,
}

impl<'a> Chunks<'a> {
    pub fn new(source: io::Result<Source<'a>>) -> Self {
        let (source, layout, failure) = match source.and_then(source::open) {
            Ok((source, layout)) => (Some(source), layout, None),
            Err(error) => (None, Layout::Text, Some(error)),
        };
        Self { source, layout, pending: Vec::new(), column: 0, failure }
    }

    /// Reads `amount` more bytes, or up to the end.
    fn fill(&mut self, amount: usize) {
        let Some(source) = &mut self.source else { return };
        self.pending.reserve_exact(amount);
        match source.take(amount as u64).read_to_end(&mut self.pending) {
            Ok(length) if length == amount => {}
            outcome => (self.source, self.failure) = (None, outcome.err()),
        }
    }

    /// `Ok(None)` asks for more bytes. After an error no later record can be found.
    fn find_cut(&self) -> Result<Option<Cut>, String> {
        let bytes = &self.pending;
        let cut = match self.layout {
            Layout::Binary(framing) => {
                framing.whole_frames(bytes).map_err(|error| error.to_string())?.map(Cut::at)
            }
            Layout::Text => between_records(bytes)
                .map(Cut::at)
                .or_else(|| (bytes.len() >= SPLIT_BYTES).then(|| inside_document(bytes))?),
        };
        if cut.is_none() && bytes.len() >= MAX_RECORD_BYTES {
            return Err(format!(
                "a record is larger than the limit of {} MiB",
                MAX_RECORD_BYTES >> 20
            ));
        }
        Ok(cut)
    }

    fn take(&mut self, cut: Cut) -> Chunk {
        let mut rest = cut.reopen.into_bytes();
        let opening = rest.len();
        rest.reserve_exact(self.pending.len() - cut.at + CHUNK_BYTES);
        rest.extend_from_slice(&self.pending[cut.at..]);
        let mut bytes = std::mem::replace(&mut self.pending, rest);
        bytes.truncate(cut.at);

        let column = self.column;
        let line_start = memchr::memrchr(b'\n', &bytes).map_or(-column, |at| at as isize + 1);
        self.column = cut.at as isize - line_start - opening as isize;
        if !cut.close.is_empty() {
            // The comma before the next element makes way for the closing brackets.
            if let Some(comma) = memchr::memrchr(b',', &bytes) {
                bytes[comma] = b' ';
            }
            bytes.extend_from_slice(cut.close.as_bytes());
        }
        Chunk { bytes, layout: self.layout, column }
    }
}

impl Iterator for Chunks<'_> {
    type Item = io::Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut amount = CHUNK_BYTES;
        loop {
            self.fill(amount);
            if self.source.is_none() {
                let (bytes, layout) = (std::mem::take(&mut self.pending), self.layout);
                if bytes.is_empty() {
                    return self.failure.take().map(Err);
                }
                return Some(Ok(Chunk { bytes, layout, column: self.column }));
            }
            let held = self.pending.len();
            match self.find_cut() {
                Ok(Some(cut)) => return Some(Ok(self.take(cut))),
                // Doubling keeps the repeated searches linear.
                Ok(None) => amount = held.min(MAX_RECORD_BYTES - held),
                Err(cause) => {
                    (self.source, self.pending) = (None, Vec::new());
                    return Some(Err(io::Error::other(format!("{cause}; the rest was not read"))));
                }
            }
        }
    }
}

/// Where to cut, and the brackets that make both sides whole.
struct Cut {
    at: usize,
    close: String,
    reopen: String,
}

impl Cut {
    fn at(at: usize) -> Self {
        Self { at, close: String::new(), reopen: String::new() }
    }
}

/// The start of the last line that cannot continue a JSON value from the lines before it.
fn between_records(bytes: &[u8]) -> Option<usize> {
    let is_boundary = |start: &usize| {
        let (before, after) = bytes.split_at(*start);
        starts_record(after)
            && !matches!(before.trim_ascii_end().last(), Some(b',' | b':' | b'[' | b'{'))
    };
    let blank = || bytes.trim_ascii_start().is_empty().then_some(bytes.len());
    memchr::memrchr_iter(b'\n', bytes).map(|at| at + 1).find(is_boundary).or_else(blank)
}

/// Whether a line is neither indented nor the continuation of a value.
pub(super) fn starts_record(line: &[u8]) -> bool {
    line.first().is_some_and(|byte| !byte.is_ascii_whitespace() && !b"}],:".contains(byte))
}

/// A cut in text that has no line break between its records.
fn inside_document(bytes: &[u8]) -> Option<Cut> {
    // What is not JSON will be reported wherever it is cut, and must not fill the memory.
    let anywhere = || Cut::at(memchr::memrchr(b'\n', bytes).map_or(bytes.len(), |at| at + 1));
    let Some(start) = memchr::memchr2(b'{', b'[', bytes) else { return Some(anywhere()) };
    let text = match simdutf8::compat::from_utf8(&bytes[start..]) {
        Ok(text) => text,
        Err(error) => simdutf8::basic::from_utf8(&bytes[start..][..error.valid_up_to()]).ok()?,
    };
    let mut end = 0;
    let cause = loop {
        match Document::parse_prefix(&text[end..]) {
            Ok((_, length)) => end += length,
            Err(error) => break error.cause,
        }
    };
    if end > 0 {
        return Some(Cut::at(start + end));
    }
    if cause != Cause::CutShort {
        return Some(anywhere());
    }
    let cut = in_list(Document::parse_cut(text).ok()?.root())?;
    Some(Cut { at: start + cut.at, ..cut })
}

/// A cut before the last element of the outermost list whose elements stand by themselves.
fn in_list(json: Json<'_>) -> Option<Cut> {
    let (inner, open, close) = if json.kind() == Kind::Array {
        let last = json.items().last()?;
        if json.items().nth(1).is_some() {
            return Some(Cut { at: last.offset(), close: "]".into(), reopen: "[".into() });
        }
        (last, "[".into(), "]")
    } else {
        let (key, value) = json.entries().last()?;
        LISTS.contains(&&*key).then(|| (value, format!("{{\"{key}\":"), "}"))?
    };
    let cut = in_list(inner)?;
    Some(Cut { at: cut.at, close: cut.close + close, reopen: open + &cut.reopen })
}
