//! Which span shows which item.

use foldhash::HashMap;

use super::messages::{Content, Messages};
use crate::export::stored::ItemSource;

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

/// A model call's span, and how often each content is in its context and its output.
pub(super) struct Call<'t> {
    event_id: &'t str,
    span: usize,
    context: HashMap<Content, usize>,
    output: HashMap<Content, usize>,
}

impl<'t> Call<'t> {
    pub fn new(event_id: &'t str, span: usize, lists: &[Messages; 2]) -> Self {
        let [context, output] = lists.each_ref().map(|list| {
            let mut counts = HashMap::default();
            list.items.iter().for_each(|(content, _)| *counts.entry(*content).or_default() += 1);
            counts
        });
        Self { event_id, span, context, output }
    }

    /// An item of the output is one event, so it can be taken once.
    fn take_output(&mut self, content: Content) -> Option<usize> {
        let left = self.output.get_mut(&content)?;
        *left = left.checked_sub(1)?;
        Some(self.span)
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
    /// The span of the last call passed, if it asked for this.
    pub fn asked(&mut self, content: Content) -> Option<usize> {
        self.calls.get_mut(self.passed.checked_sub(1)?)?.take_output(content)
    }

    /// The span of the call before or after this message that shows it.
    pub fn shows(&mut self, content: Content, model_call_id: Option<&str>) -> Option<usize> {
        let times = *self.said.entry(content).and_modify(|times| *times += 1).or_insert(1);
        if let Some(next) = self.calls.get_mut(self.passed)
            && model_call_id == Some(next.event_id)
            && let Some(span) = next.take_output(content)
        {
            return Some(span);
        }
        self.asked(content).or_else(|| {
            let (before, after) = self.calls.split_at(self.passed);
            let holds = |call: &&Call<'_>, times| call.context.get(&content) >= Some(&times);
            let next = after.first().filter(|call| holds(call, 1));
            // A second "yes" is not the one that an earlier context holds.
            Some(next.or(before.last().filter(|call| holds(call, times)))?.span)
        })
    }
}
