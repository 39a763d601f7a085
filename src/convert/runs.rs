//! The finished Traces of each position in the output.

use super::plan::{Missing, Plan};
use crate::redact::Redactor;
use crate::trace::Prewritten;
use crate::{Trace, analysis};

/// What threads share to make them, as often as they are wanted.
pub(super) struct Runs<'a> {
    pub plan: &'a Plan,
    pub redactor: Option<&'a Redactor>,
    /// Whether each run of a batch becomes a Trace.
    pub splits: bool,
    /// Whether the Traces are only going to be written as JSON.
    pub prewrites: bool,
}

impl Runs<'_> {
    /// At least one.
    pub fn at(&self, position: usize) -> Result<(Vec<Trace>, Prewritten), Missing> {
        let mut prewritten = Prewritten::default();
        let is_final = self.prewrites && !self.splits && self.redactor.is_none();
        let trace = self.plan.convert(position, is_final.then_some(&mut prewritten))?;
        let mut runs = if self.splits { analysis::split_runs(trace) } else { vec![trace] };
        if let Some(redactor) = self.redactor {
            runs.iter_mut().for_each(|run| redactor.redact_trace(run));
        }
        Ok((runs, prewritten))
    }
}
