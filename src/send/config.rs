//! Where and how to send.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};
use hyper_util::client::proxy::matcher::Intercept;
use url::Url;

use super::proxy;
use super::signal::Signal;

pub(super) const USER_AGENT: &str = concat!("spanbridge/", env!("CARGO_PKG_VERSION"));

/// A setting that cannot be used. It never quotes a header's value, which is often a secret.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct ConfigError(pub String);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Protocol {
    Grpc,
    #[default]
    HttpProtobuf,
    HttpJson,
}

impl FromStr for Protocol {
    type Err = ConfigError;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name.to_ascii_lowercase().as_str() {
            "grpc" => Ok(Self::Grpc),
            "http/protobuf" => Ok(Self::HttpProtobuf),
            "http/json" => Ok(Self::HttpJson),
            _ => Err(ConfigError(format!("{name:?} is not grpc, http/protobuf or http/json"))),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Config {
    pub endpoint: Url,
    /// Post to `endpoint` as it is, without adding the signal's path.
    pub exact_path: bool,
    pub protocol: Protocol,
    pub headers: HeaderMap,
    pub gzip: bool,
    /// For one attempt.
    pub timeout: Duration,
    /// PEM certificates to trust besides the system's.
    pub certificate: Option<PathBuf>,
    /// The PEM certificate chain and key for mutual TLS.
    pub identity: Option<(PathBuf, PathBuf)>,
    pub proxy: Option<Intercept>,
}

impl Config {
    /// OTLP's defaults for a server's base URL. Of the environment, only the proxy variables are read.
    pub fn new(endpoint: &str, protocol: Protocol) -> Result<Self, ConfigError> {
        let url = Url::parse(endpoint).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let endpoint = url.ok_or_else(|| {
            ConfigError(format!("the endpoint {endpoint:?} is not an http:// or https:// URL"))
        })?;
        Ok(Self {
            proxy: proxy::from_environment(&endpoint),
            endpoint,
            exact_path: false,
            protocol,
            headers: HeaderMap::new(),
            gzip: false,
            timeout: Duration::from_secs(10),
            certificate: None,
            identity: None,
        })
    }

    /// Where HTTP requests go. A base URL that already ends in `/v1/traces` is understood too.
    pub(super) fn url(&self, signal: Signal) -> Url {
        let mut url = self.endpoint.clone();
        if !self.exact_path {
            let base = self.endpoint.path().trim_end_matches('/');
            let base = base.strip_suffix("/v1/traces").unwrap_or(base);
            url.set_path(&format!("{base}/v1/{}", signal.name()));
        }
        url
    }

    pub(super) fn uses_tls(&self) -> bool {
        self.endpoint.scheme() == "https"
    }
}

/// Reads `NAME=VALUE`.
pub(crate) fn parse_header(text: &str) -> Result<(HeaderName, HeaderValue), ConfigError> {
    let (name, value) =
        text.split_once('=').ok_or_else(|| ConfigError("a header must be NAME=VALUE".into()))?;
    let name: HeaderName = (name.trim().parse())
        .map_err(|_| ConfigError("a header must be NAME=VALUE, with a valid name".into()))?;
    let mut value: HeaderValue = (value.trim().parse())
        .map_err(|_| ConfigError(format!("the header {name} has a control character")))?;
    value.set_sensitive(true);
    Ok((name, value))
}
