//! The stored messages. Every later release reads them, so a tag is never reused.

use std::ops::{AddAssign, Sub};

use prost::Message;

use crate::otlp::Batch;
use crate::send::Signal;
use crate::telemetry::TraceId;

/// Where a frame lies in its journal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Message)]
pub(crate) struct Extent {
    #[prost(uint64, tag = "1")]
    pub at: u64,
    #[prost(uint64, tag = "2")]
    pub len: u64,
}

impl Extent {
    pub fn end(self) -> u64 {
        self.at + self.len
    }
}

/// How a [`Fragment`] and a [`Revision`] both start.
#[derive(Message)]
pub(super) struct OfTrace {
    #[prost(bytes = "vec", tag = "1")]
    pub trace_id: Vec<u8>,
}

/// In `records`: one request's spans, or logs, of one trace. The body is an OTLP protobuf request.
#[derive(Clone, Message)]
pub(crate) struct Fragment {
    #[prost(bytes = "vec", tag = "1")]
    pub trace_id: Vec<u8>,
    #[prost(uint64, tag = "2")]
    pub spans: u64,
    #[prost(uint64, tag = "3")]
    pub logs: u64,
    /// Whether a span that has ended and has no parent is among them.
    #[prost(bool, tag = "4")]
    pub has_root: bool,
    /// Whether one that has ended and whose parent is in another process is.
    #[prost(bool, tag = "5")]
    pub has_remote_child: bool,
    /// The ids of the spans that have ended.
    #[prost(fixed64, repeated, tag = "6")]
    pub ended: Vec<u64>,
    /// The ids of their parents in the same process, and of spans that have not ended, unless they
    /// are in `ended`.
    #[prost(fixed64, repeated, tag = "7")]
    pub awaited: Vec<u64>,
    /// Whether the records were counted in another frame.
    #[prost(bool, tag = "8")]
    pub is_counted: bool,
    /// Whether `trace_id` stands for a session, whose records have yet to be given their traces.
    #[prost(bool, tag = "20")]
    pub is_unrouted: bool,
}

impl Fragment {
    pub fn counts(&self) -> Counts {
        if self.is_counted {
            Counts::default()
        } else {
            Counts { spans: self.spans, logs: self.logs }
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub spans: u64,
    pub logs: u64,
}

impl Counts {
    pub fn of(batch: &Batch) -> Self {
        Self { spans: batch.spans.len() as u64, logs: batch.logs.len() as u64 }
    }

    pub fn is_zero(self) -> bool {
        self.spans + self.logs == 0
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        *self = Self { spans: self.spans + other.spans, logs: self.logs + other.logs };
    }
}

/// It stops at zero.
impl Sub for Counts {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            spans: self.spans.saturating_sub(other.spans),
            logs: self.logs.saturating_sub(other.logs),
        }
    }
}

/// In `plain`: spans, or logs, of any number of traces. The body is an OTLP protobuf request.
#[derive(Clone, Message)]
pub(crate) struct Plain {
    /// End to end, each once.
    #[prost(bytes = "vec", tag = "1")]
    pub trace_ids: Vec<u8>,
    #[prost(bool, tag = "2")]
    pub is_logs: bool,
}

impl Plain {
    pub fn new(ids: impl Iterator<Item = TraceId>, is_logs: bool) -> Self {
        let mut ids: Vec<_> = ids.map(|id| id.0).collect();
        ids.sort_unstable();
        ids.dedup();
        Self { trace_ids: ids.into_flattened(), is_logs }
    }

    pub fn ids(&self) -> impl Iterator<Item = TraceId> {
        self.trace_ids.as_chunks().0.iter().map(|bytes| TraceId { 0: *bytes })
    }
}

/// In `traces`: one revision. The body is the Trace as JSON.
#[derive(Clone, Message)]
pub(crate) struct Revision {
    #[prost(bytes = "vec", tag = "1")]
    pub trace_id: Vec<u8>,
    /// Its `trace` is not known before this frame is written.
    #[prost(message, required, tag = "2")]
    pub entry: Entry,
    /// A `RunSummary` as JSON.
    #[prost(bytes = "vec", tag = "3")]
    pub summary: Vec<u8>,
    /// What a search looks through.
    #[prost(string, tag = "4")]
    pub search_text: String,
}

/// In a queue: one request. The body is that request, decompressed.
#[derive(Clone, Copy, Message)]
pub(crate) struct Relayed {
    #[prost(uint32, tag = "1")]
    signal: u32,
    #[prost(bool, tag = "2")]
    pub is_json: bool,
}

impl Relayed {
    pub fn new(signal: Signal, is_json: bool) -> Self {
        let signal = match signal {
            Signal::Traces => 0,
            Signal::Logs => 1,
            Signal::Metrics => 2,
        };
        Self { signal, is_json }
    }

    pub fn signal(self) -> Signal {
        match self.signal {
            0 => Signal::Traces,
            1 => Signal::Logs,
            _ => Signal::Metrics,
        }
    }
}

/// In the index: what has become of one trace so far. Tags 6 and 7 are retired.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Entry {
    /// The fragments that have been dealt with, in order of arrival.
    #[prost(message, repeated, tag = "1")]
    pub fragments: Vec<Extent>,
    #[prost(bool, tag = "2")]
    pub has_root: bool,
    /// Zero until a Trace is written.
    #[prost(uint64, tag = "3")]
    pub revision: u64,
    /// The latest revision.
    #[prost(message, optional, tag = "4")]
    pub trace: Option<Extent>,
    /// The position before which its fragments have been copied to `set-aside`.
    #[prost(uint64, tag = "5")]
    pub set_aside: u64,
    /// Whether deleted fragments have been taken off the list.
    #[prost(bool, tag = "8")]
    pub has_lost_records: bool,
    /// Whether any fragment says so.
    #[prost(bool, tag = "9")]
    pub has_remote_child: bool,
    /// How often its records have been converted, whether a revision came of it or not.
    #[prost(uint64, tag = "10")]
    pub conversions: u64,
    /// A hash of how the turns in the latest revision end.
    #[prost(fixed64, tag = "11")]
    pub endings: u64,
}

impl Entry {
    /// The position before which all fragments of this trace have been dealt with.
    pub fn covers(&self) -> u64 {
        self.fragments.last().map_or(0, |fragment| fragment.end())
    }
}
