//! Genkit.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    prefixes: &["genkit:"],
    keys: &[
        (Label, &["genkit:metadata:subtype", "genkit:type"]),
        (Name, &["genkit:name"]),
        (Input, &["genkit:input"]),
        (Output, &["genkit:output"]),
        (Outcome, &["genkit:state"]),
        (Conversation, &["genkit:metadata:sessionId", "genkit:sessionId"]),
    ],
    labels: &[
        (Kind::Agent, &["flow"]),
        (
            Kind::Grouping,
            &[
                "util",
                "action",
                "flowStep",
                "helper",
                "executable-prompt",
                "promptTemplate",
                "dotprompt",
            ],
        ),
    ],
    pauses: &["ToolInterruptError"],
    ..Dialect::EMPTY
};
