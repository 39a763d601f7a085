//! Telemetry in, the right Trace out: one test for each rule and each kind of fault in the field.
#![cfg(feature = "read")]

mod agents;
mod applications;
mod content;
mod conventions;
mod counting;
mod golden;
mod history;
mod overflow;
mod recordings;
mod robustness;
mod roles;
mod shapes;
mod support;
mod tools;
mod unknown_libraries;
