//! A conversion that also tells how it came about.

use std::io;

use super::plan::Missing;
use super::segment::STRAY_LOGS;
use super::{Converter, Report};
use crate::Trace;
use crate::dialect::explain::SpanReading;
use crate::mapping::Conversion;
use crate::observation::SourceForm;
use crate::telemetry::Records;

/// What became of one trace, or of one native Trace.
pub(crate) struct Explained {
    /// `None` for a native Trace, and for the log records outside any trace.
    pub trace_id: Option<String>,
    /// None for a Trace that was whole in the input.
    pub readings: Vec<SpanReading>,
    pub trace: Option<Trace>,
}

impl Converter<'_> {
    pub(crate) fn explain(
        mut self,
        mut visit: impl FnMut(Explained) -> io::Result<()>,
    ) -> io::Result<Report> {
        self.keeps_stray_logs = true;
        let (plan, mut report) = self.plan()?;
        let of_records = |mut records: Records<'_>| {
            if let Some(redactor) = &self.redactor {
                redactor.redact_records(
                    &mut records.spans,
                    &mut records.logs,
                    self.options.mapping.tables(),
                );
            }
            let trace_id = (records.trace_id != STRAY_LOGS).then(|| records.trace_id.hex());
            let mut readings = Vec::new();
            let trace =
                Conversion::read(records, &plan.options, SourceForm::Tree, Some(&mut readings))
                    .map(|read| read.finish(&plan.options));
            // `convert` never sees the records outside any trace.
            Explained { trace: trace.filter(|_| trace_id.is_some()), trace_id, readings }
        };
        for position in 0..plan.len() {
            let whole =
                |trace| Explained { trace_id: None, readings: Vec::new(), trace: Some(trace) };
            let outcome: Result<_, Missing> = if position < plan.natives.len() {
                plan.read(position, SourceForm::Tree)
                    .and_then(|read| plan.finish(position, read))
                    .map(whole)
            } else {
                plan.with_records(position, of_records)
            };
            match outcome {
                Ok(mut explained) => {
                    if let Some((trace, redactor)) =
                        explained.trace.as_mut().zip(self.redactor.as_ref())
                    {
                        redactor.redact_trace(trace);
                    }
                    report.traces += u64::from(explained.trace.is_some());
                    visit(explained)?;
                }
                Err(missing) => plan.account_for(position, missing, &mut report)?,
            }
        }
        Ok(report)
    }
}
