//! One export request into what is stored: decompressed, checked, redacted and split by trace.

use std::borrow::Cow;
use std::io::Read;

use bytes::Bytes;
use foldhash::HashMap;
use tonic::Status;

use crate::convert::trace_of;
use crate::json::{Document, Kind};
use crate::otlp::{self, Batch, protobuf};
use crate::send::{Receipt, Signal};
use crate::sidecar::config::{Config, ForwardAs};
use crate::sidecar::metrics::Counts;
use crate::sidecar::store::Frames;
use crate::sidecar::store::layout::{Fragment, Relayed};
use crate::telemetry::{Span, TraceId};

/// In `Span.flags`: the parent is known to be in another process.
const REMOTE_PARENT: u32 = 0x300;
/// Each trace's share repeats its resource, so a request can grow, but not past this many limits.
const MAX_GROWTH: u64 = 4;

#[derive(Clone, Copy)]
pub(crate) enum Compression {
    None,
    Gzip,
    Deflate,
    Zstd,
}

/// An export request as it came.
pub(crate) struct Upload {
    pub signal: Signal,
    pub is_json: bool,
    pub compression: Compression,
    pub body: Bytes,
}

#[derive(Default)]
pub(crate) struct Prepared {
    pub records: Frames,
    /// One for each frame of `records`.
    pub fragments: Vec<(TraceId, Fragment)>,
    pub forward: Frames,
    pub receipt: Receipt,
    /// Logs that belong to no trace.
    pub unattached: Counts,
}

pub(crate) fn too_large(limit: u64) -> Status {
    Status::resource_exhausted(format!(
        "the request is larger than {limit} bytes; send smaller batches or raise --max-request-size"
    ))
}

pub(crate) fn prepare(upload: &Upload, config: &Config) -> Result<Prepared, Status> {
    let body = decompress(upload, config.limits.request_size)?;
    let (text, document);
    let mut batch = if upload.is_json {
        text = json_text(&body);
        document = Document::parse(&text).map_err(|error| invalid_at(error, error.offset))?;
        match upload.signal {
            Signal::Metrics if document.root().kind() == Kind::Object => Batch::default(),
            _ => otlp::json::decode(document.root())
                .map_err(|error| invalid_at(error, error.offset))?,
        }
    } else {
        decode_protobuf(upload.signal, &body)
            .map_err(|error| Status::invalid_argument(error.to_string()))?
    };
    if let Some(redactor) = &config.redactor {
        batch.spans.iter_mut().for_each(|span| redactor.redact_span(span));
        batch.logs.iter_mut().for_each(|log| redactor.redact_log(log));
    }

    let mut prepared = Prepared::default();
    if let Some(first) = batch.rejected.first() {
        prepared.receipt =
            Receipt { rejected: batch.rejected.len() as u64, message: first.to_string() };
    }
    prepared.queue_for_forwarding(upload, &body, &batch, config);
    if upload.signal != Signal::Metrics {
        prepared.records = Frames::with_capacity(body.len() + body.len() / 4);
        prepared.split(batch, config.limits.request_size)?;
    }
    Ok(prepared)
}

/// A length limit can end a string inside a character, which must not cost the whole request.
pub(crate) fn json_text(body: &[u8]) -> Cow<'_, str> {
    simdutf8::basic::from_utf8(body).map_or_else(|_| String::from_utf8_lossy(body), Cow::Borrowed)
}

fn invalid_at(error: impl std::fmt::Display, offset: usize) -> Status {
    Status::invalid_argument(format!("{error}, at byte {offset}"))
}

fn decompress(upload: &Upload, limit: u64) -> Result<Bytes, Status> {
    let packed = &upload.body[..];
    let mut body = Vec::new();
    let mut unpack = |decoder: &mut dyn Read| decoder.take(limit + 1).read_to_end(&mut body);
    let size = match upload.compression {
        Compression::None => Ok(packed.len()),
        Compression::Gzip => unpack(&mut flate2::bufread::MultiGzDecoder::new(packed)),
        Compression::Deflate => unpack(&mut flate2::bufread::ZlibDecoder::new(packed)),
        Compression::Zstd => zstd::Decoder::with_buffer(packed).and_then(|mut it| unpack(&mut it)),
    };
    match size {
        Err(error) => Err(Status::invalid_argument(format!("cannot decompress the body: {error}"))),
        Ok(size) if size as u64 > limit => Err(too_large(limit)),
        Ok(_) if matches!(upload.compression, Compression::None) => Ok(upload.body.clone()),
        Ok(_) => Ok(body.into()),
    }
}

fn decode_protobuf(signal: Signal, body: &[u8]) -> Result<Batch<'_>, protobuf::Error> {
    match signal {
        Signal::Traces => protobuf::decode_traces(body),
        Signal::Logs => protobuf::decode_logs(body),
        Signal::Metrics => {
            let mut fields = protobuf::Fields(body);
            while fields.read()?.is_some() {}
            Ok(Batch::default())
        }
    }
}

impl Prepared {
    fn queue_for_forwarding(
        &mut self,
        upload: &Upload,
        body: &[u8],
        batch: &Batch,
        config: &Config,
    ) {
        let Some(forward) = &config.forward else { return };
        let is_wanted = match upload.signal {
            // Nothing here can read metrics, so nothing can redact them.
            Signal::Metrics => config.redactor.is_none() && !body.is_empty(),
            _ if forward.form == ForwardAs::Genai => false,
            Signal::Traces => !batch.spans.is_empty(),
            Signal::Logs => !batch.logs.is_empty(),
        };
        if !is_wanted {
            return;
        }
        let is_unchanged = config.redactor.is_none();
        let meta = Relayed::new(upload.signal, upload.is_json && is_unchanged);
        self.forward.push(&meta, |out| match upload.signal {
            _ if is_unchanged => out.extend_from_slice(body),
            Signal::Logs => protobuf::encode_logs(&batch.logs, out),
            _ => protobuf::encode_traces(&batch.spans, out),
        });
    }

    fn split(&mut self, batch: Batch, limit: u64) -> Result<(), Status> {
        for (id, spans) in by_trace(batch.spans, |span| Some(span.trace_id)).0 {
            let has_root = spans.iter().any(is_ended_root);
            let fragment =
                Fragment { trace_id: id.0.into(), spans: spans.len() as u64, logs: 0, has_root };
            self.push(id, fragment, limit, |out| protobuf::encode_traces(&spans, out))?;
        }
        let (groups, unattached) = by_trace(batch.logs, trace_of);
        self.unattached.logs = unattached;
        for (id, logs) in groups {
            let fragment =
                Fragment { trace_id: id.0.into(), logs: logs.len() as u64, ..Fragment::default() };
            self.push(id, fragment, limit, |out| protobuf::encode_logs(&logs, out))?;
        }
        Ok(())
    }

    fn push(
        &mut self,
        id: TraceId,
        fragment: Fragment,
        limit: u64,
        encode: impl FnOnce(&mut Vec<u8>),
    ) -> Result<(), Status> {
        self.records.push(&fragment, encode);
        self.fragments.push((id, fragment));
        let fits = self.records.len() as u64 <= limit.saturating_mul(MAX_GROWTH);
        if fits { Ok(()) } else { Err(too_large(limit)) }
    }
}

/// A span whose parent is remote is as much of a root as this sender will ever have.
fn is_ended_root(span: &Span) -> bool {
    span.end != 0 && (span.parent.is_none() || span.flags & REMOTE_PARENT == REMOTE_PARENT)
}

/// Each trace's records in their order, and how many have no trace.
fn by_trace<T>(
    records: Vec<T>,
    id_of: impl Fn(&T) -> Option<TraceId>,
) -> (Vec<(TraceId, Vec<T>)>, u64) {
    let (mut groups, mut places, mut unattached) = (Vec::new(), HashMap::default(), 0);
    for record in records {
        let Some(id) = id_of(&record) else {
            unattached += 1;
            continue;
        };
        let place = *places.entry(id).or_insert_with(|| {
            groups.push((id, Vec::new()));
            groups.len() - 1
        });
        groups[place].1.push(record);
    }
    (groups, unattached)
}
