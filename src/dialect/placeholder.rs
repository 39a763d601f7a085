//! What libraries and backends put in place of content. Nobody said any of it.

use std::rc::Rc;

use super::Tables;
use super::field::Field;
use super::fields::{Fields, Slot};
use super::pattern::matches;
use super::shape::{Payload, is_printed_handle, with_json};
use crate::json::{Json, Kind};
use crate::observation::Entry;

/// No placeholder is longer, and most content is.
const MAX_BYTES: usize = 512;

pub(super) fn stands_for_content(key: &str, text: &str, fields: &Fields<'_>) -> bool {
    text.len() <= MAX_BYTES
        && (is_listed(text.trim(), fields.tables)
            || is_printed_handle(text)
            || is_pointer(key, text, fields)
            || repeats_facts(text, fields))
}

/// Whether a library kept the shape of these messages, and replaced the text of each.
pub(super) fn are_all_replaced(payload: &Payload, tables: &Tables) -> bool {
    let is_replaced = |entry: &Rc<Entry>| match entry.as_said().map(|said| &said.parts[..]) {
        Some([only]) => only.text().is_some_and(|it| is_telling(it) && is_listed(it, tables)),
        _ => false,
    };
    let mut entries = payload.messages.iter().flat_map(|message| &message.entries).peekable();
    entries.peek().is_some() && entries.all(is_replaced)
}

/// Whether a placeholder says that there was content, as an empty value does not.
pub(super) fn is_telling(placeholder: &str) -> bool {
    ("null".len() + 1..=MAX_BYTES).contains(&placeholder.len())
}

fn is_listed(text: &str, tables: &Tables) -> bool {
    // Some libraries write every value as JSON.
    let unquoted = text.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
    let text = unquoted.filter(|it| it.starts_with(['<', '[', '_'])).unwrap_or(text);
    tables.lists.placeholders.iter().any(|pattern| matches(pattern, text))
}

/// Under a key for a list of messages, text says where they are: it is an address, or the span has
/// a reference beside it.
fn is_pointer(key: &str, text: &str, fields: &Fields<'_>) -> bool {
    let is_address = || text.contains("://") && !text.contains(char::is_whitespace);
    (key.ends_with("messages") || key.ends_with("instructions"))
        && !text.starts_with(['[', '{'])
        && (fields.has(Field::Reference) || is_address())
}

/// The attribute that says where the span's content is, if that is elsewhere.
pub(super) fn pointer<'f, 'a>(fields: &'f Fields<'a>) -> Option<&'f Slot<'a>> {
    let points = |slot: &&Slot<'_>| {
        slot.value
            .as_str()
            .is_some_and(|it| it.len() <= MAX_BYTES && is_pointer(slot.key, it, fields))
    };
    fields
        .slots(Field::Reference)
        .first()
        .or_else(|| fields.slots(Field::Input).iter().find(points))
}

/// A backend may fill an empty input or output with an object of the call's model, id and settings.
fn repeats_facts(text: &str, fields: &Fields<'_>) -> bool {
    let is_stated = |value: Json<'_>, facts: &[Field]| {
        facts.iter().any(|fact| fields.peek(*fact).is_some_and(|it| Some(it) == value.as_str()))
    };
    let is_fact = |value: Json<'_>| match value.kind() {
        Kind::Array | Kind::Object => false,
        Kind::String => {
            is_stated(value, &[Field::RequestModel, Field::ResponseModel, Field::ResponseId])
        }
        _ => true,
    };
    let repeats = |json: Json<'_>| {
        !json.is_cut() && json.str("model").is_some() && json.entries().all(|(_, it)| is_fact(it))
    };
    text.starts_with('{') && text.contains("model") && with_json(text, repeats) == Some(true)
}
