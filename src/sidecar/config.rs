//! What `spanbridge serve` can be told. `docs/sidecar.md` explains each setting.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use crate::analysis::Prices;
use crate::revision::Finisher;
use crate::send::{self, Protocol, Signal};

pub(crate) struct Config {
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    pub access: Access,
    /// The PEM certificate chain and key.
    pub tls: Option<(PathBuf, PathBuf)>,
    pub storage: Storage,
    pub idle: Duration,
    pub limits: Limits,
    pub finisher: Finisher,
    pub prices: Option<Prices>,
    pub out: Option<Out>,
    pub forward: Option<Forward>,
    #[cfg(feature = "kafka")]
    pub kafka: Option<Kafka>,
}

impl Config {
    pub(super) fn outputs(&self) -> Vec<Output> {
        let mut outputs = Vec::from_iter(self.out.as_ref().map(|_| Output::Out));
        if let Some(forward) = &self.forward {
            // What an earlier run queued is sent, whatever this one is told to queue.
            outputs.extend(Signal::ALL.map(Output::Relay));
            let sends_spans = forward.signals.contains(&Signal::Traces);
            outputs
                .extend((forward.form == ForwardAs::Genai && sends_spans).then_some(Output::Genai));
        }
        #[cfg(feature = "kafka")]
        outputs.extend(self.kafka.as_ref().map(|_| Output::Kafka));
        outputs
    }
}

/// Something that follows a journal at its own pace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Output {
    Out,
    /// The requests of one signal, as they came.
    Relay(Signal),
    Genai,
    #[cfg(feature = "kafka")]
    Kafka,
}

impl Output {
    /// Its label in the metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Out => "out",
            Self::Relay(_) => "forward",
            Self::Genai => "genai",
            #[cfg(feature = "kafka")]
            Self::Kafka => "kafka",
        }
    }
}

/// Who may use the ports.
#[derive(Clone, Default)]
pub(crate) struct Access {
    pub token: Option<String>,
    /// Good only for sending OTLP.
    pub send_token: Option<String>,
    /// Names besides `localhost` that a port on loopback answers to.
    pub hosts: Vec<String>,
}

impl Access {
    pub(super) fn is_open(&self) -> bool {
        self.token.is_none() && self.send_token.is_none()
    }
}

pub(crate) struct Storage {
    pub directory: PathBuf,
    pub retention: Retention,
    pub settle: Duration,
}

#[derive(Clone, Copy)]
pub(crate) struct Retention {
    pub age: Duration,
    pub size: u64,
}

impl Retention {
    /// How much longer than `age` anything is kept, at most.
    pub(super) fn age_step(self) -> Duration {
        self.age / 8
    }

    /// The share of records with no GenAI work.
    pub(super) fn plain_size(self) -> u64 {
        self.size / 16
    }

    /// The share of requests of signals that the backend does not take.
    pub(super) fn unsupported_size(self) -> u64 {
        self.size / 16
    }

    /// The share of one signal's requests that are queued or set aside.
    pub(super) fn undelivered_size(self) -> u64 {
        self.size / 2
    }
}

/// Sizes are in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    /// After decompression.
    pub request_size: u64,
    pub request_time: Duration,
    pub trace_size: u64,
    /// Of the stored Traces that one request may merge.
    pub conversation_size: u64,
    /// Of a stored Trace that is forwarded as spans.
    pub export_size: u64,
    pub waiting_traces: usize,
    pub listed_runs: usize,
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
    pub signals: Vec<Signal>,
    /// How many requests of one signal may be in flight.
    pub concurrency: usize,
}

impl Forward {
    /// Whether a request goes as JSON, unless it is refused so.
    pub(super) fn sends_json(&self, came_as_json: bool) -> bool {
        self.target.protocol == Protocol::HttpJson || (self.keep_json && came_as_json)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum ForwardAs {
    /// Every request as it came
    Received,
    /// Each Trace as spans in the GenAI conventions
    Genai,
}

#[cfg(feature = "kafka")]
pub(crate) struct Kafka {
    pub brokers: String,
    pub group: String,
    pub spans_topic: String,
    pub logs_topic: Option<String>,
    pub traces_topic: String,
    /// For librdkafka.
    pub properties: std::collections::BTreeMap<String, String>,
}
