//! Which stretches serve one message of the user, and what that message is.

use foldhash::HashMap;

use super::frames;
use super::prompts::{Prompt, Prompts, Question};
use super::text::{holds, letters_of};
use super::threads::{Threads, Voice};
use crate::observation::Marker;

#[derive(Default)]
pub(super) struct Turn {
    /// One for each of its stretches, in order.
    pub prompts: Vec<Prompt>,
    pub question: Question,
    /// A later call whose prompt may be the user's or the framework's.
    pub doubted: Option<usize>,
    end: u64,
    sure_end: u64,
}

/// Splits `stretches`, which are in order. Frames before the position `floor` are someone else's.
pub(super) fn split(
    threads: &Threads<'_>,
    stretches: &[usize],
    floor: usize,
    is_batch_run: impl Fn(usize) -> bool,
) -> Vec<Turn> {
    let mut prompts = Prompts::new(threads, floor);
    let mut latest_in_voice: HashMap<Voice<'_>, usize> = HashMap::default();
    let mut turns: Vec<Turn> = Vec::new();
    for &at in stretches {
        let prompt = prompts.read(at);
        let like = latest_in_voice.insert(threads.voice[threads.stretches[at].first], at);
        let is_batch_run = is_batch_run(at);
        let newcomer = Newcomer { threads, floor, prompt: &prompt, like, is_batch_run };
        let Belonging { belongs, is_doubtful } =
            turns.last().map_or(false.into(), |turn| newcomer.belongs_to(turn));
        if let Some(turn) = turns.last_mut().filter(|_| is_doubtful) {
            turn.doubted = Some(prompt.question.call);
        }
        if !belongs {
            turns.push(Turn::default());
        }
        let last = turns.len() - 1;
        turns[last].add(threads, prompt);
    }
    turns
}

impl Turn {
    pub fn stretches(&self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        self.prompts.iter().map(|prompt| prompt.stretch)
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
        self.end = self.end.max(threads.stretches[prompt.stretch].end);
        self.sure_end = self.sure_end.max(threads.stretches[prompt.stretch].sure_end);
        self.prompts.push(prompt);
    }
}

struct Belonging {
    belongs: bool,
    is_doubtful: bool,
}

impl From<bool> for Belonging {
    fn from(belongs: bool) -> Self {
        Self { belongs, is_doubtful: false }
    }
}

/// A stretch that either serves the current turn or opens the next.
struct Newcomer<'a> {
    threads: &'a Threads<'a>,
    floor: usize,
    prompt: &'a Prompt,
    /// The latest stretch in the same voice.
    like: Option<usize>,
    is_batch_run: bool,
}

impl Newcomer<'_> {
    /// The first rule that applies decides.
    fn belongs_to(&self, turn: &Turn) -> Belonging {
        let (threads, outline) = (self.threads, self.threads.outline);
        let (stretch, own, asked) =
            (&threads.stretches[self.prompt.stretch], &self.prompt.question, &turn.question);
        let (opener, latest) = (&turn.prompts[0], &turn.prompts[turn.prompts.len() - 1]);
        let (call, voice) = (stretch.first, threads.voice[stretch.first]);
        let after_pause = outline.has_pause(turn.end, stretch.start);
        let overlaps = stretch.start < turn.sure_end;
        let has_spoken = self.like >= Some(opener.stretch);
        let repeats = holds(&own.letters, &asked.letters) || holds(&asked.letters, &own.letters);
        let in_request = outline.is_within(call, asked.frame)
            || outline.is_within(opener.question.call, own.frame);

        let certain =
            |call| outline.certain_frame(call).filter(|it| outline.position[*it] >= self.floor);
        if certain(call).is_some() {
            return (certain(call) == certain(opener.question.call)).into();
        }
        if self.is_batch_run {
            return (in_request || !after_pause).into();
        }
        let goes_on = stretch
            .follows
            .filter(|before| stretch.thread != self.prompt.stretch && *before >= opener.stretch);
        // A frame that lists several questions is a turn for each, and a user may repeat themselves.
        if own.frame.is_some() && own.frame == asked.frame {
            return (own.letters == asked.letters
                && (goes_on.is_none() || !self.prompt.quoted.is_empty()))
            .into();
        }
        if own.entries.is_empty() {
            let is_unrecorded = stretch.prompt.is_empty() && stretch.follows.is_none();
            let is_same_agent =
                voice.1.is_none() && voice.0 == threads.voice[latest.question.call].0;
            let starts_again = if is_unrecorded {
                has_spoken || is_same_agent
            } else {
                after_pause && self.like.is_some()
            };
            return (!starts_again
                || overlaps
                || in_request
                || outline.marker(call) == Some(Marker::Side))
            .into();
        }
        if repeats && (overlaps || !self.prompt.quoted.is_empty()) {
            return true.into();
        }
        if let Some(before) = goes_on {
            // What goes on from the reply that the request returned, such as suggested questions.
            let returns = |frame, stretch| frames::ends_with_reply(threads, frame, stretch);
            let request =
                asked.frame.filter(|_| outline.is_within(call, asked.frame) && !after_pause);
            let is_left_out =
                |frame| returns(frame, before) && !returns(frame, self.prompt.stretch);
            let is_last = !stretch.has_loop && threads.next[call].is_none();
            if is_last && request.is_some_and(is_left_out) {
                // Or the frame holds only the first turn, and a script plays the user.
                return Belonging {
                    belongs: true,
                    is_doubtful: threads.is_prose(self.prompt.stretch),
                };
            }
            return if after_pause || own.frame.is_some() {
                false.into()
            } else {
                self.is_feedback(turn, before)
            };
        }
        if in_request {
            // The frame may hold only the first turn: then the voice that was sent it as it is goes on.
            let was_sent_question = self.like == Some(opener.stretch)
                && letters_of(&threads.stretches[opener.stretch].prompt) == asked.letters;
            return (!has_spoken || !(was_sent_question || after_pause)).into();
        }
        let is_check = |it: &Prompt| outline.site[it.question.call] != outline.site[call];
        if asked.entries.is_empty()
            || (outline.site[call].is_none() && turn.prompts.iter().all(is_check))
        {
            let has_own_request = own.frame.is_some() && asked.frame.is_some() && !repeats;
            let was_answered = asked.entries.is_empty()
                && has_spoken
                && threads.stretches[opener.stretch].follows.is_none();
            return (!after_pause && !has_own_request && !was_answered).into();
        }
        let wraps_question = repeats && own.letters != asked.letters;
        if has_spoken {
            // Where no instructions tell the voices apart, the prompts have to.
            return (voice.1.is_none() && wraps_question && !after_pause).into();
        }
        let is_same_request = !after_pause
            && [outline.root[latest.question.call], call].contains(&outline.root[call]);
        let is_lone = stretch.calls.len() == 1
            && outline.exchange(call).tools.is_empty()
            && threads.next[call].is_none();
        match stretch.follows {
            Some(before) if before < opener.stretch => repeats && !after_pause,
            // Another voice is given the history and new words: the next turn, or a request for a title.
            Some(before) => {
                let is_remark = !threads.is_prose(self.prompt.stretch)
                    || threads.is_much_shorter(self.prompt.stretch, before);
                is_same_request && is_lone && is_remark && own.frame.is_none()
            }
            None if repeats => wraps_question || !after_pause,
            None => {
                overlaps
                    || (is_same_request
                        && voice.1.is_some()
                        && !threads.is_alike(call, latest.question.call))
            }
        }
        .into()
    }

    /// Whether the framework wrote a message that follows the thread's last reply at once, such as
    /// a validator's complaint. Only within one request is that likelier than a scripted user.
    fn is_feedback(&self, turn: &Turn, before: usize) -> Belonging {
        let (threads, outline, call) =
            (self.threads, self.threads.outline, self.prompt.question.call);
        let in_request = outline.is_within(call, turn.question.frame);
        let earlier = threads.previous[call].and_then(|earlier| outline.holder[earlier]);
        let in_one_run = earlier.is_some() && outline.agents(call).next() == earlier;
        let reviews =
            |it: &Prompt| it.stretch != before && it.quoted.iter().any(|it| it.writer == before);
        if !threads.is_prose(before) {
            return (in_request || in_one_run).into();
        }
        let was_reviewed = in_request && turn.prompts.last().is_some_and(reviews);
        let lists =
            |frame: usize| frames::lists_prompt(&outline.nodes[frame], &self.prompt.entries);
        let is_listed = turn.question.frame.is_some_and(lists);
        Belonging {
            belongs: was_reviewed,
            is_doubtful: in_request && (was_reviewed || in_one_run || !is_listed),
        }
    }
}
