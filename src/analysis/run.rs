//! One row in a list of runs.

use std::borrow::Cow;
use std::ops::Add;

use serde::{Deserialize, Serialize};

use super::group::{Fingerprint, link};
use super::share::{Share, Shares};
use super::usage::sum;
use super::{Prices, Tokens, events};
use crate::trace::{Diagnostic, Event, EventKind, Role, Timestamp, Trace};

const PREVIEW_CHARS: usize = 160;

/// What a list shows of a run, and what filters and grouping need, so that neither loads the Trace.
///
/// The sidecar stores it and the API serves it: fields may be added, but never renamed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct RunSummary {
    pub trace_id: String,
    /// In a conversation's row, all its runs in order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub trace_ids: Vec<String>,
    pub started_at: Option<Timestamp>,
    pub duration: Option<f64>,
    /// The main agent first.
    pub agents: Vec<String>,
    /// The models that answered, the main agent's first.
    pub models: Vec<String>,
    /// Other names under which those were requested.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub requested_models: Vec<String>,
    pub conversation_id: Option<String>,
    pub session_id: Option<String>,
    pub service: Option<String>,
    /// The file that the run was read from.
    pub source: Option<String>,
    /// The start of what the user asked in this run, as opposed to in its history.
    pub input: Option<String>,
    /// The start of the final output.
    pub output: Option<String>,
    /// The user's messages from `input` on; `output` answers the last of them.
    pub turns: u64,
    pub tokens: Tokens,
    pub cost: Option<f64>,
    pub cost_estimated: bool,
    pub unpriced_calls: u64,
    pub model_calls: u64,
    pub tool_calls: u64,
    /// The start of the run's error, or else of the first failure in it.
    pub error: Option<String>,
    /// The codes of the diagnostics that mean loss, or doubt about the conversation.
    pub warnings: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub by_model: Vec<Share>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub by_tool: Vec<Share>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thread: Option<Box<Fingerprint>>,
}

impl RunSummary {
    pub fn of(trace: &Trace, prices: Option<&Prices>) -> Self {
        let (summary, shares) = Shares::of(trace, prices);
        let events = events::with_all_calls(trace);
        let first_failure =
            || events::performed(trace, &events).find_map(|(_, event)| failure(event));
        let metadata = trace.metadata.as_ref();
        let id = |key| events::extra_id(trace, key).map(Cow::into_owned);
        let [by_model, by_tool] = shares.map(Shares::into_list);
        let questions = questions(trace, &events);
        let mut run = Self {
            trace_id: trace.trace_id().unwrap_or_default().to_owned(),
            started_at: events::start(trace).cloned(),
            duration: summary.duration,
            conversation_id: id("conversation_id"),
            session_id: id("session_id"),
            service: events::service(trace).map(preview),
            source: metadata.and_then(|metadata| metadata.source_uri.clone()),
            by_model,
            by_tool,
            cost_estimated: summary.cost.is_some_and(|cost| cost.estimated),
            input: questions.first().map(|text| preview(text)),
            turns: questions.len() as u64,
            output: summary.final_output.map(|output| preview(&events::text_of(&output))),
            tokens: summary.tokens,
            cost: summary.cost.map(|cost| cost.total),
            unpriced_calls: summary.unpriced_calls,
            model_calls: summary.model_calls,
            tool_calls: summary.tool_calls,
            error: (summary.error.map(Cow::from).or_else(first_failure))
                .map(|error| preview(&error)),
            thread: Some(Box::new(Fingerprint::of(trace, &events))),
            ..Self::default()
        };
        add_names(&mut run.agents, metadata.and_then(|metadata| metadata.agent.as_ref()));
        add_names(&mut run.models, metadata.and_then(|metadata| metadata.model.as_ref()));
        let warnings = trace.diagnostics().into_iter().filter(is_warning);
        add_names(&mut run.warnings, warnings.map(|diagnostic| diagnostic.code));
        for event in events.iter() {
            let text = |key| event.meta(key)?.as_str();
            add_names(&mut run.agents, text("agent"));
            match &event.kind {
                EventKind::ModelCall(call) => {
                    add_names(&mut run.models, [&call.model]);
                    let requested = text("request_model").filter(|name| *name != call.model);
                    add_names(&mut run.requested_models, requested);
                }
                EventKind::FunctionCall(call) => add_names(&mut run.agents, &call.agent),
                EventKind::SpanBegin(begin) if begin.span_type.as_deref() == Some("agent") => {
                    add_names(&mut run.agents, [&begin.name]);
                }
                _ => {}
            }
        }
        run
    }

    /// The row of a conversation, from its runs in order.
    pub fn merged(runs: &[&Self]) -> Self {
        let Some((first, rest)) = runs.split_first() else { return Self::default() };
        let mut all = first.served();
        all.trace_ids = runs.iter().map(|run| run.trace_id.clone()).collect();
        for run in rest {
            add_names(&mut all.agents, &run.agents);
            add_names(&mut all.models, &run.models);
            add_names(&mut all.requested_models, &run.requested_models);
            all.started_at = all.started_at.or_else(|| run.started_at.clone());
            all.conversation_id = all.conversation_id.or_else(|| run.conversation_id.clone());
            all.session_id = all.session_id.or_else(|| run.session_id.clone());
            add_names(&mut all.warnings, &run.warnings);
            all.service = all.service.or_else(|| run.service.clone());
            all.source = all.source.or_else(|| run.source.clone());
            all.cost_estimated |= run.cost_estimated;
            all.input = all.input.or_else(|| run.input.clone());
            all.error = all.error.or_else(|| run.error.clone());
            all.output = run.output.clone().or(all.output);
            all.turns += run.turns;
            all.tokens += run.tokens;
            all.cost = sum(all.cost, run.cost, f64::add);
            all.unpriced_calls += run.unpriced_calls;
            all.model_calls += run.model_calls;
            all.tool_calls += run.tool_calls;
        }
        if !rest.is_empty() {
            all.duration =
                events::extent(runs.iter().map(|run| (run.started_at.as_ref(), run.duration)));
        }
        all
    }

    /// False for a row that an earlier release stored, which has to be made again from its Trace.
    pub fn is_current(&self) -> bool {
        self.thread.as_ref().is_some_and(|fingerprint| fingerprint.is_current())
    }

    /// The row as it is served.
    pub fn served(&self) -> Self {
        Self { thread: None, by_model: Vec::new(), by_tool: Vec::new(), ..self.clone() }
    }
}

/// The positions of each conversation's runs, oldest first. Runs without a time count in the order given.
pub(crate) fn conversations(runs: &[&RunSummary]) -> Vec<Vec<usize>> {
    let unlinked = Fingerprint::default();
    link(&runs.iter().map(|run| run.thread.as_deref().unwrap_or(&unlinked)).collect::<Vec<_>>())
}

fn is_warning(diagnostic: &Diagnostic) -> bool {
    diagnostic.loss || diagnostic.code == "conversation_guessed"
}

fn add_names(names: &mut Vec<String>, new: impl IntoIterator<Item = impl AsRef<str>>) {
    // Far more than a real run has; it keeps a run of all-different names from taking square time.
    const MOST: usize = 256;
    for name in new {
        let name = name.as_ref();
        if !name.is_empty() && names.len() < MOST && !names.iter().any(|known| known == name) {
            names.push(name.to_owned());
        }
    }
}

/// The user's messages, from the last one before the first model call on.
fn questions<'a>(trace: &Trace, events: &'a [Event]) -> Vec<Cow<'a, str>> {
    let asked = |event: &'a Event| match &event.kind {
        EventKind::Message(message) if event.span_id == trace.span_id => {
            let (role, text) = events::said(&message.item)?;
            (role == Role::User && !text.is_empty()).then_some(text)
        }
        _ => None,
    };
    let first_call = events.iter().position(|event| matches!(event.kind, EventKind::ModelCall(_)));
    let (history, rest) = events.split_at(first_call.unwrap_or(0));
    history.iter().rev().find_map(asked).into_iter().chain(rest.iter().filter_map(asked)).collect()
}

fn failure(event: &Event) -> Option<Cow<'_, str>> {
    match &event.kind {
        EventKind::ModelCall(call) => call.error.as_deref().map(Cow::from),
        EventKind::FunctionCall(call) if events::call_failed(call) => Some(
            call.error
                .as_deref()
                .map_or_else(|| format!("{} failed", call.function).into(), Cow::from),
        ),
        EventKind::Error(error) => Some(error.message.as_str().into()),
        EventKind::SpanBegin(_) => event.meta("error").map(events::text_of),
        _ => None,
    }
}

fn preview(text: &str) -> String {
    let text = text.trim();
    match text.char_indices().nth(PREVIEW_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
