//! Like runs side by side: a batch, or a fan-out.
//!
//! *Like* runs speak in one voice and share no history. They are a batch by one of three rules:
//!
//! | Rule | Claim | An input that needs it |
//! |---|---|---|
//! | [`overlapping`] | one person does not wait for two answers at once | `asyncio.gather` over tickets |
//! | [`stragglers`] | a like run in the same request as a batch is one more item of it | a worker pool's last item |
//! | [`by_conversation`] | different conversation ids are different conversations | a test suite's cases in a row |

use std::iter::successors;

use foldhash::{HashMap, HashSet};

use super::prompts::Prompt;
use crate::conversation::outline::is_stated;
use crate::conversation::text::{holds, letters_of};
use crate::conversation::threads::{Threads, Voice};
use crate::conversation::thresholds::are_versions;

/// One of several like runs.
pub(in crate::conversation) struct BatchRun {
    pub stretches: Vec<usize>,
    /// The node that holds this run and no other of its kind.
    pub top: usize,
}

/// The runs among `stretches` that ran at the same time, and the others of their batches.
pub(in crate::conversation) fn concurrent(
    threads: &Threads<'_>,
    stretches: &[usize],
    prompts: &[Prompt],
) -> Vec<BatchRun> {
    let (outline, all) = (threads.outline, &threads.stretches);
    let mut thread_ends: HashMap<usize, u64> = HashMap::default();
    let mut kinds: HashMap<Voice<'_>, Vec<usize>> = HashMap::default();
    for &at in stretches {
        let end = thread_ends.entry(all[at].thread).or_default();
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
        let mut items = overlapping(threads, &kind, &thread_ends);
        items.extend(stragglers(threads, &kind, &items, prompts));
        items.sort_unstable();
        for top in tops(threads, &items) {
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

/// Those of `kind` that began while a like run was going on, or the other way round.
fn overlapping(threads: &Threads<'_>, kind: &[usize], ends: &HashMap<usize, u64>) -> Vec<usize> {
    let (mut items, mut longest) = (Vec::new(), None::<usize>);
    for &at in kind {
        if let Some(other) = longest
            && threads.stretches[at].start < ends[&other]
            && are_like_runs(threads, other, at)
        {
            items.extend([other, at]);
        }
        longest = longest.filter(|other| ends[other] >= ends[&at]).or(Some(at));
    }
    items.sort_unstable();
    items.dedup();
    items
}

/// Those of `kind` that ran alone in the request of one of `items`, and that neither set that work
/// going nor summed it up.
fn stragglers(
    threads: &Threads<'_>,
    kind: &[usize],
    items: &[usize],
    prompts: &[Prompt],
) -> Vec<usize> {
    let (outline, all) = (threads.outline, &threads.stretches);
    let prompt = |at: usize| {
        prompts.binary_search_by_key(&at, |it| it.stretch).ok().map(|place| &prompts[place])
    };
    let quoted = |at: usize| prompt(at).into_iter().flat_map(|it| &it.quoted).map(|it| it.writer);
    let planners: HashSet<usize> = items.iter().flat_map(|at| quoted(*at)).collect();
    let is_item = |at: &usize| items.binary_search(at).is_ok();
    let is_straggler = |at: &&usize| {
        let place = items.partition_point(|item| item < *at);
        let Some(&item) = items.get(place.saturating_sub(1)) else { return false };
        // Without a name or instructions, only a shared template shows that two calls do the same job.
        let (agent, instructions) = threads.voice[all[item].first];
        let is_same_job = agent.is_some()
            || instructions.is_some()
            || are_versions(&letters_of(&all[item].prompt), &letters_of(&all[**at].prompt));
        is_same_job
            && !outline.are_in_two_requests(all[item].first, all[**at].first)
            && are_like_runs(threads, item, **at)
            && !planners.contains(at)
            && !quoted(**at).any(|writer| is_item(&writer))
    };
    kind.iter().filter(|at| !is_item(at)).filter(is_straggler).copied().collect()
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
pub(in crate::conversation) fn by_conversation(
    threads: &Threads<'_>,
    turns: &[Vec<usize>],
    floor: usize,
) -> Vec<BatchRun> {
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
            let call = all[*first].first;
            let top = threads.outline.turn_of(call, floor).filter(|it| is_stated(&nodes[*it]));
            runs.push(BatchRun { stretches: Vec::new(), top: top.unwrap_or(call) });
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
