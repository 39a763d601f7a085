//! Traces that have fallen quiet become Traces on disk.
//!
//! One worker a core converts; one thread stores what they hand it, with one sync for all that has
//! gathered.

mod convert;
mod pace;
mod reroute;

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use super::health::Component;
use super::metrics::Fate;
use super::process::{RETRY_PAUSE, cores};
use super::state::Sidecar;
use super::store::{Frames, Job, SHARE_BYTES, Store, Suspects, WorkerSlot};
use convert::{Converter, Finished, Verdict};

/// Finished jobs, and a frame for each that was written.
pub(super) struct Share {
    jobs: Vec<(Job, Finished)>,
    frames: Frames,
}

pub(super) fn suspects(store: &Store, workers: usize) -> io::Result<Suspects> {
    Suspects::open(store.directory.join("converting"), workers, |id| store.waiting.contains(id))
}

pub(super) fn start(sidecar: &Arc<Sidecar>) -> io::Result<()> {
    let suspects = Arc::new(suspects(&sidecar.store, cores())?);
    let (sender, shares) = crossbeam_channel::bounded(cores());
    for worker in 0..cores() {
        let (mut slot, suspects, sender) =
            (suspects.slot(worker)?, suspects.clone(), sender.clone());
        sidecar.spawn("convert", move |sidecar| {
            loop {
                match convert_due(sidecar, &suspects, &mut slot).map(|share| sender.send(share)) {
                    None => sidecar.store.waiting.wait(),
                    Some(Ok(())) => {}
                    Some(Err(_)) => return,
                }
            }
        })?;
    }
    sidecar.spawn("traces", move |sidecar| {
        while let Ok(first) = shares.recv() {
            let mut gathered = vec![first];
            gathered.extend(shares.try_iter().take(shares.len()));
            while store(sidecar, &mut gathered).is_err() {
                std::thread::sleep(RETRY_PAUSE);
            }
        }
    })
}

/// One share of work; `None` when no trace is due.
pub(super) fn convert_due(
    sidecar: &Sidecar,
    suspects: &Suspects,
    slot: &mut WorkerSlot,
) -> Option<Share> {
    let Store { waiting, machine, .. } = &sidecar.store;
    let jobs = Some(waiting.take()).filter(|jobs| !jobs.is_empty())?;
    let frames = Frames::with_capacity(2 * SHARE_BYTES as usize);
    let mut share = Share { jobs: Vec::with_capacity(jobs.len()), frames };
    let mut converter = Converter::new(sidecar, suspects);
    // In turns, so that all small traces take one step before any takes the next.
    let mut queue = VecDeque::from_iter(jobs.into_iter().map(|job| (job, None)));
    while let Some((mut job, underway)) = queue.pop_front() {
        // A mere look at a trace cannot be what kills the process.
        slot.set(underway.is_some().then_some(job.id));
        let verdict = match underway {
            Some(underway) => converter.go_on(&mut job, underway, &mut share.frames),
            None => converter.begin(&mut job),
        };
        match verdict {
            Ok(Verdict::Underway(it)) if it.is_small() => queue.push_back((job, Some(it))),
            Ok(Verdict::Underway(it)) => queue.push_front((job, Some(it))),
            Ok(Verdict::Finished(finished)) => share.jobs.push((job, finished)),
            Ok(Verdict::NotBefore(due)) => waiting.postpone(&job, due),
            Err(error) => {
                sidecar.health.report(Component::Converting, error);
                waiting.postpone(&job, machine.instant() + RETRY_PAUSE);
            }
        }
    }
    slot.set(None);
    Some(share)
}

/// Syncs the shares' Traces, and lets them stop waiting. After a failure the shares remain.
pub(super) fn store(sidecar: &Sidecar, shares: &mut Vec<Share>) -> io::Result<()> {
    let Sidecar { store, metrics, health, .. } = sidecar;
    let erased = store.tombstones.read();
    // A Trace that was erased while it was being made must not be written. Its share is made again.
    let is_erased =
        |(job, it): &(Job, Finished)| it.fate == Fate::Written && erased.has_trace(job.id);
    for share in shares.extract_if(.., |share| share.jobs.iter().any(is_erased)) {
        share.jobs.iter().for_each(|(job, _)| store.waiting.postpone(job, store.machine.instant()));
    }
    let (jobs, frames): (Vec<_>, Vec<_>) =
        shares.iter_mut().map(|share| (&mut share.jobs, &mut share.frames)).unzip();
    let has_row = |(_, it): &(Job, Finished)| it.entry.revision > 0;
    let changes_rows = jobs.iter().any(|jobs| jobs.iter().any(has_row));
    let result = store.traces.append(frames, |extents| {
        let mut extents = extents.iter().copied();
        for (job, Finished { fate, counts, mut entry, tokens }) in
            jobs.into_iter().flat_map(std::mem::take)
        {
            if fate == Fate::Written {
                entry.trace = extents.next();
            }
            store.index.insert(job.id, entry);
            metrics.finished(counts, fate);
            tokens.iter().for_each(|(model, used)| metrics.tokens(model, *used));
            store.waiting.finish(&job);
        }
    });
    if changes_rows {
        store.announce_change();
    }
    health.record(Component::Traces, &result);
    sidecar.tidy_if_full();
    result
}
