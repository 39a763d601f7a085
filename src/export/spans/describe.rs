//! What each kind of event says in the GenAI conventions: names, kinds, status and attributes.

use serde::Deserialize;
use serde_json::{Value, json};

use super::messages::{self, Messages};
use super::values::{self, set, set_json, set_text};
use crate::analysis::events::lacks_result;
use crate::export::keys;
use crate::telemetry::{Attributes, Span, SpanEvent, SpanKind, StatusCode};
use crate::trace::{
    Event, EventKind, FunctionCallEvent, Item, Message, ModelCallEvent, Output, SpanBegin, Status,
    Trace,
};

pub(super) const INFERENCE: [&str; 3] = ["chat", "text_completion", "generate_content"];
/// A span pair of such a type would be read as an event of another kind, so it gets no operation.
const NOT_WORK: [&str; 8] = [
    "function_call",
    "execute_tool",
    "invoke_agent",
    "message",
    "handoff",
    "feedback",
    "signal",
    "",
];
const MAX_PARAMETERS: usize = 48;

fn meta_text<'e>(event: &'e Event, key: &str) -> Option<&'e str> {
    event.meta(key)?.as_str()
}

fn operation(span: &mut Span<'static>, operation: &str, target: Option<&str>, kind: SpanKind) {
    set_text(span, keys::OPERATION, Some(operation));
    span.kind = kind;
    span.name = match target.filter(|target| !target.is_empty()) {
        Some(target) => format!("{operation} {target}").into(),
        None => operation.to_owned().into(),
    };
}

/// The conventions leave the status of a success unset.
fn outcome(span: &mut Span<'static>, error: Option<&str>) {
    if let Some(error) = error {
        (span.status, span.status_message) = (StatusCode::Error, error.to_owned().into());
    } else if span.status == StatusCode::Ok {
        span.status = StatusCode::Unset;
    }
}

pub(super) fn agent(span: &mut Span<'static>, name: Option<&str>, error: Option<&str>) {
    let kind = if span.kind == SpanKind::Client { span.kind } else { SpanKind::Internal };
    operation(span, "invoke_agent", name, kind);
    set_text(span, keys::AGENT, name);
    outcome(span, error);
}

/// Whose run a span of the main agent belongs to.
pub(super) fn run(span: &mut Span<'static>, trace: &Trace) {
    for (name, key) in keys::RUN_FACTS {
        set_json(span, key, trace.extra(name));
    }
}

/// What is said once, on the span that stands for the Trace.
pub(super) fn lead(span: &mut Span<'static>, trace: &Trace, content: bool) {
    let model = trace.metadata.as_ref().and_then(|metadata| metadata.model.as_deref());
    set_text(span, keys::REQUEST_MODEL, model.filter(|model| *model != keys::UNKNOWN));
    for (name, key) in keys::RUN_CONTENT.into_iter().filter(|_| content) {
        set_json(span, key, trace.extra(name));
    }
}

pub(super) fn work(span: &mut Span<'static>, event: &Event, begin: &SpanBegin, content: bool) {
    let error = meta_text(event, "error");
    let kind = begin.span_type.as_deref().unwrap_or_default();
    let target = begin.name.strip_prefix(kind).and_then(|rest| rest.strip_prefix(' '));
    let target = Some(target.unwrap_or(&begin.name)).filter(|target| *target != kind);
    match kind {
        "agent" => agent(span, Some(&begin.name), error),
        "workflow" => {
            operation(span, "invoke_workflow", target, SpanKind::Internal);
            set_text(span, "gen_ai.workflow.name", target);
        }
        "embeddings" | "retrieval" | "create_agent" => {
            operation(span, kind, meta_text(event, "request_model").or(target), SpanKind::Client);
            request_facts(span, event);
            if kind != "retrieval" {
                set(span, keys::PROVIDER, keys::UNKNOWN);
            }
        }
        _ if NOT_WORK.contains(&kind) || INFERENCE.contains(&kind) => {
            span.name =
                if begin.name.is_empty() { "span".into() } else { begin.name.clone().into() };
        }
        _ => operation(span, kind, target, SpanKind::Internal),
    }
    if kind == "guardrail" {
        set_text(span, "gen_ai.guardrail.name", target);
    }
    outcome(span, error);
    if content {
        let (input, output) = (event.meta("input"), event.meta("output"));
        let is_query = kind == "retrieval" && input.is_some_and(Value::is_string);
        let is_documents =
            kind == "retrieval" && output.is_some_and(|it| it[0].get("id").is_some());
        set_json(span, if is_query { keys::QUERY } else { keys::INPUT }, input);
        set_json(span, if is_documents { keys::DOCUMENTS } else { keys::OUTPUT }, output);
    }
}

fn request_facts(span: &mut Span<'static>, event: &Event) {
    for (name, key) in keys::REQUEST_FACTS {
        set_json(span, key, event.meta(name));
    }
    set_json(span, keys::CACHE_WRITE_TOKENS, event.meta("cache_write_tokens"));
    for (name, key) in keys::TOKEN_DETAILS {
        set_json(span, key, event.meta("token_details").and_then(|details| details.get(name)));
    }
    let parameters = values::members(event.meta("request")).filter(|(name, _)| *name != "model");
    for (name, value) in parameters.take(MAX_PARAMETERS) {
        span.attributes.push([keys::REQUEST, name].concat(), values::attribute(value));
    }
}

/// Makes `span` an inference span. [`usage`] and [`exchange`] say the rest.
pub(super) fn inference(span: &mut Span<'static>, event: &Event, call: &ModelCallEvent) {
    let name = meta_text(event, "operation").filter(|name| INFERENCE.contains(name));
    let model = meta_text(event, "request_model").or(known_model(call));
    operation(span, name.unwrap_or("chat"), model, SpanKind::Client);
    set_json(span, keys::AGENT, event.meta("agent"));
    outcome(span, call.error.as_deref());
}

/// Whether a model call stands for an agent's whole run.
pub(super) fn is_aggregate(event: &Event) -> bool {
    event.meta("aggregate") == Some(&Value::Bool(true))
}

fn known_model(call: &ModelCallEvent) -> Option<&str> {
    Some(call.model.as_str()).filter(|model| *model != keys::UNKNOWN)
}

/// The model, its parameters and its token counts.
pub(super) fn usage(span: &mut Span<'static>, event: &Event, call: &ModelCallEvent) {
    request_facts(span, event);
    set(span, keys::PROVIDER, keys::UNKNOWN);
    set_text(span, keys::REQUEST_MODEL, known_model(call));
    if call.error.is_none() || span.attributes.str(keys::REQUEST_MODEL) != Some(&call.model) {
        set_text(span, keys::RESPONSE_MODEL, known_model(call));
    }
    if let Some(usage) = &call.usage {
        set_json(span, keys::INPUT_TOKENS, Some(&usage.num_prompt_tokens.into()));
        set_json(span, keys::OUTPUT_TOKENS, Some(&usage.num_completion_tokens.into()));
    }
}

/// The tools on offer, what was sent and what came back. Returns the last two, without their text.
pub(super) fn exchange(
    span: &mut Span<'static>,
    event: &Event,
    call: &ModelCallEvent,
) -> [Messages; 2] {
    let is_definition = |tool: &Value| tool["type"].is_string() && tool["name"].is_string();
    let stated = event.meta("tool_definitions").and_then(Value::as_array);
    let named = call.tools.iter().flatten().map(|name| json!({"type": "function", "name": name}));
    let tools = match stated {
        Some(tools) if tools.iter().all(is_definition) => tools.clone(),
        _ => named.collect(),
    };
    if !tools.is_empty() {
        set(span, keys::TOOL_DEFINITIONS, Value::from(tools).to_string());
    }

    let others = event.meta("other_choices").and_then(|it| Vec::<Vec<Item>>::deserialize(it).ok());
    // An agent's whole run is several replies, each a message; a request has one.
    let is_run = is_aggregate(event);
    let replies = call.output_items.chunk_by(|a, b| !is_run || messages::continues_reply(a, b));
    let replies = replies.map(|reply| reply.iter().map(AsRef::as_ref).collect());
    let choices = replies.chain(others.iter().flatten().map(|choice| choice.iter().collect()));
    let choices = choices.enumerate().map(|(at, items): (_, Vec<_>)| {
        let stated = event.meta("finish_reasons").and_then(|reasons| reasons[at].as_str());
        let reason = stated.unwrap_or_else(|| finish_reason(&items, call));
        (items, reason)
    });
    let context = messages::input(call.input_context.iter().map(AsRef::as_ref));
    let mut lists = [context, messages::output(choices)];
    for (key, list) in [keys::INPUT_MESSAGES, keys::OUTPUT_MESSAGES].into_iter().zip(&mut lists) {
        let json = std::mem::take(&mut list.json);
        if !list.items.is_empty() {
            set(span, key, json);
        }
    }
    lists
}

/// The schema requires one, also where the Trace does not say.
fn finish_reason(items: &[&Item], call: &ModelCallEvent) -> &'static str {
    if call.error.is_some() {
        "error"
    } else if items.iter().any(|item| item.as_function_call().is_some()) {
        "tool_call"
    } else {
        "stop"
    }
}

pub(super) fn tool(
    span: &mut Span<'static>,
    event: &Event,
    call: &FunctionCallEvent,
    content: bool,
) {
    operation(span, "execute_tool", Some(&call.function), SpanKind::Internal);
    set(span, keys::TOOL_NAME, call.function.clone());
    set_text(span, keys::CALL_ID, Some(&call.call_id));
    set_json(span, keys::AGENT, event.meta("agent"));
    if call.agent_span_id.is_none() {
        set_text(span, keys::HANDOFF_TO, call.agent.as_deref());
    }
    let error = call.error.as_deref().or((call.status == Status::Incomplete).then_some(""));
    outcome(span, error);
    if content {
        set_text(span, keys::ARGUMENTS, Some(&call.arguments));
        // The attribute is meant for success, so a failure has it only to say more than its status.
        let said = |text: &str| text.is_empty() || Some(text) == error;
        if (call.status == Status::Completed && !lacks_result(event))
            || !matches!(&call.result, Output::Text(text) if said(text))
        {
            set(span, keys::RESULT, messages::result(&call.result));
        }
    }
}

/// A message that no model call shows. Returns it without its text.
pub(super) fn message(span: &mut Span<'static>, item: &Item, internal: Option<&Value>) -> Messages {
    let role = item.role().map(|role| role.as_str());
    operation(span, "message", role, SpanKind::Internal);
    outcome(span, None);
    set_json(span, keys::INTERNAL, internal);
    let mut list = messages::input([item].into_iter());
    set(span, keys::INPUT_MESSAGES, std::mem::take(&mut list.json));
    list
}

/// What an agent was asked and what it answered, which backends show first.
pub(super) fn summary(span: &mut Span<'static>, question: Option<&Item>, answer: Option<&Item>) {
    if question.is_some() {
        set(span, keys::INPUT_MESSAGES, messages::input(question.into_iter()).json);
    }
    if let Some(answer) = answer {
        let choices = [(vec![answer], "stop")].into_iter();
        set(span, keys::OUTPUT_MESSAGES, messages::output(choices).json);
    }
    // Phoenix's lists of traces and sessions are blank without these.
    for (key, item) in [(keys::INPUT, question), (keys::OUTPUT, answer)] {
        set_text(span, key, item.and_then(Item::as_message).map(Message::text).as_deref());
    }
}

/// An `error` or `custom` event as a span event.
pub(super) fn span_event(event: &Event, time: u64, content: bool) -> SpanEvent<'static> {
    let mut attributes = Attributes::default();
    let mut name = "exception".to_owned();
    if let EventKind::Error(error) = &event.kind {
        attributes.push(keys::EXCEPTION_MESSAGE, error.message.clone());
        if let Some(traceback) = &error.traceback {
            attributes.push(keys::STACKTRACE, traceback.clone());
        }
    } else if let EventKind::Custom(custom) = &event.kind {
        let may_show = |value: &Value| content || value.is_number() || value.is_boolean();
        let data = values::named(Some(&custom.data)).filter(|(_, value)| may_show(value));
        (name, attributes) = (custom.name.clone(), values::attributes(data));
    }
    SpanEvent { time, name: name.into(), attributes }
}
