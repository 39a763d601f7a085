//! The OTLP client: sends encoded export requests of any signal over gRPC or HTTP.
//!
//! It exists because `opentelemetry-otlp` reports a partial success as a whole one, and does not
//! tell a failure that may pass from one that will not.

mod answer;
mod config;
mod grpc;
mod http;
mod proxy;
mod retry;
mod signal;
mod split;
mod tls;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

pub(crate) use answer::{ExportResponse, Fault, Receipt, SendError};
pub(crate) use config::{Config, ConfigError, Protocol, parse_header};
pub(crate) use grpc::Encoded;
pub(crate) use http::client as http_client;
pub(crate) use signal::Signal;
pub(crate) use split::{MAX_REQUEST_BYTES, Request, requests, weight};

/// A connection to one OTLP server, made on first use and again when it breaks or falls silent.
#[derive(Clone, Debug)]
pub(crate) struct Client {
    transport: Transport,
    timeout: Duration,
}

#[derive(Clone, Debug)]
enum Transport {
    Grpc(Arc<grpc::Transport>),
    Http(http::Transport),
}

impl Client {
    /// Must be called within a Tokio runtime.
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        let transport = match config.protocol {
            Protocol::Grpc => Transport::Grpc(Arc::new(grpc::Transport::new(config)?)),
            Protocol::HttpProtobuf | Protocol::HttpJson => {
                Transport::Http(http::Transport::new(config)?)
            }
        };
        Ok(Self { transport, timeout: config.timeout })
    }

    /// The same connection, for JSON or for protobuf. Over gRPC there is only protobuf.
    pub fn encoded_as(&self, is_json: bool) -> Self {
        let mut client = self.clone();
        if let Transport::Http(transport) = &mut client.transport {
            transport.is_json = is_json;
        }
        client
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
            // Over HTTP, a request that is given up takes its connection with it.
            if let Transport::Grpc(transport) = &self.transport {
                transport.reconnect();
            }
            Err(SendError::new(Fault::Timeout, format!("no answer within {:?}", self.timeout)))
        })
    }
}
