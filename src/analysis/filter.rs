//! Choosing runs.

use std::time::{SystemTime, UNIX_EPOCH};

use super::{RunSummary, events};
use crate::json::spelled_out;
use crate::trace::{EventKind, Timestamp, Trace};

/// Conditions that a run must all meet.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Filter {
    /// The name of any agent in the run, in any case.
    pub agent: Option<String>,
    /// The name of any model in the run, as requested or as answered, in any case.
    pub model: Option<String>,
    /// The name of any tool that the run called, in any case.
    pub tool: Option<String>,
    /// The service that recorded the run, in any case.
    pub service: Option<String>,
    /// The code of one of the run's warnings.
    pub warning: Option<String>,
    /// A conversation or session id.
    pub conversation: Option<String>,
    /// The earliest start. A run without a time meets no bound.
    pub since: Option<Timestamp>,
    /// The run must start before this.
    pub until: Option<Timestamp>,
    /// Whether the run, or anything in it, failed.
    pub error: Option<bool>,
    /// Some of [`search_text`], in any case.
    pub text: Option<String>,
}

impl Filter {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub fn matches(&self, trace: &Trace) -> bool {
        self.is_empty()
            || (self.matches_summary(&RunSummary::of(trace, None))
                && (self.text.is_none() || self.matches_text(&search_text(trace))))
    }

    /// Tests everything but `text`.
    pub fn matches_summary(&self, run: &RunSummary) -> bool {
        let among =
            |names: &[String], name| names.iter().any(|known| known.eq_ignore_ascii_case(name));
        let start = run.started_at.as_ref().map(Timestamp::unix_nanos);
        let starts_before = |time: &Timestamp| start.map(|start| start < time.unix_nanos());
        self.agent.as_deref().is_none_or(|agent| among(&run.agents, agent))
            && (self.model.as_deref()).is_none_or(|model| {
                among(&run.models, model) || among(&run.requested_models, model)
            })
            && (self.tool.as_deref()).is_none_or(|tool| {
                run.by_tool.iter().any(|share| share.name.eq_ignore_ascii_case(tool))
            })
            && self.service.as_deref().is_none_or(|name| among(run.service.as_slice(), name))
            && self.warning.as_deref().is_none_or(|code| among(&run.warnings, code))
            && (self.conversation.is_none()
                || [&run.conversation_id, &run.session_id].contains(&&self.conversation))
            && self.since.as_ref().is_none_or(|since| starts_before(since) == Some(false))
            && self.until.as_ref().is_none_or(|until| starts_before(until) == Some(true))
            && self.error.is_none_or(|error| error == run.error.is_some())
    }

    /// Tests `text` against a run's [`search_text`].
    pub fn matches_text(&self, search_text: &str) -> bool {
        self.text.as_ref().is_none_or(|text| search_text.contains(&text.to_lowercase()))
    }
}

/// A run's ids, names, messages, tool calls and errors, in lower case and one a line.
pub(crate) fn search_text(trace: &Trace) -> String {
    let mut all = String::new();
    let mut add = |text: &str| {
        all.push_str(text);
        all.push('\n');
    };
    if let Some(metadata) = &trace.metadata {
        let facts = [&metadata.trace_id, &metadata.agent, &metadata.model, &metadata.error];
        facts.into_iter().flatten().for_each(|fact| add(fact));
    }
    for key in ["conversation_id", "session_id", "user_id", "workflow", "final_output"] {
        trace.extra(key).into_iter().for_each(|value| add(&events::text_of(value)));
    }
    for event in events::with_all_calls(trace).iter() {
        match &event.kind {
            EventKind::Message(message) => {
                events::said(&message.item).into_iter().for_each(|(_, text)| add(&text));
            }
            EventKind::FunctionCall(call) => {
                add(&call.function);
                add(&spelled_out(&call.arguments));
                add(&spelled_out(&call.result.text()));
                call.error.iter().for_each(|error| add(error));
            }
            EventKind::ModelCall(call) => call.error.iter().for_each(|error| add(error)),
            EventKind::SpanBegin(begin) => add(&begin.name),
            EventKind::Error(error) => add(&error.message),
            _ => {}
        }
    }
    all.to_lowercase()
}

/// Reads a time, a date, or how long ago, such as `2h`.
pub(crate) fn parse_time(text: &str) -> Result<Timestamp, String> {
    text.parse().or_else(|_| {
        let ago = humantime::parse_duration(text).map_err(|_| {
            format!("{text:?} is not a time such as 2026-05-01T12:00:00Z, 2026-05-01 or 2h")
        })?;
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Ok(Timestamp::from_unix_nanos(now.saturating_sub(ago).as_nanos() as u64))
    })
}
