//! OpenLLMetry, from Traceloop: its decorators, and the indexed keys of its older releases.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["traceloop."],
    keys: &[
        (Label, &["traceloop.span.kind", "llm.request.type"]),
        (Name, &["traceloop.entity.name"]),
        (AgentName, &["traceloop.association.properties.lc_agent_name"]),
        (Input, &["gen_ai.prompt.", "traceloop.entity.input", "gen_ai.task.input"]),
        (Output, &["gen_ai.completion.", "traceloop.entity.output", "gen_ai.task.output"]),
        (RequestModel, &["traceloop.association.properties.ls_model_name"]),
        (
            FinishReason,
            &[
                "llm.response.finish_reason",
                "llm.response.stop_reason",
                "gen_ai.response.stop_reason",
            ],
        ),
        (ToolDefinitions, &["llm.request.functions."]),
        (TotalTokens, &["llm.usage.total_tokens"]),
        (Outcome, &["gen_ai.task.status"]),
        (
            Conversation,
            &[
                "traceloop.association.properties.conversation_id",
                "traceloop.association.properties.thread_id",
            ],
        ),
        (Session, &["traceloop.association.properties.session_id"]),
        (User, &["traceloop.association.properties.user_id"]),
        (Workflow, &["traceloop.workflow.name"]),
    ],
    labels: &[(Kind::Grouping, &["task", "execute_task"])],
    capture_hint: "set TRACELOOP_TRACE_CONTENT=true",
    ..Dialect::EMPTY
};
