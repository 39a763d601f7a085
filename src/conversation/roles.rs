//! Which stretches of a turn are the conversation: by a marker, by the frame, or by circumstance.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::prompts::Prompt;
use super::scope::Evidence;
use super::text::{DISTINCTIVE, letters_of};
use super::threads::Threads;
use super::turns::Turn;
use super::{circumstance, frames};
use crate::observation::Marker;

/// What is known of a level's stretches before those of a turn are compared.
#[derive(Default)]
pub(super) struct Standing {
    /// Those that a marker or their structure has set apart.
    pub apart: HashMap<usize, Evidence>,
    /// Those that a later turn's conversation continues.
    pub continued: HashSet<usize>,
    /// The last stretch beneath each frame.
    pub last_in_frame: HashMap<usize, usize>,
    /// Frames before this position are not the level's own.
    pub floor: usize,
    /// The level is one thread, whose role has been decided.
    pub is_settled: bool,
}

#[derive(Default)]
pub(super) struct Verdict {
    pub main: HashSet<usize>,
    /// Those that a frame or a later history left out. Any others lost by circumstance.
    pub left_out: HashSet<usize>,
    pub answer: Option<Answer>,
    /// The nodes among which a guess chose, the chosen one first.
    pub rivals: Vec<usize>,
}

/// What the user was answered, where that is not the text of a reply.
pub(super) struct Answer {
    pub text: String,
    pub frame: Option<usize>,
    /// The call whose reply it stands for.
    pub replaces: Option<usize>,
}

pub(super) fn decide(threads: &Threads<'_>, turn: &Turn, standing: &Standing) -> Verdict {
    let all = &threads.stretches;
    let mut judge = Judge {
        threads,
        turn,
        standing,
        verdict: Verdict::default(),
        candidates: HashSet::default(),
        answers: HashMap::default(),
    };
    for at in turn.stretches().filter(|at| !standing.apart.contains_key(at)) {
        // A stretch of which nothing was recorded cannot be compared, and does no harm where it is.
        let is_blank = all[at].prompt.is_empty() && threads.reply(at).is_empty();
        let is_marked = threads.outline.marker(all[at].first) == Some(Marker::Main);
        if is_blank || is_marked || standing.is_settled || standing.continued.contains(&at) {
            judge.verdict.main.insert(at);
        }
        judge.candidates.extend((!is_blank).then_some(at));
    }
    let has_frame_decided =
        judge.frames().into_iter().any(|(frame, beneath)| judge.ask_frame(frame, &beneath));
    if !has_frame_decided && judge.candidates.iter().any(|at| standing.continued.contains(at)) {
        let others = judge.candidates.extract_if(|at| !standing.continued.contains(at));
        judge.verdict.left_out.extend(others);
    }

    let Judge { mut verdict, candidates, mut answers, .. } = judge;
    let prompts: Vec<_> =
        turn.prompts.iter().filter(|it| candidates.contains(&it.stretch)).collect();
    if let Some((winner, mut rivals)) = circumstance::choose(threads, &prompts) {
        if !has_frame_decided && !standing.is_settled && rivals.is_empty() {
            let judge = prompts.iter().find(|it| it.stretch == winner);
            rivals.extend(judge.into_iter().flat_map(|it| circumstance::picked_among(threads, it)));
        }
        rivals.retain(|call| !verdict.main.contains(&threads.stretch_of[*call]));
        if !rivals.is_empty() {
            verdict.rivals = [vec![all[winner].first], rivals].concat();
        }
        verdict.main.insert(winner);
        verdict.answer = answers.remove(&winner);
    }
    // A reply that the conversation has as its own is a part of it.
    for at in turn.stretches().rev() {
        let is_free =
            |it: &usize| *it >= turn.prompts[0].stretch && !standing.apart.contains_key(it);
        verdict.main.extend(all[at].follows.filter(|it| verdict.main.contains(&at) && is_free(it)));
    }
    verdict
}

struct Judge<'a> {
    threads: &'a Threads<'a>,
    turn: &'a Turn,
    standing: &'a Standing,
    verdict: Verdict,
    /// The stretches that may still be the one that answers, and what a frame made of their replies.
    candidates: HashSet<usize>,
    answers: HashMap<usize, Answer>,
}

impl<'a> Judge<'a> {
    /// The frames around the turn's stretches, outermost first, each with the prompts beneath it.
    fn frames(&self) -> BTreeMap<usize, Vec<&'a Prompt>> {
        let mut beneath: BTreeMap<usize, Vec<&Prompt>> = BTreeMap::new();
        for prompt in &self.turn.prompts {
            let last = self.threads.stretches[prompt.stretch].calls.last().into_iter();
            for frame in
                last.flat_map(|it| self.threads.outline.frames_from(*it, self.standing.floor))
            {
                beneath.entry(frame).or_default().push(prompt);
            }
        }
        beneath
    }

    /// Leaves out the stretches beneath a frame that it does not return. Returns whether that
    /// settles the turn.
    fn ask_frame(&mut self, frame: usize, beneath: &[&Prompt]) -> bool {
        let (threads, standing) = (self.threads, self.standing);
        let open = beneath.iter().filter(|it| !self.verdict.left_out.contains(&it.stretch));
        let mut returned: Vec<_> = open
            .filter_map(|it| {
                Some((
                    it.stretch,
                    frames::returned(threads, frame, it.stretch, &it.question.letters)?,
                ))
            })
            .collect();
        let ends_here =
            standing.last_in_frame.get(&frame).copied() <= self.turn.stretches().next_back();
        returned.retain(|(_, it)| ends_here || it.rank.is_exact);
        let may_answer = self.turn.question.frame == Some(frame)
            && ends_here
            && !standing.is_settled
            && !self.candidates.iter().any(|at| standing.continued.contains(at));
        let own_answer = frames::own_answer(&threads.outline.nodes[frame]).filter(|_| may_answer);
        // A reply among other fields says less than a text that is named as the answer.
        let best = returned
            .iter()
            .map(|(_, it)| it.rank)
            .max()
            .filter(|it| it.is_named || own_answer.is_none());
        returned.retain(|(_, it)| Some(it.rank) == best);
        // An inner agent, or one run of several, is the conversation if it alone is returned.
        let is_alone = returned.len() == 1 && beneath.len() > 1;
        returned.retain(|(at, _)| {
            standing.apart.get(at).is_none_or(|it| is_alone && *it == Evidence::Structure)
        });

        let is_whole = beneath.len() == self.turn.prompts.len();
        let stretches = beneath.iter().map(|prompt| prompt.stretch);
        let listed = stretches.clone().filter(|at| {
            is_whole && self.candidates.contains(at) && frames::lists(threads, frame, *at)
        });
        self.verdict.main.extend(listed);
        if returned.is_empty() {
            return own_answer.map(|text| self.overrule(frame, text)).is_some();
        }
        self.verdict.left_out.extend(stretches);
        for (at, found) in returned {
            self.verdict.left_out.remove(&at);
            self.candidates.insert(at);
            if let Some(text) = found.answer {
                let answer = Answer { text, frame: Some(frame), replaces: threads.last_reply(at) };
                self.answers.entry(at).or_insert(answer);
            }
        }
        beneath
            .iter()
            .filter(|it| self.verdict.left_out.contains(&it.stretch))
            .for_each(|it| _ = self.candidates.remove(&it.stretch));
        is_whole && self.candidates.len() == 1
    }

    /// The application answered in words that no call gave. A tool loop is still the conversation.
    fn overrule(&mut self, frame: usize, text: String) {
        let (threads, verdict) = (self.threads, &mut self.verdict);
        let with_loop =
            self.candidates.iter().copied().filter(|at| threads.stretches[*at].has_loop).max();
        let displaced =
            with_loop.or(self.candidates.iter().copied().max()).filter(|at| threads.is_prose(*at));
        // The frame's words could be a report on the job, and the reply its real result.
        if let Some(at) = displaced.filter(|at| letters_of(threads.reply(*at)).len() >= DISTINCTIVE)
        {
            verdict.rivals = vec![frame, threads.stretches[at].first];
        }
        let replaces = with_loop.and(displaced).and_then(|at| threads.last_reply(at));
        verdict.answer = Some(Answer { text, frame: Some(frame), replaces });
        verdict.main.extend(with_loop);
        verdict.left_out.extend(self.candidates.drain());
    }
}
