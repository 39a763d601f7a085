//! Opening an input: undoing compression and UTF-16, and refusing what is not read.

use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::limits::check_expansion;

pub(crate) type Source<'a> = Box<dyn Read + Send + 'a>;

/// What may hold the [formats](super::FORMATS), by name and description.
pub(crate) const CONTAINERS: &[(&str, &str)] = &[
    ("json", "one document, JSON lines, an array or documents end to end, in UTF-8 or UTF-16"),
    ("log", "a program's output, with records among other lines or after a line's prefix"),
    (
        "csv",
        "a table with commas, semicolons, tabs or bars, whose cells may hold JSON or Python's form",
    ),
    ("parquet", "a table, uncompressed or with Snappy, gzip, LZ4 or zstd"),
    (
        "json table",
        "pandas' layouts, and the query results of Kusto, ClickHouse, Databricks, Logfire and CloudWatch",
    ),
    ("protobuf", "OTLP requests, bare or length-prefixed as the Collector writes them"),
    ("gzip, zstd", "any of these compressed, as a whole or a message at a time"),
];

const GZIP: &[u8] = &[0x1f, 0x8b];
const ZSTD: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
/// pzstd starts a file with a skippable frame.
const ZSTD_SKIPPABLE: &[u8] = &[0x50, 0x2a, 0x4d, 0x18];

const UNSUPPORTED: &[(&[u8], &str)] = &[
    (b"\xff\xfe\0\0", "UTF-32 text; save it as UTF-8"),
    (b"\0\0\xfe\xff", "UTF-32 text; save it as UTF-8"),
    (b"PK\x03\x04", "a zip archive or a workbook; unpack it, or save it as CSV"),
    (b"\xfd7zXZ", "compressed with xz; unpack it first"),
    (b"BZh9", "compressed with bzip2; unpack it first"),
    (b"ARROW1", "an Arrow file; save the table as Parquet"),
    (b"SQLite format", "an SQLite database; export the rows as JSON lines"),
];

/// Enough for the header of a wide table.
const HEAD_BYTES: usize = 64 << 10;
/// A download is sometimes compressed twice. An archive that holds itself must still end.
const MAX_LAYERS: usize = 3;

pub(super) struct Plain<'a> {
    /// The first bytes of `source`, by which to tell its layout.
    pub head: Vec<u8>,
    pub source: Source<'a>,
}

pub(super) fn is_compressed(head: &[u8]) -> bool {
    [GZIP, ZSTD, ZSTD_SKIPPABLE].iter().any(|magic| head.starts_with(magic))
}

/// The plain bytes of an input.
///
/// A format that is not read gives [`io::ErrorKind::Unsupported`].
pub(super) fn open(mut source: Source<'_>) -> io::Result<Plain<'_>> {
    let consumed = Arc::new(AtomicU64::new(0));
    for layer in 0..=MAX_LAYERS {
        let mut head = Vec::new();
        // What came before a failure is still worth reading, so the failure is met again after it.
        if let Err(error) = source.by_ref().take(HEAD_BYTES as u64).read_to_end(&mut head) {
            if head.is_empty() {
                return Err(error);
            }
            source = Box::new(Failed(Some(error)));
        }
        source = Box::new(Cursor::new(head.clone()).chain(source));
        if is_compressed(&head) {
            if layer == 0 {
                source = Box::new(Counted { inner: source, consumed: consumed.clone() });
            }
            let inner = decompressed(source, &head)?;
            source = Box::new(Bounded { inner, consumed: consumed.clone(), produced: 0 });
        } else if let Some((_, what)) = UNSUPPORTED.iter().find(|row| head.starts_with(row.0)) {
            return Err(unsupported(what));
        } else if let Some(encoding) = utf16(&head) {
            let decoder = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(source);
            let head = encoding.decode(&head).0.into_owned().into_bytes();
            return Ok(Plain { head, source: Box::new(decoder) });
        } else {
            return Ok(Plain { head, source });
        }
    }
    Err(unsupported("compressed too many times over"))
}

pub(super) fn unsupported(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, format!("no known format: it is {what}"))
}

pub(super) fn decompressed<'a>(source: Source<'a>, head: &[u8]) -> io::Result<Source<'a>> {
    Ok(if head.starts_with(GZIP) {
        Box::new(flate2::read::MultiGzDecoder::new(source))
    } else {
        Box::new(zstd::Decoder::new(source)?)
    })
}

fn utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [0xff, 0xfe, ..] | [1..0x80, 0, 1..0x80, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..0x80, 0, 1..0x80, 0, ..] => Some(UTF_16BE),
        _ => None,
    }
}

struct Failed(Option<io::Error>);

impl Read for Failed {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}

/// A reader that adds up the bytes taken from it.
pub(crate) struct Counted<'a> {
    pub inner: Source<'a>,
    pub consumed: Arc<AtomicU64>,
}

impl Read for Counted<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.inner.read(buffer)?;
        self.consumed.fetch_add(length as u64, Relaxed);
        Ok(length)
    }
}

/// A decompressor that stops at the limit, and whose errors say what failed.
struct Bounded<'a> {
    inner: Source<'a>,
    /// Of the compressed input.
    consumed: Arc<AtomicU64>,
    produced: u64,
}

impl Read for Bounded<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        check_expansion(self.consumed.load(Relaxed), self.produced)?;
        let length = self.inner.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::Interrupted => error,
            io::ErrorKind::UnexpectedEof => io::Error::other("the compressed data is cut short"),
            _ => io::Error::other(format!("cannot decompress: {error}")),
        })?;
        self.produced += length as u64;
        Ok(length)
    }
}
