//! The second pass: the Trace for each position in the output.

mod native;

use std::io;
use std::ops::Range;

use super::segment::{Content, Native, Piece};
use super::spool::Spool;
use crate::otlp::protobuf::{decode_logs, decode_traces};
use crate::telemetry::Records;
use crate::{Trace, mapping, read};

/// How much of the spool one thread converts at a time.
const JOB_BYTES: usize = 256 << 10;

pub(super) struct Plan {
    pub spool: Spool,
    /// They have the first positions.
    pub natives: Vec<Native>,
    /// The pieces of each OpenTelemetry trace.
    pub groups: Vec<Range<usize>>,
    pub options: mapping::Options,
}

/// Why a position has no Trace.
pub(super) enum Missing {
    NoGenAi,
    /// What is wrong with a native Trace.
    Invalid(String),
    Spool(io::Error),
}

impl Plan {
    pub fn len(&self) -> usize {
        self.natives.len() + self.groups.len()
    }

    /// Runs of positions that are each worth handing to a thread.
    pub fn jobs(&self) -> impl Iterator<Item = Range<usize>> + Send {
        let mut next = 0;
        std::iter::from_fn(move || {
            let (start, mut bytes) = (next, 0);
            while next < self.len() && bytes < JOB_BYTES {
                bytes += self.size(next);
                next += 1;
            }
            (start < next).then_some(start..next)
        })
    }

    /// The bytes that a position has in the spool.
    pub fn size(&self, position: usize) -> usize {
        match self.natives.get(position) {
            Some(native) => native.extent.range.len(),
            None => self.pieces(position).iter().map(|piece| piece.extent.range.len()).sum(),
        }
    }

    fn pieces(&self, position: usize) -> &[Piece] {
        &self.spool.index.pieces[self.groups[position - self.natives.len()].clone()]
    }

    pub fn convert(&self, position: usize) -> Result<Trace, Missing> {
        if let Some(Native { extent, form, .. }) = self.natives.get(position) {
            let json = self.spool.read(extent).map_err(Missing::Spool)?;
            return native::to_trace(&json, *form).map_err(Missing::Invalid);
        }
        self.with_records(position, |records| mapping::to_trace(records, self.options))?
            .ok_or(Missing::NoGenAi)
    }

    /// Reads back the records of an OpenTelemetry trace.
    pub fn with_records<T>(
        &self,
        position: usize,
        visit: impl FnOnce(Records<'_>) -> T,
    ) -> Result<T, Missing> {
        let pieces = self.pieces(position);
        let stored: io::Result<Vec<_>> =
            pieces.iter().map(|p| self.spool.read(&p.extent)).collect();
        let stored = stored.map_err(Missing::Spool)?;

        let mut records = Records { trace_id: pieces[0].trace_id, ..Records::default() };
        let mut parts = Vec::new();
        for (piece, bytes) in pieces.iter().zip(&stored) {
            match piece.content {
                Content::Spans => {
                    decode_traces(bytes).map(|batch| records.spans.extend(batch.spans))
                }
                Content::Parts => decode_traces(bytes).map(|batch| parts.extend(batch.spans)),
                Content::Logs => decode_logs(bytes).map(|batch| records.logs.extend(batch.logs)),
                Content::Labels => Ok(()),
            }
            .map_err(|error| Missing::Spool(io::Error::other(error)))?;
        }
        read::join_parts(parts, &mut records.spans);
        Ok(visit(records))
    }
}
