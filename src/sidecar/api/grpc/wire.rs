//! Messages as gRPC frames them.
//!
//! tonic would copy each answer into a buffer of its own, which no budget can see and which a
//! subscription keeps at the size of its largest Trace.

use std::convert::Infallible;
use std::io::Read;

use axum::body::Body;
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use http_body_util::StreamBody;
use hyper::body::Frame;
use prost::Message;
use tonic::Status;

/// A flag for compression, and the length.
const PREFIX_LEN: usize = 5;
const MAX_REQUEST_BYTES: u64 = 4 << 20;

pub(super) fn request<M: Message + Default>(body: &[u8]) -> Result<M, Status> {
    let invalid = |why: &str| Status::invalid_argument(format!("cannot read the request: {why}"));
    let (&[is_packed, length @ ..], mut message) =
        body.split_first_chunk::<PREFIX_LEN>().ok_or_else(|| invalid("it has no message"))?;
    if u32::from_be_bytes(length) as usize != message.len() {
        return Err(invalid("it is not one whole message"));
    }
    let mut unpacked = Vec::new();
    if is_packed != 0 {
        let mut decoder = flate2::bufread::GzDecoder::new(message).take(MAX_REQUEST_BYTES);
        if decoder.read_to_end(&mut unpacked).is_err() || decoder.limit() == 0 {
            return Err(invalid("it is not gzip, or is too large"));
        }
        message = &unpacked;
    }
    M::decode(message).map_err(|error| invalid(&error.to_string()))
}

pub(super) fn push(message: &impl Message, out: &mut Vec<u8>) {
    out.reserve(PREFIX_LEN + message.encoded_len());
    out.push(0);
    out.extend((message.encoded_len() as u32).to_be_bytes());
    // A vector grows as needed.
    let _ = message.encode(out);
}

pub(super) fn framed(message: &impl Message) -> Bytes {
    let mut out = Vec::new();
    push(message, &mut out);
    out.into()
}

/// Framed messages, up to the first failure.
pub(super) fn respond(
    messages: Result<impl Stream<Item = Result<Bytes, Status>> + Send + 'static, Status>,
) -> Response {
    let frame = |message: Result<Bytes, Status>| {
        Ok::<_, Infallible>(message.map(Frame::data).unwrap_or_else(|status| {
            let mut trailers = HeaderMap::new();
            let _ = status.add_header(&mut trailers);
            Frame::trailers(trailers)
        }))
    };
    messages.map_or_else(Status::into_http, |messages| {
        let frames = messages.chain(stream::iter([Err(Status::ok(""))])).map(frame);
        ([(CONTENT_TYPE, "application/grpc")], Body::new(StreamBody::new(frames))).into_response()
    })
}
