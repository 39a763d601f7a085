//! Platforms' scores, feedback and expectations, as the conventions' evaluation events.

use super::attributes::at;
use super::time;
use crate::json::{Json, Kind};
use crate::otlp::json::field::plain;
use crate::telemetry::{Attributes, Span, SpanEvent, Text, Value};

const EVENT: &str = "gen_ai.evaluation.result";
const NAME: &str = "gen_ai.evaluation.name";
const EXPECTED: &str = "gen_ai.evaluation.expected";

const NAMES: &[&str] = &["name", "assessment_name", "key", "feedback_type"];
/// Each is a number or a label, and a score may have one of each.
const RESULTS: &[&str] = &[
    "feedback.value",
    "result.score",
    "result.label",
    "score",
    "avg",
    "value",
    "stringValue",
    "string_value",
    "category_name",
    "label",
    "assessment",
    "payload.output",
    "payload.emoji",
    "payload",
];
const DETAILS: &[(&str, &[&str])] = &[
    (EXPECTED, &["expectation.value", "expectation.serialized_value.value", "correction"]),
    (
        "gen_ai.evaluation.explanation",
        &["comment", "reason", "rationale", "reasoning", "explanation", "result.explanation"],
    ),
    (
        "gen_ai.evaluation.source",
        &["source.source_type", "feedback_source.type", "annotator_kind", "source"],
    ),
    ("gen_ai.evaluation.subject", &["observationId", "observation_id", "span_id", "run_id"]),
    ("error.type", &["feedback.error.error_code"]),
];

/// Adds a list of scores, or an object that has them by name.
pub(super) fn add<'a>(span: &mut Span<'a>, scores: Option<Json<'a>>) {
    let Some(scores) = scores else { return };
    let listed = scores.items().map(|score| (None, score));
    let named = scores.entries().map(|(name, score)| (Some(name), score));
    // MLflow keeps an assessment that a later one overrode.
    let valid = listed.chain(named).filter(|(_, score)| {
        score.kind() != Kind::Null && score.get("valid").and_then(Json::as_bool) != Some(false)
    });
    span.events.extend(valid.filter_map(|(name, score)| event(name, score)));
}

/// Adds the answer that a run should have given.
pub(super) fn add_expected<'a>(span: &mut Span<'a>, expected: Option<Json<'a>>) {
    span.events.extend(expected.map(|expected| {
        let pairs = vec![(NAME.into(), "expected".into()), (EXPECTED.into(), plain(expected))];
        SpanEvent { time: 0, name: EVENT.into(), attributes: Attributes(pairs) }
    }));
}

/// One score: an object, or a bare value when `name` is given.
pub(super) fn event<'a>(name: Option<Text<'a>>, score: Json<'a>) -> Option<SpanEvent<'a>> {
    let first = |paths: &[&str]| paths.iter().find_map(|path| at(score, path));
    let mut attributes = Attributes::default();
    attributes.push(NAME, Value::Str(name.or_else(|| first(NAMES)?.as_str())?));
    let bare = Some(score).filter(|score| score.kind() != Kind::Object);
    let results = || bare.into_iter().chain(RESULTS.iter().filter_map(|path| at(score, path)));
    // A table has its numbers as text.
    let number = results().find_map(|result| result.as_f64().or(result.as_bool().map(f64::from)));
    let label = results().find(|result| result.as_f64().is_none());
    let label = label.and_then(|label| Some(plain(label).to_text()?.into_owned()));
    attributes.0.extend(number.map(|n| ("gen_ai.evaluation.score.value".into(), Value::Double(n))));
    attributes.0.extend(label.map(|label| ("gen_ai.evaluation.score.label".into(), label.into())));
    for (key, paths) in DETAILS {
        attributes.0.extend(first(paths).map(|value| (Text::from(*key), plain(value))));
    }
    let time = first(&["timestamp", "create_time", "created_at"]);
    let time = time.and_then(|time| time::instant("", time)).unwrap_or(0);
    Some(SpanEvent { time, name: EVENT.into(), attributes })
}

/// Puts the scores that have no time at the end of their span.
pub(super) fn date(span: &mut Span<'_>) {
    let undated = span.events.iter_mut().filter(|event| event.time == 0 && event.name == EVENT);
    undated.for_each(|event| event.time = span.end);
}
