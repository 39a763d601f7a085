//! Which of the words that a turn's calls were sent are its question, and where that goes.

use std::iter::successors;

use foldhash::HashSet;

use crate::conversation::guess::Guess;
use crate::conversation::roles::Verdict;
use crate::conversation::text::{holds, letters_of, text_of};
use crate::conversation::threads::Threads;
use crate::conversation::thresholds::length;
use crate::conversation::turns::Turn;
use crate::conversation::turns::prompts::{Prompt, Question};
use crate::observation::{Entries, Kind, Marker, letters};

/// The first thing that was done for a turn, which its question comes before: a retrieval or a
/// tool that its request began with, the span of a helper, or else its first call.
pub(super) fn first_node(threads: &Threads<'_>, turn: &Turn, verdict: &Verdict) -> usize {
    let (outline, number) = (threads.outline, turn.prompts[0].stretch);
    let opener = &threads.stretches[number];
    let is_on_the_side = !verdict.main.contains(&number);
    let is_in_work = outline.site[opener.first].is_some();
    let outer =
        |at: &usize| if is_in_work { outline.holder[*at] } else { outline.nodes[*at].parent };
    let is_its_own =
        |at: &usize| is_on_the_side && outline.calls_beneath[*at] <= opener.calls.len();
    let own = successors(outer(&opener.first), outer).take_while(is_its_own);
    let lead = own.last().unwrap_or(opener.first);

    let first_work = |request: usize| {
        let since_request = outline.position[request]..outline.position[lead];
        let mut first = None;
        for &at in outline.order.get(since_request)?.iter().rev() {
            match outline.nodes[at].kind {
                // What ran after an earlier call may have been done for that call.
                Kind::Model | Kind::Messages => return None,
                Kind::Tool | Kind::Work if !outline.is_wrapper[at] => first = Some(at),
                _ => {}
            }
        }
        first
    };
    let root = Some(outline.root[opener.first]);
    let requests = [turn.question.frame.or(root), outline.agents(opener.first).last()];
    requests.into_iter().flatten().find_map(first_work).unwrap_or(lead)
}

/// The turn's question, given its first main stretch, and the doubt about it.
pub(super) fn answered(
    threads: &Threads<'_>,
    turn: &Turn,
    first: &Prompt,
) -> (Option<Question>, Option<Guess>) {
    let (outline, own, asked) = (threads.outline, &first.question, &turn.question);
    let doubt = |taken: &Question, other: &Question| {
        Some(Guess::Question { taken: taken.call, other: other.call })
    };
    let is_own = asked.call == own.call && !asked.entries.is_empty();
    if is_own || outline.is_within(own.call, asked.frame) {
        return (Some(asked.clone()), None);
    }
    let sent = letters_of(&first.entries);
    // A helper that gives data has a template too, and of two templates the shorter is nearer.
    let is_helpers_template = asked.frame.is_none()
        && !threads.is_prose(threads.stretch_of[asked.call])
        && first.passes_on()
        && length(&sent) < length(&asked.letters)
        && shares_sentence(&asked.entries, &sent);
    let opener = outline.marked_by[turn.prompts[0].question.call].map(|it| &outline.nodes[it]);
    let was_set_aside = asked.entries.is_empty() && opener.is_some_and(|it| it.is_marked_by_user());
    if is_helpers_template || was_set_aside {
        let whole = Question { entries: first.entries.clone(), letters: sent, ..own.clone() };
        return (Some(whole), doubt(own, asked).filter(|_| !was_set_aside));
    }
    let is_derived =
        own.entries.is_empty() || !first.quoted.is_empty() || holds(&own.letters, &asked.letters);
    if is_derived {
        // Words that two calls were sent as they are, are no template of either.
        let is_echoed =
            |it: &Prompt| it.question.call != asked.call && it.question.letters == asked.letters;
        let is_sure =
            asked.frame.is_some() || first.entries.is_empty() || turn.prompts.iter().any(is_echoed);
        return (
            Some(asked.clone()),
            doubt(asked, own).filter(|_| !is_sure && !asked.entries.is_empty()),
        );
    }
    // Tasks in a row, each with an input of its own: the first is what set them going.
    let request = |call| outline.frames(call).last();
    if own.frame.is_some() && asked.frame.is_some() && request(own.call) == request(asked.call) {
        return (Some(asked.clone()), doubt(asked, own));
    }
    let is_sure = own.frame.is_some() || asked.entries.is_empty();
    (Some(own.clone()), doubt(own, asked).filter(|_| !is_sure))
}

/// Whether some sentence of a prompt is also in the letters `other`.
fn shares_sentence(prompt: &Entries, other: &str) -> bool {
    let text = text_of(prompt);
    let mut sentences = text.split(['\n', '.', '?', '!', ':', '。']);
    sentences.any(|sentence| holds(other, &letters([sentence])))
}

/// The question of a turn that has no main stretch: a guardrail stopped it, or it was fanned out.
pub(super) fn unanswered(
    threads: &Threads<'_>,
    turn: &Turn,
    parallel: &HashSet<usize>,
) -> (Option<Question>, Option<Guess>) {
    let (outline, asked) = (threads.outline, &turn.question);
    let runs =
        turn.prompts.iter().filter(|it| parallel.contains(&it.stretch)).map(|it| &it.question);
    // The runs of a batch each have a question of their own, even if one frame lists them all.
    let serves = |run: &Question| {
        run.letters == asked.letters
            || (outline.is_within(run.call, asked.frame) && run.frame != asked.frame)
    };
    if !runs.clone().all(serves) {
        return (None, None);
    }
    let mut calls = runs.map(|run| run.call).filter(|_| asked.frame.is_none());
    let doubt =
        calls.next().map(|call| Guess::NoAnswer { call, other: calls.next().unwrap_or(call) });
    let is_guardrail = |at: usize| outline.marker(at) == Some(Marker::Guardrail);
    let was_stopped =
        is_guardrail(asked.call) || outline.site[asked.call].is_some_and(is_guardrail);
    let is_asked = asked.frame.is_some() || was_stopped || doubt.is_some();
    (is_asked.then(|| asked.clone()), doubt)
}
