//! Receiving OTLP. A request is acknowledged only once it is synced.
//!
//! Requests are prepared on the blocking pool, then handed to one thread that writes all that have
//! gathered and syncs once for them.

pub(super) mod grpc;
pub(super) mod http;

use std::io;
use std::sync::Arc;

use axum::http::HeaderMap;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tonic::Status;

use super::budget::Charge;
use super::forward::VIA;
use super::intake::{self, Intake};
use super::prepare::{Upload, prepare};
use super::process::{STOPPING, cores};
use super::refusal::{outcome_name, overloaded};
use super::state::Sidecar;
use crate::send::{Receipt, Signal};

const MAX_GROUP: usize = 1024;

pub(super) struct Receiver {
    sidecar: Arc<Sidecar>,
    /// One permit for each core.
    preparing: Arc<Semaphore>,
    queue: mpsc::Sender<Submission>,
}

struct Submission {
    intake: Intake,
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
    fn admit(&self, signal: Signal, headers: &HeaderMap) -> Result<(), Status> {
        if headers.get(VIA).is_some_and(|sender| *sender == self.sidecar.instance) {
            return Err(Status::permission_denied("--forward leads back to this sidecar"));
        }
        self.sidecar.pressure(signal).map_or(Ok(()), |reason| Err(overloaded(reason)))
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
        self.sidecar.metrics.request(signal.name(), outcome_name(result.as_ref().err()));
        result
    }

    async fn accept(&self, upload: Upload, charge: Arc<Charge>) -> Result<Receipt, Status> {
        charge.grow_to(upload.body.len())?;
        // From here on the charge makes a drain wait for this request.
        if self.sidecar.stopping.is_cancelled() {
            return Err(overloaded(STOPPING));
        }
        let permit = self.preparing.clone().acquire_owned().await.map_err(overloaded)?;
        let (sidecar, charged) = (self.sidecar.clone(), charge.clone());
        let preparing = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            prepare(&upload, &sidecar, &charged)
        });
        let (intake, receipt) =
            preparing.await.map_err(|_| Status::internal("cannot read the request"))??;

        let (stored, outcome) = oneshot::channel();
        let submission = Submission { intake, stored, _charge: charge };
        self.queue.send(submission).await.map_err(overloaded)?;
        outcome.await.map_err(overloaded)?.map_err(overloaded)?;
        Ok(receipt)
    }
}

fn write_groups(sidecar: &Sidecar, mut submissions: mpsc::Receiver<Submission>) {
    let mut group = Vec::new();
    while submissions.blocking_recv_many(&mut group, MAX_GROUP) > 0 {
        let mut intakes: Vec<_> = group.iter_mut().map(|each| &mut each.intake).collect();
        let result = intake::store(sidecar, &mut intakes).map_err(|error| error.to_string());
        for submission in group.drain(..) {
            // A sender that has gone away will send again, which is harmless.
            let _ = submission.stored.send(result.clone());
        }
    }
}
