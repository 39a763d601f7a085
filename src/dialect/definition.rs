//! The table in which a dialect says what its keys, kinds and events mean.

use super::agent_log::table::AgentLog;
use super::field::{Field, Purpose};
use crate::observation::{Kind, Marker};

/// One convention. Where two keys give the same field, the earlier one wins.
#[derive(Clone, Copy)]
pub(super) struct Dialect {
    /// Starts of keys that only GenAI telemetry has.
    pub prefixes: &'static [&'static str],
    /// A key that ends with `.` stands for all keys that go on with an index, or for
    /// [`Field::Parameter`] with a name.
    pub keys: &'static [(Field, &'static [&'static str])],
    /// Words for kinds of span that this dialect alone uses, or uses in its own sense.
    pub labels: &'static [(Kind, &'static [&'static str])],
    /// Patterns for the names of spans, which outrank any label.
    pub span_names: &'static [(Kind, &'static [&'static str])],
    /// Patterns for the instrumentation scopes in which those names count. None stands for all.
    pub scopes: &'static [&'static str],
    /// The names of span events and log records.
    pub events: &'static [(Purpose, &'static [&'static str])],
    /// What to set when model calls have no content.
    pub capture_hint: &'static str,
    /// Keys, with patterns for their values, that say what the calls at and beneath a span are for.
    /// A key also counts at the end of a longer one, and inside [`Field::Hints`]. In a pattern, `*`
    /// stands for any text.
    pub markers: &'static [(Marker, &'static str, &'static [&'static str])],
    /// Patterns for whole messages that the library writes in the user's role.
    pub retellings: &'static [&'static str],
    /// How the names of tools start that hand the conversation to another agent.
    pub handoffs: &'static [&'static str],
    /// The arguments of such a tool that name the agent.
    pub handoff_targets: &'static [&'static str],
    /// Types of exception that pause a run or move control, and are no failure.
    pub pauses: &'static [&'static str],
    /// Tags in which the library puts context of its own before or after the user's words.
    pub context_tags: &'static [&'static str],
    /// Patterns for parts of its own that it adds to a message or to the instructions.
    pub context_parts: &'static [&'static str],
    pub log: AgentLog,
}

impl Dialect {
    pub const EMPTY: Self = Self {
        prefixes: &[],
        keys: &[],
        labels: &[],
        span_names: &[],
        scopes: &[],
        events: &[],
        capture_hint: "",
        markers: &[],
        retellings: &[],
        handoffs: &[],
        handoff_targets: &[],
        pauses: &[],
        context_tags: &[],
        context_parts: &[],
        log: AgentLog::EMPTY,
    };
}
