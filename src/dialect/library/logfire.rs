//! Logfire's integrations, and Pydantic AI before it took up the conventions.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["pydantic_ai.", "all_messages_events"],
    keys: &[
        (ListedLabel, &["logfire.msg_template"]),
        (AgentName, &["agent_name"]),
        (Input, &["request_data"]),
        (Output, &["response_data"]),
        (Transcript, &["events", "pydantic_ai.all_messages", "all_messages_events"]),
        (ToolArguments, &["tool_arguments"]),
        (ToolResult, &["tool_response"]),
        (Usage, &["gen_ai.usage.raw"]),
        (Parameters, &["model_settings"]),
        (Cost, &["operation.cost"]),
    ],
    labels: &[(Kind::Agent, &["Agent run: {name!r}"]), (Kind::Tool, &["Function: {name}"])],
    placeholders: &["[Scrubbed due to '*']"],
    capture_hint: "pass include_content=True to InstrumentationSettings",
    signs: &["pydantic-ai", "pydantic_ai"],
    retellings: &[
        "Validation feedback:\n*\n\nFix the errors and try again.",
        "* validation error*:\n```json\n*\n\nFix the errors and try again.",
        "* validation error*: [*\n\nFix the errors and try again.",
        "*<pyai:retry_feedback>*</pyai:retry_feedback>",
    ],
    pauses: &["ApprovalRequired", "CallDeferred"],
    ..Dialect::EMPTY
};
