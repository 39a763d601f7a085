//! OTLP over gRPC. Messages pass through tonic as bytes.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use bytes::Bytes;
use futures_util::StreamExt;
use prost::Message;
use tonic::codec::CompressionEncoding;
use tonic::server::Grpc;
use tonic::{Code, Status};

use super::Receiver;
use crate::send::{Encoded, ExportResponse, Signal};
use crate::sidecar::budget::Charge;
use crate::sidecar::prepare::{Compression, Upload, new_charge};
use crate::sidecar::refusal::{overloaded, too_large};

pub(crate) const SERVICES: [(Signal, &str); 3] = [
    (Signal::Traces, "opentelemetry.proto.collector.trace.v1.TraceService"),
    (Signal::Logs, "opentelemetry.proto.collector.logs.v1.LogsService"),
    (Signal::Metrics, "opentelemetry.proto.collector.metrics.v1.MetricsService"),
];

pub(crate) fn routes(receiver: &Arc<Receiver>) -> Router {
    let add = |router: Router<_>, (signal, service)| {
        let path = format!("/{service}/Export");
        router.route(&path, post(move |State(receiver), request| export(receiver, signal, request)))
    };
    SERVICES.into_iter().fold(Router::new(), add).with_state(receiver.clone())
}

async fn export(receiver: Arc<Receiver>, signal: Signal, request: Request) -> Response {
    let response = receiver.supervise(signal, call(&receiver, signal, request)).await;
    response.unwrap_or_else(Status::into_http)
}

async fn call(receiver: &Receiver, signal: Signal, request: Request) -> Result<Response, Status> {
    receiver.admit(signal, request.headers())?;
    let limit = receiver.sidecar.config.limits.request_size;
    let charge = &Arc::new(new_charge(&receiver.sidecar));
    let handler = tower::service_fn(|request: tonic::Request<Bytes>| async move {
        let body = request.into_inner();
        let upload = Upload { signal, is_json: false, compression: Compression::None, body };
        let receipt = receiver.accept(upload, charge.clone()).await?;
        let partial_success = Some(receipt).filter(|receipt| receipt.rejected > 0);
        Ok(tonic::Response::new(ExportResponse { partial_success }.encode_to_vec().into()))
    });
    let mut grpc = Grpc::new(Encoded)
        .accept_compressed(CompressionEncoding::Gzip)
        .accept_compressed(CompressionEncoding::Zstd)
        .max_decoding_message_size(usize::try_from(limit).unwrap_or(usize::MAX));
    let mut response = grpc.unary(handler, request.map(|body| metered(body, charge.clone()))).await;

    // tonic's own statuses would have a sender retry what is too large, and blame us for the rest.
    match response.extensions_mut().remove::<Status>() {
        None => Ok(response.into_response()),
        Some(status) => Err(match status.code() {
            Code::ResourceExhausted if status.message().contains("--max-request-size") => status,
            Code::OutOfRange | Code::ResourceExhausted => too_large(limit),
            Code::Internal => Status::invalid_argument(status.message()),
            _ => status,
        }),
    }
}

fn metered(body: Body, charge: Arc<Charge>) -> Body {
    let mut received = 0;
    Body::from_stream(body.into_data_stream().map(move |chunk| {
        let chunk = chunk.map_err(|_| overloaded("the message was cut short"))?;
        received += chunk.len();
        charge.grow_to(received).map(|()| chunk)
    }))
}
