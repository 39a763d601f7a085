//! When two texts are the same, and when one quotes another. Only [`letters`] are compared.

use std::rc::Rc;

use super::thresholds::{DISTINCTIVE, is_distinctive, is_most_of, may_be_cut_mark};
use crate::json::{Document, Json, Kind};
use crate::observation::{Entry, Said, letters};
use crate::trace::{Part, Role};

/// How many pieces of a long reply are looked for, which bounds the time that it takes.
const SAMPLES: usize = 16;

/// Whether `said` is the message `known`, given that it stands where that one is expected.
///
/// Allows for a cut, and for frameworks that add to a reply or trim it before they resend it.
pub(super) fn is_same_message(known: &Said, said: &Said) -> bool {
    if known.role != said.role {
        return false;
    }
    let (old, new) = (known.letters(), said.letters());
    let has_media = |said: &Said| said.spoken().any(|part| part.text().is_none());
    let is_edited_reply = said.role == Role::Assistant
        && !old.is_empty()
        && !new.is_empty()
        && (old.contains(&new) || new.contains(&old));
    // Libraries drop or replace an image when they resend it, but two images are two messages.
    (old == new && !old.is_empty() && !(has_media(known) && has_media(said)))
        || (known.cut && new.starts_with(without_cut_mark(&old)))
        || (said.cut && old.starts_with(without_cut_mark(&new)))
        || is_edited_reply
}

/// Letters without the dots, or the note in brackets, that mark where they were cut off.
pub(super) fn without_cut_mark(letters: &str) -> &str {
    let text = letters.trim_end_matches(['.', '…']);
    let note = text.strip_suffix([']', ')', '>']).and_then(|text| text.rfind(['[', '(', '<']));
    note.filter(|at| may_be_cut_mark(&text[*at..]))
        .map_or(text, |at| text[..at].trim_end_matches(['.', '…']))
}

/// Whether most of a reply's wording is in `text`, as after citations were numbered or names masked.
pub(super) fn resembles(reply: &str, text: &str) -> bool {
    let ends = reply.char_indices().map(|(at, _)| at).chain([reply.len()]);
    let ends: Vec<usize> = ends.step_by(DISTINCTIVE).collect();
    let pieces = ends.windows(2).map(|ends| &reply[ends[0]..ends[1]]);
    let samples = pieces.step_by(ends.len().div_ceil(SAMPLES));
    let found = samples.clone().filter(|piece| text.contains(piece)).count();
    found > 0 && is_most_of(found, samples.count())
}

/// The JSON object or array that a text is, with or without a Markdown fence.
pub(super) fn structure_in(text: &str) -> Option<Document<'_>> {
    let text = text.trim();
    let fenced = text.strip_prefix("```").and_then(|rest| rest.strip_suffix("```"));
    let text =
        fenced.and_then(|inside| inside.split_once('\n')).map_or(text, |(_, body)| body.trim());
    text.starts_with(['{', '[']).then(|| Document::parse(text).ok())?
}

/// The JSON object that a text ends with, as in `Action Input: {"port": "Cork"}`.
pub(super) fn structure_at_end(text: &str) -> Option<Document<'_>> {
    let text = text.trim_end().trim_end_matches('`').trim_end();
    let start = text.find('{').filter(|_| text.ends_with('}'))?;
    Document::parse(&text[start..]).ok()
}

/// The strings inside a text that is JSON; of any other text, that text.
pub(crate) fn strings_in(text: &str) -> Vec<String> {
    let quoted = || text.starts_with('"').then(|| Document::parse(text).ok())?;
    let Some(document) = structure_in(text).or_else(quoted) else { return vec![text.to_owned()] };
    let (mut strings, mut left): (_, Vec<Json<'_>>) = (Vec::new(), vec![document.root()]);
    while let Some(json) = left.pop() {
        match json.kind() {
            Kind::String => strings.extend(json.as_str().map(Into::into)),
            _ => left.extend(json.items().chain(json.entries().map(|(_, member)| member))),
        }
    }
    strings
}

/// The spoken text of the messages among `entries`.
pub(super) fn text_of<'e>(entries: impl IntoIterator<Item = &'e Rc<Entry>>) -> String {
    let parts = entries.into_iter().filter_map(|entry| entry.as_said()).flat_map(Said::spoken);
    let mut texts = parts.filter_map(Part::text);
    let first = texts.next().unwrap_or_default().to_owned();
    texts.fold(first, |all, text| all + "\n" + text)
}

pub(super) fn letters_of(entries: &[Rc<Entry>]) -> String {
    let parts = entries.iter().filter_map(|entry| entry.as_said()).flat_map(Said::spoken);
    letters(parts.filter_map(Part::text))
}

/// Whether the letters `outer` are `inner`, or hold it and not by chance.
pub(super) fn holds(outer: &str, inner: &str) -> bool {
    !inner.is_empty() && (outer == inner || (is_distinctive(inner) && outer.contains(inner)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_text_resembles_a_reply_if_it_has_half_of_its_pieces() {
        let reply = ["ж", "b", "c", "d"].map(|letter| letter.repeat(DISTINCTIVE));
        assert!(resembles(&reply.concat(), &[&*reply[0], "[1]", &reply[3]].concat()));
        assert!(!resembles(&reply.concat(), &reply[0]));
    }
}
