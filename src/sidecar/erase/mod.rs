//! Erasing traces, conversations and users from the data directory.
//!
//! First the traces are found and get tombstones, from when on nothing more of them is stored. Then
//! every file that holds any of them is written anew without. That second step needs only the
//! tombstones, so after a crash the next start takes it up again.

pub(super) mod late;
mod purge;
mod search;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::config::{Retention, Storage};
use super::machine::RealMachine;
use super::process::Error;
use super::store::{Store, Subject};
use crate::dialect::route::screen::Owner;
use crate::redact::stand_in;
use crate::telemetry::TraceId;
pub(super) use purge::purge;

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
    let erased =
        Store::open(&storage, &[], Default::default(), Arc::new(RealMachine)).and_then(|store| {
            let erased = erase(&store, selection)?;
            Ok(store.close().map(|()| erased)?)
        });
    #[cfg(unix)]
    give_back(directory)?;
    erased
}

/// Gives the files that root has written to the sidecar's own user, who could not open them.
#[cfg(unix)]
fn give_back(directory: &Path) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, lchown};
    let owner = directory.join("version").metadata()?;
    let entries = walkdir::WalkDir::new(directory).min_depth(1).into_iter();
    // That one belongs to the file system, where the directory is a volume.
    for entry in entries.filter_entry(|entry| entry.file_name() != "lost+found").flatten() {
        if owner.uid() != 0 && entry.path().symlink_metadata().is_ok_and(|facts| facts.uid() == 0) {
            lchown(entry.path(), Some(owner.uid()), Some(owner.gid()))?;
        }
    }
    Ok(())
}

/// Returns once it is synced, and tells how many traces were found.
pub(super) fn erase(store: &Store, selection: &Selection) -> io::Result<usize> {
    // Redaction, now or in an earlier run, may have stored an id as its stand-in.
    let stand_ins: Vec<_> = selection.owners().map(|(owner, id)| (owner, stand_in(id))).collect();
    let mut owners: Vec<_> = selection.owners().collect();
    owners.extend(stand_ins.iter().map(|(owner, id)| (*owner, id.as_str())));
    store.tombstones.add(owners.iter().map(|(owner, id)| Subject::Owner(*owner, id)))?;

    let mut ids = search::traces_of(&owners, store)?;
    let mut absent = 0;
    for id in selection.traces.iter().filter_map(|id| TraceId::from_hex(id)) {
        let is_stored = (store.waiting.contains(id) || store.index.get(id)?.is_some())
            && !store.tombstones.read().has_trace(id);
        absent += usize::from(ids.insert(id) && !is_stored);
    }
    let preludes = search::preludes(&ids, store)?;
    store.tombstones.add(ids.union(&preludes).copied().map(Subject::Trace))?;
    store.announce_change();
    purge(store)?;
    Ok(ids.difference(&preludes).count().saturating_sub(absent))
}
