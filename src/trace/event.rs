//! The event stream.

use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use super::tagged::Tagged;
use super::{Item, Object, Output, Status, Timestamp, count};

/// Something that happened in a run.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Event {
    /// Generated from the event's position when a Trace is read without one.
    pub id: String,
    /// The span that the event belongs to, or that it begins or ends. `None` is the main agent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span_id: Option<String>,
    /// When it happened.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timestamp: Option<Timestamp>,
    /// What happened.
    #[serde(flatten)]
    pub kind: EventKind,
    /// Anything else; `docs/trace-format.md` lists what spanbridge puts here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metadata: Option<Object>,
}

impl Event {
    /// An event of the main agent, with no time.
    pub fn new(id: impl Into<String>, kind: EventKind) -> Self {
        Self { id: id.into(), span_id: None, timestamp: None, kind, metadata: None }
    }

    /// One entry of `metadata`.
    pub fn meta(&self, key: &str) -> Option<&serde_json::Value> {
        self.metadata.as_ref()?.get(key)
    }

    /// `default_id` is used when the object has none.
    fn from_tagged<E: Error>(mut event: Tagged, default_id: String) -> Result<Self, E> {
        let id: Option<String> = event.take("id")?;
        let span_id: Option<String> = event.take("span_id")?;
        let (timestamp, metadata) = (event.take("timestamp")?, event.take("metadata")?);
        let kind = match event.tag.as_str() {
            "span_begin" | "span_end" if span_id.is_none() => Err(E::missing_field("span_id")),
            "message_event" => event.into().map(EventKind::Message),
            "function_call_event" => event.into().map(EventKind::FunctionCall),
            "model_call_event" => event.into().map(EventKind::ModelCall),
            "span_begin" => event.into().map(EventKind::SpanBegin),
            "span_end" => event.into().map(EventKind::SpanEnd),
            "compaction" => event.into().map(EventKind::Compaction),
            "error" => event.into().map(EventKind::Error),
            "custom" => event.into().map(EventKind::Custom),
            _ => event.unknown("event"),
        }?;
        Ok(Self { id: id.unwrap_or(default_id), span_id, timestamp, kind, metadata })
    }
}

/// An event's fields before they are checked.
struct Unchecked(Tagged);

impl<'de> Deserialize<'de> for Unchecked {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let implied = [
            ("item", "message_event"),
            ("function", "function_call_event"),
            ("model", "model_call_event"),
            ("strategy", "compaction"),
            ("message", "error"),
            ("data", "custom"),
            ("name", "span_begin"),
            ("span_id", "span_end"),
        ];
        Tagged::read(deserializer, &implied).map(Self)
    }
}

impl<'de> Deserialize<'de> for Event {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_tagged(Unchecked::deserialize(deserializer)?.0, "generated_0".to_owned())
    }
}

/// Reads a Trace's events, numbering those that have no id.
pub(super) fn with_ids<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Vec<Event>>, D::Error> {
    let check = |(at, Unchecked(event))| Event::from_tagged(event, format!("generated_{at}"));
    let events = Option::<Vec<Unchecked>>::deserialize(deserializer)?;
    events.map(|events| events.into_iter().enumerate().map(check).collect()).transpose()
}

/// The eight types of event.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum EventKind {
    /// A message entered the conversation.
    #[serde(rename = "message_event")]
    Message(MessageEvent),
    /// A tool was called.
    #[serde(rename = "function_call_event")]
    FunctionCall(FunctionCallEvent),
    /// A model was called.
    #[serde(rename = "model_call_event")]
    ModelCall(ModelCallEvent),
    /// A sub-agent or other piece of work began.
    SpanBegin(SpanBegin),
    /// It ended.
    SpanEnd(SpanEnd),
    /// The history was shortened.
    Compaction(Compaction),
    /// Something failed.
    Error(ErrorEvent),
    /// Anything else.
    Custom(CustomEvent),
}

/// A message entered the conversation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct MessageEvent {
    /// A message or a custom task item.
    pub item: Item,
    /// The model call that wrote it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model_call_id: Option<String>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

impl MessageEvent {
    /// An event that names no model call.
    pub fn new(item: impl Into<Item>) -> Self {
        Self { item: item.into(), model_call_id: None, unknown: Object::new() }
    }
}

/// A tool call with its result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct FunctionCallEvent {
    /// The id that items use for this call.
    pub call_id: String,
    /// The tool's name.
    pub function: String,
    /// JSON text.
    pub arguments: String,
    /// What the model was shown, also when the call failed.
    pub result: Output,
    /// `incomplete` when it failed, `in_progress` while it has no result.
    pub status: Status,
    /// Seconds that the tool ran.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub working_time: Option<f64>,
    /// Why it failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// The agent that it ran or handed off to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agent: Option<String>,
    /// The span of the sub-agent that it ran.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agent_span_id: Option<String>,
    /// The model call that asked for it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model_call_id: Option<String>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// One request to a model.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ModelCallEvent {
    /// The model's name.
    pub model: String,
    /// Everything that was sent. Calls share the items that they have in common.
    pub input_context: Vec<Arc<Item>>,
    /// What came back, reasoning included.
    pub output_items: Vec<Arc<Item>>,
    /// Token counts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub usage: Option<ModelUsage>,
    /// The names of the tools on offer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tools: Option<Vec<String>>,
    /// Seconds that the request took.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total_time: Option<f64>,
    /// Why it failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// Token counts. Absent is not zero.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ModelUsage {
    /// Input tokens, cached ones included.
    #[serde(
        default,
        deserialize_with = "count::optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub num_prompt_tokens: Option<u64>,
    /// Output tokens, reasoning included.
    #[serde(
        default,
        deserialize_with = "count::optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub num_completion_tokens: Option<u64>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// The start of a span, whose id is the event's `span_id`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct SpanBegin {
    /// The enclosing span.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent_span_id: Option<String>,
    /// The name of the agent or the work.
    pub name: String,
    /// `agent`, `function_call`, any other, or none for a mere grouping.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span_type: Option<String>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// The end of the span named by the event's `span_id`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct SpanEnd {
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// The history sent to the model became shorter.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Compaction {
    /// How.
    pub strategy: CompactionStrategy,
    /// The size of the context before.
    #[serde(
        default,
        deserialize_with = "count::optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub tokens_before: Option<u64>,
    /// The size of the context after.
    #[serde(
        default,
        deserialize_with = "count::optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub tokens_after: Option<u64>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// How a history was shortened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CompactionStrategy {
    /// Earlier turns were replaced with a summary.
    Summary,
    /// Earlier turns were left out.
    #[default]
    Trim,
}

/// Something failed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ErrorEvent {
    /// What.
    pub message: String,
    /// Where.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub traceback: Option<String>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// An evaluation result, feedback, or any event without a type of its own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct CustomEvent {
    /// What kind of event it is.
    pub name: String,
    /// Its content.
    pub data: Object,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}
