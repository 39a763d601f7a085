//! Parents, endings and failures.

use std::panic::{AssertUnwindSafe, catch_unwind};

use opentelemetry::Context;
use opentelemetry::trace::{Status, Tracer, TracerProvider};
use spanbridge::record;

use crate::{Recorder, attribute};

impl Recorder {
    fn parent_of(&self, name: &str) -> String {
        let id = self.span(name).parent_span_id;
        let parent = self.spans().into_iter().find(|span| span.span_context.span_id() == id);
        parent.map(|span| span.name.into()).unwrap_or_default()
    }

    fn failure_of(&self, name: &str) -> (String, Status) {
        (attribute(&self.span(name), "error.type"), self.span(name).status)
    }
}

#[test]
fn the_parent_is_the_current_span_unless_one_is_given() {
    let recorder = Recorder::new();
    assert!(record::current_span().is_none());
    recorder.run().scope(|run| {
        record::task("outer").scope(|outer| {
            assert_eq!(record::current_span().unwrap().span_id(), outer.span_id());
            assert_eq!(record::current_trace().unwrap().span_id(), run.span_id());
            recorder
                .provider
                .tracer("library")
                .in_span("foreign", |_| record::task("inner").emit());
            record::task("lifted").parent(run).emit();
        });
    });
    let parents = ["outer", "foreign", "inner", "lifted"].map(|name| recorder.parent_of(name));
    assert_eq!(parents, ["invoke_workflow test", "outer", "foreign", "invoke_workflow test"]);
    assert!(record::current_trace().is_none());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn parents_hold_across_awaits_tasks_and_threads() {
    let recorder = Recorder::new();
    let branch = |name: &'static str| {
        record::task(name).scope_async(move |_| async move {
            tokio::task::yield_now().await;
            record::task(format!("in {name}")).emit();
        })
    };
    let work = |run: record::Span| async move {
        let spawned = tokio::spawn(branch("spawned"));
        tokio::join!(branch("left"), branch("right"));
        spawned.await.unwrap();
        tokio::spawn(run.instrument(async { record::task("instrumented").emit() })).await.unwrap();
        let moved = record::task("moved");
        std::thread::spawn(move || moved.emit()).join().unwrap();
    };
    recorder.run().scope_async(work).await;
    for name in ["spawned", "left", "right"] {
        assert_eq!(recorder.parent_of(&format!("in {name}")), name);
    }
    for name in ["spawned", "left", "right", "instrumented", "moved"] {
        assert_eq!(recorder.parent_of(name), "invoke_workflow test");
    }
}

#[test]
fn a_span_ends_when_its_owner_is_dropped_whatever_handles_remain() {
    let recorder = Recorder::new();
    let run = recorder.run().start();
    let handle = run.clone();
    assert!(handle.is_recording() && recorder.spans().is_empty());
    drop(run);
    handle.output("too late");
    assert!(!handle.is_recording());
    assert_eq!(attribute(&recorder.span("invoke_workflow test"), "gen_ai.final_output"), "");
}

#[test]
fn an_err_or_a_panic_fails_the_span_and_passes_through() {
    let recorder = Recorder::new();
    recorder.run().scope(|_| {
        assert_eq!(record::task("fine").call(|_| "7".parse::<u8>()), Ok(7));
        assert!(record::task("refused").call(|_| "x".parse::<u8>()).is_err());
        assert!(catch_unwind(|| record::task("scoped").scope(|_| panic!("boom {}", 1))).is_err());
        let held = record::task("held").start();
        assert!(catch_unwind(AssertUnwindSafe(move || panic!("{}", held.span_id()))).is_err());
    });
    assert_eq!(attribute(&recorder.span("fine"), "output.value"), "7");
    assert_eq!(recorder.failure_of("fine"), (String::new(), Status::Unset));
    let (error_type, status) = recorder.failure_of("refused");
    assert!(error_type.ends_with("ParseIntError"));
    assert_eq!(status, Status::error("invalid digit found in string"));
    assert_eq!(recorder.failure_of("scoped"), ("panic".into(), Status::error("boom 1")));
    assert_eq!(recorder.failure_of("held").0, "panic");
}

#[tokio::test]
async fn a_future_fails_on_an_err_a_panic_or_cancellation() {
    let recorder = Recorder::new();
    let work = |_| async {
        assert_eq!(record::task("fine").call_async(|_| async { "7".parse::<u8>() }).await, Ok(7));
        assert!(record::task("refused").run_async(|_| async { Err::<(), _>("no") }).await.is_err());
        assert!(
            tokio::spawn(record::task("boom").scope_async(|_| async { panic!("boom") }))
                .await
                .is_err()
        );
        tokio::select! {
            biased;
            () = record::task("slow").scope_async(|_| std::future::pending()) => {}
            () = async {} => {}
        }
    };
    recorder.run().scope_async(work).await;
    assert_eq!(attribute(&recorder.span("fine"), "output.value"), "7");
    let statuses = ["fine", "refused", "boom", "slow"].map(|name| recorder.span(name).status);
    assert_eq!(
        statuses,
        [Status::Unset, Status::error("no"), Status::error("boom"), Status::error("cancelled")]
    );
}

#[test]
fn what_is_disabled_runs_and_records_nothing_under_it() {
    let recorder = Recorder::new();
    let work = |span: &record::Span| {
        record::tool("hidden").emit();
        record::message(record::Message::user("hidden"));
        recorder.provider.tracer("library").in_span("hidden", |_| span.is_recording())
    };
    assert!(!recorder.run().disabled(true).scope(work));
    assert!(recorder.spans().is_empty());
    recorder.run().scope(|_| record::task("hidden").disabled(true).scope(work));
    assert_eq!(recorder.spans().len(), 1);
}

#[test]
fn a_trace_is_its_own_unless_it_is_given_a_parent() {
    let recorder = Recorder::new();
    let (outer, inner, joined) = recorder.run().user("u-1").scope(|outer| {
        let inner = record::trace("inner").scope(|inner| inner.trace_id());
        let joined =
            record::trace("joined").parent(Context::current()).scope(|joined| joined.trace_id());
        (outer.trace_id(), inner, joined)
    });
    assert!(inner != outer && joined == outer);
    let inner = recorder.span("invoke_workflow inner");
    assert_eq!(inner.links[0].span_context.trace_id(), outer);
    assert_eq!(attribute(&inner, "user.id"), "");
}

#[test]
fn a_given_trace_id_is_used() {
    let hex = "0af7651916cd43dd8448eb211c80319c";
    for given in [hex, &format!("trace_{hex}"), "0af76519-16cd-43dd-8448-eb211c80319c"] {
        let recorder = Recorder::new();
        recorder.run().trace_id(given).scope(|_| record::model("openai", "gpt-4o").emit());
        assert_eq!(recorder.trace().trace_id(), Some(hex));
    }
    let recorder = Recorder::new();
    let [first, again, other] =
        ["order 1", "order 1", "order 2"].map(|id| recorder.run().trace_id(id).start().trace_id());
    assert!(first == again && first != other);
    assert_eq!(attribute(&recorder.spans()[0], "gen_ai.external_id"), "order 1");
}
