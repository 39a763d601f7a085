//! What an agent's record says about the trace that it belongs in.

use std::borrow::Cow;

use crate::dialect::definition::Topic;
use crate::dialect::field::Field;
use crate::dialect::rule::{self, Matched};
use crate::dialect::signal::Signal;
use crate::telemetry::{Attributes, Log, Span};

#[derive(Default)]
pub(crate) struct Placement<'a> {
    pub conversation: Option<Cow<'a, str>>,
    pub prompt_id: Option<Cow<'a, str>>,
    /// No other prompt of the conversation has that id.
    pub is_unique: bool,
    pub is_prompt: bool,
    /// It tells of a model call or a tool.
    pub is_work: bool,
    /// It tells of the end of a model call.
    pub is_reply: bool,
    /// Its trace id covers only one step of a turn.
    pub is_fragment: bool,
    /// The conversation of the agent that ran this one.
    pub parent: Option<Cow<'a, str>>,
    /// The conversation of a sub-agent that this tool call started.
    pub child: Option<String>,
}

/// `None` for a record that is no agent's.
pub(crate) fn of_log<'a>(log: &'a Log<'a>) -> Option<Placement<'a>> {
    let attributes = &log.attributes;
    let Some(matched) = rule::of_log(log) else {
        let agent = rule::agent_of_log(log).filter(|at| !rule::table(*at).keys.is_empty())?;
        return Some(of_unlisted(agent, attributes));
    };
    let table = matched.table();
    let text = |field| matched.text(field, attributes);
    let child = || matched.sub_agent(&text(Field::ToolName)?, &text(Field::ToolResult)?);
    Some(Placement {
        conversation: matched.conversation(attributes),
        prompt_id: text(Field::PromptId),
        is_unique: table.prompt_ids_are_unique,
        is_prompt: matched.topic() == Topic::Prompt,
        is_work: (Topic::Request..=Topic::Tool).contains(&matched.topic()),
        is_reply: matches!(matched.topic(), Topic::Call | Topic::Reply),
        // A fork may well have mended that.
        is_fragment: table.trace_per_step && rule::agent_of_log(log).is_some(),
        parent: text(Field::ParentConversation),
        child: child(),
    })
}

/// `None` unless the span is a fragment or holds a prompt.
pub(crate) fn of_span<'a>(span: &'a Span<'a>) -> Option<Placement<'a>> {
    let agent = rule::agent_of(&span.origin.scope_name).or_else(|| rule::agent_of(&span.name))?;
    let own = of_unlisted(agent, &span.attributes);
    let matched = rule::of_span(&span.name, &span.attributes, Some(agent));
    if own.is_fragment {
        return Some(Placement {
            is_reply: matched.is_some_and(|it| it.topic() == Topic::Call),
            ..own
        });
    }
    let of_span = (matched, &span.attributes);
    let of_events = span.events.iter().map(|event| {
        let name = Signal::of_event(event).name;
        (rule::of_event(name, &event.attributes, || Some(agent)), &event.attributes)
    });
    let is_prompt =
        |matched: Option<Matched>| matched.is_some_and(|it| it.topic() == Topic::Prompt);
    let (_, attributes) = of_events.chain([of_span]).find(|(matched, _)| is_prompt(*matched))?;
    Some(Placement { is_prompt: true, ..of_unlisted(agent, attributes) })
}

fn of_unlisted<'a>(agent: usize, attributes: &'a Attributes<'a>) -> Placement<'a> {
    let table = rule::table(agent);
    let text = |wanted: &[Field]| {
        let rows = table.keys.iter().filter(|(field, _)| wanted.contains(field));
        rows.flat_map(|(_, keys)| *keys).find_map(|key| attributes.str(key)).map(Cow::Borrowed)
    };
    Placement {
        conversation: text(&[Field::Conversation, Field::Session]),
        prompt_id: text(&[Field::PromptId]),
        is_unique: table.prompt_ids_are_unique,
        is_fragment: table.trace_per_step,
        ..Placement::default()
    }
}
