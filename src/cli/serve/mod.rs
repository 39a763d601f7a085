//! `spanbridge serve`.

#[cfg(feature = "kafka")]
mod kafka;

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::{BoolishValueParser, NonEmptyStringValueParser};

use super::mapping::{MappingArg, RoleArgs};
use super::redact::RedactArgs;
use super::stats::PricesArg;
use super::{Exit, Failure, Outcome};
use crate::revision::Finisher;
use crate::send::{self, Protocol, Signal};
use crate::sidecar::config::{Access, Config, Forward, ForwardAs, Limits, Out, Retention, Storage};
use crate::{mapping, sidecar};

/// Without `--idle`, a trace waits for its root this many times `--settle`, within these bounds.
const IDLE_FACTOR: u32 = 30;
const LEAST_IDLE: Duration = Duration::from_secs(10);
const LONGEST_DURATION: Duration = Duration::from_secs(100 * 365 * 24 * 3600);
const GRPC_PORT: u16 = 4317;

/// Receive OTLP, store it safely, and produce Traces
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:\n  spanbridge serve --out traces.jsonl")]
pub(super) struct Args {
    /// Where to receive OTLP over gRPC
    #[arg(long, env = "SPANBRIDGE_GRPC", value_name = "ADDR", default_value = "127.0.0.1:4317")]
    #[arg(value_parser = address)]
    grpc: SocketAddr,
    /// Where to receive OTLP over HTTP, and to serve the API and the viewer
    #[arg(long, env = "SPANBRIDGE_HTTP", value_name = "ADDR", default_value = "127.0.0.1:4318")]
    #[arg(value_parser = address)]
    http: SocketAddr,
    /// Where to keep records and Traces
    #[arg(long, env = "SPANBRIDGE_DATA", value_name = "DIR", default_value = "spanbridge-data")]
    data: PathBuf,
    /// Append each Trace to this file as a line of JSON; `-` is standard output
    #[arg(long, env = "SPANBRIDGE_OUT", value_name = "FILE")]
    out: Option<PathBuf>,
    /// Write a trace whose root has ended once it has been quiet this long
    #[arg(long, env = "SPANBRIDGE_SETTLE", value_name = "DURATION", default_value = "2s")]
    #[arg(value_parser = duration)]
    settle: Duration,
    /// Write a trace with no root once it has been quiet this long [default: 30 times --settle, at least 10s]
    #[arg(long, env = "SPANBRIDGE_IDLE", value_name = "DURATION", value_parser = duration)]
    idle: Option<Duration>,
    /// Leave out unmapped attributes, and spans that became no event
    #[arg(long, env = "SPANBRIDGE_LEAN", value_parser = BoolishValueParser::new())]
    lean: bool,
    #[command(flatten)]
    mapping: MappingArg,
    #[command(flatten)]
    roles: RoleArgs,
    #[command(flatten)]
    prices: PricesArg,
    #[command(flatten)]
    forward: ForwardArgs,
    #[command(flatten)]
    access: AccessArgs,
    #[command(flatten)]
    limits: LimitArgs,
    #[cfg(feature = "kafka")]
    #[command(flatten)]
    kafka: kafka::Args,
    #[command(flatten)]
    redact: RedactArgs,
}

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Forwarding")]
struct ForwardArgs {
    #[command(flatten)]
    backend: BackendArgs,
    /// What to pass on [default: received]
    #[arg(long, env = "SPANBRIDGE_FORWARD_AS", value_name = "FORM", requires = "forward")]
    forward_as: Option<ForwardAs>,
    /// How many requests of each signal may be in flight; 1 keeps their order
    #[arg(long, env = "SPANBRIDGE_FORWARD_CONCURRENCY", value_name = "COUNT", default_value = "4")]
    forward_concurrency: NonZeroUsize,
}

#[derive(clap::Args, Debug)]
pub(super) struct BackendArgs {
    /// Pass everything on to this OTLP server
    #[arg(long, env = "SPANBRIDGE_FORWARD", hide_env_values = true, value_name = "URL")]
    forward: Option<String>,
    /// Pass on only these signals
    #[arg(
        long,
        env = "SPANBRIDGE_FORWARD_SIGNALS",
        value_name = "SIGNAL,...",
        value_delimiter = ','
    )]
    #[arg(default_value = "traces,logs,metrics")]
    forward_signals: Vec<Signal>,
    /// Try again when the server has not answered within this time
    #[arg(
        long,
        env = "SPANBRIDGE_FORWARD_TIMEOUT",
        value_name = "DURATION",
        default_value = "30s"
    )]
    #[arg(value_parser = duration)]
    forward_timeout: Duration,
    /// grpc, http/protobuf or http/json [default: grpc for port 4317, else HTTP as received]
    #[arg(
        long,
        env = "SPANBRIDGE_FORWARD_PROTOCOL",
        value_name = "PROTOCOL",
        requires = "forward"
    )]
    forward_protocol: Option<Protocol>,
    /// Send this header; may be repeated
    #[arg(long, env = "SPANBRIDGE_FORWARD_HEADER", hide_env_values = true, value_name = "K=V")]
    #[arg(requires = "forward", value_delimiter = '\n')]
    forward_header: Vec<String>,
    /// Trust these PEM certificates besides the system's
    #[arg(long, env = "SPANBRIDGE_FORWARD_CA", value_name = "FILE", requires = "forward")]
    forward_ca: Option<PathBuf>,
}

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Access")]
struct AccessArgs {
    /// Require `Authorization: Bearer TOKEN` on every route that takes or gives data
    #[arg(long, env = "SPANBRIDGE_TOKEN", hide_env_values = true)]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    token: Option<String>,
    /// Also take this token, but only for sending OTLP: it cannot read or erase
    #[arg(long, env = "SPANBRIDGE_SEND_TOKEN", hide_env_values = true, value_name = "TOKEN")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    send_token: Option<String>,
    /// Serve both ports over TLS with this PEM certificate chain
    #[arg(long, env = "SPANBRIDGE_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The PEM key of --tls-cert
    #[arg(long, env = "SPANBRIDGE_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// On loopback, answer to these host names too, as behind a proxy
    #[arg(long, env = "SPANBRIDGE_ALLOW_HOST", value_name = "NAME,...", value_delimiter = ',')]
    allow_host: Vec<String>,
}

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// Delete finished Traces and their records after this long
    #[arg(long, env = "SPANBRIDGE_RETAIN_AGE", value_name = "DURATION", default_value = "7d")]
    #[arg(value_parser = duration)]
    retain_age: Duration,
    /// Delete the oldest of them when --data is larger than this
    #[arg(long, env = "SPANBRIDGE_RETAIN_SIZE", value_name = "SIZE", default_value = "10GiB")]
    #[arg(value_parser = size)]
    retain_size: u64,
    /// Refuse a request that is larger than this after decompression
    #[arg(long, env = "SPANBRIDGE_MAX_REQUEST_SIZE", value_name = "SIZE", default_value = "64MiB")]
    #[arg(value_parser = size)]
    max_request_size: u64,
    /// Give up on a request, or a client that reads an answer, after this long
    #[arg(
        long,
        env = "SPANBRIDGE_REQUEST_TIMEOUT",
        value_name = "DURATION",
        default_value = "30s"
    )]
    #[arg(value_parser = duration)]
    request_timeout: Duration,
    /// Set aside a trace whose records are larger than this
    #[arg(long, env = "SPANBRIDGE_MAX_TRACE_SIZE", value_name = "SIZE", default_value = "1GiB")]
    #[arg(value_parser = size)]
    max_trace_size: u64,
    /// Refuse to merge a conversation whose stored Traces are larger than this
    #[arg(long, env = "SPANBRIDGE_MAX_CONVERSATION_SIZE", value_name = "SIZE")]
    #[arg(default_value = "32MiB", value_parser = size)]
    max_conversation_size: u64,
    /// Set aside a Trace larger than this instead of forwarding it as spans
    #[arg(long, env = "SPANBRIDGE_MAX_EXPORT_SIZE", value_name = "SIZE", default_value = "64MiB")]
    #[arg(value_parser = size)]
    max_export_size: u64,
    /// List and search only this many of the latest Traces
    #[arg(long, env = "SPANBRIDGE_MAX_LISTED", value_name = "COUNT", default_value = "100000")]
    max_listed: u32,
    /// Push back while this many traces are waiting
    #[arg(long, env = "SPANBRIDGE_MAX_WAITING", value_name = "COUNT", default_value = "500000")]
    max_waiting: NonZeroUsize,
    /// Push back while --out is further behind than this
    #[arg(long, env = "SPANBRIDGE_MAX_BACKLOG", value_name = "SIZE", default_value = "64MiB")]
    #[arg(value_parser = size)]
    max_backlog: u64,
    /// After SIGTERM, work this long at most; the rest waits on disk
    #[arg(long, env = "SPANBRIDGE_DRAIN_TIMEOUT", value_name = "DURATION", default_value = "20s")]
    #[arg(value_parser = duration)]
    drain_timeout: Duration,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().map_err(|error| format!("{error}; write HOST:PORT"))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "the host has no address".into())
}

fn duration(text: &str) -> Result<Duration, humantime::DurationError> {
    Ok(humantime::parse_duration(text)?.min(LONGEST_DURATION))
}

fn size(text: &str) -> Result<u64, String> {
    match text.parse::<ByteSize>().map(|size| size.as_u64()) {
        Ok(bytes @ 1..) => Ok(bytes.min(i64::MAX as u64)),
        _ => Err("write a size above zero, such as 500MB or 2GiB".into()),
    }
}

/// A secret that was made from a file ends in a newline, which no header can hold.
pub(super) fn token(given: Option<String>) -> Result<Option<String>, Failure> {
    match given.as_deref().map(str::trim_ascii) {
        Some(token) if token.is_empty() || token.contains(|it: char| it.is_ascii_control()) => {
            Err(Failure::new(Exit::Usage, "a token is blank or has a control character inside"))
        }
        token => Ok(token.map(Into::into)),
    }
}

impl ForwardArgs {
    fn config(self) -> Result<Option<Forward>, Failure> {
        let form = self.forward_as.unwrap_or(ForwardAs::Received);
        let concurrency = self.forward_concurrency.get();
        Ok(self.backend.config()?.map(|forward| Forward { form, concurrency, ..forward }))
    }
}

impl BackendArgs {
    pub fn config(self) -> Result<Option<Forward>, Failure> {
        self.read().map_err(|error| Failure::new(Exit::Usage, format_args!("--forward: {error}")))
    }

    fn read(self) -> Result<Option<Forward>, send::ConfigError> {
        let Some(url) = self.forward else { return Ok(None) };
        let mut target = send::Config::new(&url, Protocol::HttpProtobuf)?;
        let usual = (target.endpoint.port() == Some(GRPC_PORT)).then_some(Protocol::Grpc);
        let chosen = self.forward_protocol.or(usual);
        target.protocol = chosen.unwrap_or(target.protocol);
        target.certificate = self.forward_ca;
        for header in self.forward_header.iter().filter(|header| !header.is_empty()) {
            target.headers.extend([send::parse_header(header)?]);
        }
        target.timeout = self.forward_timeout;
        let (keep_json, signals) = (chosen.is_none(), self.forward_signals);
        Ok(Some(Forward { target, keep_json, signals, form: ForwardAs::Received, concurrency: 1 }))
    }
}

impl From<sidecar::Error> for Failure {
    fn from(error: sidecar::Error) -> Self {
        let is_usage = matches!(error, sidecar::Error::Usage(_));
        Self::new(if is_usage { Exit::Usage } else { Exit::Failed }, error)
    }
}

pub(super) fn run(args: Args) -> Outcome {
    // Huge pages speed up a conversion, but double the memory of a server that runs for long.
    #[cfg(target_os = "linux")]
    let _ = rustix::thread::disable_transparent_huge_pages(true);
    let mapping = args.mapping.load()?;
    let Args { access, limits, settle, .. } = args;
    let (token, send_token) = (token(access.token)?, token(access.send_token)?);
    if token.is_some() && token == send_token {
        return Err(Failure::new(Exit::Usage, "--send-token must differ from --token"));
    }
    let config = Config {
        grpc: args.grpc,
        http: args.http,
        access: Access { token, send_token, hosts: access.allow_host },
        tls: access.tls_cert.zip(access.tls_key),
        storage: Storage {
            directory: args.data,
            retention: Retention { age: limits.retain_age, size: limits.retain_size },
            settle,
        },
        idle: args.idle.unwrap_or((settle * IDLE_FACTOR).clamp(LEAST_IDLE, LONGEST_DURATION)),
        limits: Limits {
            request_size: limits.max_request_size,
            request_time: limits.request_timeout,
            trace_size: limits.max_trace_size,
            conversation_size: limits.max_conversation_size,
            export_size: limits.max_export_size,
            listed_runs: limits.max_listed as usize,
            waiting_traces: limits.max_waiting.get(),
            out_backlog: limits.max_backlog,
            drain_time: limits.drain_timeout,
        },
        finisher: Finisher {
            options: mapping::Options { lean: args.lean, named: args.roles.names(), mapping },
            redactor: args.redact.redactor(),
        },
        prices: args.prices.load()?,
        #[cfg(feature = "kafka")]
        kafka: args.kafka.config()?,
        out: args
            .out
            .map(|path| if path.as_os_str() == "-" { Out::Stdout } else { Out::File(path) }),
        forward: args.forward.config()?,
    };
    Ok(sidecar::serve(config)?)
}
