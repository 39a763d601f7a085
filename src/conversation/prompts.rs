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
    /// The messages in the user's role that are new to its thread.
    pub entries: Entries,
    pub question: Question,
    /// The keys of the messages in the input that quote other calls.
    pub retold: HashSet<u64>,
    pub quoted: Vec<Quotation>,
}

/// The reply of the stretch `writer`, inside a prompt.
pub(super) struct Quotation {
    pub writer: usize,
    /// It was passed on as a part of the conversation: retold by a library, or as the model's own.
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
        let call = self.threads.stretches[number].first;
        let question = Question { call, ..Question::default() };
        let (entries, retold, quoted) = Default::default();
        let mut prompt = Prompt { stretch: number, entries, question, retold, quoted };
        self.find_quotations(&mut prompt);
        self.find_question(&mut prompt);
        prompt.question.letters = letters_of(&prompt.question.entries);
        prompt
    }

    /// Reads the input backwards, as far as it is new to the thread.
    fn find_quotations(&mut self, prompt: &mut Prompt) {
        let stretch = &self.threads.stretches[prompt.stretch];
        let mut in_prompt = true;
        for entry in self.threads.outline.exchange(stretch.first).input().iter().rev() {
            // A plan or a summary may be put in the assistant's mouth, and the prompt goes on before it.
            let may_be_planted =
                in_prompt && stretch.follows.is_none() && entry.role() == Some(Role::Assistant);
            let said = entry.as_said().filter(|it| it.role == Role::User || may_be_planted);
            let is_old = said.is_some()
                && !in_prompt
                && !self.examined.insert((stretch.thread, entry.key()));
            if is_old {
                break;
            }
            let text = said
                .filter(|_| !self.writers.is_empty())
                .map(|it| letters(it.parts.iter().filter_map(Part::text)));
            let mut writers: Vec<usize> = text
                .iter()
                .flat_map(|it| self.quotes.find(it))
                .map(|it| self.writers[&it.1])
                .collect();
            writers.retain(|writer| !self.could_have_read(prompt.stretch, *writer));
            prompt.retold.extend(writers.first().map(|_| entry.key()));
            in_prompt &= !writers.is_empty() || !(entry.is_reply() || entry.as_result().is_some());
            if in_prompt {
                let is_retelling = said.is_some_and(|it| it.is_retelling()) || entry.is_reply();
                prompt
                    .quoted
                    .extend(writers.into_iter().map(|writer| Quotation { writer, is_retelling }));
                prompt.entries.extend(
                    (entry.role() == Some(Role::User) && entry.is_conversation())
                        .then(|| entry.clone()),
                );
            } else if self.writers.is_empty() {
                break;
            }
        }
        prompt.entries.reverse();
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
    fn find_question(&self, prompt: &mut Prompt) {
        let (outline, Prompt { stretch, entries, question, retold, .. }) =
            (self.threads.outline, prompt);
        let is_helper = outline.marker(question.call) == Some(Marker::Side);
        let own = entries
            .iter()
            .filter(|it| !is_helper && !it.is_unspoken() && !retold.contains(&it.key()));
        question.entries = own.cloned().collect();
        for frame in outline.frames_from(question.call, self.floor) {
            let Some(stated) = frames::question(self.threads, frame, *stretch, entries) else {
                continue;
            };
            let is_certain = is_certain(&outline.nodes[frame]);
            // An agent's frame may repeat a prompt that the application put together.
            if is_certain || !stated.iter().any(|entry| retold.contains(&entry.key())) {
                (question.entries, question.frame) = (stated, Some(frame));
            }
            if is_certain {
                break;
            }
        }
    }
}
