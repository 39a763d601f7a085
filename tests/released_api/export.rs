//! `spanbridge::export` as released.

use opentelemetry_sdk::resource::Resource;
use opentelemetry_sdk::trace::SpanData;
use spanbridge::export::*;
use spanbridge::trace::Trace;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;

const _: fn(&Trace) -> Vec<ResourceSpans> = to_span_data;

fn _resource_spans_fields(it: ResourceSpans) {
    let _: Resource = it.resource;
    let _: Vec<SpanData> = it.spans;
}
implements!(ResourceSpans: Clone, Debug, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
