//! OpenInference, from Arize.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["openinference.", "llm.", "embedding.", "retrieval.documents"],
    keys: &[
        (Label, &["openinference.span.kind"]),
        (AgentName, &["agent.name"]),
        (ToolName, &["tool.name", "tool_call.function.name"]),
        (ToolCallId, &["tool.id", "tool.call.id", "tool_call.id", "tool.call_id"]),
        (
            Input,
            &[
                "llm.input_messages.",
                "llm.input_messages",
                "llm.prompts.",
                "llm.prompts",
                "input.value",
                "input.audio.transcript",
            ],
        ),
        (
            Output,
            &[
                "llm.output_messages.",
                "llm.output_messages",
                "output.value",
                "retrieval.documents.",
                "llm.choices.",
            ],
        ),
        (OutputText, &["output.audio.transcript"]),
        (ToolArguments, &["tool_call.function.arguments"]),
        (Provider, &["llm.provider", "llm.system"]),
        (RequestModel, &["llm.request.model_name"]),
        (
            ResponseModel,
            &[
                "llm.response.model_name",
                "llm.model_name",
                "embedding.model_name",
                "reranker.model_name",
            ],
        ),
        (FinishReason, &["llm.finish_reason"]),
        (Parameters, &["llm.invocation_parameters"]),
        (ToolDefinitions, &["llm.tools.", "llm.tools"]),
        (InputTokens, &["llm.token_count.prompt"]),
        (OutputTokens, &["llm.token_count.completion"]),
        (Cost, &["llm.cost.total"]),
        (InputCost, &["llm.cost.prompt"]),
        (OutputCost, &["llm.cost.completion"]),
        (Tags, &["tag.tags"]),
        (Hints, &["metadata"]),
    ],
    // A realtime turn, and the user's speech in it.
    labels: &[(Kind::Workflow, &["AUDIO"]), (Kind::Messages, &["USER"])],
    // Its instrumentation of the OpenAI Agents SDK.
    false_tools: &[(Kind::Handoff, &["handoff to *"])],
    placeholders: &["__REDACTED__"],
    capture_hint: "leave OPENINFERENCE_HIDE_INPUTS and OPENINFERENCE_HIDE_OUTPUTS unset",
    ..Dialect::EMPTY
};

pub(super) const SMOLAGENTS: Dialect = Dialect {
    signs: &["smolagents"],
    // How it tells the model what its code did.
    retellings: &[
        "Observation:\nExecution logs:*",
        "*Error:\n*\nNow let's retry: take care not to repeat previous errors!*",
    ],
    ..Dialect::EMPTY
};
