//! The main agent's conversation as OpenAI chat messages, and as plain text.

use std::borrow::Cow;
use std::collections::HashSet;

use serde::Serialize;
use serde_json::{Value, json};

use super::events;
use crate::trace::{
    EventKind, FunctionCall, FunctionCallOutput, Item, Output, Part, Status, Trace,
};

/// One line of an OpenAI chat data set. It serialises as `{"messages": [...], "tools": [...]}`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Chat {
    messages: Vec<ChatMessage>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    tools: Vec<Value>,
}

impl Chat {
    /// Whether there is no message, as when content capture was off.
    pub fn is_empty(&self) -> bool {
        self.messages.is_empty()
    }

    /// The messages, in order.
    pub fn messages(&self) -> &[ChatMessage] {
        &self.messages
    }

    /// The functions on offer, each as `{"type": "function", "function": {...}}`.
    pub fn tools(&self) -> &[Value] {
        &self.tools
    }
}

/// One message of a [`Chat`].
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ChatMessage {
    /// `system`, `developer`, `user`, `assistant` or `tool`.
    pub role: &'static str,
    /// A string; a list of parts where there is media; `null` in a reply of tool calls alone, and
    /// for a tool's result that was not recorded.
    pub content: Value,
    /// The assistant's calls, each as `{"id", "type", "function": {"name", "arguments"}}`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tool_calls: Vec<Value>,
    /// The call that a tool's message answers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tool_call_id: Option<String>,
}

/// The main agent's conversation with its tool calls and their definitions, and without reasoning.
pub fn to_chat(trace: &Trace) -> Chat {
    let mut messages: Vec<ChatMessage> = Vec::new();
    for item in as_sent(trace).iter() {
        let reply = messages.last_mut().filter(|message| message.role == "assistant");
        match item {
            Item::FunctionCall(call) => {
                let function = json!({"name": call.name, "arguments": call.arguments});
                let call = json!({"id": call.call_id, "type": "function", "function": function});
                match reply {
                    Some(reply) => reply.tool_calls.push(call),
                    None => messages.push(ChatMessage {
                        role: "assistant",
                        tool_calls: vec![call],
                        ..ChatMessage::default()
                    }),
                }
            }
            Item::FunctionCallOutput(output) => messages.push(ChatMessage {
                role: "tool",
                content: match &output.output {
                    _ if output.unknown.contains_key(events::RESULT_MISSING) => Value::Null,
                    Output::Parts(parts) if has_media(parts) => content_parts(parts),
                    text => text.text().into(),
                },
                tool_call_id: Some(output.call_id.clone()),
                ..ChatMessage::default()
            }),
            _ => {
                let Some((role, content)) = spoken(item) else { continue };
                match reply {
                    // Text after a tool call is the same reply: nothing may part a call from its result.
                    Some(reply) if role == "assistant" && reply.content.is_null() => {
                        reply.content = content;
                    }
                    _ => messages.push(ChatMessage { role, content, ..ChatMessage::default() }),
                }
            }
        }
    }
    Chat { messages, tools: tools(trace) }
}

/// A message as role and text alone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PlainMessage {
    /// `system`, `developer`, `user`, `assistant` or `tool`.
    pub role: &'static str,
    /// The text; for a tool call, `name(arguments)`.
    pub content: String,
}

/// The main agent's conversation as plain messages, tool calls and results among them.
pub fn plain_messages(trace: &Trace) -> Vec<PlainMessage> {
    let plain = |item: &Item| {
        let (role, content) = match item {
            Item::FunctionCall(call) => ("assistant", format!("{}({})", call.name, call.arguments)),
            Item::FunctionCallOutput(output) => ("tool", output.output.text().into_owned()),
            _ => {
                let (role, text) = events::said(item).filter(|(_, text)| !text.is_empty())?;
                (role.as_str(), text.into_owned())
            }
        };
        Some(PlainMessage { role, content })
    };
    as_sent(trace).iter().filter_map(plain).collect()
}

/// The items as a model gets them. Unlike in `items`, calls made together come before their
/// results, and a failed call has its result too.
fn as_sent(trace: &Trace) -> Cow<'_, [Item]> {
    if !events::tell_the_conversation(trace) {
        return (&trace.items).into();
    }
    let (mut items, mut results, mut asked_by) = (Vec::new(), Vec::new(), &None);
    for event in events::with_all_calls(trace).iter().filter(|event| event.span_id == trace.span_id)
    {
        let (item, model_call) = match &event.kind {
            // Stored Traces may have these at the top level.
            EventKind::Message(_) if events::is_internal(event) => continue,
            EventKind::Message(message) => (message.item.clone(), &message.model_call_id),
            EventKind::FunctionCall(call) => {
                let request = FunctionCall::new("", &call.call_id, &call.function, &call.arguments);
                (request.into(), &call.model_call_id)
            }
            _ => continue,
        };
        let is_same_reply = model_call.is_some() && model_call == asked_by;
        if !is_same_reply && event.meta("parallel").is_none() {
            items.append(&mut results);
        }
        asked_by = model_call;
        items.push(item);
        if let EventKind::FunctionCall(call) = &event.kind
            && call.status != Status::InProgress
        {
            let error = call.error.clone().filter(|_| call.result == Output::default());
            let shown = error.map_or_else(|| call.result.clone(), Output::Text);
            let mut result = FunctionCallOutput::new("", &call.call_id, shown);
            if events::lacks_result(event) {
                result.unknown.insert(events::RESULT_MISSING.into(), true.into());
            }
            results.push(result.into());
        }
    }
    items.append(&mut results);
    items.into()
}

/// A message's role and content, unless it is only reasoning.
fn spoken(item: &Item) -> Option<(&'static str, Value)> {
    let (role, text) = events::said(item)?;
    let parts = item.as_message().map_or(&[][..], |message| &message.content);
    if text.is_empty() && parts.iter().any(events::is_reasoning) {
        return None;
    }
    Some((role.as_str(), if has_media(parts) { content_parts(parts) } else { text.into() }))
}

fn has_media(parts: &[Part]) -> bool {
    parts.iter().any(|part| part.text().is_none())
}

fn content_parts(parts: &[Part]) -> Value {
    let part = |part: &Part| match part {
        Part::InputImage(image) => {
            json!({"type": "image_url", "image_url": {"url": image.image_url, "detail": image.detail}})
        }
        Part::InputVideo(video) => {
            json!({"type": "video_url", "video_url": {"url": video.video_url}})
        }
        Part::InputFile(file) => match file.file_url.as_deref().and_then(inline_audio) {
            Some((format, data)) => {
                json!({"type": "input_audio", "input_audio": {"data": data, "format": format}})
            }
            None => {
                let is_inline = file.file_url.as_ref().is_some_and(|url| url.starts_with("data:"));
                let fields = [
                    ("filename", file.filename.as_deref()),
                    (if is_inline { "file_data" } else { "file_url" }, file.file_url.as_deref()),
                    ("file_id", file.unknown.get("file_id").and_then(Value::as_str)),
                ];
                let known = fields.into_iter().filter_map(|(key, value)| Some((key, value?)));
                json!({"type": "file", "file": Value::from_iter(known)})
            }
        },
        _ => json!({"type": "text", "text": part.text()}),
    };
    parts.iter().filter(|part| !events::is_reasoning(part)).map(part).collect()
}

/// The format and base64 text of a `data:audio/` URL.
fn inline_audio(url: &str) -> Option<(&str, &str)> {
    let (format, data) = url.strip_prefix("data:audio/")?.split_once(";base64,")?;
    Some((if format == "mpeg" { "mp3" } else { format }, data))
}

/// Each function that the main agent was offered, as first defined.
fn tools(trace: &Trace) -> Vec<Value> {
    let own = trace.events().iter().filter(|event| event.span_id == trace.span_id);
    // A Trace that was read from chat messages has no events to hold them.
    let lists =
        own.map(|event| event.meta("tool_definitions")).chain([trace.extra("tool_definitions")]);
    let definitions = lists.filter_map(|list| list?.as_array()).flatten();
    let mut names = HashSet::new();
    definitions
        .filter(|tool| tool.get("type").is_none_or(|kind| kind == "function"))
        .filter(|tool| tool["name"].as_str().is_some_and(|name| names.insert(name)))
        .filter_map(|tool| {
            let mut function = tool.as_object()?.clone();
            function.remove("type");
            Some(json!({"type": "function", "function": function}))
        })
        .collect()
}
