//! When two texts are the same, and when one quotes another. Only [`letters`] are compared.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64;

use crate::json::{Document, Json, Kind};
use crate::observation::{Entry, Said, letters};
use crate::trace::{Part, Role};

/// A text with fewer bytes of letters, such as a label or a city's name, turns up anywhere by chance.
pub(crate) const DISTINCTIVE: usize = 12;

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
    note.filter(|at| text.len() - at < 40)
        .map_or(text, |at| text[..at].trim_end_matches(['.', '…']))
}

/// Whether most of a reply's wording is in `text`, as after citations were numbered or names masked.
pub(super) fn resembles(reply: &str, text: &str) -> bool {
    let pieces = reply.as_bytes().chunks_exact(DISTINCTIVE);
    let samples = pieces.clone().step_by(pieces.len().div_ceil(16).max(1));
    let is_there = |piece: &&[u8]| memchr::memmem::find(text.as_bytes(), piece).is_some();
    let found = samples.clone().filter(is_there).count();
    found > 0 && 2 * found >= samples.count()
}

/// Whether text is more than an id, a name or a status.
pub(super) fn is_sentence(text: &str) -> bool {
    let (text, words) = (text.trim(), text.split_whitespace().count());
    // Some scripts put no spaces between words.
    let wide_bytes = text.bytes().filter(|byte| !byte.is_ascii()).count();
    words >= 4 || wide_bytes >= 18 || (words >= 2 && text.ends_with(['.', '!', '?']))
}

/// The JSON object or array that a text is, with or without a Markdown fence.
pub(super) fn structure_in(text: &str) -> Option<Document<'_>> {
    let text = text.trim();
    let fenced = text.strip_prefix("```").and_then(|rest| rest.strip_suffix("```"));
    let text =
        fenced.and_then(|inside| inside.split_once('\n')).map_or(text, |(_, body)| body.trim());
    text.starts_with(['{', '[']).then(|| Document::parse(text).ok())?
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
    !inner.is_empty() && (outer == inner || (inner.len() >= DISTINCTIVE && outer.contains(inner)))
}

/// Finds which of many texts another one quotes, in a time that does not depend on their number.
#[derive(Default)]
pub(super) struct Quotes {
    /// The lengths of the texts that start with these bytes.
    lengths: HashMap<[u8; 4], Vec<usize>>,
    keys: HashSet<u64>,
}

impl Quotes {
    /// Returns the text's key. One shorter than `shortest` is only found when it is all there is.
    pub fn add(&mut self, letters: &str, shortest: usize) -> u64 {
        let key = xxh3_64(letters.as_bytes());
        self.keys.insert(key);
        if let Some(start) = letters.as_bytes().first_chunk().filter(|_| letters.len() >= shortest)
        {
            let lengths = self.lengths.entry(*start).or_default();
            if let Err(at) = lengths.binary_search(&letters.len()) {
                lengths.insert(at, letters.len());
            }
        }
        key
    }

    /// The length and the key of each text in `letters`.
    pub fn find(&self, letters: &str) -> Vec<(usize, u64)> {
        let bytes = letters.as_bytes();
        let starts = bytes.windows(4).enumerate().filter(|_| !self.lengths.is_empty());
        let pieces = starts
            .filter_map(|(at, start)| Some((at, self.lengths.get(start)?)))
            .flat_map(|(at, lengths)| lengths.iter().map_while(move |n| bytes.get(at..at + n)));
        let keyed = pieces.chain([bytes]).map(|piece| (piece.len(), xxh3_64(piece)));
        keyed.filter(|(length, key)| *length > 0 && self.keys.contains(key)).collect()
    }
}
