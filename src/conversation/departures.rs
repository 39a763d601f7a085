//! Where a turn's question and answer are not what its main calls show.

use std::rc::Rc;

use foldhash::HashSet;

use super::drafts;
use super::frames::{answer, question};
use super::guess::Guess;
use super::outline::{is_certain, is_stated};
use super::roles::{Answer, Verdict};
use super::scope::{Addition, Evidence, Finding, Opening, Placement};
use super::text::{holds, letters_of, text_of};
use super::threads::Threads;
use super::thresholds::length;
use super::turns::Turn;
use super::turns::prompts::{Prompt, Question};
use crate::observation::{Entries, Entry, Kind, Marker, Observation, Said, letters};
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
            Some(first) => question_of(threads, turn, first),
            None => unanswered_question(threads, turn, parallel),
        };
        if scope == 0 {
            let of_turn = turn.guesses.iter().copied().filter(|it| !is_settled(threads, *it));
            // A remark on the side may be a turn of its own, but it is no second answer as well.
            let is_remark = |other: usize| {
                let is_its = |it: &Guess| matches!(it, Guess::ApplicationSpoke { call, .. } if *call == other);
                turn.guesses.iter().any(is_its)
            };
            let answer = verdict
                .guess
                .filter(|it| !matches!(it, Guess::Answer { other, .. } if is_remark(*other)));
            let doubt = doubt.filter(|_| verdict.guess.is_none() && !verdict.is_by_option);
            self.findings.extend(of_turn.chain(answer).chain(doubt).map(Finding::Guess));
        }

        let lead = first_node(threads, turn, &verdict);
        let asked = question.filter(|it| !it.entries.is_empty()).map(|question| Addition {
            evidence: question.frame.map_or(Evidence::Circumstance, |it| evidence_of(&nodes[it])),
            source: question.frame.unwrap_or(question.call),
            after: question.frame.unwrap_or(lead),
            time: nodes[question.frame.unwrap_or(lead)].start,
            replaces: None,
            entries: question.entries,
        });
        let mut stated_roles = Vec::new();
        stated_roles
            .extend(asked.iter().filter(|it| it.evidence == Evidence::Stated).map(|_| Role::User));
        let start =
            nodes[turn.question.frame.filter(|it| is_certain(&nodes[*it])).unwrap_or(lead)].start;
        let unanswered = self.open_stretches(&mains, asked, start);

        let main = Vec::from_iter(mains.iter().map(|it| it.stretch));
        self.drafts.extend(drafts::find(threads, turn, &main));
        let replaced = verdict.answer.as_ref().and_then(|answer| answer.replaces);
        let replies = main.iter().filter_map(|at| threads.last_reply(*at));
        let is_shown = |call: &usize| replaced != Some(*call) && !self.drafts.contains(call);
        let forced = replies.filter(is_shown).filter_map(|call| {
            Some(Answer {
                text: threads.answer_through_tool(call)?,
                frame: None,
                replaces: Some(call),
            })
        });
        let answers =
            Vec::from_iter(forced.chain(verdict.answer).map(|it| answer_of(threads, turn, it)));
        stated_roles.extend(
            answers.iter().filter(|it| it.evidence == Evidence::Stated).map(|_| Role::Assistant),
        );
        self.stated.extend(turn.stated(threads).map(|frame| ((scope, frame), stated_roles)));
        self.additions.entry(scope).or_default().extend(unanswered.into_iter().chain(answers));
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

/// The first thing that was done for a turn, which its question comes before: a retrieval or a
/// tool that its request began with, the span of a helper, or else its first call.
fn first_node(threads: &Threads<'_>, turn: &Turn, verdict: &Verdict) -> usize {
    let (outline, number) = (threads.outline, turn.prompts[0].stretch);
    let opener = &threads.stretches[number];
    let holders = std::iter::successors(outline.holder[opener.first], |it| outline.holder[*it]);
    let is_on_the_side = !verdict.main.contains(&number);
    let own =
        holders.take_while(|it| is_on_the_side && outline.calls_beneath[*it] <= opener.calls.len());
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
fn question_of(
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
fn unanswered_question(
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
