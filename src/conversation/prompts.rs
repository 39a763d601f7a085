//! What in a stretch's prompt may be the user's: its frame's input, or else what no other call wrote.

use foldhash::{HashMap, HashSet};

use super::frames;
use super::outline::is_certain;
use super::text::{DISTINCTIVE, Quotes, letters_of};
use super::threads::Threads;
use crate::observation::{Entries, Marker, letters};
use crate::trace::{Part, Role};

/// Words that may be the user's.
#[derive(Clone, Default)]
pub(super) struct Question {
    pub entries: Entries,
    pub letters: String,
    /// The frame that states them.
    pub frame: Option<usize>,
    /// The call that was sent them.
    pub call: usize,
}

pub(super) struct Prompt {
    pub stretch: usize,
    pub question: Question,
    /// The keys of the messages in the input that quote other calls.
    pub retold: HashSet<u64>,
    pub quoted: Vec<Quotation>,
}

/// The reply of the stretch `writer`, inside a prompt.
pub(super) struct Quotation {
    pub writer: usize,
    /// A library passed it on, as it does to agents that share one conversation.
    pub is_retelling: bool,
}

/// Reads the prompts of one level, in order.
pub(super) struct Prompts<'a> {
    threads: &'a Threads<'a>,
    floor: usize,
    /// What the stretches so far came up with, and by the key of each text, the latest of them.
    quotes: Quotes,
    writers: HashMap<u64, usize>,
    /// The stretch before, which is indexed only once another follows.
    last: Option<usize>,
    /// The messages that each thread's histories have had.
    examined: HashSet<(usize, u64)>,
}

impl<'a> Prompts<'a> {
    pub fn new(threads: &'a Threads<'a>, floor: usize) -> Self {
        let (quotes, writers, last, examined) = Default::default();
        Self { threads, floor, quotes, writers, last, examined }
    }

    pub fn read(&mut self, number: usize) -> Prompt {
        if let Some(last) = self.last.replace(number) {
            let prompt = letters_of(&self.threads.stretches[last].prompt);
            // What a call only copied from its prompt is not its own.
            for text in self.threads.products(last).iter().filter(|text| !prompt.contains(*text)) {
                self.writers.insert(self.quotes.add(text, DISTINCTIVE), last);
            }
        }
        let (retold, quoted) = self.quotations(number);
        let mut question = self.question(number, &retold);
        question.letters = letters_of(&question.entries);
        Prompt { stretch: number, question, retold, quoted }
    }

    fn quotations(&mut self, number: usize) -> (HashSet<u64>, Vec<Quotation>) {
        let (mut retold, mut quoted) = (HashSet::default(), Vec::new());
        let stretch = &self.threads.stretches[number];
        let mut in_prompt = true;
        for entry in self.threads.outline.exchange(stretch.first).input().iter().rev() {
            in_prompt &= !entry.is_reply();
            let Some(said) = entry.as_said().filter(|it| it.role == Role::User) else { continue };
            let is_old = !in_prompt && !self.examined.insert((stretch.thread, entry.key()));
            if is_old || self.writers.is_empty() {
                break;
            }
            for (_, key) in self.quotes.find(&letters(said.parts.iter().filter_map(Part::text))) {
                let writer = self.writers[&key];
                if !self.could_have_read(number, writer) {
                    retold.insert(entry.key());
                    let quotation = Quotation { writer, is_retelling: said.is_retelling() };
                    quoted.extend(in_prompt.then_some(quotation));
                }
            }
        }
        (retold, quoted)
    }

    /// Whether a person who writes to this stretch was answered by `writer`, and so may quote it.
    fn could_have_read(&self, number: usize, writer: usize) -> bool {
        let threads = self.threads;
        let (stretch, written) = (&threads.stretches[number], &threads.stretches[writer]);
        let last = written.calls.last().copied().unwrap_or(written.first);
        stretch.thread == written.thread
            || stretch.follows == Some(writer)
            || (threads.voice[stretch.first] == threads.voice[last]
                && threads.outline.has_pause(written.end, stretch.start))
    }

    /// The input of the outermost frame that the prompt bears out, or else the prompt's own words.
    fn question(&self, number: usize, retold: &HashSet<u64>) -> Question {
        let (outline, stretch) = (self.threads.outline, &self.threads.stretches[number]);
        let is_helper = outline.marker(stretch.first) == Some(Marker::Side);
        let own = stretch
            .prompt
            .iter()
            .filter(|it| !is_helper && !it.is_unspoken() && !retold.contains(&it.key()));
        let mut question = Question {
            entries: own.cloned().collect(),
            call: stretch.first,
            ..Question::default()
        };
        for frame in outline.frames_from(stretch.first, self.floor) {
            let Some(entries) = frames::question(self.threads, frame, number) else { continue };
            if is_certain(&outline.nodes[frame]) {
                return Question { entries, frame: Some(frame), ..question };
            }
            // An agent's frame may repeat a prompt that the application put together.
            if !entries.iter().any(|entry| retold.contains(&entry.key())) {
                (question.entries, question.frame) = (entries, Some(frame));
            }
        }
        question
    }
}
