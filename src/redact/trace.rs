//! Redacting a finished Trace.
//!
//! Every struct is taken apart without `..`, so that a new field cannot be overlooked.

use std::collections::HashMap;
use std::sync::Arc;

use serde_json::Value;

use super::{Redactor, WITHHELD, ids, outline};
use crate::trace::{
    Compaction, CustomEvent, CustomTask, ErrorEvent, Event, EventKind, FilePart, FunctionCall,
    FunctionCallEvent, FunctionCallOutput, ImagePart, Item, Message, MessageEvent, ModelCallEvent,
    Object, Output, Part, RefusalPart, SpanBegin, SpanEnd, TextPart, Trace, TraceMetadata,
    VideoPart,
};

/// Each shared item by its address, with its redacted copy. Holding the first keeps the address taken.
type Shared = HashMap<*const Item, (Arc<Item>, Arc<Item>)>;

impl Redactor {
    /// Redacts every field of a Trace, metadata and unknown keys included.
    ///
    /// OpenTelemetry ids, times and token counts never change.
    pub fn redact_trace(&self, trace: &mut Trace) {
        let Trace { format: _, items, metadata, events, span_id, span_name, span_type, unknown } =
            trace;
        items.iter_mut().for_each(|item| self.item(item));
        let mut shared = Shared::new();
        events.iter_mut().flatten().for_each(|event| self.event(event, &mut shared));
        metadata.iter_mut().for_each(|metadata| self.trace_metadata(metadata));
        self.ids(span_id);
        self.names(span_name.iter_mut().chain(span_type));
        self.unknown(unknown);
    }

    fn trace_metadata(&self, metadata: &mut TraceMetadata) {
        let TraceMetadata {
            trace_id,
            source_type,
            source_uri,
            agent,
            model,
            tags,
            created_at: _,
            total_time: _,
            total_tokens: _,
            message_count: _,
            error,
            extra,
            unknown,
        } = metadata;
        self.ids(trace_id);
        self.names(
            [source_type, agent, model].into_iter().flatten().chain(tags.iter_mut().flatten()),
        );
        self.contents(error.iter_mut().chain(source_uri));
        self.metadata(extra);
        self.unknown(unknown);
    }

    fn event(&self, event: &mut Event, shared: &mut Shared) {
        let Event { id, span_id, timestamp: _, kind, metadata } = event;
        self.ids(span_id.iter_mut().chain([id]));
        self.metadata(metadata);
        let unknown = match kind {
            EventKind::Message(MessageEvent { item, model_call_id, unknown }) => {
                self.item(item);
                self.ids(model_call_id);
                unknown
            }
            EventKind::FunctionCall(call) => return self.function_call(call),
            EventKind::ModelCall(call) => return self.model_call(call, shared),
            EventKind::SpanBegin(SpanBegin { parent_span_id, name, span_type, unknown }) => {
                self.ids(parent_span_id);
                self.names(span_type.iter_mut().chain([name]));
                unknown
            }
            EventKind::Error(ErrorEvent { message, traceback, unknown }) => {
                self.contents(traceback.iter_mut().chain([message]));
                unknown
            }
            EventKind::Custom(CustomEvent { name, data, unknown }) => {
                if self.no_content {
                    *name = outline::event_name(name).unwrap_or_else(|| std::mem::take(name));
                    outline::attributes(data);
                }
                self.scrub(name);
                self.detectors.scrub_object(data);
                unknown
            }
            EventKind::SpanEnd(SpanEnd { unknown })
            | EventKind::Compaction(Compaction {
                strategy: _,
                tokens_before: _,
                tokens_after: _,
                unknown,
            }) => unknown,
        };
        self.unknown(unknown);
    }

    fn function_call(&self, call: &mut FunctionCallEvent) {
        let FunctionCallEvent {
            call_id,
            function,
            arguments,
            result,
            status: _,
            working_time: _,
            error,
            agent,
            agent_span_id,
            model_call_id,
            unknown,
        } = call;
        self.ids([agent_span_id, model_call_id].into_iter().flatten().chain([call_id]));
        self.names(agent.iter_mut().chain([function]));
        self.arguments(arguments);
        self.output(result);
        self.contents(error);
        self.unknown(unknown);
    }

    fn model_call(&self, call: &mut ModelCallEvent, shared: &mut Shared) {
        let ModelCallEvent {
            model,
            input_context,
            output_items,
            usage,
            tools,
            total_time: _,
            error,
            unknown,
        } = call;
        // Each call repeats the history. Doing each item once keeps time and memory linear.
        for item in input_context.iter_mut().chain(output_items) {
            let (_, redacted) = shared.entry(Arc::as_ptr(item)).or_insert_with(|| {
                let mut copy = Item::clone(item);
                self.item(&mut copy);
                (Arc::clone(item), Arc::new(copy))
            });
            *item = Arc::clone(redacted);
        }
        self.names(tools.iter_mut().flatten().chain([model]));
        self.contents(error);
        usage.iter_mut().for_each(|usage| self.unknown(&mut usage.unknown));
        self.unknown(unknown);
    }

    fn item(&self, item: &mut Item) {
        let unknown = match item {
            Item::Message(Message { id, status: _, role: _, content, unknown }) => {
                self.ids([id]);
                content.iter_mut().for_each(|part| self.part(part));
                unknown
            }
            Item::FunctionCall(FunctionCall {
                id,
                call_id,
                name,
                arguments,
                status: _,
                unknown,
            }) => {
                self.ids([id, call_id]);
                self.names([name]);
                self.arguments(arguments);
                unknown
            }
            Item::FunctionCallOutput(FunctionCallOutput {
                id,
                call_id,
                output,
                status: _,
                unknown,
            }) => {
                self.ids([id, call_id]);
                self.output(output);
                unknown
            }
            Item::CustomTaskInputMessage(CustomTask { content, unknown })
            | Item::CustomTaskOutputMessage(CustomTask { content, unknown }) => {
                self.data(content);
                unknown
            }
        };
        self.unknown(unknown);
    }

    fn output(&self, output: &mut Output) {
        match output {
            Output::Text(text) => self.contents([text]),
            Output::Parts(parts) => parts.iter_mut().for_each(|part| self.part(part)),
        }
    }

    fn part(&self, part: &mut Part) {
        let unknown = match part {
            Part::InputText(part)
            | Part::OutputText(part)
            | Part::Text(part)
            | Part::SummaryText(part)
            | Part::ReasoningText(part) => {
                let TextPart { text, annotations, logprobs, unknown } = part;
                let changed = self.content(text);
                // Log probabilities spell the text out again, in pieces that no pattern matches.
                if changed {
                    logprobs.iter_mut().for_each(Vec::clear);
                }
                if self.no_content {
                    annotations.iter_mut().for_each(Vec::clear);
                }
                [annotations, logprobs]
                    .into_iter()
                    .flatten()
                    .flatten()
                    .for_each(|entry| self.data(entry));
                unknown
            }
            Part::Refusal(RefusalPart { refusal, unknown }) => {
                self.contents([refusal]);
                unknown
            }
            Part::InputImage(ImagePart { image_url, detail: _, unknown }) => {
                self.contents(image_url);
                unknown
            }
            Part::InputFile(FilePart { filename, file_url, unknown }) => {
                self.contents(filename.iter_mut().chain(file_url));
                unknown
            }
            Part::InputVideo(VideoPart { video_url, unknown }) => {
                self.contents([video_url]);
                unknown
            }
        };
        self.unknown(unknown);
    }

    /// Returns whether the text changed.
    fn scrub(&self, text: &mut String) -> bool {
        self.detectors.scrub("", text).map(|new| *text = new).is_some()
    }

    /// Returns whether the text changed.
    fn content(&self, text: &mut String) -> bool {
        if self.no_content && !text.is_empty() {
            *text = WITHHELD.to_owned();
            return true;
        }
        self.scrub(text)
    }

    fn contents<'a>(&self, texts: impl IntoIterator<Item = &'a mut String>) {
        for text in texts {
            self.content(text);
        }
    }

    fn arguments(&self, arguments: &mut String) {
        if self.no_content {
            *arguments = "{}".to_owned();
        }
        self.scrub(arguments);
    }

    fn names<'a>(&self, names: impl IntoIterator<Item = &'a mut String>) {
        for name in names {
            if let Some(short) = self.no_content.then(|| outline::span_name(name)).flatten() {
                *name = short;
            }
            self.scrub(name);
        }
    }

    fn ids<'a>(&self, ids: impl IntoIterator<Item = &'a mut String>) {
        for id in ids {
            if let Some(stand_in) = self.id(id) {
                *id = stand_in;
            }
        }
    }

    fn data(&self, value: &mut Value) {
        if self.no_content {
            *value = WITHHELD.into();
        }
        self.detectors.scrub_value("", value);
    }

    fn metadata(&self, metadata: &mut Option<Object>) {
        let Some(metadata) = metadata else { return };
        for (key, value) in metadata.iter_mut() {
            if let Value::String(id) = value
                && ids::is_id_key(key)
            {
                self.ids([id]);
            }
        }
        if self.no_content {
            outline::metadata(metadata);
        }
        self.detectors.scrub_object(metadata);
    }

    fn unknown(&self, unknown: &mut Object) {
        if self.no_content {
            outline::attributes(unknown);
        }
        self.detectors.scrub_object(unknown);
    }
}
