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
    // It adds this span to a set of parallel calls.
    false_tools: &[(Kind::Grouping, &["(merged*"])],
    placeholders: &["<elided>", "<not serializable>"],
    own_names: &["gcp.vertex.agent"],
    capture_hint: "set OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT=true and export logs as well as spans",
    markers: &[(Marker::Side, "gen_ai.operation.name", &["compact_events"])],
    signs: &["gcp.vertex.agent", "google_adk"],
    retellings: &[
        "For context:*\n[*] said:*",
        "For context:*\n[*] called tool `*",
        "For context:*\n[*] `*` tool returned result:*",
        "For context:*\n[*] thought:*",
    ],
    handoff_targets: &["agent_name", "agentName"],
    ..Dialect::EMPTY
};
