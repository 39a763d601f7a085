//! Strands Agents, whose content is in the span events of the conventions.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["event_loop.", "gen_ai.event."],
    keys: &[
        (System, &["system_prompt"]),
        (ToolDefinitions, &["gen_ai.agent.tools"]),
        (Outcome, &["gen_ai.tool.status", "tool.status"]),
    ],
    labels: &[
        (Kind::Grouping, &["execute_event_loop_cycle"]),
        (Kind::Workflow, &["invoke_swarm", "invoke_graph"]),
    ],
    own_names: &["strands-agents"],
    capture_hint: "export span events, and leave attribute redaction off",
    signs: &["strands"],
    retellings: &["You must format the previous response as structured output."],
    pauses: &["InterruptException"],
    ..Dialect::EMPTY
};
