//! The routes under `/api`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{self, Path, State};
use axum::http::HeaderMap;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tonic::Status;

use super::Api;
use super::catalog::Page;
use super::format::Format;
use super::query::{ListParameters, Query, is_by_conversation};
use crate::sidecar::erase::Selection;
use crate::sidecar::net::reply::Encoding;

/// Shorter than the 30 seconds after which many proxies give up.
const LONGEST_POLL: Duration = Duration::from_secs(25);

type Parameters<T> = Result<extract::Query<T>, QueryRejection>;

pub(crate) fn routes(api: &Arc<Api>) -> Router {
    Router::new()
        .route("/api/traces", get(async |State(api), given| answer(list(api, given).await)))
        .route(
            "/api/traces/{id}",
            get(async |State(api), Path(id), given| answer(trace(api, id, given).await))
                .delete(async |State(api), Path(id), given| answer(delete(api, id, given).await)),
        )
        .route(
            "/api/erase",
            post(async |State(api), headers, body| answer(erase(api, headers, body).await)),
        )
        .route("/api/overview", get(async |State(api), given| answer(overview(api, given).await)))
        .route("/api/download", get(async |State(api), given| send(download(api, given).await)))
        .route("/api/changes", get(async |State(api), given| answer(changes(api, given).await)))
        .with_state(api.clone())
}

fn answer(json: Result<Bytes, Status>) -> Response {
    send(json.map(|json| ("application/json", json.into())))
}

/// A body with its content type.
fn send(content: Result<(&'static str, Body), Status>) -> Response {
    let headers = [(CACHE_CONTROL, "no-store"), (X_CONTENT_TYPE_OPTIONS, "nosniff")];
    match content {
        Ok((kind, body)) => (headers, [(CONTENT_TYPE, kind)], body).into_response(),
        Err(status) => (headers, Encoding::Json.refuse(status)).into_response(),
    }
}

fn read<T>(given: Parameters<T>) -> Result<T, Status> {
    given.map(|given| given.0).map_err(|error| Status::invalid_argument(error.body_text()))
}

#[derive(Serialize)]
struct List {
    #[serde(flatten)]
    page: Page,
    version: u64,
    live: bool,
    complete: bool,
}

async fn list(api: Arc<Api>, given: Parameters<ListParameters>) -> Result<Bytes, Status> {
    let query = read(given)?.query()?;
    // Read first, so that a run that is stored meanwhile shows as a change.
    let version = api.version();
    let (page, complete) = api.list(query).await?;
    let list = List { page, version, live: api.sidecar.is_some(), complete };
    api.answers.admit(serde_json::to_vec(&list).unwrap_or_default())
}

type Named = BTreeMap<String, String>;

/// The query of a route that covers all that matches, and so has no pages and no order.
fn unpaged(given: &Named) -> Result<Query, Status> {
    let is_set = |name: &&str| given.get(*name).is_some_and(|value| !value.is_empty());
    if let Some(name) = ["limit", "cursor", "sort"].into_iter().find(is_set) {
        return Err(Status::invalid_argument(format!("only a list takes {name}")));
    }
    let parameters = ListParameters::deserialize(json!(given));
    parameters.map_err(|error| Status::invalid_argument(error.to_string()))?.query()
}

async fn overview(api: Arc<Api>, given: Parameters<Named>) -> Result<Bytes, Status> {
    let overview = api.overview(unpaged(&read(given)?)?).await?;
    api.answers.admit(serde_json::to_vec(&overview).unwrap_or_default())
}

async fn download(api: Arc<Api>, given: Parameters<Named>) -> Result<(&'static str, Body), Status> {
    let mut given = read(given)?;
    let [format, rows] = ["format", "rows"].map(|name| given.remove(name).unwrap_or_default());
    let format = Format::new(&format, &rows)?;
    Ok((format.content_type(), Body::from_stream(api.download(unpaged(&given)?, format).await?)))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct TraceParameters {
    group_by: String,
}

async fn trace(
    api: Arc<Api>,
    id: String,
    given: Parameters<TraceParameters>,
) -> Result<Bytes, Status> {
    api.get(id, is_by_conversation(&read(given)?.group_by)?, |json, _| json).await
}

async fn delete(
    api: Arc<Api>,
    id: String,
    given: Parameters<TraceParameters>,
) -> Result<Bytes, Status> {
    let selection = if is_by_conversation(&read(given)?.group_by)? {
        api.work(move |api| api.whole_conversation(id)).await?
    } else {
        Selection { traces: vec![id], ..Selection::default() }
    };
    erased(api.erase(selection).await?)
}

async fn erase(api: Arc<Api>, headers: HeaderMap, body: Bytes) -> Result<Bytes, Status> {
    // Any web page can post a form to this machine, but none can post JSON.
    if Encoding::of(&headers) != Encoding::Json {
        return Err(Status::unimplemented("Content-Type must be application/json"));
    }
    let selection = serde_json::from_slice(&body);
    erased(
        api.erase(selection.map_err(|error| Status::invalid_argument(error.to_string()))?).await?,
    )
}

fn erased(traces: usize) -> Result<Bytes, Status> {
    Ok(json!({"erased": traces}).to_string().into())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ChangesParameters {
    after: u64,
}

async fn changes(api: Arc<Api>, given: Parameters<ChangesParameters>) -> Result<Bytes, Status> {
    let after = read(given)?.after;
    if let Some(sidecar) = &api.sidecar {
        let mut versions = sidecar.store.changes.subscribe();
        let changed = versions.wait_for(|version| *version != after);
        sidecar.stopping.run_until_cancelled(tokio::time::timeout(LONGEST_POLL, changed)).await;
    }
    Ok(json!({"version": api.version()}).to_string().into())
}
