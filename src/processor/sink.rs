//! Where finished Traces go.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::Trace;

/// Why a sink failed.
pub type SinkError = Box<dyn std::error::Error + Send + Sync>;

/// Takes finished Traces. Any `FnMut(Trace)` is one.
///
/// It is called on the processor's thread only, so it may block. An error or a panic is counted
/// and warned about, and the sink is called again with the next Trace.
pub trait Sink: Send + 'static {
    /// Takes one Trace, or a later revision of one.
    fn write(&mut self, trace: Trace) -> Result<(), SinkError>;

    /// Follows each group of writes. If it fails, the whole group counts as failed.
    fn flush(&mut self) -> Result<(), SinkError> {
        Ok(())
    }

    /// Follows the last flush.
    fn shutdown(&mut self) -> Result<(), SinkError> {
        Ok(())
    }

    /// Whether to leave out the spans that a sampler recorded but did not sample, with their logs.
    /// The processor asks once.
    fn takes_only_sampled(&self) -> bool {
        false
    }
}

impl<F: FnMut(Trace) + Send + 'static> Sink for F {
    fn write(&mut self, trace: Trace) -> Result<(), SinkError> {
        self(trace);
        Ok(())
    }
}

/// Writes one Trace a line, as `spanbridge convert` does.
#[derive(Debug)]
pub struct FileSink {
    file: File,
    path: PathBuf,
    lines: Vec<u8>,
}

impl FileSink {
    /// Opens the file for appending, and creates it if need be.
    pub fn append(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref().to_owned();
        let file = File::options().create(true).append(true).open(&path);
        Ok(Self { file: file.map_err(|error| naming(&path, &error))?, path, lines: Vec::new() })
    }
}

fn naming(path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("{}: {error}", path.display()))
}

impl Sink for FileSink {
    fn write(&mut self, trace: Trace) -> Result<(), SinkError> {
        serde_json::to_writer(&mut self.lines, &trace)?;
        self.lines.push(b'\n');
        Ok(())
    }

    fn flush(&mut self) -> Result<(), SinkError> {
        self.file.write_all(&std::mem::take(&mut self.lines)).map_err(|error| {
            // The failed write may have left half a line, which must not spoil the next.
            self.lines.push(b'\n');
            naming(&self.path, &error).into()
        })
    }
}

/// Keeps the latest revision of every Trace, for tests. Its clones share them.
#[derive(Clone, Debug, Default)]
pub struct MemorySink(Arc<Mutex<Vec<Trace>>>);

impl MemorySink {
    /// An empty sink.
    pub fn new() -> Self {
        Self::default()
    }

    /// The Traces so far, oldest first. Call the provider's `force_flush` before this.
    pub fn traces(&self) -> Vec<Trace> {
        let mut traces = self.lock().clone();
        // Traces that finish within moments of each other arrive in any order.
        traces
            .sort_by_key(|trace| Some(trace.metadata.as_ref()?.created_at.as_ref()?.unix_nanos()));
        traces
    }

    /// Forgets the Traces so far.
    pub fn clear(&self) {
        self.lock().clear();
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Trace>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Sink for MemorySink {
    fn write(&mut self, trace: Trace) -> Result<(), SinkError> {
        let mut traces = self.lock();
        if trace.extra("revision").is_some_and(|revision| revision != 1) {
            traces.retain(|earlier| earlier.trace_id() != trace.trace_id());
        }
        traces.push(trace);
        Ok(())
    }
}

/// A channel that holds up to `capacity` Traces. While it is full, the processor waits.
pub fn channel(capacity: usize) -> (ChannelSink, TraceReceiver) {
    let (sender, receiver) = async_channel::bounded(capacity.max(1));
    (ChannelSink(sender), TraceReceiver(receiver))
}

/// The sending end of a [`channel`].
#[derive(Debug)]
pub struct ChannelSink(async_channel::Sender<Trace>);

impl Sink for ChannelSink {
    fn write(&mut self, trace: Trace) -> Result<(), SinkError> {
        self.0.send_blocking(trace).map_err(|_| "the channel's receiver was dropped".into())
    }
}

/// The receiving end of a [`channel`], under any async runtime or none. Clones share the Traces out.
#[derive(Clone, Debug)]
pub struct TraceReceiver(async_channel::Receiver<Trace>);

impl TraceReceiver {
    /// The next Trace; `None` once the processor has shut down and the channel is empty.
    pub async fn recv(&self) -> Option<Trace> {
        self.0.recv().await.ok()
    }

    /// [`recv`](Self::recv), for code that is not async.
    pub fn recv_blocking(&self) -> Option<Trace> {
        self.0.recv_blocking().ok()
    }

    /// The next Trace, if one is waiting.
    pub fn try_recv(&self) -> Option<Trace> {
        self.0.try_recv().ok()
    }
}
