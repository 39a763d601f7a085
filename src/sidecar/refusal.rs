//! The two statuses by which a sender learns whether to try again.

use std::time::Duration;

use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

/// How long an overloaded sidecar asks senders to wait.
pub(super) const RETRY_DELAY: Duration = Duration::from_secs(1);

/// The status that every OTLP sender retries.
pub(super) fn overloaded(reason: impl ToString) -> Status {
    let details = ErrorDetails::with_retry_info(Some(RETRY_DELAY));
    Status::with_error_details(Code::Unavailable, reason.to_string(), details)
}

pub(super) fn too_large(limit: u64) -> Status {
    Status::resource_exhausted(format!(
        "the request is larger than {limit} bytes; send smaller batches or raise --max-request-size"
    ))
}

/// A request's label in the metrics.
pub(super) fn outcome_name(refusal: Option<&Status>) -> &'static str {
    match refusal.map(Status::code) {
        None => "accepted",
        Some(Code::Unavailable) => "pushed_back",
        Some(Code::ResourceExhausted) => "too_large",
        Some(_) => "invalid",
    }
}
