//! `spanbridge serve`: receives OTLP, and loses nothing that it has acknowledged.
//!
//! ```text
//! receive, kafka ─> prepare ─> intake ─> records ─> finish ─> traces ─> api, out, forward, kafka
//!                                     ├> plain ───┘
//!                                     └> forward queue ─> forward
//! ```
//!
//! Stages meet only in the [`store`], so each can stall, fail or die with the process and take up
//! its work again. They share a [`state::Sidecar`], and [`run`] starts them.

mod api;
mod budget;
pub(crate) mod config;
mod erase;
mod finish;
mod forward;
mod health;
mod intake;
#[cfg(feature = "kafka")]
mod kafka;
mod machine;
mod metrics;
mod net;
mod operations;
mod out;
mod payload;
mod prepare;
mod process;
mod receive;
mod refusal;
mod retention;
mod run;
#[cfg(all(test, unix))]
mod simulation;
mod state;
mod store;

pub(crate) use api::GivenRun;
pub(crate) use erase::{Selection, erase_offline};
pub(crate) use forward::resend;
pub(crate) use process::Error;
pub(crate) use run::{serve, serve_traces};
