//! OpenAI's Codex. Its spans describe the program, and hold no text.

use super::*;

const FAILURE: (Field, &[&str]) = (Failure, &["error.message"]);
const DURATION: (Field, &[&str]) = (Duration, &["duration_ms"]);
const MODEL: (Field, &[&str]) = (RequestModel, &["model"]);
const TOOL: (Field, &[&str]) = (ToolName, &["tool_name"]);

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[(Conversation, &["conversation.id"]), (User, &["user.account_id"])],
    capture_hint: "set log_user_prompt and log_agent_responses to true under [otel], and export logs; Codex never records a call's context or the text beside a tool call",
    context_tags: &["environment_context", "user_instructions"],
    log: AgentLog {
        namespaces: &["codex"],
        keys: &[
            (Conversation, &["conversation.id"]),
            (ParentConversation, &["parent.conversation.id"]),
            (User, &["user.account_id"]),
            (ToolCallId, &["call_id"]),
        ],
        events: EVENTS,
        spans: &[
            Rule {
                names: &["handle_responses", "completed"],
                needs: &["gen_ai.usage.input_tokens"],
                topic: Topic::Call,
                keys: &[
                    (InputTokens, &["gen_ai.usage.input_tokens"]),
                    (OutputTokens, &["gen_ai.usage.output_tokens"]),
                    (CachedTokens, &["gen_ai.usage.cache_read.input_tokens"]),
                    (ReasoningTokens, &["codex.usage.reasoning_output_tokens"]),
                ],
            },
            Rule {
                names: &["session_task.turn"],
                needs: &["codex.turn.token_usage.input_tokens"],
                topic: Topic::Total,
                keys: &[
                    MODEL,
                    (InputTokens, &["codex.turn.token_usage.input_tokens"]),
                    (OutputTokens, &["codex.turn.token_usage.output_tokens"]),
                    (CachedTokens, &["codex.turn.token_usage.cached_input_tokens"]),
                    (ReasoningTokens, &["codex.turn.token_usage.reasoning_output_tokens"]),
                ],
            },
        ],
        delegating_tools: &["spawn_agent"],
        sub_agent_ids: &["agent_id"],
        rejections: &["denied", "abort"],
        placeholders: &["[REDACTED]"],
        spans_repeat_logs: true,
        ..AgentLog::EMPTY
    },
    ..Dialect::EMPTY
};

const EVENTS: &[Rule] = &[
    Rule {
        names: &["user_prompt"],
        needs: &["prompt_length"],
        topic: Topic::Prompt,
        keys: &[(Prompt, &["prompt"])],
    },
    Rule {
        names: &["api_request", "websocket_request"],
        needs: &["model", "duration_ms"],
        topic: Topic::Request,
        keys: &[MODEL, DURATION, FAILURE, (HttpStatus, &["http.response.status_code"])],
    },
    Rule {
        names: &["sse_event", "websocket_event"],
        needs: &["input_token_count"],
        topic: Topic::Call,
        keys: &[
            MODEL,
            (InputTokens, &["input_token_count"]),
            (OutputTokens, &["output_token_count"]),
            (CachedTokens, &["cached_token_count"]),
            (CacheWriteTokens, &["cache_write_token_count"]),
            (ReasoningTokens, &["reasoning_token_count"]),
        ],
    },
    Rule {
        names: &["sse_event", "websocket_event"],
        needs: &["error.message"],
        topic: Topic::Call,
        keys: &[MODEL, FAILURE],
    },
    Rule {
        names: &["agent_response"],
        needs: &["response"],
        topic: Topic::Reply,
        keys: &[(OutputText, &["response"])],
    },
    Rule {
        names: &["tool_decision"],
        needs: &["tool_name", "decision"],
        topic: Topic::Decision,
        keys: &[TOOL, (Decision, &["decision"])],
    },
    Rule {
        names: &["tool_result"],
        needs: &["tool_name"],
        topic: Topic::Tool,
        keys: &[
            TOOL,
            DURATION,
            (Outcome, &["success"]),
            (ToolArguments, &["arguments"]),
            (ToolResult, &["output"]),
        ],
    },
];
