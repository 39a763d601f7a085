//! Telling a tool call that hands the conversation to another agent.

use crate::json::Document;
use crate::observation::{Call, Observation};

const VERBS: [&str; 6] =
    ["transfer_back_to", "transfer_to", "handoff_to", "hand_off_to", "transferto", "handoff"];

/// What follows the verb in the name of a tool that sounds like a handoff.
pub(super) fn in_name(tool: &str) -> Option<&str> {
    // Semantic Kernel puts the plugin's name first.
    let tool = tool
        .split_once('-')
        .filter(|(_, rest)| rest.starts_with("transfer"))
        .map_or(tool, |(_, rest)| rest);
    let rest = VERBS.iter().find_map(|verb| {
        let (start, rest) = tool.split_at_checked(verb.len())?;
        start.eq_ignore_ascii_case(verb).then_some(rest)
    })?;
    Some(rest.trim_start_matches(['_', '-']))
}

/// Whether a tool span says or suggests that it is a handoff.
pub(super) fn is_span(tool: &Observation) -> bool {
    tool.execution.as_ref().is_some_and(|run| run.hands_to.is_some())
        || tool.name.as_deref().and_then(in_name).is_some()
}

/// The agent that a call names, in its arguments or else in its tool's name.
pub(super) fn target(call: &Call) -> Option<String> {
    let keys = ["agent_name", "agentName", "agent", "to_agent", "target"];
    let arguments = Document::parse(&call.arguments.text).ok();
    let argued = arguments.and_then(|json| Some(json.root().any(&keys)?.as_str()?.into_owned()));
    argued.or_else(|| in_name(&call.name).filter(|name| !name.is_empty()).map(Into::into))
}
