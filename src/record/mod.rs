//! Recording an agent run by hand, as ordinary OpenTelemetry spans in the GenAI conventions.
//!
//! It needs a provider of **opentelemetry 0.33**. Each version of that crate has a global provider
//! of its own, so with another version nothing is recorded, and the first span warns of it.
//!
//! ```
//! use spanbridge::record::{self, Message, Usage};
//!
//! record::trace("support").user("u-17").scope(|_| {
//!     record::agent("triage").scope(|_| {
//!         let call = record::model("openai", "gpt-4o").input(&[Message::user("Hello")]).start();
//!         call.output("Hi!").usage(&Usage::new(9, 2));
//!     })
//! });
//! ```
//!
//! Each function here gives a [`Builder`] whose parent is the current span. Spans go to the global
//! tracer provider, or to the one given to [`Builder::provider`], and so to any backend.

mod builder;
mod fields;
pub mod kind;
mod message;
mod normalise;
mod score;
mod span;
mod usage;
mod value;

pub use builder::Builder;
pub use message::{Message, Part};
pub use score::Score;
pub use span::{OpenSpan, Span};
pub use usage::Usage;

use opentelemetry::Context;

use fields::{INPUT_MESSAGES, Payload};

/// One run of a workflow, as an OpenTelemetry trace of its own that links to the current span.
///
/// To make the run a part of a surrounding trace instead, give it a [`parent`](Builder::parent).
pub fn trace(workflow: impl Into<String>) -> Builder<kind::Trace> {
    Builder::named("invoke_workflow", "gen_ai.workflow.name", workflow.into(), Payload::Run)
}

/// One turn of a conversation, stated for certain: `question` is the user's one message in it, and
/// its [`output`](Span::output) the answer, whatever the calls inside it are sent or give.
///
/// It is a part of the current trace if there is one, and has the settings of a [`trace`].
pub fn turn(question: impl Into<String>) -> Builder<kind::Trace> {
    Builder::new("invoke_workflow", "turn".to_owned(), Payload::Agent)
        .with("spanbridge.turn", true)
        .input(&[Message::user(question)])
}

/// An agent at work. Inside a [`tool`], it is that tool's sub-agent.
pub fn agent(name: impl Into<String>) -> Builder<kind::Agent> {
    Builder::named("invoke_agent", "gen_ai.agent.name", name.into(), Payload::Agent)
}

/// One request to a model. `provider` is a name such as `openai` or `anthropic`.
pub fn model(provider: impl Into<String>, model: impl Into<String>) -> Builder<kind::Model> {
    Builder::named("chat", "gen_ai.request.model", model.into(), Payload::Model)
        .with("gen_ai.provider.name", provider.into())
}

/// A request to OpenAI that is known by its answer: the body as [`Span::output`], or only a
/// [`Span::response_id`].
pub fn response() -> Builder<kind::Model> {
    Builder::new("chat", "chat".to_owned(), Payload::Model).with("gen_ai.provider.name", "openai")
}

/// One call of a tool. Its input is the arguments, and its output the result.
pub fn tool(name: impl Into<String>) -> Builder<kind::Tool> {
    Builder::named("execute_tool", "gen_ai.tool.name", name.into(), Payload::Tool)
}

/// One agent handing the conversation to another.
pub fn handoff(from: impl Into<String>, to: impl Into<String>) -> Builder<kind::Work> {
    Builder::named("handoff", "gen_ai.handoff.to_agent", to.into(), Payload::Other)
        .with("gen_ai.handoff.from_agent", from.into())
}

/// A check of some input or output; see [`Span::triggered`].
pub fn guardrail(name: impl Into<String>) -> Builder<kind::Work> {
    Builder::named("guardrail", "gen_ai.guardrail.name", name.into(), Payload::Other)
}

/// A search of a data source. Its input is the query, and its output the documents.
pub fn retrieval(data_source: impl Into<String>) -> Builder<kind::Work> {
    Builder::named("retrieval", "gen_ai.data_source.id", data_source.into(), Payload::Retrieval)
}

/// A step of the application's own.
pub fn task(name: impl Into<String>) -> Builder<kind::Work> {
    span("task", name)
}

/// Anything else, with its data as input and output.
pub fn custom(name: impl Into<String>) -> Builder<kind::Work> {
    span("custom", name)
}

/// Work of a type that the application names.
pub fn span(span_type: impl Into<String>, name: impl Into<String>) -> Builder<kind::Work> {
    Builder::new(span_type.into(), name.into(), Payload::Other)
}

/// Adds a message to the current conversation. One that a model call shows too appears once.
pub fn message(message: Message) {
    // Each is a span of its own, so that no limit on a span's events or attributes applies.
    let span = span("message", format!("message {}", message.role));
    let span = if message.internal { span.with("gen_ai.message.internal", true) } else { span };
    span.with(INPUT_MESSAGES, value::json(&[message])).emit();
}

/// Records what someone thought of the current run.
pub fn feedback(name: impl Into<String>, score: impl Into<Score>) {
    emit_score("feedback", name.into(), score.into());
}

/// Records something that the application noticed about the current run.
pub fn signal(name: impl Into<String>, score: impl Into<Score>) {
    emit_score("signal", name.into(), score.into());
}

fn emit_score(operation: &'static str, name: String, score: Score) {
    let mut span = span(operation, format!("{operation} {name}"));
    span.draft.fields.set("gen_ai.evaluation.name", name);
    score.write(&mut span.draft.fields);
    span.emit();
}

/// The innermost recorded span around this code.
pub fn current_span() -> Option<Span> {
    Context::map_current(Span::innermost)
}

/// The span that [`trace`] opened around this code.
pub fn current_trace() -> Option<Span> {
    current_span()?.trace()
}
