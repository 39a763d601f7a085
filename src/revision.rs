//! The last step that the processor and the sidecar share: a trace's records so far into a revision.

use crate::mapping::{Conversion, Options};
use crate::observation::SourceForm;
use crate::redact::Redactor;
use crate::telemetry::Records;
use crate::trace::{Diagnostic, Trace};

#[derive(Clone, Debug, Default)]
pub(crate) struct Finisher {
    pub options: Options,
    pub redactor: Option<Redactor>,
}

impl Finisher {
    /// `None` when the records hold no GenAI work.
    pub fn read(&self, records: Records<'_>, sources: SourceForm) -> Option<Conversion> {
        // The redactor has to see all of the Trace.
        let sources = if self.redactor.is_some() { SourceForm::Tree } else { sources };
        Conversion::read(records, &self.options, sources, None)
    }

    /// `losses` tell what the records lack.
    pub fn finish(
        &self,
        conversion: Conversion,
        losses: impl IntoIterator<Item = Diagnostic>,
        revision: u64,
    ) -> Trace {
        let mut trace = conversion.finish(&self.options);
        losses.into_iter().for_each(|loss| trace.add_diagnostic(&loss));
        if let Some(redactor) = &self.redactor {
            // Also where the records were redacted: a secret that was streamed is whole only now.
            redactor.redact_trace(&mut trace);
        }
        set_revision(&mut trace, revision);
        trace
    }
}

pub(crate) fn set_revision(trace: &mut Trace, revision: u64) {
    trace.extra_mut().insert("revision".into(), revision.into());
}
