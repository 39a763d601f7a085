//! One content part, tool call or tool result, in any provider's form.

use std::borrow::Cow;

use super::media;
use crate::json::{Document, Json, Kind, printed};
use crate::observation::{Arguments, Call, CallResult, Said};
use crate::trace::{FilePart, Output, Part, RefusalPart, TextPart};

pub(super) enum ContentBlock {
    Text(TextPart),
    Other(Part),
    Call(Call),
    Result(CallResult),
    /// A tool that the provider ran, reported as one item.
    Finished(Call, CallResult),
    /// The provider's note that it compacted the history.
    Compaction(Part),
    /// A marker that says nothing.
    Empty,
}

const CALL_IDS: &[&str] = &[
    "call_id",
    "tool_call_id",
    "toolCallId",
    "tool_use_id",
    "toolUseId",
    "callId",
    "ref",
    "tool_id",
    "id",
];
const TOOL_NAMES: &[&str] =
    &["name", "toolName", "tool_name", "tool.name", "function_name", "tool_function"];

/// `None` when the value has no known shape.
pub(super) fn read(part: Json<'_>) -> Option<ContentBlock> {
    if let Some(text) = part.as_str() {
        return Some(ContentBlock::Text(TextPart::new(text)));
    }
    let kind =
        part.any(&["type", "block_type", "part_kind", "content_type"]).and_then(Json::as_str);
    kind.and_then(|kind| typed(&kind, part)).or_else(|| keyed(part))
}

/// A call or reasoning that a library recorded as text, in the printed form of its SDK's object.
pub(super) fn printed(text: &str) -> Option<ContentBlock> {
    if !text.starts_with(char::is_uppercase) || !text.ends_with(')') {
        return None;
    }
    let json = printed::to_json(text)?;
    let piece = |item: Json<'_>| read(item).filter(|_| call_id(item).is_some());
    piece(Document::parse(&json).ok()?.root())
        .filter(|piece| !matches!(piece, ContentBlock::Text(_)))
}

/// Keeps a part of no known shape whole, where it adds nothing to the text.
pub(super) fn unknown(part: Json<'_>) -> Part {
    let mut file = FilePart::default();
    file.unknown.insert(Said::UNKNOWN_PART.into(), part.to_value());
    Part::InputFile(file)
}

/// Parts that name their type: the conventions, OpenAI, Anthropic, LangChain and the AI SDK.
fn typed(kind: &str, part: Json<'_>) -> Option<ContentBlock> {
    Some(match kind {
        "text" | "input_text" | "output_text" | "user-prompt" | "system-prompt" => text(part)?,
        "transcription" | "transcript" => transcript(part).or_else(|| text(part))?,
        "reasoning" | "thinking" | "reasoning_text" | "summary_text" | "reasoning_content" => {
            reasoning(part)
        }
        "redacted_thinking" | "redacted-reasoning" => ContentBlock::Other(unknown(part)),
        "refusal" => refusal(part.any(&["refusal", "content", "text"])?.as_str()?),
        "tool_call" | "tool-call" | "tool_use" | "function_call" | "function"
        | "custom_tool_call" | "server_tool_call" | "server_tool_use" | "mcp_tool_use"
        | "invalid_tool_call" => ContentBlock::Call(call(part)?),
        "tool_call_response"
        | "tool-result"
        | "tool-return"
        | "function_result"
        | "function_response"
        | "server_tool_call_response"
        | "tool_call_result"
        | "function_call_result" => ContentBlock::Result(result(part)),
        "tool-error" => ContentBlock::Result(CallResult { failed: true, ..result(part) }),
        "compaction" => ContentBlock::Compaction(unknown(part)),
        "step-start" => ContentBlock::Empty,
        _ if kind.ends_with("tool_result") || kind.ends_with("_call_output") => {
            ContentBlock::Result(result(part))
        }
        _ if kind.ends_with("_call") => hosted_call(kind, part),
        _ => media::typed(kind, part).map(ContentBlock::Other).or_else(|| transcript(part))?,
    })
}

/// The words of a part that is speech.
pub(super) fn transcript(part: Json<'_>) -> Option<ContentBlock> {
    let holder = part.any(&["audio", "input_audio"]).filter(|it| it.kind() == Kind::Object);
    let words = part.str("transcript").or_else(|| holder?.str("transcript"))?;
    Some(ContentBlock::Text(TextPart::new(words)))
}

/// Parts that are known by their one key: Gemini, Bedrock and Genkit.
fn keyed(part: Json<'_>) -> Option<ContentBlock> {
    let mut present = part.entries().filter(|(_, value)| value.kind() != Kind::Null);
    present.find_map(|(key, value)| match &*key {
        "text" if part.get("thought").and_then(Json::as_bool) == Some(true) => {
            Some(reasoning(part))
        }
        "text" => text(part),
        "reasoning" => Some(reasoning(part)),
        "reasoningContent" => Some(reasoning(value.get("reasoningText").unwrap_or(value))),
        "function_call" | "functionCall" | "toolUse" | "toolRequest" | "tool_call" => {
            call(value).map(ContentBlock::Call)
        }
        "function" | "tool.name" => call(part).map(ContentBlock::Call),
        "toolCallId" if part.any(&["result", "output"]).is_none() => {
            call(part).map(ContentBlock::Call)
        }
        "function_response" | "functionResponse" | "toolResult" | "toolResponse"
        | "tool_call_result" => Some(ContentBlock::Result(result(value))),
        "origin" if part.get("result").is_some() => Some(ContentBlock::Result(result(part))),
        "json" => Some(ContentBlock::Text(TextPart::new(value.raw()))),
        "cachePoint" => Some(ContentBlock::Empty),
        _ => media::keyed(&key, value).map(ContentBlock::Other),
    })
}

fn text(part: Json<'_>) -> Option<ContentBlock> {
    let Some(value) = part.any(&["text", "content", "value"]) else {
        return Some(ContentBlock::Empty);
    };
    let list = |key| {
        Some(part.get(key)?.items().map(Json::to_value).collect::<Vec<_>>())
            .filter(|l| !l.is_empty())
    };
    let mut text = TextPart::new(text_of(
        value.get("value").filter(|_| value.get("annotations").is_some()).unwrap_or(value),
    ));
    // The format takes only its own kinds of annotation, so the provider's go under another key.
    if let Some(citations) = list("annotations").or_else(|| list("citations")) {
        text.unknown.insert("citations".into(), citations.into());
    }
    Some(ContentBlock::Text(text))
}

fn reasoning(part: Json<'_>) -> ContentBlock {
    let texts = ["content", "text", "thinking", "reasoning", "summary"]
        .iter()
        .filter_map(|key| part.get(key));
    let thought = texts.map(|value| match value.kind() {
        Kind::Array => {
            let texts = value.items().filter_map(|item| item.get("text").unwrap_or(item).as_str());
            texts.collect::<Vec<_>>().join("\n").into()
        }
        _ => text_of(value),
    });
    thought.into_iter().find(|text| !text.is_empty()).map_or(ContentBlock::Empty, thinking)
}

pub(super) fn thinking(text: Cow<'_, str>) -> ContentBlock {
    ContentBlock::Other(Part::ReasoningText(TextPart::new(text)))
}

pub(super) fn refusal(text: Cow<'_, str>) -> ContentBlock {
    ContentBlock::Other(Part::Refusal(RefusalPart {
        refusal: text.into(),
        ..RefusalPart::default()
    }))
}

/// A string's text, or any other value as it was written.
pub(in crate::dialect) fn text_of(value: Json<'_>) -> Cow<'_, str> {
    value.as_str().unwrap_or_else(|| value.raw().into())
}

pub(super) fn call_id(object: Json<'_>) -> Option<String> {
    let id = text_of(object.any(CALL_IDS).filter(|id| !id.is_cut())?);
    (!matches!(id.trim(), "" | "None" | "null")).then(|| id.trim().to_owned())
}

pub(super) fn tool_name(object: Json<'_>) -> Option<String> {
    let name = object.any(TOOL_NAMES).filter(|name| !name.is_cut())?;
    Some(name.as_str()?.into_owned()).filter(|name| !name.is_empty())
}

pub(super) fn call(outer: Json<'_>) -> Option<Call> {
    let inner = outer
        .any(&["function", "custom"])
        .filter(|inner| inner.kind() == Kind::Object)
        .unwrap_or(outer);
    let names = [
        "arguments",
        "args",
        "input",
        "tool.args",
        "tool_kwargs",
        "tool_arguments",
        "parameters",
        "server_tool_call",
    ];
    Some(Call {
        id: call_id(outer).or_else(|| call_id(inner)),
        name: tool_name(inner).or_else(|| tool_name(outer))?,
        arguments: arguments(inner.any(&names)),
        cut: outer.is_cut(),
    })
}

fn arguments(value: Option<Json<'_>>) -> Arguments {
    let Some(value) = value else { return Arguments::from_text("") };
    let Some(text) = value.as_str() else { return Arguments::from_json(value) };
    match Document::parse(&text).map(|document| document.root().as_str().map(Cow::into_owned)) {
        Ok(Some(twice)) if twice.starts_with('{') => Arguments::from_text(&twice),
        Ok(_) => Arguments::from_text(&text),
        Err(_) => Arguments::from_text(
            printed::to_json(&text).filter(|_| text.starts_with("{'")).as_deref().unwrap_or(&text),
        ),
    }
}

/// A Responses item such as `web_search_call`, which is its own result.
fn hosted_call(kind: &str, item: Json<'_>) -> ContentBlock {
    let name = tool_name(item).unwrap_or_else(|| kind.trim_end_matches("_call").to_owned());
    let arguments = arguments(item.any(&["arguments", "action", "queries", "code"]));
    let call = Call { id: call_id(item), name, arguments, cut: item.is_cut() };
    // Calls that the application must answer have a `call_id`.
    if item.get("call_id").is_some()
        || item.str("status").is_some_and(|status| status == "in_progress")
    {
        return ContentBlock::Call(call);
    }
    ContentBlock::Finished(call, result(item))
}

pub(super) fn result(object: Json<'_>) -> CallResult {
    let names = [
        "response",
        "result",
        "output",
        "content",
        "server_tool_call_response",
        "results",
        "outputs",
        "error",
    ];
    let value = object.any(&names);
    // The AI SDK wraps a result as `{type, value}`.
    let wrapper = value.and_then(|value| {
        value.str("type").filter(|_| value.member_count() <= 3).zip(value.get("value"))
    });
    let wrapper = wrapper.filter(|(kind, _)| {
        matches!(&**kind, "text" | "json" | "content" | "error-text" | "error-json")
    });
    let failed =
        is_failure(object) || wrapper.as_ref().is_some_and(|(kind, _)| kind.starts_with("error"));
    let call = object.get("origin").unwrap_or(object);
    CallResult {
        id: call_id(call),
        name: tool_name(call),
        output: wrapper.map(|(_, inner)| inner).or(value).map(output).unwrap_or_default(),
        failed,
        cut: object.is_cut(),
    }
}

pub(super) fn is_failure(object: Json<'_>) -> bool {
    object.any(&["is_error", "isError", "error"]).and_then(Json::as_bool) == Some(true)
        || object.str("status").is_some_and(|status| status == "error" || status == "failed")
}

/// A list of content blocks becomes text or parts. Anything else is the tool's own JSON, and stays.
pub(super) fn output(value: Json<'_>) -> Output {
    let block = |block: Json<'_>| {
        let is_block = block.any(&["type", "block_type"]).is_some() || block.member_count() == 1;
        match read(block).filter(|_| is_block)? {
            ContentBlock::Text(text) => Some(Part::InputText(text)),
            ContentBlock::Other(media @ (Part::InputImage(_) | Part::InputFile(_))) => Some(media),
            _ => None,
        }
    };
    match value.items().map(block).collect::<Option<Vec<_>>>().filter(|parts| !parts.is_empty()) {
        Some(parts) if parts.iter().all(|part| part.text().is_some()) => {
            Output::Text(Part::join_text(&parts))
        }
        Some(parts) => Output::Parts(parts),
        None => Output::Text(text_of(value).into_owned()),
    }
}
