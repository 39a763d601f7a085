//! The answer in a frame's output.

use std::cmp::Reverse;

use super::{last_of, stated_text};
use crate::conversation::text::{
    holds, letters_of, resembles, structure_in, text_of, without_cut_mark,
};
use crate::conversation::threads::Threads;
use crate::conversation::thresholds::{is_distinctive, is_sentence};
use crate::observation::{Arguments, Authority, Observation, StatedText, Statement, letters};
use crate::trace::Role;

/// How a frame's output has the reply of a stretch.
pub(in crate::conversation) struct Returned {
    pub rank: Sureness,
    /// What the user was answered, where that is not the reply's text.
    pub answer: Option<String>,
}

/// The greater is the surer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::conversation) struct Sureness {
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

pub(in crate::conversation) fn returned(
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

    let mut products = threads.products(stretch);
    products.extend(threads.last_results(stretch));
    let is_final = exchange.calls().next().is_none();
    let remarks = threads.stretches[stretch].calls.iter().filter(|earlier| **earlier != call);
    let remarks: Vec<_> = remarks.map(|it| letters_of(outline.exchange(*it).output())).collect();
    let is_line = |stated: &str| text.lines().any(|line| letters([line]) == stated);
    let compare = |(text, is_named): (String, bool)| {
        let stated = letters([&*text]);
        let is_cut_copy = is_distinctive(&stated) && reply.starts_with(without_cut_mark(&stated));
        // Among other fields, a short text may be an agent's name or a status as well as a reply.
        let (is_exact, is_truer) = if stated.is_empty() || !(is_named || is_distinctive(&stated)) {
            return None;
        } else if stated == reply || is_cut_copy {
            (true, false)
        } else if products.contains(&stated) {
            (true, !is_final && is_named)
        } else if holds(&reply, &stated) || reply.ends_with(&stated) || is_line(&stated) {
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
    // Of equals the first counts, which is from the span's main key for its output.
    let found = output_texts(&frame.output).filter_map(compare);
    found.min_by_key(|it| Reverse((it.rank, it.answer.is_none())))
}

/// Whether the frame's messages have the reply of a stretch as the assistant's, last or not.
pub(in crate::conversation) fn lists(threads: &Threads<'_>, frame: usize, stretch: usize) -> bool {
    let (frame, reply) = (&threads.outline.nodes[frame].frame, threads.reply(stretch).last());
    let listed = frame.iter().flat_map(|frame| frame.output.messages.iter().rev());
    let mut in_turn = listed.take_while(|entry| entry.role() != Some(Role::User));
    reply.is_some_and(|reply| in_turn.any(|entry| entry.is_reply() && entry.key() == reply.key()))
}

/// The output of a frame, if it could be an answer that no call gave.
pub(in crate::conversation) fn own_words(node: &Observation) -> Option<String> {
    let frame = node.frame.as_ref()?;
    let is_answer = |(text, is_named): &(String, bool)| {
        let is_input = || frame.input.texts.iter().any(|input| input.text == *text);
        let is_data = text.trim_start().trim_start_matches('[').starts_with('{');
        let is_certain = frame.authority != Authority::Claim;
        *is_named && (is_certain || (is_sentence(text) && !is_data && !is_input()))
    };
    output_texts(&frame.output).find(is_answer).map(|(text, _)| text)
}

/// The answer of a stated turn, word for word. The stretches beneath it only show how far to open it.
pub(in crate::conversation) fn stated(
    threads: &Threads<'_>,
    frame: usize,
    beneath: &[usize],
) -> Option<String> {
    let output = &threads.outline.nodes[frame].frame.as_ref()?.output;
    let is_reply = |layer: &&String| {
        let layer = letters([layer.as_str()]);
        let asked_for = |at: usize| threads.reply(at).iter().filter_map(|entry| entry.as_call());
        beneath.iter().any(|at| {
            letters_of(threads.reply(*at)) == layer
                || asked_for(*at).any(|call| letters([&*call.arguments.text]) == layer)
        })
    };
    let listed = || last_of(&output.messages, Role::Assistant).pop().map(|it| text_of([&it]));
    let whole = output.layers.iter().find(is_reply).cloned();
    whole
        .or_else(listed)
        .or_else(|| stated_text(output).map(Into::into))
        .filter(|it| !it.is_empty())
}
