//! Which format a JSON value is in, and the search for records inside whatever wraps them.

use super::object::{self, Outer};
use super::sink::{Anchor, Output};
use super::{cut, frame, native, openai_agents, rollout};
use crate::json::{Document, Json, Kind, printed, push_quoted};
use crate::otlp::Batch;
use crate::otlp::json::id::Ids;
use crate::otlp::json::{LOG_GROUPS, SCOPE_GROUPS, SPAN_GROUPS, decode_group, decode_into};

/// What is read, by name and description.
pub(crate) const FORMATS: &[(&str, &str)] = &[
    ("otlp", "spans and logs as JSON or protobuf; metrics are counted and skipped"),
    ("tempo", "a download or an API response, with `batches` or base64 ids"),
    ("trace", "native Traces, bare or under a key such as `trace`"),
    ("chat", "chat messages, as a list or under `messages`; one conversation a line"),
    ("openai-agents", "the OpenAI Agents SDK's exported traces and spans"),
    ("rollout", "Rollout's event batches"),
    ("jaeger", "a download from the UI, or one trace of it"),
    ("zipkin", "v2 spans"),
    ("python-console", "the console exporters and `to_json()`, spans and logs"),
    ("javascript", "the SDK's span objects, and the console exporters' text"),
    ("go-console", "the `stdouttrace` exporter"),
    ("phoenix", "data frames and the REST API's spans, with annotations"),
    ("clickhouse", "rows of the Collector exporter's trace and log tables"),
    ("cloudwatch", "spans and logs that ADOT wrote to a log group"),
    ("mlflow", "`Trace.to_json()` and `search_traces()`, with assessments and tags"),
    ("any-agent", "`AgentTrace` JSON, with its final output"),
    ("langfuse", "traces, observations and scores"),
    ("langsmith", "runs, flat, with `child_runs` or as create and update operations; feedback"),
    ("braintrust", "rows of a log or an experiment, with scores"),
    ("opik", "traces and spans, with feedback scores"),
    ("weave", "calls, with feedback"),
    ("mastra", "exported and stored spans"),
    ("logfire", "rows of the `records` table"),
    ("datadog", "LLM Observability spans, as sent or as exported"),
    (
        "application-insights",
        "rows of the request, dependency, trace, event and GenAI content tables",
    ),
    ("cloud-trace", "traces of API v1, spans of v2, and Cloud Logging's entries"),
    ("spans", "any other span or log object; `--fields` lists the names that are known"),
];

/// Keys under which log stores and tables keep a record as JSON text.
pub(super) const TEXT_COLUMNS: &[&str] =
    &["message", "@message", "log", "line", "content", "trace", "spans", "_raw", "textPayload"];

/// How many times over a record may be encoded as text or spread over columns.
const MAX_DECODINGS: u8 = 3;

/// Reads one top-level value, and tells whether it was in a known format.
pub(super) fn read_record(output: &mut Output<'_>, json: Json<'_>) -> bool {
    if let Some(key) = cut::late_context(json) {
        let cause = "follows a list too long to hold, so the records before here lack it";
        output.error(json.offset(), format_args!("`{key}` {cause}; put it before the list"));
    }
    let mut search = Search { output, decodings: 0 };
    let known =
        search.read(json, &Outer::default()) || search.read_text(json) || search.read_chats(json);
    output.findings.records += u64::from(known);
    known
}

struct Search<'s, 'o> {
    output: &'s mut Output<'o>,
    decodings: u8,
}

impl Search<'_, '_> {
    fn read<'a>(&mut self, json: Json<'a>, outer: &Outer<'a>) -> bool {
        match json.kind() {
            Kind::Array | Kind::Object => {}
            _ => return false,
        }
        if json.kind() == Kind::Object && self.read_whole(json) {
            return true;
        }
        if let Some(rows) = frame::rows(json) {
            let known = rows.fold(false, |known, row| known | self.read_decoded(json, &row));
            if known {
                return true;
            }
        }
        if json.kind() == Kind::Array {
            return self.read_list(json, outer);
        }
        let Some(nested) = object::read(self.output, json, outer) else {
            return self.read_members(json, &outer.inside(json));
        };
        nested.lists.into_iter().for_each(|list| _ = self.read(list, &nested.outer));
        true
    }

    /// The formats whose objects have no further records inside them.
    fn read_whole(&mut self, json: Json<'_>) -> bool {
        let output = &mut *self.output;
        if otlp(output, json) {
            return true;
        }
        // First, since the other columns of a data set may look like anything.
        if let Some(trace) = json.get("trace") {
            output.sink.begin_row();
            if native::read_trace(output, trace) {
                label_row(output, json, &["trace"]);
                return true;
            }
        }
        native::read_trace(output, json)
            || openai_agents::read(output, json)
            || rollout::read(output, json)
    }

    /// Only where nothing else was found: telemetry has such lists inside it.
    fn read_chats(&mut self, json: Json<'_>) -> bool {
        let mut read = |row| {
            self.output.sink.begin_row();
            let is_chat = native::read_chat(self.output, row);
            is_chat.then(|| label_row(self.output, row, native::CHAT_MEMBERS)).is_some()
        };
        if read(json) {
            return true;
        }
        json.items().next().is_some_and(&mut read) && {
            for item in json.items().skip(1).filter(|item| !read(*item)).collect::<Vec<_>>() {
                self.note_unknown(item.offset());
            }
            true
        }
    }

    fn read_members<'a>(&mut self, json: Json<'a>, outer: &Outer<'a>) -> bool {
        let is_row = json.get("trace").is_some();
        if is_row {
            self.output.sink.begin_row();
        }
        let mut with_records = Vec::new();
        for (key, value) in json.entries() {
            let known = match value.kind() {
                // MLflow's data frame has every span in both of these columns.
                _ if key == "spans" && outer.is_mlflow() && !with_records.is_empty() => true,
                Kind::String => TEXT_COLUMNS.contains(&&*key) && self.read_text(value),
                _ => self.read(value, &outer.under(&key)),
            };
            with_records.extend(known.then_some(key));
        }
        if is_row && with_records.iter().any(|key| key == "trace") {
            label_row(self.output, json, &Vec::from_iter(with_records.iter().map(|key| &**key)));
        }
        !with_records.is_empty()
    }

    /// An element in no known format is reported when others beside it are records.
    fn read_list<'a>(&mut self, json: Json<'a>, outer: &Outer<'a>) -> bool {
        let (mut known, mut others, mut outer) = (false, Vec::new(), *outer);
        for item in json.items() {
            if self.read(item, &outer) || self.read_text(item) {
                (known, outer) = (true, outer.after(item));
            } else if !item.is_cut() && !is_empty(item) {
                others.push(item.offset());
            }
        }
        others.into_iter().filter(|_| known).for_each(|offset| self.note_unknown(offset));
        known
    }

    fn note_unknown(&mut self, offset: usize) {
        let place = self.output.place(offset);
        let cause = "an element of the list is in no known format";
        self.output.findings.other_json.push(place, cause);
    }

    /// Reads JSON, or Python's printed form, inside a string.
    fn read_text(&mut self, json: Json<'_>) -> bool {
        let Some(text) = json.as_str() else { return false };
        let is_printed = !text.starts_with("{\"") && !text.starts_with("[{\"");
        let printed = is_printed.then(|| printed::to_json(&text)).flatten();
        self.read_decoded(json, &text) || printed.is_some_and(|it| self.read_decoded(json, &it))
    }

    /// Reads JSON text that was made from `source`.
    fn read_decoded(&mut self, source: Json<'_>, text: &str) -> bool {
        let parsed = (self.decodings < MAX_DECODINGS).then(|| Document::parse(text));
        let Some(Ok(document)) = parsed else { return false };
        let place = Anchor::Decoded(self.output.place(source.offset()));
        let anchor = std::mem::replace(&mut self.output.anchor, place);
        self.decodings += 1;
        let known = self.read(document.root(), &Outer::default());
        self.decodings -= 1;
        self.output.anchor = anchor;
        known
    }
}

/// Hands over the columns of a data set's row that do not hold the run.
fn label_row(output: &mut Output<'_>, row: Json<'_>, run_columns: &[&str]) {
    let mut labels = String::new();
    for (key, value) in row.entries().filter(|(key, _)| !run_columns.contains(&&**key)) {
        labels.push(if labels.is_empty() { '{' } else { ',' });
        push_quoted(&mut labels, &key);
        labels.extend([":", value.raw()]);
    }
    if !labels.is_empty() && !row.is_cut() {
        output.sink.label_row(&(labels + "}"));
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

fn otlp(output: &mut Output<'_>, json: Json<'_>) -> bool {
    let has = |keys: &[&str]| json.entries().any(|(key, _)| keys.contains(&&*key));
    let has_metrics = has(&["resourceMetrics", "resource_metrics"]);
    output.findings.metrics_documents += u64::from(has_metrics);
    let mut batch = Batch::default();
    let outcome = if has(SPAN_GROUPS) || has(LOG_GROUPS) {
        decode_into(&mut batch, json, Ids::Any)
    } else if has(SCOPE_GROUPS) {
        decode_group(&mut batch, json, Ids::Any)
    } else {
        return has_metrics;
    };
    if let Err(error) = outcome {
        output.error(error.offset, error);
    }
    output.batch(json, batch);
    true
}
