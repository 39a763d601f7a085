//! The worker's traces: which are open, which are finished, and which to forget.
//!
//! Time is passed in. Under memory pressure finished traces go first, oldest first; then the open
//! ones that have been quiet longest, which are delivered before their records go.

use std::collections::VecDeque;
use std::mem::{replace, take};
use std::time::{Duration, Instant};

use foldhash::HashMap;
use opentelemetry_sdk::trace::SpanData;

use super::encoded::Encoded;
use super::inbox::{Batch, Inbox, Note};
use super::kept::Kept;
use super::sdk::{self, ScopedLog};
use crate::telemetry::TraceId;

/// What is known of one trace.
pub(super) struct Entry {
    /// The records that were delivered; `spans`, `logs` and `encoded` are those that came since.
    pub kept: Kept,
    pub spans: Vec<SpanData>,
    pub logs: Vec<ScopedLog>,
    pub encoded: Vec<Encoded>,
    pub open_spans: usize,
    /// Records that the memory limit kept out, or pushed out.
    pub lost_records: usize,
    pub hints_at_genai: bool,
    /// How often it has been delivered.
    pub revision: u64,
    /// Whether anything happened since it was last handed on.
    changed: bool,
    /// Without a span, nothing tells when it has ended.
    has_started_span: bool,
    bytes: usize,
    last_active: Instant,
}

const ENTRY_SIZE: usize = size_of::<(TraceId, Entry)>();

/// Finished traces in the order in which they finished. One that was active again is skipped.
#[derive(Default)]
struct Shelf {
    queue: VecDeque<(TraceId, Instant, usize)>,
    bytes: usize,
}

/// The table's share of the bytes that the inbox counts against the limit.
struct Share<'a> {
    inbox: &'a Inbox,
    bytes: usize,
}

impl Share<'_> {
    fn release(&mut self, bytes: usize) {
        self.bytes -= bytes;
        self.inbox.release(bytes);
    }

    /// Returns whether there was anything new to hand on.
    fn hand_on(&mut self, trace: TraceId, entry: &mut Entry, deliver: Deliver) -> bool {
        let changed = take(&mut entry.changed);
        if changed && entry.bytes > 0 {
            deliver(trace, entry);
            if entry.spans.is_empty() && entry.logs.is_empty() && entry.encoded.is_empty() {
                let packed = entry.kept.size();
                self.release(replace(&mut entry.bytes, packed));
                self.bytes += packed;
                self.inbox.hold(packed);
            }
        }
        changed
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.inbox.release(self.bytes);
    }
}

pub(super) struct Table<'a> {
    inbox: &'a Inbox,
    entries: HashMap<TraceId, Entry>,
    records: Share<'a>,
    /// The traces that the current batch may have finished.
    touched: Vec<TraceId>,
    genai: Shelf,
    /// Told by log records alone, and so perhaps only paused.
    logged: Shelf,
    /// Kept briefly, in case GenAI work follows under the same trace id.
    plain: Shelf,
}

/// Takes a trace that is ready, or that cannot wait any longer.
pub(super) type Deliver<'a> = &'a mut dyn FnMut(TraceId, &mut Entry);

impl<'a> Table<'a> {
    pub fn new(inbox: &'a Inbox) -> Self {
        let (entries, genai, logged, plain) = Default::default();
        Self {
            inbox,
            entries,
            records: Share { inbox, bytes: 0 },
            touched: Vec::new(),
            genai,
            logged,
            plain,
        }
    }

    fn entry(&mut self, trace: TraceId, bytes: usize, now: Instant) -> &mut Entry {
        let entry = self.entries.entry(trace).or_insert_with(|| Entry {
            kept: Kept::default(),
            spans: Vec::new(),
            logs: Vec::new(),
            encoded: Vec::new(),
            open_spans: 0,
            lost_records: 0,
            hints_at_genai: false,
            revision: 0,
            changed: false,
            has_started_span: false,
            bytes: 0,
            last_active: now,
        });
        if self.touched.last() != Some(&trace) {
            self.touched.push(trace);
        }
        self.records.bytes += bytes;
        (entry.bytes, entry.changed, entry.last_active) = (entry.bytes + bytes, true, now);
        entry
    }

    /// Empties the batch, and delivers the traces that it finished.
    pub fn absorb(&mut self, batch: &mut Batch, now: Instant, deliver: Deliver) {
        for (trace, note) in batch.notes.drain(..) {
            let entry = self.entry(trace, 0, now);
            match note {
                Note::SpanStarted => {
                    entry.open_spans += 1;
                    entry.has_started_span = true;
                }
                Note::SpanDropped => {
                    entry.open_spans = entry.open_spans.saturating_sub(1);
                    entry.lost_records += 1;
                }
                Note::SpanEnded => entry.open_spans = entry.open_spans.saturating_sub(1),
                Note::LogDropped => entry.lost_records += 1,
            }
        }
        let tables = self.records.inbox.tables;
        for span in batch.spans.drain(..) {
            let trace = sdk::trace_id(span.span_context.trace_id());
            let entry = self.entry(trace, sdk::span_size(&span), now);
            entry.open_spans = entry.open_spans.saturating_sub(1);
            entry.hints_at_genai = entry.hints_at_genai || sdk::span_hints_at_genai(&span, tables);
            // A `Vec` would start with room for four, which most traces never use.
            entry.spans.reserve_exact(usize::from(entry.spans.is_empty()));
            entry.spans.push(span);
        }
        for (trace, span) in batch.moved_spans.drain(..) {
            let entry = self.entry(trace, sdk::span_size(&span), now);
            entry.hints_at_genai = true;
            entry.spans.push(span);
        }
        for (trace, log) in batch.logs.drain(..) {
            let entry = self.entry(trace, sdk::log_size(&log.0), now);
            entry.hints_at_genai =
                entry.hints_at_genai || sdk::log_hints_at_genai(&log.0, &log.1, tables);
            entry.logs.push(log);
        }
        for (trace, record) in batch.encoded.drain(..) {
            let entry = self.entry(trace, record.size(), now);
            entry.hints_at_genai |= record.hints_at_genai;
            entry.encoded.push(record);
        }
        for trace in take(&mut self.touched) {
            let Some(entry) = self.entries.get_mut(&trace) else { continue };
            if entry.open_spans == 0 && self.records.hand_on(trace, entry, deliver) {
                let shelf = match (entry.hints_at_genai, entry.has_started_span) {
                    (true, true) => &mut self.genai,
                    (true, false) => &mut self.logged,
                    (false, _) => &mut self.plain,
                };
                shelf.queue.push_back((trace, now, entry.bytes + ENTRY_SIZE));
                shelf.bytes += entry.bytes + ENTRY_SIZE;
                self.forget_finished(|_, _| false);
            }
        }
        if self.bytes() > self.inbox.record_limit() / 4 * 3 {
            self.evict_open(deliver);
        }
    }

    fn bytes(&self) -> usize {
        self.records.bytes + self.entries.len() * ENTRY_SIZE
    }

    /// Half of the memory stays free for what arrives, and a burst in the inbox takes priority.
    fn is_crowded(&self) -> bool {
        self.bytes().max(self.inbox.held()) > self.inbox.record_limit() / 2
    }

    /// Forgets the finished traces that have expired, and those for which there is no room.
    /// `has_expired` is also told whether the trace may only have paused.
    pub fn forget_finished(&mut self, has_expired: impl Fn(Instant, bool) -> bool) {
        let plain_limit = self.inbox.record_limit() / 256;
        loop {
            let crowded = self.is_crowded();
            let is_due = |shelf: &Shelf, may_go_on| {
                shelf.queue.front().is_some_and(|(_, at, _)| crowded || has_expired(*at, may_go_on))
            };
            let shelf = if is_due(&self.plain, false) || self.plain.bytes > plain_limit {
                &mut self.plain
            } else if is_due(&self.genai, false) {
                &mut self.genai
            } else if is_due(&self.logged, true) {
                &mut self.logged
            } else {
                return;
            };
            let Some((trace, finished, bytes)) = shelf.queue.pop_front() else { return };
            shelf.bytes -= bytes;
            if self.entries.get(&trace).is_some_and(|entry| {
                entry.last_active == finished && !entry.changed && entry.open_spans == 0
            }) {
                self.remove(trace);
            }
        }
    }

    fn remove(&mut self, trace: TraceId) {
        let bytes = self.entries.remove(&trace).map_or(0, |entry| entry.bytes);
        self.records.release(bytes);
    }

    fn evict_open(&mut self, deliver: Deliver) {
        self.forget_finished(|_, _| false);
        let mut quietest: Vec<_> =
            self.entries.iter().map(|(trace, entry)| (entry.last_active, *trace)).collect();
        quietest.sort_unstable();
        for (_, trace) in quietest {
            if self.bytes() <= self.inbox.record_limit() / 2 {
                break;
            }
            let Some(entry) = self.entries.get_mut(&trace) else { continue };
            self.records.hand_on(trace, entry, deliver);
            let bytes = take(&mut entry.bytes);
            // The entry stays, so that what follows is a later revision and says what it lacks.
            entry.lost_records += take(&mut entry.kept).count()
                + take(&mut entry.spans).len()
                + take(&mut entry.logs).len()
                + take(&mut entry.encoded).len();
            self.records.release(bytes);
            if bytes == 0 && self.entries.len() * ENTRY_SIZE > self.inbox.record_limit() / 4 {
                self.remove(trace);
            }
        }
    }

    /// Delivers the open traces that have been quiet for so long. They stay, and can still finish.
    pub fn deliver_idle(&mut self, now: Instant, idle: Duration, deliver: Deliver) {
        for (trace, entry) in &mut self.entries {
            if now.duration_since(entry.last_active) >= idle {
                self.records.hand_on(*trace, entry, deliver);
            }
        }
    }
}
