//! The service in `proto/spanbridge/v1`.

#[rustfmt::skip]
#[allow(clippy::all)]
mod generated;

use std::io;
use std::sync::Arc;

use axum::Router;
use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use tonic::codec::CompressionEncoding;
use tonic::{Request, Response, Status};

use super::Api;
use super::query::{ListParameters, parameter};
use crate::analysis::RunSummary;
use crate::sidecar::process::STOPPING;
use crate::sidecar::state::Sidecar;
use crate::sidecar::store::Frame;
use crate::sidecar::store::layout::{self, Revision};
pub(crate) use generated::traces_server::SERVICE_NAME;
use generated::traces_server::{Traces, TracesServer};
use generated::{
    GetRequest, ListRequest, ListResponse, SubscribeRequest, SubscribeResponse, Summary, Trace,
};

const BATCH_BYTES: u64 = 1 << 20;

pub(crate) fn routes(api: &Arc<Api>, sidecar: &Arc<Sidecar>) -> Router {
    let service = TracesServer::new(Service { api: api.clone(), sidecar: sidecar.clone() })
        .accept_compressed(CompressionEncoding::Gzip);
    Router::new().route_service(&format!("/{SERVICE_NAME}/{{method}}"), service)
}

#[derive(Clone)]
struct Service {
    api: Arc<Api>,
    sidecar: Arc<Sidecar>,
}

#[tonic::async_trait]
impl Traces for Service {
    type SubscribeStream = BoxStream<'static, Result<SubscribeResponse, Status>>;

    async fn get(&self, request: Request<GetRequest>) -> Result<Response<Trace>, Status> {
        let GetRequest { trace_id, group_by_conversation } = request.into_inner();
        let (json, revision) = self.api.get(trace_id.clone(), group_by_conversation).await?;
        Ok(Response::new(Trace { trace_id, revision, json: text(json) }))
    }

    async fn list(&self, request: Request<ListRequest>) -> Result<Response<ListResponse>, Status> {
        let given = request.into_inner();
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
        let summary = |row: RunSummary| Summary {
            json: serde_json::to_string(&row).unwrap_or_default(),
            trace_id: row.trace_id,
        };
        let traces = page.traces.into_iter().map(summary).collect();
        Ok(Response::new(ListResponse {
            traces,
            next_cursor: page.next_cursor.unwrap_or_default(),
        }))
    }

    async fn subscribe(
        &self,
        request: Request<SubscribeRequest>,
    ) -> Result<Response<Self::SubscribeStream>, Status> {
        let (given, journal) = (request.into_inner(), &self.sidecar.store.traces);
        let default = if given.only_new { journal.end() } else { journal.start() };
        let position = parameter("cursor", &given.cursor)?.unwrap_or(default);
        self.check(position)?;
        let batches =
            stream::try_unfold((self.clone(), position), |(service, position)| async move {
                let (batch, position) = service.next_batch(position).await?;
                Ok::<_, Status>(Some((stream::iter(batch).map(Ok), (service, position))))
            });
        Ok(Response::new(batches.try_flatten().boxed()))
    }
}

impl Service {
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

    async fn next_batch(&self, from: u64) -> Result<(Vec<SubscribeResponse>, u64), Status> {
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
        let journal = self.sidecar.store.traces.clone();
        let reading = self.api.work(move |_| {
            let mut position = from;
            let frames = journal.reader().frames(&mut position, BATCH_BYTES)?;
            Ok((frames.into_iter().map(response).collect::<io::Result<_>>()?, position))
        });
        let batch = reading.await?;
        self.check(from).map(|()| batch)
    }
}

fn response(frame: Frame) -> io::Result<SubscribeResponse> {
    let stored: Revision = frame.head.meta()?;
    let trace_id = layout::trace_id(&stored.trace_id)?.hex();
    let cursor = frame.head.extent.end().to_string();
    let trace = Trace { trace_id, revision: stored.entry.revision, json: text(frame.into_body()) };
    Ok(SubscribeResponse { trace: Some(trace), cursor })
}

fn text(json: Bytes) -> String {
    String::from_utf8(json.into()).unwrap_or_default()
}
