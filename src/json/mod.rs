//! A JSON reader for telemetry as it really is.
//!
//! No crate reads all of: bare `NaN`, lone surrogates, integers of 128 bits, raw control characters
//! and text that a length limit cut off. A [`Document`] is a flat list of positions in the source,
//! so reading allocates nothing per value and strings are unescaped only when asked for.

mod block;
mod pair;
mod parse;
pub(crate) mod prewritten;
pub(crate) mod printed;
mod string;
pub(crate) mod write;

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

/// How a value was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Spelling {
    Plain,
    /// A string with an escape.
    Escaped,
    /// An object that [`pair`] read.
    Pair,
    /// The text ended inside it.
    Cut,
}

/// One value or object key. The nodes of a container follow it.
#[derive(Clone, Copy, Debug)]
struct Node {
    start: u32,
    end: u32,
    /// How many nodes this value covers, itself included.
    size: u32,
    kind: Kind,
    spelling: Spelling,
    /// For a key its [`name_bit`], and for an object those of all its keys. Readers of unknown
    /// shapes mostly ask for members that are not there, and this tells without a search.
    names: u16,
}

#[inline(always)]
fn name_bit(name: &[u8]) -> u16 {
    1 << ((5 * name.len() + usize::from(*name.first().unwrap_or(&b'"'))) % 16)
}

/// One parsed JSON value and the text that it points into.
#[derive(Debug)]
pub(crate) struct Document<'a> {
    text: &'a str,
    nodes: Vec<Node>,
}

impl Document<'_> {
    pub fn root(&self) -> Json<'_> {
        Json { document: self, at: 0 }
    }
}

/// A value in a [`Document`]. It fits in two registers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Json<'a> {
    document: &'a Document<'a>,
    at: usize,
}

impl<'a> Json<'a> {
    #[inline(always)]
    fn node(self) -> &'a Node {
        &self.document.nodes[self.at]
    }

    /// The value or key that follows this one and all that is inside it.
    #[inline(always)]
    fn after(self) -> Self {
        Self { at: self.at + self.node().size as usize, ..self }
    }

    #[inline(always)]
    fn next(self) -> Self {
        Self { at: self.at + 1, ..self }
    }

    #[inline(always)]
    pub fn kind(self) -> Kind {
        self.node().kind
    }

    /// Whether the text ended inside this value.
    #[inline]
    pub fn is_cut(self) -> bool {
        self.node().spelling == Spelling::Cut
    }

    /// Where the value starts in the source, in bytes.
    pub fn offset(self) -> usize {
        self.node().start as usize
    }

    /// The value as it was written.
    #[inline]
    pub fn raw(self) -> &'a str {
        &self.document.text[self.offset()..self.node().end as usize]
    }

    #[inline]
    pub fn as_str(self) -> Option<Cow<'a, str>> {
        (self.kind() == Kind::String).then(|| self.unquoted())
    }

    #[inline(always)]
    fn unquoted(self) -> Cow<'a, str> {
        let Node { start, end, spelling, .. } = *self.node();
        let end = end as usize - usize::from(spelling != Spelling::Cut);
        let inner = &self.document.text[start as usize + 1..end];
        if spelling == Spelling::Plain { inner.into() } else { string::unescape(inner).into() }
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

    /// The positions of the nodes inside this value, if it is of that kind.
    #[inline(always)]
    fn inside(self, kind: Kind) -> (Self, usize) {
        (self.next(), if self.kind() == kind { self.after().at } else { 0 })
    }

    /// The elements of an array; none for any other value.
    #[inline]
    pub fn items(self) -> impl Iterator<Item = Json<'a>> + Clone {
        let (mut item, end) = self.inside(Kind::Array);
        std::iter::from_fn(move || {
            let after = (item.at < end).then(|| item.after())?;
            Some(std::mem::replace(&mut item, after))
        })
    }

    /// The keys of an object. Each one's value is next to it.
    #[inline(always)]
    fn keys(self) -> impl Iterator<Item = Json<'a>> + Clone {
        let (mut key, end) = self.inside(Kind::Object);
        std::iter::from_fn(move || {
            let after = (key.at < end).then(|| key.next().after())?;
            Some(std::mem::replace(&mut key, after))
        })
    }

    /// The members of an object; none for any other value.
    #[inline]
    pub fn entries(self) -> impl Iterator<Item = (Cow<'a, str>, Json<'a>)> + Clone {
        self.keys().map(|key| (key.unquoted(), key.next()))
    }

    /// How many members an object has; none for any other value.
    pub fn member_count(self) -> usize {
        self.keys().count()
    }

    /// The first member of that name, unless it is `null`.
    #[inline(always)]
    pub fn get(self, name: &str) -> Option<Json<'a>> {
        let bit = name_bit(name.as_bytes());
        if self.node().names & bit == 0 { None } else { self.find(name, bit) }
    }

    fn find(self, name: &str, bit: u16) -> Option<Json<'a>> {
        let is_it = |key: &Self| match key.node() {
            node if node.names & bit == 0 => false,
            Node { start, end, spelling: Spelling::Plain, .. } => {
                self.document.text.as_bytes()[*start as usize + 1..*end as usize - 1]
                    == *name.as_bytes()
            }
            _ => key.unquoted() == name,
        };
        Some(self.keys().find(is_it)?.next()).filter(|value| value.kind() != Kind::Null)
    }

    /// The first of these members that is there.
    #[inline]
    pub fn any(self, names: &[&str]) -> Option<Json<'a>> {
        names.iter().find_map(|name| self.get(name))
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
