//! A conversation's events in order, with times that agree with that order.
//!
//! A firm time is a span's start. A loose one is a best guess, such as the end of a model call for
//! its reply, and gives way: tools may start while the reply is still streaming.

use std::sync::Arc;

use crate::trace::{Compaction, Item};

pub(in crate::assemble) enum Happening {
    Step(usize),
    ModelCall {
        node: usize,
        context: Vec<Arc<Item>>,
        output: Vec<Arc<Item>>,
        others: Vec<Vec<Item>>,
    },
    Compaction {
        node: usize,
        compaction: Compaction,
    },
}

struct Slot {
    time: u64,
    is_firm: bool,
    happening: Option<Happening>,
}

#[derive(Default)]
pub(in crate::assemble) struct Timeline(Vec<Slot>);

impl Timeline {
    /// Says that it is `time` now, so nothing so far can have been later.
    pub fn reach(&mut self, time: u64) {
        for slot in self.0.iter_mut().rev().take_while(|slot| !slot.is_firm && slot.time > time) {
            slot.time = time;
        }
    }

    pub fn push(&mut self, time: u64, happening: Happening) {
        self.0.push(Slot { time, is_firm: false, happening: Some(happening) });
    }

    pub fn push_firm(&mut self, time: u64, happening: Happening) {
        let place = self.hold_place(time);
        self.fill(place, happening);
    }

    /// A firm place, for something that is known only once what follows it is.
    pub fn hold_place(&mut self, time: u64) -> usize {
        self.reach(time);
        self.0.push(Slot { time, is_firm: true, happening: None });
        self.0.len() - 1
    }

    pub fn fill(&mut self, place: usize, happening: Happening) {
        self.0[place].happening = Some(happening);
    }

    /// Puts `step` just before the last happening that `is_later`.
    pub fn insert_before(&mut self, step: usize, is_later: impl Fn(&Happening) -> bool) {
        let is_later = |slot: &Slot| slot.happening.as_ref().is_some_and(&is_later);
        let place = self.0.iter().rposition(is_later).unwrap_or(self.0.len());
        let time = self.0.get(place).map_or(0, |slot| slot.time);
        self.0.insert(place, Slot { time, is_firm: false, happening: Some(Happening::Step(step)) });
    }

    /// Adds to a model call's output what only a later history shows of it, text before calls.
    pub fn add_output(&mut self, model: usize, item: Item) {
        let output = self.0.iter_mut().rev().find_map(|slot| match &mut slot.happening {
            Some(Happening::ModelCall { node, output, .. }) if *node == model => Some(output),
            _ => None,
        });
        let Some(output) = output else { return };
        let first_call = output.iter().position(|item| item.as_function_call().is_some());
        output.insert(
            first_call.filter(|_| item.as_message().is_some()).unwrap_or(output.len()),
            Arc::new(item),
        );
    }

    /// Times never go back, and never before `floor`.
    pub fn into_events(self, mut floor: u64) -> impl Iterator<Item = (u64, Happening)> {
        self.0.into_iter().filter_map(move |slot| {
            floor = floor.max(slot.time);
            Some((floor, slot.happening?))
        })
    }
}
