//! How far the calls bear out what a frame says it was asked and what it answered.

use std::cmp::Reverse;
use std::rc::Rc;

use super::text::{
    DISTINCTIVE, holds, is_sentence, letters_of, resembles, structure_in, text_of, without_cut_mark,
};
use super::threads::Threads;
use crate::observation::{
    Arguments, Entries, Entry, Observation, Said, StatedText, Statement, letters,
};
use crate::trace::{Part, Role, TextPart};

/// The user's words, if a stretch was sent the frame's input.
pub(super) fn question(
    threads: &Threads<'_>,
    at: usize,
    stretch: usize,
    prompt: &Entries,
) -> Option<Entries> {
    let frame = threads.outline.nodes[at].frame.as_ref()?;
    let stated = last_of(&frame.input.messages, Role::User);
    if frame.is_certain {
        return Some(stated);
    }
    let stretch = &threads.stretches[stretch];
    let sent = letters_of(prompt);
    let texts = frame.input.texts.iter().map(|it| (it.text.clone(), it.is_named));
    let listed = stated.iter().map(|entry| (text_of([entry]), true));
    let mut candidates: Vec<_> =
        texts.chain(listed).map(|(text, is_named)| (letters([&*text]), text, is_named)).collect();
    candidates.retain(|(letters, ..)| !letters.is_empty());

    let is_copy = |entry: &&Rc<Entry>| {
        let whole = letters_of(std::slice::from_ref(entry));
        candidates.iter().any(|(letters, text, _)| {
            *letters == whole || (is_cut_copy(text, letters, &text_of([*entry]), &whole))
        })
    };
    let copies: Entries = prompt.iter().filter(is_copy).cloned().collect();
    if !copies.is_empty() {
        return Some(copies);
    }

    // A frame may hold only the first turn, which a later one may well quote.
    let before = stretch.follows.map(|before| threads.stretches[before].first);
    if before.is_some_and(|call| threads.outline.is_within(call, Some(at))) {
        return None;
    }

    // A template may also put the question into the instructions.
    let input = threads.outline.exchange(stretch.first).input();
    let instructions = letters([&*text_of(input.iter().filter(|entry| entry.is_instruction()))]);
    let is_cut = prompt.iter().any(|entry| entry.is_cut());
    candidates.retain(|(letters, text, is_named)| {
        let is_id = !text.trim().contains(' ') && text.contains(|c: char| c.is_ascii_digit());
        (is_sentence(text) || (*is_named && !is_id))
            && (holds(&sent, letters)
                || has_word(&text_of(prompt), text.trim())
                || (*is_named && stretch.follows.is_none() && holds(&instructions, letters))
                || (is_cut && holds(letters, without_cut_mark(&sent))))
    });
    let worth = |(_, text, is_named): &(String, String, bool)| {
        (*is_named, text.trim_end().ends_with(['?', '？', '؟']))
    };
    candidates.sort_by_key(|candidate| Reverse(worth(candidate)));
    candidates.dedup_by(|a, b| a.0 == b.0);
    match &candidates[..] {
        [] => None,
        // A template of several values, none of which stands out, is the nearest thing to a question.
        [best, next, ..] if !best.2 && worth(best) == worth(next) => Some(prompt.clone()),
        [(_, text, _), ..] => {
            let parts = prompt.iter().filter_map(|entry| entry.as_said()).flat_map(Said::spoken);
            let media = parts.filter(|part| part.text().is_none()).cloned();
            let parts = [Part::InputText(TextPart::new(text))].into_iter().chain(media).collect();
            Some(vec![Rc::new(Entry::Said(Said::new(Role::User, parts, false)))])
        }
    }
}

/// Whether a short text stands in a prompt by itself, and not inside a longer word.
fn has_word(prompt: &str, word: &str) -> bool {
    let is_letter = |c: char| c.is_ascii_alphanumeric();
    let mut found = prompt.match_indices(word);
    found.any(|(at, _)| {
        !prompt[..at].ends_with(is_letter) && !prompt[at + word.len()..].starts_with(is_letter)
    })
}

/// Whether a text is the start of `whole`, and not a message that a template goes on from.
fn is_cut_copy(text: &str, letters: &str, whole: &str, whole_letters: &str) -> bool {
    let start = without_cut_mark(letters);
    let rest = whole.trim_start().strip_prefix(text.trim());
    let ends_line = rest.is_some_and(|rest| rest.trim_start_matches(' ').starts_with(['\r', '\n']));
    start.len() >= DISTINCTIVE && whole_letters.starts_with(start) && !ends_line
}

/// The messages of one role that end a list.
fn last_of(messages: &[Rc<Entry>], role: Role) -> Entries {
    let spoken = messages.iter().rev().filter(|entry| entry.is_conversation());
    let mut last: Entries =
        spoken.take_while(|entry| entry.role() == Some(role)).cloned().collect();
    last.reverse();
    last
}

/// How a frame's output has the reply of a stretch.
pub(super) struct Returned {
    pub rank: Sureness,
    /// What the user was answered, where that is not the reply's text.
    pub answer: Option<String>,
}

/// The greater is the surer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sureness {
    /// It is given as the answer, and not among other fields.
    pub is_named: bool,
    pub is_exact: bool,
}

/// The texts of an output, with its last message as one that is named as the answer.
fn output_texts(output: &Statement) -> impl Iterator<Item = (String, bool)> {
    let last = last_of(&output.messages, Role::Assistant).pop();
    let texts = output.texts.iter().map(|StatedText { text, is_named }| (text.clone(), *is_named));
    texts.chain(last.map(|entry| (text_of([&entry]), true)))
}

pub(super) fn returned(
    threads: &Threads<'_>,
    frame: usize,
    stretch: usize,
    question: &str,
) -> Option<Returned> {
    let outline = threads.outline;
    let (frame, call) = (outline.nodes[frame].frame.as_ref()?, threads.last_reply(stretch)?);
    // A framework that wraps the question for the model may have it wrap the answer too.
    let is_templated = question != letters_of(&threads.stretches[stretch].prompt);
    let exchange = outline.exchange(call);
    let text = text_of(exchange.output());
    let (reply, structure) = (letters([&*text]), structure_in(&text));
    let last_message = text_of(&last_of(&frame.output.messages, Role::Assistant).pop());
    let in_message = structure_in(&last_message).map(|it| Arguments::values_of(it.root()));
    let is_stated = |values| {
        values != 0 && (frame.output.structures.contains(&values) || in_message == Some(values))
    };
    let as_data = |values| Sureness { is_named: in_message == Some(values), is_exact: true };
    let values = structure.as_ref().map(|it| Arguments::values_of(it.root()));
    if let Some(values) = values.filter(|values| is_stated(*values)) {
        return Some(Returned { rank: as_data(values), answer: None });
    }
    // An output that quotes a call's id describes the call, as one that waits for approval.
    let is_quoted = |id: &String| frame.output.texts.iter().any(|stated| stated.text == *id);
    let mut unquoted = exchange.calls().filter(|call| !call.id.as_ref().is_some_and(is_quoted));
    if let Some(call) = unquoted.find(|call| is_stated(call.arguments.values)) {
        let Arguments { values, text, .. } = &call.arguments;
        return Some(Returned { rank: as_data(*values), answer: Some(text.clone()) });
    }

    let runs = threads.runs_of(call);
    let results = runs.filter_map(|run| outline.nodes[run].execution.as_ref()?.result.as_ref());
    let mut products = threads.products(stretch);
    products.extend(results.map(|result| letters([&*result.text()])));
    let is_final = exchange.calls().next().is_none();
    let remarks = threads.stretches[stretch].calls.iter().filter(|earlier| **earlier != call);
    let remarks: Vec<_> = remarks.map(|it| letters_of(outline.exchange(*it).output())).collect();
    let compare = |(text, is_named): (String, bool)| {
        let stated = letters([&*text]);
        let is_cut_copy =
            stated.len() >= DISTINCTIVE && reply.starts_with(without_cut_mark(&stated));
        let (is_exact, is_truer) = if stated.is_empty() {
            return None;
        } else if stated == reply || is_cut_copy {
            (true, false)
        } else if products.contains(&stated) {
            (true, !is_final && is_named)
        } else if holds(&reply, &stated) || (is_named && reply.ends_with(&stated)) {
            (false, is_named && is_templated && structure.is_none())
        } else if is_final && (holds(&stated, &reply) || resembles(&reply, &stated)) {
            // Some frameworks return everything that the model said in the turn, joined.
            let is_joined =
                remarks.iter().any(|remark| !remark.is_empty() && stated.starts_with(remark));
            (false, is_named && !is_joined && stated.len() > reply.len())
        } else {
            return None;
        };
        Some(Returned { rank: Sureness { is_named, is_exact }, answer: is_truer.then_some(text) })
    };
    output_texts(&frame.output).filter_map(compare).max_by_key(|it| (it.rank, it.answer.is_none()))
}

/// Whether the frame's messages have the reply of a stretch as the assistant's, last or not.
pub(super) fn lists(threads: &Threads<'_>, frame: usize, stretch: usize) -> bool {
    let (frame, reply) = (&threads.outline.nodes[frame].frame, threads.reply(stretch).last());
    let listed = frame.iter().flat_map(|frame| frame.output.messages.iter().rev());
    let mut in_turn = listed.take_while(|entry| entry.role() != Some(Role::User));
    reply.is_some_and(|reply| in_turn.any(|entry| entry.is_reply() && entry.key() == reply.key()))
}

/// Whether a frame's output has a prompt among its messages, as the user's.
pub(super) fn lists_prompt(node: &Observation, prompt: &Entries) -> bool {
    let mut listed = node.frame.iter().flat_map(|frame| frame.output.messages.iter().rev());
    prompt.last().is_some_and(|last| listed.any(|entry| entry.key() == last.key()))
}

/// Whether the frame's output is, word for word, the reply of a stretch.
pub(super) fn ends_with_reply(threads: &Threads<'_>, frame: usize, stretch: usize) -> bool {
    let found = returned(threads, frame, stretch, "");
    found.is_some_and(|it| it.rank.is_named && it.rank.is_exact)
}

/// The output of a frame, if it could be an answer that no call gave.
pub(super) fn own_answer(node: &Observation) -> Option<String> {
    let frame = node.frame.as_ref()?;
    let is_answer = |(text, is_named): &(String, bool)| {
        let is_input = || frame.input.texts.iter().any(|input| input.text == *text);
        let is_data = text.trim_start().trim_start_matches('[').starts_with('{');
        *is_named && (frame.is_certain || (is_sentence(text) && !is_data && !is_input()))
    };
    output_texts(&frame.output).find(is_answer).map(|(text, _)| text)
}
