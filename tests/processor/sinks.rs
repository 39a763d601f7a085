//! Each sink, and sinks that misbehave.

use std::sync::mpsc;

use opentelemetry::Context;
use opentelemetry::trace::TraceContextExt;
use opentelemetry_otlp::{SpanExporter, WithExportConfig};
use opentelemetry_proto::tonic::collector::trace::v1::trace_service_server::{
    TraceService, TraceServiceServer,
};
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use spanbridge::Trace;
use spanbridge::processor::{ExporterSink, FileSink, MemorySink, Sink, SinkError, channel};
use tonic::transport::server::{Server, TcpIncoming};

use crate::{App, PATIENCE, model_calls};

#[test]
fn a_file_gets_one_trace_a_line_after_those_it_had() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("traces.jsonl");
    for question in ["First?", "Second?"] {
        let app = App::new(FileSink::append(&path).unwrap());
        app.chat(&Context::new(), question);
        app.shut_down();
    }
    let question = |line| serde_json::from_str::<Trace>(line).unwrap().last_user_text().unwrap();
    let written = std::fs::read_to_string(&path).unwrap();
    assert_eq!(written.lines().map(question).collect::<Vec<_>>(), ["First?", "Second?"]);

    let error = FileSink::append(directory.path().join("missing/traces.jsonl")).unwrap_err();
    assert!(error.to_string().contains("missing/traces.jsonl"));
}

#[test]
fn memory_keeps_only_the_latest_revision() {
    let sink = MemorySink::new();
    let app = App::new(sink.clone());
    let root = app.open(&Context::new());
    root.span().end();
    for question in ["First?", "Second?"] {
        app.chat(&root, question);
        app.flush();
    }
    assert_eq!(sink.traces().iter().map(model_calls).collect::<Vec<_>>(), [2]);
    sink.clear();
    assert_eq!(sink.traces(), []);
}

#[test]
fn a_full_channel_loses_nothing_and_closes_at_shutdown() {
    let (sink, traces) = channel(1);
    let app = App::new(sink);
    (0..20).for_each(|_| app.chat(&Context::new(), "Again?"));
    let reader = std::thread::spawn(move || std::iter::from_fn(|| traces.recv_blocking()).count());
    app.shut_down();
    assert_eq!(reader.join().unwrap(), 20);
}

struct Backend(mpsc::Sender<ExportTraceServiceRequest>);

#[tonic::async_trait]
impl TraceService for Backend {
    async fn export(
        &self,
        request: tonic::Request<ExportTraceServiceRequest>,
    ) -> tonic::Result<tonic::Response<ExportTraceServiceResponse>> {
        self.0.send(request.into_inner()).unwrap();
        Ok(tonic::Response::new(ExportTraceServiceResponse::default()))
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_otlp_exporter_gets_normalised_spans_in_requests_that_a_server_takes() {
    let (sender, requests) = mpsc::channel();
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let endpoint = format!("http://{}", incoming.local_addr().unwrap());
    tokio::spawn(
        Server::builder().serve_with_incoming(TraceServiceServer::new(Backend(sender)), incoming),
    );
    let exporter =
        SpanExporter::builder().with_tonic().with_endpoint(endpoint).with_timeout(PATIENCE);
    let app = App::new(ExporterSink::new(exporter.build().unwrap()));

    // One Trace of more than the server's limit of 4 MiB.
    let root = app.open(&Context::new());
    (0..5).for_each(|call| app.chat(&root, &call.to_string().repeat(900_000)));
    root.span().end();
    app.shut_down();

    let groups: Vec<_> = requests.try_iter().flat_map(|request| request.resource_spans).collect();
    let resource = &groups[0].resource.as_ref().unwrap().attributes;
    assert!(resource.iter().any(|attribute| attribute.key == "service.name"));
    let spans = groups.iter().flat_map(|group| &group.scope_spans).flat_map(|scope| &scope.spans);
    let calls: Vec<_> = spans.filter(|span| span.name == "chat gpt-4o").collect();
    assert_eq!(calls.len(), 5);
    assert_eq!(calls[0].trace_id, root.span().span_context().trace_id().to_bytes());
}

/// Fails in the way that the user's message asks for.
struct Moody {
    kept: MemorySink,
    fail_flush: bool,
}

impl Sink for Moody {
    fn write(&mut self, trace: Trace) -> Result<(), SinkError> {
        match &*trace.last_user_text().unwrap() {
            "panic" => panic!("as asked"),
            "write" => return Err("no room".into()),
            "flush" => self.fail_flush = true,
            _ => self.kept.write(trace)?,
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), SinkError> {
        if std::mem::take(&mut self.fail_flush) { Err("no disk".into()) } else { Ok(()) }
    }
}

#[test]
fn a_sink_that_fails_or_panics_is_reported_and_tried_again() {
    let kept = MemorySink::new();
    let app = App::new(Moody { kept: kept.clone(), fail_flush: false });
    for (how, cause) in [("panic", "panicked"), ("write", "no room"), ("flush", "no disk")] {
        app.chat(&Context::new(), how);
        assert!(app.provider.force_flush().unwrap_err().to_string().contains(cause));
    }
    app.chat(&Context::new(), "Better?");
    app.shut_down();
    let stats = app.monitor.stats();
    assert_eq!((stats.failed_traces, stats.delivered_traces, kept.traces().len()), (3, 1, 1));
}
