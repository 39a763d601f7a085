//! Datadog's LLM Observability spans: as they are sent, with `meta`, and as they are exported.

use super::layout::{Columns, Platform, copy, fail, has_any, span_id};
use crate::json::Json;
use crate::read::alias::Field;
use crate::read::attributes::at;
use crate::read::scores;
use crate::telemetry::{Span, Value};

pub(super) const SPAN: Platform = Platform {
    recognises: |json| {
        json.get("start_ns").is_some()
            && json.get("span_id").is_some()
            && (has_any(json, &["ml_app"])
                || KINDS[1..].iter().any(|path| at(json, path).is_some()))
    },
    // Exports have milliseconds in `start_ns`, so its name must not give the unit.
    fields: &[(Field::Start, &["start_ns"]), (Field::Attributes, &[])],
    columns: &[
        ("input.value", "input.value"),
        ("input.messages", "input.value"),
        ("output.value", "output.value"),
        ("output.documents", "output.value"),
        ("output.messages", "output.value"),
        ("meta.input.value", "input.value"),
        ("meta.input.messages", "input.value"),
        ("meta.output.value", "output.value"),
        ("meta.output.documents", "output.value"),
        ("meta.output.messages", "output.value"),
        ("session_id", "session.id"),
        ("tags", "tag.tags"),
    ],
    taken: &["span_kind", "evaluation"],
    prefix: "datadog.",
    duration_unit: Some(1),
    finish,
    ..Platform::PLAIN
};

const KINDS: &[&str] = &["span_kind", "meta.kind", "meta.span.kind"];

const MODEL_CALL: Columns = &[
    ("meta.metadata.model_name", "gen_ai.request.model"),
    ("meta.model_name", "gen_ai.request.model"),
    ("model_name", "gen_ai.request.model"),
    ("meta.metadata.model_provider", "gen_ai.provider.name"),
    ("meta.model_provider", "gen_ai.provider.name"),
    ("model_provider", "gen_ai.provider.name"),
    ("meta.tool_definitions", "gen_ai.tool.definitions"),
    ("tool_definitions", "gen_ai.tool.definitions"),
    ("metrics.input_tokens", "gen_ai.usage.input_tokens"),
    ("metrics.output_tokens", "gen_ai.usage.output_tokens"),
    ("metrics.total_tokens", "gen_ai.usage.total_tokens"),
    ("metrics.cache_read_input_tokens", "gen_ai.usage.cache_read.input_tokens"),
    ("metrics.cache_write_input_tokens", "gen_ai.usage.cache_write.input_tokens"),
];

/// An application reports these in dollars. Datadog's own estimate of each is in nanodollars.
const COSTS: Columns = &[
    ("total_cost", "gen_ai.usage.cost"),
    ("input_cost", "gen_ai.usage.input_cost"),
    ("output_cost", "gen_ai.usage.output_cost"),
];

fn add_costs(span: &mut Span<'_>, metrics: Json<'_>) {
    for (name, key) in COSTS {
        let estimate = || Some(metrics.get(&format!("estimated_{name}"))?.as_f64()? / 1e9);
        let dollars = metrics.get(name).and_then(Json::as_f64).or_else(estimate);
        span.attributes.0.extend(dollars.map(|it| ((*key).into(), Value::Double(it))));
    }
}

fn finish<'a>(span: &mut Span<'a>, json: Json<'a>) {
    span.parent = span.parent.filter(|parent| Some(*parent) != span_id("undefined"));
    let kind = KINDS.iter().find_map(|path| at(json, path)?.as_str()).unwrap_or_default();
    if matches!(&*kind, "llm" | "embedding") {
        copy(span, json, MODEL_CALL);
        json.get("metrics").into_iter().for_each(|metrics| add_costs(span, metrics));
    }
    span.attributes.push("gen_ai.span.kind", kind.into_owned());
    fail(span, ["meta.error.message", "error.message"].iter().find_map(|path| at(json, path)));
    scores::add(span, json.get("evaluation"));
}
