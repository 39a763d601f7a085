//! The last step that the processor and the sidecar share: a trace's records so far into a revision.

use crate::mapping::{self, Options};
use crate::redact::Redactor;
use crate::telemetry::Records;
use crate::trace::{Diagnostic, Prewritten, Trace};

#[derive(Clone, Debug, Default)]
pub(crate) struct Finisher {
    pub options: Options,
    pub redactor: Option<Redactor>,
}

impl Finisher {
    /// `losses` tell what the records lack. `None` when they hold no GenAI work.
    pub fn finish(
        &self,
        records: Records<'_>,
        losses: impl IntoIterator<Item = Diagnostic>,
        revision: u64,
        prewritten: Option<&mut Prewritten>,
    ) -> Option<Trace> {
        // The redactor has to see all of the Trace.
        let prewritten = prewritten.filter(|_| self.redactor.is_none());
        let mut trace = mapping::to_trace(records, &self.options, prewritten)?;
        losses.into_iter().for_each(|loss| trace.add_diagnostic(&loss));
        if let Some(redactor) = &self.redactor {
            // Also where the records were redacted: a secret that was streamed is whole only now.
            redactor.redact_trace(&mut trace);
        }
        set_revision(&mut trace, revision);
        Some(trace)
    }
}

pub(crate) fn set_revision(trace: &mut Trace, revision: u64) {
    trace.extra_mut().insert("revision".into(), revision.into());
}
