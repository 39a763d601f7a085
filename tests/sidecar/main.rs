//! `spanbridge serve`, driven as a real process over real sockets.
#![cfg(all(feature = "cli", unix))]

mod access;
mod agents;
mod api;
mod assembly;
mod backend;
mod client;
mod cost;
mod durability;
mod erase;
mod forward;
mod generated;
mod memory;
mod own_dialect;
mod process;
mod protocol;
mod recordings;
mod redaction;
mod refusals;
mod slow_readers;
mod store;
mod telemetry;
