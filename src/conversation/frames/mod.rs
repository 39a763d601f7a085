//! How far the calls bear out what a frame says it was asked (`question`) and answered (`answer`).

pub(super) mod answer;
pub(super) mod question;

use std::cell::OnceCell;
use std::cmp::Reverse;
use std::rc::Rc;

use foldhash::HashMap;

use super::threads::Threads;
use crate::observation::{Entries, Entry, Statement};
use crate::trace::Role;

/// The frames of one level, each with the stretches beneath it.
pub(super) struct Requests<'a> {
    pub threads: &'a Threads<'a>,
    /// Frames before this position are not the level's own.
    pub floor: usize,
    by_frame: HashMap<usize, Request>,
}

#[derive(Default)]
struct Request {
    stretches: Vec<usize>,
    ending: OnceCell<Ending>,
    stated_question: OnceCell<Entries>,
}

/// What a frame's output is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// The reply of this stretch.
    Reply(usize),
    /// An answer that no call gave.
    OwnWords,
    /// A status, an id, or nothing.
    Unknown,
}

impl<'a> Requests<'a> {
    /// `stretches` are in order.
    pub fn new(threads: &'a Threads<'a>, stretches: &[usize], floor: usize) -> Self {
        let mut by_frame: HashMap<usize, Request> = HashMap::default();
        for &at in stretches {
            for frame in threads.outline.frames_from(threads.stretches[at].first, floor) {
                by_frame.entry(frame).or_default().stretches.push(at);
            }
        }
        Self { threads, floor, by_frame }
    }

    pub fn beneath(&self, frame: usize) -> &[usize] {
        self.by_frame.get(&frame).map_or(&[], |request| &request.stretches)
    }

    pub fn ending(&self, frame: usize) -> Ending {
        let find = || {
            let returned =
                |at: &usize| Some((answer::returned(self.threads, frame, *at, "")?, *at));
            let all = self.beneath(frame).iter().filter_map(returned);
            // Of equal replies, a later one only repeats the first.
            match all.min_by_key(|(found, _)| Reverse(found.rank)) {
                Some((_, at)) => Ending::Reply(at),
                None if answer::own_words(&self.threads.outline.nodes[frame]).is_some() => {
                    Ending::OwnWords
                }
                None => Ending::Unknown,
            }
        };
        self.by_frame.get(&frame).map_or(Ending::Unknown, |it| *it.ending.get_or_init(find))
    }

    /// The user's message of a certain frame, which is the same for all its stretches.
    pub fn stated_question(&self, frame: usize) -> Entries {
        let find = || question::stated(self.threads, frame, self.beneath(frame));
        self.by_frame
            .get(&frame)
            .map_or_else(find, |it| it.stated_question.get_or_init(find).clone())
    }
}

/// The messages of one role that end a list.
fn last_of(messages: &[Rc<Entry>], role: Role) -> Entries {
    let spoken = messages.iter().rev().filter(|entry| entry.is_conversation());
    let mut last: Entries =
        spoken.take_while(|entry| entry.role() == Some(role)).cloned().collect();
    last.reverse();
    last
}

/// What a stated turn says on a side that has no messages: the one text that is named as its
/// question or answer, or else its whole value.
fn stated_text(side: &Statement) -> Option<&str> {
    let mut named = side.texts.iter().filter(|it| it.is_named).map(|it| &*it.text);
    let only = named.next().filter(|first| named.all(|other| other == *first));
    only.or(side.layers.first().map(String::as_str).filter(|_| side.messages.is_empty()))
}
