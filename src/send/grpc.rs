//! OTLP over gRPC.

use std::error::Error;
use std::sync::{Mutex, PoisonError};

use bytes::{Buf, BufMut, Bytes};
use http::uri::PathAndQuery;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::proxy::Tunnel;
use tonic::client::Grpc;
use tonic::codec::{Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::metadata::MetadataMap;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Status};
use tonic_types::StatusExt;

use super::answer::{Fault, MAX_RESPONSE_BYTES, Receipt, SendError, with_reason};
use super::config::{Config, ConfigError, USER_AGENT};
use super::signal::Signal;
use super::tls::{self, read_pem};

#[derive(Debug)]
pub(super) struct Transport {
    endpoint: Endpoint,
    config: Config,
    grpc: Mutex<Grpc<Channel>>,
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
        let grpc = Mutex::new(connection(&endpoint, config)?);
        Ok(Self { endpoint, config: config.clone(), grpc })
    }

    /// Gives later requests a new connection. Those under way keep the old one.
    pub fn reconnect(&self) {
        if let Ok(new) = connection(&self.endpoint, &self.config) {
            *self.grpc.lock().unwrap_or_else(PoisonError::into_inner) = new;
        }
    }

    pub async fn send(&self, signal: Signal, body: Bytes) -> Result<Receipt, SendError> {
        let path = PathAndQuery::from_static(match signal {
            Signal::Traces => "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
            Signal::Logs => "/opentelemetry.proto.collector.logs.v1.LogsService/Export",
            Signal::Metrics => "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
        });
        let mut grpc = self.grpc.lock().unwrap_or_else(PoisonError::into_inner).clone();
        grpc.ready().await.map_err(|error| SendError::transport(&error))?;
        let metadata = MetadataMap::from_headers(self.config.headers.clone());
        let request = tonic::Request::from_parts(metadata, Default::default(), body);
        // As a stream, so that our limit on the answer is told from the server's on the request.
        let mut answer = grpc.server_streaming(request, path, Encoded).await.map_err(refusal)?;
        let failed = |status: Status| match refusal(status) {
            error if error.fault == Fault::TooLarge => SendError::long_response(),
            error => error,
        };
        let body = answer.get_mut().message().await.map_err(failed)?;
        answer.get_mut().trailers().await.map_err(failed)?;
        let body =
            body.ok_or_else(|| SendError::new(Fault::Passing, "the answer is empty".into()))?;
        Ok(Receipt::from_protobuf(&body))
    }
}

/// It is opened by its first request.
fn connection(endpoint: &Endpoint, config: &Config) -> Result<Grpc<Channel>, ConfigError> {
    let grpc = Grpc::new(channel(endpoint, config)?)
        .max_decoding_message_size(MAX_RESPONSE_BYTES)
        .accept_compressed(CompressionEncoding::Gzip);
    Ok(if config.gzip { grpc.send_compressed(CompressionEncoding::Gzip) } else { grpc })
}

fn channel(endpoint: &Endpoint, config: &Config) -> Result<Channel, ConfigError> {
    let Some(proxy) = &config.proxy else { return Ok(endpoint.connect_lazy()) };
    if proxy.uri().scheme_str() != Some("http") {
        return Err(ConfigError("gRPC needs a proxy with an http:// URL, or NO_PROXY".into()));
    }
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    let auth = proxy.basic_auth().cloned().into_iter();
    let tunnel = auth.fold(Tunnel::new(proxy.uri().clone(), connector), Tunnel::with_auth);
    Ok(endpoint.connect_with_connector_lazy(tunnel))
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
    // No code means only this: tonic answers OUT_OF_RANGE, and a quota is RESOURCE_EXHAUSTED too.
    let said = status.message().to_ascii_lowercase();
    let names_size = ["large", "too big", "size", "length"].iter().any(|word| said.contains(word));
    let fault = match status.code() {
        Code::ResourceExhausted | Code::Unavailable if retry_info.is_some() => Fault::Busy,
        Code::ResourceExhausted | Code::OutOfRange if names_size => Fault::TooLarge,
        Code::DeadlineExceeded => Fault::Timeout,
        Code::Cancelled | Code::Aborted | Code::OutOfRange | Code::Unavailable | Code::DataLoss => {
            Fault::Passing
        }
        Code::Unauthenticated | Code::PermissionDenied => Fault::Access,
        Code::Unimplemented => Fault::Unsupported,
        _ => Fault::Refused,
    };
    let message = with_reason(format!("gRPC status {:?}", status.code()), status.message());
    SendError { message, fault, delay: retry_info.and_then(|info| info.retry_delay) }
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
