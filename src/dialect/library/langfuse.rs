//! Langfuse's SDKs.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["langfuse."],
    keys: &[
        (Label, &["langfuse.observation.type"]),
        (Input, &["langfuse.observation.input"]),
        (Output, &["langfuse.observation.output"]),
        (ResponseModel, &["langfuse.observation.model.name", "langfuse.observation.model"]),
        (FinishReason, &["langfuse.observation.metadata.finish_reason"]),
        (Parameters, &["langfuse.observation.model.parameters"]),
        (Usage, &["langfuse.observation.usage_details"]),
        (Cost, &["langfuse.observation.cost_details"]),
        (ErrorMessage, &["langfuse.observation.status_message"]),
        (Outcome, &["langfuse.observation.level"]),
        (AgentName, &["langfuse.observation.metadata.lc_agent_name"]),
        (Session, &["langfuse.session.id"]),
        (User, &["langfuse.user.id"]),
        (Workflow, &["langfuse.trace.name"]),
        (Tags, &["langfuse.trace.tags"]),
        (Hints, &["langfuse.observation.metadata"]),
    ],
    placeholders: &[
        "<fully masked due to failed mask function>",
        "<truncated due to size exceeding limit>",
    ],
    capture_hint: "leave capture_input and capture_output on",
    ..Dialect::EMPTY
};
