//! OTLP protobuf in files, where nothing but the content says which signal it is.

use std::io::Read;

use super::findings::{Findings, Place};
use super::limits::MAX_RECORD_BYTES;
use super::sink::Sink;
use super::{source, text};
use crate::otlp::protobuf::{Error, Field, Fields, decode_logs, decode_traces};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Framing {
    /// Requests end to end. Each resource in them is a request by itself.
    Bare,
    /// The Collector's: four big-endian bytes of length, then a message that may be compressed.
    LengthPrefixed,
}

impl Framing {
    /// The first message, and what follows it.
    fn split(self, bytes: &[u8]) -> Result<(&[u8], &[u8]), Error> {
        match self {
            Self::Bare => {
                let mut fields = Fields(bytes);
                fields.read()?;
                Ok(bytes.split_at(bytes.len() - fields.0.len()))
            }
            Self::LengthPrefixed => {
                let (length, rest) = bytes.split_first_chunk().ok_or(Error::CutShort)?;
                let length = u32::from_be_bytes(*length) as usize;
                if length > MAX_RECORD_BYTES {
                    return Err(Error::Invalid("a message is larger than the limit on a record"));
                }
                rest.split_at_checked(length).ok_or(Error::CutShort)
            }
        }
    }

    /// The length of the whole messages at the start of `bytes`, if there are any.
    pub fn whole_frames(self, bytes: &[u8]) -> Result<Option<usize>, Error> {
        let mut rest = bytes;
        while !rest.is_empty() {
            match self.split(rest) {
                Ok((_, after)) => rest = after,
                Err(_) if rest.len() < bytes.len() => break,
                Err(Error::CutShort) => return Ok(None),
                Err(error) => return Err(error),
            }
        }
        Ok(Some(bytes.len() - rest.len()))
    }
}

pub(super) fn read(bytes: &[u8], framing: Framing, sink: &mut dyn Sink, findings: &mut Findings) {
    findings.bytes = bytes.len() as u64;
    let mut rest = bytes;
    while !rest.is_empty() {
        let place = Place::Byte((bytes.len() - rest.len()) as u64);
        let (message, after) = match framing.split(rest) {
            Ok(parts) => parts,
            Err(error) => return findings.errors.push(place, error),
        };
        rest = after;
        if !source::is_compressed(message) {
            read_message(message, place, sink, findings);
            continue;
        }
        let mut plain = Vec::new();
        let outcome = source::decompressed(Box::new(message), message)
            .and_then(|source| source.take(MAX_RECORD_BYTES as u64 + 1).read_to_end(&mut plain));
        match outcome {
            Ok(length) if length <= MAX_RECORD_BYTES => read_message(&plain, place, sink, findings),
            Ok(_) => {
                return findings.errors.push(place, "a message expands past the limit on a record");
            }
            Err(error) => findings.errors.push(place, format_args!("cannot decompress: {error}")),
        }
    }
}

fn read_message(message: &[u8], place: Place, sink: &mut dyn Sink, findings: &mut Findings) {
    if message.starts_with(b"{") {
        let mut inner = Findings::default();
        text::read(message, 0, sink, &mut inner);
        findings.records += inner.records;
        findings.metrics_documents += inner.metrics_documents;
        for note in inner.errors.first.into_iter().chain(inner.other_json.first) {
            findings.errors.push(place, note.cause);
        }
        return;
    }
    let batch = match decode_traces(message) {
        Ok(batch) if !batch.spans.is_empty() => Ok(batch),
        _ if holds_metrics(message) => {
            findings.metrics_documents += 1;
            Ok(Default::default())
        }
        as_spans => decode_logs(message).or(as_spans),
    };
    match batch {
        Ok(batch) => {
            findings.records += 1;
            batch.rejected.iter().for_each(|rejected| findings.errors.push(place, rejected));
            sink.spans(batch.spans);
            sink.logs(batch.logs);
        }
        Err(error) => findings.errors.push(place, error),
    }
}

/// A metric starts with its name, where a span has its trace id and a log its time.
fn holds_metrics(request: &[u8]) -> bool {
    fn first(message: &[u8], wanted: u32) -> Option<&[u8]> {
        let mut fields = Fields(message);
        std::iter::from_fn(|| fields.read().ok()?).find_map(|field| match field {
            (number, Field::Bytes(bytes)) if number == wanted => Some(bytes),
            _ => None,
        })
    }
    let Some(record) = [1, 2, 2].into_iter().try_fold(request, first) else { return false };
    let is_name = |name: &[u8]| !name.is_empty() && name.iter().all(u8::is_ascii_graphic);
    let mut fields = Fields(record);
    let mut fields = std::iter::from_fn(|| fields.read().ok()?);
    first(record, 1).is_some_and(is_name) && !fields.any(|(_, f)| matches!(f, Field::Fixed64(_)))
}
