//! Our own codecs beside the usual crates, on the same bytes and one thread.

use std::hint::black_box;
use std::path::Path;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;
use serde_json::Value;
use spanbridge::Trace;
use spanbridge::cli::codecs;
use spanbridge::convert::Converter;

use crate::measure::best;
use crate::{row, spanbridge};

const RUNS: usize = 5;

pub fn compare(mixed: &Path) {
    // The spool encodes and decodes each record once, a trace at a time.
    let exported = spanbridge(&["convert", "--to", "otlp-proto"], mixed).output().unwrap().stdout;
    let groups = ExportTraceServiceRequest::decode(&*exported).unwrap().resource_spans.into_iter();
    let request = |group| ExportTraceServiceRequest { resource_spans: vec![group] }.encode_to_vec();
    let requests: Vec<_> = groups.map(request).collect();
    let prost = each(&requests, |request, out| {
        ExportTraceServiceRequest::decode(&**request).is_ok_and(|it| it.encode(out).is_ok())
    });
    let ours = each(&requests, |request, out| codecs::pass_through_protobuf(request, out));
    row("`prost` decoding and encoding its spans, against our codec", "s", prost, ours);

    let text = std::fs::read_to_string(mixed).unwrap();
    let lines: Vec<_> = text.lines().collect();
    let serde = each(&lines, |line, _| black_box(serde_json::from_str::<Value>(line)).is_ok());
    let ours = each(&lines, |line, _| codecs::parse_json(line));
    row("`serde_json` parsing its lines, against our reader", "s", serde, ours);

    let traces: Vec<Trace> = Converter::new().with_path(mixed).collect().unwrap();
    let serde = each(&traces, |trace, out| serde_json::to_writer(out, trace).is_ok());
    let ours = each(&traces, |trace, out| {
        codecs::write_trace(trace, out);
        true
    });
    row("`serde_json` writing its Traces, against our writer", "s", serde, ours);
}

fn each<T>(inputs: &[T], work: impl Fn(&T, &mut Vec<u8>) -> bool) -> Option<f64> {
    let mut out = Vec::new();
    best(RUNS, || {
        inputs.iter().all(|input| {
            out.clear();
            work(input, &mut out)
        })
    })
}
