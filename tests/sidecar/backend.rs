//! A server to forward to.

use std::sync::{Arc, Mutex};

use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode};
use bytes::Bytes;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;
use tokio::sync::watch;

use crate::client::JSON;
use crate::process::eventually;
use crate::recordings::protobuf;
use crate::telemetry::Span;

#[derive(Clone)]
pub struct Received {
    pub path: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Received {
    pub fn holds(&self, text: &str) -> bool {
        memchr::memmem::find(&self.body, text.as_bytes()).is_some()
    }

    fn spans(&self) -> Vec<Span> {
        let request = match self.headers["content-type"] == JSON {
            _ if self.path != "/v1/traces" => return Vec::new(),
            true => protobuf::traces(&serde_json::from_slice(&self.body).unwrap()),
            false => ExportTraceServiceRequest::decode(&*self.body).unwrap(),
        };
        let scopes = request.resource_spans.into_iter().flat_map(|group| group.scope_spans);
        scopes.flat_map(|scope| scope.spans).collect()
    }
}

type Answer = fn(&Received) -> u16;

struct State {
    answer: Answer,
    begun: usize,
    kept: Vec<Received>,
}

/// An OTLP/HTTP server that keeps the requests that it answers with 200.
#[derive(Clone)]
pub struct Backend {
    pub url: String,
    state: Arc<Mutex<State>>,
    is_held: watch::Sender<bool>,
}

impl Backend {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new(State { answer: |_| 200, begun: 0, kept: Vec::new() }));
        let backend = Self { url, state, is_held: watch::Sender::new(false) };
        let Self { state, is_held, .. } = backend.clone();
        let routes = axum::Router::new().fallback(async move |request: Request| {
            let (parts, body) = request.into_parts();
            let body = axum::body::to_bytes(body, usize::MAX).await.unwrap();
            let received = Received { path: parts.uri.path().into(), headers: parts.headers, body };
            state.lock().unwrap().begun += 1;
            is_held.subscribe().wait_for(|is_held| !is_held).await.unwrap();
            let mut state = state.lock().unwrap();
            let status = (state.answer)(&received);
            state.kept.extend((status == 200).then_some(received));
            // 202 stands for a success whose body is past the limit.
            (
                StatusCode::from_u16(status).unwrap(),
                vec![0; if status == 202 { 5 << 20 } else { 0 }],
            )
        });
        tokio::spawn(async { axum::serve(listener, routes).await });
        backend
    }

    pub fn answer(&self, answer: Answer) {
        self.state.lock().unwrap().answer = answer;
    }

    /// Answers nothing until [`release`](Self::release).
    pub fn hold(&self) {
        self.is_held.send_replace(true);
    }

    pub fn release(&self) {
        self.is_held.send_replace(false);
    }

    pub async fn has_begun(&self, requests: usize) {
        let begun = async || (self.state.lock().unwrap().begun >= requests).then_some(());
        eventually("requests", begun).await;
    }

    fn kept(&self) -> Vec<Received> {
        self.state.lock().unwrap().kept.clone()
    }

    pub async fn has(&self, requests: usize) -> Vec<Received> {
        let kept = async || Some(self.kept()).filter(|kept| kept.len() >= requests);
        eventually("forwarded requests", kept).await
    }

    pub async fn has_spans(&self, count: usize) -> Vec<Span> {
        let spans = || self.kept().iter().flat_map(Received::spans).collect::<Vec<_>>();
        eventually("forwarded spans", async || Some(spans()).filter(|it| it.len() >= count)).await
    }
}
