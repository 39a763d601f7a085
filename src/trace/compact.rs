//! A Trace as compact JSON: the bytes that its `Serialize` gives, but faster, and with
//! [prewritten](crate::json::prewritten) values spelled out.
//!
//! Every struct is taken apart without `..`, so a new field cannot be forgotten here.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};
use serde_json::Value;

use super::{
    Compaction, CompactionStrategy, CustomEvent, ErrorEvent, Event, EventKind, Format,
    FunctionCall, FunctionCallEvent, FunctionCallOutput, Item, Message, MessageEvent,
    ModelCallEvent, ModelUsage, Object, Output, Part, Role, SpanBegin, SpanEnd, Status, TextPart,
    Timestamp, Trace, TraceMetadata,
};
use crate::json::write;

/// How much [`Trace::stream_json`] gathers before it passes it on.
const BUFFER_BYTES: usize = 1 << 20;

impl Trace {
    /// Appends the JSON.
    pub(crate) fn write_json(&self, out: &mut Vec<u8>) {
        // Only passing bytes on can fail.
        let _ = write_trace(self, out, |_| Ok(()));
    }

    pub(crate) fn to_json(&self) -> Vec<u8> {
        let mut json = Vec::new();
        self.write_json(&mut json);
        json
    }

    /// For a Trace whose calls share a long history, and whose JSON is thus much larger than it.
    pub(crate) fn stream_json(&self, target: &mut dyn io::Write) -> io::Result<()> {
        let mut buffer = Vec::new();
        write_trace(self, &mut buffer, |buffer| match buffer.len() {
            ..BUFFER_BYTES => Ok(()),
            _ => target.write_all(buffer).map(|()| buffer.clear()),
        })?;
        target.write_all(&buffer)
    }
}

/// Writes each as `,"name":value`, unless it is `None`.
macro_rules! members {
    ($out:ident; $($name:ident),*) => {{
        $(Field::write($name, concat!(",\"", stringify!($name), "\":"), $out);)*
    }};
}

/// Writes `{"type":"TAG"`, and leaves the object open.
macro_rules! tagged {
    ($out:ident, $tag:literal) => {
        $out.extend_from_slice(concat!("{\"type\":\"", $tag, "\"").as_bytes())
    };
}

trait Field {
    /// Appends `start` and the value, or nothing if there is none.
    fn write(&self, start: &str, out: &mut Vec<u8>);
}

impl<T: Field> Field for Option<T> {
    #[inline(always)]
    fn write(&self, start: &str, out: &mut Vec<u8>) {
        if let Some(value) = self {
            value.write(start, out);
        }
    }
}

macro_rules! fields {
    ($($($kind:ty),+ => $write:expr;)*) => {$($(
        impl Field for $kind {
            #[inline(always)]
            fn write(&self, start: &str, out: &mut Vec<u8>) {
                let write: fn(&mut Vec<u8>, &Self) = $write;
                out.extend_from_slice(start.as_bytes());
                write(out, self);
            }
        }
    )+)*};
}

fields! {
    u64, f64, Format, CompactionStrategy => write::serialized;
    String => |out, text| write::string(out, text);
    Timestamp => |out, time| write::string(out, time.as_str());
    Role => |out, role| write::string(out, role.as_str());
    Status => status;
    Object => |out, members| write::object(out, members, write::value);
    Vec<Value> => |out, values| write::list(out, values, write::value);
    Vec<String> => |out, texts| write::list(out, texts, |out, text| write::string(out, text));
    Vec<Part> => |out, parts| write::list(out, parts, part);
    Vec<Item> => |out, items| write::list(out, items, item);
    Item => item;
    Output => output;
    ModelUsage => usage;
    TraceMetadata => trace_metadata;
}

fn write_trace(
    trace: &Trace,
    out: &mut Vec<u8>,
    mut after_event: impl FnMut(&mut Vec<u8>) -> io::Result<()>,
) -> io::Result<()> {
    let Trace { format, items, metadata, events, span_id, span_name, span_type, unknown } = trace;
    format.write("{\"FORMAT\":", out);
    members!(out; items, metadata);
    if let Some(events) = events {
        let places = HashMap::with_capacity(events.len());
        let mut shared = SharedItems { json: Vec::with_capacity(8 << 10), places };
        out.extend_from_slice(b",\"events\":[");
        for (position, each) in events.iter().enumerate() {
            if position > 0 {
                out.push(b',');
            }
            event(out, each, &mut shared);
            after_event(out)?;
        }
        out.push(b']');
    }
    members!(out; span_id, span_name, span_type);
    unknown_members(out, unknown);
    out.push(b'}');
    Ok(())
}

#[inline(always)]
fn unknown_members(out: &mut Vec<u8>, unknown: &Object) {
    if !unknown.is_empty() {
        let start = out.len();
        write::object(out, unknown, write::value);
        out[start] = b',';
        out.pop();
    }
}

/// An object that may have no member at all, so that none is certain to be the first.
fn of_optional_members(out: &mut Vec<u8>, members: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    members(out);
    match out.get_mut(start) {
        Some(comma) => *comma = b'{',
        None => out.push(b'{'),
    }
    out.push(b'}');
}

fn trace_metadata(out: &mut Vec<u8>, metadata: &TraceMetadata) {
    #[rustfmt::skip]
    let TraceMetadata {
        trace_id, source_type, source_uri, agent, model, tags, created_at, total_time,
        total_tokens, message_count, error, extra, unknown,
    } = metadata;
    of_optional_members(out, |out| {
        members!(out; trace_id, source_type, source_uri, agent, model, tags, created_at);
        members!(out; total_time, total_tokens, message_count, error, extra);
        unknown_members(out, unknown);
    });
}

fn event(out: &mut Vec<u8>, event: &Event, shared: &mut SharedItems) {
    let Event { id, span_id, timestamp, kind, metadata } = event;
    id.write("{\"id\":", out);
    members!(out; span_id, timestamp);
    let tag_start = out.len();
    let unknown = event_kind(out, kind, shared);
    out[tag_start] = b',';
    unknown_members(out, unknown);
    members!(out; metadata);
    out.push(b'}');
}

/// Opens an object, and leaves its unknown members to the caller.
fn event_kind<'e>(out: &mut Vec<u8>, kind: &'e EventKind, shared: &mut SharedItems) -> &'e Object {
    match kind {
        EventKind::Message(MessageEvent { item, model_call_id, unknown }) => {
            tagged!(out, "message_event");
            members!(out; item, model_call_id);
            unknown
        }
        #[rustfmt::skip]
        EventKind::FunctionCall(FunctionCallEvent {
            call_id, function, arguments, result, status, working_time, error, agent,
            agent_span_id, model_call_id, unknown,
        }) => {
            tagged!(out, "function_call_event");
            members!(out; call_id, function, arguments, result, status, working_time, error);
            members!(out; agent, agent_span_id, model_call_id);
            unknown
        }
        #[rustfmt::skip]
        EventKind::ModelCall(ModelCallEvent {
            model, input_context, output_items, usage, tools, total_time, error, unknown,
        }) => {
            tagged!(out, "model_call_event");
            members!(out; model);
            shared.write(out, ",\"input_context\":", input_context);
            shared.write(out, ",\"output_items\":", output_items);
            members!(out; usage, tools, total_time, error);
            unknown
        }
        EventKind::SpanBegin(SpanBegin { parent_span_id, name, span_type, unknown }) => {
            tagged!(out, "span_begin");
            members!(out; parent_span_id, name, span_type);
            unknown
        }
        EventKind::SpanEnd(SpanEnd { unknown }) => {
            tagged!(out, "span_end");
            unknown
        }
        EventKind::Compaction(Compaction { strategy, tokens_before, tokens_after, unknown }) => {
            tagged!(out, "compaction");
            members!(out; strategy, tokens_before, tokens_after);
            unknown
        }
        EventKind::Error(ErrorEvent { message, traceback, unknown }) => {
            tagged!(out, "error");
            members!(out; message, traceback);
            unknown
        }
        EventKind::Custom(CustomEvent { name, data, unknown }) => {
            tagged!(out, "custom");
            members!(out; name, data);
            unknown
        }
    }
}

/// The JSON of the items that several calls were sent, so that each is escaped once.
struct SharedItems {
    json: Vec<u8>,
    places: HashMap<*const Item, Range<usize>>,
}

impl SharedItems {
    fn write(&mut self, out: &mut Vec<u8>, start: &str, items: &[Arc<Item>]) {
        out.extend_from_slice(start.as_bytes());
        write::list(out, items, |out, each| {
            if Arc::strong_count(each) == 1 {
                return item(out, each);
            }
            let place = self.places.entry(Arc::as_ptr(each)).or_insert_with(|| {
                let start = self.json.len();
                item(&mut self.json, each);
                start..self.json.len()
            });
            out.extend_from_slice(&self.json[place.clone()]);
        });
    }
}

fn item(out: &mut Vec<u8>, item: &Item) {
    let unknown = match item {
        Item::Message(Message { id, status, role, content, unknown }) => {
            tagged!(out, "message");
            members!(out; id, status, role, content);
            unknown
        }
        Item::FunctionCall(FunctionCall { id, call_id, name, arguments, status, unknown }) => {
            tagged!(out, "function_call");
            members!(out; id, call_id, name, arguments, status);
            unknown
        }
        Item::FunctionCallOutput(FunctionCallOutput { id, call_id, output, status, unknown }) => {
            tagged!(out, "function_call_output");
            members!(out; id, call_id, output, status);
            unknown
        }
        rare => return write::serialized(out, rare),
    };
    unknown_members(out, unknown);
    out.push(b'}');
}

fn part(out: &mut Vec<u8>, part: &Part) {
    let TextPart { text, annotations, logprobs, unknown } = match part {
        Part::InputText(text) => {
            tagged!(out, "input_text");
            text
        }
        Part::OutputText(text) => {
            tagged!(out, "output_text");
            text
        }
        rare => return write::serialized(out, rare),
    };
    members!(out; text, annotations, logprobs);
    unknown_members(out, unknown);
    out.push(b'}');
}

fn status(out: &mut Vec<u8>, status: &Status) {
    match status {
        Status::Completed => out.extend_from_slice(b"\"completed\""),
        rare => write::serialized(out, rare),
    }
}

fn output(out: &mut Vec<u8>, output: &Output) {
    match output {
        Output::Text(text) => write::string(out, text),
        Output::Parts(parts) => write::list(out, parts, part),
    }
}

fn usage(out: &mut Vec<u8>, usage: &ModelUsage) {
    let ModelUsage { num_prompt_tokens, num_completion_tokens, unknown } = usage;
    of_optional_members(out, |out| {
        members!(out; num_prompt_tokens, num_completion_tokens);
        unknown_members(out, unknown);
    });
}
