//! How the layout tells the residuals where a Trace's pieces are. Both types are stored.

use serde::{Deserialize, Serialize};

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
