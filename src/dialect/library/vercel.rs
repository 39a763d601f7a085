//! The AI SDK's `ai.*` attributes.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &[
        "ai.operationId",
        "ai.prompt",
        "ai.model.",
        "ai.toolCall.",
        "ai.response.",
        "ai.usage.",
    ],
    keys: &[
        (Label, &["ai.operationId"]),
        (AgentName, &["ai.telemetry.functionId"]),
        (ToolName, &["ai.toolCall.name"]),
        (ToolCallId, &["ai.toolCall.id"]),
        (Input, &["ai.prompt.messages", "ai.prompt", "ai.values", "ai.value"]),
        (
            OutputText,
            &["ai.response.text", "ai.response.object", "ai.result.text", "ai.result.object"],
        ),
        (OutputReasoning, &["ai.response.reasoning"]),
        (OutputToolCalls, &["ai.response.toolCalls", "ai.result.toolCalls"]),
        (ToolArguments, &["ai.toolCall.args", "ai.toolCall.input"]),
        (ToolResult, &["ai.toolCall.result", "ai.toolCall.output"]),
        (Provider, &["ai.model.provider"]),
        (RequestModel, &["ai.model.id"]),
        (ResponseModel, &["ai.response.model"]),
        (ResponseId, &["ai.response.id"]),
        (FinishReason, &["ai.response.finishReason", "ai.finishReason"]),
        (Parameter, &["ai.settings."]),
        (ToolDefinitions, &["ai.prompt.tools"]),
        (InputTokens, &["ai.usage.inputTokens", "ai.usage.promptTokens", "ai.usage.tokens"]),
        (OutputTokens, &["ai.usage.outputTokens", "ai.usage.completionTokens"]),
        (ResponseMetadata, &["ai.response.providerMetadata"]),
        (Session, &["ai.telemetry.metadata.sessionId"]),
        (User, &["ai.telemetry.metadata.userId"]),
    ],
    labels: &[
        (
            Kind::Model,
            &[
                "ai.generateText.doGenerate",
                "ai.streamText.doStream",
                "ai.generateObject.doGenerate",
                "ai.streamObject.doStream",
            ],
        ),
        (
            Kind::Agent,
            &["ai.generateText", "ai.streamText", "ai.generateObject", "ai.streamObject"],
        ),
        (Kind::Tool, &["ai.toolCall"]),
        (Kind::Grouping, &["ai.embed", "ai.embedMany", "ai.rerank"]),
    ],
    providers: &[("google.generative-ai", "gcp.gemini")],
    provider_endings: &[".chat", ".responses", ".messages", ".completion"],
    capture_hint: "leave recordInputs and recordOutputs on in the telemetry settings",
    ..Dialect::EMPTY
};
