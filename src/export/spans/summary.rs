//! What an agent's span says of the work below it.

use foldhash::HashMap;
use serde_json::Value;

use super::steps::TimedEvent;
use super::{Anchor, Node, SpanRole, describe, messages, values};
use crate::analysis::events::is_internal;
use crate::export::keys;
use crate::trace::{Event, EventKind, Item, Trace};

#[derive(Clone, Copy, Default)]
pub(super) struct Summary<'s> {
    name: Option<&'s str>,
    provider: Option<&'s Value>,
    /// The last thing that the user said before the first model call.
    question: Option<&'s Item>,
    /// The last reply, unless the agent went on working after it.
    answer: Option<&'s Item>,
    has_called: bool,
}

/// The summary of each agent span that has work directly below it. `order` has parents first.
/// `is_aside` tells the events of side calls and other work, which are no agent's conversation.
pub(super) fn agents<'s>(
    nodes: &[Node<'_>],
    order: &[usize],
    steps: &'s [TimedEvent<'_>],
    anchors: &[Anchor],
    is_aside: impl Fn(&Event) -> bool,
) -> HashMap<usize, Summary<'s>> {
    let mut nearest_agent = vec![None; nodes.len()];
    for &at in order {
        let above = nodes[at].parent.and_then(|parent| nearest_agent[parent]);
        nearest_agent[at] = if nodes[at].part == SpanRole::Agent { Some(at) } else { above };
    }
    let mut summaries: HashMap<_, Summary<'_>> = HashMap::default();
    for (step, anchor) in steps.iter().zip(anchors) {
        let Some(agent) = nearest_agent[anchor.span] else { continue };
        let summary = summaries.entry(agent).or_default();
        match &step.event.kind {
            EventKind::ModelCall(_) if is_aside(&step.event) => {
                summary.provider = summary.provider.or(step.event.meta("provider"));
            }
            _ if is_aside(&step.event) || is_internal(&step.event) => continue,
            EventKind::Message(message) if nodes[anchor.span].part == SpanRole::Other => {
                summary.hear(&message.item);
            }
            EventKind::ModelCall(call) => {
                if !summary.has_called {
                    call.input_context.iter().for_each(|item| summary.hear(item));
                }
                (summary.has_called, summary.answer) = (true, None);
                call.output_items.iter().for_each(|item| summary.hear(item));
                summary.provider = summary.provider.or(step.event.meta("provider"));
            }
            EventKind::FunctionCall(_) => summary.answer = None,
            _ => continue,
        }
        summary.name = summary.name.or(step.event.meta("agent").and_then(Value::as_str));
    }
    summaries
}

impl<'s> Summary<'s> {
    fn hear(&mut self, item: &'s Item) {
        if messages::is_question(item) && !self.has_called {
            self.question = Some(item);
        }
        if !messages::is_reasoning(item) {
            let is_answer = messages::is_reply(item) && item.as_function_call().is_none();
            self.answer = is_answer.then_some(item);
        }
    }
}

/// Names the main agent's spans, and gives every agent span its summary.
pub(super) fn describe(
    nodes: &mut [Node<'_>],
    summaries: &HashMap<usize, Summary<'_>>,
    main: &[usize],
    trace: &Trace,
    content: bool,
) {
    let metadata = trace.metadata.as_ref();
    let main_name = metadata.and_then(|it| it.agent.as_deref()).or(trace.span_name.as_deref());
    for at in main {
        let node = &mut nodes[*at];
        let acting = summaries.get(at).and_then(|summary| summary.name);
        match node.record {
            Some(_) => describe::agent(&mut node.span, acting.or(main_name), None),
            None => {
                let error = metadata.and_then(|it| it.error.as_deref());
                describe::agent(&mut node.span, main_name.or(acting), error);
            }
        }
        describe::run(&mut node.span, trace);
    }
    describe::lead(&mut nodes[main[0]].span, trace, content);

    for (at, node) in nodes.iter_mut().enumerate().filter(|(_, node)| node.part == SpanRole::Agent)
    {
        let summary = summaries.get(&at).copied().unwrap_or_default();
        // A span that has a provider by now holds a model call itself, with its own messages.
        if content && node.span.attributes.get(keys::PROVIDER).is_none() {
            describe::summary(&mut node.span, summary.question, summary.answer);
        }
        values::set_json(&mut node.span, keys::PROVIDER, summary.provider);
        values::set(&mut node.span, keys::PROVIDER, keys::UNKNOWN);
    }
}
