//! OTLP over HTTP.

use std::sync::Arc;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::{Request, State};
use axum::http::HeaderMap;
use axum::http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use futures_util::StreamExt;
use prost::Message;
use serde_json::json;
use tonic::Status;

use super::Receiver;
use crate::send::{ExportResponse, Receipt, Signal};
use crate::sidecar::net::reply::{Encoding, discard};
use crate::sidecar::prepare::{Compression, Upload, new_charge};
use crate::sidecar::refusal::{overloaded, too_large};

/// The most that is allocated for a body on its sender's word alone.
const FIRST_CAPACITY: u64 = 4 << 20;

pub(crate) fn routes(receiver: &Arc<Receiver>) -> Router {
    let add = |router: Router<_>, signal: Signal| {
        let path = format!("/v1/{}", signal.name());
        router.route(&path, post(move |State(receiver), request| export(receiver, signal, request)))
    };
    Signal::ALL.into_iter().fold(Router::new(), add).with_state(receiver.clone())
}

async fn export(receiver: Arc<Receiver>, signal: Signal, request: Request) -> Response {
    let (parts, mut body) = request.into_parts();
    let encoding = Encoding::of(&parts.headers);
    let receiving = receive(&receiver, signal, &parts.headers, &mut body);
    match receiver.supervise(signal, receiving).await {
        Ok(receipt) => success(encoding, receipt),
        Err(status) => {
            discard(body);
            encoding.refuse(status)
        }
    }
}

async fn receive(
    receiver: &Receiver,
    signal: Signal,
    headers: &HeaderMap,
    body: &mut Body,
) -> Result<Receipt, Status> {
    let is_json = match Encoding::of(headers) {
        Encoding::Json => true,
        Encoding::Protobuf => false,
        Encoding::Grpc | Encoding::Other => {
            let expected = "Content-Type must be application/x-protobuf or application/json";
            return Err(Status::unimplemented(format!("{expected}; gRPC has a port of its own")));
        }
    };
    let compression = compression(headers)?;
    let limit = receiver.sidecar.config.limits.request_size;
    let announced = HttpBody::size_hint(body).lower();
    if announced > limit {
        return Err(too_large(limit));
    }
    receiver.admit(signal, headers)?;

    let charge = Arc::new(new_charge(&receiver.sidecar));
    let mut bytes = Vec::with_capacity(announced.min(FIRST_CAPACITY) as usize);
    let mut chunks = http_body_util::BodyDataStream::new(body);
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|_| overloaded("the body was cut short"))?;
        if (bytes.len() + chunk.len()) as u64 > limit {
            return Err(too_large(limit));
        }
        charge.grow_to(bytes.len() + chunk.len())?;
        bytes.extend_from_slice(&chunk);
    }
    receiver.accept(Upload { signal, is_json, compression, body: bytes.into() }, charge).await
}

fn compression(headers: &HeaderMap) -> Result<Compression, Status> {
    let name = headers.get(CONTENT_ENCODING).map(|name| name.as_bytes().to_ascii_lowercase());
    match name.as_deref().unwrap_or_default() {
        b"" | b"identity" | b"none" => Ok(Compression::None),
        b"gzip" | b"x-gzip" => Ok(Compression::Gzip),
        b"deflate" | b"zlib" => Ok(Compression::Deflate),
        b"zstd" => Ok(Compression::Zstd),
        _ => Err(Status::unimplemented("Content-Encoding must be gzip, zstd, deflate or absent")),
    }
}

fn success(encoding: Encoding, receipt: Receipt) -> Response {
    let partial_success = Some(receipt).filter(|receipt| receipt.rejected > 0);
    let body = match (encoding, partial_success) {
        (Encoding::Protobuf, partial_success) => ExportResponse { partial_success }.encode_to_vec(),
        (_, None) => b"{}".into(),
        (_, Some(Receipt { rejected, message })) => {
            let partial = json!({"rejectedSpans": rejected.to_string(), "errorMessage": message});
            json!({"partialSuccess": partial}).to_string().into()
        }
    };
    ([(CONTENT_TYPE, encoding.content_type())], body).into_response()
}
