//! The Rust processor, fed by one Python thread and emptied by another.

use std::ffi::OsString;
use std::mem::{ManuallyDrop, take};
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyInt;
use spanbridge::cli::embed;
use spanbridge::processor::{EncodedProcessor, FileSink, Sink, SinkError, TraceProcessor};

use crate::lock;
use crate::sdk::{Reader, Record};
use crate::trace::Trace;

/// Hands each group of Traces to the Python thread that calls the sink, and waits until it is done.
struct Handover {
    group: Vec<spanbridge::Trace>,
    groups: Sender<Group>,
}

/// Dropping the sender says that the Traces are dealt with.
type Group = (Vec<spanbridge::Trace>, Sender<()>);

/// Those to come, and the sender of the one that Python is working on.
type Groups = (Receiver<Group>, Option<Sender<()>>);

impl Sink for Handover {
    fn write(&mut self, trace: spanbridge::Trace) -> Result<(), SinkError> {
        self.group.push(trace);
        Ok(())
    }

    fn flush(&mut self) -> Result<(), SinkError> {
        let (working, done) = mpsc::channel();
        self.groups.send((take(&mut self.group), working)).map_err(|_| "the sink has gone")?;
        _ = done.recv();
        Ok(())
    }
}

enum Fed {
    SpanStarted(u128),
    Record(Box<Record>),
}

#[pyclass(frozen, module = "spanbridge._core")]
pub struct Processor {
    /// Never dropped: that would wait for the worker, which the child of a fork does not have.
    processor: ManuallyDrop<EncodedProcessor>,
    groups: ManuallyDrop<Mutex<Groups>>,
}

fn duration(seconds: f64) -> PyResult<Duration> {
    let longest = f64::from(u32::MAX);
    let duration = Duration::try_from_secs_f64(seconds.clamp(f64::MIN, longest));
    duration.map_err(|_| PyValueError::new_err(format!("{seconds} is not a length of time")))
}

#[pymethods]
impl Processor {
    /// Without a path, the Traces wait for [`next_group`](Self::next_group).
    #[new]
    fn new(
        path: Option<PathBuf>,
        flags: Vec<OsString>,
        memory_limit: usize,
        revision_window: f64,
        idle_timeout: f64,
    ) -> PyResult<Self> {
        let options = embed::Options::parse(flags).map_err(PyValueError::new_err)?;
        let (revision_window, idle_timeout) = (duration(revision_window)?, duration(idle_timeout)?);
        let (sender, groups) = mpsc::channel();
        let builder = match path {
            Some(path) => TraceProcessor::builder(FileSink::append(path)?),
            None => TraceProcessor::builder(Handover { group: Vec::new(), groups: sender }),
        };
        let builder = (options.configure(builder)?.with_memory_limit(memory_limit))
            .with_revision_window(revision_window)
            .with_idle_timeout(idle_timeout);
        Ok(Self {
            processor: ManuallyDrop::new(EncodedProcessor::new(builder.build())),
            groups: ManuallyDrop::new(Mutex::new((groups, None))),
        })
    }

    /// Takes, in order: the trace id of each span that started, ended spans, and log records.
    /// Returns those that could not be read, each with the reason.
    fn feed<'py>(
        &self,
        py: Python<'py>,
        records: Vec<Bound<'py, PyAny>>,
    ) -> Vec<(Bound<'py, PyAny>, String)> {
        let (mut reader, mut fed, mut unread) = (Reader::default(), Vec::new(), Vec::new());
        for record in records {
            let read = match record.is_instance_of::<PyInt>() {
                true => record.extract().map(Fed::SpanStarted),
                false => reader.read(&record).map(|record| Fed::Record(record.into())),
            };
            match read {
                Ok(read) => fed.push(read),
                Err(error) => unread.push((record, error.to_string())),
            }
        }
        py.detach(|| {
            for fed in fed {
                match fed {
                    Fed::SpanStarted(trace) => self.processor.span_started(trace),
                    Fed::Record(record) => {
                        let (trace, is_span) = (record.trace_id(), record.is_span());
                        let mut request = Vec::new();
                        record.encode(&mut request);
                        self.processor.take(trace, request, is_span);
                    }
                }
            }
        });
        unread
    }

    /// Counts a record that could not be read, so that its Trace says what it lacks.
    fn lose(&self, trace_id: u128, is_span: bool) {
        self.processor.lose(trace_id, is_span);
    }

    /// Says that the last group is dealt with, and waits for the next; `None` after shutdown.
    fn next_group(&self, py: Python<'_>) -> Option<Vec<Trace>> {
        py.detach(|| {
            let (groups, working) = &mut *lock(&self.groups);
            *working = None;
            let (traces, next) = groups.recv().ok()?;
            *working = Some(next);
            Some(traces.into_iter().map(Trace).collect())
        })
    }

    fn flush(&self, py: Python<'_>, seconds: f64) -> PyResult<bool> {
        let timeout = duration(seconds)?;
        Ok(py.detach(|| self.processor.flush(timeout)))
    }

    fn shutdown(&self, py: Python<'_>, seconds: f64) -> PyResult<bool> {
        let timeout = duration(seconds)?;
        Ok(py.detach(|| self.processor.shutdown(timeout)))
    }

    /// Traces delivered, failed and skipped; spans and logs dropped; bytes held.
    fn stats(&self) -> (u64, u64, u64, u64, u64, usize) {
        let it = self.processor.0.monitor().stats();
        let (spans, logs) = (it.dropped_spans, it.dropped_logs);
        (it.delivered_traces, it.failed_traces, it.skipped_traces, spans, logs, it.held_bytes)
    }
}
