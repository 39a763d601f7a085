//! Model calls into threads, threads into roles, and roles into messages and tool calls.
//!
//! This is the only code that compares histories. It works on [`Observation`]s and knows no
//! attribute, library or English word. `docs/architecture.md` explains the words.
//!
//! | Step | Module | Result |
//! |---|---|---|
//! | 1 | `outline` | the order of the nodes, and what lies above each |
//! | 2 | `pairing` | which tool run answers which request |
//! | 3 | `threads` | which call continues which; threads, cut into stretches at each new prompt |
//! | 4 | `callers` | which stretches ran inside a tool call |
//! | 5 | `placement` | the scope of every node. It reads each `level`: its `turns`, the `roles` in each turn by `frames` or `circumstance`, its `drafts`, and the `departures` of question and answer from the calls |
//! | 6 | `transcript` | each scope's messages and tool calls, once each |
//! | 7 | `stream`, `labels`, `guess` | everything in one order, and what the Trace says of it |
//!
//! Every call and tool run ends up in exactly one scope: a guess may move one, and never drops it.
//! No step recurses, so depth costs no stack. All numbers are in `thresholds`.

mod callers;
mod circumstance;
mod departures;
mod drafts;
mod frames;
mod guess;
mod labels;
mod level;
mod outline;
mod pairing;
mod placement;
mod quotes;
mod roles;
mod scope;
mod stream;
mod text;
mod threads;
mod thresholds;
mod transcript;
mod turns;

pub(crate) use outline::{encloses, nearest};
pub(crate) use scope::{Finding, Purpose, Scope};
pub(crate) use stream::Moment;
pub(crate) use text::strings_in;
pub(crate) use thresholds::CLOCK_SLACK;
pub(crate) use transcript::{Happening, Step};

use crate::observation::Observation;

/// What the calls and frames of a run amount to. Nodes are named by their position in the input.
pub(crate) struct Conversation {
    /// The top level is first, and parents come before their children.
    pub scopes: Vec<Scope>,
    /// The messages and tool calls of each scope.
    pub steps: Vec<Vec<Step>>,
    /// In the order of a Trace's events.
    pub moments: Vec<Moment>,
    /// For each call, the call that it continues.
    pub previous: Vec<Option<usize>>,
    pub findings: Vec<Finding>,
}

/// In `nodes`, parents come before their children.
pub(crate) fn read(nodes: &[Observation]) -> Conversation {
    let outline = outline::Outline::new(nodes);
    let pairs = pairing::pair(&outline);
    let threads = threads::Threads::new(&outline, &pairs);
    let callers = callers::find(&threads);
    let mut placement = placement::place(&threads, &callers);
    let (steps, moments) = stream::tell(&threads, &mut placement);
    let (scopes, findings) = (placement.scopes, placement.findings);
    Conversation { scopes, steps, moments, previous: threads.previous, findings }
}
