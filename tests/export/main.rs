//! Traces into OTLP and back, and `spanbridge export` against real receivers.
#![cfg(feature = "cli")]

mod conventions;
mod generate;
mod identity;
mod otlp_sink;
mod receiver;
mod root;
mod sending;
mod span_data;
mod support;
