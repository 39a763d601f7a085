//! Files into spans, logs and native Traces. Formats are told from the content, never the name.
//!
//! [`Chunks`] cuts one input into pieces that hold whole records, so that [`read_chunk`] can run on
//! any thread. Each layer uses only those below it:
//!
//! | Layer | Modules |
//! |---|---|
//! | bytes into chunks | `chunk`, `cut`, `source`, `table` |
//! | a chunk into JSON values | `text`, `binary`, `row` |
//! | the records inside a value | `document`, `frame` |
//! | one record | `object`, `platform`, `native`, `openai_agents`, `rollout` |
//! | one field | `alias`, `attributes`, `events`, `scores`, `time` |
//! | the results | `sink`, `findings`, `partial` |

mod alias;
mod attributes;
mod binary;
mod chunk;
mod cut;
mod document;
mod events;
mod findings;
mod frame;
pub(crate) mod limits;
mod native;
mod object;
mod openai_agents;
mod partial;
mod platform;
mod rollout;
mod row;
mod scores;
mod sink;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod time;

pub(crate) use alias::ALIASES;
pub(crate) use chunk::{Chunk, Chunks, read_chunk};
pub(crate) use document::FORMATS;
pub(crate) use findings::{Findings, KEPT_NOTES, Place};
pub(crate) use partial::join_parts;
pub(crate) use sink::{NativeForm, Sink};
pub(crate) use source::{CONTAINERS, Counted, Source};
