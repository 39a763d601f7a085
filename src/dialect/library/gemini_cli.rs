//! Gemini CLI, which also writes the conventions' log record twice for each call.

use super::*;

const MODEL: (Field, &[&str]) = (RequestModel, &["model"]);
const FAILURE: (Field, &[&str]) = (Failure, &["error", "error.message", "error_message"]);

pub(super) const DIALECT: Dialect = Dialect {
    capture_hint: "set logPrompts and traces to true under telemetry in settings.json",
    retellings: &[
        "This is the Gemini CLI. We are setting up the context*",
        "Got it. Thanks for the*context!",
        "System: Please continue.",
    ],
    context_tags: &["session_context", "hook_context", "state_snapshot"],
    log: AgentLog {
        namespaces: &["gemini_cli", "gemini-cli"],
        keys: &[
            (Session, &["session.id"]),
            (Conversation, &["gen_ai.conversation.id"]),
            (PromptId, &["prompt_id", "gen_ai.prompt.name"]),
            (QuerySource, &["role"]),
            (Duration, &["duration_ms"]),
        ],
        events: EVENTS,
        spans: &[
            Rule { names: &["llm_call"], needs: &[], topic: Topic::Call, keys: &[] },
            Rule { names: &["tool_call"], needs: &[], topic: Topic::Tool, keys: &[] },
            Rule { names: &["agent_call"], needs: &[], topic: Topic::SubAgent, keys: &[] },
            Rule {
                names: &["schedule_tool_calls", "user_prompt", "system_prompt"],
                needs: &[],
                topic: Topic::Housekeeping,
                keys: &[],
            },
        ],
        sources: &[
            (Marker::Main, &["main"]),
            (Marker::SubAgent, &["subagent"]),
            (Marker::Side, &["utility_*"]),
        ],
        delegating_tools: &["invoke_agent", "delegate_to_agent", "codebase_investigator"],
        rejections: &["reject"],
        trace_per_step: true,
        ..AgentLog::EMPTY
    },
    ..Dialect::EMPTY
};

pub(super) const EVENTS: &[Rule] = &[
    Rule {
        names: &["user_prompt"],
        needs: &["prompt_length"],
        topic: Topic::Prompt,
        keys: &[(Prompt, &["prompt"])],
    },
    Rule {
        names: &["api_request"],
        needs: &["model", "prompt_id"],
        topic: Topic::Request,
        keys: &[MODEL, (Input, &["request_text"])],
    },
    Rule {
        names: &["api_response"],
        needs: &["model"],
        topic: Topic::Call,
        keys: &[
            MODEL,
            FAILURE,
            (Output, &["response_text"]),
            (ResponseId, &["response_id"]),
            (FinishReason, &["finish_reasons"]),
            (InputTokens, &["input_token_count"]),
            (OutputTokens, &["output_token_count"]),
            (CachedTokens, &["cached_content_token_count"]),
            (ReasoningTokens, &["thoughts_token_count"]),
            (TotalTokens, &["total_token_count"]),
        ],
    },
    Rule {
        names: &["api_error", "api_cancel"],
        needs: &["model"],
        topic: Topic::Call,
        keys: &[MODEL, FAILURE],
    },
    Rule {
        names: &["tool_call"],
        needs: &["function_name"],
        topic: Topic::Tool,
        keys: &[
            FAILURE,
            (ToolName, &["function_name"]),
            (ToolCallId, &["call_id"]),
            (ResponseId, &["response_id"]),
            (ToolArguments, &["function_args"]),
            (Outcome, &["success"]),
            (Decision, &["decision"]),
        ],
    },
    Rule {
        names: &["agent.start", "agent.finish"],
        needs: &["agent_id"],
        topic: Topic::SubAgent,
        keys: &[(AgentId, &["agent_id"]), (AgentName, &["agent_name"])],
    },
    Rule { names: &["chat_compression"], needs: &[], topic: Topic::Compaction, keys: &[] },
    Rule {
        names: &["flash_fallback", "loop_detected", "rewind", "chat.content_retry_failure"],
        needs: &[],
        topic: Topic::Notice,
        keys: &[],
    },
];
