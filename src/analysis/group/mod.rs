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
mod recast;
mod replay;
mod revisions;
mod script;
mod weave;

pub(super) use fingerprint::Fingerprint;
pub(super) use link::link;
pub(crate) use merge::merge;
pub(crate) use recast::with_roles;
pub(crate) use revisions::{Identity, latest_revisions};

use super::events;
use crate::Trace;

/// Merges the Traces of each conversation into one without repeats, in order of first appearance.
///
/// Traces belong together when they share a conversation or session id, or when one's history ends
/// with the other's last reply. A Trace that belongs with no other is returned as it is. Of a Trace
/// that is given twice, or in several revisions, the latest counts.
pub fn group_by_conversation(traces: impl IntoIterator<Item = Trace>) -> Vec<Trace> {
    let outlined = traces.into_iter().map(|trace| (Outline::of(&trace), trace));
    into_conversations(outlined, Trace::eq).into_iter().map(merge).collect()
}

/// All that is needed of a Trace to find its conversation.
pub(crate) struct Outline {
    identity: Identity,
    fingerprint: Fingerprint,
}

impl Outline {
    pub fn of(trace: &Trace) -> Self {
        let fingerprint = Fingerprint::of(trace, &events::with_all_calls(trace));
        Self { identity: Identity::of(trace), fingerprint }
    }
}

/// Sorts Traces, or what stands for them, into the lists that [`merge`] takes. `are_equal` is asked
/// only of likely duplicates.
pub(crate) fn into_conversations<T>(
    all: impl IntoIterator<Item = (Outline, T)>,
    are_equal: impl Fn(&T, &T) -> bool,
) -> Vec<Vec<T>> {
    let all = all.into_iter().map(|(outline, it)| (outline.identity, (outline.fingerprint, it)));
    let kept = latest_revisions(all, |a, b| a.0 == b.0 && are_equal(&a.1, &b.1));
    let groups = link(&kept.iter().map(|(_, (print, _))| print).collect::<Vec<_>>());
    let mut left: Vec<_> = kept.into_iter().map(|(_, (_, it))| Some(it)).collect();
    let members = |group: Vec<usize>| group.into_iter().filter_map(|at| left[at].take()).collect();
    groups.into_iter().map(members).collect()
}
