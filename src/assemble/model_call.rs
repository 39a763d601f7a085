//! The event of one model call, and what is wrong with its record.

use std::mem::take;
use std::sync::Arc;

use foldhash::HashSet;
use serde_json::Value;

use super::forest::Forest;
use super::{reason, seconds};
use crate::observation::{
    Code, Entry, Exchange, Kind, Marker, Note, Observation, Problems, SourceForm, TokenPart, Usage,
};
use crate::trace::{
    FunctionCall, FunctionCallOutput, Item, Message, ModelCallEvent, ModelUsage, Object, Status,
};

pub(super) const UNKNOWN_MODEL: &str = "unknown";

pub(super) fn event_id(node: &Observation) -> String {
    let mut id = String::with_capacity(32);
    id.push_str("model_");
    node.id.push_hex(&mut id);
    id
}

/// `id` is that of the entry's event, and `call_id` the one that the trace uses for the call.
pub(super) fn item(entry: &Entry, id: &str, call_id: &str) -> Item {
    let status = if entry.is_cut() { Status::Incomplete } else { Status::Completed };
    let call_id = if call_id.is_empty() { entry.call_id().unwrap_or_default() } else { call_id };
    match entry {
        Entry::Said(said) => Message { status, ..said.to_message(id, said.parts.iter()) }.into(),
        Entry::Call(call) => {
            let item = FunctionCall::new(
                [id, "_call"].concat(),
                call_id,
                &call.name,
                &call.arguments.text,
            );
            FunctionCall { status, ..item }.into()
        }
        Entry::Result(result) => {
            let item =
                FunctionCallOutput::new([id, "_output"].concat(), call_id, result.output.clone());
            FunctionCallOutput { status, ..item }.into()
        }
    }
}

/// Decides which calls failed or were cut short, where their spans do not say.
pub(super) fn settle(forest: &mut Forest) {
    let ends = |it: &Exchange| !it.finish_reasons.is_empty() && it.usage.is_known();
    let calls = forest.of_kind(Kind::Model).filter(|at| forest.exchange(*at).is_some_and(ends));
    let tell_of_ends: HashSet<u64> = calls.map(|at| forest.nodes[at].author).collect();
    let has_runs = forest.of_kind(Kind::Tool).next().is_some();
    let asks_for_tools =
        |at| forest.exchange(at).is_some_and(|it| it.finish_reasons == ["tool_call"]);
    let tells_of_tools = has_runs && forest.of_kind(Kind::Model).any(asks_for_tools);
    for node in forest.nodes.iter_mut().filter(|node| node.kind == Kind::Model) {
        let exchange = node.exchange.get_or_insert_default();
        // Some providers end every reply with "stop", so by itself it shows nothing.
        exchange.forces_tool &= tells_of_tools || exchange.parameters.contains_key("tool_choice");
        // Libraries write zeros where a provider told them nothing; no request has no input.
        if exchange.usage.input.unwrap_or(0) == 0 && exchange.usage.output.unwrap_or(0) == 0 {
            let cost = exchange.usage.cost.filter(|cost| *cost > 0.0);
            exchange.usage = Usage { cost, total: exchange.usage.total, ..Usage::default() };
        }
        let is_unended = exchange.finish_reasons.is_empty() && !exchange.usage.is_known();
        if is_unended && !exchange.output().iter().any(|entry| entry.is_conversation()) {
            node.error =
                node.error.take().or_else(|| node.notes.iter().rev().find_map(Note::error));
        }
        let ended_badly = exchange.finish_reasons.first().is_some_and(|reason| {
            let bad = ["length", "error", "cancelled", "canceled", "aborted", "incomplete"];
            bad.contains(&reason.as_str())
        });
        let was_dropped = is_unended
            && (exchange.is_streamed
                || (tell_of_ends.contains(&node.author) && !exchange.input_has_gaps));
        node.is_partial = node.error.is_some() || !node.finished || ended_badly || was_dropped;
    }
}

/// Many agents' instrumentations leave the model calls to that of the model's client.
pub(super) fn report_if_none(forest: &mut Forest) {
    let ran_well = |at: &usize| forest.nodes[*at].error.is_none() && forest.nodes[*at].finished;
    let has_calls = forest.of_kind(Kind::Model).next().is_some();
    let agent = forest.of_kind(Kind::Agent).find(ran_well).filter(|_| !has_calls);
    if let Some(agent) = agent {
        let hint = forest.problems.capture_hint;
        let message = format!(
            "the agent has no model call and no messages: instrument the model's client too, and {hint}"
        );
        forest.problems.report(Code::ModelCallsMissing, forest.nodes[agent].id, message);
    }
}

pub(super) fn event(
    forest: &mut Forest,
    at: usize,
    input_context: Vec<Arc<Item>>,
    mut output_items: Vec<Arc<Item>>,
    form: SourceForm,
) -> (ModelCallEvent, Object) {
    let around = forest.nodes[at].parent.and_then(|parent| forest.exchange(parent));
    let has_content_elsewhere = around.is_some_and(|call| call.input.is_some());
    let node = &mut forest.nodes[at];
    let mut exchange = node.exchange.take().unwrap_or_default();
    let other_choices: Vec<Vec<Item>> = (exchange.other_choices.iter())
        .map(|choice| choice.iter().map(|entry| item(entry, "", "")).collect())
        .collect();
    report_gaps(node, &exchange, has_content_elsewhere, &mut forest.problems);
    if node.is_partial {
        for item in &mut output_items {
            if let Item::Message(message) = Arc::make_mut(item) {
                message.status = Status::Incomplete;
            }
        }
    }
    let (usage, tools) = (exchange.usage, take(&mut exchange.tools));
    let (parameters, finish_reasons) =
        (take(&mut exchange.parameters), take(&mut exchange.finish_reasons));
    let (request_model, response_model) =
        (exchange.request_model.take(), exchange.response_model.take());
    let (response_id, service_tier) = (exchange.response_id.take(), exchange.service_tier.take());
    node.exchange = Some(exchange);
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
    let facts: [(&str, Option<Value>); 15] = [
        ("request_model", request_model.map(Into::into)),
        ("response_id", response_id.map(Into::into)),
        ("finish_reasons", (!finish_reasons.is_empty()).then(|| finish_reasons.into())),
        ("cached_tokens", usage.parts[TokenPart::Cached].map(Into::into)),
        ("cache_write_tokens", usage.parts[TokenPart::CacheWrite].map(Into::into)),
        ("reasoning_tokens", usage.parts[TokenPart::Reasoning].map(Into::into)),
        ("token_details", token_details(&usage)),
        ("unplaced_tokens", (usage.unplaced() > 0).then(|| usage.unplaced().into())),
        ("service_tier", service_tier.map(Into::into)),
        ("cost", usage.cost.filter(|cost| cost.is_finite()).map(Into::into)),
        ("input_cost", usage.input_cost.map(Into::into)),
        ("output_cost", usage.output_cost.map(Into::into)),
        ("request", (!parameters.is_empty()).then(|| parameters.into())),
        ("tool_definitions", tools.to_list(form)),
        ("other_choices", (!other_choices.is_empty()).then(|| serde_json::json!(other_choices))),
    ];
    let mut metadata = take(&mut node.facts);
    if node.is_marked_by_user() && node.marker == Some(Marker::Main) {
        metadata.insert("evidence".into(), "option".into());
    }
    metadata.extend(facts.into_iter().filter_map(|(key, value)| Some((key.to_owned(), value?))));
    (event, metadata)
}

fn token_details(usage: &Usage) -> Option<Value> {
    let counted = |(part, name): (TokenPart, &str)| {
        Some((name.to_owned(), usage.parts[part].filter(|count| *count > 0)?.into()))
    };
    let details = Object::from_iter(TokenPart::DETAILS.into_iter().filter_map(counted));
    (!details.is_empty()).then(|| details.into())
}

fn report_gaps(
    node: &Observation,
    exchange: &Exchange,
    has_content_elsewhere: bool,
    problems: &mut Problems,
) {
    let (id, hint) = (node.id, problems.capture_hint);
    let succeeded = node.error.is_none() && node.finished;
    let has_input = exchange.input().iter().any(|entry| entry.is_conversation());
    match (has_input, exchange.output.is_some()) {
        // An attempt may be recorded only as a failure, beside the call that has the messages.
        (false, _) if node.error.is_some() && has_content_elsewhere => {}
        // The input is there, and has been reported as not understood.
        (false, _) if exchange.is_raw[0] && exchange.input.is_none() => {}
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
    if let (Some(total), rest @ 1..) = (exchange.usage.total, exchange.usage.unplaced()) {
        let message = format!(
            "the call reports {total} tokens, but does not say whether {rest} of them are input or output, so its counts and any estimate of its cost leave those out"
        );
        problems.report(Code::TokensUnplaced, id, message);
    } else if succeeded && !exchange.usage.is_known() {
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
