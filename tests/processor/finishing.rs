//! When a trace counts as finished, and what comes after.

use std::time::Duration;

use opentelemetry::trace::{SpanContext, TraceContextExt, TraceFlags, TraceState};
use opentelemetry::{Context, SpanId, TraceId};
use spanbridge::processor::{MemorySink, channel};

use crate::{App, has_diagnostic, model_calls, patient, revision};

#[test]
fn a_trace_waits_for_its_last_open_span_though_the_root_has_ended() {
    let sink = MemorySink::new();
    let app = App::new(sink.clone());
    let root = app.open(&Context::new());
    let background = app.open(&root);
    app.chat(&root, "First?");
    root.span().end();
    app.flush();
    assert_eq!(sink.traces(), []);

    app.chat(&background, "Second?");
    background.span().end();
    app.flush();
    let [trace] = &sink.traces()[..] else { panic!("not one Trace") };
    assert_eq!((model_calls(trace), revision(trace)), (2, 1));
    assert!(!has_diagnostic(trace, "unfinished"));
}

#[test]
fn a_trace_with_a_remote_parent_arrives_without_a_flush() {
    let (sink, traces) = channel(1);
    let app = App::new(sink);
    let id = TraceId::from(0xabc);
    let remote = SpanContext::new(id, SpanId::from(1), TraceFlags::SAMPLED, true, TraceState::NONE);
    app.chat(&Context::new().with_remote_span_context(remote), "Hello?");
    let trace = traces.recv_blocking().unwrap();
    assert_eq!(trace.trace_id().unwrap(), id.to_string());
    assert_eq!(trace.last_user_text().unwrap(), "Hello?");
}

/// The model calls and revision of each Trace, when one call ends in the root and one after it.
fn deliveries_with_a_late_span(window: Duration) -> Vec<(usize, u64)> {
    let (sink, traces) = channel(4);
    let app = App::with(patient(sink).with_revision_window(window).build());
    let root = app.open(&Context::new());
    app.chat(&root, "Early?");
    root.span().end();
    app.flush();
    app.chat(&root, "Late?");
    app.shut_down();
    let id = root.span().span_context().trace_id().to_string();
    (std::iter::from_fn(|| traces.try_recv()))
        .inspect(|trace| assert_eq!(trace.trace_id().unwrap(), id))
        .map(|trace| (model_calls(&trace), revision(&trace)))
        .collect()
}

#[test]
fn a_late_span_gives_a_fuller_revision_within_the_window() {
    assert_eq!(deliveries_with_a_late_span(Duration::MAX), [(1, 1), (2, 2)]);
}

#[test]
fn a_late_span_past_the_window_is_still_delivered() {
    assert_eq!(deliveries_with_a_late_span(Duration::ZERO), [(1, 1), (1, 1)]);
}

#[test]
fn a_plain_trace_is_skipped_and_joins_genai_work_that_follows() {
    let sink = MemorySink::new();
    let app = App::new(sink.clone());
    let root = app.open(&Context::new());
    root.span().end();
    app.flush();
    assert_eq!((sink.traces().len(), app.monitor.stats().skipped_traces), (0, 1));

    app.chat(&root, "In the background?");
    app.flush();
    let trace = &sink.traces()[0];
    assert_eq!(trace.extra("spans").unwrap()[0]["name"], "request");
    assert_eq!(revision(trace), 1);
}

#[test]
fn shutdown_delivers_an_unfinished_trace_and_marks_it() {
    let sink = MemorySink::new();
    let app = App::new(sink.clone());
    let root = app.open(&Context::new());
    app.chat(&root, "Still there?");
    app.shut_down();
    let trace = &sink.traces()[0];
    assert!(has_diagnostic(trace, "unfinished"));
    assert_eq!(trace.last_user_text().unwrap(), "Still there?");
    assert_eq!(app.monitor.stats().held_bytes, 0);
}

#[test]
fn a_quiet_open_trace_is_delivered_marked_and_can_still_finish() {
    let (sink, traces) = channel(4);
    let app = App::with(patient(sink).with_idle_timeout(Duration::from_millis(1)).build());
    let root = app.open(&Context::new());
    app.chat(&root, "Approved?");
    assert!(has_diagnostic(&traces.recv_blocking().unwrap(), "unfinished"));
    root.span().end();
    let finished = traces.recv_blocking().unwrap();
    assert_eq!((model_calls(&finished), revision(&finished)), (1, 2));
    assert!(!has_diagnostic(&finished, "unfinished"));
}
