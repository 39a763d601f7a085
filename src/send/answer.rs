//! What a server said of a request, whichever protocol it spoke.

use std::time::Duration;

/// The cap on a response that OTLP recommends.
pub(super) const MAX_RESPONSE_BYTES: usize = 4 << 20;

/// What a server said of a request that it took. The layout is that of every signal's
/// `Export*PartialSuccess`.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct Receipt {
    /// How many records it refused. They must not be sent again.
    #[prost(uint64, tag = "1")]
    pub rejected: u64,
    /// Why; with no record refused, a warning.
    #[prost(string, tag = "2")]
    pub message: String,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct ExportResponse {
    #[prost(message, optional, tag = "1")]
    pub partial_success: Option<Receipt>,
}

impl Receipt {
    /// A body that is no export response counts as full success, as the status has said.
    pub(super) fn from_protobuf(body: &[u8]) -> Self {
        let response = <ExportResponse as prost::Message>::decode(body).unwrap_or_default();
        response.partial_success.unwrap_or_default()
    }
}

/// A request that was not taken.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct SendError {
    pub message: String,
    pub fault: Fault,
    /// The pause that the server asked for.
    pub delay: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The server asks for less traffic.
    Busy,
    /// The same request may succeed later.
    Passing,
    /// So it may, and the server may have taken it.
    Timeout,
    /// The credentials or TLS are wrong.
    Access,
    /// Nothing at this address takes the signal in this encoding.
    Unsupported,
    TooLarge,
    /// Anything else that OTLP says not to retry.
    Refused,
}

impl SendError {
    pub(super) fn new(fault: Fault, message: String) -> Self {
        Self { message, fault, delay: None }
    }

    /// What it says of the request is unknown, so it cannot count as a success.
    pub(super) fn long_response() -> Self {
        Self::new(Fault::Refused, format!("the answer is larger than {MAX_RESPONSE_BYTES} bytes"))
    }

    #[cfg(feature = "cli")]
    pub fn interrupted() -> Self {
        Self::new(Fault::Passing, "interrupted".into())
    }

    pub fn is_retryable(&self) -> bool {
        matches!(self.fault, Fault::Busy | Fault::Passing | Fault::Timeout)
    }

    /// Whether other requests may fare better.
    pub fn is_about_request(&self) -> bool {
        matches!(self.fault, Fault::TooLarge | Fault::Refused)
    }

    /// No answer came. That may pass, unless the two sides cannot agree on TLS.
    pub fn transport(error: &(dyn std::error::Error + 'static)) -> Self {
        let chain = || std::iter::successors(Some(error), |error| error.source());
        let message = chain().last().unwrap_or(error).to_string();
        Self::new(if chain().any(is_tls_error) { Fault::Access } else { Fault::Passing }, message)
    }
}

/// A status, and the start of what the server said about it.
pub(super) fn with_reason(status: String, reason: &str) -> String {
    let reason: String = reason.trim().chars().take(300).collect();
    if reason.is_empty() { status } else { format!("{status}: {reason}") }
}

/// `io::Error::source` skips the error that it wraps, so that one is asked for by name.
fn is_tls_error(error: &(dyn std::error::Error + 'static)) -> bool {
    let wrapped = error.downcast_ref::<std::io::Error>().and_then(std::io::Error::get_ref);
    error.is::<rustls::Error>() || wrapped.is_some_and(|inner| is_tls_error(inner))
}
