//! Each Trace once, in its latest revision.

use std::collections::HashMap;

use crate::Trace;

/// What tells whether two Traces are revisions of one.
pub(crate) struct Identity {
    pub trace_id: Option<String>,
    revision: Option<u64>,
}

impl Identity {
    pub fn of(trace: &Trace) -> Self {
        let revision = trace.extra("revision").and_then(|revision| revision.as_u64());
        Self { trace_id: trace.trace_id().map(str::to_owned), revision }
    }
}

/// Keeps each Trace, or what stands for it, in the place of its first revision. `are_equal` is
/// asked only of those that share an id and are not both numbered, so it may be slow.
pub(crate) fn latest_revisions<T>(
    all: impl IntoIterator<Item = (Identity, T)>,
    mut are_equal: impl FnMut(&T, &T) -> bool,
) -> Vec<(Identity, T)> {
    let (mut kept, mut places) = (Vec::<(Identity, T)>::new(), HashMap::new());
    for (identity, trace) in all {
        let id = identity.trace_id.clone();
        // Other people's ids may repeat, so a shared one alone does not make two Traces one.
        let earlier = id.as_ref().and_then(|id| places.get(id).copied()).filter(|at: &usize| {
            let (known, known_trace) = &kept[*at];
            known.revision.and(identity.revision).is_some() || are_equal(known_trace, &trace)
        });
        places.extend(id.zip(Some(earlier.unwrap_or(kept.len()))));
        match earlier {
            Some(at) if identity.revision > kept[at].0.revision => kept[at] = (identity, trace),
            Some(_) => {}
            None => kept.push((identity, trace)),
        }
    }
    kept
}
