//! Where readers put what they find.

use super::findings::{Findings, Place};
use crate::json::Json;
use crate::otlp::Batch;
use crate::telemetry::{Log, Span};

/// Takes what a reader finds, while the text that it borrows from is still there.
pub(crate) trait Sink {
    fn spans(&mut self, spans: Vec<Span<'_>>);
    fn logs(&mut self, logs: Vec<Log<'_>>);
    /// One of several records that make up a span; see [`super::join_parts`].
    fn part(&mut self, part: Span<'_>);
    /// The JSON of a whole run that is not telemetry, not yet checked.
    fn native(&mut self, json: Json<'_>, form: NativeForm, place: Place);
    /// A row of a data set starts.
    fn begin_row(&mut self);
    /// The other columns, as a JSON object, of the runs that came since the row's start.
    fn label_row(&mut self, labels: &str);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NativeForm {
    Trace,
    /// OpenAI chat messages, as `--to chat` writes them.
    Chat,
}

/// Where the JSON that is being read stands in the input.
#[derive(Clone, Copy)]
pub(super) enum Anchor {
    /// At this offset of the chunk's text.
    Offset(usize),
    /// It was decoded from what stands at this place.
    Decoded(Place),
}

/// A sink with the means to say where a fault is.
pub(super) struct Output<'o> {
    pub sink: &'o mut dyn Sink,
    pub findings: &'o mut Findings,
    pub anchor: Anchor,
    /// A table may have been through a spreadsheet, which rewrites times and long numbers.
    pub in_table: bool,
    text: &'o [u8],
    /// The last offset that was asked for, and its line.
    cursor: (usize, u64),
}

impl<'o> Output<'o> {
    pub fn new(text: &'o str, sink: &'o mut dyn Sink, findings: &'o mut Findings) -> Self {
        let (anchor, text) = (Anchor::Offset(0), text.as_bytes());
        Self { sink, findings, anchor, in_table: false, text, cursor: (0, 0) }
    }

    /// The line of an offset in the chunk's text; cheap when offsets come in order.
    pub fn line(&mut self, offset: usize) -> Place {
        let (last, line) = self.cursor;
        let passed = &self.text[last.min(offset)..last.max(offset)];
        let count = memchr::memchr_iter(b'\n', passed).count() as u64;
        self.cursor = (offset, if offset < last { line - count } else { line + count });
        Place::Line(self.cursor.1)
    }

    /// The place of an offset in the JSON that is being read.
    pub fn place(&mut self, offset: usize) -> Place {
        match self.anchor {
            Anchor::Offset(base) => self.line(base + offset),
            Anchor::Decoded(place) => place,
        }
    }

    pub fn error(&mut self, offset: usize, cause: impl std::fmt::Display) {
        let place = self.place(offset);
        self.findings.errors.push(place, cause);
    }

    /// Hands over the records of `json`, and reports the spans that have no ids.
    pub fn batch(&mut self, json: Json<'_>, batch: Batch<'_>) {
        batch.rejected.iter().for_each(|rejected| self.error(json.offset(), rejected));
        self.sink.spans(batch.spans);
        self.sink.logs(batch.logs);
    }
}
