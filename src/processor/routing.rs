//! Records whose trace depends on other records wait here until it is known.

use std::time::{Duration, Instant};

use foldhash::HashMap;
use opentelemetry_sdk::trace::SpanData;

use super::Shared;
use super::encoded::Encoded;
use super::inbox::{self, Batch};
use super::sdk::{self, Origins, ScopedLog};
use crate::dialect::may_be_agents;
use crate::dialect::route::{self, Address, Destination, Router, Session};

/// Of prompts, and of response ids.
const REMEMBERED: usize = 4096;
/// The quiet after which a turn that has no spans is delivered as it stands.
const SETTLE: Duration = Duration::from_secs(5);

enum Record {
    Span(SpanData),
    Log(ScopedLog),
    Encoded(Encoded),
}

struct Waiting {
    records: Vec<(Address, Record)>,
    last_active: Instant,
    has_settled: bool,
    /// How many of `records` were there at the last look.
    seen: usize,
}

pub(super) struct Routing<'a> {
    shared: &'a Shared,
    router: Router,
    sessions: HashMap<Session, Waiting>,
    bytes: usize,
    has_news: bool,
}

impl<'a> Routing<'a> {
    pub fn new(shared: &'a Shared) -> Self {
        let router = Router::new(REMEMBERED);
        Self { shared, router, sessions: HashMap::default(), bytes: 0, has_news: false }
    }

    /// Learns from the batch, and takes out the records that must wait.
    pub fn take_from(&mut self, batch: &mut Batch, now: Instant) {
        let log_resource = self.shared.log_resource.get();
        // Without a log processor no record is ever without its trace.
        if log_resource.is_none() && batch.logs.is_empty() && batch.encoded.is_empty() {
            return;
        }
        let (mut clues, tables) = (Vec::new(), self.shared.inbox.tables);
        let mut destinations = Vec::new();
        let mut origins = Origins::new(self.shared.span_resource.get());
        destinations.extend(batch.spans.iter().map(|span| {
            let tells = sdk::span_hints_at_genai(span, tables)
                || may_be_agents(span.instrumentation_scope.name(), tables);
            tells.then(|| route::of_span(&sdk::span(span, &mut origins), &mut clues, tables))
        }));
        let mut origins = Origins::new(log_resource);
        destinations.extend(batch.logs.iter().map(|(_, log)| {
            sdk::log_hints_at_genai(&log.0, &log.1, tables)
                .then(|| route::of_log(&sdk::log(log, &mut origins), &mut clues, tables))
        }));
        destinations
            .extend(batch.encoded.iter_mut().map(|(_, record)| record.screen(&mut clues, tables)));
        self.has_news |= !clues.is_empty();
        clues.into_iter().for_each(|clue| self.router.learn(clue));

        let leaves =
            |to: &Option<Destination>| to.is_some_and(|to| !matches!(to, Destination::Trace(_)));
        let mut leaving = destinations.iter().map(leaves);
        let mut records = Vec::new();
        for span in batch.spans.extract_if(.., |_| leaving.next() == Some(true)) {
            batch.notes.push((sdk::trace_id(span.span_context.trace_id()), inbox::Note::SpanEnded));
            records.push(Record::Span(span));
        }
        let logs = batch.logs.extract_if(.., |_| leaving.next() == Some(true));
        records.extend(logs.map(|(_, log)| Record::Log(log)));
        let encoded = batch.encoded.extract_if(.., |_| leaving.next() == Some(true));
        records.extend(encoded.map(|(_, record)| Record::Encoded(record)));
        for (record, to) in records.into_iter().zip(destinations.into_iter().filter(leaves)) {
            let Some(Destination::Pending(address)) = to else {
                self.shared.inbox.release(record.size());
                continue;
            };
            self.bytes += record.size();
            let new =
                || Waiting { records: Vec::new(), last_active: now, has_settled: false, seen: 0 };
            let waiting = self.sessions.entry(address.session).or_insert_with(new);
            waiting.records.push((address, record));
            (waiting.last_active, waiting.has_settled) = (now, false);
        }
    }

    /// Puts a record back once it is known to belong to a trace of spans, or to a turn that another
    /// has followed or that has settled; and in any case once its session has been quiet for `idle`.
    pub fn give_to(&mut self, batches: &mut [Batch], now: Instant, idle: Duration) {
        let is_crowded = self.bytes > self.shared.inbox.record_limit() / 4;
        let has_news = std::mem::take(&mut self.has_news);
        self.sessions.retain(|_, waiting| {
            let quiet = now.duration_since(waiting.last_active);
            let is_over = is_crowded || quiet >= idle;
            let settles = quiet >= SETTLE
                && !std::mem::replace(&mut waiting.has_settled, true)
                && waiting.records.iter().any(|(address, _)| address.is_work);
            let resolve = |address: &Address| self.router.resolve(address);
            let latest = waiting.records.last().map(|(address, _)| resolve(address).trace);
            let first_due = if is_over || settles || has_news { 0 } else { waiting.seen };
            let due = waiting.records.extract_if(first_due.., |(address, _)| {
                let to = resolve(address);
                is_over
                    || (!to.is_fallback && (settles || !to.is_derived || Some(to.trace) != latest))
            });
            for (address, record) in due {
                let trace = resolve(&address).trace;
                self.bytes -= record.size();
                let batch = &mut batches[inbox::shard_of(trace)];
                match record {
                    Record::Span(span) => batch.moved_spans.push((trace, span)),
                    Record::Log(log) => batch.logs.push((trace, log)),
                    Record::Encoded(record) => batch.encoded.push((trace, record)),
                }
            }
            waiting.seen = waiting.records.len();
            !waiting.records.is_empty()
        });
    }
}

impl Drop for Routing<'_> {
    fn drop(&mut self) {
        self.shared.inbox.release(self.bytes);
    }
}

impl Record {
    fn size(&self) -> usize {
        match self {
            Self::Span(span) => sdk::span_size(span),
            Self::Log(log) => sdk::log_size(&log.0),
            Self::Encoded(record) => record.size(),
        }
    }
}
