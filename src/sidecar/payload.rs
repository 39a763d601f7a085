//! An export request as bytes, and what can be done with it on its way to another server.

use std::borrow::Cow;
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::store::layout::{Counts, Fragment, Relayed};
use super::store::{Aside, Erased, Frame, Refusal, SetAside};
use crate::json::Document;
use crate::otlp::{self, Batch, envelope};
use crate::send::Signal;

/// Not compressed.
#[derive(Clone)]
pub(super) struct Payload {
    pub signal: Signal,
    pub is_json: bool,
    pub body: Bytes,
}

/// A length limit can end a string inside a character, which must not cost the whole request.
pub(super) fn json_text(body: &[u8]) -> Cow<'_, str> {
    simdutf8::basic::from_utf8(body).map_or_else(|_| String::from_utf8_lossy(body), Cow::Borrowed)
}

impl Payload {
    /// From a frame of the queue.
    pub fn queued(frame: Frame) -> io::Result<Self> {
        let meta: Relayed = frame.head.meta()?;
        Ok(Self { signal: meta.signal(), is_json: meta.is_json, body: frame.into_body() })
    }

    /// From a frame of `records`.
    pub fn fragment(frame: Frame) -> io::Result<Self> {
        Ok(Self::protobuf(frame.head.meta::<Fragment>()?.logs > 0, frame.into_body()))
    }

    pub fn protobuf(is_logs: bool, body: Bytes) -> Self {
        Self { signal: if is_logs { Signal::Logs } else { Signal::Traces }, is_json: false, body }
    }

    pub fn encode(signal: Signal, is_json: bool, batch: &Batch) -> Self {
        let mut out = Vec::new();
        match (signal, is_json) {
            (Signal::Logs, true) => otlp::json::encode_logs(&batch.logs, &mut out),
            (Signal::Logs, false) => otlp::protobuf::encode_logs(&batch.logs, &mut out),
            (_, true) => otlp::json::encode_traces(&batch.spans, &mut out),
            (_, false) => otlp::protobuf::encode_traces(&batch.spans, &mut out),
        }
        Self { signal, is_json, body: out.into() }
    }

    /// `None` for metrics, which nothing here can read.
    pub fn read<T>(&self, work: impl FnOnce(Batch) -> T) -> Option<T> {
        match (self.signal, self.is_json) {
            (Signal::Metrics, _) => None,
            (Signal::Traces, false) => otlp::protobuf::decode_traces(&self.body).ok().map(work),
            (Signal::Logs, false) => otlp::protobuf::decode_logs(&self.body).ok().map(work),
            (_, true) => {
                let text = json_text(&self.body);
                otlp::json::decode(Document::parse(&text).ok()?.root()).ok().map(work)
            }
        }
    }

    /// `None` when it would have to be read, and cannot be.
    pub fn encoded_as(&self, is_json: bool) -> Option<Self> {
        if is_json == self.is_json {
            return Some(self.clone());
        }
        self.read(|batch| Self::encode(self.signal, is_json, &batch))
    }

    pub fn records(&self) -> usize {
        envelope::slice(&self.body, self.is_json, 0..0).map_or(0, |(_, count)| count)
    }

    pub fn slice(&self, records: Range<usize>) -> Option<Self> {
        let (body, _) = envelope::slice(&self.body, self.is_json, records)?;
        Some(Self { body: body.into(), ..*self })
    }

    /// The payloads must agree in signal and encoding. `None` when they cannot be one request.
    pub fn join(payloads: &[Self]) -> Option<Self> {
        let (first, bodies) = (payloads.first()?, payloads.iter().map(|it| &it.body[..]));
        match payloads {
            [only] => Some(only.clone()),
            _ => envelope::join(&bodies.collect::<Vec<_>>(), first.is_json)
                .map(|body| Self { body: body.into(), ..*first }),
        }
    }

    /// `None` when nothing in it is erased; else what is left, if anything is.
    pub fn without(&self, erased: &Erased) -> Option<Option<Self>> {
        if erased.edition() == 0 {
            return None;
        }
        self.read(|mut batch| {
            let before = Counts::of(&batch);
            erased.sift(&mut batch);
            let left = Counts::of(&batch);
            let rest =
                || (!left.is_zero()).then(|| Self::encode(self.signal, self.is_json, &batch));
            (!(before - left).is_zero()).then(rest)
        })?
    }

    /// The same request always gets the same file.
    pub fn set_aside(&self, place: &SetAside, refusal: Refusal) -> io::Result<PathBuf> {
        let Self { signal, is_json, .. } = *self;
        let aside = Aside::Request { refusal, hash: xxh3_64(&self.body), signal, is_json };
        place.write(aside, |file| file.write_all(&self.body))
    }
}
