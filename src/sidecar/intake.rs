//! Adding records to the store.
//!
//! Once a trace has a fragment, all its records are fragments: plain records that came before are
//! copied with the first one, and those that come later are copied as they come.

use std::io;

use foldhash::{HashMap, HashSet};

use super::health::Component;
use super::metrics::Fate;
use super::process::lock;
use super::state::Sidecar;
use super::store::layout::{Counts, Fragment, Plain};
use super::store::{Frames, Store};
use crate::dialect::route::Session;
use crate::otlp::protobuf;
use crate::telemetry::{Log, Span, SpanId, TraceId};

/// In `Span.flags`: the parent is known to be in another process.
const REMOTE_PARENT: u32 = 0x300;

/// What one request adds, ready to be written.
#[derive(Default)]
pub(super) struct Intake {
    records: Frames,
    /// One for each frame of `records`.
    fragments: Vec<(TraceId, Fragment)>,
    plain: Frames,
    /// One for each frame of `plain`.
    plain_metas: Vec<Plain>,
    /// For the queue of each signal.
    pub forward: [Frames; 3],
    pub invalid: Counts,
    pub erased: Counts,
    /// Records that were counted as received when they first came.
    pub counted: Counts,
    /// Plain records, and logs that belong to no trace.
    pub skipped: Counts,
    /// Once it is stored: the traces that it gave a fragment, perhaps made of its plain records.
    pub traces: Vec<TraceId>,
    /// Of the tombstones that its records have passed.
    edition: u64,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum NotStored {
    #[error("cannot store the request: {0}")]
    Io(#[from] io::Error),
    /// The records must be checked against the new tombstones.
    #[error("something was erased while the request was under way")]
    Outdated,
}

impl Intake {
    pub fn new(edition: u64) -> Self {
        Self { edition, ..Self::default() }
    }

    /// The bytes of its frames.
    pub fn len(&self) -> usize {
        self.records.len() + self.plain.len() + self.forward.iter().map(Frames::len).sum::<usize>()
    }

    /// Stores the records that it has so far, to free their memory.
    pub fn store_early(&mut self, sidecar: &Sidecar) -> Result<(), NotStored> {
        // The queues do not tell a request that comes again from a new one, so they wait for the end.
        let forward = std::mem::take(&mut self.forward);
        store(sidecar, &mut [&mut *self])?;
        *self =
            Self { forward, traces: std::mem::take(&mut self.traces), ..Self::new(self.edition) };
        Ok(())
    }

    /// Makes room for fragments, before the first is pushed.
    pub fn reserve(&mut self, bytes: usize) {
        self.records = Frames::with_capacity(bytes);
    }

    /// Spans, or logs, that wait for their session's other records.
    pub fn push_unrouted(&mut self, session: Session, spans: &[Span], logs: &[Log]) {
        // The session's own id may be that of a Trace.
        let id = TraceId::derived(&session.0);
        self.push_as(Fragment { is_unrouted: true, ..Fragment::default() }, id, spans, logs);
    }

    /// Such records, once their trace is known.
    pub fn push_routed(&mut self, id: TraceId, spans: &[Span], logs: &[Log], has_ended: bool) {
        let mut of_spans = describe(spans);
        // Each step of a turn may be the root of a trace of its own.
        of_spans.has_root = has_ended || (of_spans.has_root && spans[0].trace_id == id);
        self.push_as(of_spans, id, spans, &[]);
        self.push_as(Fragment { has_root: has_ended, ..Fragment::default() }, id, &[], logs);
    }

    /// Spans, or logs, that name their trace.
    pub fn push(&mut self, id: TraceId, spans: &[Span], logs: &[Log]) {
        self.push_as(describe(spans), id, spans, logs);
    }

    fn push_as(&mut self, mut fragment: Fragment, id: TraceId, spans: &[Span], logs: &[Log]) {
        if !spans.is_empty() || !logs.is_empty() {
            fragment.trace_id = id.0.into();
            (fragment.spans, fragment.logs) = (spans.len() as u64, logs.len() as u64);
            self.records.push(&fragment, |out| encode(spans, logs, out));
            self.fragments.push((id, fragment));
        }
    }

    /// Spans, or logs, of any traces that show no GenAI work.
    pub fn push_plain(&mut self, spans: &[Span], logs: &[Log]) {
        let ids =
            spans.iter().map(|span| span.trace_id).chain(logs.iter().flat_map(|it| it.trace_id));
        let meta = Plain::new(ids, spans.is_empty());
        self.plain.push(&meta, |out| encode(spans, logs, out));
        self.plain_metas.push(meta);
        self.skipped += Counts { spans: spans.len() as u64, logs: logs.len() as u64 };
    }

    /// Makes fragments of the records of the `wanted` traces in a plain frame.
    fn copy_plain(
        &mut self,
        meta: &Plain,
        body: &[u8],
        wanted: &HashSet<TraceId>,
        is_counted: bool,
    ) {
        if !meta.ids().any(|id| wanted.contains(&id)) {
            return;
        }
        let decode = if meta.is_logs { protobuf::decode_logs } else { protobuf::decode_traces };
        let batch = decode(body).unwrap_or_default();
        let mut by_trace = HashMap::<TraceId, (Vec<Span>, Vec<Log>)>::default();
        for span in batch.spans {
            by_trace.entry(span.trace_id).or_default().0.push(span);
        }
        for log in batch.logs {
            by_trace.entry(log.trace_id.unwrap_or_default()).or_default().1.push(log);
        }
        for (id, (spans, logs)) in by_trace.into_iter().filter(|(id, _)| wanted.contains(id)) {
            self.push_as(Fragment { is_counted, ..describe(&spans) }, id, &spans, &logs);
        }
    }
}

fn encode(spans: &[Span], logs: &[Log], out: &mut Vec<u8>) {
    protobuf::encode_traces(spans, out);
    protobuf::encode_logs(logs, out);
}

/// What these spans tell of whether their trace has ended.
fn describe(spans: &[Span]) -> Fragment {
    let number = |id: SpanId| u64::from_le_bytes(id.0);
    let mut fragment = Fragment::default();
    for span in spans {
        if span.end == 0 {
            fragment.awaited.push(number(span.span_id));
            continue;
        }
        fragment.ended.push(number(span.span_id));
        match span.parent {
            None => fragment.has_root = true,
            Some(_) if span.flags & REMOTE_PARENT == REMOTE_PARENT => {
                fragment.has_remote_child = true;
            }
            Some(parent) => fragment.awaited.push(number(parent)),
        }
    }
    fragment.ended.sort_unstable();
    fragment.awaited.sort_unstable();
    fragment.awaited.dedup();
    fragment.awaited.retain(|id| fragment.ended.binary_search(id).is_err());
    fragment
}

/// Syncs the requests, all with one sync for each journal, and lets their traces wait.
pub(super) fn store(sidecar: &Sidecar, group: &mut [&mut Intake]) -> Result<(), NotStored> {
    let _adding = lock(&sidecar.store.adding);
    let erased = sidecar.store.tombstones.read();
    if group.iter().any(|intake| intake.len() > 0 && intake.edition != erased.edition()) {
        return Err(NotStored::Outdated);
    }
    let result = append(sidecar, group);
    sidecar.health.record(Component::Records, &result);
    sidecar.tidy_if_full();
    Ok(result?)
}

fn append(sidecar: &Sidecar, group: &mut [&mut Intake]) -> io::Result<()> {
    let Sidecar { store, metrics, .. } = sidecar;
    let mut copies = copy_plain_records(store, group)?;
    let [mut invalid, mut erased, mut skipped, mut counted] = [Counts::default(); 4];
    let (mut records, mut fragments) =
        (vec![&mut copies.records], Vec::from_iter(&copies.fragments));
    let (mut plain, mut plain_metas) = (Vec::new(), Vec::new());
    for intake in &mut *group {
        records.push(&mut intake.records);
        fragments.extend(&intake.fragments);
        plain.push(&mut intake.plain);
        plain_metas.extend(&intake.plain_metas);
        invalid += intake.invalid;
        erased += intake.erased;
        skipped += intake.skipped;
        counted += intake.counted;
    }
    copies.fragments.iter().for_each(|(_, fragment)| skipped = skipped - fragment.counts());

    store.records.append(records, |extents| {
        let mut counts = Counts::default();
        fragments.iter().for_each(|(_, fragment)| counts += fragment.counts());
        metrics.accepted(counts - counted);
        let placed = fragments.iter().zip(extents);
        store.waiting.add(placed.map(|((id, fragment), extent)| (*id, fragment, *extent)));
    })?;
    store.plain.append(plain, plain_metas)?;
    metrics.passed_over(invalid, Fate::Invalid);
    metrics.passed_over(erased, Fate::Erased);
    metrics.passed_over(skipped, Fate::Skipped);
    // Last, because after a failure the sender repeats all, and only these are not deduplicated.
    for (signal, queue) in store.queues.iter().enumerate() {
        queue.journal.append(group.iter_mut().map(|intake| &mut intake.forward[signal]), |_| {})?;
    }
    Ok(())
}

/// Fragments of the plain records, stored or in `group`, whose traces have fragments after it.
fn copy_plain_records(store: &Store, group: &mut [&mut Intake]) -> io::Result<Intake> {
    let genai: HashSet<_> = group.iter().flat_map(|it| &it.fragments).map(|(id, _)| *id).collect();
    let plain = || group.iter().flat_map(|intake| &intake.plain_metas).flat_map(Plain::ids);
    // A trace enters the index before it stops waiting.
    let mut unknown = store.waiting.absent(genai.iter().copied().chain(plain()));
    store.index.remove_known(&mut unknown)?;
    let (new, still_plain): (Vec<_>, Vec<_>) = unknown.iter().partition(|id| genai.contains(id));

    let (mut copies, mut reader) = (Intake::default(), store.plain.journal.reader());
    let positions = store.plain.find(&new);
    let new = HashSet::from_iter(new);
    for at in positions {
        if let Some(head) = reader.head_at(at)?
            && let Some(frame) = reader.frame(head.extent)?
        {
            copies.copy_plain(&head.meta()?, frame.body(), &new, true);
        }
    }
    let still_plain = HashSet::from_iter(still_plain);
    let wanted = plain().filter(|id| !still_plain.contains(id)).collect();
    for intake in group {
        let earlier = copies.fragments.len();
        for (meta, body) in intake.plain_metas.iter().zip(intake.plain.bodies()) {
            copies.copy_plain(meta, body, &wanted, false);
        }
        let fragments = intake.fragments.iter().chain(&copies.fragments[earlier..]);
        intake.traces.extend(fragments.map(|(id, _)| *id));
    }
    Ok(copies)
}
