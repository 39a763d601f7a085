//! Records that come, or are given their trace, after an erasure.

use std::io;
use std::sync::RwLockReadGuard;

use foldhash::HashSet;

use crate::otlp::Batch;
use crate::sidecar::store::{Erased, Place, Store, Subject};

/// Places the records, and erases the traces of those that name an erased owner: the rest of such a
/// trace, stored or yet to come, may not name one. Gives the tombstones as they then are.
pub(in crate::sidecar) fn place<'s>(
    store: &'s Store,
    batch: &Batch,
) -> io::Result<(Vec<Option<Place>>, RwLockReadGuard<'s, Erased>)> {
    let places = store.routes.place(batch, &store.tombstones.read());
    loop {
        let erased = store.tombstones.read();
        let owned = places.iter().zip(erased.owned(batch)).filter(|(_, is_owned)| *is_owned);
        let traces = owned.filter_map(|(place, _)| Some(place.as_ref()?.to.trace));
        let new: HashSet<_> = traces.filter(|id| !erased.has_trace(*id)).collect();
        if new.is_empty() {
            return Ok((places, erased));
        }
        drop(erased);
        store.tombstones.add(new.into_iter().map(Subject::Trace))?;
    }
}

/// Takes out of a request what has been erased. Gives the edition of the tombstones that the rest
/// has passed.
pub(in crate::sidecar) fn sift(store: &Store, batch: &mut Batch) -> io::Result<u64> {
    if store.tombstones.read().edition() == 0 {
        return Ok(0);
    }
    let (places, erased) = place(store, batch)?;
    // A record whose place is still in doubt is stored, and looked at again when it is routed.
    let is_late = |Place { to, .. }| !to.is_fallback && erased.has_trace(to.trace);
    let mut places = places.into_iter();
    batch.spans.retain(|_| !places.next().flatten().is_some_and(is_late));
    batch.logs.retain(|_| !places.next().flatten().is_some_and(is_late));
    erased.sift(batch);
    Ok(erased.edition())
}
