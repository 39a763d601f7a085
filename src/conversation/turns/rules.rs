//! Whether a stretch joins the current turn or opens the next, by the strongest evidence there is.
//!
//! Each rule states one claim, and then an input that needs it. `tests/mapping/turns.rs` has those
//! inputs, under the rules' names.

use std::rc::Rc;

use super::newcomer::Newcomer;
use crate::conversation::frames::{Ending, question};
use crate::conversation::outline::is_stated;
use crate::conversation::text::{structure_at_end, text_of};
use crate::json::Document;
use crate::observation::{Entry, Marker};

#[derive(Clone, Copy)]
pub(super) enum Ruling {
    Joins,
    /// It joins, and the user saw the earlier answer too.
    Regenerates,
    Opens,
    /// Only the clock, a length or the wording says so, and the Trace will say that it guessed.
    ProbablyJoins,
    ProbablyOpens,
}

use Ruling::*;

type Rule = fn(&Newcomer<'_>) -> Option<Ruling>;

const RULES: &[Rule] = &[
    // What the application states.
    stated_turn,
    regenerated_answer,
    recorded_prompt,
    // What a library marks.
    marked_helper,
    // Structure.
    batch_run,
    listed_question,
    inside_request,
    unrecorded_input,
    nobodys_words,
    standing_order,
    same_question,
    after_checks,
    own_request,
    // Where structure leaves two readings, the clock, lengths and wording.
    after_returned_reply,
    feedback_on_data,
    history_goes_on,
    history_in_other_voice,
    same_voice_again,
];

pub(super) fn decide(new: &Newcomer<'_>) -> Ruling {
    RULES.iter().find_map(|rule| rule(new)).unwrap_or_else(|| other_voice(new))
}

fn joins_if(joins: bool) -> Ruling {
    if joins { Joins } else { Opens }
}

fn probably_joins_if(joins: bool) -> Ruling {
    if joins { ProbablyJoins } else { ProbablyOpens }
}

/// Everything inside a stated turn is that turn.
///
/// A model is told "Now check that" in the user's role, half a minute after its first reply.
fn stated_turn(new: &Newcomer<'_>) -> Option<Ruling> {
    let frame = new.certain.filter(|frame| is_stated(&new.outline().nodes[*frame]))?;
    Some(joins_if(new.turn.certain == Some(frame)))
}

/// The same input again is no new message, if the conversation goes on from the second reply alone.
///
/// A user has a chat's first answer regenerated, and then asks about the new one.
fn regenerated_answer(new: &Newcomer<'_>) -> Option<Ruling> {
    let before = new.like.filter(|_| new.has_spoken() && new.stretch().follows.is_none())?;
    let is_same_input = !new.words().entries.is_empty()
        && new.words().letters == new.turn.question.letters
        && new.threads().stretches[before].follows.is_none();
    let is_replaced = new.followed.contains(&new.prompt.stretch) && !new.followed.contains(&before);
    (is_same_input && is_replaced && new.shared_frame().is_none()).then_some(Regenerates)
}

/// A prompt's own record holds for the calls up to the next one.
///
/// A coding agent logs each prompt, and adds reminders in the user's role between its calls.
fn recorded_prompt(new: &Newcomer<'_>) -> Option<Ruling> {
    Some(joins_if(new.turn.certain == Some(new.certain?)))
}

/// A call that its library marks as a helper opens no turn, unless a frame gives it a question.
///
/// A middleware has the history summarised under a prompt of its own.
fn marked_helper(new: &Newcomer<'_>) -> Option<Ruling> {
    let is_helper = new.outline().marker(new.call()) == Some(Marker::Side);
    (is_helper && new.words().frame.is_none()).then_some(Joins)
}

/// The prompts of like runs side by side are tasks, and no messages of the user.
///
/// A planner hands three searches to three workers.
fn batch_run(new: &Newcomer<'_>) -> Option<Ruling> {
    new.parallel.contains(&new.prompt.stretch).then(|| {
        if new.opens_request() {
            return Opens;
        }
        let goes_on = new.parallel.contains(&new.latest().stretch) || !new.turn.has_prose;
        if new.shared_frame().is_some() || goes_on || new.is_at_once() {
            Joins
        } else {
            ProbablyOpens
        }
    })
}

/// A frame that lists several questions is a turn for each, unless it sums their answers up.
///
/// A traced function is given three messages, and sends them one after the other.
fn listed_question(new: &Newcomer<'_>) -> Option<Ruling> {
    let frame = new.words().frame.filter(|frame| new.turn.question.frame == Some(*frame))?;
    if new.words().letters == new.turn.question.letters {
        let is_said_again = new.continues_own_thread().is_some() && new.prompt.quoted.is_empty();
        return Some(joins_if(!is_said_again));
    }
    let is_summed_up = match new.requests.ending(frame) {
        Ending::Reply(last) if last > new.prompt.stretch => {
            let prompt = &new.threads().stretches[last].prompt;
            question::borne_out(new.threads(), frame, last, prompt).is_none()
        }
        _ => false,
    };
    Some(joins_if(is_summed_up || !(new.has_spoken() || new.continues().is_some())))
}

/// A request with a recorded question is one turn, unless a conversation goes on inside it with
/// words that nothing in it produced.
///
/// A chain refines its answer with one retrieved document after another, each in the user's role.
fn inside_request(new: &Newcomer<'_>) -> Option<Ruling> {
    let frame = new.shared_frame()?;
    if new.may_be_next_message(frame) {
        return None;
    }
    // Without the answer, nothing shows where the request's one turn ends.
    let is_open_ended = new.requests.ending(frame) == Ending::Unknown;
    let has_new_words = !new.words().entries.is_empty() && new.prompt.quoted.is_empty();
    let is_unsure = is_open_ended && has_new_words && new.has_spoken() && !new.repeats_question();
    Some(if is_unsure { probably_joins_if(new.is_at_once()) } else { Joins })
}

/// Where no input was recorded, an agent that starts afresh has been asked again.
///
/// Content is switched off, and one agent answers twice.
fn unrecorded_input(new: &Newcomer<'_>) -> Option<Ruling> {
    let (stretch, voices) = (new.stretch(), &new.threads().voice);
    (new.words().entries.is_empty() && stretch.prompt.is_empty() && stretch.follows.is_none()).then(
        || {
            let is_same_agent = !new.has_instructions()
                && voices[new.call()].0 == voices[new.latest().question.call].0;
            joins_if(new.overlaps() || !(new.has_spoken() || is_same_agent))
        },
    )
}

/// A prompt that only passes on what other calls wrote is no message.
///
/// A writer is sent a researcher's notes.
fn nobodys_words(new: &Newcomer<'_>) -> Option<Ruling> {
    new.words().entries.is_empty().then(|| {
        if new.opens_request() && !new.is_at_once() {
            return Opens;
        }
        // A template may hold a user's new words beside the answer to the last.
        let may_hide_words = new.has_spoken() && new.prompt.may_hide_words;
        if may_hide_words { ProbablyJoins } else { Joins }
    })
}

/// What a voice was already sent beside the turn's question is the application's own line.
///
/// After each speaker of a group chat, an orchestrator is told again to pick the next.
fn standing_order(new: &Newcomer<'_>) -> Option<Ruling> {
    let earlier = new.turn.prompts.iter().rfind(|it| Some(it.stretch) == new.like)?;
    let was_sent = |entry: &Rc<Entry>| earlier.entries.iter().any(|it| it.key() == entry.key());
    let is_order = new.words().entries.iter().all(was_sent) && !new.repeats_question();
    (is_order && new.is_in_same_request()).then_some(Joins)
}

/// Another voice that is put the turn's question works on that turn.
///
/// A router picks a desk, and after a slow query the desk's agent is sent the same question.
fn same_question(new: &Newcomer<'_>) -> Option<Ruling> {
    if !new.repeats_question() {
        return None;
    }
    if new.overlaps() || (new.prompt.passes_on() && !new.opens_request()) {
        return Some(Joins);
    }
    if new.has_spoken() || new.continues().is_some() {
        return None;
    }
    Some(if new.is_in_same_request() {
        Joins
    } else if new.opens_request() && (new.words().frame.is_some() || !new.is_at_once()) {
        Opens
    } else if !new.turn.has_prose || (new.wraps_question() && !new.opens_request()) {
        Joins
    } else {
        probably_joins_if(new.is_at_once())
    })
}

/// A turn that has had only guardrails and helpers is still waiting for its first call.
///
/// A guardrail is sent a masked copy of the question, and then the agent is sent the real one.
fn after_checks(new: &Newcomer<'_>) -> Option<Ruling> {
    let (asked, opener) = (&new.turn.question, &new.threads().stretches[new.opener().stretch]);
    let has_only_checks = new.turn.first_own_call.is_none() && !new.prompt.is_check;
    (has_only_checks || (asked.entries.is_empty() && new.continues().is_none())).then(|| {
        let has_own_frame = new.words().frame.is_some() && asked.frame.is_some();
        let was_answered = asked.entries.is_empty() && new.has_spoken() && opener.follows.is_none();
        let is_near = new.is_at_once() || (has_only_checks && new.is_in_same_request());
        joins_if(is_near && !has_own_frame && !was_answered && !new.opens_request())
    })
}

/// New words that open a request of their own are the user's, whole.
///
/// In the second request of a chat, the user writes "yes", which a classifier said in the first.
fn own_request(new: &Newcomer<'_>) -> Option<Ruling> {
    let has_own_frame = new.words().frame.is_some() && new.shared_frame().is_none();
    let is_same_conversation = new.has_spoken() || new.continues().is_some();
    (new.opens_request() || (has_own_frame && is_same_conversation)).then_some(Opens)
}

/// What goes on at once from the reply that the request returned is the application's afterthought.
///
/// After the answer, the same agent is told to suggest further questions.
fn after_returned_reply(new: &Newcomer<'_>) -> Option<Ruling> {
    let (frame, before) = (new.shared_frame()?, new.continues()?);
    let is_last = !new.stretch().has_loop && new.threads().next[new.call()].is_none();
    (is_last && new.requests.ending(frame) == Ending::Reply(before)).then(|| {
        let is_data = !new.threads().is_prose(new.prompt.stretch);
        if is_data { Joins } else { probably_joins_if(new.is_at_once()) }
    })
}

/// Text that follows data within one request is a program's: a validator's complaint, or a result.
///
/// A reply in JSON fails validation, and the model is sent the error in the user's role.
fn feedback_on_data(new: &Newcomer<'_>) -> Option<Ruling> {
    let before = new.continues_own_thread().filter(|before| new.follows_data(*before))?;
    if let Some(frame) = new.shared_frame().filter(|_| new.words().frame.is_none()) {
        let is_sure = new.is_at_once() && new.requests.ending(frame) != Ending::Unknown;
        return Some(if is_sure { Joins } else { ProbablyJoins });
    }
    let (reply, sent) = (text_of(new.threads().reply(before)), text_of(&new.prompt.entries));
    let data = structure_at_end(&reply);
    let names_field = |data: &Document<'_>| {
        data.root().entries().any(|(field, _)| sent.split(is_separator).any(|word| word == field))
    };
    // A chat whose replies are all data never ends in prose, and its user names no fields.
    let reads_like_program =
        data.is_some_and(|data| names_field(&data) || !new.follows_data(new.prompt.stretch));
    (new.is_in_same_run() || reads_like_program).then(|| probably_joins_if(new.is_at_once()))
}

fn is_separator(letter: char) -> bool {
    !letter.is_alphanumeric() && letter != '_'
}

/// New words after an agent's own last reply are the user's next message.
///
/// An ordinary chat. Inside a request that recorded only one question, the application may have
/// written them.
fn history_goes_on(new: &Newcomer<'_>) -> Option<Ruling> {
    let before = new.continues_own_thread()?;
    // Instructions that are only alike may be another job's, under the same preamble.
    let may_be_other_job =
        !new.has_voice_of(before) && new.threads().is_lone_call(new.prompt.stretch);
    let is_unlisted =
        |frame| !question::is_listed(&new.outline().nodes[frame], &new.prompt.entries);
    let is_unsure = new.shared_frame().is_some_and(is_unlisted) && new.words().frame.is_none();
    Some(if is_unsure || (may_be_other_job && new.is_in_same_request()) {
        ProbablyOpens
    } else {
        Opens
    })
}

/// Another voice that is given the history and new words has the next turn, unless it is one call
/// that follows at once with a remark, or is inside the turn's request.
///
/// "Name this chat" is appended to the history, and the reply is two words.
fn history_in_other_voice(new: &Newcomer<'_>) -> Option<Ruling> {
    let (threads, own, before) = (new.threads(), new.prompt.stretch, new.continues()?);
    if new.shared_frame().is_some() {
        return Some(probably_joins_if(new.is_at_once()));
    }
    let is_remark = !threads.is_prose(own) || threads.is_much_shorter(own, before);
    let is_agent = new.outline().agents(new.call()).next().is_some() && !new.is_in_same_run();
    let is_next_turn = !threads.is_lone_call(own) || (is_agent && !is_remark);
    Some(if is_next_turn { Opens } else { probably_joins_if(is_remark && new.is_at_once()) })
}

/// A voice that is sent new words and no history has been asked again. Without instructions,
/// though, every job has the same voice.
///
/// A translator is sent one sentence after another.
fn same_voice_again(new: &Newcomer<'_>) -> Option<Ruling> {
    new.has_spoken().then(|| {
        let may_be_other_job = !new.has_instructions() && new.stretch().follows.is_none();
        if may_be_other_job && new.wraps_question() {
            return probably_joins_if(new.is_at_once());
        }
        let is_unsure = !new.prompt.quoted.is_empty()
            || new.shared_frame().is_some()
            || (may_be_other_job && new.is_in_same_request() && new.is_at_once());
        if is_unsure { ProbablyOpens } else { Opens }
    })
}

/// Another voice with other words is the next step of the turn if it follows at once, or if nobody
/// has been answered yet.
///
/// A researcher is given one task, and then a writer another.
fn other_voice(new: &Newcomer<'_>) -> Ruling {
    let is_alike = new.threads().is_alike(new.call(), new.latest().question.call);
    let has_history = new.stretch().follows.is_some();
    if new.overlaps() || (new.is_in_same_request() && !new.turn.has_prose && !is_alike) {
        Joins
    } else if (is_alike || has_history) && !new.is_in_same_request() {
        Opens
    } else {
        probably_joins_if(new.is_at_once() && new.has_instructions() && !is_alike && !has_history)
    }
}
