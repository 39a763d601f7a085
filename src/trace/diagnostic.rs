//! What a conversion found missing, cut off, guessed or not understood.

use serde::{Deserialize, Serialize};

use super::Trace;

/// One entry of `metadata.extra.diagnostics`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// A stable name for the kind of problem; `docs/diagnostics.md` lists them.
    pub code: String,
    /// The OpenTelemetry span concerned, in hex.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub span_id: Option<String>,
    /// What happened, and what to set to fix it.
    pub message: String,
    /// Whether the Trace lacks something that happened in the run.
    #[serde(default)]
    pub loss: bool,
}

impl Trace {
    /// The entries of `metadata.extra.diagnostics`.
    pub fn diagnostics(&self) -> Vec<Diagnostic> {
        let entries = self.extra("diagnostics").and_then(|list| list.as_array());
        entries
            .into_iter()
            .flatten()
            .filter_map(|entry| Diagnostic::deserialize(entry).ok())
            .collect()
    }

    pub(crate) fn add_diagnostic(&mut self, diagnostic: &Diagnostic) {
        let list = self.extra_mut().entry("diagnostics").or_insert_with(|| serde_json::json!([]));
        if let Some(list) = list.as_array_mut() {
            list.push(serde_json::json!(diagnostic));
        }
    }
}
