//! The marks by which libraries show their own doing: helper calls, handoffs, answers and pauses.

use std::rc::Rc;

use foldhash::HashSet;

use super::field::Field;
use super::frame::ANSWER_NAMES;
use super::pattern::matches;
use super::shape::with_json;
use super::{Subject, Tables, run};
use crate::json::Json;
use crate::observation::{Arguments, Entry, Exchange, Handoff, Kind, Marker, Observation, Said};
use crate::telemetry::Value;
use crate::trace::Part;

pub(super) fn marker(span: &Subject<'_>) -> Option<Marker> {
    if span.label.word == "guardrail" {
        return Some(Marker::Guardrail);
    }
    let mut rows = span.fields.tables.lists.markers.iter();
    let (marker, ..) = rows.find(|(_, key, values)| {
        let stated = span.fields.ending_in(key);
        let value =
            stated.and_then(|slot| slot.word()).or_else(|| Some(run::hint(span, &[key])?.into()));
        value.is_some_and(|value| values.iter().any(|pattern| matches(pattern, &value)))
    })?;
    Some(*marker)
}

/// Whether an exception of this type, or a status with this text, only pauses a run or moves control.
pub(super) fn is_pause(exception: &str, tables: &Tables) -> bool {
    let name = exception.split([':', '(', ' ']).find(|word| !word.is_empty()).unwrap_or_default();
    let name = name.rsplit('.').next().unwrap_or(name);
    tables.lists.pauses.contains(&name)
}

/// The tools that a model call asks for, or that a tool span ran, whose names say "handoff".
pub(super) fn handoffs(node: &Observation, tables: &Tables) -> Vec<Handoff> {
    let asked = node.exchange.iter().flat_map(|exchange| exchange.calls());
    let ran = node.name.as_deref().zip(node.execution.as_ref());
    (asked.map(|call| (call.name.as_str(), Some(&call.arguments))))
        .chain(ran.map(|(name, run)| (name, run.arguments.as_ref())))
        .filter_map(|(tool, arguments)| handoff(tool, arguments, tables))
        .collect()
}

fn handoff(tool: &str, arguments: Option<&Arguments>, tables: &Tables) -> Option<Handoff> {
    let mut starts = tables.lists.handoffs.iter();
    let named = starts.find_map(|start| {
        let (head, rest) = tool.split_at_checked(start.len())?;
        head.eq_ignore_ascii_case(start).then(|| rest.trim_start_matches(['_', '-']))
    })?;
    let argued = arguments.and_then(|arguments| {
        with_json(&arguments.text, |json| {
            let mut keys = tables.lists.handoff_targets.iter();
            keys.find_map(|key| Some(json.str(key)?.into_owned()))
        })?
    });
    Some(Handoff {
        tool: tool.to_owned(),
        names_agent: argued.is_some(),
        target: argued.or_else(|| (!named.is_empty()).then(|| named.to_owned())),
    })
}

/// The answer that a reply gives through a tool whose name says so: the text of its one argument
/// if that is all there is, or else its arguments.
pub(super) fn handed_in(exchange: &Exchange, tables: &Tables) -> Option<String> {
    let call = exchange.calls().find(|call| tables.lists.answer_tools.contains(&&*call.name))?;
    let only_text = |json: Json<'_>| {
        let (name, value) = json.entries().next().filter(|_| json.member_count() == 1)?;
        Some(value.as_str().filter(|_| ANSWER_NAMES.contains(&&*name))?.into_owned())
    };
    with_json(&call.arguments.text, only_text).flatten().or(Some(call.arguments.text.clone()))
}

/// Marks the texts of a call that its span says are no part of the conversation.
pub(super) fn unspoken(span: &Subject<'_>, exchange: &mut Exchange) {
    let Some(slot) = span.fields.slots(Field::Unspoken).first() else { return };
    let Value::Array(positions) = slot.value else { return };
    slot.take();
    let positions: HashSet<usize> =
        positions.iter().filter_map(|it| Some(it.as_f64()? as usize)).collect();
    let has_text =
        |said: &Said| said.spoken().filter_map(Part::text).any(|it| !it.trim().is_empty());
    let entries = exchange.input.iter_mut().chain(&mut exchange.output).flatten();
    let texts = entries.filter(|it| !it.is_instruction() && it.as_said().is_some_and(has_text));
    for (_, entry) in texts.enumerate().filter(|(position, _)| positions.contains(position)) {
        Entry::mark_unspoken(entry);
    }
}

/// A message that the application recorded as internal was never shown. It stands aside from the
/// conversation, and is no part of it where a model call wrote it or was sent it either.
pub(super) fn hide_internal_messages(nodes: &mut [Observation]) {
    for node in
        nodes.iter_mut().filter(|it| it.kind == Kind::Messages && it.facts.contains_key("internal"))
    {
        let mut entries = node.exchange.iter().flat_map(|it| it.input());
        // Instructions and a tool's results are never shown anyway.
        if entries.any(|entry| entry.role().is_some() && !entry.is_instruction()) {
            node.marker = Some(Marker::Side);
        }
    }
    let keys = |is_internal: bool| -> HashSet<u64> {
        let records = nodes.iter().filter(|it| it.kind == Kind::Messages);
        let chosen = records.filter(|it| it.is_aside() == is_internal);
        chosen
            .filter_map(|it| it.exchange.as_ref())
            .flat_map(|it| it.input())
            .map(|it| it.key())
            .collect()
    };
    let internal = keys(true);
    if internal.is_empty() {
        return;
    }
    let hidden = &internal - &keys(false);
    let is_hidden = |entry: &Rc<Entry>| !entry.is_instruction() && hidden.contains(&entry.key());
    for node in nodes.iter_mut().filter(|it| it.kind == Kind::Model) {
        let Some(call) = &mut node.exchange else { continue };
        // The user neither asked for this call nor saw what it gave.
        if call.input().last().is_some_and(is_hidden) && call.output().last().is_some_and(is_hidden)
        {
            node.marker = Some(Marker::Side);
        }
        let entries = call.input.iter_mut().chain(&mut call.output).flatten();
        entries.filter(|it| is_hidden(it)).for_each(Entry::mark_unspoken);
    }
}
