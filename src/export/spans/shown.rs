//! Which span shows which item.

use foldhash::HashMap;

use super::messages::{Content, Messages};
use crate::export::places::ItemSource;

/// The first place at which each distinct content is written.
#[derive(Default)]
pub(super) struct Places(pub HashMap<Content, (usize, ItemSource)>);

impl Places {
    /// `lists` are a span's input messages and then its output messages.
    pub fn add(&mut self, span: usize, lists: &[Messages]) {
        let mut first = 0;
        for &(content, count) in lists.iter().flat_map(|list| &list.items) {
            self.0.entry(content).or_insert((span, ItemSource::Parts(first, count)));
            first += count;
        }
    }
}

/// Where a content first is in a list, and how often it is there.
type Occurrences = HashMap<Content, (usize, usize)>;

/// An item of a model call: the call's step, and the item's place in its context and then output.
pub(in crate::export) type CallItem = (usize, usize);

/// What is in a model call's context and in its output.
pub(super) struct Call<'t> {
    event_id: &'t str,
    step: usize,
    context: Occurrences,
    output: Occurrences,
}

impl<'t> Call<'t> {
    /// Items past the first `count` are other choices, and no part of the conversation.
    pub fn new(event_id: &'t str, step: usize, lists: &[Messages; 2], count: usize) -> Self {
        let mut places = 0..count;
        let [context, output] = lists.each_ref().map(|list| {
            let mut occurrences = Occurrences::default();
            for ((content, _), at) in list.items.iter().zip(&mut places) {
                occurrences.entry(*content).or_insert((at, 0)).1 += 1;
            }
            occurrences
        });
        Self { event_id, step, context, output }
    }

    /// An item of the output is one event, so it can be taken once.
    fn take_output(&mut self, content: Content) -> Option<CallItem> {
        let (at, left) = self.output.get_mut(&content)?;
        *left = left.checked_sub(1)?;
        Some((self.step, *at))
    }

    fn was_sent(&self, content: Content, times: usize) -> bool {
        self.context.get(&content).is_some_and(|(_, count)| *count >= times)
    }
}

/// One agent's model calls, and how far a walk through its events has come.
#[derive(Default)]
pub(super) struct Conversation<'t> {
    pub calls: Vec<Call<'t>>,
    /// How many of `calls` the walk has passed.
    pub passed: usize,
    said: HashMap<Content, usize>,
}

impl Conversation<'_> {
    /// This content in the output of the last call passed.
    pub fn wrote(&mut self, content: Content) -> Option<CallItem> {
        self.calls.get_mut(self.passed.checked_sub(1)?)?.take_output(content)
    }

    /// This content in the context of the first call, if that is still to come.
    pub fn recalls(&self, content: Content) -> Option<CallItem> {
        let first = self.calls.first().filter(|_| self.passed == 0)?;
        Some((first.step, first.context.get(&content)?.0))
    }

    /// Counts a message, and returns how often it has been said.
    pub fn say(&mut self, content: Content) -> usize {
        *self.said.entry(content).and_modify(|times| *times += 1).or_insert(1)
    }

    /// The step of the call before or after a message that shows it.
    pub fn shows(&mut self, content: Content, times: usize, writer: Option<&str>) -> Option<usize> {
        let next = self.calls.get_mut(self.passed).filter(|next| writer == Some(next.event_id));
        let written = next.and_then(|next| next.take_output(content));
        written.or_else(|| self.wrote(content)).map(|(step, _)| step).or_else(|| {
            let (before, after) = self.calls.split_at(self.passed);
            let next = after.first().filter(|call| call.was_sent(content, 1));
            // A second "yes" is not the one that an earlier context holds.
            Some(next.or(before.last().filter(|call| call.was_sent(content, times)))?.step)
        })
    }
}
