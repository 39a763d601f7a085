//! The pure core that every front calls: one trace's spans and logs into a [`Trace`].

use crate::assemble::Assembly;
use crate::dialect::Mapping;
use crate::dialect::explain::SpanReading;
use crate::named::Named;
use crate::observation::{Observations, SourceForm};
use crate::telemetry::{Records, TraceId};
use crate::trace::Trace;
use crate::{analysis, assemble, dialect, export};

/// What the core can be asked to do differently.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    /// Leave out unmapped attributes, and spans that became no event.
    pub lean: bool,
    pub named: Named,
    pub mapping: Mapping,
}

/// Converts the records of one OpenTelemetry trace; `None` when they hold no GenAI work.
///
/// Records may be repeated and in any order.
pub(crate) fn to_trace(records: Records<'_>, options: &Options) -> Option<Trace> {
    Some(Conversion::read(records, options, SourceForm::Tree, None)?.finish(options))
}

/// [`to_trace`] a step at a time.
///
/// The code of all steps does not fit in a core's cache. Whoever has many traces takes each step
/// for all of them before the next, which saves about a seventh of the time.
pub(crate) struct Conversion {
    trace_id: TraceId,
    form: SourceForm,
    state: State,
}

enum State {
    Observed(Observations),
    Assembled(Box<Assembly>),
    Whole(Box<Trace>),
}

impl Conversion {
    /// `readings` gets what each span was read as, unless the records are an export of a Trace.
    pub fn read(
        mut records: Records<'_>,
        options: &Options,
        form: SourceForm,
        readings: Option<&mut Vec<SpanReading>>,
    ) -> Option<Self> {
        if let Some(trace) = export::restore(&records) {
            return Some(trace.into());
        }
        dialect::restate(&mut records, options.mapping.tables());
        let run = dialect::observe(records.spans, &records.logs, options, form, readings)?;
        Some(Self { trace_id: records.trace_id, form, state: State::Observed(run) })
    }

    /// A step that [`finish`](Self::finish) takes by itself if need be.
    pub fn assemble(self, Options { lean, named, .. }: &Options) -> Self {
        let State::Observed(run) = self.state else { return self };
        Self { state: State::Assembled(assemble::assemble(run, named, *lean).into()), ..self }
    }

    pub fn finish(self, options: &Options) -> Trace {
        match self.state {
            State::Observed(_) => self.assemble(options).finish(options),
            State::Assembled(assembly) => {
                assemble::into_trace(*assembly, self.trace_id, options.lean, self.form)
            }
            State::Whole(trace) if options.named.has_roles() => {
                analysis::with_roles(*trace, &options.named)
            }
            State::Whole(trace) => *trace,
        }
    }
}

impl From<Trace> for Conversion {
    fn from(trace: Trace) -> Self {
        let state = State::Whole(Box::new(trace));
        Self { trace_id: TraceId::default(), form: SourceForm::Tree, state }
    }
}
