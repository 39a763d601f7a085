//! Qwen Code, whose events come from Gemini CLI and whose spans are laid out like Claude Code's.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    capture_hint: "set logPrompts and includeSensitiveSpanAttributes to true under telemetry in settings.json",
    markers: &[
        (Marker::Side, "prompt_id", &["side-query*", "prompt_suggestion", "forked_query"]),
        (Marker::Side, "subagent_name", &["managed-*"]),
    ],
    retellings: &[
        "This is the Qwen Code. We are setting up the context*",
        "Got it. Thanks for the*context!",
        "System: Please continue.",
    ],
    context_tags: &["system-reminder", "task-notification", "state_snapshot"],
    log: AgentLog {
        namespaces: &["qwen-code"],
        keys: &[
            (Session, &["session.id"]),
            (PromptId, &["prompt_id", "qwen-code.prompt_id"]),
            (AgentId, &["qwen-code.subagent.id"]),
            (AgentName, &["subagent_name"]),
            (ToolCallId, &["call_id", "tool.call_id"]),
            (Duration, &["duration_ms"]),
        ],
        events: gemini_cli::EVENTS,
        spans: &[
            Rule { names: &["interaction"], needs: &[], topic: Topic::Prompt, keys: &[] },
            Rule { names: &["llm_request"], needs: &[], topic: Topic::Call, keys: &[] },
            Rule { names: &["subagent"], needs: &[], topic: Topic::SubAgent, keys: &[] },
            Rule { names: &["tool"], needs: &[], topic: Topic::Tool, keys: &[] },
            Rule {
                names: &["tool.execution", "tool.blocked_on_user", "hook"],
                needs: &[],
                topic: Topic::Housekeeping,
                keys: &[],
            },
        ],
        delegating_tools: &["agent", "task"],
        rejections: &["reject"],
        ..AgentLog::EMPTY
    },
    ..Dialect::EMPTY
};
