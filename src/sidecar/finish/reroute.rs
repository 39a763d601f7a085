//! Records whose trace depends on other records wait under their session's id, and are copied to
//! their traces once the session has fallen quiet.
//!
//! The copies are synced before the originals count as dealt with, so a crash at worst repeats them.

use std::collections::BTreeMap;
use std::io;
use std::time::Instant;

use crate::dialect::route::{self, Address, Destination, Resolved};
use crate::otlp::{Batch, protobuf};
use crate::sidecar::intake::{self, Intake, NotStored};
use crate::sidecar::state::Sidecar;
use crate::sidecar::store::layout::{Counts, Fragment};
use crate::sidecar::store::{Job, Reader};
use crate::telemetry::{Log, Span, TraceId};

/// At most about this much is copied at a time.
const BATCH_BYTES: u64 = 16 << 20;

#[derive(Default)]
struct Share<'a> {
    spans: Vec<Span<'a>>,
    logs: Vec<Log<'a>>,
    /// The latest record of work.
    last: Option<Address>,
    is_derived: bool,
}

/// Copies the job's records, or those of its first fragments, to which it then cuts the job. Gives
/// the time of the next look instead if they should wait for more.
pub(super) fn reroute(
    sidecar: &Sidecar,
    job: &mut Job,
    records: &mut Reader,
) -> io::Result<Option<Instant>> {
    let Sidecar { store, config, .. } = sidecar;
    let (now, deadline) = (store.machine.instant(), job.first_seen + config.idle);
    let is_patient = !job.is_urgent && now < deadline;
    let mut count = job.fragments.len();
    if !is_patient && !job.is_urgent && now < job.quiet_for(config.idle) {
        // The later records have not had their time yet.
        count = count.div_ceil(2);
    }
    let (mut frames, mut bytes) = (Vec::new(), 0);
    for (at, extent) in job.fragments.iter().take(count).enumerate() {
        if bytes >= BATCH_BYTES {
            count = at;
            break;
        }
        frames.extend(records.frame(*extent)?);
        bytes += extent.len;
    }

    let (mut spans, mut logs) = (Vec::new(), Vec::new());
    for frame in &frames {
        let is_logs = frame.head.meta::<Fragment>()?.logs > 0;
        let decode = if is_logs { protobuf::decode_logs } else { protobuf::decode_traces };
        let batch = decode(frame.body()).unwrap_or_default();
        spans.extend(batch.spans);
        logs.extend(batch.logs);
    }
    let (mut clues, tables) = (Vec::new(), store.mapping.tables());
    let mut to: Vec<_> =
        spans.iter().map(|span| route::of_span(span, &mut clues, tables)).collect();
    to.extend(logs.iter().map(|log| route::of_log(log, &mut clues, tables)));
    let mut router = store.routes.router();
    // A restart may have come between the records' arrival and now.
    clues.into_iter().for_each(|clue| router.learn(clue));
    let resolve = |to: Destination| match to {
        Destination::Pending(address) => Some((address, router.resolve(&address))),
        _ => None,
    };
    let resolved: Vec<_> = to.into_iter().map(resolve).collect();
    drop(router);
    if is_patient && count == job.fragments.len() && should_wait(&resolved) {
        let pause = config.storage.settle.max(now.duration_since(job.first_seen) / 2);
        return Ok(Some(deadline.min(now + pause)));
    }

    let mut shares: BTreeMap<TraceId, Share> = BTreeMap::new();
    let (mut spans, mut logs) = (spans.into_iter(), logs.into_iter());
    for resolved in resolved {
        let span = spans.next();
        let log = span.is_none().then(|| logs.next()).flatten();
        let Some((address, to)) = resolved else { continue };
        let trace = if to.trace == address.session {
            store.tombstones.read().successor(to.trace, address.time)
        } else {
            to.trace
        };
        let share = shares.entry(trace).or_default();
        share.spans.extend(span);
        share.logs.extend(log);
        share.is_derived = to.is_derived;
        if address.is_work && share.last.is_none_or(|last| last.time <= address.time) {
            share.last = Some(address);
        }
    }
    copy(sidecar, &shares)?;
    #[cfg(feature = "kafka")]
    if config.kafka.is_some() {
        crate::sidecar::process::lock(&store.routes.copied)
            .extend(shares.keys().map(|id| (job.id, *id)));
    }
    job.fragments.truncate(count);
    Ok(None)
}

/// Whether a record's prompt or span is yet to come, or a prompt's first work, which may have a trace.
fn should_wait(resolved: &[Option<(Address, Resolved)>]) -> bool {
    let all = resolved.iter().flatten();
    let mut work = all.clone().filter(|(address, _)| address.is_work).peekable();
    match work.peek() {
        Some(_) => work.any(|(_, to)| to.is_fallback),
        None => all.into_iter().any(|(_, to)| to.is_derived),
    }
}

fn copy(sidecar: &Sidecar, shares: &BTreeMap<TraceId, Share>) -> io::Result<()> {
    loop {
        let erased = sidecar.store.tombstones.read();
        let (mut intake, mut late) = (Intake::new(erased.edition()), Vec::new());
        for (id, share) in shares {
            if erased.has_trace(*id) {
                late.extend(erased.uncovered(&share.spans, &share.logs));
                intake.erased +=
                    Counts { spans: share.spans.len() as u64, logs: share.logs.len() as u64 };
                continue;
            }
            // No root will come to say that such a turn is over, but a reply that nothing follows does.
            let has_ended = share.is_derived && share.last.is_some_and(|last| last.may_end_turn);
            if erased.edition() == 0 {
                intake.push_routed(*id, &share.spans, &share.logs, has_ended);
                continue;
            }
            // Their owner may have been erased since they came.
            let (spans, logs) = (share.spans.clone(), share.logs.clone());
            let mut rest = Batch { spans, logs, ..Batch::default() };
            intake.erased += erased.sift(&mut rest).0;
            intake.push_routed(*id, &rest.spans, &rest.logs, has_ended);
        }
        drop(erased);
        match intake::store(sidecar, &mut [&mut intake]) {
            // The tombstones have the originals purged.
            Ok(()) => return sidecar.store.tombstones.add(late),
            Err(NotStored::Io(error)) => return Err(error),
            Err(NotStored::Outdated) => {}
        }
    }
}
