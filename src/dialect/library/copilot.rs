//! GitHub Copilot, in the terminal and in the editor. Its spans follow the conventions.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    capture_hint: "set OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT=true",
    context_tags: &["current_datetime", "system_reminder", "reminder"],
    log: AgentLog {
        namespaces: &["github.copilot", "copilot_chat"],
        events: &[Rule {
            names: &[
                "session.compaction_complete",
                "session.truncation",
                "session.abort",
                "skill.invoked",
            ],
            needs: &[],
            topic: Topic::Notice,
            keys: &[],
        }],
        ..AgentLog::EMPTY
    },
    ..Dialect::EMPTY
};
