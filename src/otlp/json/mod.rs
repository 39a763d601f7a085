//! OTLP as JSON: written to the letter of the specification, read in every spelling that occurs.

mod decode;
mod encode;
pub(crate) mod field;
pub(crate) mod id;

pub(crate) use decode::{LOG_GROUPS, SCOPE_GROUPS, SPAN_GROUPS, decode, decode_group, decode_into};
pub(crate) use encode::{encode_logs, encode_traces};
