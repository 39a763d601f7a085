//! A conversion that runs on a thread of its own, a few Traces ahead of Python.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use spanbridge::cli::embed;
use spanbridge::convert::Problem;

use crate::lock;
use crate::trace::Trace;

const TRACES_AHEAD: usize = 16;
/// That of a main thread, for values that are nested deeply.
const STACK_BYTES: usize = 8 << 20;
/// How long Ctrl-C may go unnoticed.
const SIGNAL_CHECK: Duration = Duration::from_millis(100);

enum Yielded {
    Trace(Box<spanbridge::Trace>),
    End(io::Result<embed::Unread>),
}

/// The input's name, the line, and the whole message.
type Described = (String, Option<u64>, String);

#[pyclass(frozen, module = "spanbridge._core")]
pub struct Conversion {
    steps: Mutex<Receiver<Yielded>>,
    unread: Mutex<embed::Unread>,
}

#[pymethods]
impl Conversion {
    #[new]
    fn new(
        flags: Vec<OsString>,
        paths: Vec<PathBuf>,
        buffers: Vec<(String, PyBackedBytes)>,
    ) -> PyResult<Self> {
        let options = embed::Options::parse(flags).map_err(PyValueError::new_err)?;
        let (sender, steps) = mpsc::sync_channel(TRACES_AHEAD);
        let work = move || {
            let buffers: Vec<_> = buffers.iter().map(|(name, bytes)| (&**name, &**bytes)).collect();
            // An iterator that was dropped ends the conversion.
            let send = |step| sender.send(step).map_err(|_| io::ErrorKind::BrokenPipe.into());
            let end = options.convert(&paths, &buffers, |trace| send(Yielded::Trace(trace.into())));
            drop(send(Yielded::End(end)));
        };
        std::thread::Builder::new()
            .name("spanbridge".into())
            .stack_size(STACK_BYTES)
            .spawn(work)?;
        Ok(Self { steps: Mutex::new(steps), unread: Mutex::default() })
    }

    /// The next Trace; `None` once, at the end.
    fn next(&self, py: Python<'_>) -> PyResult<Option<Trace>> {
        loop {
            match py.detach(|| lock(&self.steps).recv_timeout(SIGNAL_CHECK)) {
                Ok(Yielded::Trace(trace)) => return Ok(Some(Trace(*trace))),
                Ok(Yielded::End(unread)) => {
                    *lock(&self.unread) = unread?;
                    return Ok(None);
                }
                Err(RecvTimeoutError::Timeout) => py.check_signals()?,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(PyRuntimeError::new_err("the conversion died, which is a bug"));
                }
            }
        }
    }

    /// After the end: the first problems of each input, the number of all, and why nothing
    /// converted, if so.
    fn unread(&self) -> (Vec<Described>, u64, Option<String>) {
        let unread = lock(&self.unread);
        let describe = |it: &Problem| (it.input().to_owned(), it.line(), it.to_string());
        (unread.problems.iter().map(describe).collect(), unread.count, unread.advice.clone())
    }
}
