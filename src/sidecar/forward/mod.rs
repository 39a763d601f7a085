//! `--forward`: passing telemetry on to another OTLP server, at least once.
//!
//! Each signal has a queue and a thread of its own, so that none waits for another.

pub(super) mod queue;
mod resend;
mod source;

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;

use futures_util::future::OptionFuture;
use tokio::task::JoinSet;
use tokio::time::sleep_until;

use super::config::{Forward, Output};
use super::health::Component;
use super::payload::Payload;
use super::process::{Error, RETRY_PAUSE};
use super::state::Sidecar;
use super::store::Cursor;
use crate::send::{self, Client};
use queue::Queue;
pub(crate) use resend::resend;

/// Names the sending process, which can then tell a request that a proxy has led back to it.
pub(super) const VIA: &str = "spanbridge-via";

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

/// Must be called within a Tokio runtime.
fn client(target: &send::Config) -> Result<Client, Error> {
    Client::new(target).map_err(|error| Error::Usage(format!("--forward: {error}")))
}

pub(super) fn start(sidecar: &Arc<Sidecar>) -> Result<(), Error> {
    let Some(forward) = &sidecar.config.forward else { return Ok(()) };
    let mut target = forward.target.clone();
    target.headers.insert(VIA, sidecar.instance.clone());
    let backend = client(&target)?;
    for cursor in &sidecar.store.cursors {
        if matches!(cursor.output, Output::Relay(_) | Output::Genai) {
            let (cursor, backend) = (cursor.clone(), backend.clone());
            sidecar.spawn("forward", move |sidecar| run(sidecar, &cursor, &backend))?;
        }
    }
    Ok(())
}

/// Keeps requests in flight until the process ends.
fn run(sidecar: &Sidecar, cursor: &Cursor, backend: &Client) {
    let Some(forward) = &sidecar.config.forward else { return };
    let mut queue = loop {
        match Queue::open(sidecar, forward, cursor) {
            Ok(queue) => break queue,
            Err(error) => sidecar.health.report(Component::Output(cursor.output), error),
        }
        std::thread::sleep(RETRY_PAUSE);
    };
    let (mut in_flight, mut ends) = (JoinSet::new(), cursor.journal.watch_end());
    loop {
        ends.mark_unchanged();
        while in_flight.len() < forward.concurrency
            && let Some(attempt) = queue.next()
        {
            let Payload { signal, is_json, body } = attempt.payload.clone();
            let backend = backend.encoded_as(is_json);
            let sending = async move { (backend.send(signal, body).await, attempt) };
            in_flight.spawn_on(sending, &sidecar.runtime);
        }
        let (has_room, wake_time) = (in_flight.len() < forward.concurrency, queue.wake_time());
        let answered = sidecar.runtime.block_on(async {
            let waking = OptionFuture::from(wake_time.map(|time| sleep_until(time.into())));
            tokio::select! {
                Some(answered) = in_flight.join_next() => Some(answered),
                _ = ends.changed(), if has_room => None,
                Some(()) = waking, if has_room => None,
            }
        });
        match answered {
            Some(Ok((answer, attempt))) => queue.conclude(attempt, answer),
            Some(Err(_)) => return sidecar.broken.cancel(),
            None => {}
        }
    }
}
