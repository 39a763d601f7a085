//! What an agent's record says about the trace that it belongs in.

use std::borrow::Cow;

use crate::dialect::Tables;
use crate::dialect::definition::{AgentLog, Topic};
use crate::dialect::field::Field;
use crate::dialect::rule::{self, Matched};
use crate::dialect::signal::event_name;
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
pub(crate) fn of_log<'a>(log: &'a Log<'a>, tables: &'static Tables) -> Option<Placement<'a>> {
    let attributes = &log.attributes;
    let Some(matched) = rule::of_log(log, tables) else {
        let table = &tables.dialects[rule::agent_of_log(log, tables)?].log;
        return (!table.keys.is_empty()).then(|| of_unlisted(table, attributes));
    };
    let table = matched.table;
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
        is_fragment: table.trace_per_step && rule::agent_of_log(log, tables).is_some(),
        parent: text(Field::ParentConversation),
        child: child(),
    })
}

/// `None` unless the span is a fragment or holds a prompt.
pub(crate) fn of_span<'a>(span: &'a Span<'a>, tables: &'static Tables) -> Option<Placement<'a>> {
    let agent = rule::agent_of(&span.origin.scope_name, tables)
        .or_else(|| rule::agent_of(&span.name, tables))?;
    let table = &tables.dialects[agent].log;
    let own = of_unlisted(table, &span.attributes);
    let matched = rule::of_span(&span.name, &span.attributes, Some(agent), tables);
    if own.is_fragment {
        return Some(Placement {
            is_reply: matched.is_some_and(|it| it.topic() == Topic::Call),
            ..own
        });
    }
    let of_span = (matched, &span.attributes);
    let of_events = span.events.iter().map(|event| {
        (
            rule::of_event(event_name(event), &event.attributes, || Some(agent), tables),
            &event.attributes,
        )
    });
    let is_prompt =
        |matched: Option<Matched>| matched.is_some_and(|it| it.topic() == Topic::Prompt);
    let (_, attributes) = of_events.chain([of_span]).find(|(matched, _)| is_prompt(*matched))?;
    Some(Placement { is_prompt: true, ..of_unlisted(table, attributes) })
}

fn of_unlisted<'a>(table: &AgentLog, attributes: &'a Attributes<'a>) -> Placement<'a> {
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
