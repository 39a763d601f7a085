//! Reading Traces: what a run took and cost, whole conversations, and data sets.
//!
//! Everything here also works on Traces from elsewhere that have no events, times or metadata.
//!
//! ```
//! use spanbridge::analysis::Summary;
//! use spanbridge::trace::{Message, Role, Trace};
//!
//! let trace = Trace::from_items(vec![
//!     Message::from_text("m1", Role::User, "Hello").into(),
//!     Message::from_text("m2", Role::Assistant, "Hi!").into(),
//! ]);
//! let summary = Summary::of(&trace);
//! assert_eq!(summary.final_output, Some("Hi!".into()));
//! assert_eq!(summary.cost, None);
//! ```

mod call;
mod chat;
pub(crate) mod events;
#[cfg(feature = "cli")]
mod filter;
mod group;
mod nesting;
#[cfg(feature = "cli")]
mod overview;
mod prices;
#[cfg(feature = "cli")]
mod run;
#[cfg(feature = "cli")]
mod share;
mod split;
mod summary;
mod usage;
mod work;

pub use call::ModelCall;
pub use chat::{Chat, ChatMessage, PlainMessage, plain_messages, to_chat};
pub use group::group_by_conversation;
pub(crate) use group::with_roles;
pub use prices::{InvalidPrices, Prices};
pub use split::split_runs;
pub use summary::Summary;
pub use usage::{Cost, Tokens};
pub use work::{Document, Retrieval, ToolCall};
#[cfg(feature = "cli")]
pub(crate) use {
    filter::{Filter, parse_time, search_text},
    group::{Identity, Outline, into_conversations, latest_revisions, merge},
    overview::Overview,
    run::{RunSummary, conversations},
    summary::percentile,
};
pub(crate) use {nesting::Nesting, summary::question_and_answer};
