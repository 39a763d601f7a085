//! The weakest evidence: which of a turn's stretches looks like the answer.

use super::text::{holds, letters_of};
use super::threads::Threads;
use super::turns::prompts::Prompt;

/// The stretch that answers, and those that might just as well.
pub(super) fn choose<'p>(
    threads: &Threads<'_>,
    candidates: &[&'p Prompt],
) -> Option<(&'p Prompt, Vec<usize>)> {
    let better = |best, later| if supersedes(threads, later, best) { later } else { best };
    let winner = candidates.iter().copied().reduce(better)?;
    let rivals = candidates.iter().filter(|other| is_rival(threads, other, winner));
    Some((winner, rivals.map(|rival| rival.stretch).collect()))
}

/// The replies that a stretch was shown, if all it gave for them is a label: perhaps its pick.
pub(super) fn picked_among(threads: &Threads<'_>, judge: &Prompt) -> Vec<usize> {
    let may_be_pick = threads.is_label(judge.stretch) || !threads.is_prose(judge.stretch);
    let shown = judge.quoted.iter().filter(|_| may_be_pick).map(|it| it.writer);
    shown.filter(|writer| threads.is_prose(*writer)).collect()
}

/// Whether a stretch had tools to work with, other than one to answer through.
fn has_tools(threads: &Threads<'_>, stretch: usize) -> bool {
    let stretch = &threads.stretches[stretch];
    let exchange = threads.outline.exchange(stretch.first);
    stretch.has_loop || exchange.tools.len() > usize::from(exchange.calls().next().is_some())
}

/// Whether a library gave `later` the words of `earlier` as a part of one shared conversation.
fn shares(later: &Prompt, earlier: &Prompt) -> bool {
    later.quoted.iter().any(|it| it.writer == earlier.stretch && it.is_retelling)
}

/// Whether `later` gives the answer rather than `best`, or else is a remark on the side.
fn supersedes(threads: &Threads<'_>, later: &Prompt, best: &Prompt) -> bool {
    let (new, old) = (&threads.stretches[later.stretch], &threads.stretches[best.stretch]);
    let [new_has_tools, old_has_tools] = [later, best].map(|it| has_tools(threads, it.stretch));
    match (threads.is_prose(best.stretch), threads.is_prose(later.stretch)) {
        _ if is_echo(threads, later, best) => false,
        _ if new.thread == old.thread => true,
        (false, is_prose) => is_prose || new.has_loop || !old.has_loop,
        (true, false) if threads.acted_on.contains_key(&new.first) => !old.has_loop,
        (true, is_prose) if shares(later, best) => is_prose,
        // It may be waiting for approval, while the words before it were a check's.
        (true, false) => new_has_tools && !old.has_loop,
        (true, true) if is_next_agent(threads, later, best) => true,
        (true, true) if old.has_loop || new_has_tools != old_has_tools => {
            new.has_loop || !old_has_tools
        }
        (true, true) => !is_remark(threads, later, best),
    }
}

/// Another voice that is shown a reply, uses no tool and says the very same adds nothing.
fn is_echo(threads: &Threads<'_>, later: &Prompt, best: &Prompt) -> bool {
    let stretch = &threads.stretches[later.stretch];
    let was_shown = || {
        let (sent, asked) = (letters_of(&later.entries), &best.question.letters);
        let after_question = sent.split_once(asked).map_or(&sent[..], |(_, after)| after);
        stretch.follows == Some(best.stretch)
            || after_question.contains(&letters_of(threads.reply(best.stretch)))
    };
    threads.voice[later.question.call] != threads.voice[best.question.call]
        && !stretch.has_loop
        && threads.have_same_reply(later.stretch, best.stretch)
        && was_shown()
}

/// Of agents in a row, each of which is handed what the one before came up with, the last answers.
fn is_next_agent(threads: &Threads<'_>, later: &Prompt, best: &Prompt) -> bool {
    let [new, old] = [later, best].map(|it| threads.voice[it.question.call].0);
    let stretch = &threads.stretches[later.stretch];
    // An editor is shown the conversation so far, and may well shorten the draft.
    let takes_history_on = stretch.follows == Some(best.stretch)
        && stretch.prompt.is_empty()
        && !threads.is_label(later.stretch);
    let builds_on =
        later.quotes(best.stretch) && !threads.is_much_shorter(later.stretch, best.stretch);
    new.is_some() && old.is_some() && new != old && (takes_history_on || builds_on)
}

/// A title, a grade or a verdict is short, and is asked for with the turn at hand.
fn is_remark(threads: &Threads<'_>, later: &Prompt, best: &Prompt) -> bool {
    let (new, old) = (&threads.stretches[later.stretch], &threads.stretches[best.stretch]);
    let (prompt, question) = (letters_of(&new.prompt), &best.question.letters);
    let is_about_turn = new.follows == Some(best.stretch)
        || new.start < old.sure_end
        || (holds(&prompt, question) && prompt != *question)
        || (threads.is_label(later.stretch) && later.quotes(best.stretch));
    is_about_turn && threads.is_much_shorter(later.stretch, best.stretch)
}

/// Whether the reply of `other` might be the answer just as well as that of `winner`.
fn is_rival(threads: &Threads<'_>, other: &Prompt, winner: &Prompt) -> bool {
    let (lost, won) = (&threads.stretches[other.stretch], &threads.stretches[winner.stretch]);
    let is_data = !threads.is_prose(other.stretch);
    let is_explained = if other.stretch < winner.stretch {
        is_data || (won.has_loop && !lost.has_loop) || shares(winner, other)
    } else {
        is_data && threads.is_prose(winner.stretch) && (won.has_loop || lost.has_loop)
    };
    lost.thread != won.thread
        && !is_explained
        && !threads.reply(other.stretch).is_empty()
        && !threads.have_same_reply(other.stretch, winner.stretch)
}
