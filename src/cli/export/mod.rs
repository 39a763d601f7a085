//! `spanbridge export`.

mod settings;

use std::collections::BTreeSet;
use std::io::{self, IsTerminal};
use std::time::{Duration, SystemTime};

use bytesize::ByteSize;
use indicatif::{ProgressBar, ProgressStyle};
use tokio::runtime::{self, Runtime};

use self::settings::ConnectionArgs;
use super::input::{InputArgs, counted};
use super::{Exit, Failure, Outcome, say};
use crate::Trace;
use crate::export::Exporter;
use crate::send::{self, Client, Protocol, Request, SendError, Signal};
use crate::telemetry::Span;

/// How many different messages from the server are shown.
const MAX_MESSAGES: usize = 20;

/// Send runs to an OTLP backend, as spans in the GenAI conventions
#[derive(clap::Args, Debug)]
#[command(after_help = "A connection flag that is absent is read from OTEL_EXPORTER_OTLP_*.\n\n\
    Example:\n  spanbridge export traces.jsonl --endpoint http://localhost:4318")]
pub(super) struct Args {
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    sending: SendingArgs,
}

#[derive(clap::Args, Debug)]
pub(super) struct SendingArgs {
    #[command(flatten)]
    connection: ConnectionArgs,
    /// The largest request, before compression; a larger span is sent alone
    #[arg(long, value_name = "SIZE", default_value = "4MB")]
    max_request_size: ByteSize,
    /// How long to retry a request, not counting pauses that the server asks for
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = humantime::parse_duration)]
    retry_for: Duration,
}

pub(super) fn run(args: Args) -> Outcome {
    let mut sender = Sender::new(&args.sending, !args.input.redact.no_content)?;
    sender.progress = progress();
    let read = args.input.each(|trace| {
        sender.push(&trace);
        Ok(())
    });
    let (accepted, fault) = sender.finish();
    if accepted > 0 {
        say(format_args!("{} sent to {}", counted(accepted, "span"), sender.server));
    }
    let exit = if accepted > 0 { Exit::Partial } else { Exit::Failed };
    fault.map_or(read, |fault| Err(Failure::new(exit, fault)))
}

/// The input's own bar moves with the sending, but is hidden when standard output is a terminal.
fn progress() -> ProgressBar {
    match ProgressStyle::with_template("{spinner} {human_pos} spans sent") {
        Ok(style) if io::stdout().is_terminal() => ProgressBar::no_length().with_style(style),
        _ => ProgressBar::hidden(),
    }
}

/// Gathers Traces into requests, and sends those one after another.
pub(super) struct Sender {
    exporter: Exporter,
    /// Its origin, which has neither the credentials nor the query of the URL.
    server: String,
    client: Client,
    runtime: Runtime,
    protocol: Protocol,
    max_bytes: usize,
    retry_for: Duration,
    waiting: Vec<Span<'static>>,
    waiting_bytes: usize,
    progress: ProgressBar,
    tally: Tally,
    /// Asked while a request is under way, in a program that handles Ctrl-C itself.
    pub is_interrupted: Box<dyn Fn() -> bool + Send>,
}

const INTERRUPTION_CHECK: Duration = Duration::from_millis(100);

impl Sender {
    pub fn new(args: &SendingArgs, content: bool) -> Result<Self, Failure> {
        let usage = |error| Failure::new(Exit::Usage, error);
        let config = args.connection.config().map_err(usage)?;
        // A worker keeps the connection answering the server's pings while input is read.
        let runtime = runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let runtime = runtime.map_err(|error| Failure::new(Exit::Failed, error))?;
        let mut exporter = Exporter::new(content);
        // Backends list recent traces, so that is where one without times can be found.
        if let Ok(now) = SystemTime::UNIX_EPOCH.elapsed() {
            exporter.undated_start = now.as_secs() * 1_000_000_000;
        }
        Ok(Self {
            exporter,
            server: config.endpoint.origin().ascii_serialization(),
            client: runtime.block_on(async { Client::new(&config) }).map_err(usage)?,
            runtime,
            protocol: config.protocol,
            max_bytes: args.max_request_size.as_u64().try_into().unwrap_or(usize::MAX),
            retry_for: args.retry_for,
            waiting: Vec::new(),
            waiting_bytes: 0,
            progress: ProgressBar::hidden(),
            tally: Tally::default(),
            is_interrupted: Box::new(|| false),
        })
    }

    /// Sends the rest. Returns how many spans were accepted, and what became of the others.
    pub fn finish(&mut self) -> (u64, Option<String>) {
        self.flush();
        self.progress.finish_and_clear();
        (self.tally.accepted, self.tally.fault().map(|fault| format!("{}: {fault}", self.server)))
    }

    pub fn push(&mut self, trace: &Trace) {
        let spans = self.exporter.spans(trace);
        let bytes: usize = spans.iter().map(send::weight).sum();
        if self.waiting_bytes + bytes > self.max_bytes {
            self.flush();
        }
        self.waiting.extend(spans);
        self.waiting_bytes += bytes;
    }

    fn flush(&mut self) {
        for request in send::requests(&self.waiting, self.protocol, self.max_bytes) {
            self.send(request);
        }
        self.waiting.clear();
        self.waiting_bytes = 0;
    }

    fn send(&mut self, request: Request) {
        let (spans, tally) = (request.spans as u64, &mut self.tally);
        // Once the server is given up on, the rest is only counted.
        if tally.gave_up.is_some() {
            tally.unsent += spans;
            return;
        }
        let on_retry = |error: &SendError, pause: Duration| {
            self.progress.suspend(|| say(format_args!("{error}; trying again in {pause:.1?}")));
        };
        let sending =
            self.client.send_with_retries(Signal::Traces, request.body, self.retry_for, on_retry);
        let interrupted = async {
            while !(self.is_interrupted)() {
                tokio::time::sleep(INTERRUPTION_CHECK).await;
            }
        };
        let sent = self.runtime.block_on(async {
            tokio::select! {
                sent = sending => sent,
                () = interrupted => Err(SendError::interrupted()),
            }
        });
        let (rejected, message) = match sent {
            Ok(receipt) => (receipt.rejected.min(spans), receipt.message),
            Err(error) if error.is_about_request() => (spans, error.message),
            Err(error) => {
                (tally.unsent, tally.gave_up) = (spans, Some(error));
                return;
            }
        };
        tally.rejected += rejected;
        tally.accepted += spans - rejected;
        self.progress.set_position(tally.accepted);
        let may_say = !message.is_empty() && tally.messages.len() < MAX_MESSAGES;
        if may_say && tally.messages.insert(message.clone()) {
            self.progress.suspend(|| say(format_args!("the server says: {message}")));
        }
    }
}

/// What became of the spans.
#[derive(Default)]
struct Tally {
    accepted: u64,
    rejected: u64,
    unsent: u64,
    gave_up: Option<SendError>,
    messages: BTreeSet<String>,
}

impl Tally {
    fn fault(&self) -> Option<String> {
        let total = counted(self.accepted + self.rejected + self.unsent, "span");
        let why = self.messages.first().map(|said| format!(" ({said})")).unwrap_or_default();
        let rejected =
            (self.rejected > 0).then(|| format!("{} of {total} rejected{why}", self.rejected));
        let unsent = |error| format!("{} of {total} not sent: {error}", self.unsent);
        let faults: Vec<_> =
            rejected.into_iter().chain(self.gave_up.as_ref().map(unsent)).collect();
        (!faults.is_empty()).then(|| faults.join("; "))
    }
}
