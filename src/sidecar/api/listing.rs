//! The catalog of a store, kept up with its journal. It is read only when somebody lists.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use foldhash::HashMap;

use super::catalog::{Catalog, ListedRun, Place};
use crate::analysis::RunSummary;
use crate::sidecar::state::Sidecar;
use crate::sidecar::store::Head;
use crate::sidecar::store::layout::{Extent, Revision};
use crate::telemetry::TraceId;

#[derive(Default)]
pub(super) struct Listing {
    pub catalog: Arc<Catalog>,
    /// The journal's start and end, and the edition of the tombstones, that it shows.
    shown: (u64, u64, u64),
    /// By position, the latest revision of each listed run, and its row once that has been read.
    latest: BTreeMap<u64, (TraceId, Option<Arc<ListedRun>>)>,
    positions: HashMap<TraceId, u64>,
    /// The last revision that was left out for `--max-listed`.
    left_out: Option<u64>,
}

impl Listing {
    /// Whether every stored Trace has a row.
    pub fn is_complete(&self) -> bool {
        self.left_out.is_none_or(|at| at < self.shown.0)
    }

    pub fn catch_up(&mut self, sidecar: &Sidecar) -> io::Result<()> {
        let (journal, tombstones) = (&sidecar.store.traces, &sidecar.store.tombstones);
        let (start, edition) = (journal.start(), tombstones.read().edition());
        if self.shown == (start, journal.end(), edition) {
            return Ok(());
        }
        let is_erased = |id| tombstones.read().has_trace(id);
        let (listed, has_erasures) = (self.latest.len(), edition != self.shown.2);
        self.positions.retain(|id, at| *at >= start && !(has_erasures && is_erased(*id)));
        self.latest.retain(|_, (id, _)| self.positions.contains_key(id));
        self.shown.0 = start;
        if self.latest.len() < listed && !self.is_complete() {
            // There is room for runs that were left out.
            *self = Self::default();
        }

        let (mut reader, mut end) = (journal.reader(), self.shown.1);
        while let Some(head) = reader.next_head(&mut end)? {
            let id = head.trace_id()?;
            if !is_erased(id) {
                self.note(id, head.extent.at, sidecar.config.limits.listed_runs);
            }
        }
        for (at, (_, row)) in self.latest.iter_mut().filter(|(_, (_, row))| row.is_none()) {
            let head = reader.head_at(*at)?;
            *row = head.map(|head| read_row(sidecar, &head)).transpose()?.map(Arc::new);
        }
        let rows = self.latest.values().filter_map(|(_, row)| row.clone()).collect();
        (self.catalog, self.shown) = (Arc::new(Catalog::new(rows)), (start, end, edition));
        Ok(())
    }

    /// Notes a revision, and leaves out the oldest run if there are then more than `most`.
    fn note(&mut self, id: TraceId, at: u64, most: usize) {
        if let Some(earlier) = self.positions.insert(id, at) {
            self.latest.remove(&earlier);
        }
        self.latest.insert(at, (id, None));
        if self.latest.len() > most
            && let Some((at, (oldest, _))) = self.latest.pop_first()
        {
            self.positions.remove(&oldest);
            self.left_out = Some(at);
        }
    }
}

pub(super) fn read_row(sidecar: &Sidecar, head: &Head) -> io::Result<ListedRun> {
    let revision: Revision = head.meta()?;
    let mut summary: RunSummary = serde_json::from_slice(&revision.summary).unwrap_or_default();
    // An earlier release's fingerprint matches none of ours, and would split conversations.
    if !summary.is_current()
        && head.extent.len <= sidecar.config.limits.conversation_size
        && let Some(frame) = sidecar.store.traces.reader().frame(head.extent)?
        && let Ok(trace) = serde_json::from_slice(frame.body())
    {
        summary.thread = RunSummary::of(&trace, None).thread;
    }
    Ok(ListedRun::new(head.trace_id()?.hex(), summary, Place::Stored(head.extent)))
}

pub(super) fn extent(row: &ListedRun) -> Option<Extent> {
    if let Place::Stored(extent) = row.place { Some(extent) } else { None }
}
