//! Mozilla's any-agent.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["any_agent."],
    keys: &[
        (Output, &["gen_ai.output"]),
        (ToolArguments, &["gen_ai.tool.args"]),
        (InputCost, &["gen_ai.usage.input_cost"]),
        (OutputCost, &["gen_ai.usage.output_cost"]),
    ],
    labels: &[(Kind::Model, &["call_llm"])],
    ..Dialect::EMPTY
};
