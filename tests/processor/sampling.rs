//! What a sampler recorded but did not sample.

use opentelemetry::logs::{LogRecord, Logger, LoggerProvider};
use opentelemetry::trace::{Link, SpanKind, TraceContextExt, TraceState, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue, TraceId};
use opentelemetry_sdk::logs::SdkLoggerProvider;
use opentelemetry_sdk::trace::{
    InMemorySpanExporter, SamplingDecision, SamplingResult, SdkTracerProvider, ShouldSample,
};
use spanbridge::processor::{ExporterSink, MemorySink, to_traces};

use crate::{chat_attributes, patient};

#[derive(Clone, Debug)]
struct ByName;

impl ShouldSample for ByName {
    fn should_sample(
        &self,
        _: Option<&Context>,
        _: TraceId,
        name: &str,
        _: &SpanKind,
        _: &[KeyValue],
        _: &[Link],
    ) -> SamplingResult {
        let decision = match name {
            "sampled" => SamplingDecision::RecordAndSample,
            "recorded" => SamplingDecision::RecordOnly,
            _ => SamplingDecision::Drop,
        };
        SamplingResult { decision, attributes: Vec::new(), trace_state: TraceState::NONE }
    }
}

#[test]
fn an_exporter_gets_only_what_was_sampled_and_other_sinks_what_was_recorded() {
    let (exporter, memory) = (InMemorySpanExporter::default(), MemorySink::new());
    let exporting = patient(ExporterSink::new(exporter.clone())).build();
    let loggers =
        SdkLoggerProvider::builder().with_log_processor(exporting.log_processor()).build();
    let provider = SdkTracerProvider::builder()
        .with_sampler(ByName)
        .with_span_processor(exporting)
        .with_span_processor(patient(memory.clone()).build())
        .build();
    let logger = loggers.logger("test");
    for name in ["sampled", "recorded", "dropped"] {
        provider.tracer("test").in_span(name, |context| {
            context.span().set_attributes(chat_attributes(name));
            let mut record = logger.create_log_record();
            record.set_event_name("gen_ai.client.inference.operation.details");
            for attribute in chat_attributes(name) {
                record.add_attribute(attribute.key, attribute.value.to_string());
            }
            logger.emit(record);
        });
    }
    provider.force_flush().unwrap();

    let questions = |traces: Vec<spanbridge::Trace>| -> Vec<_> {
        traces.iter().filter_map(|trace| trace.last_user_text()).collect()
    };
    assert_eq!(questions(to_traces(&exporter.get_finished_spans().unwrap(), None)), ["sampled"]);
    assert_eq!(questions(memory.traces()), ["sampled", "recorded"]);
}
