//! Frameworks for voice agents. Their spans for speech also name a model and a provider.

use super::*;

pub(super) const LIVEKIT: Dialect = Dialect {
    prefixes: &["lk."],
    keys: &[
        (AgentName, &["lk.agent_label"]),
        (Input, &["lk.user_transcript"]),
        (ToolName, &["lk.function_tool.name"]),
        (ToolCallId, &["lk.function_tool.id"]),
        (ToolArguments, &["lk.function_tool.arguments"]),
        (ToolResult, &["lk.function_tool.output"]),
        (Outcome, &["lk.function_tool.is_error"]),
    ],
    scopes: &["livekit-agents"],
    span_names: &[
        (Kind::Messages, &["user_turn"]),
        (Kind::Work, &["tts_node", "eou_detection"]),
        (Kind::Grouping, &["tts_request", "tts_fallback_adapter", "tts_stream_adapter"]),
    ],
    ..Dialect::EMPTY
};

pub(super) const PIPECAT: Dialect = Dialect {
    keys: &[(Conversation, &["conversation.id"])],
    labels: &[(Kind::Work, &["stt", "tts"])],
    ..Dialect::EMPTY
};
