//! Applying the detectors through layers of JSON and base64.
//!
//! Embedded JSON is edited in place, one string at a time, so that it stays valid and every byte
//! that holds nothing sensitive stays as it was written.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use super::detect::{Detectors, SECRET};
use super::secret_keys::{self, LONGEST_NAME, SECRET_KEY, Short, item_key};
use super::{WITHHELD, allow, ids};
use crate::json::{Document, Json, Kind, MAX_DEPTH, push_quoted};
use crate::trace::Object;

/// Binary data has runs of valid text by chance, but hardly ever this long.
const SHORTEST_TEXT_IN_BINARY: usize = 16;

/// The JSON that a string holds, whole or cut off.
pub(super) fn embedded_json(text: &str) -> Option<Document<'_>> {
    text.trim_start().starts_with(['{', '[', '"']).then(|| Document::parse_cut(text).ok())?
}

/// Prose may start with a quotation mark too. With no escapes to undo, it is searched as it is.
fn is_quotation(text: &str) -> bool {
    text.starts_with('"') && !text.contains('\\')
}

impl Detectors {
    /// The replacement for a string or number that stands under `key`, if it needs one.
    pub fn scrub(&self, key: &str, text: &str) -> Option<String> {
        self.scrub_at(0, key, text)
    }

    /// The places of an object's members that are credentials by more than their own key.
    pub fn secret_members<'a>(
        &self,
        key: &str,
        members: impl Iterator<Item = (Cow<'a, str>, Short<'a>)>,
    ) -> HashSet<usize> {
        let search = || secret_keys::secret_members(key, &members.collect::<Vec<_>>());
        self.finds_secrets().then(search).unwrap_or_default()
    }

    /// The same for a list's items.
    pub fn secret_items<'a>(
        &self,
        key: &str,
        items: impl Iterator<Item = Short<'a>>,
    ) -> HashSet<usize> {
        let search = || secret_keys::secret_items(key, &items.collect::<Vec<_>>());
        self.finds_secrets().then(search).unwrap_or_default()
    }

    fn scrub_at(&self, depth: usize, key: &str, text: &str) -> Option<String> {
        let replacement = if self.is_credential(key, text) {
            SECRET.to_owned()
        } else if depth > MAX_DEPTH {
            WITHHELD.to_owned()
        } else if let Some(document) = embedded_json(text).filter(|_| !is_quotation(text)) {
            self.scrub_document(depth, key, text, document.root())?
        } else {
            self.replace(text).or_else(|| self.scrub_base64(depth, text))?
        };
        if replacement == text || allow::is_id_or_measure(key, text) || ids::is_stand_in(text) {
            return None;
        }
        Some(if ids::is_id_key(key) { ids::stand_in(text) } else { replacement })
    }

    fn scrub_document(&self, depth: usize, key: &str, text: &str, root: Json) -> Option<String> {
        let mut edits = Vec::new();
        self.find_edits(depth, key, root, &mut edits);
        // The parser skips a last key whose value was cut off, so that tail is searched as text.
        if root.is_cut() {
            let tail = end_of_last_value(root);
            edits.extend(self.replace(&text[tail..]).map(|new| (tail..text.len(), new)));
        }
        if edits.is_empty() {
            return None;
        }
        let (mut out, mut copied) = (String::with_capacity(text.len()), 0);
        for (at, new) in edits {
            out.extend([&text[copied..at.start], &new]);
            copied = at.end;
        }
        Some(out + &text[copied..])
    }

    fn find_edits(
        &self,
        depth: usize,
        key: &str,
        json: Json,
        edits: &mut Vec<(Range<usize>, String)>,
    ) {
        let text = match json.kind() {
            Kind::Array => {
                let secrets = self.secret_items(key, json.items().map(short));
                for (at, item) in json.items().enumerate() {
                    let key = item_key(key, secrets.contains(&at), item.kind() == Kind::Array);
                    self.find_edits(depth + 1, key, item, edits);
                }
                return;
            }
            Kind::Object => {
                let mut gap = json.offset();
                let members = json.entries().map(|(name, value)| (name, short(value)));
                let secrets = self.secret_members(key, members);
                for (at, (name, value)) in json.entries().enumerate() {
                    if let Some(new) = self.replace(&name) {
                        // Between two values, the only quotes are those around the key.
                        let between =
                            &json.raw()[gap - json.offset()..value.offset() - json.offset()];
                        let quotes = between.find('"').zip(between.rfind('"'));
                        edits.extend(
                            quotes.map(|(open, close)| (gap + open..gap + close + 1, quoted(&new))),
                        );
                    }
                    let key = if secrets.contains(&at) { SECRET_KEY } else { &name };
                    self.find_edits(depth + 1, key, value, edits);
                    gap = place(value).end;
                }
                return;
            }
            Kind::Number if !json.raw().contains('.') || key == SECRET_KEY => {
                Some(json.raw().into())
            }
            _ => json.as_str(),
        };
        if let Some(new) = text.and_then(|text| self.scrub_at(depth + 1, key, &text)) {
            let mut new = quoted(&new);
            if json.is_cut() {
                new.pop();
            }
            edits.push((place(json), new));
        }
    }

    /// Bytes reach a Trace as base64, bare or in a `data:` URL.
    fn scrub_base64(&self, depth: usize, text: &str) -> Option<String> {
        let start = if text.starts_with("data:") { text.find(";base64,")? + 8 } else { 0 };
        let (prefix, encoded) = text.split_at(start);
        if encoded.len() < 12 || !encoded.len().is_multiple_of(4) || encoded.contains(' ') {
            return None;
        }
        let bytes = self.scrub_bytes(depth + 1, "", &BASE64_STANDARD.decode(encoded).ok()?)?;
        Some([prefix, &BASE64_STANDARD.encode(bytes)].concat())
    }

    pub fn scrub_bytes(&self, depth: usize, key: &str, bytes: &[u8]) -> Option<Vec<u8>> {
        let (mut out, mut changed) = (Vec::with_capacity(bytes.len()), false);
        for chunk in bytes.utf8_chunks() {
            let text = chunk.valid();
            let is_text = text.len() >= SHORTEST_TEXT_IN_BINARY.min(bytes.len());
            let new = is_text.then(|| self.scrub_at(depth, key, text)).flatten();
            changed |= new.is_some();
            out.extend_from_slice(new.as_deref().unwrap_or(text).as_bytes());
            out.extend_from_slice(chunk.invalid());
        }
        changed.then_some(out)
    }

    pub fn scrub_value(&self, key: &str, value: &mut Value) {
        let new = match value {
            Value::Array(items) => {
                let secrets =
                    self.secret_items(key, items.iter().map(|it| it.as_str().map(Cow::from)));
                for (at, item) in items.iter_mut().enumerate() {
                    self.scrub_value(item_key(key, secrets.contains(&at), item.is_array()), item);
                }
                return;
            }
            Value::Object(members) => return self.scrub_members(key, members),
            Value::String(text) => self.scrub(key, text),
            Value::Number(number) if !number.is_f64() || key == SECRET_KEY => {
                self.scrub(key, &number.to_string())
            }
            _ => None,
        };
        if let Some(new) = new {
            *value = new.into();
        }
    }

    pub fn scrub_object(&self, object: &mut Object) {
        self.scrub_members("", object);
    }

    fn scrub_members(&self, key: &str, object: &mut Object) {
        let members = object.iter().map(|(key, value)| (key.into(), value.as_str().map(Cow::from)));
        let (secrets, mut renamed) = (self.secret_members(key, members), Vec::new());
        for (at, (key, value)) in object.iter_mut().enumerate() {
            self.scrub_value(if secrets.contains(&at) { SECRET_KEY } else { key }, value);
            renamed
                .extend(self.replace(key).filter(|new| new != key).map(|new| (key.clone(), new)));
        }
        for (count, (old, mut new)) in renamed.into_iter().enumerate() {
            // Two addresses as keys must not become one entry.
            if object.contains_key(&new) {
                new = format!("{new} {}", count + 1);
            }
            let value = object.remove(&old).unwrap_or_default();
            object.insert(new, value);
        }
    }
}

/// A long string is not worth unescaping, as it is no name.
fn short(json: Json<'_>) -> Short<'_> {
    Some(json).filter(|json| json.raw().len() <= LONGEST_NAME)?.as_str()
}

fn place(json: Json) -> Range<usize> {
    json.offset()..json.offset() + json.raw().len()
}

fn quoted(text: &str) -> String {
    let mut out = String::with_capacity(text.len() + 2);
    push_quoted(&mut out, text);
    out
}

fn end_of_last_value(json: Json) -> usize {
    match json.items().last().or_else(|| Some(json.entries().last()?.1)) {
        Some(last) => end_of_last_value(last),
        None if matches!(json.kind(), Kind::Array | Kind::Object) => json.offset(),
        None => place(json).end,
    }
}
