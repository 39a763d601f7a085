//! Spans into requests of a bounded size.

use bytes::Bytes;

use super::config::Protocol;
use crate::otlp;
use crate::telemetry::Span;

/// Under the 4 MiB that gRPC servers take by default.
pub(crate) const MAX_REQUEST_BYTES: usize = 4_000_000;

/// An encoded export request.
#[derive(Debug)]
pub(crate) struct Request {
    pub body: Bytes,
    /// How many spans it holds.
    pub spans: usize,
}

/// A cheap estimate of a span's encoded size.
pub(crate) fn weight(span: &Span<'_>) -> usize {
    let lists = span.events.iter().map(|event| &event.attributes).chain([&span.attributes]);
    let attributes = lists.flat_map(|list| list.iter());
    let sizes = attributes.map(|(key, value)| 16 + key.len() + value.as_str().map_or(8, str::len));
    128 + span.name.len() + sizes.sum::<usize>()
}

/// Requests of at most `max_bytes` before compression. A larger span gets a request of its own,
/// so that its refusal takes no other span with it.
pub(crate) fn requests(spans: &[Span<'_>], protocol: Protocol, max_bytes: usize) -> Vec<Request> {
    let mut requests = Vec::new();
    let mut waiting = vec![spans];
    while let Some(spans) = waiting.pop() {
        if spans.is_empty() {
            continue;
        }
        let mut total = 0;
        let fitting = spans.iter().take_while(|span| {
            total += weight(span);
            total <= max_bytes
        });
        let (batch, rest) = spans.split_at(fitting.count().max(1));
        waiting.push(rest);
        let mut body = Vec::new();
        match protocol {
            Protocol::HttpJson => otlp::json::encode_traces(batch, &mut body),
            Protocol::HttpProtobuf | Protocol::Grpc => {
                otlp::protobuf::encode_traces(batch, &mut body)
            }
        }
        if body.len() <= max_bytes || batch.len() == 1 {
            requests.push(Request { body: body.into(), spans: batch.len() });
        } else {
            let (first, second) = batch.split_at(batch.len() / 2);
            waiting.extend([second, first]);
        }
    }
    requests
}
