//! Erasing traces, conversations and users from the data directory.
//!
//! First the traces are found and get tombstones, from when on nothing more of them is stored. Then
//! every file that holds any of them is written anew without. That second step needs only the
//! tombstones, so after a crash the next start takes it up again.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use memchr::memmem::Finder;
use serde::{Deserialize, Serialize};

use super::config::{Output, Retention, Storage};
use super::machine::RealMachine;
use super::payload::Payload;
use super::process::{Error, lock};
use super::store::layout::{self, Fragment, Plain, Relayed, Revision};
use super::store::{Aside, Frames, Head, Journal, Store, Subject, Suspects};
use crate::Trace;
use crate::dialect::route::screen::{self, Owner};
use crate::telemetry::TraceId;

/// One purge at a time, so that the second does not return while the first is still at work.
static PURGING: Mutex<()> = Mutex::new(());

/// What to erase. It is the body of `POST /api/erase`.
#[derive(Debug, Default, Deserialize, Serialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Selection {
    pub traces: Vec<String>,
    pub conversations: Vec<String>,
    pub users: Vec<String>,
}

impl Selection {
    /// Why it cannot be carried out.
    pub fn fault(&self) -> Option<String> {
        if let Some(id) = self.traces.iter().find(|id| TraceId::from_hex(id).is_none()) {
            Some(format!("{id:?} is not a trace id of 32 hex digits"))
        } else if self.owners().any(|(_, id)| id.is_empty()) {
            Some("a conversation or user id is empty".into())
        } else if self.traces.is_empty() && self.owners().next().is_none() {
            Some("name at least one trace, conversation or user".into())
        } else {
            None
        }
    }

    fn owners(&self) -> impl Iterator<Item = (Owner, &str)> {
        let conversations = self.conversations.iter().map(|id| (Owner::Conversation, id.as_str()));
        conversations.chain(self.users.iter().map(|id| (Owner::User, id.as_str())))
    }
}

/// Erases from a directory that no sidecar is using, and tells how many traces were found.
pub(crate) fn erase_offline(directory: &Path, selection: &Selection) -> Result<usize, Error> {
    if !directory.join("version").is_file() {
        return Err(Error::Failed(format!("{} is no data directory", directory.display())));
    }
    // Nothing is deleted or converted here, so these only decide the size of new files.
    let retention = Retention { age: Duration::from_secs(7 * 24 * 3600), size: 1 << 30 };
    let storage = Storage { directory: directory.into(), retention, settle: Duration::ZERO };
    let store = Store::open(&storage, &[], Arc::new(RealMachine))?;
    let erased = erase(&store, selection)?;
    Ok(store.close().map(|()| erased)?)
}

/// Returns once it is synced, and tells how many traces were found.
pub(super) fn erase(store: &Store, selection: &Selection) -> io::Result<usize> {
    store.tombstones.add(selection.owners().map(|(owner, id)| Subject::Owner(owner, id)))?;
    let mut ids = Search::new(selection).run(store)?;
    let mut found = ids.len();
    for id in selection.traces.iter().filter_map(|id| TraceId::from_hex(id)) {
        let is_stored = (store.waiting.contains(id) || store.index.get(id)?.is_some())
            && !store.tombstones.read().has_trace(id);
        found += usize::from(ids.insert(id) && is_stored);
    }
    store.tombstones.add(ids.into_iter().map(Subject::Trace))?;
    purge(store).map(|()| found)
}

/// Finds the traces of conversations and users.
struct Search<'s> {
    selection: &'s Selection,
    /// For each id, its longest piece that every encoding spells the same.
    clues: Vec<Finder<'s>>,
    found: BTreeSet<TraceId>,
}

impl<'s> Search<'s> {
    fn new(selection: &'s Selection) -> Self {
        let clue = |(_, id): (Owner, &'s str)| {
            let is_number = id.parse::<i64>().is_ok();
            let pieces = id.split(|it: char| !it.is_ascii_alphanumeric() && !"-_.@".contains(it));
            // Protobuf may hold a number in binary.
            Finder::new(pieces.max_by_key(|it| it.len()).filter(|_| !is_number).unwrap_or_default())
        };
        Self { selection, clues: selection.owners().map(clue).collect(), found: BTreeSet::new() }
    }

    fn run(mut self, store: &Store) -> io::Result<BTreeSet<TraceId>> {
        if self.clues.is_empty() {
            return Ok(self.found);
        }
        for journal in store.journals() {
            let (mut reader, mut position, end) = (journal.reader(), 0, journal.end());
            while position < end
                && let Some(head) = reader.next_head(&mut position)?
            {
                let frame = reader.frame(head.extent)?;
                let Some(frame) = frame.filter(|frame| self.may_match(frame.body())) else {
                    continue;
                };
                if std::ptr::eq(journal, &*store.traces) {
                    self.trace(frame.body());
                } else if std::ptr::eq(journal, &*store.forward) {
                    self.records(&Payload::queued(frame)?);
                } else if std::ptr::eq(journal, &store.records) {
                    let is_logs = head.meta::<Fragment>()?.logs > 0;
                    self.records(&Payload::protobuf(is_logs, frame.into_body()));
                } else {
                    self.records(&Payload::protobuf(
                        head.meta::<Plain>()?.is_logs,
                        frame.into_body(),
                    ));
                }
            }
        }
        for file in store.set_aside.list()? {
            match self.set_aside(file.aside, &file.path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        Ok(self.found)
    }

    fn may_match(&self, bytes: &[u8]) -> bool {
        self.clues.iter().any(|clue| clue.find(bytes).is_some())
    }

    fn is_selected(&self, owner: Owner, id: &str) -> bool {
        self.selection.owners().any(|selected| selected == (owner, id))
    }

    fn trace(&mut self, json: &[u8]) {
        /// Spares reading the conversation.
        #[derive(Deserialize)]
        struct Head {
            metadata: Option<crate::trace::TraceMetadata>,
        }
        let Ok(Head { metadata }) = serde_json::from_slice(json) else { return };
        let trace = Trace { metadata, ..Trace::default() };
        if screen::owners_of_trace(&trace).any(|(owner, id)| self.is_selected(owner, id)) {
            self.found.extend(trace.trace_id().and_then(TraceId::from_hex));
        }
    }

    fn records(&mut self, payload: &Payload) {
        let found = payload.read(|batch| {
            let is_owned = |lists: [_; 2]| {
                let mut owners = lists.into_iter().flat_map(screen::owners);
                owners.any(|(owner, id)| self.is_selected(owner, &id))
            };
            let spans =
                batch.spans.iter().filter(|it| is_owned([&it.attributes, &it.origin.resource]));
            let logs =
                batch.logs.iter().filter(|it| is_owned([&it.attributes, &it.origin.resource]));
            let ids =
                spans.map(|span| span.trace_id).chain(logs.filter_map(crate::convert::trace_of));
            ids.collect::<Vec<_>>()
        });
        self.found.extend(found.into_iter().flatten());
    }

    fn set_aside(&mut self, aside: Aside, path: &Path) -> io::Result<()> {
        match aside {
            Aside::Trace(_) => self.trace(&fs::read(path)?),
            Aside::Request { signal, is_json, .. } => {
                self.records(&Payload { signal, is_json, body: fs::read(path)?.into() });
            }
            Aside::Records(..) => {
                let (mut file, mut length) = (File::open(path)?, [0; 4]);
                while file.read_exact(&mut length).is_ok() {
                    let mut body = Vec::new();
                    (&mut file).take(u32::from_be_bytes(length).into()).read_to_end(&mut body)?;
                    // The file does not say which signal each request is of.
                    let spans = Payload::protobuf(false, body.into());
                    self.records(&Payload::protobuf(true, spans.body.clone()));
                    self.records(&spans);
                }
            }
        }
        Ok(())
    }
}

/// Removes all that has a tombstone, unless that has been done.
pub(super) fn purge(store: &Store) -> io::Result<()> {
    let _purging = lock(&PURGING);
    let erased = || store.tombstones.read();
    let edition = erased().edition();
    if erased().purged_edition() == edition {
        return Ok(());
    }
    let is_erased = |id: &[u8]| io::Result::Ok(erased().has_trace(layout::trace_id(id)?));
    store.waiting.hurry(|id| erased().has_trace(id));
    thin(&store.traces, None, |head| Ok(!is_erased(&head.meta::<Revision>()?.trace_id)?))?;
    thin(&store.records, None, |head| Ok(!is_erased(&head.meta::<Fragment>()?.trace_id)?))?;
    thin(&store.plain.journal, Some(&store.adding), |head| keeps_plain(store, head))?;
    thin(&store.forward, None, |head| keeps_queued(store, head))?;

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
    store.tombstones.mark_purged(edition)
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
        let mut frames = Frames::default();
        frames.push(&meta, |out| out.extend_from_slice(&rest.body));
        store.plain.append([&mut frames], [&meta])?;
    }
    Ok(false)
}

/// The same for a request, unless it has been delivered.
fn keeps_queued(store: &Store, head: &Head) -> io::Result<bool> {
    let Some(frame) = store.forward.reader().frame(head.extent)? else { return Ok(false) };
    let (payload, erased) = (Payload::queued(frame)?, store.tombstones.read());
    let Some(rest) = payload.without(&erased) else { return Ok(true) };
    let delivered = store.cursor(Output::Relay(payload.signal)).map(|it| it.position());
    if let Some(rest) = rest.filter(|_| delivered.is_none_or(|at| at <= head.extent.at)) {
        let mut frames = Frames::default();
        let meta = Relayed::new(rest.signal, rest.is_json);
        frames.push(&meta, |out| out.extend_from_slice(&rest.body));
        store.forward.append([&mut frames], |_| {})?;
    }
    Ok(false)
}
