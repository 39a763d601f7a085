//! Starting and stopping.

use std::net::SocketAddr;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use axum::Router;
use tokio_util::sync::CancellationToken;

use super::api::{self, Api, GivenRun};
use super::config::{Access, Config};
use super::health::{Component, Health};
use super::machine::RealMachine;
use super::net::{self, Port, Right, require_token};
use super::process::{Error, STACK_BYTES, log};
use super::receive::{self, Receiver};
use super::retention::{HOUSEKEEPING_INTERVAL, Housekeeper};
use super::state::Sidecar;
use super::{erase, finish, forward, operations, out};
use crate::analysis::Prices;
use crate::viewer;

const DRAIN_POLL: Duration = Duration::from_millis(5);
/// How long a drain waits for an output that is failing. What it leaves is sent after a restart.
const DRAIN_PATIENCE: Duration = Duration::from_secs(1);

/// Runs the sidecar until a signal stops it.
pub(crate) fn serve(config: Config) -> Result<(), Error> {
    // The message of a panic can quote the text that caused it.
    std::panic::set_hook(Box::new(|panic| {
        log(format_args!(
            "error: a bug at {}",
            panic.location().map_or(String::new(), ToString::to_string)
        ));
    }));
    block_on(async {
        let stopping = CancellationToken::new();
        net::stop_on_signal(stopping.clone())?;
        let ports = bind(&config).await?;
        let (machine, runtime) = (Arc::new(RealMachine), tokio::runtime::Handle::current());
        let sidecar = Arc::new(Sidecar::open(config, machine, runtime, stopping)?);
        tokio::select! {
            result = run(&sidecar, ports) => result,
            () = sidecar.broken.cancelled() => {
                Err(Error::Failed("a part of the sidecar has died; nothing stored is lost".into()))
            }
        }
    })
}

/// Serves the viewer and the HTTP API for `runs`, until a signal.
pub(crate) fn serve_traces(
    runs: Vec<GivenRun>,
    prices: Option<Prices>,
    address: SocketAddr,
    token: Option<String>,
    on_listening: impl FnOnce(SocketAddr),
) -> Result<(), Error> {
    let access = Access { token, ..Access::default() };
    let api = Api::given(runs, prices);
    block_on(async {
        let stop = CancellationToken::new();
        net::stop_on_signal(stop.clone())?;
        let port = Port::bind(address, &access).await?;
        port.warn_if_open();
        on_listening(port.address);
        let routes =
            require_token(api::http::routes(&api), &access, Right::All).merge(viewer::routes());
        port.serve(routes, &Health::default(), &stop).await;
        Ok(())
    })
}

fn block_on(work: impl Future<Output = Result<(), Error>>) -> Result<(), Error> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.enable_all().thread_stack_size(STACK_BYTES).build()?;
    let result = runtime.block_on(work);
    // Stages that wait on a stalled peer still use it, and end with the process.
    std::mem::forget(runtime);
    result
}

/// The gRPC port and the HTTP port.
async fn bind(config: &Config) -> Result<[Port; 2], Error> {
    let tls = config.tls.as_ref().map(|(chain, key)| net::tls_acceptor(chain, key)).transpose()?;
    let access = &config.access;
    let mut ports =
        [Port::bind(config.grpc, access).await?, Port::bind(config.http, access).await?];
    for port in &mut ports {
        port.tls.clone_from(&tls);
        port.patience = config.limits.request_time;
    }
    if let Some(forward) = &config.forward {
        forward::check_target(forward, ports.each_ref().map(|port| port.address))?;
    }
    Ok(ports)
}

async fn run(sidecar: &Arc<Sidecar>, [grpc, http]: [Port; 2]) -> Result<(), Error> {
    out::start(sidecar)?;
    forward::start(sidecar)?;
    finish::start(sidecar)?;
    sidecar.spawn("housekeeping", keep_house)?;
    sidecar.spawn("purge", purge)?;

    let (access, api) = (&sidecar.config.access, Api::stored(sidecar));
    let (grpc_otlp, http_otlp) = start_input(sidecar)?;
    let grpc_routes = require_token(grpc_otlp, access, Right::Send)
        .merge(require_token(api::grpc::routes(&api, sidecar), access, Right::All))
        .merge(operations::grpc_health(sidecar).await);
    let http_data = api::http::routes(&api).merge(operations::metrics(sidecar));
    let http_routes = require_token(http_otlp, access, Right::Send)
        .merge(require_token(http_data, access, Right::All))
        .merge(operations::probes(sidecar))
        .merge(viewer::routes());

    grpc.warn_if_open();
    http.warn_if_open();
    log(format_args!("data in {}", sidecar.config.storage.directory.display()));
    log(format_args!("gRPC on {}", grpc.url()));
    log(format_args!("HTTP and the viewer on {}", http.url()));
    // The ports stay open through the drain, for subscribers and to tell senders to retry.
    let stop = async {
        sidecar.stopping.cancelled().await;
        drain(sidecar).await;
        sidecar.drained.cancel();
    };
    let (health, drained) = (&sidecar.health, &sidecar.drained);
    tokio::join!(
        grpc.serve(grpc_routes, health, drained),
        http.serve(http_routes, health, drained),
        stop
    );
    sidecar.health.record(Component::Housekeeping, &sidecar.store.close());
    Ok(())
}

/// The OTLP routes of the gRPC and the HTTP port; none where records come from Kafka.
fn start_input(sidecar: &Arc<Sidecar>) -> Result<(Router, Router), Error> {
    #[cfg(feature = "kafka")]
    if let Some(config) = &sidecar.config.kafka {
        return super::kafka::start(sidecar, config).map(|()| Default::default());
    }
    let receiver = Receiver::start(sidecar)?;
    Ok((receive::grpc::routes(&receiver), receive::http::routes(&receiver)))
}

fn keep_house(sidecar: &Sidecar) {
    sidecar.housekeeper.get_or_init(thread::current);
    let mut housekeeper = Housekeeper::new(sidecar);
    while !sidecar.drained.is_cancelled() {
        housekeeper.tidy();
        thread::park_timeout(HOUSEKEEPING_INTERVAL);
    }
}

/// Removes what a crash left of an erasure, and traces that a late record showed to be erased.
fn purge(sidecar: &Sidecar) {
    while !sidecar.drained.is_cancelled() {
        sidecar.health.record(Component::Erasing, &erase::purge(&sidecar.store));
        thread::sleep(HOUSEKEEPING_INTERVAL);
    }
}

/// Writes every waiting trace, whole or not, and lets the outputs catch up.
async fn drain(sidecar: &Sidecar) {
    // Another member takes over the unfinished traces, so they must not be written in part.
    #[cfg(feature = "kafka")]
    if sidecar.config.kafka.is_some() {
        let left_group = sidecar.drained.cancelled();
        return tokio::time::timeout(sidecar.config.limits.drain_time, left_group)
            .await
            .unwrap_or(());
    }
    let (store, began) = (&sidecar.store, tokio::time::Instant::now());
    let is_done = |done: bool, part| {
        done || (began.elapsed() > DRAIN_PATIENCE && sidecar.health.problem(&[part]).is_some())
    };
    let until = async |done: &dyn Fn() -> bool| {
        while !done() && began.elapsed() < sidecar.config.limits.drain_time {
            tokio::time::sleep(DRAIN_POLL).await;
        }
    };
    until(&|| sidecar.receiving.is_idle() || began.elapsed() > DRAIN_PATIENCE).await;
    store.waiting.drain();
    until(&|| is_done(store.waiting.len() == 0, Component::Traces)).await;
    // The last Traces stop waiting just before the journal shows them.
    store.traces.wait_for_append();
    for cursor in &store.cursors {
        until(&|| is_done(cursor.backlog() == 0, Component::Output(cursor.output))).await;
    }

    let (waiting, backlog) =
        (store.waiting.len(), store.cursors.iter().map(|it| it.backlog()).sum::<u64>());
    if waiting > 0 || backlog > 0 {
        log(format_args!("{waiting} traces and {backlog} bytes of output wait for the next start"));
    }
}
