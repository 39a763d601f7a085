//! A shortcut for `{"key":"…","value":{"stringValue":"…"}}`, of which OTLP/JSON mostly consists.
//!
//! It gives the same nodes as the parser would, in a fifth of the steps. Any other spelling of a pair
//! is left to the parser.

use std::borrow::Cow;

use super::{Json, Kind, Node, Spelling, closing_quote, name_bit};

pub(super) const START: &[u8] = br#"{"key":""#;
const MIDDLE: &[u8] = br#"","value":{"stringValue":""#;
const END: &[u8] = br#""}}"#;

/// Adds the nodes of the pair that has its [`START`] at `start`, and tells where it ends.
#[inline(never)]
pub(super) fn read(bytes: &[u8], start: usize, nodes: &mut Vec<Node>) -> Option<usize> {
    let (key_end, is_key_escaped) = closing_quote(bytes, start + START.len())?;
    if !bytes[key_end..].starts_with(MIDDLE) {
        return None;
    }
    let (text_end, is_text_escaped) = closing_quote(bytes, key_end + MIDDLE.len())?;
    if !bytes[text_end..].starts_with(END) {
        return None;
    }

    let node = |kind, start: usize, end: usize, size, spelling, names| Node {
        start: start as u32,
        end: end as u32,
        size,
        kind,
        spelling,
        names,
    };
    let string = |start, end, is_escaped| {
        let spelling = if is_escaped { Spelling::Escaped } else { Spelling::Plain };
        node(Kind::String, start, end, 1, spelling, 0)
    };
    let name = |start: usize, name: &[u8]| {
        node(Kind::String, start, start + name.len() + 2, 1, Spelling::Plain, name_bit(name))
    };
    let (value_start, end) = (key_end + r#"","value":"#.len(), text_end + END.len());
    nodes.extend_from_slice(&[
        node(Kind::Object, start, end, 7, Spelling::Pair, name_bit(b"key") | name_bit(b"value")),
        name(start + 1, b"key"),
        string(start + START.len() - 1, key_end + 1, is_key_escaped),
        name(key_end + 2, b"value"),
        node(Kind::Object, value_start, end - 1, 3, Spelling::Plain, name_bit(b"stringValue")),
        name(value_start + 1, b"stringValue"),
        string(key_end + MIDDLE.len() - 1, text_end + 1, is_text_escaped),
    ]);
    Some(end)
}

impl<'a> Json<'a> {
    /// The two strings of a pair that took the shortcut.
    #[inline(always)]
    pub fn as_pair(self) -> Option<(Cow<'a, str>, Cow<'a, str>)> {
        let string = |node: usize| Self { at: self.at + node, ..self }.unquoted();
        (self.node().spelling == Spelling::Pair).then(|| (string(2), string(6)))
    }
}

#[cfg(test)]
mod tests {
    use crate::json::{Document, Json};

    fn raw_values(json: Json<'_>, found: &mut Vec<String>) {
        found.push(json.raw().replace("{ ", "{"));
        for (name, member) in json.entries() {
            assert_eq!(json.get(&name).unwrap().offset(), member.offset());
            raw_values(member, found);
        }
    }

    #[test]
    fn a_pair_reads_the_same_with_and_without_the_shortcut() {
        let text = r#"{"key":"a\tb","value":{"stringValue":"\"}}é"}}"#;
        let read = |text: &str| {
            let (document, mut found) = (Document::parse(text).unwrap(), Vec::new());
            raw_values(document.root(), &mut found);
            let pair = document.root().as_pair().map(|(key, text)| format!("{key} {text}"));
            (pair, found, document.root().to_value())
        };
        let (short, long) = (read(text), read(&text.replace('{', "{ ")));
        assert_eq!((short.0.as_deref(), long.0), (Some("a\tb \"}}é"), None));
        assert_eq!((short.1, short.2), (long.1, long.2));
    }
}
