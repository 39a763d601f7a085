//! How a platform's record is described, and the helpers that the descriptions share.

use crate::json::{Json, Kind};
use crate::otlp::json::field::{plain, text};
use crate::otlp::json::id;
use crate::read::alias::{AliasedFields, Field};
use crate::read::attributes::at;
use crate::telemetry::{Log, Span, SpanId, StatusCode, TraceId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::read) enum Record {
    Span,
    /// Other records may add to this span.
    Part,
    /// It describes a whole trace, and becomes the parent of its roots.
    Cover,
    /// A score by itself, which is added to the cover of its trace.
    Score,
    Log,
    /// It repeats another record.
    Nothing,
}

pub(in crate::read) struct Ids {
    pub trace: Option<TraceId>,
    pub span: Option<SpanId>,
    /// For when the record has no field for it.
    pub parent: Option<SpanId>,
}

pub(super) type Columns = &'static [(&'static str, &'static str)];

/// One kind of record. Paths have dots between their steps.
pub(in crate::read) struct Platform {
    pub recognises: fn(Json<'_>) -> bool,
    pub record: Record,
    /// Fields that are not under one of their usual names. The first path that is there counts.
    pub fields: &'static [(Field, &'static [&'static str])],
    /// Paths, and the attributes that they become. Of two for one attribute, the later counts.
    pub columns: Columns,
    /// Members that `finish` reads, or that only the platform's own storage needs.
    pub taken: &'static [&'static str],
    /// Other members become attributes with this prefix.
    pub prefix: &'static str,
    /// For a log record that has no name of its own.
    pub event_name: &'static str,
    /// Of a bare `duration`, in nanoseconds.
    pub duration_unit: Option<u64>,
    /// Corrects the ids that the fields gave.
    pub identify: fn(Json<'_>, &mut Ids),
    /// Adds what takes more than a new name.
    pub finish: for<'a> fn(&mut Span<'a>, Json<'a>),
}

impl Platform {
    pub(super) const PLAIN: Self = Self {
        recognises: |_| false,
        record: Record::Span,
        fields: &[],
        columns: &[],
        taken: &[],
        prefix: "",
        event_name: "",
        duration_unit: None,
        identify: |_, _| {},
        finish: |_, _| {},
    };

    pub fn row<'a>(&self, json: Json<'a>) -> AliasedFields<'a> {
        let mut row = AliasedFields::without(json, |key| {
            self.taken.contains(&key)
                || self.columns.iter().any(|(path, _)| *path == key)
                || self.fields.iter().any(|(_, paths)| paths.contains(&key))
        });
        for (field, paths) in self.fields {
            match paths.iter().find_map(|path| Some((*path, at(json, path)?))) {
                Some((path, value)) => row.set(*field, path, value),
                None => row.release(*field),
            }
        }
        row
    }

    pub fn add_columns<'a>(&self, span: &mut Span<'a>, json: Json<'a>, row: &AliasedFields<'a>) {
        for (key, value) in row.others().filter(|(_, value)| says_something(*value)) {
            span.attributes.push(format!("{}{key}", self.prefix), plain(value));
        }
        copy(span, json, self.columns);
        (self.finish)(span, json);
    }

    /// A table with a column for everything has `""` in those that do not apply.
    pub fn add_log_columns<'a>(&self, log: &mut Log<'a>, json: Json<'a>) {
        for (path, key) in self.columns {
            let value = at(json, path).filter(|it| says_something(*it) && it.raw() != "\"\"");
            log.attributes.0.extend(value.map(|value| ((*key).into(), plain(value))));
        }
        if log.event_name.is_empty() {
            log.event_name = self.event_name.into();
        }
    }
}

/// An empty value in one part of a span must not replace that of another.
fn says_something(value: Json<'_>) -> bool {
    !matches!(value.raw(), "{}" | "[]" | "\"{}\"" | "\"null\"" | "NaN")
}

pub(super) fn copy<'a>(span: &mut Span<'a>, json: Json<'a>, columns: Columns) {
    for (path, key) in columns {
        let value = at(json, path).filter(|value| says_something(*value));
        span.attributes.0.extend(value.map(|value| ((*key).into(), plain(value))));
    }
}

/// Whether the object has one of these members, if only as `null`.
pub(super) fn has_any(json: Json<'_>, keys: &[&str]) -> bool {
    json.entries().any(|(key, _)| keys.contains(&&*key))
}

/// Whether the value at `path` is one of these words.
pub(super) fn is_one_of(json: Json<'_>, path: &str, words: &[&str]) -> bool {
    at(json, path).and_then(Json::as_str).is_some_and(|word| words.contains(&&*word))
}

/// Marks the span as failed, if there is an error: a text, or an object with a message.
pub(super) fn fail<'a>(span: &mut Span<'a>, error: Option<Json<'a>>) {
    let is_error = |error: &Json<'_>| says_something(*error) && error.raw() != "\"\"";
    if let Some(error) = error.filter(|error| is_error(error) && error.kind() != Kind::Bool) {
        span.status = StatusCode::Error;
        span.status_message = text(error.get("message").unwrap_or(error));
    }
}

pub(super) fn trace_id(text: &str) -> Option<TraceId> {
    id::from_text(text).map(|bytes| TraceId { 0: bytes })
}

pub(super) fn span_id(text: &str) -> Option<SpanId> {
    id::from_text(text).map(|bytes| SpanId { 0: bytes })
}
