//! Which rule of which agent's table a record falls under, and its values by that rule.

use std::borrow::Cow;

use super::definition::{AgentLog, Rule, Topic};
use super::field::Field;
use super::key::Meaning;
use super::shape::with_json;
use super::tables::RuleIndex;
use super::{Tables, pattern};
use crate::observation::Marker;
use crate::telemetry::{Attributes, Log, Value};

/// A rule, and the position in the tables of the table that has it.
#[derive(Clone, Copy)]
pub(super) struct Matched {
    pub dialect: usize,
    pub rule: &'static Rule,
    pub table: &'static AgentLog,
}

/// The agent in whose namespace the name of an event, a span or a scope lies.
pub(super) fn agent_of(name: &str, tables: &Tables) -> Option<usize> {
    let mut found = tables.namespaces.of(name);
    let ends_word = |rest: &str| !rest.starts_with(|next: char| next.is_ascii_alphanumeric());
    found.find_map(|(rest, dialect)| ends_word(rest).then_some(dialect))
}

/// Whether an event or a scope of this name may be an agent's, a fork's included.
pub(crate) fn may_be_agents(name: &str, tables: &Tables) -> bool {
    agent_of(name, tables).is_some()
        || tails(name).any(|tail| tables.event_rules.contains_key(tail))
}

/// A name, and what follows each dot in it.
fn tails(name: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(name), |rest| Some(rest.split_once('.')?.1))
}

/// The event's name with its namespace, which some agents put only in the body.
pub(super) fn full_name<'l>(log: &'l Log<'_>) -> &'l str {
    let name = log.name();
    let is_name = |body: &&str| {
        body.len() < 100 && body.ends_with(name) && !body.contains(char::is_whitespace)
    };
    log.body.as_str().filter(is_name).unwrap_or(name)
}

pub(super) fn agent_of_log(log: &Log<'_>, tables: &Tables) -> Option<usize> {
    agent_of(full_name(log), tables).or_else(|| agent_of(&log.origin.scope_name, tables))
}

pub(super) fn of_log(log: &Log<'_>, tables: &'static Tables) -> Option<Matched> {
    of_event(full_name(log), &log.attributes, || agent_of_log(log, tables), tables)
}

pub(super) fn of_event(
    name: &str,
    attributes: &Attributes<'_>,
    agent: impl FnOnce() -> Option<usize>,
    tables: &'static Tables,
) -> Option<Matched> {
    find(&tables.event_rules, |log| log.events, name, attributes, agent, tables)
}

pub(super) fn of_span(
    name: &str,
    attributes: &Attributes<'_>,
    agent: Option<usize>,
    tables: &'static Tables,
) -> Option<Matched> {
    find(&tables.span_rules, |log| log.spans, name, attributes, || agent, tables)
}

/// A known agent's record is read by its own table. A fork's is read by the table that knows most
/// of its keys, provided that it names a session as that agent does.
fn find(
    index: &'static RuleIndex,
    rules: fn(&AgentLog) -> &'static [Rule],
    name: &str,
    attributes: &Attributes<'_>,
    agent: impl FnOnce() -> Option<usize>,
    tables: &'static Tables,
) -> Option<Matched> {
    let has = |key: &str| attributes.get(key).is_some_and(|value| *value != Value::Null);
    let mut fitting = (tails(name).filter_map(|tail| index.get(tail)).flatten())
        .map(|&(dialect, number)| {
            let table = &tables.dialects[dialect].log;
            Matched { dialect, rule: &rules(table)[number], table }
        })
        .filter(|matched| matched.rule.needs.iter().all(|key| has(key)))
        .peekable();
    let first = *fitting.peek()?;
    if tables.own().is_some_and(|(own, _)| own == first.dialect) {
        return Some(first);
    }
    if let Some(agent) = agent() {
        return fitting.find(|matched| matched.dialect == agent);
    }
    fitting
        .filter(|matched| matched.conversation(attributes).is_some())
        .min_by_key(|matched| std::cmp::Reverse(matched.keys().filter(|(_, key)| has(key)).count()))
}

impl Matched {
    pub fn topic(self) -> Topic {
        self.rule.topic
    }

    fn keys(self) -> impl Iterator<Item = (Field, &'static str)> {
        let rows = self.rule.keys.iter().chain(self.table.keys);
        rows.flat_map(|(field, keys)| keys.iter().map(move |key| (*field, *key)))
    }

    pub fn meaning(self, key: &str) -> Option<Meaning> {
        let rows = self.rule.keys.iter().chain(self.table.keys);
        rows.into_iter().find_map(|(field, keys)| {
            let rank = keys.iter().position(|listed| *listed == key)? as u16;
            Some(Meaning { field: *field, rank, dialect: Some(self.dialect as u8), tail: 0 })
        })
    }

    /// False for nothing at all, and for what stands in place of hidden content.
    pub fn is_stated(self, value: &Value<'_>) -> bool {
        *value != Value::Null
            && value.as_str().is_none_or(|text| !self.table.placeholders.contains(&text))
    }

    pub fn value<'v>(self, field: Field, attributes: &'v Attributes<'v>) -> Option<&'v Value<'v>> {
        let keys = self.keys().filter(|(listed, _)| *listed == field);
        keys.filter_map(|(_, key)| attributes.get(key))
            .find(|value| self.is_stated(value) && value.as_str() != Some(""))
    }

    pub fn text<'v>(self, field: Field, attributes: &'v Attributes<'v>) -> Option<Cow<'v, str>> {
        self.value(field, attributes)?.to_text()
    }

    pub fn conversation<'v>(self, attributes: &'v Attributes<'v>) -> Option<Cow<'v, str>> {
        self.text(Field::Conversation, attributes).or_else(|| self.text(Field::Session, attributes))
    }

    /// The conversation of the sub-agent that a tool's result names.
    pub fn sub_agent(self, tool: &str, result: &str) -> Option<String> {
        let table = Some(self.table).filter(|table| table.delegating_tools.contains(&tool))?;
        with_json(result, |json| Some(json.any(table.sub_agent_ids)?.as_str()?.into_owned()))?
    }

    /// What the table says of a call from this source.
    pub fn marker(self, source: &str) -> Option<Marker> {
        let is_listed = |patterns: &[&str]| patterns.iter().any(|it| pattern::matches(it, source));
        self.table.sources.iter().find(|(_, patterns)| is_listed(patterns)).map(|row| row.0)
    }
}
