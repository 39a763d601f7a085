//! Telling runs that are not telemetry: native Traces, and conversations as chat messages.

use super::sink::{NativeForm, Output};
use crate::json::{Json, Kind};

const EVENT_TYPES: &[&str] =
    &["message_event", "model_call_event", "function_call_event", "span_begin"];

pub(super) fn read_trace(output: &mut Output<'_>, json: Json<'_>) -> bool {
    let is_item = |item: Json<'_>| {
        item.any(&["type", "role", "call_id", "content"]).is_some()
            && item.any(&["trace_id", "traceId", "span_id", "spanId"]).is_none()
    };
    let is_event =
        |event: Json<'_>| event.str("type").is_some_and(|kind| EVENT_TYPES.contains(&&*kind));
    let items = json.get("items").filter(|items| items.kind() == Kind::Array);
    let is_trace = json.get("FORMAT").is_some()
        || items.is_some_and(|items| items.items().next().is_none_or(is_item))
        || json.get("events").is_some_and(|events| events.items().any(is_event));
    if is_trace && !json.is_cut() {
        let place = output.place(json.offset());
        output.sink.native(json, NativeForm::Trace, place);
    }
    is_trace
}

/// The members of a data set's line that hold the conversation.
pub(super) const CHAT_MEMBERS: &[&str] = &[
    "messages",
    "contents",
    "tools",
    "system",
    "instructions",
    "system_prompt",
    "systemInstruction",
    "system_instruction",
];

/// Items of the Responses API, and LangChain's messages.
const TYPES_WITHOUT_ROLE: &[&str] =
    &["function_call", "function_call_output", "reasoning", "system", "human", "ai", "tool"];

/// A line of a chat data set, or only its messages. With a `model` it is a request that some
/// program printed.
pub(super) fn read_chat(output: &mut Output<'_>, json: Json<'_>) -> bool {
    let listed = json.any(&["messages", "contents"]).filter(|_| json.get("model").is_none());
    let messages = listed.unwrap_or(json);
    // A bare list of things with a role may be one of people.
    let has_words = |message: Json<'_>| {
        message.get("data").unwrap_or(message).any(&["content", "parts"]).is_some()
    };
    let is_message = |message: Json<'_>| {
        message.str("role").is_some()
            || message.str("type").is_some_and(|kind| TYPES_WITHOUT_ROLE.contains(&&*kind))
    };
    let is_chat = !json.is_cut()
        && messages.items().any(|message| json.kind() == Kind::Object || has_words(message))
        && messages.items().all(is_message);
    if is_chat {
        let place = output.place(json.offset());
        output.sink.native(json, NativeForm::Chat, place);
    }
    is_chat
}
