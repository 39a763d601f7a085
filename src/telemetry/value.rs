//! Attribute values and lists of attributes.

use std::borrow::Cow;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Serialize, Serializer};

use super::{BlockText, Text};
use crate::json::write;

/// OTLP's `AnyValue`. It serialises as plain JSON, with bytes in base64.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Value<'a> {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    Double(f64),
    Str(Text<'a>),
    /// A string too: a history that starts like others.
    Blocks(Arc<BlockText>),
    Bytes(Cow<'a, [u8]>),
    Array(Vec<Value<'a>>),
    Map(Attributes<'a>),
}

impl Value<'_> {
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Str(text) => Some(text),
            Self::Blocks(text) => Some(text.as_str()),
            _ => None,
        }
    }

    /// A number, also when it was sent as text.
    pub fn as_f64(&self) -> Option<f64> {
        match self {
            Self::Int(number) => Some(*number as f64),
            Self::Double(number) => Some(*number),
            Self::Str(text) => text.trim().parse().ok(),
            _ => None,
        }
        .filter(|number: &f64| number.is_finite())
    }

    pub fn to_json(&self) -> serde_json::Value {
        match self {
            Self::Str(text) => (**text).into(),
            Self::Array(values) => values.iter().map(Self::to_json).collect(),
            Self::Map(entries) => entries.to_json().into(),
            _ => serde_json::to_value(self).unwrap_or_default(),
        }
    }

    /// Appends what [`to_json`](Self::to_json) would be written as.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        let write = |out: &mut Vec<u8>, value: &Self| value.write_json(out);
        match self {
            Self::Str(text) => write::string(out, text),
            Self::Array(values) => write::list(out, values, write),
            Self::Map(entries) => {
                let mut sorted: Vec<_> = entries.iter().rev().collect();
                sorted.sort_by_key(|(key, _)| *key);
                sorted.dedup_by_key(|(key, _)| *key);
                write::object(out, sorted, write);
            }
            _ => write::serialized(out, self),
        }
    }

    /// A copy that borrows its text.
    #[inline]
    pub fn borrowed(&self) -> Value<'_> {
        match self {
            Self::Str(text) => Value::Str(Cow::Borrowed(text)),
            _ => self.clone(),
        }
    }

    /// A string as it is, and any other value but null as JSON.
    pub fn to_text(&self) -> Option<Cow<'_, str>> {
        match self {
            Self::Null => None,
            Self::Str(text) => Some(Cow::Borrowed(text)),
            Self::Blocks(text) => Some(text.to_text()),
            Self::Bytes(bytes) if str::from_utf8(bytes).is_ok() => {
                Some(String::from_utf8_lossy(bytes))
            }
            _ => Some(self.to_json_text().into()),
        }
    }

    /// As JSON text, with a map's keys in the order sent.
    pub fn to_json_text(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_unit(),
            Self::Bool(flag) => serializer.serialize_bool(*flag),
            Self::Int(number) => serializer.serialize_i64(*number),
            Self::Double(number) if number.is_finite() => serializer.serialize_f64(*number),
            Self::Double(number) if number.is_nan() => serializer.serialize_str("NaN"),
            Self::Double(number) if *number > 0.0 => serializer.serialize_str("Infinity"),
            Self::Double(_) => serializer.serialize_str("-Infinity"),
            Self::Str(text) => serializer.serialize_str(text),
            Self::Blocks(text) => serializer.serialize_str(&text.to_text()),
            Self::Bytes(bytes) => serializer.serialize_str(&BASE64_STANDARD.encode(bytes)),
            Self::Array(values) => serializer.collect_seq(values),
            Self::Map(entries) => serializer.collect_map(entries.iter()),
        }
    }
}

impl<'a> From<&'a str> for Value<'a> {
    fn from(text: &'a str) -> Self {
        Self::Str(text.into())
    }
}

impl From<String> for Value<'_> {
    fn from(text: String) -> Self {
        Self::Str(text.into())
    }
}

/// Keys and values in the order sent. A key may repeat; the last value counts.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Attributes<'a>(pub Vec<(Text<'a>, Value<'a>)>);

impl<'a> Attributes<'a> {
    pub fn get(&self, key: &str) -> Option<&Value<'a>> {
        // The last byte spares most calls to `memcmp`.
        let is_it = |name: &str| {
            name.len() == key.len()
                && name.bytes().next_back() == key.bytes().next_back()
                && name == key
        };
        self.0.iter().rev().find(|(name, _)| is_it(name)).map(|(_, value)| value)
    }

    pub fn str(&self, key: &str) -> Option<&str> {
        self.get(key)?.as_str()
    }

    pub fn push(&mut self, key: impl Into<Text<'a>>, value: impl Into<Value<'a>>) {
        self.0.push((key.into(), value.into()));
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&str, &Value<'a>)> {
        self.0.iter().map(|(key, value)| (&**key, value))
    }

    pub fn to_json(&self) -> serde_json::Map<String, serde_json::Value> {
        self.iter().map(|(key, value)| (key.to_owned(), value.to_json())).collect()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Value<'_> {
    pub fn into_owned(self) -> Value<'static> {
        match self {
            Self::Null => Value::Null,
            Self::Bool(flag) => Value::Bool(flag),
            Self::Int(number) => Value::Int(number),
            Self::Double(number) => Value::Double(number),
            Self::Str(text) => text.into_owned().into(),
            Self::Blocks(text) => Value::Blocks(text),
            Self::Bytes(bytes) => Value::Bytes(bytes.into_owned().into()),
            Self::Array(items) => Value::Array(items.into_iter().map(Self::into_owned).collect()),
            Self::Map(entries) => Value::Map(entries.into_owned()),
        }
    }
}

impl Attributes<'_> {
    pub fn into_owned(self) -> Attributes<'static> {
        Attributes(
            self.0.into_iter().map(|(k, v)| (k.into_owned().into(), v.into_owned())).collect(),
        )
    }
}
