//! The pure core that every front calls: one trace's spans and logs into a [`Trace`].

use crate::dialect::explain::SpanReading;
use crate::observation::SourceForm;
use crate::telemetry::Records;
use crate::trace::{Prewritten, Trace};
use crate::{assemble, dialect, export};

/// What the core can be asked to do differently.
#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    /// Leave out unmapped attributes, and spans that became no event.
    pub lean: bool,
    pub roles: assemble::RoleNames,
}

/// Converts the records of one OpenTelemetry trace; `None` when they hold no GenAI work.
///
/// Records may be repeated and in any order. A user's mapping counts where it is
/// [applied](dialect::Mapping::apply) around the call.
/// With `prewritten`, the Trace's source records and tool definitions go there.
pub(crate) fn to_trace(
    records: Records<'_>,
    options: &Options,
    prewritten: Option<&mut Prewritten>,
) -> Option<Trace> {
    convert(records, options, prewritten, None)
}

/// Also tells what each span was read as, unless the records are an export of a whole Trace.
pub(crate) fn to_explained_trace(
    records: Records<'_>,
    options: &Options,
    readings: &mut Vec<SpanReading>,
) -> Option<Trace> {
    convert(records, options, None, Some(readings))
}

fn convert(
    mut records: Records<'_>,
    Options { lean, roles }: &Options,
    prewritten: Option<&mut Prewritten>,
    readings: Option<&mut Vec<SpanReading>>,
) -> Option<Trace> {
    export::restore(&records).or_else(|| {
        dialect::restate(&mut records);
        let form = SourceForm { is_lean: *lean, is_json: prewritten.is_some() };
        let observations = dialect::observe(records.spans, &records.logs, form, readings)?;
        Some(assemble::assemble(records.trace_id, observations, roles, *lean, prewritten))
    })
}

/// Whether an attribute key or event name hints at GenAI work.
///
/// A trace in which nothing passes this test or [`text_hints_at_genai`] converts to nothing.
pub(crate) fn hints_at_genai(key: &str) -> bool {
    dialect::is_genai_key(key)
}

/// Whether a string value may be a model's request or response, under a key that says nothing.
pub(crate) fn text_hints_at_genai(text: &str) -> bool {
    dialect::is_genai_text(text)
}
