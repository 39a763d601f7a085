//! OTLP as protobuf. Field numbers are those of opentelemetry-proto 1.11.
//!
//! prost's types own every string. Payloads here are mostly long strings, so these borrow them.

mod decode;
mod encode;
mod wire;

pub(crate) use decode::{add_logs, add_traces, decode_logs, decode_traces};
pub(crate) use encode::{encode_logs, encode_traces};
pub(crate) use wire::{Error, Field, Fields, text_pair};
