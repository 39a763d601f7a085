//! Where a turn's question and answer are not what its main calls show.

mod asked;

use std::rc::Rc;

use foldhash::HashSet;

use super::drafts;
use super::frames::{answer, question};
use super::guess::Guess;
use super::outline::{is_certain, is_stated};
use super::roles::{Answer, Verdict};
use super::scope::{Addition, Evidence, Finding, Opening, Placement};
use super::threads::Threads;
use super::turns::Turn;
use super::turns::prompts::Prompt;
use crate::observation::{Entries, Entry, Kind, Observation, Said};
use crate::trace::{Part, Role, TextPart};

impl Placement {
    /// `parallel` has the stretches in the runs of a batch.
    pub fn add_turn(
        &mut self,
        threads: &Threads<'_>,
        turn: &Turn,
        verdict: Verdict,
        parallel: &HashSet<usize>,
        scope: usize,
    ) {
        let nodes = threads.outline.nodes;
        let mains =
            Vec::from_iter(turn.prompts.iter().filter(|it| verdict.main.contains(&it.stretch)));
        let (question, doubt) = match mains.first() {
            Some(first) => asked::answered(threads, turn, first),
            None => asked::unanswered(threads, turn, parallel),
        };
        if scope == 0 {
            self.findings.extend(guesses(threads, turn, &verdict, doubt).map(Finding::Guess));
        }

        let lead = asked::first_node(threads, turn, &verdict);
        let question = question.filter(|it| !it.entries.is_empty()).map(|question| Addition {
            evidence: question.frame.map_or(Evidence::Circumstance, |it| evidence_of(&nodes[it])),
            source: question.frame.unwrap_or(question.call),
            after: question.frame.unwrap_or(lead),
            time: nodes[question.frame.unwrap_or(lead)].start,
            replaces: None,
            entries: question.entries,
        });
        let main = Vec::from_iter(mains.iter().map(|it| it.stretch));
        self.drafts.extend(drafts::find(threads, turn, &main));
        let answers = self.answers(threads, turn, &main, verdict.answer);
        if let Some(frame) = turn.stated(threads) {
            let is_stated = |it: &Addition| it.evidence == Evidence::Stated;
            let user = question.iter().any(is_stated).then_some(Role::User);
            let assistant = answers.iter().any(is_stated).then_some(Role::Assistant);
            self.stated.insert((scope, frame), user.into_iter().chain(assistant).collect());
        }

        let certain = turn.question.frame.filter(|it| is_certain(&nodes[*it]));
        let unsent = self.open_stretches(&mains, question, nodes[certain.unwrap_or(lead)].start);
        self.additions.entry(scope).or_default().extend(unsent.into_iter().chain(answers));
    }

    /// What the main stretches handed in through a tool, and then the frame's own answer.
    fn answers(
        &self,
        threads: &Threads<'_>,
        turn: &Turn,
        main: &[usize],
        of_frame: Option<Answer>,
    ) -> Vec<Addition> {
        let replaced = of_frame.as_ref().and_then(|answer| answer.replaces);
        let replies = main.iter().filter_map(|at| threads.last_reply(*at));
        let is_shown = |call: &usize| replaced != Some(*call) && !self.drafts.contains(call);
        let through_tools = replies.filter(is_shown).filter_map(|call| {
            let text = threads.answer_through_tool(call)?;
            Some(Answer { text, frame: None, replaces: Some(call) })
        });
        through_tools.chain(of_frame).map(|it| answer_of(threads, turn, it)).collect()
    }

    /// Says of each main stretch how to read its prompt. Returns the question if there is none.
    fn open_stretches(
        &mut self,
        mains: &[&Prompt],
        mut question: Option<Addition>,
        start: u64,
    ) -> Option<Addition> {
        let keys =
            |entries: &Entries| -> HashSet<u64> { entries.iter().map(|it| it.key()).collect() };
        for (number, prompt) in mains.iter().enumerate() {
            let asked = question.as_ref().map(|it| keys(&it.entries)).unwrap_or_default();
            let sent = keys(&prompt.entries);
            let retold =
                sent.union(&prompt.retold).filter(|key| !asked.contains(key)).copied().collect();
            let is_shown = asked.is_subset(&sent)
                && prompt.entries.iter().all(|it| !(it.is_unspoken() && asked.contains(&it.key())));
            let question =
                question.take().filter(|it| it.evidence == Evidence::Stated || !is_shown);
            let turn_start =
                (number == 0).then(|| question.as_ref().map_or(start, |it| it.time.min(start)));
            self.openings.insert(prompt.question.call, Opening { turn_start, retold, question });
        }
        question
    }

    /// A certain frame is a turn even if no call follows it.
    pub fn add_turns_without_calls(&mut self, threads: &Threads<'_>) {
        let outline = threads.outline;
        let calls = threads.stretches.iter().flat_map(|stretch| &stretch.calls);
        let with_turn = |call: &&usize| {
            let sites = std::iter::successors(outline.site[**call], |site| outline.site[*site]);
            sites.map(|site| outline.nodes[site].kind).eq([Kind::Work])
                || outline.site[**call].is_none()
        };
        let with_calls: HashSet<usize> =
            calls.filter(with_turn).flat_map(|call| outline.frames(*call)).collect();
        for (at, node) in outline.nodes.iter().enumerate().filter(|(_, node)| is_certain(node)) {
            let is_inner = outline.frames(at).any(|above| is_stated(&outline.nodes[above]));
            if outline.site[at].is_some() || with_calls.contains(&at) || is_inner {
                continue;
            }
            let answer = answer::stated(threads, at, &[]).map(reply).unwrap_or_default();
            let sides = [
                (Role::User, question::stated(threads, at, &[]), node.start),
                (Role::Assistant, answer, node.end),
            ];
            // The answer follows whatever ran for it.
            let during = outline.order[outline.position[at]..].iter();
            let last = during.take_while(|it| outline.nodes[**it].start < node.end).last();
            for (role, entries, time) in sides.into_iter().filter(|it| !it.1.is_empty()) {
                let after = last.copied().filter(|_| role == Role::Assistant).unwrap_or(at);
                let (evidence, source) = (evidence_of(node), at);
                let addition = Addition { entries, evidence, source, after, time, replaces: None };
                self.additions.entry(0).or_default().push(addition);
                if is_stated(node) {
                    self.stated.entry((0, at)).or_default().push(role);
                }
            }
        }
    }
}

fn evidence_of(frame: &Observation) -> Evidence {
    if is_stated(frame) { Evidence::Stated } else { Evidence::Frame }
}

fn reply(text: String) -> Entries {
    let said = Said::new(Role::Assistant, vec![Part::OutputText(TextPart::new(text))], false);
    vec![Rc::new(Entry::Said(said))]
}

/// What was guessed of a turn's bounds, of its answer, and of its question, which is `doubt`.
fn guesses(
    threads: &Threads<'_>,
    turn: &Turn,
    verdict: &Verdict,
    doubt: Option<Guess>,
) -> impl Iterator<Item = Guess> {
    let bounds = turn.guesses.iter().copied().filter(|it| !is_settled(threads, *it));
    // A remark on the side may be a turn of its own, but it is no second answer as well.
    let is_remark = |other: usize| {
        let mut all = turn.guesses.iter();
        all.any(|it| matches!(it, Guess::ApplicationSpoke { call, .. } if *call == other))
    };
    let answer =
        verdict.guess.filter(|it| !matches!(it, Guess::Answer { other, .. } if is_remark(*other)));
    let question = doubt.filter(|_| verdict.guess.is_none() && !verdict.is_by_option);
    bounds.chain(answer).chain(question)
}

/// Whether the user of spanbridge has said what a guess about a turn's bounds is about.
fn is_settled(threads: &Threads<'_>, guess: Guess) -> bool {
    let outline = threads.outline;
    let is_marked = |call: usize| {
        outline.marked_by[call].is_some_and(|it| outline.nodes[it].is_marked_by_user())
    };
    match guess {
        Guess::ApplicationSpoke { call, before } => is_marked(call) || is_marked(before),
        Guess::UserSpoke { call, before } => is_marked(call) != is_marked(before),
        _ => false,
    }
}

/// An answer follows the call that it stands for and that call's tools, or else the whole turn.
fn answer_of(
    threads: &Threads<'_>,
    turn: &Turn,
    Answer { text, frame, replaces }: Answer,
) -> Addition {
    let outline = threads.outline;
    let last_calls = turn.stretches().filter_map(|at| threads.stretches[at].calls.last().copied());
    let mut nodes: Vec<usize> = replaces.map_or_else(|| last_calls.collect(), |call| vec![call]);
    let runs = |call: &usize| threads.runs_of(*call).chain(threads.acted_on.get(call).copied());
    nodes.extend(Vec::from_iter(nodes.iter().flat_map(runs)));
    let after = nodes.iter().copied().max_by_key(|at| outline.position[*at]).unwrap_or_default();
    Addition {
        entries: reply(text),
        evidence: frame.map_or(Evidence::Structure, |it| evidence_of(&outline.nodes[it])),
        source: frame.unwrap_or(after),
        after,
        time: nodes.iter().map(|at| outline.nodes[*at].end).max().unwrap_or_default(),
        replaces,
    }
}
