//! A listening port: TLS, time limits, and ending without cutting off a request.

mod guard;
pub(super) mod reply;
mod unread;

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use futures_util::TryFutureExt;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tonic::Status;
use tower::ServiceExt;

use super::config::Access;
use super::health::{Component, Health};
use super::process::{Error, log};
pub(super) use guard::{Right, require_token};
use reply::Encoding;

/// Longer than an exporter's usual pauses, so that it rarely writes to a connection as it closes.
const KEEP_ALIVE: Duration = Duration::from_secs(120);
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// How long requests that are under way get to finish when the port closes.
const CLOSING_TIME: Duration = Duration::from_secs(3);

pub(super) struct Port {
    listener: TcpListener,
    pub address: SocketAddr,
    access: Access,
    pub tls: Option<TlsAcceptor>,
    /// How long a new connection may take to bring a request, and a client to read an answer.
    pub patience: Duration,
}

impl Port {
    pub async fn bind(address: SocketAddr, access: &Access) -> Result<Self, Error> {
        let failed = |error| Error::Failed(format!("cannot listen on {address}: {error}"));
        let listener = TcpListener::bind(address).await.map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        let access = access.clone();
        Ok(Self { listener, address, access, tls: None, patience: KEEP_ALIVE })
    }

    pub fn url(&self) -> String {
        format!("{}://{}", if self.tls.is_some() { "https" } else { "http" }, self.address)
    }

    fn is_loopback(&self) -> bool {
        self.address.ip().to_canonical().is_loopback()
    }

    pub fn warn_if_open(&self) {
        if !self.is_loopback() && self.access.is_open() {
            let address = self.address;
            log(format_args!("warning: {address} is open beyond loopback with no --token"));
        }
    }

    /// Serves until `stop`, and a little longer for the requests that are under way.
    pub async fn serve(self, routes: Router, health: &Health, stop: &CancellationToken) {
        let mut routes = routes.fallback(no_route).method_not_allowed_fallback(wrong_method);
        if self.is_loopback() {
            routes = guard::require_local_host(routes, &self.access);
        }
        let mut connections = JoinSet::new();
        while let Some(accepted) = stop.run_until_cancelled(self.listener.accept()).await {
            while connections.try_join_next().is_some() {}
            health.record(Component::Listener, &accepted);
            let Ok((stream, _)) = accepted else {
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            };
            let connection =
                Connection { routes: routes.clone(), stop: stop.clone(), patience: self.patience };
            connections.spawn(connection.open(stream, self.tls.clone()));
        }
        drop(self.listener);
        let _ = tokio::time::timeout(CLOSING_TIME, connections.join_all()).await;
    }
}

async fn no_route(request: Request) -> axum::response::Response {
    let status = match Encoding::of(request.headers()) {
        Encoding::Grpc => Status::unimplemented("no such method on this port"),
        _ => Status::not_found("no such route on this port"),
    };
    guard::refuse(request, status)
}

async fn wrong_method(request: Request) -> axum::response::Response {
    guard::refuse(request, Status::failed_precondition("this route takes another method"))
}

struct Connection {
    routes: Router,
    stop: CancellationToken,
    patience: Duration,
}

impl Connection {
    async fn open(self, stream: TcpStream, tls: Option<TlsAcceptor>) {
        let _ = stream.set_nodelay(true);
        let Some(tls) = tls else { return self.serve(stream).await };
        if let Ok(Ok(stream)) = tokio::time::timeout(self.patience, tls.accept(stream)).await {
            self.serve(stream).await;
        }
    }

    async fn serve(self, stream: impl AsyncRead + AsyncWrite + Unpin + 'static) {
        let mut builder = auto::Builder::new(TokioExecutor::new());
        builder.http1().timer(TokioTimer::new()).header_read_timeout(KEEP_ALIVE);
        builder.http2().timer(TokioTimer::new()).keep_alive_interval(KEEP_ALIVE);

        let (used, too_slow) = (CancellationToken::new(), CancellationToken::new());
        let service = hyper::service::service_fn(|request: Request<hyper::body::Incoming>| {
            used.cancel();
            let (patience, too_slow) = (self.patience, too_slow.clone());
            let watch = move |body| unread::watch(body, patience, too_slow);
            self.routes.clone().oneshot(request).map_ok(|response| response.map(watch))
        });
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        // hyper's timers start only once it knows the protocol.
        let unused = tokio::time::timeout(self.patience, used.cancelled());
        tokio::select! {
            _ = &mut connection => {}
            Err(_) = unused => {}
            () = too_slow.cancelled() => {
                let patience = self.patience;
                log(format_args!("cut off a client that did not read an answer in {patience:?}"));
            }
            () = self.stop.cancelled() => {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
            }
        }
    }
}

pub(super) fn tls_acceptor(certificate: &Path, key: &Path) -> Result<TlsAcceptor, Error> {
    let unusable = |path: &Path, error: &dyn std::fmt::Display| {
        Error::Usage(format!("cannot use {} for TLS: {error}", path.display()))
    };
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .map_err(|error| unusable(certificate, &error))?;
    let secret = PrivateKeyDer::from_pem_file(key).map_err(|error| unusable(key, &error))?;
    #[allow(deprecated, reason = "the other provider needs CMake on some platforms")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let mut config = rustls::ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map_err(|error| unusable(certificate, &error))?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
    Ok(Arc::new(config).into())
}

/// Cancels `stop` on SIGINT or SIGTERM. A second signal ends the process at once.
pub(super) fn stop_on_signal(stop: CancellationToken) -> io::Result<()> {
    #[cfg(unix)]
    let mut signals = {
        use tokio::signal::unix::{SignalKind, signal};
        // With a handler, a write past the limit on file sizes fails instead of killing us.
        const SIGXFSZ: i32 = 25;
        drop(signal(SignalKind::from_raw(SIGXFSZ))?);
        [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]
    };
    #[cfg(windows)]
    let mut signals = [tokio::signal::windows::ctrl_c()?];
    tokio::spawn(async move {
        loop {
            futures_util::future::select_all(signals.iter_mut().map(|it| Box::pin(it.recv())))
                .await;
            if stop.is_cancelled() {
                std::process::exit(0);
            }
            stop.cancel();
        }
    });
    Ok(())
}
