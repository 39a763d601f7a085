//! OpenCode, whose model calls are the AI SDK's spans among a thousand of its own.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    capture_hint: "set experimental.openTelemetry to true in opencode.json",
    log: AgentLog {
        namespaces: &["opencode"],
        spans: &[Rule {
            names: &["SessionPrompt.ensureTitle", "SessionCompaction.process"],
            needs: &[],
            topic: Topic::SideWork,
            keys: &[],
        }],
        ..AgentLog::EMPTY
    },
    ..Dialect::EMPTY
};
