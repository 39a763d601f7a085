//! Getting Traces out, over HTTP and gRPC, from the store or from a given list; and erasing them.

mod answers;
mod catalog;
mod erasing;
mod format;
mod given;
pub(super) mod grpc;
pub(super) mod http;
mod listing;
mod order;
mod parked;
mod query;

use std::io;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use tokio::sync::Semaphore;
use tonic::Status;

use super::process::{cores, lock};
use super::state::Sidecar;
use super::store::layout::Revision;
use super::store::{Frame, Journal, Reader};
use crate::analysis::{self, Filter, Overview, Prices};
use crate::telemetry::TraceId;
use answers::Answers;
use catalog::{Catalog, ListedRun, Page, Place};
use format::Format;
pub(crate) use given::GivenRun;
use listing::{Listing, extent};
use query::Query;

/// About how much of a download is made at once.
const PIECE_BYTES: usize = 256 << 10;

pub(super) struct Api {
    /// `None` for given Traces.
    sidecar: Option<Arc<Sidecar>>,
    prices: Option<Prices>,
    listing: Mutex<Listing>,
    /// One permit for each core, so that searches cannot take all the blocking threads.
    working: Arc<Semaphore>,
    /// Held while a conversation is merged, which takes many times its size.
    merging: Mutex<()>,
    answers: Answers,
}

impl Api {
    pub fn stored(sidecar: &Arc<Sidecar>) -> Arc<Self> {
        Self::new(Some(sidecar.clone()), Catalog::default(), sidecar.config.prices.clone())
    }

    pub fn given(runs: Vec<GivenRun>, prices: Option<Prices>) -> Arc<Self> {
        Self::new(None, given::catalog(runs), prices)
    }

    fn new(sidecar: Option<Arc<Sidecar>>, catalog: Catalog, prices: Option<Prices>) -> Arc<Self> {
        let mut listing = Listing::default();
        listing.catalog = Arc::new(catalog);
        Arc::new(Self {
            sidecar,
            prices,
            listing: Mutex::new(listing),
            working: Arc::new(Semaphore::new(cores())),
            merging: Mutex::default(),
            answers: Answers::new(),
        })
    }

    fn journal(&self) -> Option<&Journal> {
        Some(&self.sidecar.as_ref()?.store.traces)
    }

    /// A number that changes whenever a list may have.
    fn version(&self) -> u64 {
        self.sidecar.as_ref().map_or(0, |sidecar| *sidecar.store.changes.borrow())
    }

    /// Runs `work` off the async threads.
    async fn work<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> io::Result<T> + Send + 'static,
    ) -> Result<T, Status> {
        let (api, permit) = (self.clone(), self.working.clone().acquire_owned().await);
        let working = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            work(&api)
        });
        let result =
            working.await.map_err(|_| Status::internal("the request failed, which is a bug"))?;
        // A refusal comes inside an error, so that `work` can use `?` on both.
        let unreadable = |error| Status::unavailable(format!("cannot use the store: {error}"));
        result.map_err(|error| error.downcast::<Status>().unwrap_or_else(unreadable))
    }

    /// A page, and whether every stored Trace was considered for it.
    async fn list(self: &Arc<Self>, query: Query) -> Result<(Page, bool), Status> {
        self.work(move |api| {
            let mut reader = api.journal().map(Journal::reader);
            let has_text = |row: &ListedRun| has_text(row, &query.filter, &mut reader);
            let is_running = |id: &str| {
                let run = api.sidecar.as_ref().zip(TraceId::from_hex(id));
                run.is_some_and(|(sidecar, id)| sidecar.store.waiting.contains(id))
            };
            let page = api.catalog()?.page(&query, has_text, is_running)?;
            Ok((page, lock(&api.listing).is_complete()))
        })
        .await
    }

    /// The runs of each row that matches, the oldest row first.
    fn matching(&self, query: &Query) -> io::Result<Vec<Vec<Arc<ListedRun>>>> {
        let (catalog, mut reader) = (self.catalog()?, self.journal().map(Journal::reader));
        let matches = catalog.matching(query, |row| has_text(row, &query.filter, &mut reader))?;
        Ok(matches.iter().rev().map(|found| found.runs.to_vec()).collect())
    }

    async fn overview(self: &Arc<Self>, query: Query) -> Result<Overview, Status> {
        self.work(move |api| {
            let matches = api.matching(&query)?;
            Ok(Overview::of(&matches.iter().flatten().map(|row| &row.summary).collect::<Vec<_>>()))
        })
        .await
    }

    /// All that matches as one file, read a piece at a time as the client takes it.
    async fn download(
        self: Arc<Self>,
        query: Query,
        format: Format,
    ) -> Result<impl Stream<Item = Result<Bytes, Status>>, Status> {
        let listing = self.work(move |api| {
            let matches = api.matching(&query)?;
            // Once the first byte is sent, there is no way to say why the rest is not.
            matches.iter().try_for_each(|runs| api.check_size(runs))?;
            Ok(Arc::new(matches))
        });
        let matches = listing.await?;
        let read = move |api: &Self, next: &mut u64| {
            let mut piece = Vec::new();
            while piece.len() < PIECE_BYTES
                && let Some(runs) = matches.get(*next as usize)
            {
                if let Some(json) = api.merged(runs)? {
                    format.write(&json, api.prices.as_ref(), &mut piece)?;
                }
                *next += 1;
            }
            Ok(piece)
        };
        let pieces = stream::try_unfold(0, move |next| {
            let (api, read) = (self.clone(), read.clone());
            async move { Ok(Some(api.piece(next, read).await?).filter(|(it, _)| !it.is_empty())) }
        });
        Ok(stream::iter([Ok(format.header().into())]).chain(pieces))
    }

    /// The piece of a stream that `read` makes from a position, and the position after it. A stream
    /// cannot be refused midway, so this waits for memory, holding none.
    async fn piece(
        self: &Arc<Self>,
        from: u64,
        read: impl Fn(&Self, &mut u64) -> io::Result<Vec<u8>> + Clone + Send + 'static,
    ) -> Result<(Bytes, u64), Status> {
        loop {
            let (read, mut position) = (read.clone(), from);
            let reading = self.work(move |api| {
                let piece = read(api, &mut position)?;
                Ok(api.answers.admit(piece).ok().zip(Some(position)))
            });
            match reading.await? {
                Some(piece) => return Ok(piece),
                None => self.answers.room().await,
            }
        }
    }

    /// The answer that `wrap` makes of a Trace's JSON and its revision, which is 0 where it has none.
    async fn get(
        self: &Arc<Self>,
        id: String,
        whole_conversation: bool,
        wrap: impl FnOnce(Bytes, u64) -> Bytes + Send + 'static,
    ) -> Result<Bytes, Status> {
        let found = self.work(move |api| {
            let runs = if whole_conversation { api.runs_beside(&id)? } else { Vec::new() };
            let found =
                if runs.len() > 1 { api.merged(&runs)?.zip(Some(0)) } else { api.run(&id)? };
            Ok(found.map(|(json, revision)| api.answers.admit(wrap(json, revision))))
        });
        found.await?.ok_or_else(|| Status::not_found("no finished Trace has this id"))?
    }

    fn run(&self, id: &str) -> io::Result<Option<(Bytes, u64)>> {
        if self.sidecar.is_none() {
            let catalog = self.catalog()?;
            let row = catalog.rows().iter().find(|row| row.key.id == id);
            return Ok(row.map(|row| json_of(row, &mut None)).transpose()?.flatten().zip(Some(0)));
        }
        let Some(frame) = self.latest(id)? else { return Ok(None) };
        let revision = frame.head.meta::<Revision>()?.entry.revision;
        Ok(Some((frame.into_body(), revision)))
    }

    /// From the store. An erased Trace is gone at once, though its file is yet to be written anew.
    fn latest(&self, id: &str) -> io::Result<Option<Frame>> {
        match self.sidecar.as_deref().zip(TraceId::from_hex(id)) {
            Some((Sidecar { store, .. }, id)) if !store.tombstones.read().has_trace(id) => {
                let extent = store.index.get(id)?.and_then(|entry| entry.trace);
                extent.map_or(Ok(None), |extent| store.traces.reader().frame(extent))
            }
            _ => Ok(None),
        }
    }

    /// The runs of the conversation that run `id` is part of, oldest first.
    fn runs_beside(&self, id: &str) -> io::Result<Vec<Arc<ListedRun>>> {
        let id = if self.sidecar.is_some() { id.to_ascii_lowercase() } else { id.into() };
        Ok(self.catalog()?.conversation_of(&id).unwrap_or_default().into())
    }

    /// Refuses a conversation that is too large to merge.
    fn check_size(&self, runs: &[Arc<ListedRun>]) -> io::Result<()> {
        let size: u64 = runs.iter().filter_map(|row| extent(row)).map(|extent| extent.len).sum();
        let limit = self.sidecar.as_ref().map_or(u64::MAX, |it| it.config.limits.conversation_size);
        if runs.len() > 1 && size > limit {
            return Err(io::Error::other(Status::resource_exhausted(format!(
                "the {} runs of this conversation take {size} bytes, which is more than \
                 --max-conversation-size; open them one at a time",
                runs.len()
            ))));
        }
        Ok(())
    }

    /// The JSON of one run, or of several as one conversation.
    fn merged(&self, runs: &[Arc<ListedRun>]) -> io::Result<Option<Bytes>> {
        if let [only] = runs {
            return json_of(only, &mut self.journal().map(Journal::reader));
        }
        self.check_size(runs)?;
        let _merging = lock(&self.merging);
        let (mut reader, mut traces) = (self.journal().map(Journal::reader), Vec::new());
        for row in runs {
            if let Some(json) = json_of(row, &mut reader)? {
                traces.push(serde_json::from_slice(&json)?);
            }
        }
        if traces.is_empty() {
            return Ok(None);
        }
        Ok(Some(serde_json::to_vec(&analysis::merge(traces))?.into()))
    }

    fn catalog(&self) -> io::Result<Arc<Catalog>> {
        let mut listing = lock(&self.listing);
        self.sidecar.iter().try_for_each(|sidecar| listing.catch_up(sidecar))?;
        Ok(listing.catalog.clone())
    }
}

/// `None` when retention has just taken it.
fn json_of(row: &ListedRun, reader: &mut Option<Reader>) -> io::Result<Option<Bytes>> {
    Ok(match (&row.place, reader) {
        (Place::Given(parked), _) => Some(parked.json(&row.key.id)?.into()),
        (Place::Stored(extent), Some(reader)) => reader.frame(*extent)?.map(|it| it.into_body()),
        (Place::Stored(_), None) => None,
    })
}

fn has_text(row: &ListedRun, filter: &Filter, reader: &mut Option<Reader>) -> io::Result<bool> {
    Ok(match (&row.place, reader) {
        (Place::Given(parked), _) => filter.matches_text(&parked.search_text(&row.key.id)?),
        (Place::Stored(extent), Some(reader)) => match reader.head_at(extent.at)? {
            Some(head) => filter.matches_text(&head.meta::<Revision>()?.search_text),
            None => false,
        },
        (Place::Stored(_), None) => false,
    })
}
