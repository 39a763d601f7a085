//! Diagnostics while a trace is being converted. `docs/diagnostics.md` lists the codes.

use foldhash::HashSet;

use crate::telemetry::SpanId;
use crate::trace::Diagnostic;
pub(crate) use crate::trace::DiagnosticCode as Code;

#[derive(Debug, Default)]
pub(crate) struct Problems {
    found: Vec<Diagnostic>,
    /// How to switch content on, in the libraries that wrote this trace.
    pub capture_hint: &'static str,
}

impl Problems {
    pub fn report(&mut self, code: Code, span: SpanId, message: impl Into<String>) {
        self.found.push(Diagnostic::new(code, Some(span.hex()), message));
    }

    /// Takes back what another record of the same call has made good.
    pub fn withdraw(&mut self, code: Code, spans: &HashSet<SpanId>) {
        let is_among = |it: &Diagnostic| {
            it.span_id.as_deref().and_then(SpanId::from_hex).is_some_and(|id| spans.contains(&id))
        };
        self.found.retain(|it| it.code != code.as_str() || !is_among(it));
    }

    /// The spans, in hex, that have a diagnostic with this code.
    pub fn spans_with(&self, code: Code) -> impl Iterator<Item = &str> {
        let found = self.found.iter().filter(move |it| it.code == code.as_str());
        found.filter_map(|it| it.span_id.as_deref())
    }

    pub fn into_sorted(mut self) -> Vec<Diagnostic> {
        // Content that is stored elsewhere was captured.
        let elsewhere = self.spans_with(Code::ContentByReference).filter_map(SpanId::from_hex);
        self.withdraw(Code::ContentNotCaptured, &elsewhere.collect());
        self.found.sort();
        self.found.dedup();
        self.found
    }
}
