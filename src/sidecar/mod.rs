//! `spanbridge serve`: receives OTLP, and loses nothing that it has acknowledged.
//!
//! ```text
//! receive ─> records ─> finish ─> traces ─> api, out, forward (genai), kafka
//!         └> forward queue ─> forward
//! ```
//!
//! Stages meet only in the [`store`], so each can stall, fail or die with the process and take up
//! its work again.

mod api;
pub(crate) mod config;
mod finish;
mod follow;
mod forward;
mod health;
#[cfg(feature = "kafka")]
pub(crate) mod kafka;
mod metrics;
mod net;
mod operations;
mod out;
mod receive;
mod run;
mod store;

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, Thread};
use std::time::Duration;

use axum::http::HeaderValue;
use tokio_util::sync::CancellationToken;

use crate::terminal::printable;
use config::Config;
use health::{Health, Part};
use metrics::Metrics;
use receive::Budget;
pub(crate) use run::{serve, serve_traces};
use store::Store;

/// Between attempts to use a disk that has failed.
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// As much as a main thread has, for values that are nested deeply.
const STACK_BYTES: usize = 8 << 20;
const STOPPING: &str = "the sidecar is stopping";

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

/// What all stages share.
struct Sidecar {
    config: Config,
    store: Store,
    health: Health,
    metrics: Metrics,
    receiving: Budget,
    /// Tells this process from every other.
    instance: HeaderValue,
    runtime: tokio::runtime::Handle,
    housekeeper: OnceLock<Thread>,
    /// No more records are taken.
    stopping: CancellationToken,
    /// No more Traces will be written.
    drained: CancellationToken,
    /// A stage has died, and the process should too, so that it is started again.
    broken: CancellationToken,
}

impl Sidecar {
    /// Runs a stage on a thread that nobody joins: it may be cut off at any point.
    fn spawn(
        self: &Arc<Self>,
        name: &str,
        stage: impl FnOnce(&Self) + Send + 'static,
    ) -> io::Result<()> {
        let sidecar = self.clone();
        let run = move || {
            let unwinding = sidecar.broken.clone().drop_guard();
            stage(&sidecar);
            unwinding.disarm();
        };
        thread::Builder::new().name(name.into()).stack_size(STACK_BYTES).spawn(run).map(drop)
    }

    /// Why senders should wait.
    fn pressure(&self) -> Option<String> {
        let (limits, store) = (self.config.limits, &self.store);
        if self.stopping.is_cancelled() {
            Some(STOPPING.into())
        } else if store.out_cursor.as_ref().is_some_and(|out| out.backlog() > limits.out_backlog) {
            Some("--out is further behind than --max-backlog".into())
        } else if store.waiting.len() >= limits.waiting_traces {
            Some("as many traces are waiting as --max-waiting allows".into())
        } else {
            self.health.problem(&[Part::Traces, Part::Out, Part::Space])
        }
    }

    fn unready(&self) -> Option<String> {
        self.pressure().or_else(|| self.health.problem(&[Part::Records]))
    }

    /// Has retention run now, not at its next turn.
    fn tidy_if_full(&self) {
        if self.store.size() > self.config.retention.size {
            self.housekeeper.get().inspect(|thread| thread.unpark());
        }
    }
}

fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from))
}

/// A panic under a lock ends the process through [`Sidecar::broken`], not through other threads.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// One line on standard error, which may be closed. It must hold no text from a record.
fn log(message: impl Display) {
    let line = format!("spanbridge: {}\n", printable(&message.to_string()));
    let _ = io::stderr().write_all(line.as_bytes());
}
