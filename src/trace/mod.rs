//! The native model: an agent run as Open Responses [`Item`]s, and beside them an [`Event`] stream.
//!
//! Reading and writing with serde loses nothing: keys that the format does not define are kept in
//! each type's `unknown` field. A `null` in an optional field is written as absent.
//!
//! ```
//! use spanbridge::trace::{Message, Role, Trace};
//!
//! let trace = Trace::from_items(vec![
//!     Message::from_text("m1", Role::User, "Hello").into(),
//!     Message::from_text("m2", Role::Assistant, "Hi!").into(),
//! ]);
//! assert_eq!(trace.turns().len(), 1);
//! assert_eq!(trace.last_assistant_text().as_deref(), Some("Hi!"));
//! ```

mod build;
#[cfg(feature = "cli")]
mod compact;
mod conversation;
mod count;
mod derive;
mod diagnostic;
mod event;
mod item;
mod part;
mod tagged;
mod timestamp;

use serde::{Deserialize, Serialize};

pub use conversation::Turn;
pub use derive::MixedTimestamps;
pub use diagnostic::{Diagnostic, DiagnosticCode};
pub use event::{
    Compaction, CompactionStrategy, CustomEvent, ErrorEvent, Event, EventKind, FunctionCallEvent,
    MessageEvent, ModelCallEvent, ModelUsage, SpanBegin, SpanEnd,
};
pub use item::{CustomTask, FunctionCall, FunctionCallOutput, Item, Message, Output, Role, Status};
pub use part::{FilePart, ImageDetail, ImagePart, Part, RefusalPart, TextPart, VideoPart};
pub use timestamp::{InvalidTimestamp, Timestamp};

/// A JSON object.
pub type Object = serde_json::Map<String, serde_json::Value>;

/// One agent run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Trace {
    /// The name of the format.
    #[serde(rename = "FORMAT", default)]
    pub format: Format,
    /// The main agent's conversation.
    pub items: Vec<Item>,
    /// Facts about the whole run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub metadata: Option<TraceMetadata>,
    /// Everything that happened, sub-agents included.
    #[serde(
        skip_serializing_if = "Option::is_none",
        default,
        deserialize_with = "event::with_ids"
    )]
    pub events: Option<Vec<Event>>,
    /// On a child trace, the id of the span that it shows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span_id: Option<String>,
    /// On a child trace, the name of its span.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span_name: Option<String>,
    /// On a child trace, the type of its span.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span_type: Option<String>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

/// The two names under which the format occurs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Format {
    /// The default.
    #[default]
    OpenResponses,
    /// The same format under its vendor's name.
    Latticeflow,
}

/// Facts about a whole run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct TraceMetadata {
    /// For converted telemetry, the OpenTelemetry trace id in hex.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace_id: Option<String>,
    /// What the run was made from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source_type: Option<String>,
    /// Where that source is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source_uri: Option<String>,
    /// The main agent's name.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub agent: Option<String>,
    /// The main agent's model.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub model: Option<String>,
    /// Free labels.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tags: Option<Vec<String>>,
    /// When the run started.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub created_at: Option<Timestamp>,
    /// How long it took, in seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total_time: Option<f64>,
    /// Input and output tokens over all model calls.
    #[serde(
        default,
        deserialize_with = "count::optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub total_tokens: Option<u64>,
    /// How many messages `items` holds.
    #[serde(
        default,
        deserialize_with = "count::optional",
        skip_serializing_if = "Option::is_none"
    )]
    pub message_count: Option<u64>,
    /// Why the run failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// Anything else; `docs/trace-format.md` lists what spanbridge puts here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub extra: Option<Object>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

impl Trace {
    /// A trace without events.
    pub fn from_items(items: Vec<Item>) -> Self {
        Self { items, ..Self::default() }
    }

    /// The events; none for a trace of items only.
    pub fn events(&self) -> &[Event] {
        self.events.as_deref().unwrap_or_default()
    }

    /// `metadata.trace_id`.
    pub fn trace_id(&self) -> Option<&str> {
        self.metadata.as_ref()?.trace_id.as_deref()
    }

    /// One entry of `metadata.extra`.
    pub fn extra(&self, key: &str) -> Option<&serde_json::Value> {
        self.metadata.as_ref()?.extra.as_ref()?.get(key)
    }

    /// `metadata.extra`, created when absent.
    pub fn extra_mut(&mut self) -> &mut Object {
        self.metadata.get_or_insert_default().extra.get_or_insert_default()
    }

    /// The JSON Schema of a Trace as spanbridge writes it.
    #[cfg(feature = "schema")]
    pub fn json_schema() -> serde_json::Value {
        schemars::schema_for!(Trace).to_value()
    }
}
