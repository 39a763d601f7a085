//! Claude Code, and the Claude Agent SDK, which runs it.

use super::*;

const COUNTS: [(Field, &[&str]); 5] = [
    (InputTokens, &["input_tokens"]),
    (OutputTokens, &["output_tokens"]),
    (CachedTokens, &["cache_read_tokens"]),
    (CacheWriteTokens, &["cache_creation_tokens"]),
    (Cost, &["cost_usd"]),
];
const MODEL: (Field, &[&str]) = (RequestModel, &["model"]);
const TOOL: (Field, &[&str]) = (ToolName, &["tool_name"]);
const OUTCOME: (Field, &[&str]) = (Outcome, &["success"]);
const FAILURE: (Field, &[&str]) = (Failure, &["error"]);
const BODY_ID: (Field, &[&str]) = (BodyId, &["request_body_id"]);
const BODY_FILE: (Field, &[&str]) = (Reference, &["body_ref"]);

pub(super) const DIALECT: Dialect = Dialect {
    capture_hint: "set OTEL_LOG_USER_PROMPTS=1, OTEL_LOG_ASSISTANT_RESPONSES=1 and OTEL_LOG_TOOL_DETAILS=1, and OTEL_LOG_RAW_API_BODIES=1 for each call's context and the tools' results",
    signs: &["claude_code", "claude-code", "claude_agent", "claude-agent"],
    context_parts: &[
        "x-anthropic-billing-header:*;",
        "[Request interrupted by user*]",
        "This session is being continued from a previous conversation*",
        "Base directory for this skill: *",
    ],
    context_tags: &[
        "system-reminder",
        "task-notification",
        "local-command-stdout",
        "local-command-caveat",
        "ide_opened_file",
        "ide_selection",
    ],
    log: AgentLog {
        namespaces: &["claude_code", "com.anthropic.claude_code"],
        keys: &[
            (Session, &["session.id"]),
            (User, &["user.id"]),
            (PromptId, &["prompt.id"]),
            (RequestId, &["request_id"]),
            (ToolCallId, &["tool_use_id"]),
            (AgentId, &["agent_id"]),
            (AgentName, &["agent.name", "agent_type"]),
            (QuerySource, &["query_source", "query_source_safe"]),
            (InstructionsId, &["system_prompt_hash"]),
            (Duration, &["duration_ms"]),
        ],
        events: EVENTS,
        spans: SPANS,
        sources: &[
            (Marker::Main, &["repl_main_thread*", "sdk"]),
            (Marker::SubAgent, &["agent:*", "agent.*"]),
            (
                Marker::Side,
                &["compact", "*_title", "*_summary*", "prompt_suggestion", "web_*", "hook_*"],
            ),
        ],
        delegating_tools: &["Agent", "Task"],
        rejections: &["reject"],
        placeholders: &["<REDACTED>"],
        cache_apart: true,
        prompt_ids_are_unique: true,
        ..AgentLog::EMPTY
    },
    ..Dialect::EMPTY
};

const EVENTS: &[Rule] = &[
    Rule {
        names: &["user_prompt"],
        needs: &["prompt_length"],
        topic: Topic::Prompt,
        keys: &[(Prompt, &["prompt", "prompt_text"])],
    },
    Rule {
        names: &["system_prompt"],
        needs: &["system_prompt_hash"],
        topic: Topic::Instructions,
        keys: &[(System, &["system_prompt"])],
    },
    Rule {
        names: &["api_request_body"],
        needs: &[],
        topic: Topic::Request,
        keys: &[MODEL, BODY_ID, BODY_FILE, (Input, &["body"])],
    },
    Rule {
        names: &["api_request"],
        needs: &["model", "input_tokens"],
        topic: Topic::Call,
        keys: &[MODEL, COUNTS[0], COUNTS[1], COUNTS[2], COUNTS[3], COUNTS[4]],
    },
    Rule { names: &["api_error"], needs: &["model"], topic: Topic::Call, keys: &[MODEL, FAILURE] },
    Rule {
        names: &["assistant_response"],
        needs: &["response_length"],
        topic: Topic::Reply,
        keys: &[MODEL, (OutputText, &["response"])],
    },
    Rule {
        names: &["api_response_body"],
        needs: &[],
        topic: Topic::Reply,
        keys: &[MODEL, BODY_ID, BODY_FILE, (Output, &["body"])],
    },
    Rule {
        names: &["tool_decision"],
        needs: &["tool_name", "decision"],
        topic: Topic::Decision,
        keys: &[
            TOOL,
            (Decision, &["decision"]),
            (ToolArguments, &["tool_input", "tool_parameters"]),
        ],
    },
    Rule {
        names: &["tool_result"],
        needs: &["tool_name"],
        topic: Topic::Tool,
        keys: &[
            TOOL,
            OUTCOME,
            FAILURE,
            (ErrorType, &["error_type"]),
            (ToolArguments, &["tool_input", "tool_parameters"]),
        ],
    },
    Rule {
        names: &["tool.output"],
        needs: &[],
        topic: Topic::ToolDetail,
        keys: &[(ToolResult, &["output", "content", "diff"])],
    },
    Rule { names: &["subagent_completed"], needs: &[], topic: Topic::SubAgent, keys: &[] },
    Rule { names: &["compaction"], needs: &[], topic: Topic::Compaction, keys: &[OUTCOME] },
    Rule {
        names: &[
            "api_refusal",
            "api_retries_exhausted",
            "permission_mode_changed",
            "skill_activated",
        ],
        needs: &[],
        topic: Topic::Notice,
        keys: &[],
    },
];

const SPANS: &[Rule] = &[
    Rule {
        names: &["interaction"],
        needs: &[],
        topic: Topic::Prompt,
        keys: &[(Prompt, &["user_prompt"])],
    },
    Rule {
        names: &["llm_request"],
        needs: &[],
        topic: Topic::Call,
        keys: &[
            MODEL,
            OUTCOME,
            FAILURE,
            COUNTS[0],
            COUNTS[1],
            COUNTS[2],
            COUNTS[3],
            COUNTS[4],
            (NewMessages, &["new_context"]),
            (OutputText, &["response.model_output"]),
            (OutputReasoning, &["response.thinking_output"]),
        ],
    },
    Rule {
        names: &["tool.execution"],
        needs: &[],
        topic: Topic::ToolDetail,
        keys: &[OUTCOME, FAILURE],
    },
    Rule {
        names: &["tool.blocked_on_user", "hook"],
        needs: &[],
        topic: Topic::Housekeeping,
        keys: &[],
    },
    Rule {
        names: &["tool"],
        needs: &[],
        topic: Topic::Tool,
        keys: &[TOOL, (ToolArguments, &["tool_input"])],
    },
];
