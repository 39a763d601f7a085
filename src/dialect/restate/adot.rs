//! AWS's distribution of OpenTelemetry, which AgentCore runs, takes the content out of a span and
//! sends it as a log record with the body `{input: {messages}, output: {messages}}`.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use crate::telemetry::{Attributes, Log, Span, SpanEvent, Value};

/// A record whose span is not in the input stays a record.
pub(super) fn return_content<'a>(spans: &mut [Span<'a>], logs: &mut Vec<Log<'a>>) {
    // AWS's evaluation tools list a span's records among its events.
    for span in spans.iter_mut().filter(|span| !span.events.is_empty()) {
        let is_moved =
            |event: &mut SpanEvent<'_>| event.attributes.get("body").is_some_and(holds_content);
        for event in span.events.extract_if(.., is_moved).collect::<Vec<_>>() {
            event.attributes.get("body").into_iter().for_each(|body| return_body(span, body));
        }
    }
    if !logs.iter().any(|log| holds_content(&log.body)) {
        return;
    }
    let ids: HashSet<_> = spans.iter().map(|span| span.span_id).collect();
    let is_moved = |log: &mut Log<'_>| {
        holds_content(&log.body) && log.span_id.is_some_and(|id| ids.contains(&id))
    };
    let moved: HashMap<_, _> =
        logs.extract_if(.., is_moved).map(|log| (log.span_id, log)).collect();
    for span in spans {
        let Some(log) = moved.get(&Some(span.span_id)) else { continue };
        return_body(span, &log.body);
        let own = log.attributes.0.iter().filter(|(key, _)| key != "event.name");
        span.attributes.0.splice(..0, own.cloned());
    }
}

fn holds_content(body: &Value<'_>) -> bool {
    let Value::Map(sides) = body else { return false };
    !sides.is_empty() && sides.iter().all(|(side, _)| messages(body, side).is_some())
}

fn return_body<'a>(span: &mut Span<'a>, body: &Value<'a>) {
    for side in ["input", "output"] {
        return_side(span, side, messages(body, side).unwrap_or_default());
    }
}

fn member<'v, 'a>(value: &'v Value<'a>, key: &str) -> Option<&'v Value<'a>> {
    if let Value::Map(members) = value { members.get(key) } else { None }
}

fn messages<'v, 'a>(body: &'v Value<'a>, side: &str) -> Option<&'v [Value<'a>]> {
    match member(member(body, side)?, "messages")? {
        Value::Array(messages) if matches!(side, "input" | "output") => Some(messages),
        _ => None,
    }
}

/// A message's content is the attributes of the span event that it was, or else an attribute's text.
fn return_side<'a>(span: &mut Span<'a>, side: &str, messages: &[Value<'a>]) {
    let mut texts = Vec::new();
    for message in messages {
        let role = member(message, "role").and_then(Value::as_str).unwrap_or("user");
        match member(message, "content") {
            Some(Value::Map(attributes)) => span.events.push(event(span.start, role, attributes)),
            Some(content) => texts.push((role, content, message)),
            None => {}
        }
    }
    // ADOT lists replies that were sent back as history under `output`, after all of the input.
    if side == "output" {
        interleave(&mut span.events);
    }
    let (system, mut texts): (Vec<_>, Vec<_>) =
        texts.into_iter().partition(|text| text.0 == "system");
    if let Some((_, content, _)) = system.first() {
        span.attributes.push("gen_ai.system_instructions", (*content).clone());
    }
    // A whole request or response stands first or last among the messages that it also holds.
    let is_whole = |at: &usize| {
        texts.len() == 1 || texts[*at].1.as_str().is_some_and(|text| text.starts_with("{\""))
    };
    if let Some(at) =
        texts.len().checked_sub(1).and_then(|last| [0, last].into_iter().find(is_whole))
    {
        span.attributes.push(format!("{side}.value"), texts.remove(at).1.clone());
    }
    if !texts.is_empty() {
        let list = texts.into_iter().map(|(.., message)| message.clone()).collect();
        span.attributes.push(format!("gen_ai.{side}.messages"), Value::Array(list));
    }
}

fn event<'a>(time: u64, role: &str, attributes: &Attributes<'a>) -> SpanEvent<'a> {
    let name = if attributes.get("message").is_some() {
        "gen_ai.choice".into()
    } else if ["gen_ai.input.messages", "gen_ai.output.messages"]
        .iter()
        .any(|key| attributes.get(key).is_some())
    {
        "gen_ai.client.inference.operation.details".into()
    } else {
        format!("gen_ai.{role}.message").into()
    };
    SpanEvent { time, name, attributes: attributes.clone() }
}

/// Puts each earlier reply back before the result that it asked for, or the user's next message.
///
/// Older releases keep only the last message of each role, so a result may have lost its call, and
/// a reply its question. Those come first, since a history never ends with a reply.
fn interleave(events: &mut Vec<SpanEvent<'_>>) {
    let is_reply = |event: &mut SpanEvent<'_>| event.name == "gen_ai.assistant.message";
    let mut replies: VecDeque<_> = events.extract_if(.., is_reply).collect();
    if replies.is_empty() {
        return;
    }
    let (mut history, mut orphans) = (Vec::new(), Vec::new());
    let mut has_user_spoken = false;
    for event in events.drain(..) {
        let asks_for_it =
            |other: &SpanEvent<'_>| call_id(&event).is_none_or(|id| content(other).contains(id));
        match &*event.name {
            "gen_ai.user.message" if std::mem::replace(&mut has_user_spoken, true) => {
                history.extend(replies.pop_front())
            }
            "gen_ai.tool.message" if replies.front().is_some_and(asks_for_it) => {
                history.extend(replies.pop_front())
            }
            "gen_ai.tool.message" if !history.iter().rev().take(16).any(asks_for_it) => {
                orphans.push(event);
                continue;
            }
            _ => {}
        }
        history.push(event);
    }
    let start = history.iter().take_while(|event| event.name == "gen_ai.system.message").count();
    history.splice(start..start, orphans.into_iter().chain(replies));
    *events = history;
}

fn content<'e>(event: &'e SpanEvent<'_>) -> &'e str {
    event.attributes.str("content").unwrap_or_default()
}

fn call_id<'e>(result: &'e SpanEvent<'_>) -> Option<&'e str> {
    content(result).split_once("\"toolUseId\":")?.1.split('"').nth(1)
}
