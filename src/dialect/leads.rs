//! The unread keys that are likeliest to hold GenAI work, for when an input converts to nothing.

use std::collections::BTreeMap;

use crate::telemetry::{Attributes, Value};

const WORDS: &[&str] = &[
    "llm",
    "prompt",
    "completion",
    "model",
    "token",
    "message",
    "question",
    "answer",
    "reply",
    "tool",
    "agent",
    "chat",
    "input",
    "output",
];

/// Keys of OpenTelemetry's conventions for other things, which have some of those words.
const ORDINARY: &[&str] = &[
    "http.",
    "url.",
    "user_agent.",
    "db.",
    "rpc.",
    "messaging.",
    "exception.",
    "error.",
    "code.",
    "process.",
    "device.",
    "otel.",
    "event.",
];

const MAX_KEYS: usize = 256;
const MAX_KEY_BYTES: usize = 100;

/// Keys, and how strongly each suggests GenAI work.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Leads(BTreeMap<String, u8>);

impl Leads {
    pub fn look_at(&mut self, attributes: &Attributes<'_>) {
        for (key, value) in attributes.iter().filter(|(key, _)| key.len() <= MAX_KEY_BYTES) {
            let lower = key.to_ascii_lowercase();
            let is_named = WORDS.iter().any(|word| lower.contains(word));
            let is_prose = match value {
                Value::Str(text) => text.split(' ').nth(3).is_some(),
                other => matches!(other, Value::Map(_)),
            };
            if !ORDINARY.iter().any(|start| key.starts_with(start)) {
                self.note(key, 2 * u8::from(is_named) + u8::from(is_prose));
            }
        }
    }

    pub fn append(&mut self, other: Self) {
        other.0.iter().for_each(|(key, strength)| self.note(key, *strength));
    }

    fn note(&mut self, key: &str, strength: u8) {
        if let Some(known) = self.0.get_mut(key) {
            *known = strength.max(*known);
        } else if self.0.len() < MAX_KEYS * (1 + usize::from(strength)) {
            self.0.insert(key.into(), strength);
        }
    }

    /// The strongest few.
    pub fn likeliest(&self, count: usize) -> Vec<&str> {
        let mut keys: Vec<_> = self.0.iter().collect();
        keys.sort_by_key(|(_, strength)| std::cmp::Reverse(**strength));
        keys.into_iter().take(count).map(|(key, _)| key.as_str()).collect()
    }
}
