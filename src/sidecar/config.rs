//! What `spanbridge serve` can be told. `docs/sidecar.md` explains each setting.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use crate::analysis::Prices;
use crate::redact::Redactor;
use crate::{mapping, send};

pub(crate) struct Config {
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    pub access: Access,
    /// The PEM certificate chain and key.
    pub tls: Option<(PathBuf, PathBuf)>,
    pub data: PathBuf,
    pub retention: Retention,
    pub settle: Duration,
    pub idle: Duration,
    pub limits: Limits,
    pub mapping: mapping::Options,
    pub redactor: Option<Redactor>,
    pub prices: Option<Prices>,
    pub out: Option<Out>,
    pub forward: Option<Forward>,
    #[cfg(feature = "kafka")]
    pub kafka: Option<super::kafka::Config>,
}

/// Who may use the ports.
#[derive(Clone, Default)]
pub(crate) struct Access {
    pub token: Option<String>,
    /// Names besides `localhost` that a port on loopback answers to.
    pub hosts: Vec<String>,
}

#[derive(Clone, Copy)]
pub(crate) struct Retention {
    pub age: Duration,
    pub size: u64,
}

/// Sizes are in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// After decompression.
    pub request_size: u64,
    pub request_time: Duration,
    pub trace_size: u64,
    pub waiting_traces: usize,
    pub out_backlog: u64,
    pub drain_time: Duration,
}

#[derive(Clone)]
pub(crate) enum Out {
    Stdout,
    File(PathBuf),
}

pub(crate) struct Forward {
    pub target: send::Config,
    /// Whether a request that came as JSON is passed on as JSON.
    pub keep_json: bool,
    pub form: ForwardAs,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub(crate) enum ForwardAs {
    /// Every request as it came
    Received,
    /// Each Trace as spans in the GenAI conventions
    Genai,
}
