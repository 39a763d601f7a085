//! Which stretches serve one message of the user, and what that message is.
//!
//! `prompts` finds what in each stretch's prompt may be the user's, and `batches` the runs that are
//! side by side. Then the stretches are taken in order, each as a `newcomer` that either joins the
//! current turn or opens the next. The first of the `rules` that applies decides.

pub(super) mod batches;
mod newcomer;
pub(super) mod prompts;
mod rules;

use foldhash::{HashMap, HashSet};

use self::newcomer::Newcomer;
use self::prompts::{Prompt, Question};
use self::rules::Ruling;
use super::frames::Requests;
use super::guess::Guess;
use super::outline::is_stated;
use super::text::holds;
use super::threads::{Threads, Voice};

#[derive(Default)]
pub(super) struct Turn {
    /// One for each of its stretches, in order.
    pub prompts: Vec<Prompt>,
    pub question: Question,
    /// The frame that says for certain that it is a turn.
    pub certain: Option<usize>,
    /// The stretches whose answer the user had regenerated.
    pub regenerated: Vec<usize>,
    /// Where only circumstance said that it begins, or that it goes on.
    pub guesses: Vec<Guess>,
    /// Some stretch has replied in words that a person could have read as the answer.
    has_prose: bool,
    /// The first call outside a guardrail or other work.
    first_own_call: Option<usize>,
    end: u64,
    sure_end: u64,
}

/// `prompts` are in order, and `parallel` has the stretches in the runs of a batch.
pub(super) fn split(
    requests: &Requests<'_>,
    prompts: Vec<Prompt>,
    parallel: &HashSet<usize>,
) -> Vec<Turn> {
    let threads = requests.threads;
    let followed: HashSet<usize> =
        prompts.iter().filter_map(|it| threads.stretches[it.stretch].follows).collect();
    let mut latest_in_voice: HashMap<Voice<'_>, usize> = HashMap::default();
    let mut turns: Vec<Turn> = Vec::new();
    for prompt in prompts {
        let call = prompt.question.call;
        let like = latest_in_voice.insert(threads.voice[call], prompt.stretch);
        let certain = threads.outline.turn_of(call, requests.floor);
        let Some(turn) = turns.last_mut() else {
            turns.push(Turn::opened_by(threads, prompt, certain));
            continue;
        };
        let newcomer = Newcomer {
            requests,
            turn,
            prompt: &prompt,
            like,
            certain,
            parallel,
            followed: &followed,
        };
        let before = turn.first_own_call.unwrap_or(turn.question.call);
        match rules::decide(&newcomer) {
            Ruling::Joins => turn.add(threads, prompt),
            Ruling::Regenerates => {
                turn.regenerated.extend(like);
                turn.add(threads, prompt);
            }
            Ruling::ProbablyJoins => {
                turn.guesses.push(Guess::ApplicationSpoke { call, before });
                turn.add(threads, prompt);
            }
            Ruling::Opens => turns.push(Turn::opened_by(threads, prompt, certain)),
            Ruling::ProbablyOpens => {
                let guesses = vec![Guess::UserSpoke { call, before }];
                turns.push(Turn { guesses, ..Turn::opened_by(threads, prompt, certain) });
            }
        }
    }
    turns
}

impl Turn {
    fn opened_by(threads: &Threads<'_>, prompt: Prompt, certain: Option<usize>) -> Self {
        let mut turn = Self { certain, ..Self::default() };
        turn.add(threads, prompt);
        turn
    }

    pub fn stretches(&self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        self.prompts.iter().map(|prompt| prompt.stretch)
    }

    /// Its frame, if the application has stated it.
    pub fn stated(&self, threads: &Threads<'_>) -> Option<usize> {
        self.certain.filter(|frame| is_stated(&threads.outline.nodes[*frame]))
    }

    fn add(&mut self, threads: &Threads<'_>, prompt: Prompt) {
        let (outline, new, old) = (threads.outline, &prompt.question, &self.question);
        let is_outer = outline.is_within(old.call, new.frame)
            && old.frame.is_none_or(|old| new.frame < Some(old));
        // A check may wrap the question that the next call is sent as it is.
        let is_barer = old.letters != new.letters
            && holds(&old.letters, &new.letters)
            && prompt.quoted.is_empty()
            && !outline.is_within(new.call, old.frame);
        if (old.entries.is_empty() && old.frame.is_none()) || is_outer || is_barer {
            self.question = new.clone();
        }
        let stretch = &threads.stretches[prompt.stretch];
        if !prompt.is_check {
            self.first_own_call.get_or_insert(stretch.first);
            self.has_prose |= threads.is_prose(prompt.stretch);
        }
        self.end = self.end.max(stretch.end);
        self.sure_end = self.sure_end.max(stretch.sure_end);
        self.prompts.push(prompt);
    }
}
