//! The catalog of a store, kept up with its journal. It is read only when somebody lists.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use foldhash::HashMap;

use super::catalog::{Catalog, ListedRun, Place};
use crate::analysis::RunSummary;
use crate::sidecar::state::Sidecar;
use crate::sidecar::store::layout::{self, Extent, Revision};

#[derive(Default)]
pub(super) struct Listing {
    pub catalog: Arc<Catalog>,
    /// The journal's start and end, and the erasures, that it shows.
    shown: (u64, u64, u64),
    /// The last revision that was left out for `--max-listed`.
    left_out: Option<u64>,
}

impl Listing {
    /// Whether every stored Trace has a row.
    pub fn is_complete(&self) -> bool {
        self.left_out.is_none_or(|at| at < self.shown.0)
    }

    pub fn catch_up(&mut self, sidecar: &Sidecar) -> io::Result<()> {
        let (journal, most) = (&sidecar.store.traces, sidecar.config.limits.listed_runs);
        let (start, purged) = (journal.start(), sidecar.store.tombstones.read().purged_edition());
        if self.shown == (start, journal.end(), purged) {
            return Ok(());
        }
        let (mut reader, mut end, mut extents) = (journal.reader(), self.shown.1, VecDeque::new());
        while let Some(head) = reader.next_head(&mut end)? {
            extents.push_back(head.extent.at);
            if extents.len() > most {
                self.left_out = extents.pop_front();
            }
        }
        let mut new = HashMap::default();
        for at in extents {
            let Some(head) = reader.head_at(at)? else { continue };
            let revision: Revision = head.meta()?;
            let id = layout::trace_id(&revision.trace_id)?.hex();
            let mut summary: RunSummary =
                serde_json::from_slice(&revision.summary).unwrap_or_default();
            // An earlier release's fingerprint matches none of ours, and would split conversations.
            if !summary.is_current()
                && head.extent.len <= sidecar.config.limits.conversation_size
                && let Some(frame) = reader.frame(head.extent)?
                && let Ok(trace) = serde_json::from_slice(frame.body())
            {
                summary.thread = RunSummary::of(&trace, None).thread;
            }
            new.insert(
                id.clone(),
                Arc::new(ListedRun::new(id, summary, Place::Stored(head.extent))),
            );
        }

        let stays = |row: &&Arc<ListedRun>| {
            let is_held = |extent| purged == self.shown.2 || journal.holds(extent);
            let is_kept = |it: Extent| it.at >= start && Some(it.at) > self.left_out && is_held(it);
            extent(row).is_some_and(is_kept) && !new.contains_key(&row.key.id)
        };
        let mut rows: Vec<_> = self.catalog.rows().iter().filter(stays).cloned().collect();
        rows.extend(new.into_values());
        if let Some(surplus) = rows.len().checked_sub(most + 1) {
            let mut positions: Vec<_> =
                rows.iter().filter_map(|row| Some(extent(row)?.at)).collect();
            self.left_out = Some(*positions.select_nth_unstable(surplus).1);
            rows.retain(|row| extent(row).map(|it| it.at) > self.left_out);
        }
        (self.catalog, self.shown) = (Arc::new(Catalog::new(rows)), (start, end, purged));
        Ok(())
    }
}

pub(super) fn extent(row: &ListedRun) -> Option<Extent> {
    if let Place::Stored(extent) = row.place { Some(extent) } else { None }
}
