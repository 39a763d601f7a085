//! Like runs side by side: a batch, or a fan-out.

use std::iter::successors;

use foldhash::HashMap;

use super::text::{holds, letters_of};
use super::threads::{Threads, Voice};

/// One of several like runs.
pub(super) struct BatchRun {
    pub stretches: Vec<usize>,
    /// The node that holds this run and no other of its kind.
    pub top: usize,
}

/// The runs among `stretches` that speak in one voice, share no history, and overlap in time.
pub(super) fn overlapping(threads: &Threads<'_>, stretches: &[usize]) -> Vec<BatchRun> {
    let (outline, all) = (threads.outline, &threads.stretches);
    let mut ends: HashMap<usize, u64> = HashMap::default();
    let mut kinds: HashMap<Voice<'_>, Vec<usize>> = HashMap::default();
    for &at in stretches {
        let end = ends.entry(all[at].thread).or_default();
        *end = all[at].sure_end.max(*end);
        let is_known = !all[at].prompt.is_empty() || outline.agents(all[at].first).next().is_some();
        if all[at].follows.is_none() && !all[at].calls.is_empty() && is_known {
            kinds.entry(threads.voice[all[at].first]).or_default().push(at);
        }
    }
    let mut kinds: Vec<_> = kinds.into_values().filter(|kind| kind.len() > 1).collect();
    kinds.sort();

    let mut runs: Vec<BatchRun> = Vec::new();
    let mut run_at: HashMap<usize, usize> = HashMap::default();
    let run_of = |run_at: &HashMap<usize, usize>, stretch: usize| {
        let first = all[all[stretch].thread].first;
        successors(Some(first), |at| outline.nodes[*at].parent)
            .find_map(|at| run_at.get(&at).copied())
    };
    for mut kind in kinds {
        kind.retain(|at| run_of(&run_at, *at).is_none());
        let mut rivals: Vec<usize> = Vec::new();
        let mut longest: Option<usize> = None;
        for at in kind {
            if let Some(other) = longest
                && all[at].start < ends[&other]
                && are_like_runs(threads, other, at)
            {
                rivals.extend([other, at]);
            }
            longest = longest.filter(|other| ends[other] >= ends[&at]).or(Some(at));
        }
        rivals.sort_unstable();
        rivals.dedup();
        for top in tops(threads, &rivals) {
            run_at.insert(top, runs.len());
            runs.push(BatchRun { stretches: Vec::new(), top });
        }
    }
    for &at in stretches.iter().filter(|_| !run_at.is_empty()) {
        run_of(&run_at, at).into_iter().for_each(|run| runs[run].stretches.push(at));
    }
    runs.retain(|run| !run.stretches.is_empty());
    runs.sort_by_key(|run| run.stretches[0]);
    runs
}

fn are_like_runs(threads: &Threads<'_>, a: usize, b: usize) -> bool {
    let (outline, a, b) = (threads.outline, &threads.stretches[a], &threads.stretches[b]);
    // One person may send a second message before the first is answered.
    let request = |call| outline.frames(call).last();
    let is_one_person = shares_id(threads, a.first, b.first)
        && (request(a.first).is_none() || request(a.first) != request(b.first))
        && letters_of(&a.prompt) != letters_of(&b.prompt);
    // Without instructions, a prompt that wraps another one is some other job on the same question.
    let wraps = || {
        let (a, b) = (letters_of(&a.prompt), letters_of(&b.prompt));
        a != b && (holds(&a, &b) || holds(&b, &a))
    };
    !is_one_person && (threads.voice[a.first].1.is_some() || !wraps())
}

fn shares_id(threads: &Threads<'_>, a: usize, b: usize) -> bool {
    let (a, b) = (&threads.outline.nodes[a], &threads.outline.nodes[b]);
    (a.session.is_some() && a.session == b.session)
        || (a.conversation.is_some() && a.conversation == b.conversation)
}

/// For each stretch, its highest ancestor that holds none of the others, if those are all alike.
fn tops(threads: &Threads<'_>, stretches: &[usize]) -> Vec<usize> {
    let nodes = threads.outline.nodes;
    let firsts: Vec<usize> = stretches.iter().map(|at| threads.stretches[*at].first).collect();
    let line = |first: usize| successors(Some(first), |at| nodes[*at].parent);
    let mut is_shared: HashMap<usize, bool> = HashMap::default();
    for &first in &firsts {
        for at in line(first) {
            match is_shared.insert(at, is_shared.contains_key(&at)) {
                Some(true) => break,
                _ => continue,
            }
        }
    }
    let top = |first: &usize| line(*first).take_while(|at| !is_shared[at]).last().unwrap_or(*first);
    let tops: Vec<usize> = firsts.iter().map(top).collect();
    // A name may hold the item's number, so the kind of the spans is compared.
    if tops.iter().all(|top| nodes[*top].kind == nodes[tops[0]].kind) { tops } else { firsts }
}

/// Sorts turns into runs that share neither history nor id. Each turn is given as its stretches.
///
/// Gives no runs unless there are several that speak in one voice under different conversation ids.
pub(super) fn by_conversation(threads: &Threads<'_>, turns: &[Vec<usize>]) -> Vec<BatchRun> {
    let (nodes, all) = (threads.outline.nodes, &threads.stretches);
    let mut runs: Vec<BatchRun> = Vec::new();
    let (mut by_id, mut by_stretch) = (HashMap::default(), HashMap::default());
    let mut voices: HashMap<Voice<'_>, usize> = HashMap::default();
    let mut are_alike = false;
    for turn in turns.iter().filter(|turn| !turn.is_empty()) {
        let calls = || turn.iter().map(|at| &nodes[all[*at].first]);
        let ids = || calls().flat_map(|call| [call.session, call.conversation]).flatten();
        let by_history = turn.iter().find_map(|at| by_stretch.get(&all[*at].follows?).copied());
        let known = by_history.or_else(|| ids().find_map(|id| by_id.get(&id).copied()));
        let has_id = calls().any(|call| call.conversation.is_some());
        let run = known.or(runs.len().checked_sub(1).filter(|_| !has_id)).unwrap_or(runs.len());
        if let Some(first) = turn.first().filter(|_| run == runs.len()) {
            runs.push(BatchRun { stretches: Vec::new(), top: all[*first].first });
        }
        for &at in turn {
            runs[run].stretches.push(at);
            by_stretch.insert(at, run);
            are_alike |= *voices.entry(threads.voice[all[at].first]).or_insert(run) != run;
        }
        by_id.extend(ids().map(|id| (id, run)));
    }
    if are_alike { runs } else { Vec::new() }
}
