//! Erasing on a client's request.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;

use tonic::Status;

use super::Api;
use super::catalog::ListedRun;
use super::listing::read_row;
use crate::sidecar::erase::{Selection, erase};
use crate::sidecar::process::log;

impl Api {
    /// The conversation that run `id` is part of: its listed runs, and its ids. Those lead to the
    /// runs beyond the list, and to records that are in no run.
    pub(super) fn whole_conversation(&self, id: String) -> io::Result<Selection> {
        let mut runs = self.runs_beside(&id)?;
        let is_listed = !runs.is_empty();
        if !is_listed && let Some((sidecar, frame)) = self.sidecar.as_ref().zip(self.latest(&id)?) {
            runs.push(Arc::new(read_row(sidecar, &frame.head)?));
        }
        let mut traces = BTreeSet::from_iter(runs.iter().map(|run| run.key.id.clone()));
        let mut ids = BTreeSet::from_iter(runs.iter().flat_map(|run| conversation_ids(run)));
        // A sub-agent may have the same id in its work for other conversations.
        for other in self.catalog()?.rows() {
            if is_listed && !traces.contains(&other.key.id) {
                conversation_ids(other).for_each(|id| _ = ids.remove(id));
            }
        }
        traces.insert(id);
        let conversations = ids.into_iter().cloned().collect();
        Ok(Selection { traces: Vec::from_iter(traces), conversations, users: Vec::new() })
    }

    /// Tells how many traces were found. It goes on to its end though the client may go away.
    pub(super) async fn erase(&self, selection: Selection) -> Result<usize, Status> {
        let given = || Status::failed_precondition("only a sidecar can erase");
        let sidecar = self.sidecar.clone().ok_or_else(given)?;
        selection.fault().map_or(Ok(()), |fault| Err(Status::invalid_argument(fault)))?;
        let erasing = tokio::task::spawn_blocking(move || {
            let found = erase(&sidecar.store, &selection).map_err(|error| {
                Status::unavailable(format!("cannot erase it all; ask again: {error}"))
            })?;
            let Selection { traces, conversations, users } = &selection;
            let [traces, conversations, users] = [traces, conversations, users].map(Vec::len);
            log(format_args!(
                "traces erased: {found}; ids given of traces: {traces}, \
                 of conversations: {conversations}, of users: {users}"
            ));
            Ok(found)
        });
        erasing.await.map_err(|_| Status::internal("erasing failed, which is a bug"))?
    }
}

fn conversation_ids(run: &ListedRun) -> impl Iterator<Item = &String> {
    run.summary.conversation_id.iter().chain(&run.summary.session_id).filter(|id| !id.is_empty())
}
