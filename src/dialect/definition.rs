//! The table in which a dialect says what its keys, kinds and events mean.

use serde::{Deserialize, Serialize};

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
    /// Patterns for the names of tools, or of their spans, that are really of another kind.
    pub false_tools: &'static [(Kind, &'static [&'static str])],
    /// What the members of [`Field::Hints`] mean, where no key says so.
    pub hints: Keys,
    /// Keys under which the texts of all of a reply's choices may be listed.
    pub choice_lists: &'static [&'static str],
    /// Patterns for what is written in place of content that was hidden or could not be recorded.
    pub placeholders: &'static [&'static str],
    /// The library's names for providers, and those of the conventions.
    pub providers: &'static [(&'static str, &'static str)],
    /// What it adds to a provider's name to say which of its APIs was called.
    pub provider_endings: &'static [&'static str],
    /// Its own names, which it gives as the provider although another one served the call.
    pub own_names: &'static [&'static str],
    /// The names of span events and log records.
    pub events: &'static [(Purpose, &'static [&'static str])],
    /// What to set when model calls have no content.
    pub capture_hint: &'static str,
    /// Keys, with patterns for their values, that say what the calls at and beneath a span are for.
    /// A key also counts at the end of a longer one, and inside [`Field::Hints`]. In a pattern, `*`
    /// stands for any text.
    pub markers: &'static [(Marker, &'static str, &'static [&'static str])],
    /// Patterns for the names of spans that are each one turn.
    pub turns: &'static [&'static str],
    /// Patterns for the names of spans whose output is the messages that a template made.
    pub templates: &'static [&'static str],
    /// Words that show the library at work: in the name of a scope or a service, in a key, or inside
    /// [`Field::Hints`]. Its `prefixes` and its own log show it too. Retellings and context count
    /// only in such a trace.
    pub signs: &'static [&'static str],
    /// Patterns for whole messages that the library writes in the user's role.
    pub retellings: &'static [&'static str],
    /// Patterns for what it records in a history in place of a tool call or its result.
    pub omissions: &'static [&'static str],
    /// How the names of tools start that hand the conversation to another agent.
    pub handoffs: &'static [&'static str],
    /// The arguments of such a tool that name the agent.
    pub handoff_targets: &'static [&'static str],
    /// The tools by which an agent hands in its answer.
    pub answer_tools: &'static [&'static str],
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
        false_tools: &[],
        hints: &[],
        choice_lists: &[],
        placeholders: &[],
        providers: &[],
        provider_endings: &[],
        own_names: &[],
        events: &[],
        capture_hint: "",
        markers: &[],
        turns: &[],
        templates: &[],
        signs: &[],
        retellings: &[],
        omissions: &[],
        handoffs: &[],
        handoff_targets: &[],
        answer_tools: &[],
        pauses: &[],
        context_tags: &[],
        context_parts: &[],
        log: AgentLog::EMPTY,
    };
}

pub(super) type Keys = &'static [(Field, &'static [&'static str])];

/// What an event or a span tells of. Records of one instant are read in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Topic {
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
    /// A span with the counts of a whole turn. It stands for the turn's calls where none is recorded.
    Total,
    /// An event that a reader of the conversation should see. It becomes a `custom` event.
    Notice,
    /// The agent's own business, as is everything that the table does not list.
    Housekeeping,
}

/// One kind of event or span.
#[derive(Debug)]
pub(super) struct Rule {
    /// Each also counts after a dot, so `tool_call` covers a fork's `acme.tool_call`.
    pub names: &'static [&'static str],
    /// Attributes without which a record of that name is something else.
    pub needs: &'static [&'static str],
    pub topic: Topic,
    /// What keys mean in this record alone. They outrank every dialect's `keys`.
    pub keys: Keys,
}

/// The part of a dialect's table that describes an agent's own events and spans.
#[derive(Clone, Copy)]
pub(super) struct AgentLog {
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
