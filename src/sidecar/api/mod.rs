//! Getting Traces out, over HTTP and gRPC, from the store or from a given list.

mod catalog;
pub(super) mod grpc;
pub(super) mod http;
mod query;

use std::io;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use foldhash::HashMap;
use tokio::sync::Semaphore;
use tonic::Status;

use super::store::layout::{self, Revision};
use super::store::{Journal, Reader};
use super::{Sidecar, cores, lock};
use crate::Trace;
use crate::analysis::{self, Filter, Prices, RunSummary};
use crate::telemetry::TraceId;
use catalog::{Catalog, Page, Place, Row};
use query::Query;

pub(super) struct Api {
    /// `None` for given Traces.
    sidecar: Option<Arc<Sidecar>>,
    listed: Mutex<Listed>,
    /// One permit for each core, so that searches cannot take all the blocking threads.
    working: Arc<Semaphore>,
}

/// The catalog, and the part of the journal that it shows. It is read only when somebody lists.
#[derive(Default)]
struct Listed {
    catalog: Arc<Catalog>,
    start: u64,
    end: u64,
}

impl Api {
    pub fn stored(sidecar: &Arc<Sidecar>) -> Arc<Self> {
        Self::new(Some(sidecar.clone()), Catalog::default())
    }

    /// Each Trace must have a trace id of its own.
    pub fn given(traces: Vec<Trace>, prices: Option<&Prices>) -> Arc<Self> {
        let row = |trace: Trace| {
            let json = serde_json::to_vec(&trace).unwrap_or_default().into();
            let place = Place::Held { json, search_text: analysis::search_text(&trace) };
            let id = trace.trace_id().unwrap_or_default().into();
            Arc::new(Row::new(id, RunSummary::of(&trace, prices), place))
        };
        Self::new(None, Catalog::new(traces.into_iter().map(row).collect()))
    }

    fn new(sidecar: Option<Arc<Sidecar>>, catalog: Catalog) -> Arc<Self> {
        let listed = Mutex::new(Listed { catalog: Arc::new(catalog), start: 0, end: 0 });
        Arc::new(Self { sidecar, listed, working: Arc::new(Semaphore::new(cores())) })
    }

    fn journal(&self) -> Option<&Journal> {
        Some(&self.sidecar.as_ref()?.store.traces)
    }

    /// A number that changes whenever the stored runs do.
    fn version(&self) -> u64 {
        self.journal().map_or(0, |journal| journal.start() + journal.end())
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
        result.map_err(|error| Status::unavailable(format!("cannot read the store: {error}")))
    }

    async fn list(self: &Arc<Self>, query: Query) -> Result<Page, Status> {
        self.work(move |api| {
            let mut reader = api.journal().map(Journal::reader);
            api.catalog()?.page(&query, |row| has_text(row, &query.filter, &mut reader))
        })
        .await
    }

    /// The JSON of a Trace, and its revision where it has one.
    async fn get(
        self: &Arc<Self>,
        id: String,
        whole_conversation: bool,
    ) -> Result<(Bytes, u64), Status> {
        let found = self.work(move |api| match &api.sidecar {
            _ if whole_conversation => Ok(api.conversation(&id)?.map(|json| (json, 0))),
            Some(sidecar) => {
                let latest = TraceId::from_hex(&id).map(|id| sidecar.store.latest(id));
                let Some(frame) = latest.transpose()?.flatten() else { return Ok(None) };
                let revision = frame.head.meta::<Revision>()?.entry.revision;
                Ok(Some((frame.into_body(), revision)))
            }
            None => match api.catalog()?.rows().iter().find(|row| row.key.id == id) {
                Some(row) => Ok(json_of(row, &mut None)?.map(|json| (json, 0))),
                None => Ok(None),
            },
        });
        found.await?.ok_or_else(|| Status::not_found("no finished Trace has this id"))
    }

    fn conversation(&self, id: &str) -> io::Result<Option<Bytes>> {
        let id = if self.sidecar.is_some() { id.to_ascii_lowercase() } else { id.into() };
        let catalog = self.catalog()?;
        let mut reader = self.journal().map(Journal::reader);
        let mut traces = Vec::new();
        for row in catalog.conversation_of(&id).unwrap_or_default() {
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
        let mut listed = lock(&self.listed);
        if let Some(journal) = self.journal()
            && (journal.start(), journal.end()) != (listed.start, listed.end)
        {
            *listed = listed.caught_up(journal)?;
        }
        Ok(listed.catalog.clone())
    }
}

impl Listed {
    fn caught_up(&self, journal: &Journal) -> io::Result<Self> {
        let (start, mut end) = (journal.start(), self.end);
        let (mut reader, mut new) = (journal.reader(), HashMap::default());
        while let Some(head) = reader.next_head(&mut end)? {
            let revision: Revision = head.meta()?;
            let id = layout::trace_id(&revision.trace_id)?.hex();
            let summary = serde_json::from_slice(&revision.summary).unwrap_or_default();
            new.insert(id.clone(), Arc::new(Row::new(id, summary, Place::Stored(head.extent))));
        }
        let is_current = |row: &&Arc<Row>| {
            matches!(row.place, Place::Stored(extent) if extent.at >= start)
                && !new.contains_key(&row.key.id)
        };
        let mut rows: Vec<_> = self.catalog.rows().iter().filter(is_current).cloned().collect();
        rows.extend(new.into_values());
        Ok(Self { catalog: Arc::new(Catalog::new(rows)), start, end })
    }
}

/// `None` when retention has just taken it.
fn json_of(row: &Row, reader: &mut Option<Reader>) -> io::Result<Option<Bytes>> {
    Ok(match (&row.place, reader) {
        (Place::Held { json, .. }, _) => Some(json.clone()),
        (Place::Stored(extent), Some(reader)) => reader.frame(*extent)?.map(|it| it.into_body()),
        (Place::Stored(_), None) => None,
    })
}

fn has_text(row: &Row, filter: &Filter, reader: &mut Option<Reader>) -> io::Result<bool> {
    Ok(match (&row.place, reader) {
        (Place::Held { search_text, .. }, _) => filter.matches_text(search_text),
        (Place::Stored(extent), Some(reader)) => match reader.next_head(&mut { extent.at })? {
            Some(head) if head.extent == *extent => {
                filter.matches_text(&head.meta::<Revision>()?.search_text)
            }
            _ => false,
        },
        (Place::Stored(_), None) => false,
    })
}
