//! OTLP as JSON: written to the letter of the specification, read in every spelling that occurs.

#[cfg(feature = "read")]
mod decode;
mod encode;
#[cfg(feature = "read")]
pub(crate) mod field;
#[cfg(feature = "read")]
pub(crate) mod id;

#[cfg(feature = "read")]
pub(crate) use decode::{LOG_GROUPS, SCOPE_GROUPS, SPAN_GROUPS, decode, decode_group, decode_into};
pub(crate) use encode::{encode_logs, encode_traces};
