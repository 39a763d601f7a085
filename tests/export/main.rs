//! Traces into OTLP and back, and `spanbridge export` against real receivers.
#![cfg(feature = "cli")]

mod conventions;
mod generate;
mod identity;
mod receiver;
mod sending;
mod span_data;
mod support;
