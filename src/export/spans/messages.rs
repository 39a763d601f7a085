//! Items as the conventions' message JSON.

use std::borrow::Cow;

use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::json::push_quoted;
use crate::trace::{FilePart, ImageDetail, Item, Object, Output, Part, Role};

/// What an item says, whatever its id and status: a hash of its role and its written parts.
pub(super) type Content = u64;

/// A list of messages.
#[derive(Default)]
pub(super) struct Messages {
    pub json: String,
    /// Each item's content, and how many parts it became.
    pub items: Vec<(Content, usize)>,
}

impl Messages {
    fn open(&mut self, role: &str) {
        self.json.push(if self.json.is_empty() { '[' } else { ',' });
        self.json.extend([r#"{"role":""#, role, r#"","parts":["#]);
    }

    fn push(&mut self, item: &Item) {
        let count = item.as_message().map_or(1, |message| message.content.len());
        if count > 0 && !self.json.ends_with('[') {
            self.json.push(',');
        }
        let start = self.json.len();
        write_item(&mut self.json, item);
        let seed = xxh3_64_with_seed(role(item).as_bytes(), 0);
        self.items.push((xxh3_64_with_seed(&self.json.as_bytes()[start..], seed), count));
    }

    fn close_list(mut self) -> Self {
        self.json.push_str(if self.json.is_empty() { "[]" } else { "]" });
        self
    }
}

/// `gen_ai.input.messages`. The items of one reply share a message.
pub(super) fn input<'i>(items: impl Iterator<Item = &'i Item>) -> Messages {
    let mut messages = Messages::default();
    let mut items = items.peekable();
    while let Some(mut item) = items.next() {
        messages.open(role(item));
        messages.push(item);
        while let Some(next) = items.next_if(|next| continues_reply(item, next)) {
            messages.push(next);
            item = next;
        }
        messages.json.push_str("]}");
    }
    messages.close_list()
}

/// `gen_ai.output.messages`: one message for each choice, with its finish reason.
pub(super) fn output<'i>(choices: impl Iterator<Item = (Vec<&'i Item>, &'i str)>) -> Messages {
    let mut messages = Messages::default();
    for (items, finish_reason) in choices {
        messages.open("assistant");
        items.into_iter().for_each(|item| messages.push(item));
        messages.json.push(']');
        member(&mut messages.json, "finish_reason", finish_reason);
        messages.json.push('}');
    }
    messages.close_list()
}

pub(super) fn content(item: &Item) -> Content {
    let mut alone = Messages::default();
    alone.push(item);
    alone.items[0].0
}

/// `gen_ai.tool.call.result`.
pub(super) fn result(output: &Output) -> String {
    match output {
        Output::Text(text) => text.clone(),
        Output::Parts(_) => {
            let mut json = String::new();
            write_output(&mut json, output);
            json
        }
    }
}

fn role(item: &Item) -> &'static str {
    match item {
        Item::Message(message) => message.role.as_str(),
        Item::FunctionCall(_) | Item::CustomTaskOutputMessage(_) => "assistant",
        Item::FunctionCallOutput(_) => "tool",
        Item::CustomTaskInputMessage(_) => "user",
    }
}

pub(super) fn is_reply(item: &Item) -> bool {
    role(item) == "assistant"
}

pub(super) fn is_question(item: &Item) -> bool {
    role(item) == "user"
}

pub(super) fn is_reasoning(item: &Item) -> bool {
    let reasons = |part: &Part| matches!(part, Part::ReasoningText(_) | Part::SummaryText(_));
    item.as_message().is_some_and(|message| {
        message.role == Role::Assistant
            && !message.content.is_empty()
            && message.content.iter().all(reasons)
    })
}

/// One reply is reasoning, then text, then tool calls.
pub(super) fn continues_reply(before: &Item, next: &Item) -> bool {
    is_reply(before)
        && is_reply(next)
        && (is_reasoning(before) || next.as_function_call().is_some())
}

fn begin_part(json: &mut String, kind: &str) {
    json.extend([r#"{"type":""#, kind, "\""]);
}

fn key(json: &mut String, name: &str) {
    json.extend([",\"", name, "\":"]);
}

fn member(json: &mut String, name: &str, text: &str) {
    key(json, name);
    push_quoted(json, text);
}

fn write_item(json: &mut String, item: &Item) {
    match item {
        Item::Message(message) => return write_parts(json, &message.content),
        Item::FunctionCall(call) => {
            begin_part(json, "tool_call");
            call_id(json, &call.call_id);
            member(json, "name", &call.name);
            if is_json_object(&call.arguments) {
                key(json, "arguments");
                json.push_str(&call.arguments);
            } else {
                member(json, "arguments", &call.arguments);
            }
        }
        Item::FunctionCallOutput(answer) => {
            begin_part(json, "tool_call_response");
            call_id(json, &answer.call_id);
            key(json, "response");
            write_output(json, &answer.output);
        }
        Item::CustomTaskInputMessage(task) | Item::CustomTaskOutputMessage(task) => {
            let text =
                task.content.as_str().map_or_else(|| task.content.to_string().into(), Cow::from);
            begin_part(json, "text");
            member(json, "content", &text);
        }
    }
    json.push('}');
}

fn call_id(json: &mut String, id: &str) {
    if !id.is_empty() {
        member(json, "id", id);
    }
}

/// Such text is embedded as it was written, so it can be read back to the byte.
fn is_json_object(text: &str) -> bool {
    text.starts_with('{') && text.ends_with('}') && serde_json::from_str::<Value>(text).is_ok()
}

fn write_output(json: &mut String, output: &Output) {
    match output {
        Output::Text(text) => push_quoted(json, text),
        Output::Parts(parts) => {
            json.push('[');
            write_parts(json, parts);
            json.push(']');
        }
    }
}

fn write_parts(json: &mut String, parts: &[Part]) {
    for (at, part) in parts.iter().enumerate() {
        if at > 0 {
            json.push(',');
        }
        match part {
            Part::ReasoningText(thought) | Part::SummaryText(thought) => {
                begin_part(json, "reasoning");
                member(json, "content", &thought.text);
            }
            Part::InputImage(image) => match &image.image_url {
                Some(url) => write_media(json, Some("image"), url),
                None => write_file(json, "image", &image.unknown, None),
            },
            Part::InputVideo(video) => write_media(json, Some("video"), &video.video_url),
            Part::InputFile(file) => match &file.file_url {
                Some(url) => write_media(json, None, url),
                None => write_file(json, "document", &file.unknown, file.filename.as_deref()),
            },
            Part::InputText(_) | Part::OutputText(_) | Part::Text(_) | Part::Refusal(_) => {
                begin_part(json, "text");
                member(json, "content", part.text().unwrap_or_default());
            }
        }
        match part {
            Part::InputFile(FilePart { filename: Some(name), file_url: Some(_), .. }) => {
                member(json, "filename", name)
            }
            Part::InputImage(image) if image.detail == ImageDetail::Low => {
                member(json, "detail", "low")
            }
            Part::InputImage(image) if image.detail == ImageDetail::High => {
                member(json, "detail", "high")
            }
            _ => {}
        }
        json.push('}');
    }
}

fn write_media(json: &mut String, modality: Option<&str>, url: &str) {
    match url.strip_prefix("data:").and_then(|rest| rest.split_once(";base64,")) {
        Some((mime_type, data)) => {
            let file = if mime_type.starts_with("audio/") { "audio" } else { "document" };
            begin_part(json, "blob");
            member(json, "modality", modality.unwrap_or(file));
            member(json, "mime_type", mime_type);
            member(json, "content", data);
        }
        None => {
            begin_part(json, "uri");
            member(json, "modality", modality.unwrap_or("document"));
            member(json, "uri", url);
        }
    }
}

/// Media that the provider holds, known only by an id or a name.
fn write_file(json: &mut String, modality: &str, unknown: &Object, name: Option<&str>) {
    let id = unknown.get("file_id").and_then(Value::as_str).or(name);
    begin_part(json, "file");
    member(json, "modality", modality);
    member(json, "file_id", id.unwrap_or_default());
}
