//! The record of a source span, as `docs/trace-format.md` describes it.

use std::mem::replace;

use crate::json::{Document, prewritten, write};
use crate::telemetry::{Id, SpanId, Value};
use crate::trace::Object;

/// How the records of source spans are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SourceForm {
    Tree,
    /// [Prewritten](prewritten), for a Trace that is only going to be written.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    Json,
    /// For one that is only going to be looked at.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    LeftOut,
}

/// The `span_id` of a record in either form.
pub(crate) fn span_id_of(record: &serde_json::Value) -> Option<&str> {
    let Some(json) = record.as_str().and_then(prewritten::text) else {
        return record["span_id"].as_str();
    };
    // Only strings follow this member, and a quotation mark in those has a backslash before it.
    json.rsplit_once(r#","span_id":""#)?.1.split('"').next()
}

/// Where a source span stood.
pub(crate) struct SourcePlace {
    pub id: SpanId,
    pub parent: Option<SpanId>,
    pub name: String,
}

impl SourcePlace {
    /// Its name, and the agent's if the conventions have that in it.
    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        [Some(&*self.name), self.name.strip_prefix("invoke_agent ")].into_iter().flatten()
    }

    /// Of a record in either form.
    pub fn of(record: &serde_json::Value) -> Option<Self> {
        let written = record.as_str().and_then(prewritten::text).map(Document::parse);
        let text = |key: &str| match &written {
            Some(document) => Some(document.as_ref().ok()?.root().str(key)?.into_owned()),
            None => record[key].as_str().map(Into::into),
        };
        let id = |key: &str| SpanId::from_hex(&text(key)?);
        Some(Self {
            id: id("span_id")?,
            parent: id("parent_span_id"),
            name: text("name").unwrap_or_default(),
        })
    }
}

/// A record that is being made, as a tree or as JSON. Keys come in alphabetical order, and one whose
/// text, time, list or map is empty is left out.
pub(crate) trait Members {
    fn value(&mut self, key: &'static str, value: &Value<'_>);
    fn map<'v>(
        &mut self,
        key: &'static str,
        entries: impl Iterator<Item = (&'v str, &'v Value<'v>)>,
    );

    #[inline(always)]
    fn text(&mut self, key: &'static str, text: &str) {
        if !text.is_empty() {
            self.value(key, &text.into());
        }
    }

    #[inline(always)]
    fn time(&mut self, key: &'static str, nanos: u64) {
        if nanos > 0 {
            self.text(key, itoa::Buffer::new().format(nanos));
        }
    }

    #[inline(always)]
    fn id<const N: usize>(&mut self, key: &'static str, id: Id<N>) {
        self.text(key, &id.hex());
    }

    #[inline(always)]
    fn list(&mut self, key: &'static str, items: Vec<Value<'_>>) {
        if !items.is_empty() {
            self.value(key, &Value::Array(items));
        }
    }
}

impl Members for Object {
    fn value(&mut self, key: &'static str, value: &Value<'_>) {
        self.insert(key.into(), value.to_json());
    }

    fn map<'v>(
        &mut self,
        key: &'static str,
        entries: impl Iterator<Item = (&'v str, &'v Value<'v>)>,
    ) {
        let map: Self = entries.map(|(key, value)| (key.to_owned(), value.to_json())).collect();
        self.extend((!map.is_empty()).then(|| (key.into(), map.into())));
    }
}

/// Room for writing one record after another.
pub(crate) struct JsonRecord {
    json: Vec<u8>,
    is_open: bool,
}

impl Default for JsonRecord {
    fn default() -> Self {
        let mut json = prewritten::buffer();
        json.reserve(8 << 10);
        Self { json, is_open: false }
    }
}

impl JsonRecord {
    #[inline(always)]
    fn key(&mut self, key: &'static str) {
        self.json.extend_from_slice(if replace(&mut self.is_open, true) { b",\"" } else { b"{\"" });
        self.json.extend_from_slice(key.as_bytes());
        self.json.extend_from_slice(b"\":");
    }

    /// The record so far, which has at least one member.
    pub fn take(&mut self) -> serde_json::Value {
        self.json.push(b'}');
        self.is_open = false;
        prewritten::take(&mut self.json)
    }
}

impl Members for JsonRecord {
    #[inline(always)]
    fn value(&mut self, key: &'static str, value: &Value<'_>) {
        self.key(key);
        value.write_json(&mut self.json);
    }

    fn map<'v>(
        &mut self,
        key: &'static str,
        entries: impl Iterator<Item = (&'v str, &'v Value<'v>)>,
    ) {
        let mut entries = entries.peekable();
        if entries.peek().is_some() {
            self.key(key);
            write::object(&mut self.json, entries, |out, value| value.write_json(out));
        }
    }
}
