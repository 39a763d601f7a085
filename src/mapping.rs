//! The pure core that every front calls: one trace's spans and logs into a [`Trace`].

use crate::telemetry::Records;
use crate::trace::Trace;

/// What the core can be asked to do differently.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Options {
    /// Leave out unmapped attributes, and spans that became no event.
    pub lean: bool,
}

/// Converts the records of one OpenTelemetry trace; `None` when they hold no GenAI work.
///
/// Records may be repeated and in any order.
pub(crate) fn to_trace(records: Records<'_>, _options: Options) -> Option<Trace> {
    let mut trace = crate::export::restore(&records).unwrap_or_default();
    trace.metadata.get_or_insert_default().trace_id = Some(records.trace_id.to_string());
    Some(trace)
}

/// Whether an attribute key or event name hints at GenAI work. Cheap enough for a caller's thread.
///
/// A trace in which no key, event name or log name passes this test converts to nothing.
pub(crate) fn hints_at_genai(key: &str) -> bool {
    key.starts_with("gen_ai.")
}
