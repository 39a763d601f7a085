//! The finished Traces of each position in the output.

use super::plan::{Missing, Plan};
use crate::mapping::Conversion;
use crate::observation::SourceForm;
use crate::redact::Redactor;
use crate::{Trace, analysis};

/// What threads share to make them, as often as they are wanted.
pub(super) struct Runs<'a> {
    pub plan: &'a Plan,
    pub redactor: Option<&'a Redactor>,
    /// Whether each run of a batch becomes a Trace.
    pub splits: bool,
}

impl Runs<'_> {
    /// For each position, at least one. Splitting and redacting need trees, whatever `sources` says.
    pub fn of(
        &self,
        positions: impl Iterator<Item = usize> + Clone,
        sources: SourceForm,
    ) -> Vec<Result<Vec<Trace>, Missing>> {
        let sources =
            if self.splits || self.redactor.is_some() { SourceForm::Tree } else { sources };
        let read = Vec::from_iter(positions.clone().map(|at| self.plan.read(at, sources)));
        let assemble = |read: Result<Conversion, _>| Ok(read?.assemble(&self.plan.options));
        let assembled = Vec::from_iter(read.into_iter().map(assemble));
        let finish = |(position, conversion): (usize, Result<_, Missing>)| {
            let trace = self.plan.finish(position, conversion?)?;
            let mut runs = if self.splits { analysis::split_runs(trace) } else { vec![trace] };
            if let Some(redactor) = self.redactor {
                runs.iter_mut().for_each(|run| redactor.redact_trace(run));
            }
            Ok(runs)
        };
        positions.zip(assembled).map(finish).collect()
    }
}
