//! Which format a JSON value is in, and the search for records inside whatever wraps them.

use super::findings::{Findings, Place};
use super::text::Lines;
use super::{Sink, object, openai_agents, rollout};
use crate::json::{Document, Json, Kind};
use crate::otlp::Batch;
use crate::otlp::json::id::Ids;
use crate::otlp::json::{LOG_GROUPS, SCOPE_GROUPS, SPAN_GROUPS, decode_group, decode_into};

pub(crate) struct Format {
    /// The names and descriptions of what writes it.
    pub sources: &'static [(&'static str, &'static str)],
    /// Reads an object, or answers that it is in another format.
    read: for<'a> fn(&mut Reader<'_, '_>, Json<'a>, &object::Outer<'a>) -> bool,
}

/// Tried in this order on each object, from the outside in.
pub(crate) const FORMATS: &[Format] = &[
    Format {
        sources: &[
            ("otlp", "spans and logs as JSON or protobuf; metrics are counted and skipped"),
            ("tempo", "a download or an API response, with `batches` or base64 ids"),
        ],
        read: |reader, json, _| otlp(reader, json),
    },
    Format {
        sources: &[("trace", "native Traces, bare or under a key such as `trace`")],
        read: |reader, json, _| {
            // First, since the other columns of a data set may look like anything.
            json.get("trace").is_some_and(|trace| native(reader, trace)) || native(reader, json)
        },
    },
    Format {
        sources: &[("openai-agents", "the OpenAI Agents SDK's exported traces and spans")],
        read: |reader, json, _| openai_agents::read(reader, json),
    },
    Format {
        sources: &[("rollout", "Rollout's event batches")],
        read: |reader, json, _| rollout::read(reader, json),
    },
    Format {
        sources: &[
            ("jaeger", "a download from the UI, or one trace of it"),
            ("zipkin", "v2 spans"),
            ("python-console", "the console exporters and `to_json()`, spans and logs"),
            ("javascript", "the SDK's span objects, and the console exporters' text"),
            ("go-console", "the `stdouttrace` exporter"),
            ("phoenix", "data-frame rows and the REST API's spans"),
            ("clickhouse", "rows of the Collector exporter's trace and log tables"),
            ("cloudwatch", "spans and logs that ADOT wrote to a log group"),
            ("mlflow", "`Trace.to_json()` of MLflow 2 and 3"),
            ("any-agent", "`AgentTrace` JSON, with its final output"),
            ("langfuse", "traces with their observations, or observations alone"),
            ("langsmith", "runs, flat or with `child_runs`"),
            ("spans", "any other span or log object; `--fields` lists the names that are known"),
        ],
        read: object::read,
    },
];

/// Keys of a document's outer object whose lists may be cut between any two elements.
pub(super) const LISTS: &[&str] = &[
    "resourceSpans",
    "resourceLogs",
    "resourceMetrics",
    "resource_spans",
    "resource_logs",
    "batches",
    "data",
    "result",
    "trace",
    "traces",
];

/// Keys under which log stores and tables keep a record as JSON text.
const TEXT_COLUMNS: &[&str] = &["message", "@message", "log", "line", "content", "trace", "spans"];

pub(super) struct Reader<'t, 'r> {
    pub sink: &'r mut dyn Sink,
    pub findings: &'r mut Findings,
    pub lines: Lines<'t>,
    /// Where the document starts in the text; `None` when it was decoded from some of the text.
    pub base: Option<usize>,
}

impl Reader<'_, '_> {
    /// Reads one top-level value, and tells whether it was in a known format.
    pub fn read_record(&mut self, json: Json<'_>) -> bool {
        let known = self.read(json, &object::Outer::default());
        self.findings.records += u64::from(known);
        known
    }

    pub fn place(&mut self, offset: usize) -> Place {
        match self.base {
            Some(base) => self.lines.place(base + offset),
            None => self.lines.current(),
        }
    }

    pub fn error(&mut self, offset: usize, cause: impl std::fmt::Display) {
        let place = self.place(offset);
        self.findings.errors.push(place, cause);
    }

    /// Hands over the records of `json`, and reports the spans that have no ids.
    pub fn batch(&mut self, json: Json<'_>, batch: Batch<'_>) {
        batch.rejected.iter().for_each(|rejected| self.error(json.offset(), rejected));
        self.sink.spans(batch.spans);
        self.sink.logs(batch.logs);
    }

    pub fn read<'a>(&mut self, json: Json<'a>, outer: &object::Outer<'a>) -> bool {
        match json.kind() {
            Kind::Array => self.read_list(json, outer),
            Kind::Object => {
                FORMATS.iter().any(|format| (format.read)(self, json, outer))
                    || self.read_members(json, &outer.inside(json))
            }
            _ => false,
        }
    }

    fn read_members<'a>(&mut self, json: Json<'a>, outer: &object::Outer<'a>) -> bool {
        json.entries().fold(false, |known, (key, value)| {
            let is_text = value.kind() == Kind::String && TEXT_COLUMNS.contains(&&*key);
            known | if is_text { self.read_text(value) } else { self.read(value, outer) }
        })
    }

    /// An element in no known format is reported when others beside it are records.
    fn read_list<'a>(&mut self, json: Json<'a>, outer: &object::Outer<'a>) -> bool {
        let (mut known, mut others) = (false, Vec::new());
        for item in json.items() {
            let is_text = item.kind() == Kind::String;
            if if is_text { self.read_text(item) } else { self.read(item, outer) } {
                known = true;
            } else if !item.is_cut() && !is_empty(item) {
                others.push(item.offset());
            }
        }
        for offset in others.into_iter().filter(|_| known) {
            let place = self.place(offset);
            self.findings.other_json.push(place, "an element of the list is in no known format");
        }
        known
    }

    /// Reads JSON inside a string, one level deep.
    fn read_text(&mut self, json: Json<'_>) -> bool {
        let (Some(base), Some(text)) = (self.base, json.as_str()) else { return false };
        let Ok(document) = Document::parse(&text) else { return false };
        self.place(json.offset());
        self.base = None;
        let known = self.read(document.root(), &object::Outer::default());
        self.base = Some(base);
        known
    }
}

/// An empty request, list or search result: valid, with nothing to read.
pub(super) fn is_empty(json: Json<'_>) -> bool {
    let lists = || json.any(&["data", "spans", "traces"]).filter(|list| list.kind() == Kind::Array);
    match json.kind() {
        Kind::Array => json.items().all(is_empty),
        Kind::Object => json.entries().next().is_none() || lists().is_some_and(is_empty),
        _ => false,
    }
}

fn otlp(reader: &mut Reader<'_, '_>, json: Json<'_>) -> bool {
    let has = |keys: &[&str]| json.entries().any(|(key, _)| keys.contains(&&*key));
    let has_metrics = has(&["resourceMetrics", "resource_metrics"]);
    reader.findings.metrics_documents += u64::from(has_metrics);
    let mut batch = Batch::default();
    let outcome = if has(SPAN_GROUPS) || has(LOG_GROUPS) {
        decode_into(&mut batch, json, Ids::Any)
    } else if has(SCOPE_GROUPS) {
        decode_group(&mut batch, json, Ids::Any)
    } else {
        return has_metrics;
    };
    if let Err(error) = outcome {
        reader.error(error.offset, error);
    }
    reader.batch(json, batch);
    true
}

fn native(reader: &mut Reader<'_, '_>, json: Json<'_>) -> bool {
    let is_item = |item: Json<'_>| {
        item.any(&["type", "role", "call_id", "content"]).is_some()
            && item.any(&["trace_id", "traceId", "span_id", "spanId"]).is_none()
    };
    let items = json.get("items").filter(|items| items.kind() == Kind::Array);
    let is_native = json.get("FORMAT").is_some()
        || items.is_some_and(|items| items.items().next().is_none_or(is_item));
    if is_native && !json.is_cut() {
        let place = reader.place(json.offset());
        reader.sink.native(json, place);
    }
    is_native
}
