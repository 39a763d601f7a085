//! OpenLIT, which mostly writes the conventions.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["openlit."],
    keys: &[
        (Input, &["gen_ai.content.prompt"]),
        (Output, &["gen_ai.content.completion"]),
        (ToolArguments, &["function.args", "function.kwargs", "gen_ai.tool.input"]),
        (ToolResult, &["gen_ai.tool.output"]),
    ],
    labels: &[(Kind::Grouping, &["framework"])],
    capture_hint: "pass capture_message_content=True to openlit.init",
    ..Dialect::EMPTY
};
