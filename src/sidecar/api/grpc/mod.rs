//! The service in `proto/spanbridge/v1`.

#[rustfmt::skip]
#[allow(clippy::all)]
mod generated;
mod wire;

use std::io;
use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::routing::post;
use bytes::Bytes;
use futures_util::{Stream, stream};
use tonic::Status;

use super::Api;
use super::catalog::Row;
use super::query::{ListParameters, parameter};
use crate::sidecar::process::STOPPING;
use crate::sidecar::state::Sidecar;
use crate::sidecar::store::layout::Revision;
use generated::{
    GetRequest, ListRequest, ListResponse, SubscribeRequest, SubscribeResponse, Summary, Trace,
};

pub(crate) const SERVICE_NAME: &str = "spanbridge.v1.Traces";
/// Small, since a subscriber has a limited time to read each batch.
const BATCH_BYTES: u64 = 64 << 10;

pub(crate) fn routes(api: &Arc<Api>, sidecar: &Arc<Sidecar>) -> Router {
    let one = |message: Result<_, _>| wire::respond(message.map(|it| stream::iter([Ok(it)])));
    let get = async move |State(it): State<Service>, body: Bytes| one(it.get(&body).await);
    let list = async move |State(it): State<Service>, body: Bytes| one(it.list(&body).await);
    let subscribe = async |State(it): State<Service>, body| wire::respond(it.subscribe(body));
    Router::new()
        .route(&format!("/{SERVICE_NAME}/Get"), post(get))
        .route(&format!("/{SERVICE_NAME}/List"), post(list))
        .route(&format!("/{SERVICE_NAME}/Subscribe"), post(subscribe))
        .with_state(Service { api: api.clone(), sidecar: sidecar.clone() })
}

#[derive(Clone)]
struct Service {
    api: Arc<Api>,
    sidecar: Arc<Sidecar>,
}

impl Service {
    async fn get(&self, body: &[u8]) -> Result<Bytes, Status> {
        let GetRequest { trace_id, group_by_conversation } = wire::request(body)?;
        let id = trace_id.clone();
        let wrap = |json, revision| wire::framed(&Trace { trace_id, revision, json: text(json) });
        self.api.get(id, group_by_conversation, wrap).await
    }

    async fn list(&self, body: &[u8]) -> Result<Bytes, Status> {
        let given: ListRequest = wire::request(body)?;
        let parameters = ListParameters {
            limit: given.limit.to_string(),
            cursor: given.cursor,
            since: given.since,
            until: given.until,
            agent: given.agent,
            model: given.model,
            conversation: given.conversation,
            error: given.error.map(|error| error.to_string()).unwrap_or_default(),
            text: given.text,
            group_by: if given.group_by_conversation { "conversation" } else { "" }.into(),
            ..ListParameters::default()
        };
        let (page, _) = self.api.list(parameters.query()?).await?;
        let summary = |row: Row| Summary {
            json: serde_json::to_string(&row).unwrap_or_default(),
            trace_id: row.summary.trace_id,
        };
        let traces = page.traces.into_iter().map(summary).collect();
        let next_cursor = page.next_cursor.unwrap_or_default();
        self.api.answers.admit(wire::framed(&ListResponse { traces, next_cursor }))
    }

    fn subscribe(self, body: Bytes) -> Result<impl Stream<Item = Result<Bytes, Status>>, Status> {
        let given: SubscribeRequest = wire::request(&body)?;
        let journal = &self.sidecar.store.traces;
        let default = if given.only_new { journal.end() } else { journal.start() };
        let position = parameter("cursor", &given.cursor)?.unwrap_or(default);
        self.check(position)?;
        Ok(stream::try_unfold(position, move |position| {
            let service = self.clone();
            async move { service.next_batch(position).await.map(Some) }
        }))
    }

    fn check(&self, position: u64) -> Result<(), Status> {
        let journal = &self.sidecar.store.traces;
        if position < journal.start() {
            Err(Status::out_of_range(
                "Traces after this cursor have expired; subscribe without one",
            ))
        } else if position > journal.end() {
            Err(Status::out_of_range("this cursor is from another data directory"))
        } else {
            Ok(())
        }
    }

    async fn next_batch(&self, from: u64) -> Result<(Bytes, u64), Status> {
        let mut ends = self.sidecar.store.traces.watch_end();
        let grown = async { ends.wait_for(|end| *end > from).await.is_ok() };
        // What a drain writes is sent before the end.
        tokio::select! {
            biased;
            true = grown => {}
            () = self.sidecar.drained.cancelled() => {
                return Err(Status::unavailable(STOPPING));
            }
        }
        let sidecar = self.sidecar.clone();
        let batch = self.api.piece(from, move |_, position| read_batch(&sidecar, position)).await?;
        self.check(from).map(|()| batch)
    }
}

fn read_batch(Sidecar { store, .. }: &Sidecar, position: &mut u64) -> io::Result<Vec<u8>> {
    let mut batch = Vec::new();
    for frame in store.traces.reader().frames(position, BATCH_BYTES)? {
        let (id, revision) =
            (frame.head.trace_id()?, frame.head.meta::<Revision>()?.entry.revision);
        if !store.tombstones.read().has_trace(id) {
            let cursor = frame.head.extent.end().to_string();
            let trace = Trace { trace_id: id.hex(), revision, json: text(frame.into_body()) };
            wire::push(&SubscribeResponse { trace: Some(trace), cursor }, &mut batch);
        }
    }
    Ok(batch)
}

fn text(json: Bytes) -> String {
    String::from_utf8(json.into()).unwrap_or_default()
}
