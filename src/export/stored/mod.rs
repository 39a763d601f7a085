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

use super::places::{ItemSource, Owner};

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
    /// The name and version of the span's instrumentation scope, which some backends do not keep.
    /// A span without it has the scope of the one with `trace`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    scope: Option<(String, String)>,
}

/// A list of items, as pairs of a first number and a count.
type Runs = Vec<(usize, usize)>;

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
