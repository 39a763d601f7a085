//! Setting a span up, and starting it.

use std::fmt::Display;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::pin;
use std::sync::{Arc, Once};

use opentelemetry::baggage::{Baggage, BaggageExt};
use opentelemetry::global::{self, BoxedTracer};
use opentelemetry::trace::{
    Link, SpanBuilder, SpanContext, SpanKind, TraceContextExt, TraceFlags, TraceState, Tracer,
    TracerProvider,
};
use opentelemetry::{Context, InstrumentationScope, Key, KeyValue, SpanId, TraceId, Value};
use serde::Serialize;

use super::fields::{Fields, Payload};
use super::span::{Lineage, now};
use super::{OpenSpan, Span, value};
use crate::warn::warn;

/// A span that has not started. `K` is its [`kind`](super::kind), which adds settings.
///
/// | To start it | It is the current span | It fails on `Err` | It records the `Ok` value |
/// |---|---|---|---|
/// | [`start`](Self::start) | no | | |
/// | [`scope`](Self::scope), [`scope_async`](Self::scope_async) | yes | | |
/// | [`run`](Self::run), [`run_async`](Self::run_async) | yes | yes | |
/// | [`call`](Self::call), [`call_async`](Self::call_async) | yes | yes | yes |
///
/// Its parent is the span that was current when it was made, so it can move to another thread or
/// task before it starts. A panic fails the span however it was started.
#[derive(Debug)]
#[must_use = "nothing is recorded until the span is started"]
pub struct Builder<K> {
    pub(super) draft: Draft,
    kind: PhantomData<K>,
}

#[derive(Debug)]
pub(super) struct Draft {
    name: String,
    /// Set at the start, where a sampler sees them.
    identity: Vec<KeyValue>,
    parent: Context,
    has_explicit_parent: bool,
    disabled: bool,
    pub fields: Fields,
    pub trace_id: Option<TraceId>,
    pub inherited: Vec<KeyValue>,
    pub tracer: Option<Arc<BoxedTracer>>,
}

impl<K> Builder<K> {
    pub(super) fn new(operation: impl Into<Value>, name: String, payload: Payload) -> Self {
        let draft = Draft {
            name,
            identity: vec![KeyValue::new("gen_ai.operation.name", operation)],
            parent: Context::current(),
            has_explicit_parent: false,
            disabled: false,
            fields: Fields::new(payload),
            trace_id: None,
            inherited: Vec::new(),
            tracer: None,
        };
        Self { draft, kind: PhantomData }
    }

    /// The conventions name a span by its operation and its target.
    pub(super) fn named(
        operation: &'static str,
        key: &'static str,
        target: String,
        payload: Payload,
    ) -> Self {
        let mut builder = Self::new(operation, format!("{operation} {target}"), payload);
        builder.draft.identity.push(KeyValue::new(key, target));
        builder
    }

    pub(super) fn with(mut self, key: impl Into<Key>, value: impl Into<Value>) -> Self {
        self.draft.fields.set(key, value);
        self
    }

    /// Starts under this [`Span`] or OpenTelemetry [`Context`], rather than the current one.
    pub fn parent(mut self, parent: impl Into<Context>) -> Self {
        (self.draft.parent, self.draft.has_explicit_parent) = (parent.into(), true);
        self
    }

    /// When true, the code runs as usual, but neither this span nor any under it is recorded.
    pub fn disabled(mut self, disabled: bool) -> Self {
        self.draft.disabled = disabled;
        self
    }

    /// The application's own id for the span. OpenTelemetry's span id is always the SDK's choice.
    pub fn id(self, id: impl Into<String>) -> Self {
        self.with("gen_ai.span.id", id.into())
    }

    /// See [`Span::input`].
    pub fn input(mut self, input: &(impl Serialize + ?Sized)) -> Self {
        self.draft.fields.input = Some(value::json(input));
        self
    }

    /// See [`Span::attribute`].
    pub fn attribute(mut self, key: impl Into<String>, value: &(impl Serialize + ?Sized)) -> Self {
        self.draft.fields.set_custom(KeyValue::new(key.into(), value::attribute(value)));
        self
    }

    /// Starts the span. It ends when the result is dropped.
    pub fn start(self) -> OpenSpan {
        self.draft.start()
    }

    /// Records the span as a moment, with no duration.
    pub fn emit(self) {
        self.draft.start().end_at_start();
    }

    /// Runs `work` as the current span.
    pub fn scope<T>(self, work: impl FnOnce(&Span) -> T) -> T {
        let span = self.start();
        watching(&span, || work(&span))
    }

    /// Like [`scope`](Self::scope), and fails the span on an `Err`.
    pub fn run<T, E: Display>(self, work: impl FnOnce(&Span) -> Result<T, E>) -> Result<T, E> {
        self.scope(|span| work(span).inspect_err(|error| span.fail(error)))
    }

    /// Like [`run`](Self::run), and records the `Ok` value as the span's output.
    pub fn call<T: Serialize, E: Display>(
        self,
        work: impl FnOnce(&Span) -> Result<T, E>,
    ) -> Result<T, E> {
        self.run(|span| work(span).inspect(|output| _ = span.output(output)))
    }

    /// Runs a future as the current span, on whichever thread it is polled.
    ///
    /// The span starts at the first poll, and fails as `cancelled` if the future is dropped early.
    pub async fn scope_async<F: Future>(self, work: impl FnOnce(Span) -> F) -> F::Output {
        let mut span = self.start();
        span.is_cancellable = true;
        let output = {
            let mut future = pin!(watching(&span, || work(span.clone())));
            std::future::poll_fn(|task| watching(&span, || future.as_mut().poll(task))).await
        };
        span.is_cancellable = false;
        output
    }

    /// Like [`scope_async`](Self::scope_async), and fails the span on an `Err`.
    pub async fn run_async<T, E: Display, F>(self, work: impl FnOnce(Span) -> F) -> Result<T, E>
    where
        F: Future<Output = Result<T, E>>,
    {
        self.scope_async(|span| async move {
            work(span.clone()).await.inspect_err(|error| span.fail(error))
        })
        .await
    }

    /// Like [`run_async`](Self::run_async), and records the `Ok` value as the span's output.
    pub async fn call_async<T: Serialize, E: Display, F>(
        self,
        work: impl FnOnce(Span) -> F,
    ) -> Result<T, E>
    where
        F: Future<Output = Result<T, E>>,
    {
        self.run_async(|span| async move {
            work(span.clone()).await.inspect(|output| _ = span.output(output))
        })
        .await
    }
}

/// Runs `work` as the current span, and records the message of a panic that passes through.
fn watching<T>(span: &Span, work: impl FnOnce() -> T) -> T {
    catch_unwind(AssertUnwindSafe(|| span.in_scope(work))).unwrap_or_else(|panic| {
        let message = panic
            .downcast_ref::<String>()
            .map(String::as_str)
            .or(panic.downcast_ref::<&str>().copied());
        span.fail_as("panic", message.unwrap_or("panicked"));
        resume_unwind(panic)
    })
}

impl Draft {
    fn start(mut self) -> OpenSpan {
        let is_run = self.fields.payload == Payload::Run;
        let around = Span::innermost(&self.parent);
        let mut builder = SpanBuilder::from_name(self.name).with_attributes(self.identity);
        if self.fields.payload.is_request() {
            builder = builder.with_kind(SpanKind::Client);
        }
        let mut lineage = around.as_ref().map(Span::lineage).unwrap_or_else(|| Lineage {
            tracer: Arc::new(tracer(&global::tracer_provider())),
            inherited: Arc::default(),
            trace: None,
            disabled: false,
        });
        if is_run && !self.has_explicit_parent {
            if let Some(outer) = around.and_then(|span| span.trace()) {
                let (outer, inner) = (outer.trace_id(), &builder.name);
                tracing::warn!(target: "spanbridge", "`{inner}` starts inside the trace {outer}, and is recorded apart from it");
            }
            let surrounding = self.parent.span().span_context().clone();
            if surrounding.is_valid() {
                builder = builder.with_links(vec![Link::with_context(surrounding)]);
            }
            self.parent = without_span(&self.parent);
            (lineage.inherited, lineage.disabled) = (Arc::default(), false);
        }
        if let Some(id) = self.trace_id {
            // The SDK takes a trace id only from a parent.
            self.parent = self.parent.with_remote_span_context(stand_in(id, TraceFlags::SAMPLED));
        }
        if !self.inherited.is_empty() {
            let fields = Arc::make_mut(&mut lineage.inherited);
            self.inherited.into_iter().for_each(|field| value::upsert(fields, field));
        }
        lineage.tracer = self.tracer.unwrap_or(lineage.tracer);
        lineage.disabled |= self.disabled;
        let start = now();
        let context = if lineage.disabled {
            // Unsampled, so that other libraries' spans under it are dropped too.
            let known = Some(self.parent.span().span_context().trace_id())
                .filter(|id| *id != TraceId::INVALID);
            let id = known.unwrap_or_else(|| fastrand::u128(1..).into());
            self.parent.with_remote_span_context(stand_in(id, TraceFlags::NOT_SAMPLED))
        } else {
            let builder = builder.with_start_time(start);
            let context =
                self.parent.with_span(lineage.tracer.build_with_context(builder, &self.parent));
            warn_if_unrecorded(&context, &self.parent);
            context
        };
        OpenSpan::new(context, lineage, self.fields, start)
    }
}

/// A provider gives every span an id of its own, also one that it samples out.
fn warn_if_unrecorded(started: &Context, parent: &Context) {
    static WARNING: Once = Once::new();
    let id = |context: &Context| context.span().span_context().span_id();
    if [SpanId::INVALID, id(parent)].contains(&id(started)) && !parent.is_telemetry_suppressed() {
        WARNING.call_once(|| {
            warn(format_args!(
                "`record` has no tracer provider, so it records nothing. Call \
                 `global::set_tracer_provider` of opentelemetry 0.33 before recording; another \
                 version's provider is not seen. This is said only once."
            ));
        });
    }
}

/// A context cannot drop its span, and a sampler takes an empty one for a parent that was not sampled.
fn without_span(context: &Context) -> Context {
    let baggage = context.baggage().iter().map(|(key, entry)| (key.clone(), entry.clone()));
    let fresh = Context::new().with_baggage(baggage.collect::<Baggage>());
    if context.is_telemetry_suppressed() { fresh.with_telemetry_suppressed() } else { fresh }
}

fn stand_in(trace: TraceId, flags: TraceFlags) -> SpanContext {
    SpanContext::new(trace, SpanId::from(fastrand::u64(1..)), flags, true, TraceState::NONE)
}

pub(super) fn tracer<P>(provider: &P) -> BoxedTracer
where
    P: TracerProvider<
        Tracer: Tracer<Span: opentelemetry::trace::Span + Send + Sync + 'static>
                    + Send
                    + Sync
                    + 'static,
    >,
{
    let scope =
        InstrumentationScope::builder("spanbridge.record").with_version(env!("CARGO_PKG_VERSION"));
    BoxedTracer::new(Box::new(provider.tracer_with_scope(scope.build())))
}
