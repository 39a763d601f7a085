//! The event of one model call, and what is wrong with its record.

use std::sync::Arc;

use serde_json::Value;

use super::forest::Forest;
use super::{reason, seconds};
use crate::observation::{Code, Exchange, Observation, Problems};
use crate::trace::{Item, ModelCallEvent, ModelUsage, Object, Status};

pub(super) const UNKNOWN_MODEL: &str = "unknown";

pub(super) fn event_id(node: &Observation) -> String {
    ["model_", &node.id.hex()].concat()
}

/// Whether the reply may be only the start of one: it failed, ran out, or its stream was dropped.
pub(super) fn is_partial(node: &Observation, exchange: &Exchange) -> bool {
    let is_stream = exchange
        .parameters
        .get("stream")
        .is_some_and(|stream| *stream == true || *stream == "true");
    let ended_badly = exchange.finish_reasons.first().is_some_and(|reason| {
        matches!(
            reason.as_str(),
            "length" | "error" | "cancelled" | "canceled" | "aborted" | "incomplete"
        )
    });
    node.error.is_some()
        || !node.finished
        || ended_badly
        || (is_stream && exchange.finish_reasons.is_empty() && !exchange.usage.is_known())
}

pub(super) fn event(
    forest: &mut Forest,
    at: usize,
    input_context: Vec<Arc<Item>>,
    mut output_items: Vec<Arc<Item>>,
    other_choices: &[Vec<Item>],
) -> (ModelCallEvent, Object) {
    let node = &mut forest.nodes[at];
    let mut exchange = node.exchange.take().unwrap_or_default();
    // Libraries write zeros where a provider told them nothing; no request has no input.
    if exchange.usage.input.unwrap_or(0) == 0 && exchange.usage.output.unwrap_or(0) == 0 {
        exchange.usage = crate::observation::Usage {
            cost: exchange.usage.cost.filter(|cost| *cost > 0.0),
            ..Default::default()
        };
    }
    report_gaps(node, &exchange, &mut forest.problems);
    if is_partial(node, &exchange) {
        for item in &mut output_items {
            if let Item::Message(message) = Arc::make_mut(item) {
                message.status = Status::Incomplete;
            }
        }
    }
    let Exchange {
        usage,
        tools,
        parameters,
        request_model,
        response_model,
        response_id,
        finish_reasons,
        ..
    } = *exchange;
    let names: Vec<String> =
        tools.iter().filter_map(|tool| tool["name"].as_str()).map(Into::into).collect();
    let event = ModelCallEvent {
        model: response_model.or(request_model.clone()).unwrap_or_else(|| UNKNOWN_MODEL.into()),
        input_context,
        output_items,
        usage: usage.is_known().then(|| ModelUsage {
            num_prompt_tokens: usage.input,
            num_completion_tokens: usage.output,
            ..ModelUsage::default()
        }),
        tools: Some(names).filter(|names| !names.is_empty()),
        total_time: (node.finished && !node.from_logs && node.start > 0)
            .then(|| seconds(node.start, node.end)),
        error: node.error.as_deref().map(reason),
        unknown: Object::new(),
    };
    let facts: [(&str, Option<Value>); 12] = [
        ("request_model", request_model.map(Into::into)),
        ("response_id", response_id.map(Into::into)),
        ("finish_reasons", (!finish_reasons.is_empty()).then(|| finish_reasons.into())),
        ("cached_tokens", usage.cached.map(Into::into)),
        ("cache_write_tokens", usage.cache_write.map(Into::into)),
        ("reasoning_tokens", usage.reasoning.map(Into::into)),
        ("cost", usage.cost.filter(|cost| cost.is_finite()).map(Into::into)),
        ("input_cost", usage.input_cost.map(Into::into)),
        ("output_cost", usage.output_cost.map(Into::into)),
        ("request", (!parameters.is_empty()).then(|| parameters.into())),
        ("tool_definitions", (!tools.is_empty()).then(|| tools.into())),
        ("other_choices", (!other_choices.is_empty()).then(|| serde_json::json!(other_choices))),
    ];
    let mut metadata = std::mem::take(&mut node.facts);
    metadata.extend(facts.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))));
    (event, metadata)
}

fn report_gaps(node: &Observation, exchange: &Exchange, problems: &mut Problems) {
    let (id, hint) = (node.id, problems.capture_hint);
    let succeeded = node.error.is_none() && node.finished;
    let has_input = exchange.input().iter().any(|entry| entry.is_conversation());
    match (has_input, exchange.output.is_some()) {
        (false, _) if exchange.output().is_empty() => problems.report(
            Code::ContentNotCaptured,
            id,
            format!("the call has no messages, which most libraries leave out by default: {hint}"),
        ),
        (true, false) if succeeded => {
            problems.report(Code::ContentNotCaptured, id, format!("the call has no reply: {hint}"))
        }
        (false, _) => problems.report(
            Code::ContextPartial,
            id,
            "the library did not record this call's input",
        ),
        _ => {}
    }
    if succeeded && !exchange.usage.is_known() {
        problems.report(
            Code::UsageMissing,
            id,
            "the call has no token counts; for an OpenAI stream, set stream_options.include_usage",
        );
    }
    if exchange.request_model.is_none() && exchange.response_model.is_none() {
        problems.report(
            Code::ModelMissing,
            id,
            "the call does not name its model; set gen_ai.request.model",
        );
    }
    if node.from_logs {
        problems.report(
            Code::SpanMissing,
            id,
            "only log records tell of this call, so its duration is unknown; export spans too",
        );
    }
}
