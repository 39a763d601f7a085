//! The catalog of Traces that were read from files. As with a store, only their rows are in memory.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_128;

use super::catalog::{Catalog, ListedRun, Place};
use super::parked::Parked;
use crate::Trace;
use crate::analysis::{self, Identity, Prices, RunSummary};
use crate::convert::Scratch;

/// A Trace that is ready to be served.
pub(crate) struct GivenRun {
    identity: Identity,
    /// Of its JSON.
    digest: u128,
    /// Boxed, since the runs move from list to list.
    summary: Box<RunSummary>,
    parked: Parked,
}

impl GivenRun {
    pub fn park(
        trace: &Trace,
        prices: Option<&Prices>,
        scratch: &Arc<Scratch>,
    ) -> io::Result<Self> {
        let json = trace.to_json();
        let parked = Parked {
            scratch: scratch.clone(),
            json: scratch.add(&json)?,
            search_text: scratch.add(analysis::search_text(trace).as_bytes())?,
            is_renamed: false,
        };
        let summary = Box::new(RunSummary::of(trace, prices));
        Ok(Self { identity: Identity::of(trace), digest: xxh3_128(&json), summary, parked })
    }
}

/// Lists the latest revision of each run. The API finds a Trace by its id, so one that lacks an id
/// or repeats another's, as other people's may, is given one.
pub(super) fn catalog(runs: Vec<GivenRun>) -> Catalog {
    let runs = runs.into_iter().map(|run| (run.identity, (run.digest, run.summary, run.parked)));
    let runs = analysis::latest_revisions(runs, |(a, ..), (b, ..)| a == b);
    let ids = unique_ids(runs.iter().map(|(identity, _)| identity.trace_id.as_deref()).collect());
    let rows = runs.into_iter().zip(ids).map(|((identity, (_, summary, parked)), id)| {
        let is_renamed = identity.trace_id.as_ref() != Some(&id);
        Arc::new(ListedRun::new(id, *summary, Place::Given(Parked { is_renamed, ..parked })))
    });
    Catalog::new(rows.collect())
}

fn unique_ids(mut given: Vec<Option<&str>>) -> Vec<String> {
    // A browser takes `.` and `..` in an address for folders.
    given.iter_mut().for_each(|id| _ = id.take_if(|id| matches!(*id, "" | "." | "..")));
    let mut taken = HashSet::new();
    let kept: Vec<_> =
        given.iter().map(|id| id.filter(|id| taken.insert(id.to_string()))).collect();
    let mut made_up = |at: usize| {
        let mut id = format!("{}-{}", given[at].unwrap_or("run"), at + 1);
        while !taken.insert(id.clone()) {
            id.push('+');
        }
        id
    };
    kept.iter().enumerate().map(|(at, id)| id.map_or_else(|| made_up(at), Into::into)).collect()
}
