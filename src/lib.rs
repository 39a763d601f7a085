//! Turns OpenTelemetry from any agent framework into one exact conversation [`Trace`], and back.
//!
//! | Module | Feature | For |
//! |---|---|---|
//! | [`trace`] | | the native model |
//! | `convert` | `read` | files and streams of telemetry into Traces |
//! | `processor` | `processor` | Traces from a running program's own spans |
//! | `record` | `record` | describing an agent run as GenAI spans |
//! | [`export`] | `processor` | Traces as spans for any exporter |
//! | [`analysis`] | | summaries, cost, chat messages and whole conversations |
//! | [`redact`] | | removing secrets, personal data or all content |
//!
//! The default feature, `cli`, builds the `spanbridge` command and turns all of these on. A library
//! user sets `default-features = false` and names the ones needed.

// The command uses all of the core, and each smaller feature set a different part of it.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

pub mod analysis;
mod assemble;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
#[cfg(feature = "read")]
pub mod convert;
mod dialect;
pub mod export;
mod json;
mod mapping;
mod observation;
mod otlp;
#[cfg(feature = "processor")]
pub mod processor;
#[cfg(feature = "read")]
mod read;
#[cfg(feature = "record")]
pub mod record;
pub mod redact;
#[cfg(feature = "cli")]
mod send;
#[cfg(feature = "cli")]
mod sidecar;
mod telemetry;
#[cfg(feature = "cli")]
mod terminal;
pub mod trace;
#[cfg(feature = "cli")]
mod viewer;

pub use trace::Trace;

/// The manual's Rust snippets are compiled and run as tests.
#[cfg(all(doctest, feature = "cli"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/processor.md")]
#[doc = include_str!("../docs/recording.md")]
#[doc = include_str!("../docs/redaction.md")]
struct Manual;
