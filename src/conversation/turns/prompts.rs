//! What in a stretch's prompt may be the user's: its frame's input, or else what no other call wrote.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use crate::conversation::frames::{Requests, question};
use crate::conversation::outline::is_stated;
use crate::conversation::quotes::Quotes;
use crate::conversation::text::letters_of;
use crate::conversation::threads::{Threads, Voice};
use crate::conversation::thresholds::is_distinctive;
use crate::observation::{Entries, Entry, Marker, letters};
use crate::trace::{Part, Role};

/// Words that may be the user's.
#[derive(Clone, Default)]
pub(in crate::conversation) struct Question {
    pub entries: Entries,
    pub letters: String,
    /// The frame that states them.
    pub frame: Option<usize>,
    /// The call that was sent them.
    pub call: usize,
}

#[derive(Default)]
pub(in crate::conversation) struct Prompt {
    pub stretch: usize,
    /// The messages in the user's role that are new to its thread.
    pub entries: Entries,
    pub question: Question,
    /// The keys of the messages in the input that pass on what other calls wrote.
    pub retold: HashSet<u64>,
    pub quoted: Vec<Quotation>,
    /// One of those has words of its own as well, and no library is known to have written them.
    pub may_hide_words: bool,
    /// Its stretch ran in a guardrail or other work, and only tells this level what was asked.
    pub is_check: bool,
}

/// The reply of the stretch `writer`, inside a prompt.
pub(in crate::conversation) struct Quotation {
    pub writer: usize,
    /// It was passed on as a part of the conversation: retold by a library, or as the model's own.
    pub is_retelling: bool,
}

impl Prompt {
    /// Whether a message of it is hidden because it passes on another call's reply.
    pub fn passes_on(&self) -> bool {
        !self.quoted.is_empty() && !self.retold.is_empty()
    }

    pub fn quotes(&self, writer: usize) -> bool {
        self.quoted.iter().any(|it| it.writer == writer)
    }
}

/// The prompts of a level's stretches, which are in order. `checks` ran in its pieces of work,
/// and `is_settled` says that the level is one thread, such as a helper's own.
pub(in crate::conversation) fn read(
    requests: &Requests<'_>,
    stretches: &[usize],
    checks: &HashSet<usize>,
    is_settled: bool,
) -> Vec<Prompt> {
    let threads = requests.threads;
    let (quotes, writers, latest_in_voice, examined, prompts) = Default::default();
    let mut reader = Reader { threads, quotes, writers, latest_in_voice, examined, prompts };
    for &stretch in stretches {
        let question = Question { call: threads.stretches[stretch].first, ..Question::default() };
        let is_check = checks.contains(&stretch);
        let mut prompt = Prompt { stretch, question, is_check, ..Prompt::default() };
        reader.index_last_reply();
        reader.find_quotations(&mut prompt);
        find_question(requests, &mut prompt, is_settled);
        reader.latest_in_voice.insert(threads.voice[prompt.question.call], reader.prompts.len());
        reader.prompts.push(prompt);
    }
    reader.prompts
}

struct Reader<'a> {
    threads: &'a Threads<'a>,
    /// What the stretches so far came up with, and by the key of each text, the latest of them.
    quotes: Quotes,
    writers: HashMap<u64, usize>,
    /// Each voice's place in `prompts`.
    latest_in_voice: HashMap<Voice<'a>, usize>,
    /// The messages that each thread's histories have had.
    examined: HashSet<(usize, u64)>,
    prompts: Vec<Prompt>,
}

impl Reader<'_> {
    /// A stretch is indexed only once another follows, which saves the work for most levels.
    fn index_last_reply(&mut self) {
        let Some(last) = self.prompts.last().map(|prompt| prompt.stretch) else { return };
        let prompt = letters_of(&self.threads.stretches[last].prompt);
        // What a call only copied from its prompt is not its own.
        for text in self.threads.products(last).iter().filter(|text| !prompt.contains(*text)) {
            let key = match is_distinctive(text) {
                true => self.quotes.add(text),
                false => self.quotes.add_whole(text),
            };
            self.writers.insert(key, last);
        }
        // An agent that stops at a tool hands on its result.
        for result in self.threads.last_results(last) {
            self.writers.insert(self.quotes.add_whole(&result), last);
        }
    }

    /// Reads the input backwards, as far as it is new to the thread.
    fn find_quotations(&mut self, prompt: &mut Prompt) {
        let stretch = &self.threads.stretches[prompt.stretch];
        let mut input = self.threads.outline.exchange(stretch.first).input().iter().rev();
        for entry in input.by_ref() {
            // A plan or a summary may be put in the assistant's mouth, and the prompt goes on before it.
            let may_be_planted = stretch.follows.is_none() && entry.role() == Some(Role::Assistant);
            let is_question = entry.role() == Some(Role::User);
            let passes_on = (is_question || may_be_planted) && self.note_quotations(prompt, entry);
            if is_question && entry.is_conversation() {
                prompt.entries.push(entry.clone());
            } else if !passes_on && (entry.is_reply() || entry.as_result().is_some()) {
                break;
            }
        }
        prompt.entries.reverse();

        let history = input.filter(|entry| entry.role() == Some(Role::User));
        for entry in history.take_while(|_| !self.writers.is_empty()) {
            if !self.examined.insert((stretch.thread, entry.key())) {
                break;
            }
            let writers = self.writers_in(entry, prompt.stretch);
            if writers.iter().any(|(writer, _)| !self.could_have_read(prompt.stretch, *writer)) {
                prompt.retold.insert(entry.key());
            }
        }
    }

    /// Returns whether the message passes on what another call wrote.
    fn note_quotations(&self, prompt: &mut Prompt, entry: &Rc<Entry>) -> bool {
        let mut writers = self.writers_in(entry, prompt.stretch);
        writers.retain(|(writer, _)| !self.is_stale(prompt.stretch, *writer));
        let is_retelling = entry.is_reply() || entry.as_said().is_some_and(|it| it.is_retelling());
        prompt.quoted.extend(writers.iter().map(|&(writer, _)| Quotation { writer, is_retelling }));
        writers
            .retain(|(writer, _)| is_retelling || !self.could_have_read(prompt.stretch, *writer));
        if writers.is_empty() {
            return false;
        }
        prompt.retold.insert(entry.key());
        prompt.may_hide_words |= !is_retelling && writers.iter().all(|(_, is_whole)| !is_whole);
        true
    }

    /// The stretches whose replies a message holds, each with whether that is all of the message.
    ///
    /// A user may quote their own conversation, and what opens a request is theirs whatever it holds.
    fn writers_in(&self, entry: &Entry, number: usize) -> Vec<(usize, bool)> {
        let Some(said) = entry.as_said().filter(|_| !self.writers.is_empty()) else {
            return Vec::new();
        };
        let (threads, stretch) = (self.threads, &self.threads.stretches[number]);
        let text = letters(said.parts.iter().filter_map(Part::text));
        let found = self.quotes.find(&text).into_iter();
        let writers = found.map(|(quote, key)| (self.writers[&key], quote == text));
        let is_other = |(writer, _): &(usize, bool)| {
            let written = &threads.stretches[*writer];
            stretch.thread != written.thread
                && stretch.follows != Some(*writer)
                && !threads.outline.are_in_two_requests(written.first, stretch.first)
        };
        writers.filter(is_other).collect()
    }

    /// Whether this voice has answered since `writer` did, without being told of it. A classifier's
    /// label from the last turn is such a text, and the user may well use the same word.
    fn is_stale(&self, number: usize, writer: usize) -> bool {
        let all = &self.threads.stretches;
        let is_later = |like: &Prompt| {
            like.stretch > writer && all[like.stretch].start >= all[writer].sure_end
        };
        self.like(number).is_some_and(|like| is_later(like) && !like.quotes(writer))
    }

    /// Whether this voice has answered before, and a person has had the time to write to it since.
    fn could_have_read(&self, number: usize, writer: usize) -> bool {
        let all = &self.threads.stretches;
        self.like(number).is_some_and(|like| {
            let since = all[like.stretch].end.max(all[writer].end);
            self.threads.outline.has_pause(since, all[number].start)
        })
    }

    fn like(&self, number: usize) -> Option<&Prompt> {
        let voice = self.threads.voice[self.threads.stretches[number].first];
        Some(&self.prompts[*self.latest_in_voice.get(&voice)?])
    }
}

/// The input of a certain frame, or of the outermost one that the prompt bears out, or else the
/// prompt's own words.
fn find_question(requests: &Requests<'_>, prompt: &mut Prompt, is_settled: bool) {
    let (threads, outline) = (requests.threads, requests.threads.outline);
    let Prompt { stretch, entries, question: asked, retold, quoted, .. } = prompt;
    let certain = outline.turn_of(asked.call, requests.floor);
    let states_no_question =
        |(frame, words): &(usize, Entries)| words.is_empty() && is_stated(&outline.nodes[*frame]);
    let stated = certain.map(|frame| (frame, requests.stated_question(frame)));
    let borne_out = |frame: usize| {
        let words = question::borne_out(threads, frame, *stretch, entries)?;
        // A step's frame may hold what an earlier call wrote, or a prompt that was made of that.
        let is_written = |it: &Quotation| threads.products(it.writer).contains(&letters_of(&words));
        let is_passed_on = words.iter().any(|entry| retold.contains(&entry.key()))
            || (!retold.is_empty() && quoted.iter().any(is_written));
        (!is_passed_on).then_some((frame, words))
    };
    // A helper's own frame has what the helper was asked, and not what the user asked.
    let helper =
        outline.marked_by[asked.call].filter(|_| outline.marker(asked.call) == Some(Marker::Side));
    let mut frames = Vec::from_iter(outline.frames_from(asked.call, requests.floor));
    frames.retain(|frame| is_settled || helper.is_none_or(|helper| *frame < helper));
    let framed = stated.filter(|it| !states_no_question(it));
    match framed.or_else(|| frames.into_iter().rev().find_map(borne_out)) {
        Some((frame, words)) => (asked.frame, asked.entries) = (Some(frame), words),
        None if helper.is_some() => {}
        None => {
            let own = entries.iter().filter(|it| !it.is_unspoken() && !retold.contains(&it.key()));
            asked.entries = own.cloned().collect();
        }
    }
    asked.letters = letters_of(&asked.entries);
}
