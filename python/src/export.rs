//! Sending Traces as `spanbridge export` does.

use std::ffi::OsString;
use std::sync::Mutex;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use spanbridge::cli::embed;

use crate::lock;
use crate::trace::Trace;

#[pyclass(frozen, module = "spanbridge._core")]
pub struct Export(Mutex<embed::Export>);

#[pymethods]
impl Export {
    #[new]
    fn new(flags: Vec<OsString>) -> PyResult<Self> {
        Ok(Self(Mutex::new(embed::Export::parse(flags).map_err(PyValueError::new_err)?)))
    }

    /// May wait while a full request is sent.
    fn push(&self, py: Python<'_>, trace: &Trace) {
        py.detach(|| lock(&self.0).push(&trace.0));
    }

    /// Sends the rest. Returns how many spans were accepted, and what became of the others.
    fn finish(&self, py: Python<'_>) -> (u64, Option<String>) {
        py.detach(|| lock(&self.0).finish())
    }
}
