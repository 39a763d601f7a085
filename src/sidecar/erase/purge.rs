//! Writing anew every file that holds anything with a tombstone.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::{fs, io};

use super::late;
use crate::sidecar::payload::Payload;
use crate::sidecar::process::lock;
use crate::sidecar::store::layout::{Fragment, Plain, Relayed};
use crate::sidecar::store::{
    Aside, Cursor, Frames, Head, Journal, Place, Store, Subject, Suspects,
};

/// One purge at a time, so that the second does not return while the first is still at work.
static PURGING: Mutex<()> = Mutex::new(());

/// Removes all that has a tombstone, unless that has been done.
pub(in crate::sidecar) fn purge(store: &Store) -> io::Result<()> {
    let _purging = lock(&PURGING);
    let erased = || store.tombstones.read();
    let mut edition = erased().edition();
    if erased().is_purged() {
        return Ok(());
    }
    let (fragments, routed) = erased_fragments(store)?;
    store.tombstones.add(routed.iter().copied())?;
    // Tombstones that others have added meanwhile are left to the next purge.
    if erased().edition() == edition + routed.len() as u64 {
        edition += routed.len() as u64;
    }
    // For the traces that a late record has shown to be erased.
    store.announce_change();
    store.waiting.hurry(|id| erased().has_trace(id));
    thin(&store.traces, None, |head| Ok(!erased().has_trace(head.trace_id()?)))?;
    thin(&store.records, None, |head| {
        Ok(!fragments.contains(&head.extent.at) && keeps_unrouted(store, head)?)
    })?;
    thin(&store.plain.journal, Some(&store.adding), |head| keeps_plain(store, head))?;
    for queue in &store.queues {
        thin(&queue.journal, None, |head| keeps_queued(store, queue, head))?;
    }

    for file in store.set_aside.list()? {
        let goes = match file.aside {
            Aside::Records(id, _) | Aside::Trace(id) => erased().has_trace(id),
            Aside::Request { refusal, signal, is_json, .. } => {
                let body = match fs::read(&file.path) {
                    Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                    body => body?.into(),
                };
                let rest = Payload { signal, is_json, body }.without(&erased());
                if let Some(Some(rest)) = &rest {
                    rest.set_aside(&store.set_aside, refusal)?;
                }
                rest.is_some()
            }
        };
        if goes {
            store.set_aside.remove(&file)?;
        }
    }
    store.set_aside.sync()?;
    Suspects::erase(&store.directory.join("converting"), |id| erased().has_trace(id))?;
    store.routes.erase(&*store.machine, |id| erased().has_trace(id))?;
    store.tombstones.mark_purged(edition)
}

/// The positions of the erased traces' fragments, and their records that do not name the trace,
/// routed or not. Those need tombstones of their own, by which their other copies are known.
fn erased_fragments(store: &Store) -> io::Result<(BTreeSet<u64>, Vec<Subject<'static>>)> {
    let (mut reader, mut fragments, mut routed) = (store.records.reader(), BTreeSet::new(), vec![]);
    for head in store.records.heads(0..u64::MAX) {
        let head = head?;
        let fragment: Fragment = head.meta()?;
        let (id, erased) = (head.trace_id()?, store.tombstones.read());
        if erased.has_trace(id) {
            fragments.insert(head.extent.at);
        } else if !fragment.is_unrouted || !store.still_waits(id, head.extent)? {
            continue;
        }
        let Some(frame) = reader.frame(head.extent)? else { continue };
        Payload::fragment(frame)?.read(|mut batch| {
            if fragment.is_unrouted {
                let mut places = store.routes.place(&batch, &erased).into_iter();
                let is_erased = |place: Place| erased.has_trace(place.to.trace);
                batch.spans.retain(|_| places.next().flatten().is_some_and(is_erased));
                batch.logs.retain(|_| places.next().flatten().is_some_and(is_erased));
            }
            routed.extend(erased.uncovered(&batch));
        });
    }
    Ok((fragments, routed))
}

/// Holds `guard` for one segment at a time.
fn thin(
    journal: &Journal,
    guard: Option<&Mutex<()>>,
    mut keeps: impl FnMut(&Head) -> io::Result<bool>,
) -> io::Result<()> {
    journal.close_segment()?;
    for segment in journal.closed() {
        let _guard = guard.map(lock);
        journal.thin(&segment, &mut keeps)?;
    }
    journal.sync_removals()
}

/// What a frame holds of other traces is appended again before the frame goes.
fn keeps_plain(store: &Store, head: &Head) -> io::Result<bool> {
    let (meta, erased) = (head.meta::<Plain>()?, store.tombstones.read());
    if !meta.ids().any(|id| erased.has_trace(id)) {
        return Ok(true);
    }
    let frame = store.plain.journal.reader().frame(head.extent)?;
    let payload = frame.map(|frame| Payload::protobuf(meta.is_logs, frame.into_body()));
    if let Some(Some(rest)) = payload.and_then(|payload| payload.without(&erased)) {
        let meta = Plain::new(meta.ids().filter(|id| !erased.has_trace(*id)), meta.is_logs);
        store.plain.append([&mut Frames::one(&meta, &rest.body)], [&meta])?;
    }
    Ok(false)
}

/// The same for the records of a session, unless they have been copied to their traces.
fn keeps_unrouted(store: &Store, head: &Head) -> io::Result<bool> {
    let fragment: Fragment = head.meta()?;
    if !fragment.is_unrouted {
        return Ok(true);
    }
    let Some(frame) = store.records.reader().frame(head.extent)? else { return Ok(false) };
    let (id, payload) = (head.trace_id()?, Payload::fragment(frame)?);
    let is_waiting = store.still_waits(id, head.extent)?;
    if is_waiting {
        // The only record of a turn that names its owner must not go before that turn is erased.
        payload.read(|batch| late::place(store, &batch).map(drop)).transpose()?;
    }
    let erased = store.tombstones.read();
    let Some(rest) = payload.without(&erased) else { return Ok(true) };
    if let Some(rest) = rest.filter(|_| is_waiting) {
        let fragment = Fragment { is_counted: true, ..fragment };
        let wait = |extents: &[_]| store.waiting.add([(id, &fragment, extents[0])]);
        store.records.append([&mut Frames::one(&fragment, &rest.body)], wait)?;
    }
    Ok(false)
}

/// The same for a request, unless it has been delivered.
fn keeps_queued(store: &Store, queue: &Cursor, head: &Head) -> io::Result<bool> {
    let Some(frame) = queue.journal.reader().frame(head.extent)? else { return Ok(false) };
    let (payload, erased) = (Payload::queued(frame)?, store.tombstones.read());
    let Some(rest) = payload.without(&erased) else { return Ok(true) };
    if let Some(rest) = rest.filter(|_| queue.position() <= head.extent.at) {
        let meta = Relayed::new(rest.signal, rest.is_json);
        queue.journal.append([&mut Frames::one(&meta, &rest.body)], |_| {})?;
    }
    Ok(false)
}
