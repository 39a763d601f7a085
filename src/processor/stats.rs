//! Counts and warnings.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::inbox::Inbox;
use crate::warn::warn;

/// What a processor has done so far. A revision counts as one more Trace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Traces that the sink took.
    pub delivered_traces: u64,
    /// Traces lost because the sink failed or panicked.
    pub failed_traces: u64,
    /// Traces with no GenAI work.
    pub skipped_traces: u64,
    /// Spans dropped at the memory limit, or after shutdown.
    pub dropped_spans: u64,
    /// Log records dropped for the same reasons.
    pub dropped_logs: u64,
    /// The bytes of spans and logs held now, those kept for revisions included.
    pub held_bytes: usize,
}

#[derive(Default)]
pub(super) struct Counters {
    pub delivered: AtomicU64,
    pub failed: AtomicU64,
    pub skipped: AtomicU64,
    warned_of_drops: AtomicBool,
    /// The warnings are read by a program in Python, whose settings have other names.
    pub is_in_python: AtomicBool,
}

impl Counters {
    pub fn read(&self, inbox: &Inbox) -> Stats {
        Stats {
            delivered_traces: self.delivered.load(Relaxed),
            failed_traces: self.failed.load(Relaxed),
            skipped_traces: self.skipped.load(Relaxed),
            dropped_spans: inbox.dropped_spans.load(Relaxed),
            dropped_logs: inbox.dropped_logs.load(Relaxed),
            held_bytes: inbox.held(),
        }
    }

    pub fn warn_of_drops(&self, inbox: &Inbox) {
        let stats = self.read(inbox);
        if stats.dropped_spans + stats.dropped_logs > 0 && !self.warned_of_drops.swap(true, Relaxed)
        {
            let (setting, counts) = match self.is_in_python.load(Relaxed) {
                true => ("memory_limit=", "stats()"),
                false => ("with_memory_limit", "Monitor::stats"),
            };
            warn(format_args!(
                "records were dropped at the memory limit: raise it with `{setting}`, or speed up \
                 the sink. Later drops are only counted, in `{counts}`."
            ));
        }
    }
}
