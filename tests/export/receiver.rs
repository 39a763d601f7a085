//! An OTLP receiver on loopback that follows a script. It speaks gRPC and HTTP on one port.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTracePartialSuccess, ExportTraceServiceResponse,
};
use prost::Message;
use serde_json::json;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::runtime::Runtime;
use tokio::sync::Notify;
use tokio_rustls::TlsAcceptor;
use tonic::{Code, Status};
use tonic_types::{ErrorDetails, StatusExt};

#[derive(Clone, Copy, Debug)]
pub enum Reply {
    Accept,
    /// Partial success, with this many spans rejected.
    Reject(i64),
    /// Asks for a pause of one second.
    Throttle,
    /// Over HTTP, asks for a pause of over a second by naming a date.
    ThrottleUntil,
    Refuse(u16, Code),
    /// Closes the connection without an answer.
    Drop,
    Stall,
    /// What a web server that knows no OTLP answers.
    Page,
}

#[derive(Clone, Debug)]
pub struct Received {
    pub at: Instant,
    pub path: String,
    pub headers: HeaderMap,
    /// Unframed and decompressed.
    pub body: Vec<u8>,
}

#[derive(Default)]
struct State {
    script: VecDeque<Reply>,
    received: Vec<Received>,
}

pub struct Receiver {
    pub url: String,
    state: Arc<Mutex<State>>,
    pub runtime: Runtime,
}

impl Receiver {
    /// After its script, it accepts everything.
    pub fn start(script: &[Reply]) -> Self {
        Self::with_tls(script, None)
    }

    pub fn with_tls(script: &[Reply], tls: Option<TlsAcceptor>) -> Self {
        let runtime = Runtime::new().unwrap();
        let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let state =
            Arc::new(Mutex::new(State { script: script.to_vec().into(), received: Vec::new() }));
        let shared = state.clone();
        runtime.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                if let Some(tls) = &tls {
                    let Ok(socket) = tls.accept(socket).await else { continue };
                    tokio::spawn(serve(socket, shared.clone()));
                } else {
                    tokio::spawn(serve(socket, shared.clone()));
                }
            }
        });
        Self { url, state, runtime }
    }

    pub fn received(&self) -> Vec<Received> {
        self.state.lock().unwrap().received.clone()
    }

    /// Every request, as one file that `convert` reads.
    pub fn file(&self) -> Vec<u8> {
        self.received().into_iter().flat_map(|request| request.body).collect()
    }
}

async fn serve(
    socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    state: Arc<Mutex<State>>,
) {
    let hang_up = Arc::new(Notify::new());
    let answer = |request| answer(request, state.clone(), hang_up.clone());
    let server = hyper_util::server::conn::auto::Builder::new(TokioExecutor::new());
    tokio::select! {
        _ = server.serve_connection(TokioIo::new(socket), hyper::service::service_fn(answer)) => {}
        () = hang_up.notified() => {}
    }
}

type Answer = Response<BoxBody<Bytes, std::convert::Infallible>>;

async fn answer(
    request: Request<Incoming>,
    state: Arc<Mutex<State>>,
    hang_up: Arc<Notify>,
) -> io::Result<Answer> {
    let (head, body) = request.into_parts();
    let body = body.collect().await.map_err(io::Error::other)?.to_bytes();
    let content_type = head.headers["content-type"].to_str().unwrap().to_owned();
    let is_grpc = content_type == "application/grpc";
    let (is_gzip, mut payload) = match is_grpc {
        true => (body[0] == 1, &body[5..]),
        false => (head.headers.contains_key("content-encoding"), &body[..]),
    };
    let mut body = Vec::new();
    match is_gzip {
        true => flate2::read::GzDecoder::new(payload).read_to_end(&mut body)?,
        false => payload.read_to_end(&mut body)?,
    };
    let reply = {
        let (mut state, path) = (state.lock().unwrap(), head.uri.path().into());
        state.received.push(Received { at: Instant::now(), path, headers: head.headers, body });
        state.script.pop_front().unwrap_or(Reply::Accept)
    };
    if let Reply::Drop = reply {
        hang_up.notify_one();
    }
    if let Reply::Drop | Reply::Stall = reply {
        std::future::pending::<()>().await;
    }
    Ok(if is_grpc { grpc(reply) } else { plain_http(reply, &content_type) })
}

fn export_response(reply: Reply) -> Vec<u8> {
    let partial_success = match reply {
        Reply::Reject(rejected_spans) => {
            Some(ExportTracePartialSuccess { rejected_spans, error_message: "too old".into() })
        }
        _ => None,
    };
    ExportTraceServiceResponse { partial_success }.encode_to_vec()
}

fn grpc(reply: Reply) -> Answer {
    let pause = ErrorDetails::with_retry_info(Some(Duration::from_secs(1)));
    let status = match reply {
        Reply::Throttle => Status::with_error_details(Code::ResourceExhausted, "busy", pause),
        Reply::Refuse(_, code) => Status::new(code, "not for you"),
        _ => Status::ok(""),
    };
    let mut body = Vec::new();
    if status.code() == Code::Ok {
        let message = export_response(reply);
        body = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
    }
    let mut trailers = HeaderMap::new();
    status.add_header(&mut trailers).unwrap();
    let body = Full::from(body).with_trailers(async { Some(Ok(trailers)) });
    Response::builder().header("content-type", "application/grpc").body(body.boxed()).unwrap()
}

fn plain_http(reply: Reply, content_type: &str) -> Answer {
    let is_json = content_type == "application/json";
    let head = Response::builder().header("content-type", content_type);
    let (head, body) = match reply {
        Reply::Throttle => (head.status(429).header("retry-after", "1"), Vec::new()),
        Reply::ThrottleUntil => {
            let date = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(2));
            (head.status(503).header("retry-after", date), Vec::new())
        }
        Reply::Refuse(status, _) if is_json => {
            (head.status(status), br#"{"message":"not for you"}"#.into())
        }
        Reply::Refuse(status, _) => {
            let reason =
                tonic_types::Status { message: "not for you".into(), ..Default::default() };
            (head.status(status), reason.encode_to_vec())
        }
        Reply::Page => (Response::builder().header("content-type", "text/html"), b"<html>".into()),
        Reply::Reject(count) if is_json => {
            let partial = json!({"rejectedSpans": count.to_string(), "errorMessage": "too old"});
            (head, json!({"partialSuccess": partial}).to_string().into())
        }
        _ if is_json => (head, b"{}".into()),
        _ => (head, export_response(reply)),
    };
    head.body(Full::from(body).boxed()).unwrap()
}
