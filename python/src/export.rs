//! Sending Traces as `spanbridge export` does.

use std::ffi::OsString;
use std::sync::{Arc, Mutex};

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use spanbridge::cli::embed;

use crate::lock;
use crate::trace::Trace;

#[pyclass(frozen, module = "spanbridge._core")]
pub struct Export {
    sender: Mutex<embed::Export>,
    /// What a signal's handler raised while a request was under way.
    raised: Arc<Mutex<Option<PyErr>>>,
}

#[pymethods]
impl Export {
    #[new]
    fn new(flags: Vec<OsString>) -> PyResult<Self> {
        let raised = Arc::new(Mutex::new(None));
        let noted = Arc::clone(&raised);
        // It is asked on the caller's thread, which is where Python runs the handlers.
        let is_interrupted = move || {
            let checked = Python::attach(|py| py.check_signals());
            checked.map_err(|error| *lock(&noted) = Some(error)).is_err()
        };
        let sender = embed::Export::parse(flags, is_interrupted).map_err(PyValueError::new_err)?;
        Ok(Self { sender: Mutex::new(sender), raised })
    }

    /// May wait while a full request is sent.
    fn push(&self, py: Python<'_>, trace: &Trace) -> PyResult<()> {
        py.detach(|| lock(&self.sender).push(&trace.0));
        lock(&self.raised).take().map_or(Ok(()), Err)
    }

    /// Sends the rest. Returns how many spans were accepted, and what became of the others.
    fn finish(&self, py: Python<'_>) -> PyResult<(u64, Option<String>)> {
        let outcome = py.detach(|| lock(&self.sender).finish());
        lock(&self.raised).take().map_or(Ok(outcome), Err)
    }
}
