//! What belongs to the whole process: its log, its cores and the errors that end it.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread;
use std::time::Duration;

use crate::terminal::printable;

/// Between attempts to use a disk that has failed.
pub(super) const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// As much as a main thread has, for values that are nested deeply.
pub(super) const STACK_BYTES: usize = 8 << 20;
pub(super) const STOPPING: &str = "the sidecar is stopping";

/// Why serving could not start or go on.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// The settings are wrong.
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub(super) fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from))
}

/// A panic under a lock ends the process through `Sidecar::broken`, not through other threads.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One line on standard error, which may be closed. It must hold no text from a record.
pub(super) fn log(message: impl Display) {
    let line = format!("spanbridge: {}\n", printable(&message.to_string()));
    let _ = io::stderr().write_all(line.as_bytes());
}

/// The pause after this many failures in a row: 100 ms, doubling up to 5 s, less up to a half.
pub(super) fn backoff(failures: u32) -> Duration {
    let longest = Duration::from_millis(50 << failures.min(7)).min(Duration::from_secs(5));
    longest.mul_f64(0.5 + fastrand::f64() / 2.0)
}
