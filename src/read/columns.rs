//! The members of a span object that are no field of a span. They all become attributes.

use std::sync::Arc;

use super::alias::Row;
use super::attributes::{copy, push_flat};
use crate::json::{Json, Kind};
use crate::otlp::json::field::{plain, text};
use crate::telemetry::{Attributes, Span, StatusCode, Text, Value};

/// Platforms whose exports have columns where their own OpenTelemetry has attributes.
struct Platform {
    recognises: fn(Json<'_>) -> bool,
    /// A column, and the attribute that the platform's SDK sends it as.
    renames: &'static [(&'static str, &'static str)],
    /// The prefix of the other columns.
    prefix: &'static str,
}

const PLATFORMS: &[Platform] = &[
    Platform {
        recognises: |json| json.get("observations").is_some(),
        renames: &[
            ("input", "langfuse.trace.input"),
            ("output", "langfuse.trace.output"),
            ("metadata", "gen_ai.metadata"),
            ("session_id", "session.id"),
        ],
        prefix: "langfuse.trace.",
    },
    Platform {
        recognises: |json| {
            let marks =
                ["level", "parentObservationId", "parent_observation_id", "modelParameters"];
            json.get("type").is_some() && json.entries().any(|(key, _)| marks.contains(&&*key))
        },
        renames: &[
            ("model", "langfuse.observation.model.name"),
            ("providedModelName", "langfuse.observation.model.name"),
            ("modelParameters", "langfuse.observation.model.parameters"),
            ("model_parameters", "langfuse.observation.model.parameters"),
            ("usageDetails", "langfuse.observation.usage_details"),
            ("costDetails", "langfuse.observation.cost_details"),
            ("provided_model_name", "langfuse.observation.model.name"),
        ],
        prefix: "langfuse.observation.",
    },
    Platform {
        recognises: |json| json.get("run_type").is_some(),
        renames: &[
            ("run_type", "langsmith.span.kind"),
            ("inputs", "gen_ai.prompt"),
            ("outputs", "gen_ai.completion"),
            ("total_cost", "gen_ai.usage.cost"),
        ],
        prefix: "langsmith.",
    },
];

pub(super) fn add<'a>(span: &mut Span<'a>, json: Json<'a>, row: &Row<'a>) {
    let platform = PLATFORMS.iter().find(|platform| (platform.recognises)(json));
    let mut loose = Vec::new();
    for (key, value) in row.others() {
        if value.kind() == Kind::Array && value.items().next().is_none() {
            continue;
        }
        if let Some(platform) = platform {
            let renamed = platform.renames.iter().find(|(column, _)| column == key);
            let prefixed = || Text::from(format!("{}{key}", platform.prefix));
            span.attributes.push(renamed.map_or_else(prefixed, |row| row.1.into()), plain(value));
        } else if let Some(key) = after(key, &["resource.attributes.", "resource."]) {
            push_flat(&mut Arc::make_mut(&mut span.origin).resource, key, plain(value));
        } else if let Some(key) = after(key, &["attributes.", "span.attributes."]) {
            // A data frame has NaN where a row has no value.
            if value.raw() != "NaN" {
                push_flat(&mut span.attributes, key, plain(value));
            }
        } else {
            loose.push((key.clone(), plain(value)));
        }
    }
    // First, so that an attribute of the same name wins.
    span.attributes.0.splice(..0, loose);
    if platform.is_some() {
        add_platform_facts(span, json);
    }
}

/// What follows one of these prefixes. OpenSearch writes the dots in it as `@`.
fn after<'a>(key: &str, prefixes: &[&str]) -> Option<Text<'a>> {
    prefixes
        .iter()
        .find_map(|prefix| key.strip_prefix(prefix))
        .map(|key| key.replace('@', ".").into())
}

/// What Langfuse and LangSmith keep in other places than their attributes suggest.
fn add_platform_facts<'a>(span: &mut Span<'a>, json: Json<'a>) {
    if let Some(error) = json.str("error").filter(|error| !error.is_empty()) {
        (span.status, span.status_message) = (StatusCode::Error, error);
    } else if json.str("level").as_deref() == Some("ERROR") {
        span.status = StatusCode::Error;
    }
    let kind = json.any(&["type", "run_type"]).map(|kind| text(kind).to_lowercase());
    if json.get("run_type").is_none() {
        for (_, value) in
            span.attributes.0.iter_mut().filter(|(key, _)| key.ends_with("observation.type"))
        {
            *value = kind.clone().unwrap_or_default().into();
        }
        if kind.as_deref() == Some("event") {
            span.end = span.end.max(span.start);
        }
    }
    let attributes = &mut span.attributes;
    copy(attributes, json, CONVERSATION);
    match kind.as_deref() {
        Some("llm") => copy(attributes, json, LANGSMITH_MODEL_CALL),
        Some("generation") if attributes.get("langfuse.observation.usage_details").is_none() => {
            copy(attributes, json, &[("usage", "langfuse.observation.usage_details")]);
        }
        Some("tool") => attributes.push("gen_ai.tool.name", Value::Str(span.name.clone())),
        _ => {}
    }
}

/// LangSmith's own `session_id` is a project, not a session.
const CONVERSATION: &[(&str, &str)] = &[
    ("sessionId", "session.id"),
    ("userId", "user.id"),
    ("user_id", "user.id"),
    ("extra.metadata.session_id", "session.id"),
    ("extra.metadata.thread_id", "gen_ai.conversation.id"),
];

const LANGSMITH_MODEL_CALL: &[(&str, &str)] = &[
    ("extra.metadata.ls_model_name", "gen_ai.request.model"),
    ("extra.metadata.ls_provider", "gen_ai.provider.name"),
    ("extra.invocation_params.tools", "gen_ai.tool.definitions"),
    ("prompt_tokens", "gen_ai.usage.input_tokens"),
    ("completion_tokens", "gen_ai.usage.output_tokens"),
];

/// Gives a root span what any-agent and MLflow say beside the list of spans.
pub(super) fn add_to_root<'a>(
    attributes: &mut Attributes<'a>,
    final_output: Option<Json<'a>>,
    info: Option<Json<'a>>,
) {
    if let Some(output) = final_output {
        attributes.push("gen_ai.final_output", plain(output));
    }
    let metadata = info.and_then(|info| info.any(&["trace_metadata", "request_metadata"]));
    for (name, key) in [("mlflow.trace.session", "session.id"), ("mlflow.trace.user", "user.id")] {
        if let Some(value) = metadata.and_then(|metadata| metadata.get(name)) {
            attributes.push(key, plain(value));
        }
    }
    for (key, value) in info.into_iter().flat_map(Json::entries) {
        if matches!(&*key, "tags" | "assessments") {
            attributes.push(format!("mlflow.{key}"), plain(value));
        }
    }
}
