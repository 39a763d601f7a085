//! Traces that have fallen quiet become Traces on disk.
//!
//! One worker a core converts; one thread stores what they hand it, with one sync for all that has
//! gathered.

mod convert;

use std::io;
use std::sync::Arc;
use std::time::Instant;

use crossbeam_channel::{Receiver, Sender};

use super::health::Part;
use super::metrics::Fate;
use super::store::layout::Entry;
use super::store::{Frames, Job, SHARE_BYTES, Slot, Suspects};
use super::{RETRY_PAUSE, Sidecar, cores};
use convert::{Converter, Tokens};

/// What became of one job.
struct Finished {
    fate: Fate,
    entry: Entry,
    /// What this revision adds to the one before.
    tokens: Tokens,
}

/// Finished jobs, and a frame for each that was written.
struct Share {
    jobs: Vec<(Job, Finished)>,
    frames: Frames,
}

pub(super) fn start(sidecar: &Arc<Sidecar>) -> io::Result<()> {
    let suspects = Arc::new(sidecar.store.suspects(cores())?);
    let (sender, shares) = crossbeam_channel::bounded(4 * cores());
    for worker in 0..cores() {
        let (slot, suspects, sender) = (suspects.slot(worker)?, suspects.clone(), sender.clone());
        sidecar.spawn("convert", move |sidecar| convert(sidecar, &suspects, slot, &sender))?;
    }
    sidecar.spawn("traces", move |sidecar| store(sidecar, &shares))
}

fn convert(sidecar: &Sidecar, suspects: &Suspects, mut slot: Slot, shares: &Sender<Share>) {
    let waiting = &sidecar.store.waiting;
    loop {
        let jobs = waiting.take();
        let frames = Frames::with_capacity(2 * SHARE_BYTES as usize);
        let mut share = Share { jobs: Vec::with_capacity(jobs.len()), frames };
        let mut converter = Converter::new(sidecar, suspects);
        for job in jobs {
            slot.set(Some(job.id));
            match converter.finish(&job, &mut share.frames) {
                Ok(Some(finished)) => share.jobs.push((job, finished)),
                Ok(None) => waiting.postpone(&job, job.patience.unwrap_or_else(Instant::now)),
                Err(error) => {
                    sidecar.health.report(Part::Converting, error);
                    waiting.postpone(&job, Instant::now() + RETRY_PAUSE);
                }
            }
        }
        slot.set(None);
        if !share.jobs.is_empty() && shares.send(share).is_err() {
            return;
        }
    }
}

fn store(sidecar: &Sidecar, shares: &Receiver<Share>) {
    while let Ok(first) = shares.recv() {
        let (mut jobs, mut frames) = (Vec::new(), Vec::new());
        for share in std::iter::once(first).chain(shares.try_iter().take(shares.len())) {
            jobs.extend(share.jobs);
            frames.push(share.frames);
        }
        loop {
            let result = sidecar.store.traces.append(&mut frames, |extents| {
                let mut extents = extents.iter().copied();
                for (job, Finished { fate, mut entry, tokens }) in jobs.drain(..) {
                    if fate == Fate::Written {
                        entry.trace = extents.next();
                    }
                    sidecar.store.index.insert(job.id, entry);
                    sidecar.metrics.finished(job.counts, fate);
                    tokens.iter().for_each(|(model, used)| sidecar.metrics.tokens(model, *used));
                    sidecar.store.waiting.finish(&job);
                }
            });
            sidecar.health.record(Part::Traces, &result);
            if result.is_ok() {
                break;
            }
            std::thread::sleep(RETRY_PAUSE);
        }
        sidecar.tidy_if_full();
    }
}
