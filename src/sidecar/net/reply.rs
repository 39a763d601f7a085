//! Refusals. Each is a gRPC [`Status`] until here, where it takes the form that its request had.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use http_body_util::BodyExt;
use prost::Message;
use tonic::{Code, Status};

use crate::sidecar::refusal::RETRY_DELAY;

const DISCARD_TIME: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Encoding {
    Grpc,
    Protobuf,
    Json,
    Other,
}

impl Encoding {
    pub fn of(headers: &HeaderMap) -> Self {
        let value = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
        let name = value.and_then(|value| value.split(';').next()).unwrap_or_default();
        match name.trim().to_ascii_lowercase().as_str() {
            "application/x-protobuf" | "application/protobuf" => Self::Protobuf,
            "application/json" => Self::Json,
            "application/grpc" | "application/grpc+proto" => Self::Grpc,
            _ => Self::Other,
        }
    }

    /// Of an HTTP answer.
    pub fn content_type(self) -> &'static str {
        if self == Self::Protobuf { "application/x-protobuf" } else { "application/json" }
    }

    /// Over HTTP the body is a `google.rpc.Status`, as OTLP asks.
    pub fn refuse(self, status: Status) -> Response {
        let (code, message) = (status.code() as i32, status.message().to_owned());
        let body = match self {
            Self::Grpc => return status.into_http(),
            Self::Protobuf => {
                tonic_types::Status { code, message, details: vec![] }.encode_to_vec()
            }
            _ => serde_json::json!({"code": code, "message": message}).to_string().into(),
        };
        let http_status = match status.code() {
            Code::InvalidArgument => StatusCode::BAD_REQUEST,
            Code::Unauthenticated => StatusCode::UNAUTHORIZED,
            Code::PermissionDenied => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::FailedPrecondition => StatusCode::METHOD_NOT_ALLOWED,
            Code::ResourceExhausted => StatusCode::PAYLOAD_TOO_LARGE,
            Code::Unimplemented => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        let mut response =
            (http_status, [(CONTENT_TYPE, self.content_type())], body).into_response();
        let headers = response.headers_mut();
        match status.code() {
            Code::Unavailable => headers.insert(RETRY_AFTER, RETRY_DELAY.as_secs().into()),
            Code::Unauthenticated => {
                headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
            }
            _ => None,
        };
        response
    }
}

/// Reads on for a while: a client that is cut off while it writes never sees why it was refused.
pub(crate) fn discard(mut body: Body) {
    if !body.is_end_stream() {
        let reading = async move { while let Some(Ok(_)) = body.frame().await {} };
        tokio::spawn(tokio::time::timeout(DISCARD_TIME, reading));
    }
}
