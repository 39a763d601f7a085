//! The second pass: the Trace for each position in the output.

mod histories;
mod native;

use std::io;
use std::ops::Range;

#[cfg(feature = "cli")]
pub(crate) use native::trace_from_json;

use self::histories::Histories;
use super::parallel;
use super::report::Report;
use super::segment::{Content, Extent, Native, Piece};
use super::spool::Spool;
use crate::dialect::Leads;
use crate::json::Document;
use crate::mapping::Conversion;
use crate::observation::SourceForm;
use crate::otlp::Batch;
use crate::otlp::protobuf::{add_logs, add_traces};
use crate::telemetry::Records;
use crate::{Trace, mapping, read};

/// How much of the spool one thread converts at a time.
pub(super) const JOB_BYTES: usize = 512 << 10;

/// Enough for most traces, so that their list of spans is not moved as it grows.
const USUAL_SPANS: usize = 16;

/// From this size on, a trace is worth the time that it takes to save memory on it.
pub(crate) const LARGE_BYTES: usize = 4 << 20;

/// How many traces without GenAI work are searched for keys that may have been missed.
const TRACES_FOR_LEADS: u64 = 200;

pub(super) struct Plan {
    pub spool: Spool,
    /// They have the first positions.
    pub natives: Vec<Native>,
    /// The pieces of each OpenTelemetry trace.
    pub groups: Vec<Range<usize>>,
    pub options: mapping::Options,
    pub extras: Extras,
    /// Whether sorting the output by time would give its order.
    pub in_time_order: bool,
}

/// What a Trace is to say of where it came from.
#[derive(Clone, Copy, Default)]
pub(super) struct Extras {
    pub source: bool,
    pub labels: bool,
}

/// The key in `Trace::unknown` under which the other columns of its row go through grouping and
/// redaction with it.
pub(crate) const LABELS: &str = "spanbridge.labels";

/// Why a position has no Trace.
pub(super) enum Missing {
    NoGenAi,
    /// What is wrong with a native Trace.
    Invalid(String),
    Spool(io::Error),
}

impl Plan {
    pub fn len(&self) -> usize {
        self.natives.len() + self.groups.len()
    }

    /// Runs of positions that are each worth handing to a thread.
    pub fn jobs(&self) -> impl Iterator<Item = Range<usize>> + Send {
        parallel::batches(self.len(), JOB_BYTES, |position| self.size(position))
    }

    /// The bytes that a position has in the spool.
    pub fn size(&self, position: usize) -> usize {
        match self.natives.get(position) {
            Some(native) => native.extent.range.len(),
            None => self.pieces(position).iter().map(|piece| piece.extent.range.len()).sum(),
        }
    }

    fn pieces(&self, position: usize) -> &[Piece] {
        &self.spool.index.pieces[self.groups[position - self.natives.len()].clone()]
    }

    /// The first step of converting.
    pub fn read(&self, position: usize, sources: SourceForm) -> Result<Conversion, Missing> {
        let Some(Native { extent, form, .. }) = self.natives.get(position) else {
            let read =
                |records: Records<'_>| Conversion::read(records, &self.options, sources, None);
            return self.with_records(position, read)?.ok_or(Missing::NoGenAi);
        };
        let json = self.spool.read(extent).map_err(Missing::Spool)?;
        Ok(native::to_trace(&json, *form).map_err(Missing::Invalid)?.into())
    }

    pub fn finish(&self, position: usize, conversion: Conversion) -> Result<Trace, Missing> {
        let mut trace = conversion.finish(&self.options);
        let (input, labels) = match self.natives.get(position) {
            Some(Native { extent, labels, .. }) => {
                let labels = labels.clone().map(|range| Extent { range, ..*extent });
                (Some(self.spool.input(extent)), labels)
            }
            None => {
                let pieces = self.pieces(position);
                let inputs = pieces.iter().map(|piece| self.spool.input(&piece.extent));
                let labels = pieces.iter().find(|piece| piece.content == Content::Labels);
                (inputs.min(), labels.map(|piece| piece.extent.clone()))
            }
        };
        if self.extras.source {
            let uri = &mut trace.metadata.get_or_insert_default().source_uri;
            *uri = uri.take().or(input.map(Into::into));
        }
        if let Some(labels) = labels.filter(|_| self.extras.labels) {
            let json = self.spool.read(&labels).map_err(Missing::Spool)?;
            if let Ok(document) = Document::parse(&String::from_utf8_lossy(&json)) {
                trace.unknown.insert(LABELS.into(), document.root().to_value());
            }
        }
        Ok(trace)
    }

    /// Notes why a position has no Trace.
    pub fn account_for(
        &self,
        position: usize,
        why: Missing,
        report: &mut Report,
    ) -> io::Result<()> {
        match why {
            Missing::NoGenAi => {
                report.skipped_traces += 1;
                if report.traces == 0 && report.skipped_traces <= TRACES_FOR_LEADS {
                    report.leads.append(self.leads(position));
                }
            }
            Missing::Invalid(cause) => {
                let native = &self.natives[position];
                report.add(self.spool.input(&native.extent), Some(native.place), cause);
            }
            Missing::Spool(error) => return Err(error),
        }
        Ok(())
    }

    fn leads(&self, position: usize) -> Leads {
        let mut leads = Leads::default();
        let _ = self.with_records(position, |Records { spans, logs, .. }| {
            let events = spans.iter().flat_map(|span| &span.events).map(|event| &event.attributes);
            let own = spans.iter().map(|span| &span.attributes);
            let all = own.chain(events).chain(logs.iter().map(|log| &log.attributes));
            all.for_each(|attributes| leads.look_at(attributes));
        });
        leads
    }

    /// Reads back the records of an OpenTelemetry trace.
    pub fn with_records<T>(
        &self,
        position: usize,
        visit: impl FnOnce(Records<'_>) -> T,
    ) -> Result<T, Missing> {
        let pieces = self.pieces(position);
        let (is_large, mut histories) = (self.size(position) > LARGE_BYTES, Histories::default());
        let read = |piece: &Piece| {
            let bytes = self.spool.read(&piece.extent)?;
            let is_worth_it = is_large && piece.content == Content::Spans;
            let rest = is_worth_it
                .then(|| histories.take_from(&bytes, self.options.mapping.tables()))
                .flatten();
            Ok(rest.map_or(bytes, Into::into))
        };
        let stored: io::Result<Vec<_>> = pieces.iter().map(read).collect();
        let stored = stored.map_err(Missing::Spool)?;

        let [mut whole, mut parts] = [(); 2].map(|()| Batch::default());
        whole.spans.reserve(USUAL_SPANS);
        for (piece, bytes) in pieces.iter().zip(&stored) {
            match piece.content {
                Content::Spans => add_traces(bytes, &mut whole),
                Content::Parts => add_traces(bytes, &mut parts),
                Content::Logs => add_logs(bytes, &mut whole),
                Content::Labels => Ok(()),
            }
            .map_err(|error| Missing::Spool(io::Error::other(error)))?;
        }
        let mut records =
            Records { trace_id: pieces[0].trace_id, spans: whole.spans, logs: whole.logs };
        histories.put_back(&mut records.spans);
        read::join_parts(parts.spans, &mut records.spans);
        Ok(visit(records))
    }
}
