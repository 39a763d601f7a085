//! One export request into what is stored: decompressed, checked, redacted and sorted by trace.

use std::io::Read;

use bytes::Bytes;
use foldhash::HashSet;
use tonic::Status;

use super::budget::Charge;
use super::config::{Config, ForwardAs};
use super::erase::late;
use super::intake::Intake;
use super::payload::json_text;
use super::refusal::{overloaded, too_large};
use super::state::Sidecar;
use super::store::layout::{Counts, Relayed};
use crate::dialect::route::screen::{log_may_be_genai, span_may_be_genai};
use crate::dialect::route::{self, Clue, Destination};
use crate::json::{Document, Kind};
use crate::otlp::{self, Batch, footprint, protobuf};
use crate::send::{Receipt, Signal};
use crate::telemetry::TraceId;

/// A request, its decoded records and its frames may take this many times `--max-request-size`...
const MEMORY_FACTOR: u64 = 5;
/// ...and always this much, so that a low limit does not refuse ordinary requests within it.
const LEAST_MEMORY: u64 = 320 << 20;
/// Each trace's frame repeats its resource, so a small request can have large frames. They are
/// stored whenever they outgrow the request by this much...
const HELD_GROWTH: usize = 32 << 20;
/// ...and may take this many times the request's memory in all.
const DISK_FACTOR: u64 = 4;
const UNPACK_STEP: u64 = 1 << 20;
/// About how large a frame of plain records is. All of it is read to get one trace out.
const PLAIN_FRAME_BYTES: usize = 64 << 10;

#[derive(Clone, Copy)]
pub(super) enum Compression {
    None,
    Gzip,
    Deflate,
    Zstd,
}

/// An export request as it came.
pub(super) struct Upload {
    pub signal: Signal,
    pub is_json: bool,
    pub compression: Compression,
    pub body: Bytes,
}

/// The part of a new request in the memory of all.
pub(super) fn new_charge(sidecar: &Sidecar) -> Charge {
    sidecar.receiving.charge(memory_limit(&sidecar.config))
}

fn memory_limit(config: &Config) -> u64 {
    config.limits.request_size.saturating_mul(MEMORY_FACTOR).max(LEAST_MEMORY)
}

/// Everything is charged before it is allocated, or in small steps.
pub(super) fn prepare(
    upload: &Upload,
    sidecar: &Sidecar,
    charge: &Charge,
) -> Result<(Intake, Receipt), Status> {
    let config = &sidecar.config;
    let body = decompress(upload, config.limits.request_size, charge)?;
    let (text, document);
    let mut batch = if upload.is_json {
        text = json_text(&body);
        charge.add(footprint::of_json(&text))?;
        document = Document::parse(&text).map_err(|error| invalid_at(error, error.offset))?;
        charge.add(footprint::of_json_scopes(document.root()))?;
        match upload.signal {
            Signal::Metrics if document.root().kind() == Kind::Object => Batch::default(),
            _ => otlp::json::decode(document.root())
                .map_err(|error| invalid_at(error, error.offset))?,
        }
    } else {
        decode_protobuf(upload.signal, &body, charge)?
    };
    let mut receipt = Receipt::default();
    if let Some(first) = batch.rejected.first() {
        receipt = Receipt { rejected: batch.rejected.len() as u64, message: first.to_string() };
    }

    // First, since what has been erased is known by how it was stored.
    if let Some(redactor) = &config.finisher.redactor {
        redactor.redact_records(&mut batch.spans, &mut batch.logs, sidecar.store.mapping.tables());
    }
    let received = Counts::of(&batch);
    let mut intake = Intake::new(late::sift(&sidecar.store, &mut batch).map_err(overloaded)?);
    intake.erased = received - Counts::of(&batch);
    intake.invalid.spans = receipt.rejected;
    queue_for_forwarding(&mut intake, upload, &body, &batch, config);
    charge.add(intake.len())?;
    let clues = sort(&mut intake, batch, body.len(), sidecar, charge)?;
    sidecar.store.routes.learn(&clues);
    charge.shrink_to(intake.len());
    Ok((intake, receipt))
}

fn invalid_at(error: impl std::fmt::Display, offset: usize) -> Status {
    Status::invalid_argument(format!("{error}, at byte {offset}"))
}

fn decompress(upload: &Upload, limit: u64, charge: &Charge) -> Result<Bytes, Status> {
    let failed = |error| Status::invalid_argument(format!("cannot decompress the body: {error}"));
    let packed = &upload.body[..];
    let mut decoder: Box<dyn Read> = match upload.compression {
        Compression::None if packed.len() as u64 > limit => return Err(too_large(limit)),
        Compression::None => return Ok(upload.body.clone()),
        Compression::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(packed)),
        Compression::Deflate => Box::new(flate2::bufread::ZlibDecoder::new(packed)),
        Compression::Zstd => Box::new(zstd::Decoder::with_buffer(packed).map_err(failed)?),
    };
    let mut body = Vec::new();
    loop {
        match (&mut decoder).take(UNPACK_STEP).read_to_end(&mut body).map_err(failed)? {
            0 => return Ok(body.into()),
            _ if body.len() as u64 > limit => return Err(too_large(limit)),
            more => charge.add(more)?,
        }
    }
}

fn decode_protobuf<'b>(
    signal: Signal,
    body: &'b [u8],
    charge: &Charge,
) -> Result<Batch<'b>, Status> {
    let invalid = |error: protobuf::Error| Status::invalid_argument(error.to_string());
    if signal == Signal::Metrics {
        let mut fields = protobuf::Fields(body);
        while fields.read().map_err(invalid)?.is_some() {}
        return Ok(Batch::default());
    }
    let is_logs = signal == Signal::Logs;
    charge.add(footprint::of_protobuf(body, is_logs, charge.room() as usize))?;
    if is_logs { protobuf::decode_logs(body) } else { protobuf::decode_traces(body) }
        .map_err(invalid)
}

fn queue_for_forwarding(
    intake: &mut Intake,
    upload: &Upload,
    body: &[u8],
    batch: &Batch,
    config: &Config,
) {
    let Some(forward) = &config.forward else { return };
    let is_redacted = config.finisher.redactor.is_some();
    let is_wanted = match upload.signal {
        signal if !forward.signals.contains(&signal) => false,
        // Nothing here can read metrics, so nothing can redact them.
        Signal::Metrics => !is_redacted && !body.is_empty(),
        _ if forward.form == ForwardAs::Genai => false,
        Signal::Traces => !batch.spans.is_empty(),
        Signal::Logs => !batch.logs.is_empty(),
    };
    if !is_wanted {
        return;
    }
    let is_unchanged = !is_redacted && intake.erased.is_zero();
    let meta = Relayed::new(upload.signal, upload.is_json && is_unchanged);
    intake.forward[upload.signal as usize].push(&meta, |out| match upload.signal {
        _ if is_unchanged => out.extend_from_slice(body),
        Signal::Logs => protobuf::encode_logs(&batch.logs, out),
        _ => protobuf::encode_traces(&batch.spans, out),
    });
}

/// Traces that may be GenAI work get a fragment each. All other records share frames.
fn sort(
    intake: &mut Intake,
    batch: Batch,
    bytes: usize,
    sidecar: &Sidecar,
    charge: &Charge,
) -> Result<Vec<Clue>, Status> {
    let Batch { mut spans, mut logs, .. } = batch;
    let tables = sidecar.store.mapping.tables();
    let frame_len = (PLAIN_FRAME_BYTES * (spans.len() + logs.len()) / bytes.max(1)).max(1);
    let (mut charged, mut stored) = (intake.len(), 0);
    let most_held = intake.len() + bytes + HELD_GROWTH;
    let most_stored = memory_limit(&sidecar.config).saturating_mul(DISK_FACTOR);
    let mut charge_for = |intake: &mut Intake| {
        charge.add(intake.len().saturating_sub(charged))?;
        charged = charged.max(intake.len());
        if intake.len() <= most_held {
            return Ok(());
        }
        stored += intake.len() as u64;
        if stored > most_stored {
            return Err(Status::resource_exhausted(format!(
                "with its resource repeated for each trace, the request takes more than \
                 {most_stored} bytes; send smaller batches or raise --max-request-size"
            )));
        }
        intake.store_early(sidecar).map_err(overloaded)
    };

    let mut genai = HashSet::<TraceId>::default();
    for span in &spans {
        if !genai.contains(&span.trace_id) && span_may_be_genai(span, tables) {
            genai.insert(span.trace_id);
        }
    }
    let wanted = spans.extract_if(.., |span| genai.contains(&span.trace_id));
    let mut clues = Vec::new();
    let (keys, wanted) = by_destination(wanted, |span| route::of_span(span, &mut clues, tables));
    if !wanted.is_empty() && spans.is_empty() {
        intake.reserve(bytes + bytes / 4);
    }
    for (key, spans) in runs(&keys, &wanted) {
        match key {
            Some((session, true)) => intake.push_unrouted(session, spans, &[]),
            _ => intake.push(spans[0].trace_id, spans, &[]),
        }
        charge_for(intake)?;
    }
    for spans in spans.chunks(frame_len) {
        intake.push_plain(spans, &[]);
        charge_for(intake)?;
    }

    genai.extend(
        logs.iter().filter(|log| log_may_be_genai(log, tables)).filter_map(|log| log.trace_id),
    );
    let wanted = logs.extract_if(.., |log| log.trace_id.is_none_or(|id| genai.contains(&id)));
    let (keys, wanted) = by_destination(wanted, |log| route::of_log(log, &mut clues, tables));
    for (key, logs) in runs(&keys, &wanted) {
        match key {
            Some((id, false)) => intake.push(id, &[], logs),
            Some((session, true)) => intake.push_unrouted(session, &[], logs),
            None => intake.skipped.logs += logs.len() as u64,
        }
        charge_for(intake)?;
    }
    for logs in logs.chunks(frame_len) {
        intake.push_plain(&[], logs);
        charge_for(intake)?;
    }
    Ok(clues)
}

/// A trace or a session, and whether it is a session.
type Key = Option<(TraceId, bool)>;

/// Keeps the order within each destination, and gives each record's.
fn by_destination<T>(
    records: impl Iterator<Item = T>,
    mut of: impl FnMut(&T) -> Destination,
) -> (Vec<Key>, Vec<T>) {
    let keyed = records.map(|record| match of(&record) {
        Destination::Trace(id) => (Some((id, false)), record),
        Destination::Pending(address) => (Some((address.session, true)), record),
        Destination::Nowhere => (None, record),
    });
    let mut keyed: Vec<_> = keyed.collect();
    keyed.sort_by_cached_key(|(key, _)| *key);
    keyed.into_iter().unzip()
}

fn runs<'r, T>(keys: &'r [Key], mut records: &'r [T]) -> impl Iterator<Item = (Key, &'r [T])> {
    let same = keys.chunk_by(PartialEq::eq);
    same.map(move |same| (same[0], records.split_off(..same.len()).unwrap_or_default()))
}
