//! Platforms that name the kinds of span in their own words, in OTLP or in their exports.

use super::*;

pub(super) const BRAINTRUST: Dialect = Dialect {
    prefixes: &["braintrust."],
    keys: &[
        (Label, &["braintrust.span_attributes.type"]),
        (Input, &["braintrust.input_json", "braintrust.input", "braintrust.input."]),
        (Output, &["braintrust.output_json", "braintrust.output", "braintrust.output."]),
        (Tags, &["braintrust.tags"]),
        (Hints, &["braintrust.metadata"]),
    ],
    labels: &[(Kind::Grouping, &["task", "function", "eval"]), (Kind::Work, &["score"])],
    markers: &[(Marker::Side, "braintrust.span_attributes.type", &["score"])],
    ..Dialect::EMPTY
};

pub(super) const OPIK_AND_WEAVE: Dialect = Dialect {
    prefixes: &["opik.span.", "weave.span."],
    keys: &[(Label, &["opik.span.type", "weave.span.kind"])],
    labels: &[(Kind::Grouping, &["general"])],
    ..Dialect::EMPTY
};

pub(super) const MASTRA: Dialect = Dialect {
    prefixes: &["mastra.span."],
    keys: &[
        (ListedLabel, &["mastra.span.type"]),
        (Input, &["mastra.model_step.input"]),
        (Output, &["mastra.model_step.output"]),
    ],
    labels: &[
        (Kind::Model, &["model_step"]),
        (Kind::Agent, &["agent_run"]),
        (Kind::Workflow, &["workflow_run"]),
        (Kind::Tool, &["tool_call", "mcp_tool_call"]),
        (Kind::Grouping, &["model_chunk", "model_inference", "workflow_step", "processor_run"]),
    ],
    omissions: &["[tool: *]", "[tool-result: *]"],
    ..Dialect::EMPTY
};

pub(super) const SENTRY: Dialect = Dialect {
    keys: &[
        (ToolResult, &["gen_ai.tool.message"]),
        (InputCost, &["gen_ai.cost.input_tokens"]),
        (OutputCost, &["gen_ai.cost.output_tokens"]),
    ],
    choice_lists: &["gen_ai.response.text"],
    placeholders: &["[Filtered]"],
    ..Dialect::EMPTY
};

/// It can move content to a table of its own, and leave a pointer under each key.
pub(super) const APPLICATION_INSIGHTS: Dialect =
    Dialect { keys: &[(Reference, &["_MS.GenAIContentId"])], ..Dialect::EMPTY };
