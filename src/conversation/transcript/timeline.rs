//! A scope's happenings in order, with times that agree with that order.
//!
//! A firm time is a span's start. A loose one is a best guess, such as the end of a model call for
//! its reply, and gives way: tools may start while the reply is still streaming.

use crate::observation::Observation;
use crate::trace::{Compaction, CompactionStrategy};

pub(crate) enum Happening {
    /// A message or a tool call, by its position among the scope's steps.
    Step(usize),
    Call {
        node: usize,
        /// The step of each entry of the input, and of the output. Reasoning by itself has none.
        context: Vec<Option<u32>>,
        output: Vec<Option<u32>>,
        /// The steps of its reply that only a later history or a tool's run shows.
        recovered: Vec<usize>,
    },
    Compaction(Shrinking),
    /// A node's note, by its number.
    Note(usize, usize),
    Begin,
    End,
}

/// A call whose history is shorter than that of the call `before`.
pub(crate) struct Shrinking {
    pub call: usize,
    pub(super) before: Option<usize>,
    pub(super) strategy: CompactionStrategy,
}

impl Shrinking {
    pub fn describe(&self, nodes: &[Observation]) -> Compaction {
        let tokens = |call: usize| nodes[call].exchange.as_ref()?.usage.input;
        let (tokens_before, tokens_after) = (self.before.and_then(tokens), tokens(self.call));
        Compaction { strategy: self.strategy, tokens_before, tokens_after, ..Compaction::default() }
    }
}

struct TimedHappening {
    time: u64,
    is_firm: bool,
    /// Steps that were found later to have come first.
    preceding: Vec<usize>,
    happening: Happening,
}

pub(super) struct Timeline(Vec<TimedHappening>);

impl Timeline {
    pub fn with_capacity(count: usize) -> Self {
        Self(Vec::with_capacity(count))
    }

    /// Says that it is `time` now, so nothing so far can have been later.
    pub fn reach(&mut self, time: u64) {
        for instant in self.0.iter_mut().rev().take_while(|it| !it.is_firm && it.time > time) {
            instant.time = time;
        }
    }

    /// Returns the happening's place.
    pub fn push(&mut self, time: u64, is_firm: bool, happening: Happening) -> usize {
        if is_firm {
            self.reach(time);
        }
        self.0.push(TimedHappening { time, is_firm, preceding: Vec::new(), happening });
        self.0.len() - 1
    }

    pub fn get_mut(&mut self, place: usize) -> &mut Happening {
        &mut self.0[place].happening
    }

    pub fn insert_before(&mut self, place: usize, step: usize) {
        self.0[place].preceding.push(step);
    }

    pub fn into_happenings(self) -> impl Iterator<Item = (u64, Happening)> {
        self.0.into_iter().flat_map(|TimedHappening { time, preceding, happening, .. }| {
            preceding.into_iter().map(Happening::Step).chain([happening]).map(move |it| (time, it))
        })
    }
}
