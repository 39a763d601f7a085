//! What a row is about: a run, or one call in it.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use serde_json::Value;

use crate::analysis::{Cost, ModelCall, Nesting, Prices, Summary, Tokens};
use crate::analysis::{events, question_and_answer};
use crate::trace::{Event, EventKind, FunctionCallEvent, Item, Role, Trace};

/// What all the rows of one Trace share.
pub(super) struct Run<'a> {
    pub trace: &'a Trace,
    pub summary: Summary,
    events: &'a [Event],
    nesting: Nesting<'a>,
    prices: Option<&'a Prices>,
    /// By source span; under `None`, those of the whole run.
    findings: HashMap<Option<String>, Findings<'a>>,
}

#[derive(Default)]
struct Findings<'a> {
    scores: BTreeMap<&'a str, &'a Value>,
    diagnostics: BTreeSet<String>,
}

impl<'a> Run<'a> {
    pub fn new(trace: &'a Trace, events: &'a [Event], prices: Option<&'a Prices>) -> Self {
        let mut findings: HashMap<_, Findings<'a>> = HashMap::default();
        for diagnostic in trace.diagnostics() {
            for span in [None, diagnostic.span_id] {
                findings.entry(span).or_default().diagnostics.insert(diagnostic.code.clone());
            }
        }
        for event in events {
            let Some((name, value)) = score(event) else { continue };
            let source = event.meta("source_span_id").and_then(Value::as_str);
            for span in [None, source.map(str::to_owned)] {
                findings.entry(span).or_default().scores.insert(name, value);
            }
        }
        let (summary, nesting) = (Summary::priced(trace, prices), Nesting::of(events));
        Self { trace, summary, events, nesting, prices, findings }
    }
}

/// The name of an evaluation result, feedback or signal, and its number or else its label.
fn score(event: &Event) -> Option<(&str, &Value)> {
    let EventKind::Custom(custom) = &event.kind else { return None };
    let known = |key| custom.data.get(key).filter(|value| !value.is_null());
    let value = known("score.value").or(known("score.label"))?;
    Some((known("name").and_then(Value::as_str).unwrap_or(&custom.name), value))
}

pub(super) struct Subject<'a> {
    pub run: &'a Run<'a>,
    /// The call's position among the events; `None` in a run's row.
    at: Option<usize>,
    pub tokens: Tokens,
    pub cost: Option<Cost>,
    pub question: Option<String>,
    pub answer: Option<String>,
}

impl<'a> Subject<'a> {
    pub fn new(run: &'a Run<'a>, at: Option<usize>) -> Self {
        let (tokens, cost, (question, answer)) = match at.map(|at| ModelCall::of(&run.events[at])) {
            None => (run.summary.tokens, run.summary.cost, question_and_answer(run.trace)),
            Some(Some(call)) => (call.tokens(), call.priced(run.prices), exchange(call)),
            Some(None) => Default::default(),
        };
        Self { run, at, tokens, cost, question, answer }
    }

    pub fn event(&self) -> Option<&'a Event> {
        Some(&self.run.events[self.at?])
    }

    pub fn model_call(&self) -> Option<ModelCall<'a>> {
        ModelCall::of(self.event()?)
    }

    pub fn tool_call(&self) -> Option<&'a FunctionCallEvent> {
        let EventKind::FunctionCall(call) = &self.event()?.kind else { return None };
        Some(call)
    }

    /// In nanoseconds since 1970.
    pub fn start(&self) -> Option<i128> {
        let start = self.event().map_or(events::start(self.run.trace), |it| it.timestamp.as_ref());
        Some(start?.unix_nanos())
    }

    pub fn seconds(&self) -> Option<f64> {
        self.event().map_or(self.run.summary.duration, events::length)
    }

    pub fn role(&self) -> Option<&'static str> {
        let (nesting, at) = (&self.run.nesting, self.at?);
        Some(match nesting.agent(at) {
            _ if nesting.is_in_side_call(at) => "side_call",
            Some(_) => "sub_agent",
            None => "main",
        })
    }

    pub fn agent(&self) -> Option<&'a str> {
        let acting = || self.event()?.meta("agent")?.as_str();
        let around = || self.run.nesting.agent_name(self.at?);
        acting().or_else(around).or_else(|| self.run.trace.metadata.as_ref()?.agent.as_deref())
    }

    pub fn error(&self) -> Option<&'a str> {
        match self.event().map(|event| &event.kind) {
            Some(EventKind::ModelCall(call)) => call.error.as_deref(),
            Some(EventKind::FunctionCall(call)) => call.error.as_deref(),
            _ => self.run.summary.error.as_deref(),
        }
    }

    pub fn has_failed(&self) -> bool {
        self.tool_call().map_or(self.error().is_some(), events::call_failed)
    }

    /// The ids of the spans that describe the call, outermost first.
    pub fn source_spans(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        let spans = self.event().and_then(|event| event.meta("spans")?.as_array());
        spans.into_iter().flatten().filter_map(|span| span["span_id"].as_str())
    }

    fn findings(&self) -> impl Iterator<Item = &'a Findings<'a>> + use<'a> {
        let (run, own) = (self.run, self.source_spans().map(|id| Some(id.to_owned())));
        let whole_run = self.at.is_none().then_some(None);
        own.chain(whole_run).filter_map(move |span| run.findings.get(&span))
    }

    pub fn scores(&self) -> BTreeMap<&'a str, &'a Value> {
        self.findings().flat_map(|found| found.scores.clone()).collect()
    }

    pub fn diagnostics(&self) -> BTreeSet<&'a String> {
        self.findings().flat_map(|found| &found.diagnostics).collect()
    }
}

/// The last text that a call was sent in the user's role, and the text that it wrote.
fn exchange(typed: ModelCall<'_>) -> (Option<String>, Option<String>) {
    fn text(item: &Item, wanted: Role) -> Option<Cow<'_, str>> {
        let (role, text) = events::said(item)?;
        (role == wanted && !text.is_empty()).then_some(text)
    }
    let question = typed.call.input_context.iter().rev().find_map(|item| text(item, Role::User));
    let written = typed.call.output_items.iter().filter_map(|item| text(item, Role::Assistant));
    let answer = written.collect::<Vec<_>>().join("\n");
    (question.map(Cow::into_owned), Some(answer).filter(|answer| !answer.is_empty()))
}
