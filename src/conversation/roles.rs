//! Which stretches of a turn are the conversation: by a marker, by the frame, or by circumstance.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::circumstance;
use super::frames::{Requests, answer};
use super::guess::Guess;
use super::outline::encloses;
use super::scope::Evidence;
use super::threads::Threads;
use super::turns::Turn;
use super::turns::prompts::{Prompt, Question};
use crate::observation::Marker;

/// What is known of a level's stretches before those of a turn are compared.
#[derive(Default)]
pub(super) struct Standing {
    /// Those that a marker or their structure has set apart.
    pub apart: HashMap<usize, Evidence>,
    /// Those that a later turn's conversation continues.
    pub continued: HashSet<usize>,
    /// The level is one thread, whose role has been decided.
    pub is_settled: bool,
    /// For each stretch in a run of a batch, the node that holds that run.
    pub run_tops: HashMap<usize, usize>,
}

#[derive(Default)]
pub(super) struct Verdict {
    pub main: HashSet<usize>,
    /// Those that a frame or a later history left out. Any others lost by circumstance.
    left_out: HashSet<usize>,
    /// The user of spanbridge has named the main one.
    pub is_by_option: bool,
    pub answer: Option<Answer>,
    pub guess: Option<Guess>,
}

impl Verdict {
    /// Why a stretch of the turn is not main.
    pub fn lost_by(&self, stretch: usize) -> Evidence {
        match (self.is_by_option, self.left_out.contains(&stretch)) {
            (true, _) => Evidence::Option,
            (false, true) => Evidence::Frame,
            (false, false) => Evidence::Circumstance,
        }
    }
}

/// What the user was answered, where that is not the text of a reply.
pub(super) struct Answer {
    pub text: String,
    pub frame: Option<usize>,
    /// The call whose reply it stands for.
    pub replaces: Option<usize>,
}

pub(super) fn decide(requests: &Requests<'_>, turn: &Turn, standing: &Standing) -> Verdict {
    let (threads, all) = (requests.threads, &requests.threads.stretches);
    let mut judge = Judge::new(requests, turn, standing);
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
        if !has_frame_decided && !standing.is_settled && !verdict.is_by_option {
            rivals.extend(circumstance::picked_among(threads, winner));
        }
        let rival = rivals.into_iter().rfind(|at| !verdict.main.contains(at));
        let taken = winner.question.call;
        verdict.guess = rival.map(|rival| Guess::Answer { taken, other: all[rival].first });
        verdict.main.insert(winner.stretch);
        verdict.answer = answers.remove(&winner.stretch);
    }
    if let Some(frame) = turn.stated(threads)
        && let Some(text) = answer::stated(threads, frame, requests.beneath(frame))
    {
        let last = turn.stretches().rfind(|at| verdict.main.contains(at));
        let replaces = last.and_then(|at| threads.last_reply(at));
        (verdict.answer, verdict.guess) =
            (Some(Answer { text, frame: Some(frame), replaces }), None);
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
    requests: &'a Requests<'a>,
    threads: &'a Threads<'a>,
    turn: &'a Turn,
    standing: &'a Standing,
    verdict: Verdict,
    /// The stretches that may still be the one that answers, and what a frame made of their replies.
    candidates: HashSet<usize>,
    answers: HashMap<usize, Answer>,
}

impl<'a> Judge<'a> {
    fn new(requests: &'a Requests<'a>, turn: &'a Turn, standing: &'a Standing) -> Self {
        let (threads, outline) = (requests.threads, requests.threads.outline);
        let is_marked =
            |at: usize| outline.marker(threads.stretches[at].first) == Some(Marker::Main);
        let is_named = |at: &usize| {
            let marked_by = outline.marked_by[threads.stretches[*at].first];
            is_marked(*at) && marked_by.is_some_and(|it| outline.nodes[it].is_marked_by_user())
        };
        let is_by_option = turn.stretches().any(|at| is_named(&at));
        let mut verdict = Verdict { is_by_option, ..Verdict::default() };
        let mut candidates = HashSet::default();
        let free = turn.stretches().filter(|at| !standing.apart.contains_key(at));
        for at in free.filter(|at| !is_by_option || is_named(at)) {
            // A stretch of which nothing was recorded cannot be compared, and does no harm where it is.
            let is_blank = threads.stretches[at].prompt.is_empty() && threads.reply(at).is_empty();
            let was_seen = standing.continued.contains(&at) || turn.regenerated.contains(&at);
            if is_blank || is_marked(at) || standing.is_settled || was_seen {
                verdict.main.insert(at);
            }
            candidates.extend((!is_blank).then_some(at));
        }
        Self { requests, threads, turn, standing, verdict, candidates, answers: HashMap::default() }
    }

    /// The frames around the turn's stretches, outermost first, each with the prompts beneath it.
    fn frames(&self) -> BTreeMap<usize, Vec<&'a Prompt>> {
        let outline = self.threads.outline;
        // What lies around a stated turn has no say in it.
        let stated = self.turn.stated(self.threads);
        let floor = stated.map_or(self.requests.floor, |frame| outline.position[frame]);
        let mut beneath: BTreeMap<usize, Vec<&Prompt>> = BTreeMap::new();
        for prompt in &self.turn.prompts {
            let last = self.threads.stretches[prompt.stretch].calls.last().into_iter();
            // Nor has a frame of one run of a batch, which speaks for that run alone.
            let run = self.standing.run_tops.get(&prompt.stretch).map(|top| outline.position[*top]);
            let is_above_run = |frame: &usize| run.is_none_or(|run| outline.position[*frame] < run);
            for frame in last.flat_map(|it| outline.frames_from(*it, floor)).filter(is_above_run) {
                beneath.entry(frame).or_default().push(prompt);
            }
        }
        // A chain that saves its memory before it ends may have those calls beside it, not beneath.
        if let Some(frame) = self.turn.question.frame.filter(|it| beneath.contains_key(it)) {
            let ran_during = |prompt: &Prompt| {
                let Question { call, frame: own, letters, .. } = &prompt.question;
                // An agent that records the same question is a peer, and no helper.
                let is_peer = own.is_some()
                    && *letters == self.turn.question.letters
                    && !outline.is_within(*call, Some(frame));
                encloses(&outline.nodes[frame], &outline.nodes[*call])
                    && !is_peer
                    && self.standing.apart.get(&prompt.stretch) != Some(&Evidence::Structure)
            };
            if self.turn.prompts.iter().all(ran_during) {
                beneath.insert(frame, self.turn.prompts.iter().collect());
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
                    answer::returned(threads, frame, it.stretch, &it.question.letters)?,
                ))
            })
            .collect();
        let ends_here =
            self.requests.beneath(frame).last().copied() <= self.turn.stretches().next_back();
        returned.retain(|(_, it)| ends_here || it.rank.is_exact);
        // A stated answer is taken for a reply in other words, if any call gave one.
        let has_stated_reply = self.turn.stated(threads).is_some()
            && self.candidates.iter().any(|at| threads.is_prose(*at));
        let may_answer = self.turn.question.frame == Some(frame)
            && ends_here
            && !standing.is_settled
            && !self.verdict.is_by_option
            && !has_stated_reply
            && !self.candidates.iter().any(|at| standing.continued.contains(at));
        let own_answer = answer::own_words(&threads.outline.nodes[frame]).filter(|_| may_answer);
        // A reply among other fields says less than a text that is named as the answer.
        let best = returned
            .iter()
            .map(|(_, it)| it.rank)
            .max()
            .filter(|it| it.is_named || own_answer.is_none());
        returned.retain(|(_, it)| Some(it.rank) == best);
        // An inner agent, or one run of several, is the conversation if it alone is returned.
        let is_alone = returned.len() == 1 && beneath.len() > 1;
        let was_returned = !returned.is_empty();
        returned.retain(|(at, _)| match standing.apart.get(at) {
            _ if self.verdict.is_by_option => self.candidates.contains(at),
            apart => apart.is_none_or(|it| is_alone && *it == Evidence::Structure),
        });

        let is_whole = beneath.len() == self.turn.prompts.len();
        let stretches = beneath.iter().map(|prompt| prompt.stretch);
        let listed = stretches.clone().filter(|at| {
            is_whole && self.candidates.contains(at) && answer::lists(threads, frame, *at)
        });
        self.verdict.main.extend(listed);
        if returned.is_empty() {
            // The reply of a call that the user has set aside is not brought back by the frame.
            let is_set_aside =
                |it: &&Prompt| standing.apart.get(&it.stretch) == Some(&Evidence::Option);
            let own_answer =
                own_answer.filter(|_| !was_returned || !beneath.iter().any(is_set_aside));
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
        let other =
            displaced.filter(|at| !threads.is_label(*at)).map(|at| threads.stretches[at].first);
        verdict.guess = other.map(|other| Guess::RecordedAnswer { frame, other });
        let replaces = with_loop.and(displaced).and_then(|at| threads.last_reply(at));
        verdict.answer = Some(Answer { text, frame: Some(frame), replaces });
        verdict.main.extend(with_loop);
        verdict.left_out.extend(self.candidates.drain());
    }
}
