//! The marks by which libraries show their own doing: helper calls, handoffs, pauses and retellings.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::field::Field;
use super::pattern::matches;
use super::shape::with_json;
use super::{Subject, run, tables};
use crate::observation::{Arguments, Entry, Exchange, Handoff, Marker, Observation, Said};
use crate::telemetry::Value;
use crate::trace::{Part, Role, TextPart};

pub(super) fn marker(span: &Subject<'_>) -> Option<Marker> {
    if span.label.word == "guardrail" {
        return Some(Marker::Guardrail);
    }
    let mut rows = tables::lists().markers.iter();
    let (marker, ..) = rows.find(|(_, key, values)| {
        let stated = span.fields.ending_in(key);
        let value =
            stated.and_then(|slot| slot.word()).or_else(|| Some(run::hint(span, &[key])?.into()));
        value.is_some_and(|value| values.iter().any(|pattern| matches(pattern, &value)))
    })?;
    Some(*marker)
}

/// Whether an exception of this type, or a status with this text, only pauses a run or moves control.
pub(super) fn is_pause(exception: &str) -> bool {
    let name = exception.split([':', '(', ' ']).find(|word| !word.is_empty()).unwrap_or_default();
    let name = name.rsplit('.').next().unwrap_or(name);
    tables::lists().pauses.contains(&name)
}

/// The tools that a model call asks for, or that a tool span ran, whose names say "handoff".
pub(super) fn handoffs(node: &Observation) -> Vec<Handoff> {
    let asked = node.exchange.iter().flat_map(|exchange| exchange.calls());
    let ran = node.name.as_deref().zip(node.execution.as_ref());
    (asked.map(|call| (call.name.as_str(), Some(&call.arguments))))
        .chain(ran.map(|(name, run)| (name, run.arguments.as_ref())))
        .filter_map(|(tool, arguments)| handoff(tool, arguments))
        .collect()
}

fn handoff(tool: &str, arguments: Option<&Arguments>) -> Option<Handoff> {
    let mut starts = tables::lists().handoffs.iter();
    let named = starts.find_map(|start| {
        let (head, rest) = tool.split_at_checked(start.len())?;
        head.eq_ignore_ascii_case(start).then(|| rest.trim_start_matches(['_', '-']))
    })?;
    let argued = arguments.and_then(|arguments| {
        with_json(&arguments.text, |json| {
            let mut keys = tables::lists().handoff_targets.iter();
            keys.find_map(|key| Some(json.str(key)?.into_owned()))
        })?
    });
    Some(Handoff {
        tool: tool.to_owned(),
        names_agent: argued.is_some(),
        target: argued.or_else(|| (!named.is_empty()).then(|| named.to_owned())),
    })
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
        if let Some(said) = entry.as_said() {
            *entry = Rc::new(Entry::Said(said.as_unspoken()));
        }
    }
}

/// Marks what a library wrote in the user's role. Each distinct one is looked at once.
#[derive(Default)]
pub(super) struct Retellings {
    /// The entry is kept so that its address stays its own.
    marked: HashMap<*const Entry, (Rc<Entry>, Rc<Entry>)>,
}

impl Retellings {
    pub fn mark(&mut self, node: &mut Observation) {
        let sent = node.exchange.iter_mut().flat_map(|exchange| &mut exchange.input).flatten();
        let history = sent.chain(node.frame.iter_mut().flat_map(|frame| &mut frame.input.messages));
        let mut follows_retelling = false;
        for entry in history {
            // A library may answer its own message in the model's name.
            if entry.role().is_none_or(|role| role == Role::Assistant && !follows_retelling) {
                follows_retelling = false;
                continue;
            }
            let (_, marked) = self.marked.entry(Rc::as_ptr(entry)).or_insert_with(|| {
                let marked = entry
                    .as_said()
                    .and_then(|said| Some(Rc::new(Entry::Said(said.with_words(own_words(said)?)))));
                (entry.clone(), marked.unwrap_or_else(|| entry.clone()))
            });
            *entry = marked.clone();
            follows_retelling = entry.as_said().is_some_and(Said::is_retelling);
        }
    }
}

/// The speaker's share of a message; `None` when that is all of it.
fn own_words(said: &Said) -> Option<Vec<Part>> {
    fn own_text(part: &Part) -> Option<&str> {
        let text = part.text()?;
        let mut added = tables::lists().context_parts.iter();
        if added.any(|it| matches(it, text.trim())) { Some("") } else { without_context(text) }
    }
    let parts = &said.parts;
    if !said.role.is_instruction() && is_retelling(parts) {
        return Some(Vec::new());
    }
    parts.iter().find_map(own_text)?;
    let own = |part: &Part| match own_text(part) {
        Some("") => None,
        Some(words) if said.role != Role::Assistant => Some(Part::InputText(TextPart::new(words))),
        _ => Some(part.clone()),
    };
    Some(parts.iter().filter_map(own).collect())
}

/// What lies between the blocks of context at the two ends of a text, if it has any.
pub(super) fn without_context(text: &str) -> Option<&str> {
    let tags = || tables::lists().context_tags.iter();
    let after_block = |text| {
        let rest = str::strip_prefix(text, '<')?;
        let tag =
            tags().find(|tag| rest.strip_prefix(*tag).is_some_and(|it| it.starts_with('>')))?;
        Some(rest.split_once(&format!("</{tag}>"))?.1.trim_start())
    };
    let before_block = |text| {
        let (rest, tag) = str::strip_suffix(text, '>')?.rsplit_once("</")?;
        tags().find(|known| **known == tag)?;
        Some(rest.rsplit_once(&format!("<{tag}>"))?.0.trim_end())
    };
    let whole = text.trim();
    let mut words = whole;
    while let Some(rest) = after_block(words).or_else(|| before_block(words)) {
        words = rest;
    }
    (words.len() < whole.len()).then_some(words)
}

fn is_retelling(parts: &[Part]) -> bool {
    let mut formats = tables::lists().retellings.iter();
    match parts {
        [only] => formats.any(|format| matches(format, only.text().unwrap_or_default().trim())),
        _ => {
            let text = Part::join_text(parts);
            formats.any(|format| matches(format, text.trim()))
        }
    }
}
