//! The connection's flags, and the `OTEL_EXPORTER_OTLP_*` variables that stand in for them.

use std::path::PathBuf;
use std::time::Duration;

use percent_encoding::percent_decode_str;

use crate::send::{Config, ConfigError, Protocol, parse_header};

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Connection")]
pub(super) struct ConnectionArgs {
    /// The server's base URL [default: http://localhost:4318, or :4317 for gRPC]
    #[arg(long, value_name = "URL")]
    endpoint: Option<String>,
    /// [default: http/protobuf]
    #[arg(long, value_parser = ["grpc", "http/protobuf", "http/json"])]
    protocol: Option<String>,
    /// Send this header; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    header: Vec<String>,
    /// [default: none]
    #[arg(long, value_parser = ["gzip", "none"])]
    compression: Option<String>,
    /// How long one attempt may take [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    timeout: Option<Duration>,
    /// Also trust the certificates in this PEM file
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
}

/// A variable that is set, and not to nothing.
struct Variable {
    name: String,
    value: String,
}

impl Variable {
    /// The form for traces, or else the general one.
    fn get(setting: &str) -> Option<Self> {
        ["TRACES_", ""].into_iter().find_map(|signal| {
            let name = format!("OTEL_EXPORTER_OTLP_{signal}{setting}");
            let value = std::env::var(&name).ok()?.trim().to_owned();
            (!value.is_empty()).then_some(Self { name, value })
        })
    }

    /// A flag's value, or else the variable's; an error then names the variable.
    fn behind<T>(
        flag: Option<&str>,
        setting: &str,
        parse: impl Fn(&str) -> Result<T, ConfigError>,
    ) -> Result<Option<T>, ConfigError> {
        let named = |variable: Self| {
            parse(&variable.value)
                .map_err(|error| ConfigError(format!("{}: {error}", variable.name)))
        };
        flag.map(&parse).or_else(|| Self::get(setting).map(named)).transpose()
    }

    fn path(setting: &str) -> Option<PathBuf> {
        Some(Self::get(setting)?.value.into())
    }
}

impl ConnectionArgs {
    pub fn config(&self) -> Result<Config, ConfigError> {
        let protocol = Variable::behind(self.protocol.as_deref(), "PROTOCOL", str::parse)?;
        let protocol = protocol.unwrap_or_default();
        let at = |endpoint: &str| Config::new(&with_scheme(endpoint), protocol);
        let mut config = match Variable::behind(self.endpoint.as_deref(), "ENDPOINT", at)? {
            Some(config) => config,
            None if protocol == Protocol::Grpc => at("http://localhost:4317")?,
            None => at("http://localhost:4318")?,
        };
        config.exact_path = self.endpoint.is_none()
            && Variable::get("ENDPOINT").is_some_and(|variable| variable.name.contains("_TRACES_"));

        let headers = |list: &str| {
            let pairs = list.split(',').filter(|pair| !pair.trim().is_empty());
            pairs.map(|pair| parse_header(&percent_decode_str(pair).decode_utf8_lossy())).collect()
        };
        config.headers = Variable::behind(None, "HEADERS", headers)?.unwrap_or_default();
        for header in &self.header {
            let (name, value) = parse_header(header)?;
            config.headers.insert(name, value);
        }

        let gzip = Variable::behind(self.compression.as_deref(), "COMPRESSION", is_gzip)?;
        config.gzip = gzip.unwrap_or_default();
        let timeout = match self.timeout {
            None => Variable::behind(None, "TIMEOUT", milliseconds)?,
            given => given,
        };
        config.timeout = match timeout {
            // To OpenTelemetry, zero means no limit.
            Some(Duration::ZERO) => Duration::from_secs(u32::MAX.into()),
            given => given.unwrap_or(config.timeout),
        };
        config.certificate = self.certificate.clone().or_else(|| Variable::path("CERTIFICATE"));
        config.identity = match (Variable::path("CLIENT_CERTIFICATE"), Variable::path("CLIENT_KEY"))
        {
            (Some(certificate), Some(key)) => Some((certificate, key)),
            (None, None) => None,
            _ => {
                let both = "set both OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE and _CLIENT_KEY";
                return Err(ConfigError(both.into()));
            }
        };
        Ok(config)
    }
}

/// A bare `host:port` gets TLS, unless `INSECURE` says otherwise or the host is this machine.
fn with_scheme(endpoint: &str) -> String {
    if endpoint.contains("://") {
        return endpoint.to_owned();
    }
    let is_local = ["localhost:", "127.0.0.1:", "[::1]:"].iter().any(|it| endpoint.starts_with(it));
    let stated = Variable::get("INSECURE").map(|it| it.value.eq_ignore_ascii_case("true"));
    format!("{}://{endpoint}", if stated.unwrap_or(is_local) { "http" } else { "https" })
}

fn is_gzip(name: &str) -> Result<bool, ConfigError> {
    match name.to_ascii_lowercase().as_str() {
        "gzip" => Ok(true),
        "none" => Ok(false),
        _ => Err(ConfigError(format!("{name:?} is not gzip or none"))),
    }
}

fn milliseconds(text: &str) -> Result<Duration, ConfigError> {
    let invalid = |_| ConfigError(format!("{text:?} is not a number of milliseconds"));
    text.parse().map(Duration::from_millis).map_err(invalid)
}
