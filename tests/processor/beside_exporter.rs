//! A processor beside ordinary exporters, so that `convert` can be given the same records.

use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::transform::logs::tonic::group_logs_by_resource_and_scope;
use opentelemetry_proto::transform::trace::tonic::group_spans_by_resource_and_scope;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::logs::{InMemoryLogExporter, LogBatch, SdkLoggerProvider};
use opentelemetry_sdk::trace::{InMemorySpanExporter, SdkTracerProvider};
use prost::Message;
use spanbridge::processor::TraceProcessor;
use tempfile::TempDir;

pub struct Providers {
    pub tracers: SdkTracerProvider,
    pub loggers: SdkLoggerProvider,
    resource: Resource,
    spans: InMemorySpanExporter,
    logs: InMemoryLogExporter,
}

impl Providers {
    pub fn new(processor: TraceProcessor, resource: Resource) -> Self {
        let (spans, logs) = (InMemorySpanExporter::default(), InMemoryLogExporter::default());
        let loggers = (SdkLoggerProvider::builder().with_resource(resource.clone()))
            .with_log_processor(processor.log_processor())
            .with_simple_exporter(logs.clone())
            .build();
        let tracers = (SdkTracerProvider::builder().with_resource(resource.clone()))
            .with_span_processor(processor)
            .with_simple_exporter(spans.clone())
            .build();
        Self { tracers, loggers, resource, spans, logs }
    }

    /// A folder with the requests that the OTLP exporter would have sent.
    pub fn exported(&self) -> TempDir {
        let (resource, directory) = ((&self.resource).into(), tempfile::tempdir().unwrap());
        let resource_spans =
            group_spans_by_resource_and_scope(self.spans.get_finished_spans().unwrap(), &resource);
        let logs = self.logs.get_emitted_logs().unwrap();
        let logs: Vec<_> = logs.iter().map(|log| (&log.record, &log.instrumentation)).collect();
        let resource_logs = group_logs_by_resource_and_scope(&LogBatch::new(&logs), &resource);
        let write =
            |name, request: Vec<u8>| std::fs::write(directory.path().join(name), request).unwrap();
        write("spans.pb", ExportTraceServiceRequest { resource_spans }.encode_to_vec());
        write("logs.pb", ExportLogsServiceRequest { resource_logs }.encode_to_vec());
        directory
    }
}
