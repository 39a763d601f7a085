//! Google's Agent Development Kit, which also writes the conventions.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["gcp.vertex.agent."],
    keys: &[
        (Input, &["gcp.vertex.agent.llm_request"]),
        (Output, &["gcp.vertex.agent.llm_response"]),
        (ToolArguments, &["gcp.vertex.agent.tool_call_args"]),
        (ToolResult, &["gcp.vertex.agent.tool_response"]),
        (Session, &["gcp.vertex.agent.session_id"]),
    ],
    labels: &[],
    capture_hint: "set OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT=true and export logs as well as spans",
};
