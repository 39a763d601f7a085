//! Housekeeping: saving the index, and deleting what is too old or too much.
//!
//! Records of a waiting trace, and whatever an output has yet to deliver, are never deleted. When
//! they alone pass the size limit, senders are pushed back.

use std::io;
use std::time::{Duration, SystemTime};

use super::index::Checkpoint;
use super::journal::Journal;
use super::{Retention, Store};
use crate::sidecar::health::{Health, Part};

/// Data outlives its age limit by at most one part in this many.
const AGE_STEPS: u32 = 8;
/// A sweep reads the whole index, so it waits until one part in this many has been deleted.
const SWEEP_STEPS: u64 = 4;
pub(crate) const HOUSEKEEPING_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Housekeeper<'s> {
    store: &'s Store,
    health: &'s Health,
    saved: Checkpoint,
    deleted_since_sweep: u64,
}

impl<'s> Housekeeper<'s> {
    pub fn new(store: &'s Store, health: &'s Health) -> Self {
        Self { store, health, saved: Checkpoint::default(), deleted_since_sweep: 0 }
    }

    pub fn tidy(&mut self) {
        let checkpoint = self.store.checkpoint();
        // Deleting goes on when saving fails: on a full disk it is the cure.
        let saved = self.save(checkpoint);
        let deleted = self.delete(checkpoint.records);
        let result = saved.and(deleted).and_then(|()| self.sweep());
        self.health.record(Part::Housekeeping, &result);
    }

    fn save(&mut self, checkpoint: Checkpoint) -> io::Result<()> {
        if checkpoint != self.saved || self.store.index.unsaved() > 0 {
            self.store.index.save(checkpoint)?;
            self.saved = checkpoint;
        }
        Ok(())
    }

    fn delete(&mut self, oldest_waiting: u64) -> io::Result<()> {
        let store = self.store;
        let Retention { age, size } = store.retention;
        let needed_from = |journal: &Journal| {
            let cursors = store.cursors().filter(|cursor| std::ptr::eq(&*cursor.journal, journal));
            cursors.map(|cursor| cursor.position()).min()
        };
        let traces_needed = needed_from(&store.traces).unwrap_or(u64::MAX);
        // Without `--forward`, what an earlier run left to forward is kept like finished Traces.
        let forward_needed = needed_from(&store.forward);
        let journals = [
            (&*store.records, oldest_waiting),
            (&*store.traces, traces_needed),
            (&*store.forward, forward_needed.unwrap_or(u64::MAX)),
        ];

        while let Some(sent) = forward_needed.and_then(|at| store.forward.oldest_before(at)) {
            store.forward.delete(sent)?;
        }
        let ago = |time| SystemTime::now().checked_sub(time).unwrap_or(SystemTime::UNIX_EPOCH);
        for (journal, _) in journals {
            journal.close_segment_begun_before(ago(age / AGE_STEPS))?;
        }
        // The index does not shrink, so it must not crowd out everything else.
        let room = size - store.index.size().min(size / 2);
        loop {
            let oldest = journals
                .iter()
                .filter_map(|(journal, needed)| Some((journal, journal.oldest_before(*needed)?)))
                .min_by_key(|(_, segment)| segment.modified);
            match oldest {
                Some((journal, segment)) if segment.modified < ago(age) || store.size() > room => {
                    journal.delete(segment)?;
                    self.deleted_since_sweep += segment.len;
                }
                _ => break,
            }
        }

        let needed = journals.iter().map(|(journal, from)| journal.end().saturating_sub(*from));
        let fits = if needed.sum::<u64>() > room {
            Err("waiting traces and undelivered output fill --retain-size")
        } else {
            Ok(())
        };
        self.health.record(Part::Space, &fits);
        Ok(())
    }

    fn sweep(&mut self) -> io::Result<()> {
        let store = self.store;
        if self.deleted_since_sweep > store.size() / SWEEP_STEPS {
            let starts =
                Checkpoint { records: store.records.start(), traces: store.traces.start() };
            store.index.sweep(starts)?;
            self.deleted_since_sweep = 0;
        }
        Ok(())
    }
}
