//! `spanbridge::record` as released.

use opentelemetry::Context;
use opentelemetry::SpanId;
use opentelemetry::TraceId;
use opentelemetry::trace::Tracer;
use opentelemetry::trace::TracerProvider;
use serde::Serialize;
use spanbridge::record::*;
use std::fmt::Debug;
use std::fmt::Display;
use std::ops::Deref;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;

fn _agent(name: impl Into<String>) -> Builder<kind::Agent> {
    agent(name)
}
const _: fn() -> Option<Span> = current_span;
const _: fn() -> Option<Span> = current_trace;
fn _custom(name: impl Into<String>) -> Builder<kind::Work> {
    custom(name)
}
fn _feedback(name: impl Into<String>, score: impl Into<Score>) {
    feedback(name, score)
}
fn _guardrail(name: impl Into<String>) -> Builder<kind::Work> {
    guardrail(name)
}
fn _handoff(from: impl Into<String>, to: impl Into<String>) -> Builder<kind::Work> {
    handoff(from, to)
}
const _: fn(Message) = message;
fn _model(provider: impl Into<String>, name: impl Into<String>) -> Builder<kind::Model> {
    model(provider, name)
}
const _: fn() -> Builder<kind::Model> = response;
fn _retrieval(data_source: impl Into<String>) -> Builder<kind::Work> {
    retrieval(data_source)
}
fn _signal(name: impl Into<String>, score: impl Into<Score>) {
    signal(name, score)
}
fn _span(span_type: impl Into<String>, name: impl Into<String>) -> Builder<kind::Work> {
    span(span_type, name)
}
fn _task(name: impl Into<String>) -> Builder<kind::Work> {
    task(name)
}
fn _tool(name: impl Into<String>) -> Builder<kind::Tool> {
    tool(name)
}
fn _trace(workflow: impl Into<String>) -> Builder<kind::Trace> {
    trace(workflow)
}

implements!(Builder<kind::Model>: Debug, Send, Sync, Unpin);
fn _builder_parent<K>(it: Builder<K>, parent: impl Into<Context>) -> Builder<K> {
    Builder::parent(it, parent)
}
fn _builder_disabled<K>(it: Builder<K>, disabled: bool) -> Builder<K> {
    Builder::disabled(it, disabled)
}
fn _builder_id<K>(it: Builder<K>, id: impl Into<String>) -> Builder<K> {
    Builder::id(it, id)
}
fn _builder_input<K>(it: Builder<K>, input: &(impl Serialize + ?Sized)) -> Builder<K> {
    Builder::input(it, input)
}
fn _builder_attribute<K>(
    it: Builder<K>,
    key: impl Into<String>,
    value: &(impl Serialize + ?Sized),
) -> Builder<K> {
    Builder::attribute(it, key, value)
}
fn _builder_start<K>(it: Builder<K>) -> OpenSpan {
    Builder::start(it)
}
fn _builder_emit<K>(it: Builder<K>) {
    Builder::emit(it)
}
fn _builder_scope<K, T>(it: Builder<K>, work: impl FnOnce(&Span) -> T) -> T {
    Builder::scope(it, work)
}
fn _builder_run<K, T, E: Display>(
    it: Builder<K>,
    work: impl FnOnce(&Span) -> Result<T, E>,
) -> Result<T, E> {
    Builder::run(it, work)
}
fn _builder_call<K, T: Serialize, E: Display>(
    it: Builder<K>,
    work: impl FnOnce(&Span) -> Result<T, E>,
) -> Result<T, E> {
    Builder::call(it, work)
}
async fn _builder_scope_async<K, F: Future>(
    it: Builder<K>,
    work: impl FnOnce(Span) -> F,
) -> F::Output {
    Builder::scope_async(it, work).await
}
async fn _builder_run_async<K, T, E: Display, F>(
    it: Builder<K>,
    work: impl FnOnce(Span) -> F,
) -> Result<T, E>
where
    F: Future<Output = Result<T, E>>,
{
    Builder::run_async(it, work).await
}
async fn _builder_call_async<K, T: Serialize, E: Display, F>(
    it: Builder<K>,
    work: impl FnOnce(Span) -> F,
) -> Result<T, E>
where
    F: Future<Output = Result<T, E>>,
{
    Builder::call_async(it, work).await
}
const _: fn(Builder<kind::Trace>, &str) -> Builder<kind::Trace> = Builder::<kind::Trace>::trace_id;
fn _builder_external_id(it: Builder<kind::Trace>, id: impl Into<String>) -> Builder<kind::Trace> {
    Builder::<kind::Trace>::external_id(it, id)
}
fn _builder_user(it: Builder<kind::Trace>, id: impl Into<String>) -> Builder<kind::Trace> {
    Builder::<kind::Trace>::user(it, id)
}
fn _builder_session(it: Builder<kind::Trace>, id: impl Into<String>) -> Builder<kind::Trace> {
    Builder::<kind::Trace>::session(it, id)
}
fn _builder_conversation(it: Builder<kind::Trace>, id: impl Into<String>) -> Builder<kind::Trace> {
    Builder::<kind::Trace>::conversation(it, id)
}
fn _builder_group(it: Builder<kind::Trace>, id: impl Into<String>) -> Builder<kind::Trace> {
    Builder::<kind::Trace>::group(it, id)
}
fn _builder_metadata(
    it: Builder<kind::Trace>,
    key: impl Into<String>,
    value: &(impl Serialize + ?Sized),
) -> Builder<kind::Trace> {
    Builder::<kind::Trace>::metadata(it, key, value)
}
fn _builder_context(
    it: Builder<kind::Trace>,
    key: impl Into<String>,
    value: &(impl Serialize + ?Sized),
) -> Builder<kind::Trace> {
    Builder::<kind::Trace>::context(it, key, value)
}
fn _builder_provider<P>(it: Builder<kind::Trace>, provider: &P) -> Builder<kind::Trace>
where
    P: TracerProvider<
        Tracer: Tracer<Span: opentelemetry::trace::Span + Send + Sync + 'static>
                    + Send
                    + Sync
                    + 'static,
    >,
{
    Builder::<kind::Trace>::provider(it, provider)
}
fn _builder_description(
    it: Builder<kind::Agent>,
    description: impl Into<String>,
) -> Builder<kind::Agent> {
    Builder::<kind::Agent>::description(it, description)
}
fn _builder_tools(
    it: Builder<kind::Agent>,
    tools: impl IntoIterator<Item: Into<String>>,
) -> Builder<kind::Agent> {
    Builder::<kind::Agent>::tools(it, tools)
}
fn _builder_handoffs(
    it: Builder<kind::Agent>,
    agents: impl IntoIterator<Item: Into<String>>,
) -> Builder<kind::Agent> {
    Builder::<kind::Agent>::handoffs(it, agents)
}
fn _builder_output_type(
    it: Builder<kind::Agent>,
    output_type: impl Into<String>,
) -> Builder<kind::Agent> {
    Builder::<kind::Agent>::output_type(it, output_type)
}
fn _builder_instructions(
    it: Builder<kind::Model>,
    text: impl Into<String>,
) -> Builder<kind::Model> {
    Builder::<kind::Model>::instructions(it, text)
}
fn _builder_tool_definitions(
    it: Builder<kind::Model>,
    tools: &(impl Serialize + ?Sized),
) -> Builder<kind::Model> {
    Builder::<kind::Model>::tool_definitions(it, tools)
}
fn _builder_parameter(
    it: Builder<kind::Model>,
    name: &str,
    value: &(impl Serialize + ?Sized),
) -> Builder<kind::Model> {
    Builder::<kind::Model>::parameter(it, name, value)
}
fn _builder_parameters(
    it: Builder<kind::Model>,
    settings: &(impl Serialize + ?Sized),
) -> Builder<kind::Model> {
    Builder::<kind::Model>::parameters(it, settings)
}
fn _builder_call_id(it: Builder<kind::Tool>, id: impl Into<String>) -> Builder<kind::Tool> {
    Builder::<kind::Tool>::call_id(it, id)
}
fn _builder_description_2(
    it: Builder<kind::Tool>,
    description: impl Into<String>,
) -> Builder<kind::Tool> {
    Builder::<kind::Tool>::description(it, description)
}

implements!(Message: Clone, Debug, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
fn _message_new(role: impl Into<String>, parts: impl IntoIterator<Item = Part>) -> Message {
    Message::new(role, parts)
}
fn _message_system(text: impl Into<String>) -> Message {
    Message::system(text)
}
fn _message_user(text: impl Into<String>) -> Message {
    Message::user(text)
}
fn _message_assistant(text: impl Into<String>) -> Message {
    Message::assistant(text)
}
fn _message_tool(call_id: &str, result: &(impl Serialize + ?Sized)) -> Message {
    Message::tool(call_id, result)
}
const _: fn(Message, Part) -> Message = Message::with;
fn _message_finish_reason(it: Message, reason: impl Into<String>) -> Message {
    Message::finish_reason(it, reason)
}
const _: fn(Message) -> Message = Message::internal;

implements!(OpenSpan: Debug, Deref<Target = Span>, Send, Sync, Unpin);
const _: fn(OpenSpan) = OpenSpan::end;

implements!(Part: Clone, Debug, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
fn _part_text(text: impl Into<String>) -> Part {
    Part::text(text)
}
fn _part_reasoning(text: impl Into<String>) -> Part {
    Part::reasoning(text)
}
fn _part_tool_call(id: &str, name: &str, arguments: &(impl Serialize + ?Sized)) -> Part {
    Part::tool_call(id, name, arguments)
}
const _: fn(&str, &str) -> Part = Part::uri;
const _: fn(&str, &[u8]) -> Part = Part::blob;
const _: fn(&str, &str) -> Part = Part::file;

implements!(Score: Clone, Debug, Default, From<&'static str>, From<String>, From<bool>, From<f64>, From<i32>, PartialEq, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
fn _score_with_label(it: Score, label: impl Into<String>) -> Score {
    Score::with_label(it, label)
}
fn _score_with_explanation(it: Score, explanation: impl Into<String>) -> Score {
    Score::with_explanation(it, explanation)
}

implements!(Span: Clone, Debug, Send, Sync, Unpin);
const _: fn(&Span) -> TraceId = Span::trace_id;
const _: fn(&Span) -> SpanId = Span::span_id;
const _: fn(&Span) -> bool = Span::is_recording;
fn _span_in_scope<T>(it: &Span, work: impl FnOnce() -> T) -> T {
    Span::in_scope(it, work)
}
fn _span_instrument<F: Future>(it: &Span, future: F) -> impl Future<Output = F::Output> + use<F> {
    Span::instrument(it, future)
}
fn _span_input<'s>(it: &'s Span, input: &(impl Serialize + ?Sized)) -> &'s Span {
    Span::input(it, input)
}
fn _span_output<'s>(it: &'s Span, output: &(impl Serialize + ?Sized)) -> &'s Span {
    Span::output(it, output)
}
fn _span_attribute<'s>(
    it: &'s Span,
    key: impl Into<String>,
    value: &(impl Serialize + ?Sized),
) -> &'s Span {
    Span::attribute(it, key, value)
}
const _: for<'s> fn(&'s Span, &Usage) -> &'s Span = Span::usage;
fn _span_response_id(it: &Span, id: impl Into<String>) -> &Span {
    Span::response_id(it, id)
}
const _: fn(&Span, bool) -> &Span = Span::triggered;
fn _span_fail<E: Display + ?Sized>(it: &Span, error: &E) {
    Span::fail(it, error)
}
const _: fn(&Span, Message) = Span::message;
fn _span_feedback(it: &Span, name: impl Into<String>, score: impl Into<Score>) {
    Span::feedback(it, name, score)
}
fn _span_signal(it: &Span, name: impl Into<String>, score: impl Into<Score>) {
    Span::signal(it, name, score)
}

fn _usage_fields(it: Usage) {
    let _: Option<u64> = it.input_tokens;
    let _: Option<u64> = it.output_tokens;
    let _: Option<u64> = it.cached_tokens;
    let _: Option<u64> = it.cache_write_tokens;
    let _: Option<u64> = it.reasoning_tokens;
    let _: Option<u64> = it.total_tokens;
    let _: Option<f64> = it.cost;
    let _: Option<u64> = it.context_window;
    let _: Option<u64> = it.context_used;
}
implements!(Usage: Clone, Debug, Default, PartialEq, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
const _: fn(u64, u64) -> Usage = Usage::new;
fn _usage_from_response(body: &(impl Serialize + ?Sized)) -> Option<Usage> {
    Usage::from_response(body)
}

implements!(kind::Agent: Debug, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);

implements!(kind::Model: Debug, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);

implements!(kind::Tool: Debug, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);

implements!(kind::Trace: Debug, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);

implements!(kind::Work: Debug, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
