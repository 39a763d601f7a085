//! Spring AI, which calls every operation but a model's `framework`.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["spring.ai."],
    keys: &[
        (ListedLabel, &["spring.ai.kind"]),
        (ToolName, &["spring.ai.tool.definition.name"]),
        (ToolCallId, &["spring.ai.tool.call.id"]),
        (ToolArguments, &["spring.ai.tool.call.arguments"]),
        (ToolResult, &["spring.ai.tool.call.result"]),
        (Input, &["spring.ai.chat.client.user.text", "db.vector.query.content"]),
        (Conversation, &["spring.ai.chat.client.conversation.id"]),
    ],
    labels: &[
        (Kind::Tool, &["tool_call"]),
        (Kind::Grouping, &["chat_client", "advisor"]),
        (Kind::Work, &["vector_store"]),
    ],
    capture_hint: "add an ObservationFilter that puts the prompt and completion on the span, and set spring.ai.tools.observations.include-content=true",
    ..Dialect::EMPTY
};
