//! The counts behind `/metrics`.
//!
//! For spans, and for log records: received = written + waiting + skipped + dropped, in every scrape.

use std::collections::{BTreeMap, HashSet};
use std::sync::Mutex;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::{Metric, Registry};

use super::process::lock;
use super::store::Store;
use super::store::layout::Counts;

/// Senders choose model names, so only so many get a label of their own.
const MAX_MODELS: usize = 100;
const MAX_MODEL_CHARS: usize = 100;

type Labelled<M, const N: usize> = Family<[(&'static str, &'static str); N], M>;

/// What became of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Written,
    /// It is no part of any GenAI work.
    Skipped,
    /// It changed nothing in the Trace.
    Duplicate,
    Invalid,
    SetAside,
    Damaged,
    Erased,
}

impl Fate {
    const REASONS: [(Self, &'static str); 5] = [
        (Self::Duplicate, "duplicate"),
        (Self::Invalid, "invalid"),
        (Self::SetAside, "set_aside"),
        (Self::Damaged, "damaged"),
        (Self::Erased, "erased"),
    ];
}

/// The accounts of one kind of record.
struct Ledger {
    received: Counter,
    waiting: Gauge,
    written: Counter,
    skipped: Counter,
    dropped: Labelled<Counter, 1>,
}

impl Ledger {
    fn new(registry: &mut Registry, kind: &str) -> Self {
        let name = |state| format!("{kind}_{state}");
        let ledger = Self {
            received: register(
                registry,
                name("received"),
                "Acknowledged, or found waiting at the start",
            ),
            waiting: register(registry, name("waiting"), "On disk, and in no Trace yet"),
            written: register(registry, name("written"), "In a Trace"),
            skipped: register(registry, name("skipped"), "No part of any GenAI work"),
            dropped: register(registry, name("dropped"), "Left out for a reason"),
        };
        Fate::REASONS.iter().for_each(|(fate, _)| ledger.settle(*fate, 0));
        ledger
    }

    fn settle(&self, fate: Fate, count: u64) {
        match Fate::REASONS.iter().find(|(dropped, _)| *dropped == fate) {
            Some((_, reason)) => self.dropped.get_or_create(&[("reason", reason)]).inc_by(count),
            None if fate == Fate::Written => self.written.inc_by(count),
            None => self.skipped.inc_by(count),
        };
    }
}

pub(super) struct Metrics {
    /// Locked while the ledgers change, so that a scrape never sees half a move.
    registry: Mutex<Registry>,
    spans: Ledger,
    logs: Ledger,
    traces_written: Counter,
    traces_waiting: Gauge,
    tokens: Family<[(&'static str, String); 2], Counter>,
    models: Mutex<HashSet<String>>,
    requests: Labelled<Counter, 2>,
    deliveries: Labelled<Counter, 2>,
    backlog: Labelled<Gauge, 1>,
    data: Gauge,
    set_aside: Gauge,
}

impl Metrics {
    pub fn new() -> Self {
        let mut owned = Registry::with_prefix("spanbridge");
        let registry = &mut owned;
        Self {
            spans: Ledger::new(registry, "spans"),
            logs: Ledger::new(registry, "logs"),
            traces_written: register(registry, "traces_written", "Revisions of Traces"),
            traces_waiting: register(registry, "traces_waiting", "Traces with waiting records"),
            tokens: register(registry, "tokens", "Tokens of the model calls in written Traces"),
            requests: register(registry, "requests", "Export requests and Kafka messages"),
            deliveries: register(registry, "deliveries", "Requests and messages sent on"),
            backlog: register(registry, "backlog_bytes", "On disk and yet to be delivered"),
            data: register(registry, "data_bytes", "The size of the data directory"),
            set_aside: register(registry, "set_aside_bytes", "The part of it that is set aside"),
            models: Mutex::default(),
            registry: Mutex::new(owned),
        }
    }

    fn change(&self, counts: Counts, change: impl Fn(&Ledger, u64)) {
        let _scrapes_wait = lock(&self.registry);
        change(&self.spans, counts.spans);
        change(&self.logs, counts.logs);
    }

    /// Records that now wait.
    pub fn accepted(&self, counts: Counts) {
        self.change(counts, |ledger, count| {
            ledger.received.inc_by(count);
            ledger.waiting.inc_by(count as i64);
        });
    }

    /// Records that wait no more.
    pub fn finished(&self, counts: Counts, fate: Fate) {
        self.change(counts, |ledger, count| {
            ledger.waiting.dec_by(count as i64);
            ledger.settle(fate, count);
        });
        if fate == Fate::Written {
            self.traces_written.inc();
        }
    }

    /// Records that were received and never stored.
    pub fn passed_over(&self, counts: Counts, fate: Fate) {
        self.change(counts, |ledger, count| {
            ledger.received.inc_by(count);
            ledger.settle(fate, count);
        });
    }

    pub fn tokens(&self, model: &str, [input, output]: [u64; 2]) {
        let is_plain = |character: &char| !character.is_control() && !"\"\\".contains(*character);
        let mut model: String = model.chars().filter(is_plain).take(MAX_MODEL_CHARS).collect();
        let mut models = lock(&self.models);
        if models.len() < MAX_MODELS {
            models.insert(model.clone());
        } else if !models.contains(&model) {
            model = "other".into();
        }
        for (kind, count) in [("input", input), ("output", output)] {
            self.tokens
                .get_or_create(&[("model", model.clone()), ("type", kind.into())])
                .inc_by(count);
        }
    }

    pub fn request(&self, signal: &'static str, outcome: &'static str) {
        self.requests.get_or_create(&[("signal", signal), ("outcome", outcome)]).inc();
    }

    pub fn delivery(&self, output: &'static str, outcome: &'static str) {
        self.deliveries.get_or_create(&[("output", output), ("outcome", outcome)]).inc();
    }

    /// The OpenMetrics text.
    pub fn scrape(&self, store: &Store) -> String {
        self.traces_waiting.set(store.waiting.len() as i64);
        self.data.set((store.size() + store.index.size()) as i64);
        self.set_aside.set(store.set_aside.size() as i64);
        let mut backlogs = BTreeMap::<_, u64>::new();
        for cursor in &store.cursors {
            *backlogs.entry(cursor.output.name()).or_default() += cursor.backlog();
        }
        for (output, backlog) in backlogs {
            self.backlog.get_or_create(&[("output", output)]).set(backlog as i64);
        }
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &lock(&self.registry));
        text
    }
}

fn register<M: Metric + Clone + Default>(
    registry: &mut Registry,
    name: impl Into<String>,
    help: &str,
) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}
