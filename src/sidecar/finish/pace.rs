//! When a trace's next revision is written.
//!
//! A revision is the whole Trace, so one for every pause would cost the square of the trace. Each
//! conversion therefore has to be paid for by growth: it is prompt while all before it together
//! read at most [`ALLOWANCE`] times what it will. Any other is on credit, and each of those needs
//! a quiet [`BACKOFF`] times as long as the one before, so a trace can have only a few.

use std::io;
use std::time::{Duration, Instant};

use foldhash::HashSet;

use crate::sidecar::config::Config;
use crate::sidecar::store::layout::{Entry, Fragment};
use crate::sidecar::store::{Job, Reader};

const ALLOWANCE: u64 = 3;
const BACKOFF: u32 = 4;
const LEAST_QUIET: Duration = Duration::from_millis(1);

/// Whether all of the trace that will come here has ended: its root has, or it hangs from parents
/// in other processes and lacks none in its own. `entry` has the job's fragments.
pub(super) fn has_ended(entry: &Entry, job: &mut Job, records: &mut Reader) -> io::Result<bool> {
    if entry.has_root || !entry.has_remote_child || job.awaited.is_some() {
        return Ok(entry.has_root);
    }
    let (mut ended, mut awaited) = (HashSet::default(), Vec::new());
    for extent in &entry.fragments {
        let Some(head) = records.head_at(extent.at)? else { continue };
        let fragment: Fragment = head.meta()?;
        ended.extend(fragment.ended);
        awaited.extend(fragment.awaited);
    }
    job.awaited = awaited.into_iter().find(|span| !ended.contains(span));
    Ok(job.awaited.is_none())
}

/// Books a conversion of `size` bytes, and tells when it is due. The root comes once, and so is
/// always worth a revision.
pub(super) fn book(
    entry: &mut Entry,
    job: &Job,
    size: u64,
    has_ended: bool,
    brings_root: bool,
    config: &Config,
) -> Instant {
    let usual = if has_ended { config.storage.settle } else { config.idle };
    if brings_root || entry.spent <= ALLOWANCE * size {
        entry.spent += size;
        return job.quiet_for(usual);
    }
    let quiet = usual.max(LEAST_QUIET).saturating_mul(BACKOFF.saturating_pow(entry.credits + 1));
    // Records expire, so at this pace each is read only a few more times.
    let latest = job.first_seen + config.storage.retention.age_step().max(usual);
    let due = job.last_seen.checked_add(quiet).filter(|due| *due <= latest);
    entry.credits += u32::from(due.is_some() && !job.is_urgent);
    due.unwrap_or(latest)
}
