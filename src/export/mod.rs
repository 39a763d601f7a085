//! export.

use crate::telemetry::Records;
use crate::trace::Trace;

/// The Trace that spanbridge exported as these records, if it did.
pub(crate) fn restore(_records: &Records<'_>) -> Option<Trace> {
    None
}

/// The spans that show a Trace. Without `content` they hold no messages, arguments or results.
pub(crate) fn to_spans(_trace: &Trace, _content: bool) -> Vec<crate::telemetry::Span<'_>> {
    Vec::new()
}
