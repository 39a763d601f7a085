//! Load, memory and deadlines.

use std::collections::HashSet;
use std::process::Command;
use std::sync::mpsc;
use std::time::Duration;

use opentelemetry::trace::{Span, TraceContextExt, Tracer};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::error::OTelSdkError;
use opentelemetry_sdk::trace::SpanProcessor;
use spanbridge::Trace;
use spanbridge::processor::{MemorySink, Sink};

use crate::{App, PATIENCE, has_diagnostic, model_calls, patient, revision};

#[test]
fn eight_threads_and_100_000_traces_lose_none() {
    let (sender, delivered) = mpsc::channel();
    let sink = move |trace: Trace| {
        assert_eq!((model_calls(&trace), revision(&trace)), (1, 1));
        sender.send(trace.trace_id().unwrap().to_owned()).unwrap();
    };
    let app = App::new(sink);
    let record = |number: usize| {
        let mut call = app.tracer.start("chat");
        call.set_attribute(KeyValue::new("gen_ai.operation.name", "chat"));
        call.end();
        // Eight threads outrun the one that converts, which a real application does not.
        if number.is_multiple_of(500) {
            app.flush();
        }
        call.span_context().trace_id().to_string()
    };
    let recorded: HashSet<String> = std::thread::scope(|scope| {
        let threads = [(); 8].map(|()| scope.spawn(|| (0..12_500).map(record).collect::<Vec<_>>()));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    });
    app.shut_down();
    let stats = app.monitor.stats();
    assert_eq!((stats.delivered_traces, stats.failed_traces, stats.dropped_spans), (100_000, 0, 0));
    assert!(delivered.iter().collect::<HashSet<_>>() == recorded);
}

/// A sink that tells when it is entered, and then waits until the gate is dropped.
fn stalling() -> (impl Sink, mpsc::Receiver<()>, mpsc::Sender<()>) {
    let ((enter, entered), (gate, closed)) = (mpsc::channel(), mpsc::channel::<()>());
    (move |_: Trace| _ = (enter.send(()), closed.recv()), entered, gate)
}

#[test]
fn a_stalled_sink_costs_bounded_memory_and_every_drop_is_counted() {
    const LIMIT: usize = 1 << 20;
    let (sink, entered, gate) = stalling();
    let app = App::with(patient(sink).with_memory_limit(LIMIT).build());
    app.chat(&Context::new(), "First?");
    entered.recv().unwrap();
    for _ in 0..999 {
        app.chat(&Context::new(), &"x".repeat(10_000));
        assert!(app.monitor.stats().held_bytes <= LIMIT);
    }
    drop(gate);
    app.shut_down();
    let stats = app.monitor.stats();
    assert!((50..105).contains(&stats.delivered_traces), "{stats:?}");
    assert_eq!((stats.delivered_traces + stats.dropped_spans, stats.held_bytes), (1000, 0));
}

#[test]
fn many_drops_give_one_warning() {
    // A process of its own, since the warning goes to standard error.
    let test = "limits::a_stalled_sink_costs_bounded_memory_and_every_drop_is_counted";
    let run = Command::new(std::env::current_exe().unwrap()).args(["--exact", test]).output();
    let warnings = String::from_utf8(run.unwrap().stderr).unwrap();
    assert_eq!(warnings.matches("spanbridge: records were dropped").count(), 1, "{warnings}");
}

#[test]
fn a_trace_that_lost_a_span_still_finishes_and_says_so() {
    let sink = MemorySink::new();
    let app = App::with(patient(sink.clone()).with_memory_limit(100_000).build());
    let root = app.open(&Context::new());
    app.chat(&root, "Small?");
    app.chat(&root, &"x".repeat(200_000));
    root.span().end();
    app.flush();
    let trace = &sink.traces()[0];
    assert!(has_diagnostic(trace, "records_dropped") && !has_diagnostic(trace, "unfinished"));
    assert_eq!((model_calls(trace), app.monitor.stats().dropped_spans), (1, 1));
}

#[test]
fn finished_and_leaked_traces_make_room_for_new_ones() {
    let sink = MemorySink::new();
    let app = App::with(patient(sink.clone()).with_memory_limit(200_000).build());
    let mut leaked = Vec::new();
    for number in 0..200 {
        let root = app.open(&Context::new());
        app.chat(&root, &"x".repeat(5000));
        leaked.extend((number % 2 == 0).then_some(root));
        app.flush();
    }
    app.shut_down();
    let traces = sink.traces();
    assert_eq!((traces.len(), app.monitor.stats().dropped_spans), (200, 0));
    assert!(traces.iter().all(|trace| model_calls(trace) == 1));
    assert_eq!(traces.iter().filter(|trace| has_diagnostic(trace, "unfinished")).count(), 100);
}

#[test]
fn flush_and_shutdown_give_up_at_their_deadline() {
    let (sink, entered, _gate) = stalling();
    let deadline = Duration::from_millis(20);
    let app = App::with(patient(sink).with_flush_timeout(deadline).build());
    app.chat(&Context::new(), "Anyone?");
    entered.recv().unwrap();
    for outcome in [app.provider.force_flush(), app.provider.shutdown_with_timeout(deadline)] {
        assert!(outcome.unwrap_err().to_string().contains("Timeout(20ms)"));
    }
}

#[test]
fn a_second_shutdown_is_refused_at_once() {
    let processor = patient(MemorySink::new()).build();
    processor.shutdown_with_timeout(PATIENCE).unwrap();
    assert!(matches!(processor.shutdown(), Err(OTelSdkError::AlreadyShutdown)));
    assert!(matches!(processor.force_flush(), Err(OTelSdkError::AlreadyShutdown)));
}
