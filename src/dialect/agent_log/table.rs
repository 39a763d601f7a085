//! The part of a dialect's table that describes an agent's own events and spans.

use serde::{Deserialize, Serialize};

use crate::dialect::field::Field;
use crate::observation::Marker;

pub(in crate::dialect) type Keys = &'static [(Field, &'static [&'static str])];

/// What an event or a span tells of. Records of one instant are read in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(in crate::dialect) enum Topic {
    /// What the person typed, or the span of the whole turn.
    Prompt,
    /// System instructions, which calls name by [`Field::InstructionsId`].
    Instructions,
    /// The start of a model call.
    Request,
    /// The end of a model call, with its usage or its failure; or the span of the whole call.
    Call,
    /// More about a call's reply.
    Reply,
    /// Whether a tool may run.
    Decision,
    /// More about a tool's run.
    ToolDetail,
    /// The start or the end of a sub-agent, or its span.
    SubAgent,
    /// The end of a tool's run, or the span of the whole run.
    Tool,
    /// The history was summarised for the next call.
    Compaction,
    /// A span whose model calls are side calls.
    SideWork,
    /// An event that a reader of the conversation should see. It becomes a `custom` event.
    Notice,
    /// The agent's own business, as is everything that the table does not list.
    Housekeeping,
}

/// One kind of event or span.
#[derive(Debug)]
pub(in crate::dialect) struct Rule {
    /// Each also counts after a dot, so `tool_call` covers a fork's `acme.tool_call`.
    pub names: &'static [&'static str],
    /// Attributes without which a record of that name is something else.
    pub needs: &'static [&'static str],
    pub topic: Topic,
    /// What keys mean in this record alone. They outrank every dialect's `keys`.
    pub keys: Keys,
}

#[derive(Clone, Copy)]
pub(in crate::dialect) struct AgentLog {
    /// How the names of the agent's events, spans and instrumentation scopes start.
    pub namespaces: &'static [&'static str],
    /// What keys mean in every listed event and span.
    pub keys: Keys,
    /// Log records and span events. The first rule that fits counts.
    pub events: &'static [Rule],
    pub spans: &'static [Rule],
    /// Patterns for the values of [`Field::QuerySource`]. Any other is a side call, in a trace
    /// where some call is marked as main.
    pub sources: &'static [(Marker, &'static [&'static str])],
    /// The tools that run a sub-agent.
    pub delegating_tools: &'static [&'static str],
    /// The members of such a tool's result that hold the sub-agent's own conversation id.
    pub sub_agent_ids: &'static [&'static str],
    /// Words of [`Field::Decision`] that stop a tool.
    pub rejections: &'static [&'static str],
    /// What stands in place of content that is switched off.
    pub placeholders: &'static [&'static str],
    /// Input tokens leave out those read from and written to the cache.
    pub cache_apart: bool,
    /// Its spans only repeat its log records, and count only in a trace that has none.
    pub spans_repeat_logs: bool,
    /// No two prompts of a conversation have the same [`Field::PromptId`].
    pub prompt_ids_are_unique: bool,
    /// It starts a new trace at every step, so its records are placed as if they had no trace id.
    pub trace_per_step: bool,
}

impl AgentLog {
    pub const EMPTY: Self = Self {
        namespaces: &[],
        keys: &[],
        events: &[],
        spans: &[],
        sources: &[],
        delegating_tools: &[],
        sub_agent_ids: &[],
        rejections: &[],
        placeholders: &[],
        cache_apart: false,
        spans_repeat_logs: false,
        prompt_ids_are_unique: false,
        trace_per_step: false,
    };
}
