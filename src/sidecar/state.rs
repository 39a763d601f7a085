//! What all stages share.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, Thread};
use std::time::Instant;

use axum::http::HeaderValue;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::budget::Budget;
use super::config::{Config, Output};
use super::health::{Component, Health};
use super::machine::Machine;
use super::metrics::Metrics;
use super::process::{Error, STACK_BYTES, STOPPING, log};
use super::store::{Aside, Frame, Store};
use crate::send::Signal;

const RECEIVING_BYTES: u64 = 128 << 20;

pub(super) struct Sidecar {
    pub config: Config,
    pub store: Store,
    pub health: Health,
    pub metrics: Metrics,
    /// The memory of the export requests under way.
    pub receiving: Budget,
    /// Tells this process from every other.
    pub instance: HeaderValue,
    /// When the backend last took a request, which shows that the address and the key are right.
    pub last_delivery: Mutex<Option<Instant>>,
    pub runtime: Handle,
    pub housekeeper: OnceLock<Thread>,
    /// No more records are taken.
    pub stopping: CancellationToken,
    /// No more Traces will be written.
    pub drained: CancellationToken,
    /// A stage has died, and the process should too, so that it is started again.
    pub broken: CancellationToken,
}

impl Sidecar {
    /// Opens the store. No stage runs yet.
    pub fn open(
        config: Config,
        machine: Arc<dyn Machine>,
        runtime: Handle,
        stopping: CancellationToken,
    ) -> Result<Self, Error> {
        let store = Store::open(
            &config.storage,
            &config.outputs(),
            config.finisher.options.mapping,
            machine,
        )?;
        let metrics = Metrics::new();
        metrics.accepted(store.waiting.counts());
        Ok(Self {
            receiving: Budget::new(RECEIVING_BYTES),
            config,
            store,
            health: Health::default(),
            metrics,
            instance: fastrand::u64(..).into(),
            last_delivery: Mutex::default(),
            runtime,
            housekeeper: OnceLock::new(),
            stopping,
            drained: CancellationToken::new(),
            broken: CancellationToken::new(),
        })
    }

    /// Runs a stage on a thread that nobody joins: it may be cut off at any point.
    pub fn spawn(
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

    /// Why the senders of this signal should wait.
    pub fn pressure(&self, signal: Signal) -> Option<String> {
        let (limits, store) = (self.config.limits, &self.store);
        if self.stopping.is_cancelled() {
            Some(STOPPING.into())
        } else if store.cursor(Output::Out).is_some_and(|out| out.backlog() > limits.out_backlog) {
            Some("--out is further behind than --max-backlog".into())
        } else if store.waiting.len() >= limits.waiting_traces {
            Some("as many traces are waiting as --max-waiting allows".into())
        } else if self.is_backed_up(signal) {
            Some(format!("undelivered {} take half of --retain-size", signal.name()))
        } else {
            self.health.problem(&[
                Component::Traces,
                Component::Output(Output::Out),
                Component::Space,
            ])
        }
    }

    /// Whether a signal has used up its share of the disk, and must leave the rest to the others.
    pub fn is_backed_up(&self, signal: Signal) -> bool {
        let (store, share) = (&self.store, self.config.storage.retention.undelivered_size());
        let queue = store.cursor(Output::Relay(signal));
        queue.is_some_and(|queue| queue.backlog() + store.set_aside.size_of(signal) > share)
    }

    pub fn unready(&self) -> Option<String> {
        self.pressure(Signal::Traces).or_else(|| self.health.problem(&[Component::Records]))
    }

    /// Keeps as a file a revision that an output cannot deliver.
    pub fn set_aside(&self, revision: &Frame, output: Output, why: &str) -> io::Result<()> {
        let (id, erased) = (revision.head.trace_id()?, self.store.tombstones.read());
        if !erased.has_trace(id) {
            let path = self
                .store
                .set_aside
                .write(Aside::Trace(id), |file| file.write_all(revision.body()))?;
            self.metrics.delivery(output.name(), "refused");
            let path = path.display();
            log(format_args!("warning: trace {id} is not sent on, but set aside in {path}: {why}"));
        }
        Ok(())
    }

    /// Has retention run now, not at its next turn.
    pub fn tidy_if_full(&self) {
        if self.store.size() > self.config.storage.retention.size {
            self.housekeeper.get().inspect(|thread| thread.unpark());
        }
    }
}
