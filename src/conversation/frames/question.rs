//! The user's words in a frame's input.

use std::cmp::Reverse;
use std::rc::Rc;
use std::slice::from_ref;

use super::{last_of, stated_text};
use crate::conversation::text::{holds, letters_of, text_of, without_cut_mark};
use crate::conversation::threads::Threads;
use crate::conversation::thresholds::{is_distinctive, is_sentence};
use crate::observation::{Entries, Entry, Observation, Said, Statement, letters};
use crate::trace::{Part, Role, TextPart};

/// A text of the input that may be the user's.
struct Candidate {
    text: String,
    letters: String,
    is_named: bool,
}

/// The user's words, if a stretch with this prompt was sent the frame's input.
pub(in crate::conversation) fn borne_out(
    threads: &Threads<'_>,
    frame: usize,
    stretch: usize,
    prompt: &Entries,
) -> Option<Entries> {
    let outline = threads.outline;
    let input = &outline.nodes[frame].frame.as_ref()?.input;
    let mut candidates = candidates(input);
    let pasted = pasted_layer(input, prompt);
    let is_copy = |entry: &&Rc<Entry>| {
        let (text, sent) = (text_of([*entry]), letters_of(from_ref(entry)));
        pasted.is_some_and(|layer| letters([layer]) == sent)
            || candidates.iter().any(|it| it.letters == sent || it.is_cut_copy_of(&text, &sent))
    };
    let copies: Entries = prompt.iter().filter(is_copy).cloned().collect();
    if !copies.is_empty() {
        return Some(copies);
    }

    // A frame may hold only the first turn, which a later one may well quote.
    let stretch = &threads.stretches[stretch];
    let before = stretch.follows.map(|before| threads.stretches[before].first);
    if before.is_some_and(|call| outline.is_within(call, Some(frame))) {
        return None;
    }
    if let Some(layer) = pasted {
        return Some(message(layer, prompt));
    }

    // A template may also put the question into the instructions.
    let instructions = outline.exchange(stretch.first).input().iter();
    let instructions = instructions.filter(|it| it.is_instruction() && stretch.follows.is_none());
    let instructions = letters([&*text_of(instructions)]);
    let (text, sent) = (text_of(prompt), letters_of(prompt));
    let is_cut = prompt.iter().any(|entry| entry.is_cut());
    // A lone value, such as a topic, is too little to be the question, but the prompt is made of it.
    let is_made_of_input = matches!(&candidates[..], [only] if !is_id(&only.text) && has_word(&text, only.text.trim()));
    // Beside a sentence that is named as the question, the others are documents and settings.
    let has_question = candidates.iter().any(|it| it.is_named && is_sentence(&it.text));
    candidates.retain(|it| {
        let may_be =
            if it.is_named { !is_id(&it.text) } else { !has_question && is_sentence(&it.text) };
        may_be
            && (holds(&sent, &it.letters)
                || has_word(&text, it.text.trim())
                || (it.is_named && holds(&instructions, &it.letters))
                || (is_cut && holds(&it.letters, without_cut_mark(&sent))))
    });
    candidates.sort_by_key(|candidate| Reverse(candidate.worth()));
    candidates.dedup_by(|a, b| a.letters == b.letters);
    match &candidates[..] {
        [] => is_made_of_input.then(|| prompt.clone()),
        // A template of several values, none of which stands out, is the nearest thing to a question.
        [best, next, ..] if !best.is_named && best.worth() == next.worth() => Some(prompt.clone()),
        [best, ..] => Some(message(&best.text, prompt)),
    }
}

/// The user's message of a certain frame. The stretches beneath it only show how far to open it.
pub(in crate::conversation) fn stated(
    threads: &Threads<'_>,
    frame: usize,
    beneath: &[usize],
) -> Entries {
    let Some(frame) = &threads.outline.nodes[frame].frame else { return Vec::new() };
    let mut prompts = beneath.iter().map(|at| &threads.stretches[*at].prompt);
    let listed = last_of(&frame.input.messages, Role::User);
    let text = match prompts.clone().find_map(|prompt| pasted_layer(&frame.input, prompt)) {
        None if !listed.is_empty() => return listed,
        pasted => pasted.or_else(|| stated_text(&frame.input)),
    };
    let Some(text) = text else { return Vec::new() };
    let asked = letters([text]);
    let with_media = prompts.find(|prompt| letters_of(prompt) == asked);
    message(text, with_media.map_or(&[], Vec::as_slice))
}

/// Whether a frame has a prompt among its messages, as the user's.
pub(in crate::conversation) fn is_listed(node: &Observation, prompt: &Entries) -> bool {
    let mut listed = node.frame.iter().flat_map(|frame| frame.output.messages.iter().rev());
    prompt.last().is_some_and(|last| listed.any(|entry| entry.key() == last.key()))
}

fn candidates(input: &Statement) -> Vec<Candidate> {
    let texts = input.texts.iter().map(|it| (it.text.clone(), it.is_named));
    let listed = last_of(&input.messages, Role::User);
    let all = texts.chain(listed.iter().map(|entry| (text_of([entry]), true)));
    all.map(|(text, is_named)| Candidate { letters: letters([&*text]), text, is_named })
        .filter(|candidate| !candidate.letters.is_empty())
        .collect()
}

impl Candidate {
    fn worth(&self) -> (bool, bool) {
        (self.is_named, self.text.trim_end().ends_with(['?', '？', '؟']))
    }

    /// Whether it is the start of a message, and not a line that a template goes on from.
    fn is_cut_copy_of(&self, message: &str, letters: &str) -> bool {
        let start = without_cut_mark(&self.letters);
        let rest = message.trim_start().strip_prefix(self.text.trim());
        let ends_line = rest.is_some_and(|it| it.trim_start_matches(' ').starts_with(['\r', '\n']));
        let may_be_cut = start.len() < self.letters.len() || is_sentence(&self.text);
        may_be_cut && is_distinctive(start) && letters.starts_with(start) && !ends_line
    }
}

/// The outermost structure in the input that a prompt has whole. It is no envelope, but what the
/// user pasted.
fn pasted_layer<'f>(input: &'f Statement, prompt: &Entries) -> Option<&'f str> {
    let sent = letters_of(prompt);
    let is_sent = |layer: &&str| {
        // Most envelopes are far longer than the prompt, and this saves copying them.
        let mut letter_bytes = layer.bytes().filter(|byte| *byte > b' ');
        if letter_bytes.nth(sent.len()).is_some() || input.texts.iter().any(|it| it.text == *layer)
        {
            return false;
        }
        // A template may put quotation marks around a string.
        let layer = letters([*layer]);
        if layer.starts_with('"') { layer == sent } else { holds(&sent, &layer) }
    };
    input.layers.iter().map(String::as_str).find(is_sent)
}

/// A message of the user with this text, and with the images and files of `prompt`.
fn message(text: &str, prompt: &[Rc<Entry>]) -> Entries {
    let parts = prompt.iter().filter_map(|entry| entry.as_said()).flat_map(Said::spoken);
    let media = parts.filter(|part| part.text().is_none()).cloned();
    let parts = [Part::InputText(TextPart::new(text))].into_iter().chain(media).collect();
    vec![Rc::new(Entry::Said(Said::new(Role::User, parts, false)))]
}

/// Whether a text is one word of ASCII with a digit, such as `T-17`.
fn is_id(text: &str) -> bool {
    text.trim().bytes().all(|byte| byte.is_ascii_graphic())
        && text.contains(|letter: char| letter.is_ascii_digit())
}

/// Whether a short text stands in a prompt by itself, and not inside a longer word.
fn has_word(prompt: &str, word: &str) -> bool {
    let is_letter = |c: char| c.is_ascii_alphanumeric();
    let mut found = prompt.match_indices(word);
    found.any(|(at, _)| {
        !prompt[..at].ends_with(is_letter) && !prompt[at + word.len()..].starts_with(is_letter)
    })
}
