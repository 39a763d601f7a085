//! Finding the traces that an erasure takes besides those that it names.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::iter;
use std::path::Path;

use memchr::memmem::Finder;
use serde::Deserialize;

use crate::dialect::Mapping;
use crate::dialect::route::screen::{self, Owner};
use crate::dialect::route::{Clue, Destination};
use crate::otlp::Batch;
use crate::sidecar::payload::Payload;
use crate::sidecar::store::layout::{Fragment, Plain};
use crate::sidecar::store::{Aside, Frame, Journal, Store, destinations, names_owner};
use crate::telemetry::TraceId;
use crate::trace::{Trace, TraceMetadata};

/// The traces of conversations and users. This reads the whole store.
pub(super) fn traces_of(owners: &[(Owner, &str)], store: &Store) -> io::Result<BTreeSet<TraceId>> {
    let clues = owners.iter().map(|(_, id)| Finder::new(clue(id))).collect();
    let mut search = Search { owners, clues, found: BTreeSet::new(), mapping: store.mapping };
    if owners.is_empty() {
        return Ok(search.found);
    }
    search.journal(&store.records, |search, frame| {
        let fragment: Fragment = frame.head.meta()?;
        let (id, extent) = (frame.head.trace_id()?, frame.head.extent);
        let payload = Payload::fragment(frame)?;
        if !fragment.is_unrouted {
            search.records(&payload, |_| iter::repeat(Some(id)));
        } else if store.still_waits(id, extent)? {
            search.records(&payload, |batch| {
                let places = store.routes.place(batch, &store.tombstones.read());
                places.into_iter().map(|place| Some(place?.to.trace))
            });
        }
        Ok(())
    })?;
    search.journal(&store.plain.journal, |search, frame| {
        let meta: Plain = frame.head.meta()?;
        search.sent_records(&Payload::protobuf(meta.is_logs, frame.into_body()));
        Ok(())
    })?;
    search.journal(&store.traces, |search, frame| {
        search.trace(frame.body());
        Ok(())
    })?;
    for queue in &store.queues {
        search.journal(&queue.journal, |search, frame| {
            Payload::queued(frame).map(|payload| search.sent_records(&payload))
        })?;
    }
    for file in store.set_aside.list()? {
        match search.set_aside(file.aside, &file.path) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    Ok(search.found)
}

/// For each record, the spans first: the trace that it names and belongs in. Any other record is
/// found by its copy in `records`, or goes by its owner's tombstone.
fn own_traces(batch: &Batch, mapping: Mapping) -> Vec<Option<TraceId>> {
    let own = |to| if let Destination::Trace(id) = to { Some(id) } else { None };
    destinations(batch, &mut Vec::new(), mapping).into_iter().map(own).collect()
}

/// What agents logged before the first prompt of these turns' sessions, unless it tells of work. It
/// is in no Trace, so nobody could name it, and its resource may have the prompt in a command line.
pub(super) fn preludes(turns: &BTreeSet<TraceId>, store: &Store) -> io::Result<BTreeSet<TraceId>> {
    let (mut clues, mut preludes) = (Vec::new(), BTreeSet::new());
    for turn in turns {
        stored_destinations(*turn, store, &mut clues)?;
    }
    let sessions = clues.into_iter().filter_map(|clue| match clue {
        Clue::Prompt { session, time, .. } | Clue::PromptSpan { session, start: time, .. } => {
            Some(store.tombstones.read().successor(session, time))
        }
        _ => None,
    });
    for session in sessions.collect::<BTreeSet<_>>() {
        let all = stored_destinations(session, store, &mut Vec::new())?;
        let is_idle = |to: &Destination| matches!(to, Destination::Pending(it) if !it.is_work);
        preludes.extend((!all.is_empty() && all.iter().all(is_idle)).then_some(session));
    }
    Ok(preludes)
}

/// Of each stored record of a trace.
fn stored_destinations(
    id: TraceId,
    store: &Store,
    clues: &mut Vec<Clue>,
) -> io::Result<Vec<Destination>> {
    // A trace enters the index before it stops waiting.
    let mut extents = store.waiting.fragments_of(id);
    extents.extend(store.index.get(id)?.unwrap_or_default().fragments);
    let (mut reader, mut all) = (store.records.reader(), Vec::new());
    for extent in extents {
        let Some(frame) = reader.frame(extent)? else { continue };
        Payload::fragment(frame)?
            .read(|batch| all.extend(destinations(&batch, clues, store.mapping)));
    }
    Ok(all)
}

/// The longest piece of an id that every encoding spells the same. Protobuf may hold a number in
/// binary, so a number has none.
fn clue(id: &str) -> &str {
    let pieces = id.split(|it: char| !it.is_ascii_alphanumeric() && !"-_.@".contains(it));
    pieces
        .max_by_key(|piece| piece.len())
        .filter(|_| id.parse::<i64>().is_err())
        .unwrap_or_default()
}

struct Search<'s> {
    owners: &'s [(Owner, &'s str)],
    /// A frame that has none of these is not decoded.
    clues: Vec<Finder<'s>>,
    found: BTreeSet<TraceId>,
    mapping: Mapping,
}

impl Search<'_> {
    fn journal(
        &mut self,
        journal: &Journal,
        read: impl Fn(&mut Self, Frame) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut reader = journal.reader();
        for head in journal.heads(0..u64::MAX) {
            if let Some(frame) = reader.frame(head?.extent)?
                && self.clues.iter().any(|clue| clue.find(frame.body()).is_some())
            {
                read(self, frame)?;
            }
        }
        Ok(())
    }

    fn trace(&mut self, json: &[u8]) {
        /// Spares reading the conversation.
        #[derive(Deserialize)]
        struct Head {
            metadata: Option<TraceMetadata>,
        }
        let Ok(Head { metadata }) = serde_json::from_slice(json) else { return };
        let trace = Trace { metadata, ..Trace::default() };
        if screen::owners_of_trace(&trace).any(|owner| self.owners.contains(&owner)) {
            self.found.extend(trace.trace_id().and_then(TraceId::from_hex));
        }
    }

    /// Records as they were sent, each with its own trace.
    fn sent_records(&mut self, payload: &Payload) {
        let mapping = self.mapping;
        self.records(payload, |batch| own_traces(batch, mapping));
    }

    /// `traces` gives the trace of each record, the spans first.
    fn records<T>(&mut self, payload: &Payload, traces: impl FnOnce(&Batch) -> T)
    where
        T: IntoIterator<Item = Option<TraceId>>,
    {
        payload.read(|batch| {
            let owned = names_owner(&batch, self.mapping, |owner, id, _| {
                self.owners.contains(&(owner, id))
            });
            let all = owned.into_iter().zip(traces(&batch));
            self.found.extend(all.filter_map(|(is_owned, trace)| trace.filter(|_| is_owned)));
        });
    }

    fn set_aside(&mut self, aside: Aside, path: &Path) -> io::Result<()> {
        match aside {
            Aside::Trace(_) => self.trace(&fs::read(path)?),
            Aside::Request { signal, is_json, .. } => {
                let body = fs::read(path)?.into();
                self.sent_records(&Payload { signal, is_json, body });
            }
            Aside::Records(id, _) => {
                let (mut file, mut length) = (File::open(path)?, [0; 4]);
                while file.read_exact(&mut length).is_ok() {
                    let mut body = Vec::new();
                    (&mut file).take(u32::from_be_bytes(length).into()).read_to_end(&mut body)?;
                    // The file does not say which signal each request is of.
                    for is_logs in [false, true] {
                        let payload = Payload::protobuf(is_logs, body.clone().into());
                        self.records(&payload, |_| iter::repeat(Some(id)));
                    }
                }
            }
        }
        Ok(())
    }
}
