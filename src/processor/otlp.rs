//! The sink that sends through `opentelemetry-otlp`.

use std::time::Duration;
use std::{env, io};

use hyper_rustls::HttpsConnectorBuilder;
use opentelemetry::Context;
use opentelemetry_http::hyper::HyperClient;
use opentelemetry_otlp::{
    Protocol, SpanExporter, WithExportConfig, WithHttpConfig, WithTonicConfig,
};
use rustls::{ClientConfig, RootCertStore};
use tokio::runtime::{self, Runtime};
use tonic::transport::ClientTlsConfig;

use super::{ExporterSink, Sink, SinkError};
use crate::Trace;

/// Sends each Trace to an OTLP backend through `opentelemetry-otlp`, as spans in the GenAI
/// conventions. It brings its own runtime, so the program needs none.
///
/// ```no_run
/// use spanbridge::processor::{OtlpSink, TraceProcessor};
///
/// let processor = TraceProcessor::new(OtlpSink::from_env()?);
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct OtlpSink {
    sink: ExporterSink<SpanExporter>,
    runtime: Detached,
}

/// A runtime that may be dropped inside another, where a plain one panics.
#[derive(Debug)]
struct Detached(Option<Runtime>);

impl Detached {
    fn start() -> io::Result<Self> {
        let mut builder = runtime::Builder::new_multi_thread();
        builder.worker_threads(1).thread_name("spanbridge-otlp").enable_all();
        // The connection's own work must not come back as spans.
        builder.on_thread_start(|| std::mem::forget(Context::enter_telemetry_suppressed_scope()));
        Ok(Self(Some(builder.build()?)))
    }

    fn within<T>(&self, work: impl FnOnce() -> T) -> T {
        let _entered = self.0.as_ref().map(Runtime::enter);
        work()
    }
}

impl Drop for Detached {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

impl OtlpSink {
    /// Reads the standard `OTEL_EXPORTER_OTLP_*` variables: `ENDPOINT`, `PROTOCOL`, `HEADERS`,
    /// `COMPRESSION` and `TIMEOUT`, each also in its `TRACES_` form. Nothing connects yet.
    ///
    /// # Errors
    ///
    /// A variable that cannot be used, as [`io::ErrorKind::InvalidInput`], or a thread that cannot
    /// start.
    pub fn from_env() -> io::Result<Self> {
        let runtime = Detached::start()?;
        let exporter = runtime.within(exporter);
        let exporter = exporter.map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error));
        Ok(Self { sink: ExporterSink::new(exporter?), runtime })
    }

    /// See [`ExporterSink::with_max_request_size`].
    #[must_use]
    pub fn with_max_request_size(mut self, bytes: usize) -> Self {
        self.sink = self.sink.with_max_request_size(bytes);
        self
    }
}

impl Sink for OtlpSink {
    fn write(&mut self, trace: Trace) -> Result<(), SinkError> {
        self.runtime.within(|| self.sink.write(trace))
    }

    fn flush(&mut self) -> Result<(), SinkError> {
        self.runtime.within(|| self.sink.flush())
    }

    fn shutdown(&mut self) -> Result<(), SinkError> {
        self.runtime.within(|| self.sink.shutdown())
    }

    fn takes_only_sampled(&self) -> bool {
        self.sink.takes_only_sampled()
    }
}

/// The name and value of a setting's variable for traces, or else of its general one.
fn variable(setting: &str) -> Option<(String, String)> {
    ["TRACES_", ""].into_iter().find_map(|signal| {
        let name = format!("OTEL_EXPORTER_OTLP_{signal}{setting}");
        let value = env::var(&name).ok()?.trim().to_ascii_lowercase();
        (!value.is_empty()).then_some((name, value))
    })
}

/// The transport is named here, because the default depends on other crates' features.
fn exporter() -> Result<SpanExporter, SinkError> {
    let uses_tls = variable("ENDPOINT").is_some_and(|(_, url)| !url.starts_with("http://"));
    match variable("PROTOCOL") {
        Some((_, protocol)) if protocol == "grpc" => {
            let mut builder = SpanExporter::builder().with_tonic().with_protocol(Protocol::Grpc);
            if uses_tls {
                builder = builder.with_tls_config(ClientTlsConfig::new().with_native_roots());
            }
            Ok(builder.build()?)
        }
        Some((name, protocol)) if protocol != "http/protobuf" => {
            Err(format!("{name}: {protocol:?} is not grpc or http/protobuf").into())
        }
        _ => {
            let connector = HttpsConnectorBuilder::new().with_tls_config(tls(uses_tls)?);
            let connector = connector.https_or_http().enable_http1().build();
            let builder = SpanExporter::builder().with_http().with_protocol(Protocol::HttpBinary);
            Ok(builder.with_http_client(HyperClient::new(connector, timeout(), None)).build()?)
        }
    }
}

/// The exporter leaves the timeout to a client that it did not make.
fn timeout() -> Duration {
    match variable("TIMEOUT").and_then(|(_, milliseconds)| milliseconds.parse().ok()) {
        // To OpenTelemetry, zero means no limit.
        Some(0) => Duration::from_secs(u32::MAX.into()),
        Some(milliseconds) => Duration::from_millis(milliseconds),
        None => opentelemetry_otlp::OTEL_EXPORTER_OTLP_TIMEOUT_DEFAULT,
    }
}

/// Names its own cryptography, so that the program's choice of a default stays free.
fn tls(uses_tls: bool) -> Result<ClientConfig, rustls::Error> {
    let mut roots = RootCertStore::empty();
    if uses_tls {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    #[allow(deprecated, reason = "the other provider needs CMake on some platforms")]
    let provider = rustls::crypto::ring::default_provider();
    let builder = ClientConfig::builder_with_provider(provider.into());
    Ok(builder
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth())
}
