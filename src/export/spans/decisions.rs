//! What a Trace has decided and its calls do not show, stated so that nobody has to infer it again.

use foldhash::HashSet;

use super::steps::TimedEvent;
use super::{Anchor, Node, values};
use crate::export::keys;
use crate::observation::text_key;
use crate::telemetry::Value;
use crate::trace::{Event, EventKind, Item, Part, Role};

/// Leaves a Trace alone whose conversation is just what its calls and tool spans show.
pub(super) fn state(
    nodes: &mut [Node<'_>],
    steps: &[TimedEvent<'_>],
    anchors: &[Anchor],
    content: bool,
) {
    let events = || steps.iter().map(|step| &*step.event);
    let (mut said, mut called) = (HashSet::default(), HashSet::default());
    for event in events() {
        match &event.kind {
            EventKind::Message(message) => {
                said.extend(words(&message.item).map(|it| (&event.span_id, it)))
            }
            EventKind::FunctionCall(call) => called.extend(call.agent_span_id.as_ref()),
            _ => {}
        }
    }
    // The root span has only the first question and the last answer, and would pass for all of it.
    let speaks_again = |role: Role| {
        let is_its = |event: &&Event| matches!(&event.kind, EventKind::Message(it) if it.item.role() == Some(role));
        events().filter(|it| it.span_id.is_none()).filter(is_its).nth(1).is_some()
    };
    let mut is_inferred = speaks_again(Role::User)
        || speaks_again(Role::Assistant)
        || events().any(|event| {
            let has_caller = event.span_id.as_ref().is_some_and(|id| called.contains(id));
            event.meta("evidence").is_some() && !has_caller
        });
    // Without message events, the conversation is whatever the calls hold.
    for (event, anchor) in events().zip(anchors).filter(|_| content && !said.is_empty()) {
        let EventKind::ModelCall(call) = &event.kind else { continue };
        let texts = call.input_context.iter().chain(&call.output_items).filter_map(|it| words(it));
        let unspoken = (0..).zip(texts).filter(|(_, it)| !said.contains(&(&event.span_id, *it)));
        let positions = Vec::from_iter(unspoken.map(|(position, _)| Value::Int(position)));
        if !positions.is_empty() {
            values::set(&mut nodes[anchor.span].span, keys::UNSPOKEN, Value::Array(positions));
            is_inferred = true;
        }
    }
    for (event, anchor) in events().zip(anchors).filter(|_| is_inferred) {
        let role = match &event.kind {
            EventKind::ModelCall(_) if event.span_id.is_none() => "main",
            EventKind::SpanBegin(begin) if begin.span_type.as_deref() == Some("agent") => {
                "sub_agent"
            }
            _ => continue,
        };
        values::set(&mut nodes[anchor.span].span, keys::ROLE, role);
    }
}

/// A key for the text of a user's or an assistant's message that has some, reasoning aside.
fn words(item: &Item) -> Option<u64> {
    let message = item.as_message().filter(|message| !message.role.is_instruction())?;
    let is_spoken = |part: &&Part| !matches!(part, Part::ReasoningText(_) | Part::SummaryText(_));
    let texts = || message.content.iter().filter(is_spoken).filter_map(Part::text);
    texts()
        .any(|text| !text.trim().is_empty())
        .then(|| text_key(texts()).wrapping_add(message.role as u64))
}
