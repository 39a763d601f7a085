//! OTLP over HTTP.

use std::io::Read;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderMap, HeaderName, LOCATION, RETRY_AFTER};
use prost::Message;

use super::answer::{Fault, MAX_RESPONSE_BYTES, Receipt, SendError, with_reason};
use super::config::{Config, ConfigError, Protocol, USER_AGENT};
use super::signal::Signal;
use super::tls;
use crate::json::Document;

#[derive(Clone, Debug)]
pub(super) struct Transport {
    client: reqwest::Client,
    config: Arc<Config>,
    pub is_json: bool,
}

/// With the headers, certificates and proxy of `config`.
pub(crate) fn client(config: &Config) -> Result<reqwest::Client, ConfigError> {
    let mut builder = reqwest::Client::builder()
        .tls_backend_preconfigured(tls::client_config(config)?)
        .user_agent(USER_AGENT)
        .default_headers(config.headers.clone())
        // A redirect would turn the POST into a GET, or hand the headers to another host.
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy();
    if let Some(chosen) = &config.proxy {
        let proxy = reqwest::Proxy::all(chosen.uri().to_string())
            .map_err(|error| ConfigError(format!("cannot use the proxy: {error}")))?;
        let auth = chosen.basic_auth().cloned().into_iter();
        builder = builder.proxy(auth.fold(proxy, reqwest::Proxy::custom_http_auth));
    }
    builder.build().map_err(tls::error)
}

impl Transport {
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        let is_json = config.protocol == Protocol::HttpJson;
        Ok(Self { client: client(config)?, config: Arc::new(config.clone()), is_json })
    }

    pub async fn send(&self, signal: Signal, body: Bytes) -> Result<Receipt, SendError> {
        let content_type = if self.is_json { "application/json" } else { "application/x-protobuf" };
        let request = self.client.post(self.config.url(signal)).header(CONTENT_TYPE, content_type);
        let request = if self.config.gzip {
            request.header(CONTENT_ENCODING, "gzip").body(gzip(&body)?)
        } else {
            request.body(body)
        };
        let broken = |error: reqwest::Error| SendError::transport(&error);
        let mut response = request.send().await.map_err(broken)?;
        let mut answer = Vec::new();
        while answer.len() <= MAX_RESPONSE_BYTES
            && let Some(chunk) = response.chunk().await.map_err(broken)?
        {
            answer.extend_from_slice(&chunk);
        }
        outcome(response.status(), response.headers(), &answer)
    }
}

fn gzip(body: &[u8]) -> Result<Vec<u8>, SendError> {
    let mut packed = Vec::new();
    flate2::bufread::GzEncoder::new(body, flate2::Compression::fast())
        .read_to_end(&mut packed)
        .map_err(|error| {
            SendError::new(Fault::Passing, format!("cannot compress the request: {error}"))
        })?;
    Ok(packed)
}

fn outcome(
    status: http::StatusCode,
    headers: &HeaderMap,
    body: &[u8],
) -> Result<Receipt, SendError> {
    let header = |name: HeaderName| headers.get(name).and_then(|value| value.to_str().ok());
    let is_page = header(CONTENT_TYPE).is_some_and(|name| name.starts_with("text/html"));
    let text = str::from_utf8(body).unwrap_or_default();
    // Some servers answer a protobuf request in JSON, so the body decides.
    let json = Document::parse(text).ok();
    let status_line = format!("HTTP status {status}");
    if status.is_success() {
        if is_page && text.trim_start().starts_with('<') {
            let reason = "the answer is a web page, so this is not an OTLP endpoint";
            return Err(SendError::new(Fault::Unsupported, with_reason(status_line, reason)));
        }
        if body.len() > MAX_RESPONSE_BYTES {
            return Err(SendError::long_response());
        }
        return Ok(json.map_or_else(|| Receipt::from_protobuf(body), |json| json_receipt(&json)));
    }
    let reason = if let Some(location) = header(LOCATION) {
        format!("it points to {location}")
    } else if let Some(json) = json {
        json.root().str("message").unwrap_or(text.into()).into_owned()
    } else if is_page {
        String::new()
    } else {
        tonic_types::Status::decode(body).map_or_else(|_| text.into(), |status| status.message)
    };
    let delay = header(RETRY_AFTER).and_then(retry_after);
    let fault = match status.as_u16() {
        429 => Fault::Busy,
        502..=504 if delay.is_some() => Fault::Busy,
        502..=504 => Fault::Passing,
        300..=399 | 401 | 403 | 407 => Fault::Access,
        404 | 405 | 415 => Fault::Unsupported,
        413 => Fault::TooLarge,
        // The Collector's answer.
        400 if reason.contains("too large") => Fault::TooLarge,
        _ => Fault::Refused,
    };
    Err(SendError { message: with_reason(status_line, &reason), fault, delay })
}

fn json_receipt(answer: &Document<'_>) -> Receipt {
    let mut receipt = Receipt::default();
    let partial = answer.root().any(&["partialSuccess", "partial_success"]);
    for (key, value) in partial.into_iter().flat_map(|partial| partial.entries()) {
        if key.starts_with("rejected") {
            receipt.rejected = value.as_f64().unwrap_or_default() as u64;
        } else if key.starts_with("error") {
            receipt.message = value.as_str().unwrap_or_default().into_owned();
        }
    }
    receipt
}

/// The header holds seconds or a date.
fn retry_after(value: &str) -> Option<Duration> {
    match value.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => httpdate::parse_http_date(value).ok()?.duration_since(SystemTime::now()).ok(),
    }
}
