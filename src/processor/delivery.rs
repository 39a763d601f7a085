//! Converting a trace's records and giving the Trace to the sink, whatever the sink then does.

use std::mem::take;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;
use std::sync::atomic::Ordering::Relaxed;

use super::kept::Kept;
use super::sdk::{self, Origins};
use super::table::Entry;
use super::{Settings, Shared, Sink, SinkError};
use crate::observation::SourceForm;
use crate::telemetry::TraceId;
use crate::trace::{Diagnostic, DiagnosticCode, Trace};
use crate::warn::warn;

/// A sink may buffer, so it is flushed at least this often.
const MOST_UNFLUSHED_TRACES: u64 = 64;

pub(super) struct Delivery<'a> {
    shared: &'a Shared,
    settings: &'a Settings,
    sink: Box<dyn Sink>,
    /// Written, but counted as delivered only once the flush has succeeded.
    unflushed: u64,
    failure: Option<String>,
    warning: Once,
}

impl<'a> Delivery<'a> {
    pub fn new(shared: &'a Shared, settings: &'a Settings, sink: Box<dyn Sink>) -> Self {
        Self { shared, settings, sink, unflushed: 0, failure: None, warning: Once::new() }
    }

    pub fn deliver(&mut self, id: TraceId, entry: &mut Entry) {
        let counters = &self.shared.counters;
        let outcome = guarded(|| {
            let Some(trace) = self.convert(id, entry) else { return Ok(false) };
            self.sink.write(trace).map(|()| true)
        });
        match outcome {
            Ok(true) => self.unflushed += 1,
            Ok(false) => drop(counters.skipped.fetch_add(1, Relaxed)),
            Err(error) => self.fail(1, error),
        }
        if self.unflushed >= MOST_UNFLUSHED_TRACES {
            self.flush_sink();
        }
    }

    fn convert(&self, trace_id: TraceId, entry: &mut Entry) -> Option<Trace> {
        if !entry.hints_at_genai {
            return None;
        }
        let (earlier, spans, logs) =
            (take(&mut entry.kept), take(&mut entry.spans), take(&mut entry.logs));
        let encoded = take(&mut entry.encoded);
        let mut records = earlier.unpack(trace_id);
        encoded.iter().for_each(|record| record.decode_into(&mut records));
        entry.lost_records +=
            earlier.count() + encoded.len() - records.spans.len() - records.logs.len();
        let mut origins = Origins::new(self.shared.span_resource.get());
        records.spans.extend(spans.iter().map(|span| sdk::span(span, &mut origins)));
        let mut origins = Origins::new(self.shared.log_resource.get());
        records.logs.extend(logs.iter().map(|log| sdk::log(log, &mut origins)));
        entry.kept = Kept::pack(&records);
        let losses = [
            (entry.open_spans, DiagnosticCode::Unfinished, "Spans still open, and so missing"),
            (
                entry.lost_records,
                DiagnosticCode::RecordsDropped,
                "Spans and logs dropped at the processor's memory limit",
            ),
        ];
        let losses = (losses.into_iter().filter(|(count, ..)| *count > 0))
            .map(|(count, code, what)| Diagnostic::new(code, None, format!("{what}: {count}.")));
        let finisher = &self.settings.finisher;
        let conversion = finisher.read(records, SourceForm::Tree)?;
        let trace = finisher.finish(conversion, losses, entry.revision + 1);
        entry.revision += 1;
        Some(trace)
    }

    pub fn flush_sink(&mut self) {
        let count = take(&mut self.unflushed);
        if count > 0 {
            match guarded(|| self.sink.flush()) {
                Ok(()) => drop(self.shared.counters.delivered.fetch_add(count, Relaxed)),
                Err(error) => self.fail(count, error),
            }
        }
    }

    fn fail(&mut self, traces: u64, error: SinkError) {
        self.shared.counters.failed.fetch_add(traces, Relaxed);
        let message = format!("a Trace was not delivered: {error}");
        self.warning
            .call_once(|| warn(format_args!("{message}. Later failures are only counted.")));
        self.failure.get_or_insert(message);
    }

    pub fn take_failure(&mut self) -> Result<(), String> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// The sink is dropped before this returns, which is how a channel learns of the end.
    pub fn shut_down(mut self) -> Result<(), String> {
        let earlier = self.take_failure();
        let mut sink = self.sink;
        earlier.and(guarded(move || sink.shutdown()).map_err(|error| error.to_string()))
    }
}

/// A panic is one more way to fail.
fn guarded<T>(work: impl FnOnce() -> Result<T, SinkError>) -> Result<T, SinkError> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("the sink panicked".into()))
}
