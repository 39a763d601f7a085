//! CSV, as programs and spreadsheets write it.

use std::io::{self, Read};

use csv::{ByteRecord, ReaderBuilder};

use super::batches::{Table, check_names, check_width};
use crate::read::alias::{self, Field};
use crate::read::document::TEXT_COLUMNS;
use crate::read::findings::Place;
use crate::read::limits::{MAX_NAME_BYTES, MAX_RECORD_BYTES, record_too_large};
use crate::read::row::{Cell, Header, Row};
use crate::read::source::Source;

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many lines of titles and notes may stand above the header.
const MAX_TITLE_LINES: usize = 20;

/// Where a table's header is, and what parts its cells.
pub(in crate::read) struct HeaderLine {
    offset: usize,
    number: u64,
    delimiter: u8,
    has_crlf: bool,
}

fn reader<R: Read>(source: R, delimiter: u8) -> csv::Reader<R> {
    ReaderBuilder::new().has_headers(false).flexible(true).delimiter(delimiter).from_reader(source)
}

/// Text is a table when, above any JSON, a line lists names, and one of them is for ids or records.
pub(in crate::read) fn find_header(head: &[u8]) -> Option<HeaderLine> {
    let mut offset = if head.starts_with("\u{feff}".as_bytes()) { 3 } else { 0 };
    let mut number = 0;
    let lines = head[offset..].split_inclusive(|byte| matches!(byte, b'\n' | b'\r'));
    for line in lines.take(2 * MAX_TITLE_LINES) {
        if line.contains(&b'{') || line.starts_with(b"[") {
            return None;
        }
        let count = |delimiter: &u8| line.iter().filter(|byte| *byte == delimiter).count();
        let delimiter = DELIMITERS.into_iter().rev().max_by_key(count)?;
        if is_header(&head[offset..], line, delimiter) {
            let has_crlf = line.ends_with(b"\r");
            return Some(HeaderLine { offset, number, delimiter, has_crlf });
        }
        offset += line.len();
        number += u64::from(line.ends_with(b"\n"));
    }
    None
}

fn is_header(table: &[u8], line: &[u8], delimiter: u8) -> bool {
    let Some(Ok(header)) = reader(line, delimiter).into_byte_records().next() else { return false };
    let names = names(&header);
    if let [only] = &names[..] {
        return matches!(&**only, "trace" | "spans" | "@message");
    }
    let is_for_ids = |name: &String| alias::names(name, &[Field::TraceId, Field::SpanId]);
    // A line of prose may have one such word between its commas, but no row of the same width below.
    let has_rows = || {
        let mut rows = reader(table, delimiter).into_byte_records().flatten().skip(1).take(3);
        rows.any(|row| row.len() == names.len())
    };
    let holds_records = |name: &String| TEXT_COLUMNS.contains(&&**name);
    let has_content = || table[line.len()..].iter().take(4096).any(|byte| *byte == b'"');
    names.iter().all(|name| name.len() <= MAX_NAME_BYTES)
        && (names.iter().any(is_for_ids) && (names.len() > 3 || has_rows() || has_content())
            || names.iter().any(holds_records) && has_content()
            || names.len() > 3 && has_rows() && names.iter().all(|name| is_identifier(name)))
}

fn is_identifier(name: &str) -> bool {
    name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.@".contains(&byte))
}

fn names(header: &ByteRecord) -> Vec<String> {
    // The Azure portal adds the zone to the name of a column of times.
    let name = |cell| String::from_utf8_lossy(cell).trim().trim_end_matches(" [UTC]").to_owned();
    let mut names: Vec<_> = header.iter().map(name).collect();
    while names.pop_if(|name| name.is_empty()).is_some() {}
    names
}

pub(in crate::read) fn open(mut source: Source<'_>, at: HeaderLine) -> io::Result<Table<'_>> {
    io::copy(&mut source.by_ref().take(at.offset as u64), &mut io::sink())?;
    let mut reader = reader(source.take(0), at.delimiter);
    let mut record = ByteRecord::new();
    let mut next = move || -> io::Result<Option<(u64, ByteRecord)>> {
        // An open quotation mark would otherwise make one cell of all that follows.
        reader.get_mut().set_limit(MAX_RECORD_BYTES as u64);
        let found = reader.read_byte_record(&mut record)?;
        if reader.get_ref().limit() == 0 {
            return Err(io::Error::other(record_too_large() + "; the rest was not read"));
        }
        check_width(record.len())?;
        // The record's own position is before any blank lines. The reader stops inside a CRLF.
        let breaks = memchr::memchr_iter(b'\n', record.as_slice()).count() as u64;
        let first = record.position().map_or(1, |position| position.line());
        let line =
            first.max(reader.position().line().saturating_sub(breaks + u64::from(!at.has_crlf)));
        Ok(found.then(|| (at.number + line - 1, record.clone())))
    };
    let (_, header) = next()?.unwrap_or_default();
    let names = names(&header);
    check_names(&names)?;
    let rows = std::iter::from_fn(move || next().transpose())
        // Downloads that were joined end to end repeat their header.
        .filter(move |row| !row.as_ref().is_ok_and(|(_, record)| *record == header))
        .map(|row| {
            let (line, record) = row?;
            let cells = record.iter().map(|cell| Cell::Text(cell.into())).collect();
            Ok(Row { place: Place::Line(line), cells })
        });
    Ok(Table::new(Header { names, has_decimal_commas: at.delimiter != b',' }, rows))
}
