//! The record of a source span, as `docs/trace-format.md` describes it.

use crate::json::write;
use crate::telemetry::{Id, Value};
use crate::trace::Object;

/// How the records of source spans are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SourceForm {
    Tree,
    /// For a Trace that is only going to be written; see [`crate::trace::Prewritten`].
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    Json,
    /// For one that is only going to be looked at.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    LeftOut,
}

#[derive(Debug)]
pub(crate) enum Source {
    Tree(Object),
    Json(Vec<u8>),
}

impl Source {
    pub fn into_json(self) -> Vec<u8> {
        match self {
            Self::Json(json) => json,
            Self::Tree(record) => {
                let mut json = Vec::new();
                write::object(&mut json, &record, write::value);
                json
            }
        }
    }

    pub fn into_tree(self) -> serde_json::Value {
        match self {
            Self::Tree(record) => record.into(),
            Self::Json(_) => unreachable!("a record is JSON only in a Trace that is prewritten"),
        }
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
pub(crate) struct JsonRecord(Vec<u8>);

impl Default for JsonRecord {
    fn default() -> Self {
        Self(Vec::with_capacity(8 << 10))
    }
}

impl JsonRecord {
    #[inline(always)]
    fn key(&mut self, key: &'static str) {
        self.0.extend_from_slice(if self.0.is_empty() { b"{\"" } else { b",\"" });
        self.0.extend_from_slice(key.as_bytes());
        self.0.extend_from_slice(b"\":");
    }

    /// The record so far, which has at least one member.
    pub fn take(&mut self) -> Source {
        self.0.push(b'}');
        let json = self.0.clone();
        self.0.clear();
        Source::Json(json)
    }
}

impl Members for JsonRecord {
    #[inline(always)]
    fn value(&mut self, key: &'static str, value: &Value<'_>) {
        self.key(key);
        value.write_json(&mut self.0);
    }

    fn map<'v>(
        &mut self,
        key: &'static str,
        entries: impl Iterator<Item = (&'v str, &'v Value<'v>)>,
    ) {
        let mut entries = entries.peekable();
        if entries.peek().is_some() {
            self.key(key);
            write::object(&mut self.0, entries, |out, value| value.write_json(out));
        }
    }
}
