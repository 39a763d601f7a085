//! The hand-off from the application's threads to the worker.
//!
//! A caller pushes onto a list, under a lock that is never held for more than a push or a swap. It
//! never wakes the worker, which would cost a system call. All of one trace goes to one shard, so
//! the worker never sees a span end without having seen every start that came before.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};

use opentelemetry::InstrumentationScope;
use opentelemetry_sdk::logs::SdkLogRecord;
use opentelemetry_sdk::trace::SpanData;

use super::encoded::Encoded;
use super::sdk::{self, ScopedLog};
use crate::dialect::Tables;
use crate::telemetry::TraceId;

pub(super) const SHARDS: usize = 8;

pub(super) fn shard_of(trace: TraceId) -> usize {
    usize::from(trace.0[15]) % SHARDS
}

/// What the worker must know of a trace besides its records.
#[derive(Clone, Copy)]
pub(super) enum Note {
    SpanStarted,
    SpanDropped,
    /// For a span that is not among the batch's `spans`: it is encoded, or belongs in another trace.
    SpanEnded,
    LogDropped,
}

/// What one shard took in between two visits of the worker.
#[derive(Default)]
pub(super) struct Batch {
    pub notes: Vec<(TraceId, Note)>,
    pub spans: Vec<SpanData>,
    /// Those that belong in another trace than their own.
    pub moved_spans: Vec<(TraceId, SpanData)>,
    /// With the id zero, those outside any trace.
    pub logs: Vec<(TraceId, ScopedLog)>,
    pub encoded: Vec<(TraceId, Encoded)>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.notes.is_empty()
            && self.spans.is_empty()
            && self.moved_spans.is_empty()
            && self.logs.is_empty()
            && self.encoded.is_empty()
    }

    /// Gives back the room that a burst took, and keeps enough to spare callers an allocation.
    pub fn shrink(&mut self) {
        const USUAL: usize = 256;
        self.notes.shrink_to(USUAL);
        self.spans.shrink_to(USUAL);
        self.logs.shrink_to(USUAL);
        self.encoded.shrink_to(USUAL);
    }
}

#[derive(Default)]
struct Shard {
    batch: Batch,
    /// Bytes taken from the limit ahead of need, so that most records touch no shared counter.
    credit: usize,
    closed: bool,
}

/// Keeps each lock on a cache line of its own.
#[derive(Default)]
#[repr(align(128))]
struct Padded(Mutex<Shard>);

pub(super) struct Inbox {
    shards: [Padded; SHARDS],
    /// For records, here and with the worker. The rest of the memory limit is for notes.
    record_limit: usize,
    notes_per_shard: usize,
    held: AtomicUsize,
    pub tables: &'static Tables,
    pub dropped_spans: AtomicU64,
    pub dropped_logs: AtomicU64,
}

impl Inbox {
    pub fn new(memory_limit: usize, tables: &'static Tables) -> Self {
        let for_notes = memory_limit / 8;
        Self {
            shards: Default::default(),
            record_limit: memory_limit - for_notes,
            notes_per_shard: for_notes / SHARDS / size_of::<(TraceId, Note)>(),
            held: AtomicUsize::new(0),
            tables,
            dropped_spans: AtomicU64::new(0),
            dropped_logs: AtomicU64::new(0),
        }
    }

    fn lock(&self, shard: usize) -> MutexGuard<'_, Shard> {
        self.shards[shard].0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lock_for(&self, trace: TraceId) -> MutexGuard<'_, Shard> {
        self.lock(shard_of(trace))
    }

    #[inline]
    pub fn span_started(&self, trace: opentelemetry::TraceId) {
        let trace = sdk::trace_id(trace);
        self.note(&mut self.lock_for(trace), trace, Note::SpanStarted);
    }

    #[inline]
    pub fn span_ended(&self, span: SpanData) {
        let (trace, size) = (sdk::trace_id(span.span_context.trace_id()), sdk::span_size(&span));
        let mut shard = self.lock_for(trace);
        if self.pay(&mut shard, size) {
            shard.batch.spans.push(span);
        } else {
            self.count_drop(&mut shard, trace, true);
        }
    }

    pub fn log_emitted(&self, record: &SdkLogRecord, scope: &InstrumentationScope) {
        let trace =
            record.trace_context().and_then(|context| sdk::trace_id(context.trace_id).valid());
        let outside = || sdk::log_hints_at_genai(record, scope, self.tables).then(TraceId::default);
        let Some(trace) = trace.or_else(outside) else { return };
        let (log, size) = ((record.clone(), scope.clone()), sdk::log_size(record));
        let mut shard = self.lock_for(trace);
        if self.pay(&mut shard, size) {
            shard.batch.logs.push((trace, log));
        } else {
            self.count_drop(&mut shard, trace, false);
        }
    }

    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub fn take_encoded(&self, trace: TraceId, mut record: Encoded) {
        let mut is_plain = || record.screen(&mut Vec::new(), self.tables).is_none();
        if trace.valid().is_none() && is_plain() {
            return;
        }
        let mut shard = self.lock_for(trace);
        if self.pay(&mut shard, record.size()) {
            shard.batch.notes.extend(record.is_span.then_some((trace, Note::SpanEnded)));
            shard.batch.encoded.push((trace, record));
        } else {
            self.count_drop(&mut shard, trace, record.is_span);
        }
    }

    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    pub fn lose(&self, trace: TraceId, is_span: bool) {
        self.count_drop(&mut self.lock_for(trace), trace, is_span);
    }

    fn count_drop(&self, shard: &mut Shard, trace: TraceId, is_span: bool) {
        let (note, count) = if is_span {
            (Note::SpanDropped, &self.dropped_spans)
        } else {
            (Note::LogDropped, &self.dropped_logs)
        };
        self.note(shard, trace, note);
        count.fetch_add(1, Relaxed);
    }

    /// Without a start's note its trace is delivered early and then revised, which loses nothing.
    fn note(&self, shard: &mut Shard, trace: TraceId, note: Note) {
        if !shard.closed && shard.batch.notes.len() < self.notes_per_shard {
            shard.batch.notes.push((trace, note));
        }
    }

    #[inline]
    fn pay(&self, shard: &mut Shard, size: usize) -> bool {
        if shard.credit < size && !shard.closed {
            let loan = size.max(self.record_limit / 1024);
            let lend = |held: usize| held.checked_add(loan).filter(|sum| *sum <= self.record_limit);
            if self.held.fetch_update(Relaxed, Relaxed, lend).is_ok() {
                shard.credit += loan;
            }
        }
        shard.credit.checked_sub(size).map(|rest| shard.credit = rest).is_some()
    }

    /// Exchanges a shard's batch for an empty one. Its records count as held until released.
    pub fn swap(&self, shard: usize, empty: &mut Batch) {
        let mut shard = self.lock(shard);
        std::mem::swap(&mut shard.batch, empty);
        self.release(std::mem::take(&mut shard.credit));
    }

    /// Counts bytes that the worker has already taken.
    pub fn hold(&self, bytes: usize) {
        self.held.fetch_add(bytes, Relaxed);
    }

    pub fn release(&self, bytes: usize) {
        self.held.fetch_sub(bytes, Relaxed);
    }

    pub fn held(&self) -> usize {
        self.held.load(Relaxed)
    }

    pub fn record_limit(&self) -> usize {
        self.record_limit
    }

    /// From now on every record is dropped and counted.
    pub fn close(&self) {
        for shard in 0..SHARDS {
            let mut shard = self.lock(shard);
            shard.closed = true;
            self.release(std::mem::take(&mut shard.credit));
        }
    }
}
