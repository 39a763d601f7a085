//! Records whose trace depends on other records wait under their session's id, and are copied to
//! their traces once they have settled.
//!
//! The copies are synced before the originals count as dealt with, so a crash at worst repeats them.

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

use super::convert::{Finished, Verdict};
use crate::dialect::route::Address;
use crate::otlp::{Batch, protobuf};
use crate::sidecar::erase::late;
use crate::sidecar::intake::{self, Intake, NotStored};
use crate::sidecar::metrics::Fate;
use crate::sidecar::state::Sidecar;
use crate::sidecar::store::layout::{Counts, Entry, Fragment};
use crate::sidecar::store::{Frame, Job, Place, Reader};
use crate::telemetry::TraceId;

/// At most about this much is copied at a time.
const BATCH_BYTES: u64 = 16 << 20;

/// The records that go to one trace.
#[derive(Default)]
struct Share<'a> {
    records: Batch<'a>,
    /// The latest record of work.
    last: Option<Address>,
    is_derived: bool,
}

/// Copies the records of those fragments that have waited long enough, and cuts the job to them.
pub(super) fn reroute(
    sidecar: &Sidecar,
    job: &mut Job,
    records: &mut Reader,
) -> io::Result<Verdict> {
    let Sidecar { store, config, .. } = sidecar;
    let (mut frames, mut bytes) = (Vec::new(), 0);
    for extent in job.extents() {
        if bytes < BATCH_BYTES {
            frames.push(records.frame(extent)?);
            bytes += extent.len;
        }
    }

    if !job.is_urgent && bytes < BATCH_BYTES {
        let (now, settle) = (store.machine.instant(), config.storage.settle);
        let places = store.routes.place(&decode(&frames)?, &store.tombstones.read());
        let patience = patience(&places, config.idle).max(settle);
        let deadline = job.first_seen() + patience;
        if now < deadline {
            // What they wait for may come under another id, which does not wake this job.
            let pause = settle.max(now.duration_since(job.first_seen()) / 2);
            return Ok(Verdict::NotBefore(deadline.min(now + pause)));
        }
        // Those that have had half their time go with the first, or each would take a look of its own.
        let age = settle.max(patience / 2);
        frames.truncate(job.fragments.partition_point(|fragment| fragment.time + age <= now));
    }
    job.fragments.truncate(frames.len());

    let copied = loop {
        match copy(sidecar, job, decode(&frames)?) {
            Ok(copied) => break copied,
            Err(NotStored::Io(error)) => return Err(error),
            Err(NotStored::Outdated) => {}
        }
    };
    let fate = if store.tombstones.read().edition() > 0 { Fate::Erased } else { Fate::Damaged };
    let entry = Entry { fragments: Vec::from_iter(job.extents().last()), ..Entry::default() };
    Ok(Verdict::Finished(Finished::new(fate, job.counts() - copied, entry)))
}

fn decode(frames: &[Option<Frame>]) -> io::Result<Batch<'_>> {
    let mut all = Batch::default();
    for frame in frames.iter().flatten() {
        let is_logs = frame.head.meta::<Fragment>()?.logs > 0;
        let decode = if is_logs { protobuf::decode_logs } else { protobuf::decode_traces };
        let batch = decode(frame.body()).unwrap_or_default();
        all.spans.extend(batch.spans);
        all.logs.extend(batch.logs);
    }
    Ok(all)
}

/// How long these records wait for a prompt or a span that is yet to come, or for a prompt's first
/// work, which may have a trace.
fn patience(places: &[Option<Place>], idle: Duration) -> Duration {
    let all = || places.iter().flatten();
    let work = || all().filter(|place| place.address.is_work);
    let is_in_doubt = match work().next() {
        Some(_) => work().any(|place| place.to.is_fallback),
        None => all().any(|place| place.to.is_derived),
    };
    if !is_in_doubt {
        Duration::ZERO
    } else if work().any(|place| place.address.may_end_turn) {
        // Somebody may be waiting to read it, and its trace may yet be paced.
        idle / 2
    } else {
        idle
    }
}

/// Tells how many records were copied. The others have been erased.
fn copy(sidecar: &Sidecar, job: &Job, batch: Batch) -> Result<Counts, NotStored> {
    let store = &sidecar.store;
    let (places, erased) = late::place(store, &batch)?;
    let mut shares: BTreeMap<TraceId, Share> = BTreeMap::new();
    let (mut spans, mut logs) = (batch.spans.into_iter(), batch.logs.into_iter());
    for place in places {
        let span = spans.next();
        let log = span.is_none().then(|| logs.next()).flatten();
        let Some(Place { address, to }) = place else { continue };
        let share = shares.entry(to.trace).or_default();
        share.records.spans.extend(span);
        share.records.logs.extend(log);
        share.is_derived = to.is_derived;
        if address.is_work && share.last.is_none_or(|last| last.time <= address.time) {
            share.last = Some(address);
        }
    }

    let (mut intake, mut copied) = (Intake::new(erased.edition()), Counts::default());
    let mut late = Vec::new();
    for (id, Share { mut records, last, is_derived }) in shares {
        if erased.has_trace(id) {
            late.extend(erased.uncovered(&records));
            continue;
        }
        erased.sift(&mut records);
        copied += Counts::of(&records);
        // No root will come to say that such a turn is over, but a reply that nothing follows does.
        let has_ended = is_derived && last.is_some_and(|last| last.may_end_turn);
        intake.push_routed(id, &records.spans, &records.logs, has_ended);
    }
    drop(erased);
    intake.counted = job.counts();
    intake::store(sidecar, &mut [&mut intake])?;
    #[cfg(feature = "kafka")]
    if sidecar.config.kafka.is_some() {
        crate::sidecar::process::lock(&store.routes.copied)
            .extend(intake.traces.iter().map(|id| (job.id, *id)));
    }
    // The tombstones have the originals purged.
    store.tombstones.add(late)?;
    Ok(copied)
}
