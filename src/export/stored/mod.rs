//! What makes exported spans restorable: a stored format, which later releases must still read.
//!
//! A *draft* is the JSON of an item, event, source span or Trace as the standard attributes, times
//! and ids alone give it. A span's [`Residual`] lists the drafts to make from it, each with the
//! patch that makes it exact. [`seal`] makes the same drafts as [`restore`] and stores the
//! difference, so the round trip is exact however poor a draft is. Neither uses the ordinary
//! mapping, whose guesses may change.

mod digest;
mod draft;
mod draft_items;
mod patch;
mod restore;
mod seal;

use serde::{Deserialize, Serialize};
use serde_json::Value;

pub(crate) use restore::restore;
pub(super) use seal::seal;

/// The JSON in `spanbridge.residual`. The last member of each tuple is a [`patch`].
#[derive(Debug, Default, Serialize, Deserialize)]
struct Residual {
    /// The distinct items of a Trace are numbered, and each is made once.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    items: Vec<(usize, ItemSource, Value)>,
    /// By position in `events`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    events: Vec<(usize, EventSource, Value)>,
    /// The lists that hold this span's source record, and its position in each.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    records: Vec<(Owner, usize, Value)>,
    /// On one span of the trace. The runs are `items`, unless those are what the events give.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    trace: Option<(Option<Runs>, Value)>,
}

/// A list of items, as pairs of a first number and a count.
type Runs = Vec<(usize, usize)>;

/// Where in a span an item is. Parts are counted through the input messages, then the output.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum ItemSource {
    /// The first part, and how many.
    Parts(usize, usize),
    /// The part whose text is a custom task's content.
    Task(usize),
    /// A tool span's name and arguments.
    Arguments,
    /// A tool span's result.
    Result,
}

/// What of a span an event is.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum EventSource {
    /// A message event of this item, at the span's start.
    Sent(usize),
    /// A message event of this item, at the span's end.
    Reply(usize),
    /// A model call with this context and this output.
    Call(Runs, Runs),
    Tool,
    /// A tool call without a span: the item that asks for it, and that of its result.
    Told(usize, Option<usize>),
    Begin,
    End,
    /// The span event at this position.
    Event(usize),
    Compaction,
}

/// A list of source span records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Owner {
    /// `metadata.extra.agent_spans`.
    Agent,
    /// `metadata.extra.spans`.
    Trace,
    /// `metadata.spans` of the event at this position.
    Event(usize),
}

impl Owner {
    /// The list's key in `metadata.extra` or in the event's `metadata`.
    pub fn key(self) -> &'static str {
        match self {
            Self::Agent => "agent_spans",
            Self::Trace | Self::Event(_) => "spans",
        }
    }
}
