//! Finding the JSON values in text, and carrying on after what is not one.

use std::borrow::Cow;

use super::cut::starts_record;
use super::document::{is_empty, read_record};
use super::findings::{Findings, NOT_UTF8};
use super::sink::{Anchor, Output, Sink};
use crate::json::{Cause, Document, Error, Json, printed};

/// How many opening braces of a log line are tried as the start of a record.
const TRIES_PER_LINE: usize = 4;

pub(super) fn read(bytes: &[u8], column: isize, sink: &mut dyn Sink, findings: &mut Findings) {
    let text = simdutf8::basic::from_utf8(bytes)
        .map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed);
    let output = Output::new(&text, sink, findings);
    let lossy = matches!(text, Cow::Owned(_));
    let mut scanner = Scanner { text: &text, output, column, lossy, line_end: 0 };
    let mut at = 0;
    // Commas are left between records that were copied out of an array, and marks by `cat`.
    let between =
        |c: char| c.is_whitespace() || matches!(c, ',' | '\u{feff}' | '\u{1e}' | '\u{1a}');
    while let Some(skipped) = text[at..].find(|c| !between(c)) {
        at = scanner.next(at + skipped);
    }
    findings.lines = memchr::memchr_iter(b'\n', bytes).count() as u64;
}

struct Scanner<'t> {
    text: &'t str,
    output: Output<'t>,
    column: isize,
    /// Whether bytes that are not UTF-8 were replaced.
    lossy: bool,
    /// Remembered, since one long line may hold many records.
    line_end: usize,
}

impl Scanner<'_> {
    /// Reads what starts at `start`, and tells where it ends.
    fn next(&mut self, start: usize) -> usize {
        let rest = &self.text[start..];
        // A record may have been encoded once more, as a string.
        if rest.starts_with('"')
            && let Ok((document, length)) =
                Document::parse_prefix(&rest[..self.line_end(start) - start])
            && self.record(document.root(), start)
        {
            return start + length;
        }
        if !rest.starts_with(['{', '[']) {
            return self.other_line(start);
        }
        match Document::parse_prefix(rest) {
            Ok((document, length)) if self.record(document.root(), start) => start + length,
            Ok((document, length)) if is_empty(document.root()) => start + length,
            // A log line may start with `[12]`.
            Ok((_, length)) if rest[length..].starts_with(' ') && rest.starts_with('[') => {
                self.other_line(start)
            }
            Ok((_, length)) => {
                let place = self.output.line(start);
                self.output.findings.other_json.push(place, "JSON in no known format");
                start + length
            }
            Err(error) => self.printed_object(start).unwrap_or_else(|| self.damaged(start, error)),
        }
    }

    fn record(&mut self, json: Json<'_>, start: usize) -> bool {
        self.output.anchor = Anchor::Offset(start);
        let known = read_record(&mut self.output, json);
        if known
            && self.lossy
            && let Some(at) = json.raw().find(char::REPLACEMENT_CHARACTER)
        {
            let place = self.output.line(start + at);
            self.output.findings.errors.push(place, NOT_UTF8);
        }
        known
    }

    /// An object as Node.js or Python prints it.
    fn printed_object(&mut self, start: usize) -> Option<usize> {
        let (json, length) = printed::prefix_to_json(&self.text[start..])?;
        let document = Document::parse(&json).ok()?;
        self.output.anchor = Anchor::Decoded(self.output.line(start));
        read_record(&mut self.output, document.root()).then(|| {
            self.output.findings.is_console = true;
            start + length
        })
    }

    /// A line of text, which may have a record after a prefix such as a time.
    fn other_line(&mut self, start: usize) -> usize {
        let end = self.line_end(start);
        let line = &self.text[start..end];
        for (at, _) in line.match_indices('{').take(TRIES_PER_LINE) {
            let at = start + at;
            let found = match Document::parse_prefix(&self.text[at..]) {
                Ok((json, length)) => self.record(json.root(), at).then_some(at + length),
                Err(_) => self.printed_object(at),
            };
            if let Some(end) = found {
                self.output.findings.is_console = true;
                return end;
            }
        }
        let place = self.output.line(start);
        if line
            .split_once("{\"")
            .is_some_and(|(_, json)| looks_like_record(json, &RECORD_KEYS[..2]))
        {
            self.output.findings.errors.push(place, "invalid JSON after the line's prefix");
        } else if !line.starts_with("```") {
            self.output.findings.text_notes().push(place, "not JSON");
        }
        end
    }

    /// Reports a value that does not parse, and finds the next place where one may start.
    fn damaged(&mut self, start: usize, error: Error) -> usize {
        let (text, line_end) = (self.text, self.line_end(start));
        let opens_json = text[start + 1..].trim_start().starts_with(['"', '{', '['])
            || text[start + 1..line_end].trim().is_empty();
        if !opens_json && error.cause != Cause::CutShort {
            return self.other_line(start);
        }
        let mut starts =
            memchr::memchr_iter(b'\n', &text.as_bytes()[start..]).map(|at| start + at + 1);
        let end = starts.find(|at| starts_record(&text.as_bytes()[*at..])).unwrap_or(text.len());
        // The parser may have run on into the next record, which is not where the fault is.
        let value = text[start..end].trim_end();
        let error = Document::parse_prefix(value).err().unwrap_or(error);
        let fault = start + error.offset.min(value.len());

        // A damaged line is left out whole. Of a document, what precedes the fault is kept.
        let is_document = fault > line_end || text.trim().len() == value.len();
        let before = text.get(start..fault).filter(|_| is_document).map(Document::parse_cut);
        if let Some(Ok(document)) = before {
            self.record(document.root(), start);
        }

        let line_start = memchr::memrchr(b'\n', &text.as_bytes()[..fault]);
        let column = fault as isize - line_start.map_or(-self.column - 1, |at| at as isize);
        let (place, findings) = (self.output.line(fault), &mut *self.output.findings);
        let is_ours = error.cause == Cause::TooDeep || looks_like_record(value, RECORD_KEYS);
        let notes = if is_ours { &mut findings.errors } else { &mut findings.other_json };
        notes.push(place, format_args!("{error} (column {column})"));
        end
    }

    fn line_end(&mut self, start: usize) -> usize {
        if self.line_end <= start {
            self.line_end = self.text[start..].find('\n').map_or(self.text.len(), |at| start + at);
        }
        self.line_end
    }
}

/// Keys near the start of a record, by which damage to one is told from a program's other output.
const RECORD_KEYS: &[&str] = &[
    "resourcespans\"",
    "resourcelogs\"",
    "_spans\"",
    "\"batches\"",
    "\"spans\"",
    "\"name\"",
    "\"body\"",
    "\"items\"",
    "trace",
];

fn looks_like_record(text: &str, keys: &[&str]) -> bool {
    let head: String = text.chars().take(1000).map(|c| c.to_ascii_lowercase()).collect();
    keys.iter().any(|key| head.contains(key))
}
