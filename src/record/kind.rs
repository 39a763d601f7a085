//! The kinds of [`Builder`], each with its own settings.

use std::sync::Arc;

use opentelemetry::KeyValue;
use opentelemetry::trace::{Span, Tracer, TracerProvider};
use serde::Serialize;

use super::{Builder, Part, builder, value};
use crate::telemetry::TraceId;

/// The kind of [`trace`](super::trace) and [`turn`](super::turn).
#[derive(Debug)]
pub enum Trace {}

/// The kind of [`agent`](super::agent).
#[derive(Debug)]
pub enum Agent {}

/// The kind of [`model`](super::model) and [`response`](super::response).
#[derive(Debug)]
pub enum Model {}

/// The kind of [`tool`](super::tool).
#[derive(Debug)]
pub enum Tool {}

/// The kind of every other span.
#[derive(Debug)]
pub enum Work {}

const CONVERSATION: &str = "gen_ai.conversation.id";
const EXTERNAL_ID: &str = "gen_ai.external_id";

impl Builder<Trace> {
    /// Sets the trace id: 32 hex digits, also as a UUID or after `trace_`.
    ///
    /// Any other text gives an id derived from it, and is kept as the external id.
    pub fn trace_id(mut self, id: &str) -> Self {
        let exact = TraceId::from_hex(&id.strip_prefix("trace_").unwrap_or(id).replace('-', ""))
            .and_then(TraceId::valid);
        if exact.is_none() && !self.draft.fields.has(EXTERNAL_ID) {
            self = self.external_id(id);
        }
        let id = exact.unwrap_or_else(|| TraceId::derived(id.as_bytes()));
        self.draft.trace_id = Some(opentelemetry::TraceId::from_bytes(id.0));
        self
    }

    /// The run's id in another system.
    pub fn external_id(self, id: impl Into<String>) -> Self {
        self.with(EXTERNAL_ID, id.into())
    }

    /// Who the run is for.
    pub fn user(self, id: impl Into<String>) -> Self {
        self.inherited(KeyValue::new("user.id", id.into()))
    }

    /// The session that the run belongs to.
    pub fn session(self, id: impl Into<String>) -> Self {
        self.inherited(KeyValue::new("session.id", id.into()))
    }

    /// The conversation that the run continues.
    pub fn conversation(self, id: impl Into<String>) -> Self {
        self.inherited(KeyValue::new(CONVERSATION, id.into()))
    }

    /// Links the runs that share this id. It is the conversation id too, unless one is given.
    pub fn group(mut self, id: impl Into<String>) -> Self {
        let id = id.into();
        if !self.draft.inherited.iter().any(|field| field.key.as_str() == CONVERSATION) {
            self = self.conversation(id.clone());
        }
        self.with("gen_ai.group.id", id)
    }

    /// Adds an entry to the run's metadata.
    pub fn metadata(mut self, key: impl Into<String>, value: &(impl Serialize + ?Sized)) -> Self {
        self.draft.fields.metadata.insert(key.into(), value::tree(value));
        self
    }

    /// Adds an attribute that every span of the run gets.
    pub fn context(self, key: impl Into<String>, value: &(impl Serialize + ?Sized)) -> Self {
        self.inherited(KeyValue::new(key.into(), value::attribute(value)))
    }

    /// Records this run with `provider` rather than the global one.
    pub fn provider<P>(mut self, provider: &P) -> Self
    where
        P: TracerProvider<
            Tracer: Tracer<Span: Span + Send + Sync + 'static> + Send + Sync + 'static,
        >,
    {
        self.draft.tracer = Some(Arc::new(builder::tracer(provider)));
        self
    }

    fn inherited(mut self, field: KeyValue) -> Self {
        value::upsert(&mut self.draft.inherited, field);
        self
    }
}

impl Builder<Agent> {
    /// What the agent is for.
    pub fn description(self, description: impl Into<String>) -> Self {
        self.with("gen_ai.agent.description", description.into())
    }

    /// The names of its tools.
    pub fn tools(self, tools: impl IntoIterator<Item: Into<String>>) -> Self {
        self.with("gen_ai.agent.tools", value::strings(tools))
    }

    /// The agents that it may hand off to.
    pub fn handoffs(self, agents: impl IntoIterator<Item: Into<String>>) -> Self {
        self.with("gen_ai.agent.handoffs", value::strings(agents))
    }

    /// What it answers with: `text`, `json` or a type's name.
    pub fn output_type(self, output_type: impl Into<String>) -> Self {
        self.with("gen_ai.output.type", output_type.into())
    }
}

impl Builder<Model> {
    /// The system prompt, where the API takes it apart from the messages.
    pub fn instructions(self, text: impl Into<String>) -> Self {
        self.with("gen_ai.system_instructions", value::json(&[Part::text(text)]))
    }

    /// The tools on offer: a list of `{type, name, description, parameters}`.
    pub fn tool_definitions(self, tools: &(impl Serialize + ?Sized)) -> Self {
        self.with("gen_ai.tool.definitions", value::json(tools))
    }

    /// One setting of the request, such as `temperature` or `max_tokens`.
    pub fn parameter(self, name: &str, value: &(impl Serialize + ?Sized)) -> Self {
        self.with(format!("gen_ai.request.{name}"), value::attribute(value))
    }

    /// Each field of `settings` as a [`parameter`](Self::parameter).
    pub fn parameters(self, settings: &(impl Serialize + ?Sized)) -> Self {
        let settings = value::tree(settings);
        let given =
            settings.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
        given.fold(self, |builder, (name, value)| builder.parameter(name, value))
    }
}

impl Builder<Tool> {
    /// The id that the model gave this call.
    pub fn call_id(self, id: impl Into<String>) -> Self {
        self.with("gen_ai.tool.call.id", id.into())
    }

    /// What the tool does.
    pub fn description(self, description: impl Into<String>) -> Self {
        self.with("gen_ai.tool.description", description.into())
    }
}
