//! Diagnostics while a trace is being converted. `docs/diagnostics.md` lists the codes.

use crate::telemetry::SpanId;
use crate::trace::Diagnostic;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Code {
    ContentNotCaptured,
    ContentByReference,
    ContentTruncated,
    ContentNotUnderstood,
    ContextPartial,
    AttributesDropped,
    UnknownPart,
    UsageMissing,
    CacheAdded,
    ModelMissing,
    ParentMissing,
    ParentCycle,
    SpanMissing,
    SpanUnfinished,
    SubAgentInferred,
    MessageOrderGuessed,
    ToolCallMissing,
}

impl Code {
    /// The stable name, and whether it means loss.
    fn describe(self) -> (&'static str, bool) {
        match self {
            Self::ContentNotCaptured => ("content_not_captured", true),
            Self::ContentByReference => ("content_by_reference", true),
            Self::ContentTruncated => ("content_truncated", true),
            Self::ContentNotUnderstood => ("content_not_understood", true),
            Self::AttributesDropped => ("attributes_dropped", true),
            Self::ToolCallMissing => ("tool_call_missing", true),
            Self::ContextPartial => ("context_partial", false),
            Self::UnknownPart => ("unknown_part", false),
            Self::UsageMissing => ("usage_missing", false),
            Self::CacheAdded => ("cache_added", false),
            Self::ModelMissing => ("model_missing", false),
            Self::ParentMissing => ("parent_missing", false),
            Self::ParentCycle => ("parent_cycle", false),
            Self::SpanMissing => ("span_missing", false),
            Self::SpanUnfinished => ("span_unfinished", false),
            Self::SubAgentInferred => ("sub_agent_inferred", false),
            Self::MessageOrderGuessed => ("message_order_guessed", false),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Problems {
    found: Vec<Diagnostic>,
    /// How to switch content on, in the libraries that wrote this trace.
    pub capture_hint: &'static str,
}

impl Problems {
    pub fn report(&mut self, code: Code, span: SpanId, message: impl Into<String>) {
        let (code, loss) = code.describe();
        let span_id = Some(span.hex());
        self.found.push(Diagnostic { code: code.into(), span_id, message: message.into(), loss });
    }

    pub fn into_sorted(mut self) -> Vec<Diagnostic> {
        self.found.sort();
        self.found.dedup();
        self.found
    }
}
