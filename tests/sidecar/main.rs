//! `spanbridge serve`, driven as a real process over real sockets.
#![cfg(all(feature = "cli", unix))]

mod access;
mod api;
mod assembly;
mod client;
mod durability;
mod forward;
mod generated;
mod process;
mod protocol;
mod recordings;
mod redaction;
mod store;
mod telemetry;
