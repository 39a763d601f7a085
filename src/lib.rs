//! Turns OpenTelemetry from any agent framework into one exact conversation [`Trace`], and back.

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
#[cfg(any(feature = "read", feature = "send"))]
mod otlp;
#[cfg(feature = "processor")]
pub mod processor;
#[cfg(feature = "read")]
mod read;
#[cfg(feature = "record")]
pub mod record;
pub mod redact;
#[cfg(feature = "send")]
mod send;
#[cfg(feature = "sidecar")]
mod sidecar;
mod telemetry;
#[cfg(feature = "sidecar")]
mod terminal;
pub mod trace;
#[cfg(feature = "sidecar")]
mod viewer;

pub use trace::Trace;

/// The manual's Rust snippets are compiled and run as tests.
#[cfg(all(doctest, feature = "cli"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/processor.md")]
#[doc = include_str!("../docs/recording.md")]
#[doc = include_str!("../docs/redaction.md")]
struct Manual;
