//! A checksum that tells whether the spans of an export arrived whole, unchanged and alone.
//!
//! It ignores what a faithful transport may change: the order of spans and attributes, and flags.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::export::keys;
use crate::telemetry::{Attributes, Span, Value};

#[derive(Clone, Copy, Default)]
struct Hash(u64);

impl Hash {
    fn bytes(self, bytes: impl AsRef<[u8]>) -> Self {
        Self(xxh3_64_with_seed(bytes.as_ref(), self.0))
    }

    fn number(self, number: u64) -> Self {
        self.bytes(number.to_le_bytes())
    }

    fn value(self, value: &Value<'_>) -> Self {
        match value {
            Value::Null => self.bytes("null"),
            Value::Bool(flag) => self.bytes("bool").number(u64::from(*flag)),
            Value::Int(number) => self.bytes("int").number(number.cast_unsigned()),
            Value::Double(number) => self.bytes("double").number(number.to_bits()),
            Value::Str(text) => self.bytes("string").bytes(&**text),
            Value::Blocks(text) => self.bytes("string").bytes(&*text.to_text()),
            Value::Bytes(bytes) => self.bytes("bytes").bytes(bytes),
            Value::Array(values) => values.iter().fold(self.bytes("array"), Self::value),
            Value::Map(entries) => self.bytes("map").attributes(entries, &[]),
        }
    }

    fn attributes(self, attributes: &Attributes<'_>, except: &[&str]) -> Self {
        let entries = attributes.iter().filter(|(key, _)| !except.contains(key));
        let hashes = entries.map(|(key, value)| Self::default().bytes(key).value(value).0);
        self.number(hashes.fold(0, u64::wrapping_add))
    }
}

/// The hash of one span, without the attributes that are added after it is taken.
pub(super) fn of_span(span: &Span<'_>) -> u64 {
    let mut hash = (Hash::default().bytes(span.trace_id.0).bytes(span.span_id.0))
        .bytes(span.parent.unwrap_or_default().0)
        .bytes(&*span.name)
        .number(span.kind as u64)
        .number(span.start)
        .number(span.end)
        .number(span.status as u64)
        .bytes(&*span.status_message)
        .attributes(&span.attributes, &[keys::DIGEST, keys::POSITION])
        .attributes(&span.origin.resource, &[])
        .bytes(&*span.origin.scope_name)
        .bytes(&*span.origin.scope_version);
    for event in &span.events {
        hash = hash.bytes(&*event.name).number(event.time).attributes(&event.attributes, &[]);
    }
    for link in &span.links {
        hash = hash.bytes(link.trace_id.0).bytes(link.span_id.0).attributes(&link.attributes, &[]);
    }
    hash.0
}

/// The value of `spanbridge.digest` for the spans with these hashes.
pub(super) fn of_all(hashes: impl Iterator<Item = u64>) -> String {
    format!("{:016x}", hashes.fold(0, u64::wrapping_add))
}
