//! OTLP over gRPC.

use std::error::Error;

use bytes::{Buf, BufMut, Bytes};
use http::uri::PathAndQuery;
use tonic::client::Grpc;
use tonic::codec::{Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::metadata::MetadataMap;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Status};
use tonic_types::StatusExt;

use super::tls::{self, read_pem};
use super::{Config, ConfigError, MAX_RESPONSE_BYTES, Receipt, SendError, Signal, USER_AGENT};

#[derive(Clone, Debug)]
pub(super) struct Transport {
    grpc: Grpc<Channel>,
    metadata: MetadataMap,
}

impl Transport {
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        let mut endpoint = Endpoint::from_shared(config.endpoint.origin().ascii_serialization())
            .and_then(|endpoint| endpoint.user_agent(USER_AGENT))
            .map_err(|error| ConfigError(format!("cannot use the endpoint: {error}")))?
            .connect_timeout(config.timeout);
        if config.uses_tls() {
            endpoint = endpoint.tls_config(tls_config(config)?).map_err(tls::error)?;
        }
        let mut grpc = Grpc::new(endpoint.connect_lazy())
            .max_decoding_message_size(MAX_RESPONSE_BYTES)
            .accept_compressed(CompressionEncoding::Gzip);
        if config.gzip {
            grpc = grpc.send_compressed(CompressionEncoding::Gzip);
        }
        Ok(Self { grpc, metadata: MetadataMap::from_headers(config.headers.clone()) })
    }

    pub async fn send(&self, signal: Signal, body: Bytes) -> Result<Receipt, SendError> {
        let path = PathAndQuery::from_static(match signal {
            Signal::Traces => "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
            Signal::Logs => "/opentelemetry.proto.collector.logs.v1.LogsService/Export",
            Signal::Metrics => "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
        });
        let mut grpc = self.grpc.clone();
        grpc.ready().await.map_err(|error| SendError::transport(&error))?;
        let request = tonic::Request::from_parts(self.metadata.clone(), Default::default(), body);
        let response = grpc.unary(request, path, Encoded).await.map_err(refusal)?;
        Ok(Receipt::from_protobuf(response.get_ref()))
    }
}

fn tls_config(config: &Config) -> Result<ClientTlsConfig, ConfigError> {
    let mut tls = ClientTlsConfig::new().trust_anchors(tls::roots(config)?.roots);
    if let Some((certificate, key)) = &config.identity {
        tls = tls.identity(Identity::from_pem(read_pem(certificate)?, read_pem(key)?));
    }
    Ok(tls)
}

fn refusal(status: Status) -> SendError {
    // Only a status that tonic made from a broken connection has a source.
    if let Some(cause) = status.source() {
        return SendError::transport(cause);
    }
    let retry_info = status.get_details_retry_info();
    let retryable = match status.code() {
        Code::Cancelled
        | Code::DeadlineExceeded
        | Code::Aborted
        | Code::OutOfRange
        | Code::Unavailable
        | Code::DataLoss => true,
        Code::ResourceExhausted => retry_info.is_some(),
        _ => false,
    };
    let message = super::with_reason(format!("gRPC status {:?}", status.code()), status.message());
    let misconfigured = matches!(
        status.code(),
        Code::Unauthenticated | Code::PermissionDenied | Code::Unimplemented
    );
    let delay = retry_info.and_then(|info| info.retry_delay);
    SendError { message, retryable, misconfigured, delay }
}

/// A codec for messages that are already bytes.
pub(crate) struct Encoded;

impl Codec for Encoded {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Encoded {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        buffer.put(message);
        Ok(())
    }
}

impl Decoder for Encoded {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(buffer.copy_to_bytes(buffer.remaining())))
    }
}
