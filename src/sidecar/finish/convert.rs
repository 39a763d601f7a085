//! One trace's stored records into its next revision.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use super::pace::{self, Plan};
use super::reroute::reroute;
use crate::Trace;
use crate::analysis::{RunSummary, search_text};
use crate::dialect::route::screen;
use crate::mapping::Conversion;
use crate::observation::SourceForm;
use crate::otlp::{footprint, protobuf};
use crate::revision::set_revision;
use crate::sidecar::metrics::Fate;
use crate::sidecar::process::log;
use crate::sidecar::state::Sidecar;
use crate::sidecar::store::layout::{Counts, Entry, Fragment, Revision};
use crate::sidecar::store::{Aside, Frame, Frames, Job, MAX_CRASHES, Reader, Subject, Suspects};
use crate::telemetry::{Records, TraceId};
use crate::trace::{Diagnostic, DiagnosticCode, EventKind};

const TOO_LARGE: &str = "its records take more than --max-trace-size";

/// Input and output tokens by model.
type Tokens = BTreeMap<String, [u64; 2]>;

/// What became of one job.
pub(super) struct Finished {
    pub fate: Fate,
    /// The records that met this fate.
    pub counts: Counts,
    pub entry: Entry,
    /// What this revision adds to the one before.
    pub tokens: Tokens,
}

impl Finished {
    pub fn new(fate: Fate, counts: Counts, entry: Entry) -> Self {
        Self { fate, counts, entry, tokens: Tokens::new() }
    }
}

pub(super) enum Verdict {
    Finished(Finished),
    NotBefore(Instant),
    Underway(Box<Underway>),
}

/// A job between two steps of its [`Conversion`].
pub(super) struct Underway {
    finished: Finished,
    /// Whether none of its records has been lost.
    is_whole: bool,
    /// For a trial: until when the job waits, unless a turn is found to have ended.
    waits_until: Option<Instant>,
    next: Step,
}

impl Underway {
    /// Whether it is cheap to hold while others take their steps.
    pub fn is_small(&self) -> bool {
        const SMALL_BYTES: u64 = 128 << 10;
        self.finished.entry.fragments.iter().map(|fragment| fragment.len).sum::<u64>()
            <= SMALL_BYTES
    }
}

enum Step {
    Read,
    Assemble(Conversion),
    Finish(Conversion),
    Write(Box<Trace>),
}

pub(super) struct Converter<'s> {
    sidecar: &'s Sidecar,
    suspects: &'s Suspects,
    records: Reader<'s>,
}

impl<'s> Converter<'s> {
    pub fn new(sidecar: &'s Sidecar, suspects: &'s Suspects) -> Self {
        Self { sidecar, suspects, records: sidecar.store.records.reader() }
    }

    pub fn begin(&mut self, job: &mut Job) -> io::Result<Verdict> {
        let Sidecar { store, config, .. } = self.sidecar;
        if job.is_unrouted {
            return reroute(self.sidecar, job, &mut self.records);
        }
        let mut entry = store.index.get(job.id)?.unwrap_or_default();
        let brings_root = job.has_root && !entry.has_root;
        entry.has_root |= job.has_root;
        entry.has_remote_child |= job.has_remote_child;
        let earlier = entry.fragments.len();
        entry.fragments.retain(|fragment| store.records.holds(*fragment));
        entry.has_lost_records |= entry.fragments.len() < earlier;
        entry.fragments.extend(job.extents());
        let mut finished = Finished::new(Fate::Erased, job.counts(), entry);
        if store.tombstones.read().has_trace(job.id) {
            return Ok(Verdict::Finished(finished));
        }

        let entry = &mut finished.entry;
        let size: u64 = entry.fragments.iter().map(|fragment| fragment.len).sum();
        let has_ended = pace::has_ended(entry, job, &mut self.records)?;
        let (now, is_too_large) = (store.machine.instant(), size > config.limits.trace_size);
        let plan = pace::plan(entry, job, has_ended, brings_root, now, config);
        if entry.revision > 0 && !matches!(plan, Plan::Write) {
            // Its row now says that it is running.
            store.announce_change();
        }
        let waits_until = match plan {
            Plan::Write => None,
            Plan::Try(due) if !is_too_large => Some(due),
            Plan::Try(due) | Plan::Wait(due) => return Ok(Verdict::NotBefore(due)),
        };
        entry.conversions += 1;

        let obstacle = if is_too_large {
            TOO_LARGE.into()
        } else if self.suspects.is_guilty(job.id) {
            format!("the process died {MAX_CRASHES} times while converting it")
        } else {
            let underway = Underway { finished, is_whole: true, waits_until, next: Step::Read };
            return Ok(Verdict::Underway(Box::new(underway)));
        };
        finished.fate = self.set_aside(job.id, &mut finished.entry, &obstacle)?;
        Ok(Verdict::Finished(finished))
    }

    /// Takes one step. The last adds a frame to `frames` if the fate is [`Fate::Written`].
    pub fn go_on(
        &mut self,
        job: &mut Job,
        mut underway: Box<Underway>,
        frames: &mut Frames,
    ) -> io::Result<Verdict> {
        let step = || self.step(job.id, &mut underway, frames);
        let obstacle = match catch_unwind(AssertUnwindSafe(step)) {
            Ok(Ok(Some(next))) => {
                underway.next = next;
                return Ok(Verdict::Underway(underway));
            }
            Ok(Ok(None)) => {
                if let Some(due) = underway.waits_until {
                    job.tried = job.fragments.len();
                    return Ok(Verdict::NotBefore(due));
                }
                self.suspects.acquit(job.id);
                return Ok(Verdict::Finished(underway.finished));
            }
            Ok(Err(Obstacle::Io(error))) => return Err(error),
            Ok(Err(obstacle)) => obstacle.to_string(),
            Err(_) => "the converter failed, which is a bug".into(),
        };
        let mut finished = underway.finished;
        finished.fate = self.set_aside(job.id, &mut finished.entry, &obstacle)?;
        Ok(Verdict::Finished(finished))
    }

    fn step(
        &mut self,
        id: TraceId,
        job: &mut Underway,
        frames: &mut Frames,
    ) -> Result<Option<Step>, Obstacle> {
        let finisher = &self.sidecar.config.finisher;
        Ok(match std::mem::replace(&mut job.next, Step::Read) {
            Step::Read => self.read(id, job)?.map(Step::Assemble),
            Step::Assemble(conversion) => {
                Some(Step::Finish(conversion.assemble(&finisher.options)))
            }
            Step::Finish(conversion) => {
                let (entry, losses) = (&mut job.finished.entry, (!job.is_whole).then(records_gone));
                let trace = finisher.finish(conversion, losses, entry.revision);
                let earlier = std::mem::replace(&mut entry.endings, pace::endings(&trace));
                job.waits_until.take_if(|_| entry.endings != earlier);
                job.waits_until.is_none().then(|| Step::Write(trace.into()))
            }
            Step::Write(trace) => {
                self.write(id, *trace, &mut job.finished, frames)?;
                None
            }
        })
    }

    fn read(&mut self, id: TraceId, job: &mut Underway) -> Result<Option<Conversion>, Obstacle> {
        let (config, entry) = (&self.sidecar.config, &job.finished.entry);
        let mut stored = Vec::with_capacity(entry.fragments.len());
        for extent in &entry.fragments {
            stored.extend(self.records.frame(*extent)?);
        }
        job.is_whole = !entry.has_lost_records && stored.len() == entry.fragments.len();
        // Unless a Trace comes of it.
        job.finished.fate = if stored.is_empty() { Fate::Damaged } else { Fate::Skipped };
        let records = decode(id, &stored, config.limits.trace_size as usize)?;
        Ok(config.finisher.read(records, SourceForm::Json))
    }

    fn write(
        &self,
        id: TraceId,
        mut trace: Trace,
        finished: &mut Finished,
        frames: &mut Frames,
    ) -> io::Result<()> {
        let (Sidecar { config, store, .. }, entry) = (self.sidecar, &mut finished.entry);
        let began = trace.metadata.as_ref().and_then(|it| it.created_at.as_ref());
        let began = began.map_or(0, |time| time.unix_nanos() as u64);
        let erased = store.tombstones.read();
        if screen::owners_of_trace(&trace).any(|(owner, id)| erased.has_owner(owner, id, began)) {
            drop(erased);
            finished.fate = Fate::Erased;
            return store.tombstones.add([Subject::Trace(id)]);
        }
        drop(erased);

        let mut tokens = tokens_by_model(&trace);
        let earlier = entry.trace.map(|extent| store.traces.reader().frame(extent)).transpose()?;
        if let Some(earlier) = earlier.flatten() {
            if trace.to_json() == earlier.body() {
                finished.fate = Fate::Duplicate;
                return Ok(());
            }
            subtract(&mut tokens, &serde_json::from_slice(earlier.body()).unwrap_or_default());
        }

        entry.revision += 1;
        set_revision(&mut trace, entry.revision);
        let summary = RunSummary::of(&trace, config.prices.as_ref());
        let meta = Revision {
            trace_id: id.0.into(),
            entry: entry.clone(),
            summary: serde_json::to_vec(&summary)?,
            search_text: search_text(&trace),
        };
        frames.push(&meta, |out| trace.write_json(out));
        (finished.fate, finished.tokens) = (Fate::Written, tokens);
        Ok(())
    }

    /// Writes the records as the Collector's file exporter would, so that `convert` reads them.
    fn set_aside(&mut self, id: TraceId, entry: &mut Entry, why: &str) -> io::Result<Fate> {
        let store = &self.sidecar.store;
        let erased = store.tombstones.read();
        if erased.has_trace(id) {
            return Ok(Fate::Erased);
        }
        let path = store.set_aside.write(Aside::Records(id, entry.covers()), |file| {
            for extent in entry.fragments.iter().filter(|extent| extent.at >= entry.set_aside) {
                if let Some(frame) = self.records.frame(*extent)? {
                    file.write_all(&(frame.body().len() as u32).to_be_bytes())?;
                    file.write_all(frame.body())?;
                }
            }
            Ok(())
        })?;
        entry.set_aside = entry.covers();
        log(format_args!("warning: trace {id} is set aside in {}: {why}", path.display()));
        Ok(Fate::SetAside)
    }
}

#[derive(Debug, thiserror::Error)]
enum Obstacle {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Undecodable(#[from] protobuf::Error),
    #[error("once decoded, {TOO_LARGE}")]
    TooLarge,
}

fn decode(trace_id: TraceId, stored: &[Frame], mut room: usize) -> Result<Records<'_>, Obstacle> {
    let mut records = Records { trace_id, ..Records::default() };
    for frame in stored {
        let is_logs = frame.head.meta::<Fragment>()?.logs > 0;
        let needed = footprint::of_protobuf(frame.body(), is_logs, room);
        room = room.checked_sub(needed).ok_or(Obstacle::TooLarge)?;
        if is_logs {
            records.logs.extend(protobuf::decode_logs(frame.body())?.logs);
        } else {
            records.spans.extend(protobuf::decode_traces(frame.body())?.spans);
        }
    }
    Ok(records)
}

fn records_gone() -> Diagnostic {
    let message = "earlier records of this trace have expired or are damaged; \
                   raise --retain-age or --retain-size if records come this late";
    Diagnostic::new(DiagnosticCode::RecordsGone, None, message)
}

fn tokens_by_model(trace: &Trace) -> Tokens {
    let mut tokens = Tokens::new();
    for event in trace.events() {
        if let EventKind::ModelCall(call) = &event.kind
            && let Some(usage) = &call.usage
        {
            let [input, output] = tokens.entry(call.model.clone()).or_default();
            *input = input.saturating_add(usage.num_prompt_tokens.unwrap_or_default());
            *output = output.saturating_add(usage.num_completion_tokens.unwrap_or_default());
        }
    }
    tokens
}

/// Takes off what an earlier revision has had counted.
fn subtract(tokens: &mut Tokens, earlier: &Trace) {
    for (model, [earlier_input, earlier_output]) in tokens_by_model(earlier) {
        if let Some([input, output]) = tokens.get_mut(&model) {
            *input = input.saturating_sub(earlier_input);
            *output = output.saturating_sub(earlier_output);
        }
    }
}
