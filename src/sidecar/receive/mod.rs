//! Receiving OTLP. A request is acknowledged only once it is synced.
//!
//! Requests are prepared on the blocking pool, then handed to one thread that writes all that have
//! gathered and syncs once for them.

mod budget;
pub(super) mod grpc;
pub(super) mod http;
pub(super) mod prepare;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::http::HeaderMap;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

use super::forward::VIA;
use super::health::Part;
use super::metrics::{Counts, Fate};
use super::{STOPPING, Sidecar, cores};
use crate::send::{Receipt, Signal};
pub(super) use budget::Budget;
use budget::Charge;
use prepare::{Prepared, Upload};

/// How long an overloaded sidecar asks senders to wait.
pub(super) const RETRY_DELAY: Duration = Duration::from_secs(1);
const MAX_GROUP: usize = 1024;

pub(super) struct Receiver {
    sidecar: Arc<Sidecar>,
    /// One permit for each core.
    preparing: Arc<Semaphore>,
    queue: mpsc::Sender<Submission>,
}

struct Submission {
    prepared: Prepared,
    stored: oneshot::Sender<Result<(), String>>,
    _charge: Arc<Charge>,
}

impl Receiver {
    pub fn start(sidecar: &Arc<Sidecar>) -> io::Result<Arc<Self>> {
        let (queue, submissions) = mpsc::channel(MAX_GROUP);
        sidecar.spawn("records", |sidecar| write_groups(sidecar, submissions))?;
        let preparing = Arc::new(Semaphore::new(cores()));
        Ok(Arc::new(Self { sidecar: sidecar.clone(), preparing, queue }))
    }

    /// Why a request would be refused whatever its body holds.
    fn admit(&self, headers: &HeaderMap) -> Result<(), Status> {
        if headers.get(VIA).is_some_and(|sender| *sender == self.sidecar.instance) {
            return Err(Status::permission_denied("--forward leads back to this sidecar"));
        }
        self.sidecar.pressure().map_or(Ok(()), |reason| Err(overloaded(reason)))
    }

    /// Bounds the time of a request, from its head to its answer, and counts it.
    async fn supervise<T>(
        &self,
        signal: Signal,
        request: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        let limit = self.sidecar.config.limits.request_time;
        let late = |_| Err(overloaded(format!("the request took longer than {limit:?}")));
        let result = tokio::time::timeout(limit, request).await.unwrap_or_else(late);
        self.sidecar.metrics.request(signal_name(signal), outcome_name(result.as_ref().err()));
        result
    }

    async fn accept(&self, upload: Upload, charge: Arc<Charge>) -> Result<Receipt, Status> {
        charge.grow_to(upload.body.len())?;
        // From here on the charge makes a drain wait for this request.
        if self.sidecar.stopping.is_cancelled() {
            return Err(overloaded(STOPPING));
        }
        let permit = self.preparing.clone().acquire_owned().await.map_err(overloaded)?;
        let sidecar = self.sidecar.clone();
        let preparing = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            prepare::prepare(&upload, &sidecar.config)
        });
        let prepared =
            preparing.await.map_err(|_| Status::internal("cannot read the request"))??;
        charge.grow_to(prepared.records.len() + prepared.forward.len())?;

        let receipt = prepared.receipt.clone();
        let (stored, outcome) = oneshot::channel();
        let submission = Submission { prepared, stored, _charge: charge };
        self.queue.send(submission).await.map_err(overloaded)?;
        outcome.await.map_err(overloaded)?.map_err(overloaded)?;
        Ok(receipt)
    }
}

fn write_groups(sidecar: &Sidecar, mut submissions: mpsc::Receiver<Submission>) {
    let mut group = Vec::new();
    while submissions.blocking_recv_many(&mut group, MAX_GROUP) > 0 {
        let mut prepared: Vec<_> = group.iter_mut().map(|each| &mut each.prepared).collect();
        let result = store(sidecar, &mut prepared);
        let result = result.map_err(|error| format!("cannot store the request: {error}"));
        for submission in group.drain(..) {
            // A sender that has gone away will send again, which is harmless.
            let _ = submission.stored.send(result.clone());
        }
    }
}

/// Syncs the requests and lets their traces wait.
pub(super) fn store(sidecar: &Sidecar, group: &mut [&mut Prepared]) -> io::Result<()> {
    let Sidecar { store, metrics, health, .. } = sidecar;
    let (mut records, mut forward, mut fragments) = (Vec::new(), Vec::new(), Vec::new());
    let (mut invalid, mut unattached) = (Counts::default(), Counts::default());
    for prepared in group {
        records.push(&mut prepared.records);
        forward.extend(Some(&mut prepared.forward).filter(|frames| frames.len() > 0));
        fragments.extend(&prepared.fragments);
        invalid.spans += prepared.receipt.rejected;
        unattached += prepared.unattached;
    }
    // Records go first: after a failure the sender repeats both, and only they are deduplicated.
    let mut result = store.records.append(records, |extents| {
        let mut counts = Counts::default();
        fragments.iter().for_each(|(_, fragment)| counts += Counts::of(fragment));
        metrics.accepted(counts);
        let placed = fragments.iter().zip(extents);
        store.waiting.add(placed.map(|((id, fragment), extent)| (*id, fragment, *extent)));
    });
    if result.is_ok() {
        metrics.passed_over(invalid, Fate::Invalid);
        metrics.passed_over(unattached, Fate::Skipped);
        if !forward.is_empty() {
            result = store.forward.append(forward, |_| {});
        }
    }
    health.record(Part::Records, &result);
    sidecar.tidy_if_full();
    result
}

/// The status that every OTLP sender retries.
fn overloaded(reason: impl ToString) -> Status {
    let details = ErrorDetails::with_retry_info(Some(RETRY_DELAY));
    Status::with_error_details(Code::Unavailable, reason.to_string(), details)
}

pub(super) fn signal_name(signal: Signal) -> &'static str {
    match signal {
        Signal::Traces => "traces",
        Signal::Logs => "logs",
        Signal::Metrics => "metrics",
    }
}

pub(super) fn outcome_name(refusal: Option<&Status>) -> &'static str {
    match refusal.map(Status::code) {
        None => "accepted",
        Some(Code::Unavailable) => "pushed_back",
        Some(Code::ResourceExhausted) => "too_large",
        Some(_) => "invalid",
    }
}
