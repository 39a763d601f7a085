//! Monocle, under the keys that `restate` gives its events and entities.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["monocle_apptrace.", "monocle."],
    keys: &[
        (ListedLabel, &["monocle.span.type"]),
        (AgentName, &["monocle.agent"]),
        (ToolName, &["monocle.tool"]),
        (HandoffTo, &["entity.1.to_agent"]),
        (Input, &["monocle.input.input", "monocle.input.Inputs", "monocle.input.query"]),
        (Output, &["monocle.output.response"]),
        (Provider, &["monocle.provider"]),
        (RequestModel, &["monocle.model"]),
        (FinishReason, &["monocle.metadata.finish_reason"]),
        (InputTokens, &["monocle.metadata.prompt_tokens"]),
        (OutputTokens, &["monocle.metadata.completion_tokens"]),
        (Session, &["scope.agentic.session"]),
    ],
    labels: &[
        (Kind::Model, &["inference", "inference.framework"]),
        (Kind::Tool, &["agentic.tool.invocation"]),
        (Kind::Agent, &["agentic.invocation"]),
        (Kind::Handoff, &["agentic.delegation"]),
        (Kind::Workflow, &["agentic.request", "agentic.turn"]),
        (
            Kind::Grouping,
            &[
                "workflow",
                "inference.modelapi",
                "embedding.modelapi",
                "generic",
                "agentic.mcp.invocation",
            ],
        ),
        (Kind::Work, &["retrieval", "embedding"]),
    ],
    ..Dialect::EMPTY
};
