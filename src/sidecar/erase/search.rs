//! Finding the traces of conversations and users, by reading the whole store.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use memchr::memmem::Finder;
use serde::Deserialize;

use crate::dialect::Tables;
use crate::dialect::route::screen::{self, Owner};
use crate::dialect::route::{self, Destination};
use crate::sidecar::payload::Payload;
use crate::sidecar::store::layout::{self, Fragment, Plain};
use crate::sidecar::store::{Aside, Frame, Journal, Store};
use crate::telemetry::TraceId;
use crate::trace::{Trace, TraceMetadata};

pub(super) fn traces_of(owners: &[(Owner, &str)], store: &Store) -> io::Result<BTreeSet<TraceId>> {
    let clues = owners.iter().map(|(_, id)| Finder::new(clue(id))).collect();
    let mut search =
        Search { owners, clues, found: BTreeSet::new(), tables: store.mapping.tables() };
    if owners.is_empty() {
        return Ok(search.found);
    }
    search.journal(&store.records, |search, frame| {
        let fragment: Fragment = frame.head.meta()?;
        let trace = Some(layout::trace_id(&fragment.trace_id)?).filter(|_| !fragment.is_unrouted);
        search.records(&Payload::protobuf(fragment.logs > 0, frame.into_body()), trace);
        Ok(())
    })?;
    search.journal(&store.plain.journal, |search, frame| {
        let meta: Plain = frame.head.meta()?;
        search.records(&Payload::protobuf(meta.is_logs, frame.into_body()), None);
        Ok(())
    })?;
    search.journal(&store.traces, |search, frame| {
        search.trace(frame.body());
        Ok(())
    })?;
    for queue in &store.queues {
        search.journal(&queue.journal, |search, frame| {
            Payload::queued(frame).map(|payload| search.records(&payload, None))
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
    tables: &'static Tables,
}

impl Search<'_> {
    fn journal(
        &mut self,
        journal: &Journal,
        read: impl Fn(&mut Self, Frame) -> io::Result<()>,
    ) -> io::Result<()> {
        let (mut reader, mut position, end) = (journal.reader(), 0, journal.end());
        while position < end
            && let Some(head) = reader.next_head(&mut position)?
        {
            if let Some(frame) = reader.frame(head.extent)?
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

    /// `trace` is that of all the records, where it is known. A record whose trace is not known at
    /// all goes by its owner's tombstone.
    fn records(&mut self, payload: &Payload, trace: Option<TraceId>) {
        let (owners, found, tables) = (self.owners, &mut self.found, self.tables);
        payload.read(|batch| {
            let is_owned = |lists: [_; 2]| {
                let mut named = lists.into_iter().flat_map(|it| screen::owners(it, tables));
                named.any(|(owner, id)| owners.contains(&(owner, &id)))
            };
            let spans =
                batch.spans.iter().filter(|it| is_owned([&it.attributes, &it.origin.resource]));
            let logs =
                batch.logs.iter().filter(|it| is_owned([&it.attributes, &it.origin.resource]));
            let destinations = (spans.map(|span| route::of_span(span, &mut Vec::new(), tables)))
                .chain(logs.map(|log| route::of_log(log, &mut Vec::new(), tables)));
            found.extend(destinations.filter_map(|destination| match destination {
                Destination::Trace(own) => trace.or(Some(own)),
                _ => trace,
            }));
        });
    }

    fn set_aside(&mut self, aside: Aside, path: &Path) -> io::Result<()> {
        match aside {
            Aside::Trace(_) => self.trace(&fs::read(path)?),
            Aside::Request { signal, is_json, .. } => {
                self.records(&Payload { signal, is_json, body: fs::read(path)?.into() }, None);
            }
            Aside::Records(id, _) => {
                let (mut file, mut length) = (File::open(path)?, [0; 4]);
                while file.read_exact(&mut length).is_ok() {
                    let mut body = Vec::new();
                    (&mut file).take(u32::from_be_bytes(length).into()).read_to_end(&mut body)?;
                    // The file does not say which signal each request is of.
                    let spans = Payload::protobuf(false, body.into());
                    self.records(&Payload::protobuf(true, spans.body.clone()), Some(id));
                    self.records(&spans, Some(id));
                }
            }
        }
        Ok(())
    }
}
