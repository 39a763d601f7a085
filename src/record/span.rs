//! A span that has started.

use std::fmt::Display;
use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use opentelemetry::context::FutureExt;
use opentelemetry::global::BoxedTracer;
use opentelemetry::trace::{Status, TraceContextExt};
use opentelemetry::{Context, KeyValue, SpanId, TraceId};
use serde::Serialize;

use super::fields::{Fields, Payload};
use super::{Message, Score, Usage, value};

/// A handle on a recorded span. Dropping it ends nothing, and after the span's end it does nothing.
#[derive(Clone, Debug)]
pub struct Span(Arc<State>);

#[derive(Debug)]
struct State {
    /// Holds the OpenTelemetry span, and not this state, which would make a cycle.
    context: Context,
    lineage: Lineage,
    is_trace: bool,
    /// Written at the end, since the SDK keeps every value that a key was given and stops at 128.
    fields: Mutex<Option<Fields>>,
}

/// What a span passes on to those under it.
#[derive(Clone, Debug)]
pub(super) struct Lineage {
    pub tracer: Arc<BoxedTracer>,
    pub inherited: Arc<Vec<KeyValue>>,
    pub trace: Option<Span>,
    pub disabled: bool,
}

impl Span {
    pub(super) fn innermost(context: &Context) -> Option<Self> {
        context.get::<Self>().cloned()
    }

    pub(super) fn trace(&self) -> Option<Self> {
        if self.0.is_trace { Some(self.clone()) } else { self.0.lineage.trace.clone() }
    }

    pub(super) fn lineage(&self) -> Lineage {
        Lineage { trace: self.trace(), ..self.0.lineage.clone() }
    }

    fn edit(&self, change: impl FnOnce(&mut Fields)) -> &Self {
        if let Some(fields) = &mut *self.0.fields.lock().unwrap_or_else(PoisonError::into_inner) {
            change(fields);
        }
        self
    }

    /// The id of the trace, which is also the Trace's `metadata.trace_id`.
    pub fn trace_id(&self) -> TraceId {
        self.0.context.span().span_context().trace_id()
    }

    /// The OpenTelemetry id of the span.
    pub fn span_id(&self) -> SpanId {
        self.0.context.span().span_context().span_id()
    }

    /// False once it has ended, and when it is disabled, was sampled out or has no provider.
    pub fn is_recording(&self) -> bool {
        self.0.context.span().is_recording()
    }

    /// Runs `work` with this as the current span.
    pub fn in_scope<T>(&self, work: impl FnOnce() -> T) -> T {
        let _current = Context::from(self).attach();
        work()
    }

    /// Makes this the current span whenever `future` is polled.
    pub fn instrument<F: Future>(&self, future: F) -> impl Future<Output = F::Output> + use<F> {
        future.with_context(self.into())
    }

    /// Sets what went in: a tool's arguments, a query, or any data.
    ///
    /// For a model, an agent or a trace: text, [`Message`]s, or a provider's own messages.
    pub fn input(&self, input: &(impl Serialize + ?Sized)) -> &Self {
        let input = self.is_recording().then(|| value::json(input));
        self.edit(|fields| fields.input = input)
    }

    /// Sets what came out, in the same forms. For a trace, this is the run's final output.
    ///
    /// A provider's whole response body also gives the response's id, model and usage.
    pub fn output(&self, output: &(impl Serialize + ?Sized)) -> &Self {
        let output = self.is_recording().then(|| value::json(output));
        self.edit(|fields| fields.output = output)
    }

    /// Sets an attribute of the application's own. A value that no attribute can hold becomes JSON.
    pub fn attribute(&self, key: impl Into<String>, value: &(impl Serialize + ?Sized)) -> &Self {
        let attribute = KeyValue::new(key.into(), value::attribute(value));
        self.edit(|fields| fields.set_custom(attribute))
    }

    /// Sets a model call's token counts and cost. Those that `usage` lacks stay as they are.
    pub fn usage(&self, usage: &Usage) -> &Self {
        self.edit(|fields| usage.write(fields))
    }

    /// Sets the id that the provider gave its response.
    pub fn response_id(&self, id: impl Into<String>) -> &Self {
        self.edit(|fields| fields.set("gen_ai.response.id", id.into()))
    }

    /// Sets whether a guardrail stopped what it checked.
    pub fn triggered(&self, triggered: bool) -> &Self {
        self.edit(|fields| fields.set("gen_ai.guardrail.triggered", triggered))
    }

    /// Marks the span as failed. The first failure stands.
    pub fn fail<E: Display + ?Sized>(&self, error: &E) {
        self.fail_as(std::any::type_name::<E>(), &error.to_string());
    }

    pub(super) fn fail_as(&self, error_type: &'static str, message: &str) {
        self.edit(|fields| {
            _ = fields.failure.get_or_insert_with(|| (error_type, message.to_owned()))
        });
    }

    /// [`message`](super::message), under this span.
    pub fn message(&self, message: Message) {
        self.in_scope(|| super::message(message));
    }

    /// [`feedback`](super::feedback), under this span. It may come after the span's end.
    pub fn feedback(&self, name: impl Into<String>, score: impl Into<Score>) {
        self.in_scope(|| super::feedback(name, score));
    }

    /// [`signal`](super::signal), under this span.
    pub fn signal(&self, name: impl Into<String>, score: impl Into<Score>) {
        self.in_scope(|| super::signal(name, score));
    }

    fn end_at(&self, time: SystemTime) {
        let fields = self.0.fields.lock().unwrap_or_else(PoisonError::into_inner).take();
        let Some(mut fields) = fields else { return };
        let span = self.0.context.span();
        if let Some((error_type, message)) = fields.failure.take() {
            fields.set("error.type", error_type);
            span.set_status(Status::error(message));
        }
        if span.is_recording() {
            span.set_attributes(fields.into_attributes(&self.0.lineage.inherited));
        }
        span.end_with_timestamp(time);
    }
}

/// The context in which the span is current, for other OpenTelemetry code and for propagators.
impl From<&Span> for Context {
    fn from(span: &Span) -> Self {
        span.0.context.with_value(span.clone())
    }
}

impl From<&OpenSpan> for Context {
    fn from(span: &OpenSpan) -> Self {
        Self::from(&span.span)
    }
}

/// A started [`Span`], which ends when this is dropped.
#[derive(Debug)]
#[must_use = "the span ends when this is dropped"]
pub struct OpenSpan {
    span: Span,
    start: SystemTime,
    /// A span that a destructor opens during a panic has not failed.
    started_in_panic: bool,
    /// Being dropped now would mean that its future was cancelled.
    pub(super) is_cancellable: bool,
}

impl OpenSpan {
    pub(super) fn new(
        context: Context,
        lineage: Lineage,
        fields: Fields,
        start: SystemTime,
    ) -> Self {
        let is_trace = fields.payload == Payload::Run;
        let span =
            Span(Arc::new(State { context, lineage, is_trace, fields: Mutex::new(Some(fields)) }));
        Self { span, start, started_in_panic: std::thread::panicking(), is_cancellable: false }
    }

    /// Ends the span now.
    pub fn end(self) {}

    pub(super) fn end_at_start(self) {
        self.span.end_at(self.start);
    }
}

impl Deref for OpenSpan {
    type Target = Span;

    fn deref(&self) -> &Span {
        &self.span
    }
}

impl Drop for OpenSpan {
    fn drop(&mut self) {
        if std::thread::panicking() && !self.started_in_panic {
            self.fail_as("panic", "panicked");
        } else if self.is_cancellable {
            self.fail_as("cancelled", "cancelled");
        }
        self.span.end_at(now());
    }
}

/// The time, never the same twice: a coarse clock would leave the order of messages to chance.
pub(super) fn now() -> SystemTime {
    /// A clock that is further behind than this was set back, and is believed.
    const LARGEST_LEAD_NANOS: u64 = 20_000_000;
    static LAST: AtomicU64 = AtomicU64::new(0);
    let clock = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64;
    // 100 ns is the finest step that every platform's `SystemTime` holds.
    let next = |last: u64| {
        if last.saturating_sub(clock) > LARGEST_LEAD_NANOS { clock } else { clock.max(last + 100) }
    };
    let (Ok(last) | Err(last)) =
        LAST.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |last| Some(next(last)));
    UNIX_EPOCH + Duration::from_nanos(next(last))
}
