//! Platforms whose exports have columns of their own where OpenTelemetry has fields and attributes.

mod azure;
mod braintrust;
mod datadog;
mod google;
mod langfuse;
mod langsmith;
mod layout;
mod logfire;
mod mastra;
mod mlflow;
mod opik;
mod weave;

pub(super) use layout::{Ids, Platform, Record};
pub(super) use mlflow::add_info as add_mlflow_info;

use crate::json::Json;

/// The first that recognises an object reads it.
const PLATFORMS: &[Platform] = &[
    langfuse::TRACE,
    langfuse::OBSERVATION,
    langfuse::SCORE,
    langsmith::RUN,
    langsmith::FEEDBACK,
    braintrust::ROW,
    opik::SPAN,
    opik::TRACE,
    weave::CALL,
    mastra::SPAN,
    logfire::REPEAT,
    logfire::LOG,
    logfire::SPAN,
    datadog::SPAN,
    azure::CONTENT,
    azure::SPAN,
    azure::LOG,
    google::SPAN,
    google::LOG,
];

/// Whether the object is a trace whose spans follow it in one list, without its id.
pub(super) fn heads_its_list(json: Json<'_>) -> bool {
    opik::is_downloaded_trace(json)
}

/// `is_heading` says that the object stands above a list of spans, as their trace.
pub(super) fn of(json: Json<'_>, is_heading: bool) -> Option<&'static Platform> {
    let found = PLATFORMS.iter().find(|platform| (platform.recognises)(json));
    let is_langfuse = || is_heading && json.get("id").is_some() && json.get("timestamp").is_some();
    found.or_else(|| is_langfuse().then_some(&langfuse::TRACE))
}
