//! export.

use crate::telemetry::Records;
use crate::trace::Trace;

/// The Trace that spanbridge exported as these records, if it did.
pub(crate) fn restore(_records: &Records<'_>) -> Option<Trace> {
    None
}
