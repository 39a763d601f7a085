//! Our own codecs, for the benchmark that sets them against the usual crates.

use crate::Trace;
use crate::json::Document;
use crate::otlp::protobuf::{decode_traces, encode_traces};

/// Decodes a protobuf request of spans, and appends it encoded again.
pub fn pass_through_protobuf(request: &[u8], out: &mut Vec<u8>) -> bool {
    decode_traces(request).map(|batch| encode_traces(&batch.spans, out)).is_ok()
}

/// Whether the text is JSON.
pub fn parse_json(text: &str) -> bool {
    std::hint::black_box(Document::parse(text)).is_ok()
}

/// Appends the Trace as JSON.
pub fn write_trace(trace: &Trace, out: &mut Vec<u8>) {
    trace.write_json(out);
}
