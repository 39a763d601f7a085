//! When a trace's next revision is written.
//!
//! A revision is the whole Trace, so one for every pause would cost the square of the trace. Only
//! the first few of a trace that has ended are written as soon as it has settled. Any other waits
//! until the trace falls quiet for much longer, unless a turn has ended meanwhile. To see whether
//! one has, the trace is converted on trial.

use std::io;
use std::time::{Duration, Instant};

use foldhash::HashSet;
use xxhash_rust::xxh3::xxh3_64;

use crate::sidecar::config::Config;
use crate::sidecar::store::layout::{Entry, Fragment};
use crate::sidecar::store::{Job, Reader};
use crate::trace::{EventKind, Item, Role, Trace};

const PROMPT_CONVERSIONS: u64 = 4;
/// After those, a trace that has ended must be quiet for this many times `--settle`.
const QUIET_FACTOR: u32 = 30;
/// A record waits for a trial one part in this many of the quiet time: 20 seconds by default.
const TRIAL_PARTS: u32 = 3;
/// A turn that never falls quiet is written this often.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

pub(super) enum Plan {
    Write,
    /// Write it if a turn has ended, and otherwise wait until then.
    Try(Instant),
    Wait(Instant),
}

/// For a job that has settled. `brings_root` is true only once for each trace.
pub(super) fn plan(
    entry: &Entry,
    job: &Job,
    has_ended: bool,
    brings_root: bool,
    now: Instant,
    config: &Config,
) -> Plan {
    let mut quiet = config.idle;
    if has_ended {
        quiet = quiet.min(config.storage.settle * QUIET_FACTOR);
    }
    let due = (job.last_seen() + quiet).min(job.first_seen() + quiet.max(LONGEST_WAIT));
    let is_prompt = brings_root || (has_ended && entry.conversions < PROMPT_CONVERSIONS);
    if is_prompt || job.is_urgent || due <= now {
        return Plan::Write;
    }
    match job.fragments.get(job.tried).map(|untried| untried.time + quiet / TRIAL_PARTS) {
        Some(trial) if trial <= now => Plan::Try(due),
        Some(trial) => Plan::Wait(trial.min(due)),
        None => Plan::Wait(due),
    }
}

/// A hash that changes when a turn ends. It covers the answers, and the model calls that ask for no
/// tool, since content may not have been recorded. It is zero where there is neither.
pub(super) fn endings(trace: &Trace) -> u64 {
    let is_tool_call = |item: &Item| matches!(item, Item::FunctionCall(_));
    let mut endings = Vec::new();
    for event in trace.events() {
        if let EventKind::ModelCall(call) = &event.kind
            && !call.output_items.iter().any(|item| is_tool_call(item))
            && event.meta("finish_reasons").is_none_or(|reasons| reasons[0] != "tool_call")
        {
            endings.extend(event.id.bytes());
        }
    }
    for (at, item) in trace.items.iter().enumerate() {
        let is_reply = matches!(item, Item::Message(message) if message.role == Role::Assistant)
            || matches!(item, Item::CustomTaskOutputMessage(_));
        if is_reply && !trace.items.get(at + 1).is_some_and(is_tool_call) {
            endings.extend(serde_json::to_vec(item).unwrap_or_default());
        }
    }
    if endings.is_empty() { 0 } else { xxh3_64(&endings) }
}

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
