//! Drafts of items, from message attributes.

use serde_json::{Value, json};

use super::ItemSource;
use crate::export::keys;
use crate::json::{Document, Json, Kind};
use crate::telemetry::{Span, StatusCode};

/// A part, and the message that it is in.
type Placed<'a> = (Json<'a>, Json<'a>);

fn document<'s>(span: &'s Span<'_>, key: &str) -> Option<Document<'s>> {
    Document::parse(span.attributes.str(key)?).ok()
}

fn parts_of(message: Json<'_>) -> impl Iterator<Item = Placed<'_>> {
    message.get("parts").into_iter().flat_map(Json::items).map(move |part| (part, message))
}

/// Calls `work` with a function that drafts the items of `span`.
pub(super) fn with_items<T>(
    span: &Span<'_>,
    work: impl FnOnce(&dyn Fn(ItemSource) -> Value) -> T,
) -> T {
    let documents = [keys::INPUT_MESSAGES, keys::OUTPUT_MESSAGES].map(|key| document(span, key));
    let [input, output] =
        documents.each_ref().map(|list| list.iter().flat_map(|it| it.root().items()));
    let mut parts: Vec<_> = input.flat_map(parts_of).collect();
    let sent = parts.len();
    parts.extend(output.flat_map(parts_of));
    let from = |first: usize| parts.get(first..).unwrap_or_default();
    let attribute = |key| span.attributes.str(key).unwrap_or_default();
    work(&|source| match source {
        ItemSource::Parts(first, count) => {
            let mut item = item(from(first).get(..count).unwrap_or_default());
            let at = first.checked_sub(sent).unwrap_or(first);
            item["id"] = format!("msg_{}_{at}", span.span_id).into();
            item
        }
        ItemSource::Task(at) => from(at).first().map_or_else(|| json!({}), task),
        ItemSource::Arguments => function_call(
            attribute(keys::CALL_ID),
            attribute(keys::TOOL_NAME),
            attribute(keys::ARGUMENTS),
        ),
        ItemSource::Result => function_output(attribute(keys::CALL_ID), tool_result(span)),
    })
}

/// The items of each output message after the first.
pub(super) fn other_choices(span: &Span<'_>) -> Vec<Value> {
    let same_item = |(a, _): &Placed<'_>, (b, _): &Placed<'_>| {
        let (a, b) = (text(*a, "type"), text(*b, "type"));
        !a.starts_with("tool_call")
            && !b.starts_with("tool_call")
            && (a == "reasoning") == (b == "reasoning")
    };
    let output = document(span, keys::OUTPUT_MESSAGES);
    let choices = output.iter().flat_map(|list| list.root().items().skip(1));
    choices
        .map(|choice| parts_of(choice).collect::<Vec<_>>().chunk_by(same_item).map(item).collect())
        .collect()
}

/// A tool span's result. A failed call that states none showed the model its error.
pub(super) fn tool_result(span: &Span<'_>) -> Value {
    let Some(result) = span.attributes.str(keys::RESULT) else {
        return if span.status == StatusCode::Error { &span.status_message } else { "" }.into();
    };
    let is_part = |part: Json<'_>| part.any(&["content", "uri", "file_id"]).is_some();
    let list = result.starts_with(r#"[{"type":""#).then(|| Document::parse(result).ok()).flatten();
    match list {
        Some(list) if list.root().items().all(is_part) => output(list.root()),
        _ => result.into(),
    }
}

fn text(object: Json<'_>, key: &str) -> String {
    object.str(key).unwrap_or_default().into_owned()
}

fn item(parts: &[Placed<'_>]) -> Value {
    match parts.first() {
        Some(&(call, _)) if text(call, "type") == "tool_call" => {
            let written = call.get("arguments").map(|it| it.as_str().unwrap_or(it.raw().into()));
            function_call(&text(call, "id"), &text(call, "name"), &written.unwrap_or_default())
        }
        Some(&(answer, _)) if text(answer, "type") == "tool_call_response" => {
            function_output(&text(answer, "id"), answer.get("response").map(output).into())
        }
        first => {
            let role = first.map_or("assistant".into(), |(_, message)| text(*message, "role"));
            let content: Value = parts.iter().map(|(it, _)| part(*it, &role)).collect();
            json!({"type": "message", "id": "", "status": "completed", "role": role, "content": content})
        }
    }
}

fn task(&(part, message): &Placed<'_>) -> Value {
    let kind = match text(message, "role").as_str() {
        "assistant" => "custom_task_output_message",
        _ => "custom_task_input_message",
    };
    json!({"type": kind, "content": text(part, "content")})
}

fn function_call(call_id: &str, name: &str, arguments: &str) -> Value {
    json!({
        "type": "function_call", "id": "", "status": "completed",
        "call_id": call_id, "name": name, "arguments": arguments,
    })
}

fn function_output(call_id: &str, output: Value) -> Value {
    json!({
        "type": "function_call_output", "id": "", "status": "completed",
        "call_id": call_id, "output": output,
    })
}

fn output(response: Json<'_>) -> Value {
    match response.kind() {
        Kind::Array => response.items().map(|it| part(it, "tool")).collect(),
        _ => response.to_value(),
    }
}

fn part(part: Json<'_>, role: &str) -> Value {
    let content = text(part, "content");
    let url = match text(part, "type").as_str() {
        "text" if role == "assistant" => return json!({"type": "output_text", "text": content}),
        "text" => return json!({"type": "input_text", "text": content}),
        "reasoning" => return json!({"type": "reasoning_text", "text": content}),
        "blob" => Some(format!("data:{};base64,{content}", text(part, "mime_type"))),
        "uri" => Some(text(part, "uri")),
        _ => None,
    };
    let (mut media, key) = match text(part, "modality").as_str() {
        "image" => (json!({"type": "input_image", "detail": "auto"}), "image_url"),
        "video" => (json!({"type": "input_video"}), "video_url"),
        _ => (json!({"type": "input_file"}), "file_url"),
    };
    if let Some(url) = url {
        media[key] = url.into();
    }
    media
}
