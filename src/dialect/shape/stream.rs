//! A reply recorded as the fragments that it was streamed in.

use std::collections::BTreeMap;

use super::message::{Builder, Message, Speaker};
use super::part::{self, Piece};
use super::usage;
use crate::json::Json;
use crate::observation::{Arguments, Call};
use crate::trace::TextPart;

/// Whether this is a fragment of an OpenAI chat stream or of an Anthropic one.
pub(super) fn is_fragment(value: Json<'_>) -> bool {
    choice(value).is_some_and(|choice| choice.get("delta").is_some())
        || value
            .str("type")
            .is_some_and(|kind| kind == "message_start" || kind.starts_with("content_block_"))
}

fn choice(fragment: Json<'_>) -> Option<Json<'_>> {
    let is_first = |choice: &Json<'_>| choice.get("index").is_none_or(|index| index.raw() == "0");
    fragment.get("choices")?.items().find(is_first)
}

#[derive(Default)]
struct PartialCall {
    id: Option<String>,
    name: String,
    arguments: String,
}

/// A stream that never gave its finish reason is cut.
pub(super) fn assemble(fragments: Json<'_>) -> Message {
    let (mut text, mut thought, mut reason) = (String::new(), String::new(), None);
    let mut calls: BTreeMap<u64, PartialCall> = BTreeMap::new();
    for fragment in fragments.items() {
        let holder = choice(fragment).unwrap_or(fragment);
        let Some(delta) = holder.any(&["delta", "content_block"]) else { continue };
        let string = |keys: &[&str]| delta.any(keys).and_then(Json::as_str).unwrap_or_default();
        text += &string(&["content", "text"]);
        thought += &string(&["reasoning_content", "thinking"]);
        reason = holder.str("finish_reason").or_else(|| delta.str("stop_reason")).or(reason);
        let block = delta.any(&["name", "partial_json"]).map(|_| (holder, delta));
        let listed =
            delta.get("tool_calls").into_iter().flat_map(Json::items).map(|call| (call, call));
        for (indexed, piece) in listed.chain(block) {
            let index = indexed.get("index").and_then(Json::as_f64).unwrap_or_default();
            let call = calls.entry(index as u64).or_default();
            let function = piece.get("function").unwrap_or(piece);
            call.id = call.id.take().or_else(|| part::call_id(piece));
            call.name += &function.str("name").unwrap_or_default();
            call.arguments += &function
                .any(&["arguments", "partial_json"])
                .and_then(Json::as_str)
                .unwrap_or_default();
        }
    }
    let mut builder = Builder::new(Speaker::ASSISTANT);
    if !thought.is_empty() {
        builder.push(part::thinking(thought.into()));
    }
    builder.push(Piece::Text(TextPart::new(text)));
    let cut = reason.is_none();
    for PartialCall { id, name, arguments } in calls.into_values() {
        builder.push(Piece::Call(Call {
            id,
            name,
            arguments: Arguments::from_text(&arguments),
            cut,
        }));
    }
    Message {
        finish_reason: reason.and_then(|reason| usage::finish_reason(&reason)),
        ..builder.finish(cut)
    }
}
