//! The server that is forwarded to.

use crate::send::{self, Client, Protocol, Receipt, SendError};
use crate::sidecar::config::Forward;
use crate::sidecar::payload::Payload;
use crate::sidecar::process::Error;

#[derive(Clone)]
pub(super) struct Backend {
    protobuf: Client,
    json: Client,
}

impl Backend {
    /// Must be called within a Tokio runtime.
    pub fn new(target: &send::Config) -> Result<Self, Error> {
        let client = |protocol| {
            Client::new(&send::Config { protocol, ..target.clone() })
                .map_err(|error| Error::Usage(format!("--forward: {error}")))
        };
        let chosen = client(target.protocol)?;
        let is_protobuf_over_http = target.protocol == Protocol::HttpProtobuf;
        let json = if is_protobuf_over_http { client(Protocol::HttpJson)? } else { chosen.clone() };
        Ok(Self { protobuf: chosen, json })
    }

    /// The payload must be in an encoding that the [`Forward`] settings allow.
    pub fn client(&self, payload: &Payload) -> &Client {
        if payload.is_json { &self.json } else { &self.protobuf }
    }

    pub async fn send(&self, payload: &Payload) -> Result<Receipt, SendError> {
        self.client(payload).send(payload.signal, payload.body.clone()).await
    }
}

/// Whether a request goes as JSON, unless it is refused so.
pub(super) fn sends_json(forward: &Forward, payload: &Payload) -> bool {
    forward.target.protocol == Protocol::HttpJson || (forward.keep_json && payload.is_json)
}
