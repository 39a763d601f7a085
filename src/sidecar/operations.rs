//! The routes for probes and scrapers.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use tonic_health::ServingStatus;

use super::state::Sidecar;
use super::{api, receive};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const HEALTH_INTERVAL: Duration = Duration::from_millis(500);

/// `/healthz` and `/readyz`. A probe has no token, so they give no data.
pub(super) fn probes(sidecar: &Arc<Sidecar>) -> Router {
    let ready = async |State(sidecar): State<Arc<Sidecar>>| match sidecar.unready() {
        Some(reason) => (StatusCode::SERVICE_UNAVAILABLE, reason + "\n"),
        None => (StatusCode::OK, "ready\n".into()),
    };
    let routes = Router::new().route("/healthz", get("ok\n")).route("/readyz", get(ready));
    routes.with_state(sidecar.clone())
}

pub(super) fn metrics(sidecar: &Arc<Sidecar>) -> Router {
    let scrape = async |State(sidecar): State<Arc<Sidecar>>| {
        ([(CONTENT_TYPE, OPEN_METRICS)], sidecar.metrics.scrape(&sidecar.store))
    };
    Router::new().route("/metrics", get(scrape)).with_state(sidecar.clone())
}

/// `grpc.health.v1.Health`, which says what `/readyz` says.
pub(super) async fn grpc_health(sidecar: &Arc<Sidecar>) -> Router {
    let (reporter, service) = tonic_health::server::health_reporter();
    reporter.set_service_status(api::grpc::SERVICE_NAME, ServingStatus::Serving).await;
    let report = async move |status| {
        for name in receive::grpc::SERVICES.map(|(_, name)| name).into_iter().chain([""]) {
            reporter.set_service_status(name, status).await;
        }
    };
    let mut reported = ServingStatus::Serving;
    report(reported).await;
    let sidecar = sidecar.clone();
    tokio::spawn(async move {
        loop {
            let is_ready = sidecar.unready().is_none();
            let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
            if std::mem::replace(&mut reported, status) != status {
                report(status).await;
            }
            tokio::time::sleep(HEALTH_INTERVAL).await;
        }
    });
    Router::new().route_service("/grpc.health.v1.Health/{method}", service)
}
