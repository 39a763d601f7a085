//! Housekeeping: saving the index, and deleting what is too old or too much.
//!
//! Records that are waiting, what an output has yet to deliver, and what is set aside for a person
//! to look at are never deleted. When they alone fill the size limit, senders are pushed back.

use std::io;
use std::time::{Duration, Instant, SystemTime};

use super::health::Component;
use super::state::Sidecar;
use super::store::layout::{Entry, Extent};
use super::store::{Aside, Checkpoint, Journal, Refusal, Segment, Store};
use crate::send::Signal;

pub(super) const HOUSEKEEPING_INTERVAL: Duration = Duration::from_secs(1);
/// A sweep reads the whole index, so it waits until one part in this many has been deleted.
const SWEEP_STEPS: u64 = 4;
const LISTING_INTERVAL: Duration = Duration::from_secs(30);

pub(super) struct Housekeeper<'s> {
    sidecar: &'s Sidecar,
    store: &'s Store,
    saved: Checkpoint,
    deleted_since_sweep: u64,
    /// `set-aside` is next listed at this time, or once it has grown past this size.
    listing_due: (Instant, u64),
}

impl<'s> Housekeeper<'s> {
    pub fn new(sidecar: &'s Sidecar) -> Self {
        let (store, saved) = (&sidecar.store, Checkpoint::default());
        let listing_due = (store.machine.instant(), 0);
        // Whatever an earlier process deleted may not have been swept.
        Self { sidecar, store, saved, deleted_since_sweep: store.size(), listing_due }
    }

    pub fn tidy(&mut self) {
        // Each step goes on when another fails: on a full disk, deleting is the cure.
        let steps = [self.save(), self.expire_unsupported(), self.delete(), self.sweep()];
        let result = steps.into_iter().collect::<io::Result<()>>();
        self.sidecar.health.record(Component::Housekeeping, &result);
    }

    fn save(&mut self) -> io::Result<()> {
        let checkpoint = self.store.checkpoint();
        if checkpoint != self.saved || self.store.index.unsaved() > 0 {
            self.store.index.save(checkpoint)?;
            self.saved = checkpoint;
        }
        Ok(())
    }

    fn is_expired(&self, modified: SystemTime) -> bool {
        modified + self.sidecar.config.storage.retention.age < self.store.machine.time()
    }

    /// By how many bytes the store is too large.
    fn excess(&self) -> u64 {
        let limit = self.sidecar.config.storage.retention.size;
        // The index does not shrink, so it must not crowd out everything else.
        (self.store.size() + self.store.index.size().min(limit / 2)).saturating_sub(limit)
    }

    /// This also notices the files that people have removed.
    fn expire_unsupported(&mut self) -> io::Result<()> {
        let Sidecar { store, health, metrics, config, .. } = self.sidecar;
        let (now, share) = (store.machine.instant(), config.storage.retention.unsupported_size());
        let is_due = now >= self.listing_due.0 || store.set_aside.size() > self.listing_due.1;
        let is_full = Signal::ALL.iter().any(|signal| self.sidecar.is_backed_up(*signal));
        if !is_due && !is_full && health.problem(&[Component::Space]).is_none() {
            return Ok(());
        }
        let mut newer_size = 0;
        for file in store.set_aside.list()?.iter().rev() {
            let Aside::Request { refusal: Refusal::Signal, signal, .. } = file.aside else {
                continue;
            };
            newer_size += file.size;
            if newer_size > share || self.is_expired(file.modified) {
                store.set_aside.remove(file)?;
                metrics.delivery("forward", "expired");
                let cause = format_args!("old {} that the backend does not take", signal.name());
                health.report(Component::Dropped, cause);
            }
        }
        self.listing_due = (now + LISTING_INTERVAL, store.set_aside.size() + share / 4);
        Ok(())
    }

    fn delete(&mut self) -> io::Result<()> {
        let store = self.store;
        let oldest_trace = store.traces.start();
        let closed: Vec<_> = store.journals().map(Journal::close_old_segment).collect();
        let mut result = self.delete_useless().and(self.delete_oldest());
        if self.excess() > 0 {
            let closed = store.journals().try_for_each(Journal::close_segment);
            result = result.and(closed).and(self.delete_useless()).and(self.delete_oldest());
        }
        if store.traces.start() != oldest_trace {
            store.announce_change();
        }
        // What came meanwhile is no sign that nothing more can be deleted.
        let fits = if self.excess() > 0 && self.needed() > self.room_for_needed() {
            Err("waiting traces, undelivered output and set-aside/ fill --retain-size")
        } else {
            Ok(())
        };
        self.sidecar.health.record(Component::Space, &fits);
        closed.into_iter().chain([result]).collect()
    }

    /// The bytes that must not be deleted.
    fn needed(&self) -> u64 {
        let store = self.store;
        let waiting = store.waiting.fragments().into_iter().map(|it| it.len);
        let undelivered = store
            .journals()
            .filter_map(|journal| Some(journal.end().saturating_sub(store.needed_from(journal)?)));
        waiting.chain(undelivered).sum::<u64>() + store.set_aside.size()
    }

    /// A segment that is mostly needed is kept whole, so the needed bytes can hold on to twice their
    /// number.
    fn room_for_needed(&self) -> u64 {
        self.store.size().saturating_sub(self.excess()) / 2
    }

    /// Requests that have been forwarded, and plain records past their share.
    fn delete_useless(&self) -> io::Result<()> {
        let (store, plain) = (self.store, &self.store.plain.journal);
        for queue in &store.queues {
            for segment in queue.journal.closed().iter().filter(|it| it.end <= queue.position()) {
                queue.journal.delete(segment)?;
            }
        }
        let share = self.sidecar.config.storage.retention.plain_size();
        for segment in plain.closed() {
            if segment.end <= store.plain.horizon() || plain.size() > share {
                plain.delete(&segment)?;
            }
        }
        Ok(())
    }

    fn delete_oldest(&mut self) -> io::Result<()> {
        let store = self.store;
        let mut candidates = Vec::new();
        for journal in store.journals() {
            // Without `--forward`, what an earlier run left to forward is kept like finished Traces.
            let needed = store.needed_from(journal).unwrap_or(u64::MAX);
            // A clock that was set back must not reorder one journal.
            let mut modified = SystemTime::UNIX_EPOCH;
            for segment in journal.closed().into_iter().take_while(|it| it.end <= needed) {
                modified = modified.max(segment.modified);
                candidates.push((modified, journal, segment));
            }
        }
        candidates.sort_by_key(|(modified, ..)| *modified);

        // Taken after the list, in whose segments no more fragments can start to wait.
        let mut waiting = None;
        let mut result = Ok(());
        for (modified, journal, segment) in candidates {
            let is_expired = self.is_expired(modified);
            if !is_expired && self.excess() == 0 {
                break;
            }
            let pinned = if std::ptr::eq(journal, &store.records) {
                let all = waiting.get_or_insert_with(|| store.waiting.fragments());
                within(all, &segment)
            } else {
                &[]
            };
            let (size, kept) = (segment.size(), pinned.iter().map(|it| it.len).sum::<u64>());
            if pinned.is_empty() {
                result = result.and(journal.delete(&segment));
            } else if kept <= size / 2 || (is_expired && kept < size) {
                let is_pinned = |at| pinned.binary_search_by_key(&at, |it| it.at).is_ok();
                result = result.and(journal.thin(&segment, |head| Ok(is_pinned(head.extent.at))));
            } else {
                continue;
            }
            self.deleted_since_sweep += size.saturating_sub(kept);
        }
        result
    }

    fn sweep(&mut self) -> io::Result<()> {
        let store = self.store;
        if self.deleted_since_sweep > store.size() / SWEEP_STEPS {
            store.index.sweep(|entry: &Entry| {
                entry.trace.is_some_and(|trace| store.traces.holds(trace))
                    || entry.fragments.iter().rev().any(|it| store.records.holds(*it))
            })?;
            self.deleted_since_sweep = 0;
        }
        Ok(())
    }
}

/// Those of the sorted `fragments` that lie in `segment`.
fn within<'f>(fragments: &'f [Extent], segment: &Segment) -> &'f [Extent] {
    let place = |position| fragments.partition_point(|fragment| fragment.at < position);
    &fragments[place(segment.start)..place(segment.end)]
}
