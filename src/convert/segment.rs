//! The records of one chunk, encoded for the spool and labelled by trace.

use std::ops::Range;

use crate::dialect::route::{self, Address, Clue, Destination};
use crate::dialect::{Leads, Mapping};
use crate::export::POSITION;
use crate::json::Json;
use crate::otlp::protobuf::{encode_logs, encode_traces};
use crate::read::{NativeForm, Place, Sink};
use crate::telemetry::{Log, Span, TraceId, Value};

/// Each trace gets its own copy of a resource, so a small input could be made to grow without end.
const MAX_BYTES: usize = 1 << 30;

/// The id that no trace has.
pub(super) const STRAY_LOGS: TraceId = TraceId { 0: [0; 16] };

/// What the bytes of a [`Piece`] are: an OTLP protobuf request, but for labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Content {
    Spans,
    /// Records that [`crate::read::join_parts`] makes spans of.
    Parts,
    Logs,
    /// The other columns of the data set's row that held the trace, as a JSON object.
    Labels,
}

/// Some bytes of a segment.
#[derive(Clone, Debug)]
pub(super) struct Extent {
    pub segment: u32,
    pub range: Range<u32>,
}

/// Adjacent records of one trace.
#[derive(Clone, Debug)]
pub(super) struct Piece {
    pub trace_id: TraceId,
    pub content: Content,
    /// The earliest time in it; `u64::MAX` when there is none.
    pub start: u64,
    pub extent: Extent,
}

/// Which revision of which run a native Trace is.
#[derive(Clone, Copy, Debug)]
pub(super) struct Revision {
    pub of: TraceId,
    pub number: u64,
}

/// Where records are, and what is needed to group and order them without decoding them.
#[derive(Debug, Default)]
pub(super) struct Index {
    pub pieces: Vec<Piece>,
    pub clues: Vec<Clue>,
    /// The records whose trace depends on others, and the number of each one's piece.
    pub unattached: Vec<(Address, usize)>,
    pub positions: Vec<(TraceId, i64)>,
    pub spans: u64,
    /// Logs that belong to no trace.
    pub stray_logs: u64,
    /// The keys of the first of those.
    pub leads: Leads,
}

#[derive(Debug, Default)]
pub(super) struct Segment {
    /// Whether records were left out, for the reason that [`MAX_BYTES`] gives.
    pub overflowed: bool,
    /// Whether logs that belong to no trace go to [`STRAY_LOGS`].
    pub keeps_stray_logs: bool,
    pub mapping: Mapping,
    pub bytes: Vec<u8>,
    pub index: Index,
    pub natives: Vec<Native>,
    /// The traces that records came for since a data set's row began, and the natives before it.
    pub row: (Vec<TraceId>, usize),
}

/// A run that is not telemetry.
#[derive(Debug)]
pub(super) struct Native {
    pub extent: Extent,
    pub form: NativeForm,
    pub place: Place,
    pub revision: Option<Revision>,
    pub labels: Option<Range<u32>>,
}

fn earliest(times: impl Iterator<Item = u64>) -> u64 {
    times.filter(|time| *time != 0).min().unwrap_or(u64::MAX)
}

impl Segment {
    fn push(&mut self, encode: impl FnOnce(&mut Vec<u8>)) -> Range<u32> {
        let start = self.bytes.len() as u32;
        self.overflowed |= self.bytes.len() > MAX_BYTES;
        if !self.overflowed {
            encode(&mut self.bytes);
        }
        start..self.bytes.len() as u32
    }

    fn add(&mut self, trace_id: TraceId, content: Content, start: u64, range: Range<u32>) {
        if self.row.0.last() != Some(&trace_id) {
            self.row.0.push(trace_id);
        }
        let count = self.index.pieces.len();
        let may_move = self.index.unattached.last().is_some_and(|(_, piece)| piece + 1 >= count);
        match self.index.pieces.last_mut() {
            Some(last)
                if (last.trace_id, last.content, last.extent.range.end)
                    == (trace_id, content, range.start)
                    && !may_move =>
            {
                (last.start, last.extent.range.end) = (last.start.min(start), range.end);
            }
            _ => {
                let extent = Extent { segment: 0, range };
                self.index.pieces.push(Piece { trace_id, content, start, extent });
            }
        }
    }

    fn add_spans(&mut self, spans: &[Span<'_>], content: Content) {
        let range = self.push(|out| encode_traces(spans, out));
        self.add(spans[0].trace_id, content, earliest(spans.iter().map(|span| span.start)), range);
    }
}

impl Sink for Segment {
    fn spans(&mut self, mut spans: Vec<Span<'_>>) {
        self.index.spans += spans.len() as u64;
        spans.retain_mut(|span| {
            let trace_id = span.trace_id;
            if let Some(&Value::Int(position)) = span.attributes.get(POSITION) {
                self.index.positions.push((trace_id, position));
                span.attributes.0.retain(|(key, _)| key != POSITION);
            }
            let Destination::Pending(address) =
                route::of_span(span, &mut self.index.clues, self.mapping.tables())
            else {
                return true;
            };
            self.index.unattached.push((address, self.index.pieces.len()));
            self.add_spans(std::slice::from_ref(span), Content::Spans);
            false
        });
        // One request a trace, so that a resource is not written once a span.
        spans.sort_by_cached_key(|span| span.trace_id);
        for run in spans.chunk_by(|a, b| a.trace_id == b.trace_id) {
            self.add_spans(run, Content::Spans);
        }
    }

    fn logs(&mut self, logs: Vec<Log<'_>>) {
        let destinations: Vec<_> = logs
            .iter()
            .map(|log| route::of_log(log, &mut self.index.clues, self.mapping.tables()))
            .collect();
        let mut rest = &logs[..];
        for same in destinations.chunk_by(|a, b| a == b) {
            let run = rest.split_off(..same.len()).unwrap_or_default();
            let trace_id = match same[0] {
                Destination::Trace(id) => id,
                Destination::Pending(address) => {
                    self.index.unattached.push((address, self.index.pieces.len()));
                    address.session
                }
                Destination::Nowhere if self.keeps_stray_logs => STRAY_LOGS,
                Destination::Nowhere => {
                    let room = 32usize.saturating_sub(self.index.stray_logs as usize);
                    run.iter().take(room).for_each(|log| self.index.leads.look_at(&log.attributes));
                    self.index.stray_logs += run.len() as u64;
                    continue;
                }
            };
            let range = self.push(|out| encode_logs(run, out));
            self.add(trace_id, Content::Logs, earliest(run.iter().map(Log::best_time)), range);
        }
    }

    fn part(&mut self, part: Span<'_>) {
        self.index.spans += u64::from(part.start != 0);
        self.add_spans(&[part], Content::Parts);
    }

    fn native(&mut self, json: Json<'_>, form: NativeForm, place: Place) {
        let range = self.push(|out| out.extend_from_slice(json.raw().as_bytes()));
        let revision = json.get("metadata").and_then(|metadata| {
            let number = metadata.get("extra")?.get("revision")?.raw().parse().ok()?;
            Some(Revision { of: TraceId::derived(metadata.str("trace_id")?.as_bytes()), number })
        });
        let extent = Extent { segment: 0, range };
        self.natives.push(Native { extent, form, place, revision, labels: None });
    }

    fn begin_row(&mut self) {
        self.row.0.clear();
        self.row.1 = self.natives.len();
    }

    fn label_row(&mut self, labels: &str) {
        let range = self.push(|out| out.extend_from_slice(labels.as_bytes()));
        for native in &mut self.natives[self.row.1..] {
            native.labels = Some(range.clone());
        }
        let extent = Extent { segment: 0, range };
        self.index.pieces.extend(self.row.0.drain(..).map(|trace_id| Piece {
            trace_id,
            content: Content::Labels,
            start: u64::MAX,
            extent: extent.clone(),
        }));
    }
}
