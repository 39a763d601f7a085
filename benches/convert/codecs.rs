//! What the usual crates would cost in place of our protobuf codec and of `sonic-rs`.

use std::hint::black_box;
use std::path::Path;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;
use serde_json::Value;

use crate::measure::best;
use crate::{row, spanbridge};

/// `whole` is the time that all of `convert` takes on one core.
pub fn compare(mixed: &Path, whole: Option<f64>) {
    let written = |format| spanbridge(&["convert", "--to", format], mixed).output().unwrap().stdout;

    // The spool encodes and decodes each record once, a trace at a time.
    let spans = ExportTraceServiceRequest::decode(&*written("otlp-proto")).unwrap().resource_spans;
    let requests =
        spans.into_iter().map(|it| ExportTraceServiceRequest { resource_spans: vec![it] });
    let requests: Vec<_> = requests.collect();
    let round_trip = |request: &ExportTraceServiceRequest| {
        black_box(ExportTraceServiceRequest::decode(&*request.encode_to_vec())).is_ok()
    };
    let prost = best(5, || requests.iter().all(round_trip));
    row(
        "prost encoding and decoding its spans, against all of `convert` on one core",
        "s",
        prost,
        whole,
    );

    let lines = written("trace");
    let traces = serde_json::Deserializer::from_slice(&lines).into_iter::<Value>();
    let (traces, mut out): (Vec<_>, _) = (traces.map(Result::unwrap).collect(), Vec::new());
    let mut time = |write: fn(&mut Vec<u8>, &Value) -> bool| {
        best(5, || {
            traces.iter().all(|trace| {
                out.clear();
                write(&mut out, trace)
            })
        })
    };
    let serde = time(|out, trace| serde_json::to_writer(out, trace).is_ok());
}
