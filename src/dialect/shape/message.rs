//! One message, in any provider's or framework's form.

use std::rc::Rc;

use super::part::{self, ContentBlock};
use super::usage;
use crate::json::{Document, Json, Kind, printed};
use crate::observation::{Call, CallResult, Entries, Entry, Said};
use crate::trace::{Output, Part, Role, TextPart};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::dialect) enum Speaker {
    Role(Role),
    Tool,
}

impl Speaker {
    pub const USER: Self = Self::Role(Role::User);
    pub const ASSISTANT: Self = Self::Role(Role::Assistant);
    pub const SYSTEM: Self = Self::Role(Role::System);

    /// From a role, a class such as `AIMessageChunk`, or an event such as `gen_ai.user.message`.
    pub fn named(name: &str) -> Option<Self> {
        let known = |name: &str| match name {
            "user" | "human" | "tool-response" => Some(Self::USER),
            "assistant" | "reasoning" | "reasoning_summary" | "thinking" | "ai" | "model"
            | "bot" | "chatbot" | "tool-call" | "choice" => Some(Self::ASSISTANT),
            "system" => Some(Self::SYSTEM),
            "developer" => Some(Self::Role(Role::Developer)),
            "tool" | "function" | "ipython" | "functionexecutionresult" => Some(Self::Tool),
            _ => None,
        };
        known(name).or_else(|| {
            // Most that get here are the types of parts, which have no other spelling to try.
            let is_bare = name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
            if is_bare && !name.ends_with("chunk") && !name.ends_with("message") {
                return None;
            }
            let name = name.to_ascii_lowercase();
            let name =
                name.trim_end_matches("chunk").trim_end_matches("message").trim_end_matches('.');
            known(name.rsplit('.').next()?)
        })
    }
}

#[derive(Debug, Default)]
pub(in crate::dialect) struct Message {
    pub entries: Entries,
    pub finish_reason: Option<String>,
    pub has_unknown_part: bool,
    pub compacts: bool,
}

/// The object that holds a message's fields, and its speaker where it names one.
pub(super) fn unwrap(message: Json<'_>) -> (Json<'_>, Option<Speaker>) {
    let named = |value: Option<Json<'_>>| Speaker::named(&value?.as_str()?);
    let own = |object: Json<'_>| {
        let role = object.any(&["role", "_role"]);
        named(role.map(|role| role.get("value").unwrap_or(role)))
            .or_else(|| {
                named(object.get("type")).filter(|_| object.any(&["content", "data"]).is_some())
            })
            .or_else(|| named(object.any(&["__class__", "event.name"])))
    };
    let speaker = own(message);
    let wrapped =
        || message.any(&["kwargs", "data", "message"]).filter(|inner| inner.kind() == Kind::Object);
    let inner = match message.any(&["content", "parts"]) {
        // Gemini's `Content` is a whole message.
        Some(content) => Some(content).filter(|content| {
            content.get("parts").is_some_and(|parts| parts.kind() == Kind::Array)
        }),
        None => wrapped(),
    };
    match inner {
        Some(inner) => {
            let (inner, inner_speaker) = unwrap(inner);
            let class = || named(message.get("id")?.items().last());
            (inner, inner_speaker.or(speaker).or_else(class))
        }
        None => (message, speaker),
    }
}

/// Whether this is a message by its own account, not by where it stands.
pub(super) fn is_message(value: Json<'_>) -> bool {
    let (fields, speaker) = unwrap(value);
    let has_content = || fields.any(&["content", "parts", "contents", "tool_calls"]).is_some();
    (speaker.is_some()
        && (has_content()
            || value.is_cut()
            || fields.any(CONTENT).is_some()
            || fields.entries().all(is_envelope)))
        || (fields.str("role").is_some() && has_content())
        || fields.get("parts").is_some_and(|parts| parts.kind() == Kind::Array)
}

fn is_envelope((key, value): (std::borrow::Cow<'_, str>, Json<'_>)) -> bool {
    value.kind() == Kind::Null
        || matches!(
            &*key,
            "role" | "name" | "id" | "finish_reason" | "tool_call_id" | "event.name" | "index"
        )
}

const CONTENT: &[&str] = &[
    "parts",
    "content",
    "contents",
    "_content",
    "blocks",
    "items",
    "text",
    "message",
    "toolCalls",
    "function_call",
    "refusal",
    "audio",
];

/// Where a library's wrapper around a reply has its text.
pub(super) const TEXTS: &[&str] = &["content", "text", "completion", "combined_chunk_content"];

/// Whether the message's content is a string of JSON for a list of parts.
pub(super) fn has_encoded_parts(message: Json<'_>) -> bool {
    let content = message.any(&["content", "message"]);
    let text = content.filter(|text| text.raw().starts_with("\"[{")).and_then(Json::as_str);
    text.is_some_and(|text| Document::parse_cut(&text).is_ok_and(|list| are_parts(list.root())))
}

/// Whether that list has a call or a result with an id, which no speaker would write as text.
pub(super) fn has_encoded_calls(message: Json<'_>) -> bool {
    let marks = ["toolUseId", "tool_use", "\\\"function\\\"", "\\\"tool_call"];
    let content = message.get("content").map_or("", Json::raw);
    content.starts_with("\"[{")
        && marks.iter().any(|mark| content.contains(mark))
        && (content.contains("Id\\\"") || content.contains("id\\\""))
        && has_encoded_parts(message)
}

/// A whole message of `speaker` that an event holds as JSON text, where its words would be.
pub(super) fn encoded_inside(event: Json<'_>, speaker: Speaker) -> Option<Message> {
    let text =
        event.any(&["message", "content"]).filter(|it| it.raw().starts_with("\"{"))?.as_str()?;
    let mut inner = super::with_json(&text, |message| {
        (is_message(message) && unwrap(message).1 == Some(speaker))
            .then(|| read(message, speaker, true))
    })??;
    let reason = || usage::finish_reason(&event.str("finish_reason")?);
    inner.finish_reason = inner.finish_reason.or_else(reason);
    Some(inner)
}

/// `encoded` says that a string of content may be JSON for a list of parts, as in flat attributes.
pub(super) fn read(message: Json<'_>, default: Speaker, encoded: bool) -> Message {
    let (fields, speaker) = unwrap(message);
    let makes_calls = || {
        fields.get("tool_calls").is_some()
            || fields.any(CONTENT).is_some_and(|parts| {
                parts.items().any(|part| matches!(part::read(part), Some(ContentBlock::Call(_))))
            })
    };
    let mut builder = Builder::new(
        speaker.unwrap_or_else(|| if makes_calls() { Speaker::ASSISTANT } else { default }),
    );
    builder.source_role = fields
        .get("role")
        .filter(|role| speaker.is_none() && !role.is_cut())
        .and_then(Json::as_str)
        .map(Into::into);
    for key in ["reasoning_content", "reasoning", "reasoning_summary", "thinking", "thought"] {
        if let Some(text) = fields.str(key).filter(|text| !text.is_empty()) {
            builder.push(part::thinking(text));
        }
    }
    let contents = CONTENT[..8].iter().chain(&TEXTS[2..]).filter_map(|key| fields.get(key));
    let content = contents
        .clone()
        .find(|content| !matches!(content.raw(), "\"\"" | "[]"))
        .or(contents.clone().next());
    let text =
        content.and_then(Json::as_str).filter(|text| encoded && text.starts_with(['[', '{']));
    let text = text.map(|text| {
        printed::to_json(&text).filter(|_| text.starts_with("[{'")).map_or(text, Into::into)
    });
    let document = text.as_ref().and_then(|text| Document::parse_cut(text).ok());
    let decoded = document.as_ref().map(Document::root).filter(|parts| are_parts(*parts));
    let is_thought = fields
        .str("role")
        .is_some_and(|role| matches!(&*role, "reasoning" | "reasoning_summary" | "thinking"));
    if let Some(thought) = content.and_then(Json::as_str).filter(|_| is_thought) {
        builder.push(part::thinking(thought));
    } else if let Some(results) = fields.get("tool_results").filter(|list| list.raw() != "[]") {
        results.items().for_each(|result| builder.push(ContentBlock::Result(part::result(result))));
        builder.push(ContentBlock::Text(TextPart::new(fields.str("content").unwrap_or_default())));
    } else if let Some(content) = decoded.or(content) {
        builder.content(fields, content);
    } else if builder.speaker == Speaker::Tool && !message.is_cut() {
        builder.push(ContentBlock::Result(part::result(fields)));
    }
    // OpenAI's audio models have a spoken reply beside the content, which is then empty.
    if let Some(text) = fields.get("audio").and_then(|audio| audio.str("transcript"))
        && content.is_none_or(|content| matches!(content.raw(), "\"\"" | "[]"))
    {
        builder.push(ContentBlock::Text(TextPart::new(text)));
    }
    if let Some(text) = fields.str("refusal").filter(|text| !text.is_empty()) {
        builder.push(part::refusal(text));
    }
    builder.listed_calls(fields);
    let reason = [message, fields]
        .into_iter()
        .find_map(|object| object.any(&["finish_reason", "finishReason", "stop_reason"]));
    let mut read = builder.finish(message.is_cut() || decoded.is_some_and(Json::is_cut));
    read.finish_reason =
        reason.and_then(Json::as_str).and_then(|reason| usage::finish_reason(&reason));
    read
}

/// Whether this is a list of parts for certain, and not data that happens to be JSON.
pub(super) fn are_parts(list: Json<'_>) -> bool {
    let is_part = |item: Json<'_>| match part::read(item) {
        Some(ContentBlock::Text(_) | ContentBlock::Other(_)) => {
            let keys = item.entries().filter(|(_, value)| value.kind() != Kind::Null).count();
            item.get("type").is_some()
                || keys == 1
                || item.any(&["thought", "thought_signature"]).is_some()
        }
        piece => piece.is_some(),
    };
    let typed = |item: Json<'_>| item.is_cut() || item.str("type").is_some();
    list.items().any(is_part) && list.items().all(|item| is_part(item) || typed(item))
}

/// A message that is nothing but content: text, a part or a list of parts.
pub(super) fn of_content(content: Json<'_>, speaker: Speaker) -> Message {
    let mut builder = Builder::new(speaker);
    builder.content(content, content);
    builder.finish(content.is_cut())
}

pub(in crate::dialect) fn of_text(text: &str, speaker: Speaker) -> Message {
    let mut builder = Builder::new(speaker);
    builder.push(ContentBlock::Text(TextPart::new(text)));
    builder.finish(false)
}

/// Gathers parts into entries. Text comes before the calls beside it, however they were listed.
pub(super) struct Builder {
    speaker: Speaker,
    source_role: Option<String>,
    parts: Vec<Part>,
    calls: Vec<Call>,
    message: Message,
}

impl Builder {
    pub fn new(speaker: Speaker) -> Self {
        Self {
            speaker,
            source_role: None,
            parts: Vec::new(),
            calls: Vec::new(),
            message: Message::default(),
        }
    }

    fn role(&self) -> Role {
        if let Speaker::Role(role) = self.speaker { role } else { Role::User }
    }

    fn content(&mut self, fields: Json<'_>, content: Json<'_>) {
        // Koog gives the model's calls the role `tool`.
        let is_call =
            |item| matches!(part::read(item), Some(ContentBlock::Call(Call { id: Some(_), .. })));
        if self.speaker == Speaker::Tool && content.items().next().is_some_and(is_call) {
            self.speaker = Speaker::ASSISTANT;
        }
        if self.speaker == Speaker::Tool {
            return self.tool_content(fields, content);
        }
        if content.kind() != Kind::Array {
            let piece = part::read(content).filter(|_| {
                content.kind() == Kind::String
                    || content.member_count() <= 2
                    || content.get("type").is_some()
            });
            return self
                .push(piece.unwrap_or_else(|| ContentBlock::Text(TextPart::new(content.raw()))));
        }
        for item in content.items().filter(|item| item.kind() != Kind::Null) {
            match part::read(item).or_else(|| {
                part::call(item).filter(|_| item.get("arguments").is_some()).map(ContentBlock::Call)
            }) {
                Some(piece) => {
                    let is_media = matches!(piece, ContentBlock::Other(Part::InputFile(_)));
                    self.push(piece);
                    part::transcript(item)
                        .filter(|_| is_media)
                        .into_iter()
                        .for_each(|it| self.push(it));
                }
                None if item.is_cut() => {}
                None => {
                    self.message.has_unknown_part = true;
                    self.parts.push(part::unknown(item));
                }
            }
        }
    }

    /// Either the content lists results, or the message is one.
    fn tool_content(&mut self, fields: Json<'_>, content: Json<'_>) {
        let listed = |item| match part::read(item) {
            Some(ContentBlock::Result(result)) => Some(result),
            None if item.any(&["call_id", "tool_call_id"]).is_some() => Some(part::result(item)),
            _ => None,
        };
        let mut results: Vec<_> = content.items().filter_map(listed).collect();
        if results.is_empty() {
            let ids =
                fields.get("additional_kwargs").filter(|more| more.get("tool_call_id").is_some());
            let output = part::output(content);
            let (name, failed) = (part::tool_name(fields), part::is_failure(fields));
            let id = part::call_id(ids.unwrap_or(fields));
            results.push(CallResult { id, name, output, failed, cut: content.is_cut() });
        }
        results.into_iter().for_each(|result| self.push(ContentBlock::Result(result)));
    }

    /// Calls in a field of their own, which some messages list among their parts as well.
    fn listed_calls(&mut self, fields: Json<'_>) {
        let holders = [Some(fields), fields.get("additional_kwargs")].into_iter().flatten();
        let mut lists =
            holders.filter_map(|holder| holder.any(&["tool_calls", "toolCalls", "function_call"]));
        let Some(list) = lists.find(|list| list.raw() != "[]") else { return };
        let text = list.as_str();
        let document = text.as_ref().and_then(|text| Document::parse_cut(text).ok());
        let list = document.as_ref().map_or(list, Document::root);
        let single = Some(list).filter(|list| list.kind() == Kind::Object);
        let invalid = fields.get("invalid_tool_calls").into_iter().flat_map(Json::items);
        let calls: Vec<_> =
            list.items().chain(single).chain(invalid).filter_map(part::call).collect();
        let listed = |call: &Call| {
            calls.iter().any(|twin| {
                (twin.id == call.id && twin.name == call.name) || twin.key() == call.key()
            })
        };
        self.calls.retain(|call| !listed(call));
        self.calls.extend(calls);
    }

    pub fn push(&mut self, piece: ContentBlock) {
        match piece {
            ContentBlock::Empty => {}
            ContentBlock::Text(text)
                if text.text.is_empty() && !self.message.entries.is_empty() => {}
            ContentBlock::Text(text) if self.speaker == Speaker::Tool => {
                let output = Output::Text(text.text);
                self.push(ContentBlock::Result(CallResult {
                    id: None,
                    name: None,
                    output,
                    failed: false,
                    cut: false,
                }));
            }
            ContentBlock::Text(text) if text.text.is_empty() => {}
            ContentBlock::Text(text) if self.role() == Role::Assistant => {
                match part::printed(&text.text) {
                    Some(piece) => self.push(piece),
                    None => self.parts.push(Part::OutputText(text)),
                }
            }
            ContentBlock::Text(text) => self.parts.push(Part::InputText(text)),
            ContentBlock::Other(part) => self.parts.push(part),
            ContentBlock::Compaction(part) => {
                self.message.compacts = true;
                self.parts.push(part);
            }
            ContentBlock::Call(call) => self.calls.push(call),
            ContentBlock::Result(result) => {
                self.flush(false);
                self.message.entries.push(Rc::new(Entry::Result(result)));
            }
            ContentBlock::Finished(call, result) => {
                self.push(ContentBlock::Call(call));
                self.push(ContentBlock::Result(result));
            }
        }
    }

    fn flush(&mut self, cut: bool) {
        let role = self.role();
        if !self.calls.is_empty() {
            // Libraries pad a reply of tool calls with blank text, or with a printed `None`.
            let is_padding = |part: &Part| matches!(part, Part::OutputText(part) if matches!(part.text.trim(), "" | "\"\"" | "None" | "null"));
            self.parts.retain(|part| !is_padding(part));
        }
        if !self.parts.is_empty() {
            let cut = cut && self.calls.is_empty();
            let mut said = Said::new(role, std::mem::take(&mut self.parts), cut);
            said.source_role.clone_from(&self.source_role);
            self.message.entries.push(Rc::new(Entry::Said(said)));
        }
        self.message.entries.extend(self.calls.drain(..).map(|call| Rc::new(Entry::Call(call))));
    }

    pub fn finish(mut self, cut: bool) -> Message {
        self.flush(cut);
        self.message
    }
}

/// A Responses item, which stands among messages with no role of its own.
pub(super) fn of_piece(piece: ContentBlock, speaker: Speaker, cut: bool) -> Message {
    let is_reasoning = matches!(piece, ContentBlock::Other(Part::ReasoningText(_)));
    let mut builder = Builder::new(if is_reasoning { Speaker::ASSISTANT } else { speaker });
    builder.push(piece);
    builder.finish(cut)
}

/// Something of no known shape in a list of messages.
pub(super) fn of_stray(value: Json<'_>, speaker: Speaker) -> Message {
    if value.kind() == Kind::String {
        return of_content(value, speaker);
    }
    // As the assistant's, it stays in the call's items and out of the conversation.
    let read = of_piece(ContentBlock::Other(part::unknown(value)), Speaker::ASSISTANT, false);
    Message { has_unknown_part: true, ..read }
}

/// Gemini gives its system instruction the role `user`.
pub(super) fn make_instruction(message: &mut Rc<Message>) {
    if message.entries.iter().any(|entry| entry.role() == Some(Role::User)) {
        let mut builder = Builder::new(Speaker::SYSTEM);
        builder.parts = message
            .entries
            .iter()
            .filter_map(|entry| entry.as_said())
            .flat_map(|said| said.parts.clone())
            .collect();
        *message = Rc::new(builder.finish(message.entries.iter().any(|entry| entry.is_cut())));
    }
}
