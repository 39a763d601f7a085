//! Files into spans, logs and native Traces. Formats are told from the content, never the name.
//!
//! [`Chunks`] cuts one input into pieces that hold whole records, so that [`read_chunk`] can run on
//! any thread.

mod alias;
mod attributes;
mod binary;
mod chunk;
mod columns;
mod document;
mod events;
mod findings;
mod inspect;
mod object;
mod openai_agents;
mod partial;
mod rollout;
mod source;
#[cfg(test)]
mod tests;
mod text;
mod time;

pub(crate) use alias::ALIASES;
pub(crate) use chunk::{Chunk, Chunks};
pub(crate) use document::FORMATS;
pub(crate) use findings::{Findings, KEPT_NOTES, Place};
pub(crate) use partial::join_parts;
pub(crate) use source::{CONTAINERS, Counted, Source};

use crate::json::Json;
use crate::telemetry::{Log, Span};

/// The largest line, protobuf request or element of a document's outer list.
pub(crate) const MAX_RECORD_BYTES: usize = 512 << 20;

/// Compressed input may grow to this many bytes, plus [`MAX_EXPANSION`] times its own size.
pub(crate) const FREE_EXPANSION_BYTES: u64 = 1 << 30;
pub(crate) const MAX_EXPANSION: u64 = 200;

/// Takes what a reader finds, while the text that it borrows from is still there.
pub(crate) trait Sink {
    fn spans(&mut self, spans: Vec<Span<'_>>);
    fn logs(&mut self, logs: Vec<Log<'_>>);
    /// One of several records that make up a span; see [`join_parts`].
    fn part(&mut self, part: Span<'_>);
    /// The JSON of a native Trace, not yet checked.
    fn native(&mut self, json: Json<'_>, place: Place);
}

/// Hands the records of one chunk to `sink`. Places are counted from the start of the chunk.
pub(crate) fn read_chunk(chunk: &Chunk, sink: &mut dyn Sink) -> Findings {
    let mut findings = Findings::default();
    match chunk.layout {
        chunk::Layout::Text => text::read(&chunk.bytes, chunk.column, sink, &mut findings),
        chunk::Layout::Binary(framing) => binary::read(&chunk.bytes, framing, sink, &mut findings),
    }
    findings
}
