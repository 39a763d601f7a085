//! The schema. Users' queries depend on it: a column is never renamed, retyped, moved or removed.

use std::borrow::Cow;
use std::ops::Range;

use serde::Serialize;

use self::Getter::{Boolean, Count, Float, Json, Text, Time};
use super::cell::{Cell, ColumnType};
use super::subject::Subject;
use crate::analysis::events;

/// The years 1 to 9999, which is what data tools can hold, less the last days, which `jiff` cannot.
const MICROSECONDS: Range<i64> = -62_135_596_800_000_000..253_402_200_000_000_000;

pub(super) type Definition = (&'static str, Getter);

/// How a column's value is found. The variant fixes its type.
pub(super) enum Getter {
    Text(for<'a> fn(&'a Subject<'a>) -> Option<Cow<'a, str>>),
    Json(fn(&Subject<'_>) -> Option<String>),
    Count(fn(&Subject<'_>) -> Option<u64>),
    Float(fn(&Subject<'_>) -> Option<f64>),
    Boolean(fn(&Subject<'_>) -> Option<bool>),
    /// In nanoseconds since 1970.
    Time(fn(&Subject<'_>) -> Option<i128>),
}

impl Getter {
    pub fn kind(&self) -> ColumnType {
        match self {
            Text(_) | Json(_) => ColumnType::Text,
            Count(_) => ColumnType::Integer,
            Float(_) => ColumnType::Float,
            Boolean(_) => ColumnType::Boolean,
            Time(_) => ColumnType::Time,
        }
    }

    pub fn cell(&self, subject: &Subject<'_>) -> Cell {
        let cell = match self {
            Text(get) => get(subject).map(|text| Cell::Text(text.into_owned())),
            Json(get) => get(subject).map(Cell::Text),
            Count(get) => get(subject).map(|it| Cell::Integer(it.try_into().unwrap_or(i64::MAX))),
            Float(get) => get(subject).filter(|number| number.is_finite()).map(Cell::Float),
            Boolean(get) => get(subject).map(Cell::Boolean),
            Time(get) => get(subject)
                .and_then(|nanos| i64::try_from(nanos.div_euclid(1000)).ok())
                .filter(|micros| MICROSECONDS.contains(micros))
                .map(Cell::Time),
        };
        cell.unwrap_or(Cell::Null)
    }
}

/// `None` for an empty list or object.
fn json(value: impl Serialize) -> Option<String> {
    serde_json::to_string(&value).ok().filter(|text| !matches!(&**text, "[]" | "{}"))
}

pub(super) const RUNS: &[&[Definition]] = &[IDS, TIMES, RUN, TEXTS, COUNTS, USAGE, OUTCOME];
pub(super) const CALLS: &[&[Definition]] = &[IDS, EVENT, TIMES, CALL, TEXTS, USAGE, OUTCOME];
pub(super) const TOOLS: &[&[Definition]] = &[IDS, EVENT, TIMES, TOOL, OUTCOME];

const IDS: &[Definition] = &[
    ("trace_id", Text(|it| it.run.trace.trace_id().map(Cow::from))),
    ("conversation_id", Text(|it| events::extra_id(it.run.trace, "conversation_id"))),
    ("session_id", Text(|it| events::extra_id(it.run.trace, "session_id"))),
    ("user_id", Text(|it| events::extra_id(it.run.trace, "user_id"))),
    ("service", Text(|it| events::service(it.run.trace).map(Cow::from))),
];

const EVENT: &[Definition] = &[
    ("event_id", Text(|it| Some(it.event()?.id.as_str().into()))),
    ("span_id", Text(|it| it.source_spans().next().map(Cow::from))),
    ("role", Text(|it| it.role().map(Cow::from))),
    AGENT,
];

const AGENT: Definition = ("agent", Text(|it| it.agent().map(Cow::from)));

const TIMES: &[Definition] = &[
    ("started_at", Time(|it| it.start())),
    ("ended_at", Time(|it| Some(it.start()? + events::nanos(Some(it.seconds()?))))),
    ("duration", Float(|it| it.seconds())),
];

const RUN: &[Definition] = &[
    AGENT,
    ("model", Text(|it| it.run.trace.metadata.as_ref()?.model.as_ref().map(Cow::from))),
    ("source", Text(|it| it.run.trace.metadata.as_ref()?.source_uri.as_ref().map(Cow::from))),
    ("tags", Json(|it| json(it.run.trace.metadata.as_ref()?.tags.as_ref()?))),
];

const TEXTS: &[Definition] = &[
    ("question", Text(|it| it.question.as_ref().map(Cow::from))),
    ("answer", Text(|it| it.answer.as_ref().map(Cow::from))),
];

const COUNTS: &[Definition] = &[
    ("turns", Count(|it| Some(it.run.trace.user_messages().count() as u64))),
    ("model_calls", Count(|it| Some(it.run.summary.model_calls))),
    ("failed_model_calls", Count(|it| Some(it.run.summary.failed_model_calls))),
    ("unpriced_calls", Count(|it| Some(it.run.summary.unpriced_calls))),
    ("tool_calls", Count(|it| Some(it.run.summary.tool_calls))),
    ("failed_tool_calls", Count(|it| Some(it.run.summary.failed_tool_calls))),
];

const CALL: &[Definition] = &[
    ("provider", Text(|it| it.model_call()?.provider().map(Cow::from))),
    ("model", Text(|it| Some(it.model_call()?.model().into()))),
    ("request_model", Text(|it| it.model_call()?.request_model().map(Cow::from))),
    ("response_id", Text(|it| it.model_call()?.response_id().map(Cow::from))),
    ("finish_reason", Text(|it| it.model_call()?.finish_reason().map(Cow::from))),
];

const TOOL: &[Definition] = &[
    ("call_id", Text(|it| Some(it.tool_call()?.call_id.as_str().into()))),
    ("model_call_id", Text(|it| it.tool_call()?.model_call_id.as_ref().map(Cow::from))),
    ("tool", Text(|it| Some(it.tool_call()?.function.as_str().into()))),
    ("arguments", Text(|it| Some(it.tool_call()?.arguments.as_str().into()))),
    ("result", Text(|it| events::result_text(it.event()?))),
];

const USAGE: &[Definition] = &[
    ("input_tokens", Count(|it| it.tokens.input)),
    ("output_tokens", Count(|it| it.tokens.output)),
    ("total_tokens", Count(|it| it.tokens.total)),
    ("cached_tokens", Count(|it| it.tokens.cached)),
    ("cache_write_tokens", Count(|it| it.tokens.cache_write)),
    ("reasoning_tokens", Count(|it| it.tokens.reasoning)),
    ("cost", Float(|it| Some(it.cost?.total))),
    ("cost_estimated", Boolean(|it| Some(it.cost.is_some_and(|cost| cost.estimated)))),
];

const OUTCOME: &[Definition] = &[
    ("failed", Boolean(|it| Some(it.has_failed()))),
    ("error", Text(|it| it.error().map(Cow::from))),
    ("scores", Json(|it| json(it.scores()))),
    ("diagnostics", Json(|it| json(it.diagnostics()))),
    ("labels", Json(|it| json(it.run.trace.labels()?))),
];
