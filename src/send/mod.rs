//! The OTLP client: sends encoded export requests of any signal over gRPC or HTTP.
//!
//! It exists because `opentelemetry-otlp` reports a partial success as a whole one, and does not
//! tell a failure that may pass from one that will not.

mod config;
mod grpc;
mod http;
#[cfg(feature = "cli")]
mod retry;
mod split;
mod tls;

use std::time::Duration;

use bytes::Bytes;

pub(crate) use config::{Config, ConfigError, Protocol, parse_header};
pub(crate) use grpc::Encoded;
pub(crate) use split::{MAX_REQUEST_BYTES, requests};
#[cfg(feature = "cli")]
pub(crate) use split::{Request, weight};

const USER_AGENT: &str = concat!("spanbridge/", env!("CARGO_PKG_VERSION"));
/// The cap on a response that OTLP recommends.
const MAX_RESPONSE_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    Traces,
    Logs,
    Metrics,
}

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
    fn from_protobuf(body: &[u8]) -> Self {
        let response = <ExportResponse as prost::Message>::decode(body).unwrap_or_default();
        response.partial_success.unwrap_or_default()
    }
}

/// A request that was not taken.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct SendError {
    pub message: String,
    /// Whether the same request may succeed later.
    pub retryable: bool,
    /// Whether the fault lies in the address, the credentials or TLS, so that any request would fail.
    pub misconfigured: bool,
    /// The pause that the server asked for.
    pub delay: Option<Duration>,
}

impl SendError {
    fn misconfigured(message: String) -> Self {
        Self { message, retryable: false, misconfigured: true, delay: None }
    }

    fn passing(message: String) -> Self {
        Self { message, retryable: true, misconfigured: false, delay: None }
    }

    /// No answer came. That may pass, unless the two sides cannot agree on TLS.
    fn transport(error: &(dyn std::error::Error + 'static)) -> Self {
        let chain = || std::iter::successors(Some(error), |error| error.source());
        let message = chain().last().unwrap_or(error).to_string();
        if chain().any(is_tls_error) {
            Self::misconfigured(message)
        } else {
            Self::passing(message)
        }
    }
}

/// A status, and the start of what the server said about it.
fn with_reason(status: String, reason: &str) -> String {
    let reason: String = reason.trim().chars().take(300).collect();
    if reason.is_empty() { status } else { format!("{status}: {reason}") }
}

/// `io::Error::source` skips the error that it wraps, so that one is asked for by name.
fn is_tls_error(error: &(dyn std::error::Error + 'static)) -> bool {
    let wrapped = error.downcast_ref::<std::io::Error>().and_then(std::io::Error::get_ref);
    error.is::<rustls::Error>() || wrapped.is_some_and(|inner| is_tls_error(inner))
}

/// A connection to one OTLP server, made on first use and again when it breaks.
#[derive(Clone, Debug)]
pub(crate) struct Client {
    transport: Transport,
    timeout: Duration,
}

#[derive(Clone, Debug)]
enum Transport {
    Grpc(Box<grpc::Transport>),
    Http(http::Transport),
}

impl Client {
    /// Must be called within a Tokio runtime.
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        let transport = match config.protocol {
            Protocol::Grpc => Transport::Grpc(Box::new(grpc::Transport::new(config)?)),
            Protocol::HttpProtobuf | Protocol::HttpJson => {
                Transport::Http(http::Transport::new(config)?)
            }
        };
        Ok(Self { transport, timeout: config.timeout })
    }

    /// One attempt. `body` is an uncompressed export request in the protocol's encoding.
    pub async fn send(&self, signal: Signal, body: Bytes) -> Result<Receipt, SendError> {
        let attempt = async {
            match &self.transport {
                Transport::Grpc(transport) => transport.send(signal, body).await,
                Transport::Http(transport) => transport.send(signal, body).await,
            }
        };
        tokio::time::timeout(self.timeout, attempt).await.unwrap_or_else(|_| {
            Err(SendError::passing(format!("no answer within {:?}", self.timeout)))
        })
    }
}
