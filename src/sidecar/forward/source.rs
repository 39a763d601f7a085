//! The frames that an output forwards, as export requests.

use std::io;
use std::panic::catch_unwind;

use crate::otlp::Batch;
use crate::send::Signal;
use crate::sidecar::config::{Forward, Output};
use crate::sidecar::payload::Payload;
use crate::sidecar::state::Sidecar;
use crate::sidecar::store::layout::{Extent, Relayed};
use crate::sidecar::store::{Cursor, Frame, Head, MAX_CRASHES, Suspects, WorkerSlot};
use crate::telemetry::TraceId;
use crate::{Trace, export};

pub(super) struct Source<'s> {
    sidecar: &'s Sidecar,
    cursor: &'s Cursor,
    /// For an output that makes spans of Traces.
    exporting: Option<(Suspects, WorkerSlot)>,
    exports_json: bool,
    /// A large request is sent in many parts, and need not be made for each.
    last: Option<(Extent, Payload)>,
}

impl<'s> Source<'s> {
    pub fn open(sidecar: &'s Sidecar, forward: &Forward, cursor: &'s Cursor) -> io::Result<Self> {
        let mut exporting = None;
        if cursor.output == Output::Genai {
            let suspects = Suspects::open(sidecar.store.directory.join("exporting"), 1, |_| true)?;
            exporting = Some(suspects.slot(0).map(|slot| (suspects, slot))?);
        }
        let exports_json = forward.sends_json(false);
        Ok(Self { sidecar, cursor, exporting, exports_json, last: None })
    }

    /// Whether the frame's request is JSON.
    pub fn is_json(&self, head: &Head) -> io::Result<bool> {
        Ok(if self.exporting.is_some() {
            self.exports_json
        } else {
            head.meta::<Relayed>()?.is_json
        })
    }

    /// `None` when there is nothing to send: the frame is gone, or its Trace has been set aside.
    pub fn load(&mut self, extent: Extent) -> io::Result<Option<Payload>> {
        let journal = &self.cursor.journal;
        self.last.take_if(|(last, _)| *last != extent || !journal.holds(extent));
        if self.last.is_none() {
            let payload = match journal.reader().frame(extent)? {
                Some(frame) if self.exporting.is_some() => self.export(frame)?,
                frame => frame.map(Payload::queued).transpose()?,
            };
            self.last = payload.map(|payload| (extent, payload));
        }
        Ok(self.last.as_ref().map(|(_, payload)| payload.clone()))
    }

    pub fn release_memory(&mut self) {
        self.last = None;
    }

    fn export(&mut self, frame: Frame) -> io::Result<Option<Payload>> {
        let Some((suspects, slot)) = &mut self.exporting else { return Ok(None) };
        let (revision, is_json) =
            (TraceId::derived(&frame.head.extent.at.to_le_bytes()), self.exports_json);
        let obstacle = if frame.body().len() as u64 > self.sidecar.config.limits.export_size {
            "it is larger than --max-export-size".into()
        } else if suspects.is_guilty(revision) {
            format!("the process died {MAX_CRASHES} times while exporting it")
        } else {
            slot.set(Some(revision));
            let exported = catch_unwind(|| {
                let spans =
                    export::to_spans(&serde_json::from_slice::<Trace>(frame.body()).ok()?, true);
                Some(Payload::encode(Signal::Traces, is_json, &Batch { spans, ..Batch::default() }))
            });
            slot.set(None);
            suspects.acquit(revision);
            match exported {
                Ok(Some(payload)) => return Ok(Some(payload)),
                _ => "it cannot be exported, which is a bug".into(),
            }
        };
        self.sidecar.set_aside(&frame, self.cursor.output, &obstacle).map(|()| None)
    }
}
