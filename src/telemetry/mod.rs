//! The one form of a span, a log record and a value that every front produces.
//!
//! Text is borrowed from the front's own buffer where it can be. Times are Unix nanoseconds, and
//! zero means unknown.

mod blocks;
mod id;
mod tree;
mod value;

use std::borrow::Cow;
use std::sync::Arc;

pub(crate) use blocks::BlockText;
pub(crate) use id::{Id, SpanId, TraceId};
pub(crate) use tree::Tree;
pub(crate) use value::{Attributes, Value};

pub(crate) type Text<'a> = Cow<'a, str>;

/// What SDKs and backends keep by default of a span's attributes, events and links.
pub(crate) const COUNT_LIMIT: usize = 128;

/// Everything known of one OpenTelemetry trace.
#[derive(Clone, Debug, Default)]
pub(crate) struct Records<'a> {
    pub trace_id: TraceId,
    pub spans: Vec<Span<'a>>,
    /// In order of arrival, the last resort for ordering messages that share a timestamp.
    pub logs: Vec<Log<'a>>,
}

/// The resource and instrumentation scope that a record came from.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Origin<'a> {
    pub resource: Attributes<'a>,
    pub resource_schema_url: Text<'a>,
    pub scope_name: Text<'a>,
    pub scope_version: Text<'a>,
    pub scope_attributes: Attributes<'a>,
    pub scope_schema_url: Text<'a>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Span<'a> {
    pub trace_id: TraceId,
    pub span_id: SpanId,
    pub parent: Option<SpanId>,
    pub trace_state: Text<'a>,
    pub flags: u32,
    pub name: Text<'a>,
    pub kind: SpanKind,
    pub start: u64,
    /// Zero while the span is unfinished.
    pub end: u64,
    pub status: StatusCode,
    pub status_message: Text<'a>,
    pub attributes: Attributes<'a>,
    pub events: Vec<SpanEvent<'a>>,
    pub links: Vec<Link<'a>>,
    pub dropped_attributes: u32,
    pub dropped_events: u32,
    pub dropped_links: u32,
    pub origin: Arc<Origin<'a>>,
}

/// Discriminants are those of OTLP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum SpanKind {
    #[default]
    Unspecified = 0,
    Internal = 1,
    Server = 2,
    Client = 3,
    Producer = 4,
    Consumer = 5,
}

impl SpanKind {
    /// Indexed by OTLP number.
    pub const ALL: [Self; 6] = [
        Self::Unspecified,
        Self::Internal,
        Self::Server,
        Self::Client,
        Self::Producer,
        Self::Consumer,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Unspecified => "unspecified",
            Self::Internal => "internal",
            Self::Server => "server",
            Self::Client => "client",
            Self::Producer => "producer",
            Self::Consumer => "consumer",
        }
    }
}

/// Discriminants are those of OTLP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum StatusCode {
    #[default]
    Unset = 0,
    Ok = 1,
    Error = 2,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct SpanEvent<'a> {
    pub time: u64,
    pub name: Text<'a>,
    pub attributes: Attributes<'a>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Link<'a> {
    pub trace_id: TraceId,
    pub span_id: SpanId,
    pub trace_state: Text<'a>,
    pub flags: u32,
    pub attributes: Attributes<'a>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Log<'a> {
    pub trace_id: Option<TraceId>,
    pub span_id: Option<SpanId>,
    pub flags: u32,
    pub time: u64,
    pub observed_time: u64,
    /// The OTLP field only; older senders use the attribute `event.name`.
    pub event_name: Text<'a>,
    pub severity_number: u32,
    pub severity_text: Text<'a>,
    pub body: Value<'a>,
    pub attributes: Attributes<'a>,
    pub origin: Arc<Origin<'a>>,
}

impl Log<'_> {
    /// The event's name, wherever its sender put it; empty for an ordinary log line.
    ///
    /// The attribute wins where the field is only the place in the source that `tracing` names.
    pub fn name(&self) -> &str {
        let is_stated = !self.event_name.is_empty() && !self.event_name.contains([' ', '/']);
        let attribute = || self.attributes.str("event.name").filter(|_| !is_stated);
        attribute().unwrap_or(&self.event_name)
    }

    pub fn best_time(&self) -> u64 {
        if self.time == 0 { self.observed_time } else { self.time }
    }
}

/// A reader adds this attribute where a store cut a span's attributes off. It names the last one.
pub(crate) const CUT_AT: &str = "spanbridge.attributes_cut_at";
