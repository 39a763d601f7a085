//! Cutting an input into pieces that can be parsed independently.

use std::io::{self, Read};

use super::binary::{self, Framing};
use super::cut::{Cut, between_records, inside_document};
use super::findings::Findings;
use super::limits::{CHUNK_BYTES, MAX_RECORD_BYTES, record_too_large};
use super::row::{self, Rows};
use super::sink::Sink;
use super::source::{self, Plain, Source};
use super::{table, text};

/// A JSON document longer than this is cut between the elements of a list.
const SPLIT_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, Debug)]
enum Layout {
    Text,
    Binary(Framing),
}

pub(crate) struct Chunk(Content);

enum Content {
    Bytes {
        bytes: Vec<u8>,
        layout: Layout,
        /// What to add to a column in the chunk's first line to get the column in the input.
        column: isize,
    },
    Rows(Rows),
}

impl Chunk {
    pub fn size(&self) -> usize {
        match &self.0 {
            Content::Bytes { bytes, .. } => bytes.len(),
            Content::Rows(rows) => rows.size,
        }
    }
}

/// Hands the records of one chunk to `sink`. Places are counted from the start of the chunk.
pub(crate) fn read_chunk(chunk: &Chunk, sink: &mut dyn Sink) -> Findings {
    let mut findings = Findings::default();
    match &chunk.0 {
        Content::Bytes { bytes, layout: Layout::Text, column } => {
            text::read(bytes, *column, sink, &mut findings)
        }
        Content::Bytes { bytes, layout: Layout::Binary(framing), .. } => {
            binary::read(bytes, *framing, sink, &mut findings)
        }
        Content::Rows(rows) => row::read(rows, sink, &mut findings),
    }
    findings
}

/// The chunks of one input. An error ends it.
pub(crate) struct Chunks<'a>(Box<dyn Iterator<Item = io::Result<Chunk>> + Send + 'a>);

impl<'a> Chunks<'a> {
    pub fn new(source: io::Result<Source<'a>>) -> Self {
        (source.and_then(source::open).and_then(Self::of_plain))
            .unwrap_or_else(|error| Self(Box::new(std::iter::once(Err(error)))))
    }

    fn of_plain(Plain { head, source }: Plain<'a>) -> io::Result<Self> {
        let of_table = |table: table::Table<'a>| {
            Self(Box::new(table.map(|rows| rows.map(|rows| Chunk(Content::Rows(rows))))))
        };
        if head.starts_with(b"PAR1") {
            return table::parquet::open(source).map(of_table);
        }
        let layout = layout(&head)?;
        if let (Layout::Text, Some(header)) = (layout, table::csv::find_header(&head)) {
            return table::csv::open(source, header).map(of_table);
        }
        let source = Some(source);
        Ok(Self(Box::new(Stream {
            source,
            layout,
            pending: Vec::new(),
            reopened: String::new(),
            column: 0,
            failure: None,
        })))
    }
}

impl Iterator for Chunks<'_> {
    type Item = io::Result<Chunk>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next()
    }
}

fn layout(head: &[u8]) -> io::Result<Layout> {
    // Protobuf starts with the byte of a line feed, but its tags and lengths do not stay text.
    let is_control = |byte: &u8| matches!(byte, 0..=8 | 0x10 | 0x12);
    match head {
        [0..=8, _, _, _, body @ ..]
            if source::is_compressed(body) || matches!(body, [] | [b'\n' | b'{', ..]) =>
        {
            Ok(Layout::Binary(Framing::LengthPrefixed))
        }
        [b'\n', ..] if head.iter().take(4096).any(is_control) => Ok(Layout::Binary(Framing::Bare)),
        _ if head.iter().take(16).any(is_control) => {
            Err(source::unsupported("neither text, Parquet nor OTLP protobuf"))
        }
        _ => Ok(Layout::Text),
    }
}

/// Text or protobuf, cut between records.
struct Stream<'a> {
    /// `None` once it has ended.
    source: Option<Source<'a>>,
    layout: Layout,
    pending: Vec<u8>,
    /// What the last cut put at the start of `pending`.
    reopened: String,
    column: isize,
    /// Given after the chunk that holds what was read before it.
    failure: Option<io::Error>,
}

impl Stream<'_> {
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
            Layout::Text => between_records(bytes).map(Cut::at).or_else(|| {
                // A list that has been cut once loses nothing by being cut into smaller pieces.
                let (is_long, was_cut) = (bytes.len() >= SPLIT_BYTES, !self.reopened.is_empty());
                let cut = (is_long || was_cut).then(|| inside_document(bytes))??;
                (is_long || cut.reopen == self.reopened).then_some(cut)
            }),
        };
        if cut.is_none() && bytes.len() >= MAX_RECORD_BYTES {
            return Err(record_too_large());
        }
        Ok(cut)
    }

    fn take(&mut self, cut: Cut) -> Chunk {
        self.reopened.clone_from(&cut.reopen);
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
        Chunk(Content::Bytes { bytes, layout: self.layout, column })
    }
}

impl Iterator for Stream<'_> {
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
                return Some(Ok(Chunk(Content::Bytes { bytes, layout, column: self.column })));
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
