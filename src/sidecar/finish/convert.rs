//! One trace's stored records into its next revision.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::Finished;
use crate::analysis::{RunSummary, search_text};
use crate::otlp::protobuf;
use crate::sidecar::metrics::Fate;
use crate::sidecar::store::layout::{Entry, Fragment, Revision};
use crate::sidecar::store::{Frame, Frames, Job, MAX_CRASHES, Reader, Suspects};
use crate::sidecar::{Sidecar, log};
use crate::telemetry::{Records, TraceId};
use crate::trace::{Diagnostic, EventKind};
use crate::{Trace, mapping};

/// Input and output tokens by model.
pub(super) type Tokens = BTreeMap<String, [u64; 2]>;

pub(super) struct Converter<'s> {
    sidecar: &'s Sidecar,
    suspects: &'s Suspects,
    records: Reader<'s>,
}

impl<'s> Converter<'s> {
    pub fn new(sidecar: &'s Sidecar, suspects: &'s Suspects) -> Self {
        Self { sidecar, suspects, records: sidecar.store.records.reader() }
    }

    /// Adds a frame to `frames` if the fate is [`Fate::Written`]. `None` while the root may yet come.
    pub fn finish(&mut self, job: &Job, frames: &mut Frames) -> io::Result<Option<Finished>> {
        let mut entry = self.sidecar.store.index.get(job.id)?.unwrap_or_default();
        entry.has_root |= job.has_root;
        if !entry.has_root && job.patience.is_some() {
            return Ok(None);
        }
        entry.fragments.extend(&job.fragments);
        let mut finished = Finished { fate: Fate::SetAside, entry, tokens: Tokens::new() };

        let limit = self.sidecar.config.limits.trace_size;
        let retained = self.sidecar.store.records.start();
        let stored = finished.entry.fragments.iter().filter(|fragment| fragment.at >= retained);
        let size: u64 = stored.map(|fragment| fragment.len).sum();
        let obstacle = if size > limit {
            format!("its {size} bytes are more than --max-trace-size")
        } else if self.suspects.is_guilty(job.id) {
            format!("the process died {MAX_CRASHES} times while converting it")
        } else {
            let converting = AssertUnwindSafe(|| self.convert(job.id, &mut finished, frames));
            match catch_unwind(converting) {
                Ok(Ok(())) => return Ok(Some(finished)),
                Ok(Err(Obstacle::Io(error))) => return Err(error),
                Ok(Err(Obstacle::Undecodable(error))) => error.to_string(),
                Err(_) => "the converter failed, which is a bug".into(),
            }
        };
        self.set_aside(job.id, &mut finished.entry, &obstacle)?;
        Ok(Some(finished))
    }

    fn convert(
        &mut self,
        id: TraceId,
        finished: &mut Finished,
        frames: &mut Frames,
    ) -> Result<(), Obstacle> {
        let (config, entry) = (&self.sidecar.config, &mut finished.entry);
        let mut stored = Vec::with_capacity(entry.fragments.len());
        for extent in &entry.fragments {
            stored.extend(self.records.frame(*extent)?);
        }
        let Some(mut trace) = mapping::to_trace(decode(id, &stored)?, config.mapping) else {
            finished.fate = if stored.is_empty() { Fate::Damaged } else { Fate::Skipped };
            return Ok(());
        };
        if let Some(redactor) = &config.redactor {
            // A secret that was streamed in chunks is whole only now.
            redactor.redact_trace(&mut trace);
        }
        if stored.len() < entry.fragments.len() {
            trace.add_diagnostic(&records_gone());
        }

        let mut tokens = tokens_by_model(&trace);
        let traces = &self.sidecar.store.traces;
        let earlier = entry.trace.map(|extent| traces.reader().frame(extent)).transpose()?;
        if let Some(earlier) = earlier.flatten() {
            trace.extra_mut().insert("revision".into(), entry.revision.into());
            if sonic_rs::to_vec(&trace).is_ok_and(|json| json == earlier.body()) {
                finished.fate = Fate::Duplicate;
                return Ok(());
            }
            subtract(&mut tokens, &serde_json::from_slice(earlier.body()).unwrap_or_default());
        }

        entry.revision += 1;
        trace.extra_mut().insert("revision".into(), entry.revision.into());
        let summary = RunSummary::of(&trace, config.prices.as_ref());
        let meta = Revision {
            trace_id: id.0.into(),
            entry: entry.clone(),
            summary: serde_json::to_vec(&summary).map_err(io::Error::from)?,
            search_text: search_text(&trace),
        };
        // A Trace has only string keys, and memory takes every write.
        frames.push(&meta, |out| drop(sonic_rs::to_writer(out, &trace)));
        (finished.fate, finished.tokens) = (Fate::Written, tokens);
        Ok(())
    }

    /// Writes the records as the Collector's file exporter would, so that `convert` reads them.
    fn set_aside(&mut self, id: TraceId, entry: &mut Entry, why: &str) -> io::Result<()> {
        let name = format!("{id}-{}.otlp.pb", entry.covers());
        let path = self.sidecar.store.set_aside(&name, |file| {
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
        Ok(())
    }
}

#[derive(Debug, thiserror::Error)]
#[error(transparent)]
enum Obstacle {
    Io(#[from] io::Error),
    Undecodable(#[from] protobuf::Error),
}

fn decode(trace_id: TraceId, stored: &[Frame]) -> Result<Records<'_>, Obstacle> {
    let mut records = Records { trace_id, ..Records::default() };
    for frame in stored {
        if frame.head.meta::<Fragment>()?.logs > 0 {
            records.logs.extend(protobuf::decode_logs(frame.body())?.logs);
        } else {
            records.spans.extend(protobuf::decode_traces(frame.body())?.spans);
        }
    }
    Ok(records)
}

fn records_gone() -> Diagnostic {
    Diagnostic {
        code: "records_gone".into(),
        span_id: None,
        message: "earlier records of this trace have expired or are damaged; \
                  raise --retain-age or --retain-size if records come this late"
            .into(),
        loss: true,
    }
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
