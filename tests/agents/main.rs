//! Runs that agents tell through log records.

mod joining;
mod recordings;
mod routing;
mod support;
