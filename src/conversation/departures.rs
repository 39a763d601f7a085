//! Where a turn's question and answer are not what its main calls show.

use std::rc::Rc;

use foldhash::HashSet;

use super::outline::is_certain;
use super::prompts::{Prompt, Question};
use super::roles::{Answer, Verdict};
use super::scope::{Addition, Evidence, Finding, Opening, Placement};
use super::text::holds;
use super::threads::Threads;
use super::turns::Turn;
use crate::observation::{Entry, Marker, Said};
use crate::trace::{Part, Role, TextPart};

impl Placement {
    /// `parallel` has the stretches in the runs of a batch.
    pub fn add_turn(
        &mut self,
        threads: &Threads<'_>,
        turn: &Turn,
        mut verdict: Verdict,
        parallel: &HashSet<usize>,
        scope: usize,
    ) {
        let (outline, all) = (threads.outline, &threads.stretches);
        let mut mains =
            turn.prompts.iter().filter(|it| verdict.main.contains(&it.stretch)).peekable();
        let question = match mains.peek() {
            Some(first) => Some(question_of(threads, turn, first, &mut verdict.rivals)),
            None => unanswered_question(threads, turn, parallel, &mut verdict.rivals),
        };
        // The question comes before the work that was done on it, such as a guardrail's.
        let opener = &all[turn.prompts[0].stretch];
        let holders = std::iter::successors(outline.holder[opener.first], |it| outline.holder[*it]);
        let is_on_the_side = !verdict.main.contains(&turn.prompts[0].stretch);
        let own = holders
            .take_while(|it| is_on_the_side && outline.calls_beneath[*it] <= opener.calls.len());
        let lead = own.last().unwrap_or(opener.first);
        let mut addition = question.filter(|it| !it.entries.is_empty()).map(|question| Addition {
            entries: question.entries.clone(),
            evidence: question.frame.map_or(Evidence::Circumstance, |_| Evidence::Frame),
            source: question.frame.unwrap_or(question.call),
            after: question.frame.unwrap_or(lead),
            time: outline.nodes[question.frame.unwrap_or(lead)].start,
            replaces: None,
        });
        let stated = turn.question.frame.filter(|frame| is_certain(&outline.nodes[*frame]));
        let mut turn_start = Some(outline.nodes[stated.unwrap_or(lead)].start);
        for prompt in mains {
            let keys = |entries: &[Rc<Entry>]| -> HashSet<u64> {
                entries.iter().map(|it| it.key()).collect()
            };
            let asked = addition.as_ref().map(|it| keys(&it.entries)).unwrap_or_default();
            let sent = keys(&prompt.entries);
            let retold =
                sent.union(&prompt.retold).filter(|key| !asked.contains(key)).copied().collect();
            let question = addition.take().filter(|_| !asked.is_subset(&sent));
            let turn_start = turn_start
                .take()
                .map(|start| question.iter().fold(start, |start, it| it.time.min(start)));
            self.openings.insert(prompt.question.call, Opening { turn_start, retold, question });
        }

        let stated = verdict.answer.as_ref().and_then(|answer| answer.replaces);
        let replies = turn
            .stretches()
            .filter(|at| verdict.main.contains(at))
            .filter_map(|at| threads.last_reply(at));
        let forced =
            replies.filter(|call| threads.is_forced(*call) && stated != Some(*call)).map(|call| {
                let text = outline.exchange(call).calls().map(|it| &*it.arguments.text).collect();
                Answer { text, frame: None, replaces: Some(call) }
            });
        let answers =
            forced.chain(verdict.answer.take()).map(|answer| answer_of(threads, turn, answer));
        self.additions.entry(scope).or_default().extend(addition.into_iter().chain(answers));
        let guesses =
            [verdict.rivals].into_iter().chain(turn.doubted.map(|call| vec![opener.first, call]));
        self.findings.extend(guesses.filter(|it| scope == 0 && !it.is_empty()).map(Finding::Guess));
    }

    /// A certain frame is a turn even if no call follows it.
    pub fn add_turns_without_calls(&mut self, threads: &Threads<'_>) {
        let outline = threads.outline;
        let calls = threads.stretches.iter().flat_map(|stretch| &stretch.calls);
        let with_calls: HashSet<usize> = calls.flat_map(|call| outline.frames(*call)).collect();
        for (at, node) in outline.nodes.iter().enumerate() {
            let Some(frame) = node.frame.as_ref().filter(|_| {
                is_certain(node) && outline.site[at].is_none() && !with_calls.contains(&at)
            }) else {
                continue;
            };
            let sides =
                [(&frame.input, node.start), (&frame.output, node.end)].map(|(side, time)| {
                    Addition {
                        entries: side.messages.clone(),
                        evidence: Evidence::Frame,
                        source: at,
                        after: at,
                        time,
                        replaces: None,
                    }
                });
            self.additions.entry(0).or_default().extend(sides);
        }
    }
}

/// The turn's question, unless its first main stretch was asked something that owes it nothing.
fn question_of<'t>(
    threads: &Threads<'_>,
    turn: &'t Turn,
    first: &'t Prompt,
    rivals: &mut Vec<usize>,
) -> &'t Question {
    let (own, asked) = (&first.question, &turn.question);
    let is_derived = own.entries.is_empty()
        || !first.quoted.is_empty()
        || threads.outline.is_within(own.call, asked.frame)
        || holds(&own.letters, &asked.letters);
    // Tasks in a row, each with an input of its own: the first is what set them going.
    let request = |call| threads.outline.frames(call).last();
    let is_later_task = !is_derived
        && own.frame.is_some()
        && asked.frame.is_some()
        && request(own.call) == request(asked.call);
    if is_later_task && rivals.is_empty() {
        rivals.extend([own.call, asked.call]);
    }
    if is_derived || is_later_task { asked } else { own }
}

/// The question of a turn that has no main stretch: a guardrail stopped it, or it was fanned out.
fn unanswered_question<'t>(
    threads: &Threads<'_>,
    turn: &'t Turn,
    parallel: &HashSet<usize>,
    rivals: &mut Vec<usize>,
) -> Option<&'t Question> {
    let (outline, asked) = (threads.outline, &turn.question);
    let runs =
        turn.prompts.iter().filter(|it| parallel.contains(&it.stretch)).map(|it| &it.question);
    // The runs of a batch each have a question of their own, even if one frame lists them all.
    let serves = |run: &Question| {
        run.letters == asked.letters
            || (outline.is_within(run.call, asked.frame) && run.frame != asked.frame)
    };
    if !runs.clone().all(serves) {
        return None;
    }
    if asked.frame.is_none() {
        rivals.extend(runs.map(|run| run.call));
    }
    let is_guardrail = |at: usize| outline.marker(at) == Some(Marker::Guardrail);
    let was_stopped =
        is_guardrail(asked.call) || outline.site[asked.call].is_some_and(is_guardrail);
    (asked.frame.is_some() || was_stopped || !rivals.is_empty()).then_some(asked)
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
    let said = Said::new(Role::Assistant, vec![Part::OutputText(TextPart::new(text))], false);
    Addition {
        entries: vec![Rc::new(Entry::Said(said))],
        evidence: frame.map_or(Evidence::Structure, |_| Evidence::Frame),
        source: frame.unwrap_or(after),
        after,
        time: nodes.iter().map(|at| outline.nodes[*at].end).max().unwrap_or_default(),
        replaces,
    }
}
