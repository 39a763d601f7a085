//! `spanbridge._core`: what the Python package calls. `spanbridge/_core.pyi` gives its types.
//!
//! Options cross as the command's own flags, and structured values as JSON text. No Rust thread
//! ever calls Python, so none can be caught by the interpreter's exit.

mod convert;
mod export;
mod processor;
mod sdk;
mod trace;

use std::ffi::OsString;
use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::prelude::*;
use spanbridge::cli::embed;

/// Runs the command, and returns its exit code.
#[pyfunction]
fn run(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| embed::run(arguments))
}

/// No state here is left half changed by a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::{
        convert::Conversion,
        export::Export,
        processor::Processor,
        run,
        sdk::encode,
        trace::{Prices, Trace},
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
