//! A JSON reader for telemetry as it really is.
//!
//! No crate reads all of: bare `NaN`, lone surrogates, integers of 128 bits, raw control characters
//! and text that a length limit cut off. A [`Document`] is a flat list of positions in the source,
//! so reading allocates nothing per value and strings are unescaped only when asked for.

mod parse;
pub(crate) mod printed;
mod string;

use std::borrow::Cow;

pub(crate) use parse::{Cause, Error, MAX_DEPTH};
pub(crate) use string::{closing_quote, push_quoted, spelled_out};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Null,
    Bool,
    Number,
    String,
    Array,
    Object,
}

/// One value or object key. The nodes of a container follow it.
#[derive(Clone, Copy, Debug)]
struct Node {
    start: u32,
    end: u32,
    /// How many nodes this value covers, itself included.
    size: u32,
    kind: Kind,
    escaped: bool,
    cut: bool,
}

/// One parsed JSON value and the text that it points into.
#[derive(Debug)]
pub(crate) struct Document<'a> {
    text: &'a str,
    nodes: Vec<Node>,
}

impl Document<'_> {
    pub fn root(&self) -> Json<'_> {
        Json { text: self.text, nodes: &self.nodes }
    }
}

/// A value in a [`Document`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct Json<'a> {
    text: &'a str,
    /// This value's node, then its descendants.
    nodes: &'a [Node],
}

impl<'a> Json<'a> {
    #[inline]
    pub fn kind(self) -> Kind {
        self.nodes[0].kind
    }

    /// Whether the text ended inside this value.
    pub fn is_cut(self) -> bool {
        self.nodes[0].cut
    }

    /// Where the value starts in the source, in bytes.
    pub fn offset(self) -> usize {
        self.nodes[0].start as usize
    }

    /// The value as it was written.
    #[inline]
    pub fn raw(self) -> &'a str {
        &self.text[self.offset()..self.nodes[0].end as usize]
    }

    #[inline]
    pub fn as_str(self) -> Option<Cow<'a, str>> {
        (self.kind() == Kind::String).then(|| self.unquoted())
    }

    #[inline]
    fn unquoted(self) -> Cow<'a, str> {
        let node = self.nodes[0];
        let inner = &self.text[node.start as usize + 1..node.end as usize - usize::from(!node.cut)];
        if node.escaped { string::unescape(inner).into() } else { inner.into() }
    }

    pub fn as_bool(self) -> Option<bool> {
        (self.kind() == Kind::Bool).then(|| self.raw() == "true")
    }

    /// A finite number, also when it was written as a string.
    pub fn as_f64(self) -> Option<f64> {
        let number: f64 = match self.kind() {
            Kind::Number => self.raw().parse().ok()?,
            _ => self.as_str()?.parse().ok()?,
        };
        number.is_finite().then_some(number)
    }

    #[inline]
    fn children(self, kind: Kind) -> impl Iterator<Item = Json<'a>> + Clone {
        let mut rest = if self.kind() == kind { &self.nodes[1..] } else { &[] };
        std::iter::from_fn(move || {
            let (nodes, after) = rest.split_at(rest.first()?.size as usize);
            rest = after;
            Some(Json { text: self.text, nodes })
        })
    }

    /// The elements of an array; none for any other value.
    #[inline]
    pub fn items(self) -> impl Iterator<Item = Json<'a>> + Clone {
        self.children(Kind::Array)
    }

    /// The members of an object; none for any other value.
    #[inline]
    pub fn entries(self) -> impl Iterator<Item = (Cow<'a, str>, Json<'a>)> + Clone {
        let mut children = self.children(Kind::Object);
        std::iter::from_fn(move || Some((children.next()?.unquoted(), children.next()?)))
    }

    /// The first member of that name, unless it is `null`.
    #[inline]
    pub fn get(self, key: &str) -> Option<Json<'a>> {
        let mut at = if self.kind() == Kind::Object {
            1
        } else {
            return None;
        };
        while let [name, value, ..] = &self.nodes[at..] {
            let next = at + 1 + value.size as usize;
            let found = if name.escaped {
                Json { text: self.text, nodes: &self.nodes[at..] }.unquoted() == key
            } else {
                let (text, key) =
                    (&self.text.as_bytes()[name.start as usize + 1..], key.as_bytes());
                // The first byte spares most calls to `memcmp`.
                (name.end - name.start) as usize == key.len() + 2
                    && key.first().is_none_or(|first| *first == text[0])
                    && text.starts_with(key)
            };
            if found {
                let nodes = &self.nodes[at + 1..next];
                return (value.kind != Kind::Null).then_some(Json { text: self.text, nodes });
            }
            at = next;
        }
        None
    }

    /// The first of these members that is there.
    pub fn any(self, keys: &[&str]) -> Option<Json<'a>> {
        keys.iter().find_map(|key| self.get(key))
    }

    #[inline]
    pub fn str(self, key: &str) -> Option<Cow<'a, str>> {
        self.get(key)?.as_str()
    }

    /// An owned copy. A number that `serde_json` cannot hold exactly becomes a string.
    pub fn to_value(self) -> serde_json::Value {
        use serde_json::Value;
        match self.kind() {
            Kind::Null => Value::Null,
            Kind::Bool => Value::Bool(self.raw() == "true"),
            Kind::Number => {
                let raw = self.raw();
                let number = raw.parse::<serde_json::Number>().ok();
                number
                    .filter(|number| !number.is_f64() || raw.contains(['.', 'e', 'E']))
                    .map_or_else(|| raw.into(), Value::Number)
            }
            Kind::String => self.unquoted().into(),
            Kind::Array => self.items().map(Json::to_value).collect(),
            Kind::Object => self.entries().map(|(key, value)| (key, value.to_value())).collect(),
        }
    }
}
