//! Getting Traces out, over HTTP and gRPC, from the store or from a given list; and erasing them.

mod catalog;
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

use super::budget::{Budget, Charge};
use super::erase::{self, Selection};
use super::process::{cores, lock};
use super::state::Sidecar;
use super::store::layout::Revision;
use super::store::{Journal, Reader};
use crate::analysis::{self, Filter, Overview, Prices};
use crate::telemetry::TraceId;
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
    /// The memory of the Traces that clients have yet to read.
    answering: Budget,
}

/// A Trace as JSON, which counts against the budget until it has been sent.
struct Answer {
    json: Bytes,
    _charge: Charge,
}

impl AsRef<[u8]> for Answer {
    fn as_ref(&self) -> &[u8] {
        &self.json
    }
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
            answering: Budget::default(),
        })
    }

    fn journal(&self) -> Option<&Journal> {
        Some(&self.sidecar.as_ref()?.store.traces)
    }

    /// A number that changes whenever the stored runs do.
    fn version(&self) -> u64 {
        let Some(Sidecar { store, .. }) = self.sidecar.as_deref() else { return 0 };
        store.traces.start() + store.traces.end() + store.tombstones.read().purged_edition()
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
            let page =
                api.catalog()?.page(&query, |row| has_text(row, &query.filter, &mut reader))?;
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
            Ok(matches.into_iter())
        });
        let pieces = stream::try_unfold(listing.await?, move |mut left| {
            let api = self.clone();
            let next_piece = move |api: &Self| {
                let mut piece = Vec::new();
                while piece.len() < PIECE_BYTES
                    && let Some(runs) = left.next()
                {
                    if let Some(json) = api.merged(&runs)? {
                        format.write(&json, api.prices.as_ref(), &mut piece)?;
                    }
                }
                if piece.is_empty() {
                    Ok(None)
                } else {
                    Ok(Some((api.charged(piece.into())?, left)))
                }
            };
            async move { api.work(next_piece).await }
        });
        Ok(stream::iter([Ok(format.header().into())]).chain(pieces))
    }

    fn charged(&self, json: Bytes) -> io::Result<Bytes> {
        let charge = self.answering.charge(u64::MAX);
        charge.add(json.len()).map_err(io::Error::other)?;
        Ok(Bytes::from_owner(Answer { json, _charge: charge }))
    }

    /// The JSON of a Trace, and its revision where it has one.
    async fn get(
        self: &Arc<Self>,
        id: String,
        whole_conversation: bool,
    ) -> Result<(Bytes, u64), Status> {
        let found = self.work(move |api| {
            // Its size is known only once it is read, so first there must be room for anything.
            api.answering.charge(u64::MAX).add(1).map_err(io::Error::other)?;
            let runs = if whole_conversation { api.runs_beside(&id)? } else { Vec::new() };
            let found =
                if runs.len() > 1 { api.merged(&runs)?.zip(Some(0)) } else { api.run(&id)? };
            let Some((json, revision)) = found else { return Ok(None) };
            Ok(Some((api.charged(json)?, revision)))
        });
        found.await?.ok_or_else(|| Status::not_found("no finished Trace has this id"))
    }

    fn run(&self, id: &str) -> io::Result<Option<(Bytes, u64)>> {
        let Some(sidecar) = &self.sidecar else {
            let catalog = self.catalog()?;
            let row = catalog.rows().iter().find(|row| row.key.id == id);
            return Ok(row.map(|row| json_of(row, &mut None)).transpose()?.flatten().zip(Some(0)));
        };
        let latest = TraceId::from_hex(id).map(|id| sidecar.store.latest(id));
        let Some(frame) = latest.transpose()?.flatten() else { return Ok(None) };
        let revision = frame.head.meta::<Revision>()?.entry.revision;
        Ok(Some((frame.into_body(), revision)))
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

    /// Tells how many traces were found. It goes on to its end though the client may go away.
    async fn erase(&self, selection: Selection) -> Result<usize, Status> {
        let given = || Status::failed_precondition("only a sidecar can erase");
        let sidecar = self.sidecar.clone().ok_or_else(given)?;
        selection.fault().map_or(Ok(()), |fault| Err(Status::invalid_argument(fault)))?;
        let erasing = tokio::task::spawn_blocking(move || erase::erase(&sidecar.store, &selection));
        let erased =
            erasing.await.map_err(|_| Status::internal("erasing failed, which is a bug"))?;
        erased.map_err(|error| {
            Status::unavailable(format!("cannot erase it all; ask again: {error}"))
        })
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
