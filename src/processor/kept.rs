//! A delivered trace's records, as they are kept for a later revision.
//!
//! The SDK's own records are many small blocks from the application's heap. Were those held for the
//! whole revision window, the application would build every new span in cold memory, which doubles
//! the time of a span. Packed as OTLP, they go back at once.

use crate::otlp::protobuf::{decode_logs, decode_traces, encode_logs, encode_traces};
use crate::telemetry::{Records, TraceId};

#[derive(Default)]
pub(super) struct Kept {
    packed: Box<[u8]>,
    logs_start: usize,
    count: usize,
}

impl Kept {
    pub fn pack(records: &Records) -> Self {
        // Past the sizes that an allocator would serve from the application's freed blocks.
        let mut packed = Vec::with_capacity(16 << 10);
        encode_traces(&records.spans, &mut packed);
        let logs_start = packed.len();
        encode_logs(&records.logs, &mut packed);
        Self {
            packed: packed.as_slice().into(),
            logs_start,
            count: records.spans.len() + records.logs.len(),
        }
    }

    /// Has fewer than [`count`](Self::count) records where OTLP cannot say one, such as a value
    /// nested too deep.
    pub fn unpack(&self, trace_id: TraceId) -> Records<'_> {
        let (spans, logs) = self.packed.split_at(self.logs_start);
        Records {
            trace_id,
            spans: decode_traces(spans).unwrap_or_default().spans,
            logs: decode_logs(logs).unwrap_or_default().logs,
        }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn size(&self) -> usize {
        self.packed.len()
    }
}
