//! Turns OpenTelemetry from any agent framework into one conversation [`Trace`], and back.
//!
//! | Module | Feature | For |
//! |---|---|---|
//! | [`trace`] | | the native model |
//! | `convert` | `read` | files and streams of telemetry into Traces |
//! | `processor` | `processor` | Traces from a running program's own spans |
//! | `record` | `record` | describing an agent run as GenAI spans |
//! | [`export`] | | Traces as OTLP bytes, and with `processor` as spans for any exporter |
//! | [`analysis`] | | summaries, cost, chat messages and whole conversations |
//! | [`table`] | | runs and calls as rows under a fixed schema |
//! | [`redact`] | | removing secrets, personal data or all content |
//!
//! The feature `otlp` adds a sink that sends to an OTLP backend, and `prices` the built-in list
//! prices. By default all of these are on, and so is `cli`, which builds the `spanbridge` command.
//! A library user sets `default-features = false` and names the ones needed.

pub mod analysis;
mod assemble;
mod audit;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod conversation;
pub mod export;
mod hierarchy;
#[cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]
mod named;
mod observation;
#[cfg(feature = "processor")]
pub mod processor;
#[cfg(feature = "record")]
pub mod record;
pub mod redact;
#[cfg(feature = "processor")]
mod revision;
#[cfg(feature = "cli")]
mod send;
#[cfg(feature = "cli")]
mod sidecar;
pub mod table;
mod telemetry;
#[cfg(feature = "cli")]
mod terminal;
pub mod trace;
#[cfg(feature = "cli")]
mod viewer;
#[cfg(any(feature = "processor", feature = "record"))]
mod warn;

// The command uses all of these, and each smaller feature set a different part.
#[cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]
#[cfg(feature = "read")]
pub mod convert;
#[cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]
mod dialect;
#[cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]
mod json;
#[cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]
mod mapping;
#[cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]
mod otlp;
#[cfg(feature = "read")]
#[cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]
mod read;

pub use dialect::{InvalidMapping, Mapping};
pub use trace::Trace;

/// The manual's Rust snippets are compiled and run as tests.
#[cfg(all(doctest, feature = "cli", feature = "otlp"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/export.md")]
#[doc = include_str!("../docs/processor.md")]
#[doc = include_str!("../docs/recording.md")]
#[doc = include_str!("../docs/redaction.md")]
struct Manual;
