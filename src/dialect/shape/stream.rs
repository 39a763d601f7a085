//! A reply recorded as the fragments that it was streamed in.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::message::{Builder, Message, Speaker};
use super::part::{self, ContentBlock};
use super::usage;
use crate::json::{Json, Kind};
use crate::observation::{Arguments, Call};
use crate::trace::TextPart;

/// Whether this is a fragment of a stream of OpenAI, Anthropic or Bedrock.
pub(super) fn is_fragment(value: Json<'_>) -> bool {
    let starts = ["message_start", "content_block_", "response."];
    choice(value).is_some_and(|choice| choice.get("delta").is_some())
        || value.str("type").is_some_and(|kind| starts.iter().any(|start| kind.starts_with(start)))
        || value.any(BEDROCK).is_some()
}

const BEDROCK: &[&str] = &["contentBlockDelta", "contentBlockStart", "messageStop"];

/// Whether this lists the `delta` of each chunk without the chunk. A list of whole replies has a
/// name in every call, and a role in all of them or in none.
pub(super) fn are_bare_deltas(list: Json<'_>) -> bool {
    let keys = ["role", "content", "tool_calls", "refusal", "reasoning_content", "function_call"];
    let is_delta = |item: Json<'_>| {
        item.kind() == Kind::Object && item.entries().all(|(key, _)| keys.contains(&&*key))
    };
    let continues_call = |item: Json<'_>| {
        let call = item.get("tool_calls").and_then(|calls| calls.items().next());
        call.is_some_and(|call| call.get("index").is_some() && part::call(call).is_none())
    };
    let has_role = |item: Json<'_>| item.get("role").is_some();
    let (first, mut rest) = (list.items().next(), list.items().skip(1));
    list.items().nth(1).is_some()
        && list.items().all(is_delta)
        && (list.items().any(continues_call) || first.is_some_and(has_role) && !rest.any(has_role))
}

/// The whole response, with which a stream of the Responses API ends.
pub(super) fn final_response(fragments: Json<'_>) -> Option<Json<'_>> {
    let response = fragments.items().last()?.get("response")?;
    response.get("output")?.items().next().map(|_| response)
}

/// A body of server-sent events as a list of its JSON.
pub(super) fn events_to_json(text: &str) -> Option<String> {
    if !text.starts_with("data: {") && !text.starts_with("event: ") {
        return None;
    }
    let data = text.lines().filter_map(|line| line.strip_prefix("data: "));
    let objects: Vec<_> = data.filter(|data| data.starts_with('{')).collect();
    (!objects.is_empty()).then(|| format!("[{}]", objects.join(",")))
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

/// A stream that never gave its finish reason is cut, unless its deltas are bare and so cannot.
pub(super) fn assemble(fragments: Json<'_>) -> Message {
    let is_bare = are_bare_deltas(fragments);
    let (mut text, mut thought, mut reason) = (String::new(), String::new(), None);
    let mut calls: BTreeMap<u64, PartialCall> = BTreeMap::new();
    for fragment in fragments.items() {
        let holder = choice(fragment).or(fragment.any(BEDROCK)).unwrap_or(fragment);
        reason = string(holder, &["finish_reason", "stopReason"]).or(reason);
        let delta = holder.any(&["delta", "content_block", "start"]);
        let Some(delta) = delta.or(is_bare.then_some(holder)) else { continue };
        if holder.str("type").as_deref() == Some("response.output_text.delta") {
            text.extend(delta.as_str());
        }
        text.extend(string(delta, &["content", "text"]));
        thought.extend(string(delta, &["reasoning_content", "reasoning", "thinking"]));
        thought.extend(delta.get("reasoningContent").and_then(|inner| inner.str("text")));
        reason = delta.str("stop_reason").or(reason);
        let block = delta.get("toolUse").or(delta.any(&["name", "partial_json"]).map(|_| delta));
        let listed =
            delta.get("tool_calls").into_iter().flat_map(Json::items).map(|call| (call, call));
        for (indexed, piece) in listed.chain(block.map(|block| (holder, block))) {
            let index = indexed.any(&["index", "contentBlockIndex"]).and_then(Json::as_f64);
            let call = calls.entry(index.unwrap_or_default() as u64).or_default();
            let function = piece.get("function").unwrap_or(piece);
            call.id = call.id.take().or_else(|| part::call_id(piece));
            call.name.extend(function.str("name"));
            call.arguments.extend(string(function, &["arguments", "partial_json", "input"]));
        }
    }
    let mut builder = Builder::new(Speaker::ASSISTANT);
    if !thought.is_empty() {
        builder.push(part::thinking(thought.into()));
    }
    builder.push(ContentBlock::Text(TextPart::new(text)));
    let cut = if is_bare { fragments.is_cut() } else { reason.is_none() };
    for PartialCall { id, name, arguments } in calls.into_values() {
        builder.push(ContentBlock::Call(Call {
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

fn string<'a>(object: Json<'a>, keys: &[&str]) -> Option<Cow<'a, str>> {
    object.any(keys)?.as_str()
}
