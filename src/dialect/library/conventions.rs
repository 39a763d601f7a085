//! OpenTelemetry's GenAI conventions in every generation, common variations on their keys, and
//! the keys that spanbridge's recording API adds.

use super::*;
use crate::dialect::field::Purpose;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["gen_ai.", "mcp.method.name", "spanbridge.turn"],
    keys: &[
        (Label, &["gen_ai.operation.name", "gen_ai.span.kind", "mcp.method.name"]),
        (Name, &["gen_ai.guardrail.name", "gen_ai.task.name"]),
        (AgentName, &["gen_ai.agent.name"]),
        (ToolName, &["gen_ai.tool.name"]),
        (ToolCallId, &["gen_ai.tool.call.id", "gen_ai.tool.call_id", "gen_ai.tool.id"]),
        (HandoffTo, &["gen_ai.handoff.to_agent"]),
        (System, &["gen_ai.system_instructions", "gen_ai.system.message"]),
        (
            Input,
            &[
                "gen_ai.input.messages",
                "gen_ai.request.messages",
                "gen_ai.prompt",
                "gen_ai.retrieval.query.text",
            ],
        ),
        (
            Output,
            &[
                "gen_ai.output.messages",
                "gen_ai.completion",
                "gen_ai.response.text",
                "gen_ai.retrieval.documents",
            ],
        ),
        (OutputToolCalls, &["gen_ai.response.tool_calls"]),
        (ToolArguments, &["gen_ai.tool.call.arguments", "gen_ai.tool.arguments"]),
        (ToolResult, &["gen_ai.tool.call.result", "gen_ai.tool.result"]),
        (
            Reference,
            &[
                "gen_ai.input.messages_ref",
                "gen_ai.output.messages_ref",
                "gen_ai.system_instructions_ref",
            ],
        ),
        (Provider, &["gen_ai.provider.name", "gen_ai.system"]),
        (RequestModel, &["gen_ai.request.model"]),
        (ResponseModel, &["gen_ai.response.model"]),
        (ResponseId, &["gen_ai.response.id"]),
        (FinishReason, &["gen_ai.response.finish_reasons", "gen_ai.response.finish_reason"]),
        (Parameter, &["gen_ai.request.", "gen_ai.openai.request."]),
        (
            ToolDefinitions,
            &["gen_ai.tool.definitions", "gen_ai.request.available_tools", "gen_ai.request.tools"],
        ),
        (Compacted, &["gen_ai.conversation.compacted"]),
        (
            InputTokens,
            &[
                "gen_ai.usage.input_tokens",
                "gen_ai.usage.prompt_tokens",
                "gen_ai.response.prompt_tokens",
            ],
        ),
        (
            OutputTokens,
            &[
                "gen_ai.usage.output_tokens",
                "gen_ai.usage.completion_tokens",
                "gen_ai.response.completion_tokens",
            ],
        ),
        (TotalTokens, &["gen_ai.usage.total_tokens"]),
        (
            Cost,
            &[
                "gen_ai.usage.cost",
                "gen_ai.usage.total_cost",
                "gen_ai.cost.total_cost",
                "gen_ai.cost.total_tokens",
            ],
        ),
        (
            ServiceTier,
            &[
                "openai.response.service_tier",
                "gen_ai.openai.response.service_tier",
                "openai.request.service_tier",
            ],
        ),
        (InputCost, &["gen_ai.cost.input_cost"]),
        (OutputCost, &["gen_ai.cost.output_cost"]),
        (ErrorType, &["error.type", "gen_ai.tool.error.type"]),
        (ErrorMessage, &["error.message"]),
        (Outcome, &["gen_ai.tool.call.outcome"]),
        (Conversation, &["gen_ai.conversation.id"]),
        (Session, &["session.id", "gen_ai.session.id"]),
        (User, &["user.id", "enduser.id", "gen_ai.user.id"]),
        (Workflow, &["gen_ai.workflow.name"]),
        (ExternalId, &["gen_ai.external_id"]),
        (FinalOutput, &["gen_ai.final_output"]),
        (RunMetadata, &["gen_ai.metadata"]),
        (Repeated, &["gen_ai.message.repeated"]),
        (Unspoken, &["gen_ai.message.unspoken"]),
        (Turn, &["spanbridge.turn"]),
        (RunLabels, &["spanbridge.labels"]),
        (Internal, &["gen_ai.message.internal"]),
    ],
    labels: &[
        (Kind::Task, &["task", "custom", "plan"]),
        (Kind::Model, &["realtime_inference"]),
        (Kind::Messages, &["message"]),
        (Kind::Signal, &["feedback", "signal"]),
    ],
    hints: &[
        (Conversation, &["thread_id", "conversation_id"]),
        (Session, &["session_id"]),
        (User, &["user_id"]),
    ],
    placeholders: &["", "{}", "null"],
    providers: &[
        ("gemini", "gcp.gemini"),
        ("vertex_ai", "gcp.vertex_ai"),
        ("az.ai.inference", "azure.ai.inference"),
        ("az.ai.openai", "azure.ai.openai"),
        ("xai", "x_ai"),
    ],
    events: &[
        (Purpose::Choice, &["gen_ai.choice"]),
        (
            Purpose::Details,
            &[
                "gen_ai.client.inference.operation.details",
                "gen_ai.content.prompt",
                "gen_ai.content.completion",
            ],
        ),
        (Purpose::Evaluation, &["gen_ai.evaluation.result"]),
        (Purpose::Exception, &["exception", "gen_ai.client.operation.exception"]),
    ],
    capture_hint: "set OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT=SPAN_ONLY (older instrumentations take `true` and write logs, which must be exported too)",
    markers: &[
        (Marker::Side, "gen_ai.operation.name", &["compact", "compaction", "side_call"]),
        (Marker::Main, "gen_ai.conversation.role", &["main"]),
        (Marker::SubAgent, "gen_ai.conversation.role", &["sub_agent"]),
    ],
    handoffs: &[
        "transfer_back_to",
        "transfer_to",
        "handoff_to",
        "hand_off_to",
        "transferto",
        "handoff",
        "Handoff-transfer_to",
    ],
    handoff_targets: &["agent", "to_agent"],
    answer_tools: &["final_answer", "final_output", "final_result", "final_response"],
    ..Dialect::EMPTY
};
