//! `--forward`: passing telemetry on to another OTLP server, in order and at least once.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use bytes::Bytes;

use super::config::Forward;
use super::follow::{Again, Follower};
use super::health::Part;
use super::receive::prepare::json_text;
use super::receive::signal_name;
use super::store::Frame;
use super::store::layout::Relayed;
use super::{Error, Sidecar};
use crate::json::Document;
use crate::send::{self, Client, Protocol, Signal};
use crate::{Trace, export, otlp};

/// Names the sending process, which can then tell a request that a proxy has led back to it.
pub(super) const VIA: &str = "spanbridge-via";
const GENAI_BATCH_BYTES: u64 = 2 << 20;

/// Refuses a URL that is plainly one of `ours`.
pub(super) fn check_target(forward: &Forward, ours: [SocketAddr; 2]) -> Result<(), Error> {
    let url = &forward.target.endpoint;
    let is_ours = |target: &SocketAddr, ours: &SocketAddr| {
        let (theirs, own) = (target.ip().to_canonical(), ours.ip());
        // Only an address of this machine can be bound.
        let is_local = || UdpSocket::bind((theirs, 0)).is_ok();
        let reaches = theirs == own
            || (theirs.is_unspecified() && own.is_loopback())
            || (own.is_unspecified() && is_local());
        target.port() == ours.port() && reaches
    };
    let may_be_ours = ours.iter().any(|own| Some(own.port()) == url.port_or_known_default());
    let targets = if may_be_ours { url.socket_addrs(|| None).unwrap_or_default() } else { vec![] };
    match targets.iter().find(|target| ours.iter().any(|own| is_ours(target, own))) {
        Some(own) => {
            Err(Error::Usage(format!("refusing to forward to itself: it listens on {own}")))
        }
        None => Ok(()),
    }
}

pub(super) fn start(sidecar: &Arc<Sidecar>) -> Result<(), Error> {
    let Some(forward) = &sidecar.config.forward else { return Ok(()) };
    let client = |protocol| {
        let mut target = send::Config { protocol, ..forward.target.clone() };
        target.headers.insert(VIA, sidecar.instance.clone());
        Client::new(&target).map_err(|error| Error::Usage(format!("--forward: {error}")))
    };
    let protocol = forward.target.protocol;
    let speaks_json = forward.keep_json || protocol == Protocol::HttpJson;
    let backend = Arc::new(Backend {
        protocol,
        preferred: client(protocol)?,
        json: speaks_json.then(|| client(Protocol::HttpJson)).transpose()?,
    });
    if sidecar.store.genai_cursor.is_some() {
        let backend = backend.clone();
        sidecar.spawn("forward-genai", move |sidecar| backend.send_traces(sidecar))?;
    }
    Ok(sidecar.spawn("forward", move |sidecar| backend.relay_requests(sidecar))?)
}

struct Backend {
    protocol: Protocol,
    preferred: Client,
    /// For requests that came as JSON, where they may stay so.
    json: Option<Client>,
}

impl Backend {
    fn relay_requests(&self, sidecar: &Sidecar) {
        let Some(cursor) = &sidecar.store.relay_cursor else { return };
        let follower = Follower { sidecar, cursor, part: Part::Relay };
        // One at a time, so that a crash repeats one request at most.
        follower.run(1, |frames| frames.into_iter().for_each(|frame| self.relay(&follower, frame)));
    }

    fn relay(&self, follower: &Follower, frame: Frame) {
        let meta: Relayed = frame.head.meta().unwrap_or_default();
        let (signal, body) = (meta.signal(), frame.into_body());
        let prefers_json = self.protocol == Protocol::HttpJson;
        let transcoded = |refusal| match transcode(meta, &body) {
            Some(body) => self.deliver(follower, signal, &body),
            None => Err(refusal),
        };
        let outcome = match &self.json {
            _ if meta.is_json == prefers_json => self.deliver(follower, signal, &body),
            // Many servers take only protobuf.
            Some(json) if meta.is_json => {
                send(follower, json, signal, &body, false).or_else(transcoded)
            }
            _ => transcoded("they came in another encoding than --forward-protocol".into()),
        };
        count(follower, signal, outcome);
    }

    fn deliver(&self, follower: &Follower, signal: Signal, body: &Bytes) -> Result<u64, String> {
        // Spans wait for a wrong URL or key to be put right. Many servers take no other signal.
        send(follower, &self.preferred, signal, body, signal == Signal::Traces)
    }

    fn send_traces(&self, sidecar: &Sidecar) {
        let Some(cursor) = &sidecar.store.genai_cursor else { return };
        let follower = Follower { sidecar, cursor, part: Part::Genai };
        follower.run(GENAI_BATCH_BYTES, |frames| {
            let mut traces: Vec<Trace> = Vec::new();
            for frame in &frames {
                match serde_json::from_slice(frame.body()) {
                    Ok(trace) => traces.push(trace),
                    Err(_) => count(&follower, Signal::Traces, Err("a Trace is unreadable".into())),
                }
            }
            traces.iter_mut().for_each(|trace| drop(trace.extra_mut().remove("revision")));
            let spans: Vec<_> = traces.iter().flat_map(|it| export::to_spans(it, true)).collect();
            for request in send::requests(&spans, self.protocol, send::MAX_REQUEST_BYTES) {
                let outcome = self.deliver(&follower, Signal::Traces, &request.body);
                count(&follower, Signal::Traces, outcome);
            }
        });
    }
}

/// Sends until the server has taken the request, and tells how many records it rejected; or until
/// it has refused the request for good, and tells why.
fn send(
    follower: &Follower,
    client: &Client,
    signal: Signal,
    body: &Bytes,
    waits_for_set_up: bool,
) -> Result<u64, String> {
    follower.insist(|| match follower.sidecar.runtime.block_on(client.send(signal, body.clone())) {
        Ok(receipt) => Ok(Ok(receipt.rejected)),
        Err(error) if error.retryable || (error.misconfigured && waits_for_set_up) => {
            Err(Again { cause: without_reason(&error.message), delay: error.delay })
        }
        Err(error) => Ok(Err(without_reason(&error.message))),
    })
}

/// The status alone: what a server says after it may quote a prompt, and this goes to the log.
fn without_reason(message: &str) -> String {
    message.split(": ").next().unwrap_or_default().into()
}

fn count(follower: &Follower, signal: Signal, outcome: Result<u64, String>) {
    let Sidecar { metrics, health, .. } = follower.sidecar;
    let (name, problem) = match outcome {
        Ok(0) => ("delivered", None),
        Ok(rejected) => ("partly_refused", Some(format!("the server rejected {rejected} records"))),
        Err(why) => ("refused", Some(why)),
    };
    metrics.delivery(follower.cursor.name, name);
    if let Some(problem) = problem {
        health.report(Part::Refused, format_args!("{} to forward: {problem}", signal_name(signal)));
    }
}

/// The request in the other encoding; `None` for metrics, which nothing here can read.
fn transcode(meta: Relayed, body: &[u8]) -> Option<Bytes> {
    let mut out = Vec::new();
    match (meta.signal(), meta.is_json) {
        (Signal::Metrics, _) => return None,
        (Signal::Traces, false) => {
            otlp::json::encode_traces(&otlp::protobuf::decode_traces(body).ok()?.spans, &mut out);
        }
        (Signal::Logs, false) => {
            otlp::json::encode_logs(&otlp::protobuf::decode_logs(body).ok()?.logs, &mut out);
        }
        (signal, true) => {
            let text = json_text(body);
            let document = Document::parse(&text).ok()?;
            let batch = otlp::json::decode(document.root()).ok()?;
            match signal {
                Signal::Logs => otlp::protobuf::encode_logs(&batch.logs, &mut out),
                _ => otlp::protobuf::encode_traces(&batch.spans, &mut out),
            }
        }
    }
    Some(out.into())
}
