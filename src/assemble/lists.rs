//! The long lists in a Trace's metadata, as trees or prewritten.

use crate::observation::{Source, Tools};
use crate::trace::{Object, Prewritten};

/// An empty list is left out.
pub(super) struct Lists<'a>(pub Option<&'a mut Prewritten>);

impl Lists<'_> {
    pub fn add_sources(&mut self, metadata: &mut Object, key: &'static str, sources: Vec<Source>) {
        match (&mut self.0, sources.into_iter()) {
            (_, sources) if sources.len() == 0 => {}
            (Some(lists), sources) => {
                lists.add(metadata, key, sources.map(Source::into_json).collect())
            }
            (None, sources) => {
                _ = metadata.insert(key.into(), sources.map(Source::into_tree).collect())
            }
        }
    }

    pub fn add_tools(&mut self, metadata: &mut Object, tools: &Tools) {
        const KEY: &str = "tool_definitions";
        match &mut self.0 {
            _ if tools.is_empty() => {}
            Some(lists) => lists.add(metadata, KEY, vec![tools.json().to_vec()]),
            None => _ = metadata.insert(KEY.into(), tools.to_vec().into()),
        }
    }

    pub fn end_event(&mut self) {
        self.0.iter_mut().for_each(|lists| lists.end_event());
    }
}
