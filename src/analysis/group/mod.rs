//! Whole conversations from the Traces of their turns and calls.
//!
//! `script` reduces a Trace to hashed lines, and `fingerprint` those to what `link` needs to find the
//! Traces that belong together. `merge` then joins them: `replay` turns them into calls and frames
//! again, `conversation` reads those as one run, and `weave` puts the events where it says.

mod fingerprint;
mod ids;
mod items;
mod link;
mod merge;
mod replay;
mod script;
mod weave;

use std::collections::HashMap;

pub(super) use fingerprint::Fingerprint;
pub(super) use link::link;
pub(crate) use merge::merge;

use super::events;
use crate::Trace;

/// Merges the Traces of each conversation into one without repeats, in order of first appearance.
///
/// Traces belong together when they share a conversation or session id, or when one's history ends
/// with the other's last reply. A Trace that belongs with no other is returned as it is. Of a Trace
/// that is given twice, or in several revisions, the latest counts.
pub fn group_by_conversation(traces: impl IntoIterator<Item = Trace>) -> Vec<Trace> {
    let traces = latest_revisions(traces);
    let prints: Vec<_> =
        traces.iter().map(|trace| Fingerprint::of(trace, &events::with_all_calls(trace))).collect();
    let groups = link(&prints.iter().collect::<Vec<_>>());
    take_groups(traces, groups).map(merge).collect()
}

/// Each Trace once, in its latest revision.
pub(crate) fn latest_revisions(traces: impl IntoIterator<Item = Trace>) -> Vec<Trace> {
    let revision = |trace: &Trace| trace.extra("revision")?.as_u64();
    let (mut kept, mut places) = (Vec::<Trace>::new(), HashMap::new());
    for trace in traces {
        // Other people's ids may repeat, so a shared one alone does not make two Traces one.
        match trace.trace_id().and_then(|id| places.insert(id.to_owned(), kept.len())) {
            Some(at)
                if kept[at] == trace || revision(&kept[at]).and(revision(&trace)).is_some() =>
            {
                places.extend(trace.trace_id().map(|id| (id.to_owned(), at)));
                if revision(&trace) > revision(&kept[at]) {
                    kept[at] = trace;
                }
            }
            _ => kept.push(trace),
        }
    }
    kept
}

/// The members of each group, given their positions in `all`.
fn take_groups<T>(all: Vec<T>, groups: Vec<Vec<usize>>) -> impl Iterator<Item = Vec<T>> {
    let mut all: Vec<_> = all.into_iter().map(Some).collect();
    groups.into_iter().map(move |group| group.into_iter().filter_map(|at| all[at].take()).collect())
}
