//! Telemetry in, the right Trace out: one test for each rule and each kind of fault in the field.
#![cfg(feature = "read")]

mod agents;
mod applications;
mod audit;
mod content;
mod conventions;
mod counting;
mod golden;
mod history;
mod messages;
mod named;
mod overflow;
mod real_files;
mod recordings;
mod robustness;
mod roles;
mod scoring;
mod shapes;
mod stated;
mod support;
mod tools;
mod turns;
mod unknown_libraries;
mod usage;
