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

impl Diagnostic {
    pub(crate) fn new(
        code: DiagnosticCode,
        span_id: Option<String>,
        message: impl Into<String>,
    ) -> Self {
        Self { code: code.as_str().into(), span_id, message: message.into(), loss: code.is_loss() }
    }

    /// `code` as a type; `None` for a code of a later release or of another program.
    pub fn kind(&self) -> Option<DiagnosticCode> {
        DiagnosticCode::ALL.iter().copied().find(|code| code.as_str() == self.code)
    }
}

/// Declares each code once: its meaning, its stable name, and whether it means loss.
macro_rules! codes {
    ($($(#[$meaning:meta])* $code:ident = ($name:literal, loss: $loss:literal),)*) => {
        /// The kinds of [`Diagnostic`]. `docs/diagnostics.md` gives the remedy for each.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum DiagnosticCode {
            $($(#[$meaning])* $code,)*
        }

        impl DiagnosticCode {
            /// Every code of this release.
            pub const ALL: &[Self] = &[$(Self::$code,)*];

            /// The stable name, as in [`Diagnostic::code`].
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$code => $name,)*
                }
            }

            /// Whether the Trace then lacks something that happened in the run.
            pub fn is_loss(self) -> bool {
                match self {
                    $(Self::$code => $loss,)*
                }
            }
        }
    };
}

codes! {
    /// A model call has no messages, or no reply.
    ContentNotCaptured = ("content_not_captured", loss: true),
    /// Content is stored elsewhere.
    ContentByReference = ("content_by_reference", loss: true),
    /// A length limit cut a value.
    ContentTruncated = ("content_truncated", loss: true),
    /// Content is in no known shape, and is kept as text or as an attribute.
    ContentNotUnderstood = ("content_not_understood", loss: true),
    /// The SDK dropped attributes or events, or a store cut them off.
    AttributesDropped = ("attributes_dropped", loss: true),
    /// A result's call is recorded nowhere.
    ToolCallMissing = ("tool_call_missing", loss: true),
    /// The processor delivered a trace with spans still open.
    Unfinished = ("unfinished", loss: true),
    /// Records were dropped at a memory limit.
    RecordsDropped = ("records_dropped", loss: true),
    /// The sidecar no longer had a trace's earlier records when a late one came.
    RecordsGone = ("records_gone", loss: true),
    /// A call's input was not recorded, or holds only the new messages.
    ContextPartial = ("context_partial", loss: false),
    /// An agent's span has no messages, and the trace has no model call.
    ModelCallsMissing = ("model_calls_missing", loss: false),
    /// A part of an unknown type is kept under `unknown_part`.
    UnknownPart = ("unknown_part", loss: false),
    /// A finished call has no token counts.
    UsageMissing = ("usage_missing", loss: false),
    /// The library counts cached tokens apart, so they were added to the input.
    CacheAdded = ("cache_added", loss: false),
    /// A call names no model.
    ModelMissing = ("model_missing", loss: false),
    /// A local parent is not in the input.
    ParentMissing = ("parent_missing", loss: false),
    /// A span is its own ancestor.
    ParentCycle = ("parent_cycle", loss: false),
    /// Only log records tell of a call.
    SpanMissing = ("span_missing", loss: false),
    /// A span has no end time.
    SpanUnfinished = ("span_unfinished", loss: false),
    /// A sub-agent was inferred from histories and times.
    SubAgentInferred = ("sub_agent_inferred", loss: false),
    /// Only circumstance tells which calls are the conversation, and another reading is possible.
    ConversationGuessed = ("conversation_guessed", loss: false),
    /// Messages that were logged in one instant are in order of arrival.
    MessageOrderGuessed = ("message_order_guessed", loss: false),
    /// A call's reported total has tokens that are in neither its input nor its output.
    TokensUnplaced = ("tokens_unplaced", loss: true),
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
