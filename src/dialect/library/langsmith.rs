//! LangSmith in its OpenTelemetry mode, and the marks of LangChain under any instrumentation.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["langsmith."],
    keys: &[
        (Label, &["langsmith.span.kind"]),
        (Name, &["langsmith.trace.name"]),
        (AgentName, &["langsmith.metadata.lc_agent_name"]),
        (Provider, &["langsmith.metadata.ls_provider"]),
        (RequestModel, &["langsmith.metadata.ls_model_name"]),
        (Usage, &["langsmith.metadata.usage_metadata"]),
        (Conversation, &["langsmith.metadata.thread_id", "langsmith.metadata.conversation_id"]),
        (Session, &["langsmith.metadata.session_id"]),
        (User, &["langsmith.metadata.user_id"]),
    ],
    // The exporter gives a prompt template the operation `chat`.
    labels: &[(Kind::Setup, &["prompt"])],
    hints: &[(AgentName, &["lc_agent_name"]), (RequestModel, &["ls_model_name"])],
    own_names: &["langchain", "langgraph"],
    capture_hint: "leave LANGSMITH_HIDE_INPUTS and LANGSMITH_HIDE_OUTPUTS unset",
    markers: &[
        (Marker::Side, "lc_internal_call", &["*"]),
        (Marker::Side, "lc_source", &["summarization", "tool_selection"]),
    ],
    templates: &["*PromptTemplate", "*PromptTemplate.task"],
    signs: &["langchain", "langgraph"],
    retellings: &["Here is a summary of the conversation to date:\n\n*"],
    pauses: &["GraphInterrupt", "NodeInterrupt", "Interrupt", "ParentCommand", "GraphBubbleUp"],
    ..Dialect::EMPTY
};
