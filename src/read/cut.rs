//! Where JSON text may be cut so that each side can be read alone.

use crate::json::{Document, Json, Kind};

/// Keys that lead to lists whose elements stand by themselves.
const LISTS: &[&str] = &[
    "resourceSpans",
    "resourceLogs",
    "resourceMetrics",
    "resource_spans",
    "resource_logs",
    "batches",
    "scopeSpans",
    "scopeLogs",
    "scope_spans",
    "scope_logs",
    "instrumentationLibrarySpans",
    "spans",
    "logRecords",
    "log_records",
    "data",
    "data_array",
    "result",
    "results",
    "trace",
    "traces",
    "runs",
    "post",
    "patch",
    "calls",
    "observations",
    "content",
    "records",
    "hits",
    "tables",
    "rows",
    "events",
    "logEvents",
    "entries",
];

/// Members that describe the records of a list beside them, and so go on both sides of a cut.
const CONTEXT: &[&str] = &[
    "resource",
    "scope",
    "instrumentationLibrary",
    "processes",
    "columns",
    "meta",
    "manifest",
    "schemaUrl",
];

/// An object with one of these is a single trace, which has to fit in memory anyway.
const OF_ONE_TRACE: &[&str] = &["trace_id", "traceId", "traceID", "id", "info", "items", "FORMAT"];

/// The first member of an object that was reopened after a cut.
const REOPENED: &str = "spanbridge.reopened";

/// Where to cut, and the brackets that make both sides whole.
pub(super) struct Cut {
    pub at: usize,
    pub close: String,
    pub reopen: String,
}

impl Cut {
    pub fn at(at: usize) -> Self {
        Self { at, close: String::new(), reopen: String::new() }
    }
}

/// The start of the last line that cannot continue a JSON value from the lines before it.
pub(super) fn between_records(bytes: &[u8]) -> Option<usize> {
    let is_boundary = |start: &usize| {
        let (before, after) = bytes.split_at(*start);
        starts_record(after)
            && !matches!(before.trim_ascii_end().last(), Some(b',' | b':' | b'[' | b'{'))
    };
    let blank = || bytes.trim_ascii_start().is_empty().then_some(bytes.len());
    memchr::memrchr_iter(b'\n', bytes).map(|at| at + 1).find(is_boundary).or_else(blank)
}

/// Whether a line is neither indented nor the continuation of a value.
pub(super) fn starts_record(line: &[u8]) -> bool {
    line.first().is_some_and(|byte| !byte.is_ascii_whitespace() && !b"}],:".contains(byte))
}

/// A cut in text that has no line break between its records.
pub(super) fn inside_document(bytes: &[u8]) -> Option<Cut> {
    // What is not JSON will be reported wherever it is cut, and must not fill the memory.
    let anywhere = || Cut::at(memchr::memrchr(b'\n', bytes).map_or(bytes.len(), |at| at + 1));
    let Some(start) = memchr::memchr2(b'{', b'[', bytes) else { return Some(anywhere()) };
    let text = match simdutf8::compat::from_utf8(&bytes[start..]) {
        Ok(text) => text,
        Err(error) => simdutf8::basic::from_utf8(&bytes[start..][..error.valid_up_to()]).ok()?,
    };
    if let Some(document) = Document::parse_cut(text).ok().filter(|it| it.root().is_cut()) {
        return in_list(document.root()).map(|cut| Cut { at: start + cut.at, ..cut });
    }
    let mut end = 0;
    while let Ok((_, length)) = Document::parse_prefix(&text[end..]) {
        end += length;
    }
    Some(if end > 0 { Cut::at(start + end) } else { anywhere() })
}

/// A cut before the last element of the outermost list whose elements stand by themselves.
fn in_list(json: Json<'_>) -> Option<Cut> {
    let (inner, open, close) = if json.kind() == Kind::Array {
        let last = json.items().last()?;
        if json.items().nth(1).is_some() {
            return Some(Cut { at: last.offset(), close: "]".into(), reopen: "[".into() });
        }
        (last, "[".into(), "]")
    } else {
        let (key, value) = json.entries().last()?;
        // The events of a native Trace have a type; those of a log store or Braintrust have none.
        let is_native = key == "events" && value.items().next()?.get("type").is_some();
        if !LISTS.contains(&&*key) || is_native || json.any(OF_ONE_TRACE).is_some() {
            return None;
        }
        let context = json.entries().filter(|(key, _)| CONTEXT.contains(&&**key));
        let context: String =
            context.map(|(key, value)| format!("\"{key}\":{},", one_line(value))).collect();
        (value, format!("{{\"{REOPENED}\":null,{context}\"{key}\":"), "}")
    };
    let cut = in_list(inner)?;
    let reopen = open + &cut.reopen;
    // What is repeated must stay a small part of each chunk.
    (reopen.len() < cut.at / 2).then(|| Cut { at: cut.at, close: cut.close + close, reopen })
}

/// Repeated text must not add to the count of lines.
fn one_line(json: Json<'_>) -> String {
    json.raw().replace('\n', " ")
}

/// A member that the records before a cut should have had, but that came after their list.
pub(super) fn late_context(json: Json<'_>) -> Option<&'static str> {
    if json.kind() == Kind::Array {
        return late_context(json.items().next()?);
    }
    let mut members = json.entries();
    members.next().filter(|(key, _)| key == REOPENED)?;
    let (_, list) = members.find(|(key, _)| LISTS.contains(&&**key))?;
    let needed = ["resource", "scope", "processes", "columns"];
    let late = members.find_map(|(key, _)| needed.into_iter().find(|name| *name == key));
    late.or_else(|| late_context(list))
}
