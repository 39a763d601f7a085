//! Records as protobuf. Attributes are written as they are, repeated keys too.

use std::sync::Arc;

use crate::otlp::{SPAN_FLAGS, by_origin};
use crate::telemetry::{Attributes, Log, Origin, Span, StatusCode, Value};

/// Appends an `ExportTraceServiceRequest`. Two of them end to end are one request.
pub(crate) fn encode_traces(spans: &[Span<'_>], out: &mut Vec<u8>) {
    Writer(out).request(spans, |span| &span.origin, Writer::span);
}

/// Appends an `ExportLogsServiceRequest`. Two of them end to end are one request.
pub(crate) fn encode_logs(logs: &[Log<'_>], out: &mut Vec<u8>) {
    Writer(out).request(logs, |log| &log.origin, Writer::log);
}

const VARINT: u32 = 0;
const FIXED64: u32 = 1;
const BYTES: u32 = 2;
const FIXED32: u32 = 5;

struct Writer<'o>(&'o mut Vec<u8>);

impl Writer<'_> {
    fn request<'a, T>(
        &mut self,
        records: &[T],
        origin: fn(&T) -> &Arc<Origin<'a>>,
        record: fn(&mut Self, &T),
    ) {
        for (origin, scopes) in by_origin(records, origin) {
            self.long_message(1, |out| {
                out.long_message(1, |out| out.attributes(1, &origin.resource));
                for (origin, records) in scopes {
                    out.long_message(2, |out| {
                        out.message(1, |out| {
                            out.text(1, &origin.scope_name);
                            out.text(2, &origin.scope_version);
                            out.attributes(3, &origin.scope_attributes);
                        });
                        for each in records {
                            out.long_message(2, |out| record(out, each));
                        }
                        out.text(3, &origin.scope_schema_url);
                    });
                }
                out.text(3, &origin.resource_schema_url);
            });
        }
    }

    fn span(&mut self, span: &Span<'_>) {
        self.bytes(1, &span.trace_id.0);
        self.bytes(2, &span.span_id.0);
        self.text(3, &span.trace_state);
        if let Some(parent) = span.parent {
            self.bytes(4, &parent.0);
        }
        self.text(5, &span.name);
        self.count(6, span.kind as u32);
        self.time(7, span.start);
        self.time(8, span.end);
        self.attributes(9, &span.attributes);
        self.count(10, span.dropped_attributes);
        for event in &span.events {
            self.message(11, |out| {
                out.time(1, event.time);
                out.text(2, &event.name);
                out.attributes(3, &event.attributes);
            });
        }
        self.count(12, span.dropped_events);
        for link in &span.links {
            self.message(13, |out| {
                out.bytes(1, &link.trace_id.0);
                out.bytes(2, &link.span_id.0);
                out.text(3, &link.trace_state);
                out.attributes(4, &link.attributes);
                out.flags(6, link.flags);
            });
        }
        self.count(14, span.dropped_links);
        if span.status != StatusCode::Unset || !span.status_message.is_empty() {
            self.message(15, |out| {
                out.text(2, &span.status_message);
                out.count(3, span.status as u32);
            });
        }
        self.flags(16, span.flags & SPAN_FLAGS);
    }

    fn log(&mut self, log: &Log<'_>) {
        self.time(1, log.time);
        self.count(2, log.severity_number);
        self.text(3, &log.severity_text);
        if log.body != Value::Null {
            self.message(5, |out| out.value(&log.body));
        }
        self.attributes(6, &log.attributes);
        self.flags(8, log.flags);
        if let Some(id) = log.trace_id {
            self.bytes(9, &id.0);
        }
        if let Some(id) = log.span_id {
            self.bytes(10, &id.0);
        }
        self.time(11, log.observed_time);
        self.text(12, &log.event_name);
    }

    /// `number` is below 16, so that its tag takes one byte.
    fn attributes(&mut self, number: u32, attributes: &Attributes<'_>) {
        let field_size = |length: usize| 1 + varint_size(length) + length;
        for (key, value) in attributes.iter() {
            match value {
                // Strings are most of the bytes, and their sizes are known without writing them.
                Value::Str(text) if key.len() + text.len() + 6 < 0x80 => {
                    let (key_size, text_size) = (key.len() as u8, text.len() as u8);
                    let tag = |number: u32| (number << 3 | BYTES) as u8;
                    self.0.extend([tag(number), key_size + text_size + 6, tag(1), key_size]);
                    self.0.extend_from_slice(key.as_bytes());
                    self.0.extend([tag(2), text_size + 2, tag(1), text_size]);
                    self.0.extend_from_slice(text.as_bytes());
                }
                Value::Str(text) => {
                    self.header(number, field_size(key.len()) + field_size(field_size(text.len())));
                    self.bytes(1, key.as_bytes());
                    self.header(2, field_size(text.len()));
                    self.bytes(1, text.as_bytes());
                }
                _ => self.message(number, |out| {
                    out.text(1, key);
                    out.message(2, |out| out.value(value));
                }),
            }
        }
    }

    fn value(&mut self, value: &Value<'_>) {
        match value {
            Value::Null => {}
            Value::Str(text) => self.bytes(1, text.as_bytes()),
            Value::Blocks(text) => self.bytes(1, text.to_text().as_bytes()),
            Value::Bool(flag) => self.integer(2, u64::from(*flag)),
            Value::Int(number) => self.integer(3, *number as u64),
            Value::Double(number) => self.fixed64(4, number.to_bits()),
            Value::Array(items) => self.message(5, |out| {
                items.iter().for_each(|item| out.message(1, |out| out.value(item)));
            }),
            Value::Map(entries) => self.message(6, |out| out.attributes(1, entries)),
            Value::Bytes(bytes) => self.bytes(7, bytes),
        }
    }

    fn message(&mut self, number: u32, body: impl FnOnce(&mut Self)) {
        self.message_with_room::<1>(number, body);
    }

    /// One that most likely takes between 128 bytes and 16 kB.
    fn long_message(&mut self, number: u32, body: impl FnOnce(&mut Self)) {
        self.message_with_room::<2>(number, body);
    }

    /// Writes the body first, and moves it if its length does not take `ROOM` bytes.
    fn message_with_room<const ROOM: usize>(&mut self, number: u32, body: impl FnOnce(&mut Self)) {
        self.tag(number, BYTES);
        let start = self.0.len();
        self.0.extend([0; ROOM]);
        body(self);
        let (end, length) = (self.0.len(), self.0.len() - start - ROOM);
        let size = varint_size(length);
        if size != ROOM {
            self.0.resize(end.max(start + size + length), 0);
            self.0.copy_within(start + ROOM..end, start + size);
            self.0.truncate(start + size + length);
        }
        for (index, byte) in self.0[start..][..size].iter_mut().enumerate() {
            *byte = (length >> (7 * index)) as u8 & 0x7f | u8::from(index + 1 < size) << 7;
        }
    }

    fn text(&mut self, number: u32, text: &str) {
        if !text.is_empty() {
            self.bytes(number, text.as_bytes());
        }
    }

    fn count(&mut self, number: u32, count: u32) {
        if count != 0 {
            self.integer(number, count.into());
        }
    }

    fn flags(&mut self, number: u32, flags: u32) {
        if flags != 0 {
            self.tag(number, FIXED32);
            self.0.extend(flags.to_le_bytes());
        }
    }

    fn time(&mut self, number: u32, time: u64) {
        if time != 0 {
            self.fixed64(number, time);
        }
    }

    fn integer(&mut self, number: u32, value: u64) {
        self.tag(number, VARINT);
        self.varint(value);
    }

    fn fixed64(&mut self, number: u32, value: u64) {
        self.tag(number, FIXED64);
        self.0.extend(value.to_le_bytes());
    }

    #[inline]
    fn bytes(&mut self, number: u32, bytes: &[u8]) {
        self.header(number, bytes.len());
        self.0.extend_from_slice(bytes);
    }

    #[inline]
    fn header(&mut self, number: u32, length: usize) {
        self.tag(number, BYTES);
        self.varint(length as u64);
    }

    #[inline]
    fn tag(&mut self, number: u32, wire_type: u32) {
        self.varint(u64::from(number << 3 | wire_type));
    }

    #[inline]
    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
    }
}

fn varint_size(value: usize) -> usize {
    (value | 1).ilog2() as usize / 7 + 1
}
