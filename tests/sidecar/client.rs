//! Talking to a sidecar.

use std::sync::Once;

use bytes::Bytes;
use prost::Message;
use reqwest::{RequestBuilder, Response};
use serde_json::Value;
use tonic::Status;
use tonic::client::Grpc;
use tonic::transport::Channel;
use tonic_prost::ProstCodec;

use crate::process::{PATIENCE, Sidecar, eventually};
use crate::telemetry::{Span, traces};

#[allow(clippy::all, dead_code, missing_docs)]
#[rustfmt::skip]
#[path = "../../src/sidecar/api/grpc/generated.rs"]
pub mod v1;

pub const PROTOBUF: &str = "application/x-protobuf";
pub const JSON: &str = "application/json";
pub const EXPORT_TRACES: &str = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";
pub const EXPORT_LOGS: &str = "/opentelemetry.proto.collector.logs.v1.LogsService/Export";

pub fn builder() -> reqwest::ClientBuilder {
    static PROVIDER: Once = Once::new();
    #[allow(deprecated)]
    PROVIDER.call_once(|| drop(rustls::crypto::ring::default_provider().install_default()));
    reqwest::Client::builder().no_proxy().timeout(PATIENCE)
}

pub fn http() -> reqwest::Client {
    builder().tls_certs_only([]).build().unwrap()
}

pub async fn json(response: Response) -> Value {
    serde_json::from_slice(&response.bytes().await.unwrap()).unwrap()
}

pub async fn unary<A: Message + 'static, R: Message + Default + 'static>(
    mut grpc: Grpc<Channel>,
    path: &'static str,
    request: impl tonic::IntoRequest<A>,
) -> Result<R, Status> {
    grpc.ready().await.unwrap();
    let (path, codec) = (path.parse().unwrap(), ProstCodec::default());
    Ok(grpc.unary(request.into_request(), path, codec).await?.into_inner())
}

impl Sidecar {
    pub fn post(&self, signal: &str, content_type: &str, body: impl Into<Bytes>) -> RequestBuilder {
        let request = http().post(format!("{}/v1/{signal}", self.http));
        request.header("content-type", content_type).body(body.into())
    }

    pub async fn try_send(&self, spans: &[Span]) -> Response {
        self.post("traces", PROTOBUF, traces(spans).encode_to_vec()).send().await.unwrap()
    }

    pub async fn send(&self, spans: &[Span]) {
        assert_eq!(self.try_send(spans).await.status(), 200);
    }

    pub async fn get(&self, path: &str) -> Response {
        http().get(format!("{}{path}", self.http)).send().await.unwrap()
    }

    pub async fn get_json(&self, path: &str) -> Value {
        let response = self.get(path).await;
        assert_eq!(response.status(), 200, "{path}");
        json(response).await
    }

    pub async fn channel(&self) -> Grpc<Channel> {
        Grpc::new(Channel::from_shared(self.grpc.clone()).unwrap().connect().await.unwrap())
    }

    /// The sum of the samples whose name and labels start with `prefix`.
    pub async fn metric(&self, prefix: &str) -> u64 {
        sum(&self.get("/metrics").await.text().await.unwrap(), prefix)
    }

    /// Waits until all that was acknowledged has been dealt with.
    pub async fn settled(&self) {
        eventually("waiting traces", async || {
            (self.metric("traces_waiting").await == 0).then_some(())
        })
        .await;
    }

    pub async fn metric_reaches(&self, prefix: &str, value: u64) {
        eventually(prefix, async || (self.metric(prefix).await >= value).then_some(())).await;
    }
}

pub fn sum(metrics: &str, prefix: &str) -> u64 {
    let samples = metrics.lines().filter_map(|line| line.strip_prefix("spanbridge_"));
    let values = samples.filter(|line| line.starts_with(prefix));
    values.map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap()).sum()
}
