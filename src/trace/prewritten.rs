//! Lists in a Trace's metadata, held as JSON beside it.
//!
//! Source records and tool definitions are over half of a Trace. Where it is only going to be
//! written, building them as trees and freeing those would cost several times the writing.

use serde_json::Value;

use super::Object;

/// The Trace has `null` in the place of each list, so only [`super::Trace::write_json`] may write it.
#[derive(Debug, Default)]
pub(crate) struct Prewritten {
    /// In the order of their holders.
    lists: Vec<List>,
    /// The position of the event that gets the next list. After the last event it is `extra`.
    holder: usize,
}

#[derive(Debug)]
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(super) struct List {
    holder: usize,
    pub key: &'static str,
    /// Each is the JSON of one element, or of several with commas between them.
    pub elements: Vec<Vec<u8>>,
}

impl Prewritten {
    pub fn add(&mut self, metadata: &mut Object, key: &'static str, elements: Vec<Vec<u8>>) {
        metadata.insert(key.into(), Value::Null);
        self.lists.push(List { holder: self.holder, key, elements });
    }

    pub fn end_event(&mut self) {
        self.holder += 1;
    }

    #[cfg(feature = "cli")]
    pub(super) fn of(&self, holder: usize) -> &[List] {
        let rest = &self.lists[self.lists.partition_point(|list| list.holder < holder)..];
        &rest[..rest.iter().take_while(|list| list.holder == holder).count()]
    }
}
