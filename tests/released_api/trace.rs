//! `spanbridge::trace` as released.

use crate::_is;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Map;
use serde_json::Value;
use spanbridge::trace::*;
use std::borrow::Cow;
use std::fmt::Debug;
use std::fmt::Display;
use std::hash::Hash;
use std::panic::RefUnwindSafe;
use std::panic::UnwindSafe;
use std::str::FromStr;
use std::sync::Arc;

fn _compaction_fields(it: Compaction) {
    let _: CompactionStrategy = it.strategy;
    let _: Option<u64> = it.tokens_before;
    let _: Option<u64> = it.tokens_after;
    let _: Object = it.unknown;
}
implements!(Compaction: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _compaction_strategy_variants(it: CompactionStrategy) {
    match it {
        CompactionStrategy::Summary => {}
        CompactionStrategy::Trim => {}
        _ => {}
    }
}
implements!(CompactionStrategy: Clone, Copy, Debug, Default, DeserializeOwned, Eq, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _custom_event_fields(it: CustomEvent) {
    let _: String = it.name;
    let _: Object = it.data;
    let _: Object = it.unknown;
}
implements!(CustomEvent: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _custom_task_fields(it: CustomTask) {
    let _: Value = it.content;
    let _: Object = it.unknown;
}
implements!(CustomTask: Clone, Debug, Default, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
const _: fn(Value) -> CustomTask = CustomTask::new;

fn _diagnostic_fields(it: Diagnostic) {
    let _: String = it.code;
    let _: Option<String> = it.span_id;
    let _: String = it.message;
    let _: bool = it.loss;
}
implements!(Diagnostic: Clone, Debug, DeserializeOwned, Eq, Ord, PartialEq, PartialOrd, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _error_event_fields(it: ErrorEvent) {
    let _: String = it.message;
    let _: Option<String> = it.traceback;
    let _: Object = it.unknown;
}
implements!(ErrorEvent: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _event_fields(it: Event) {
    let _: String = it.id;
    let _: Option<String> = it.span_id;
    let _: Option<Timestamp> = it.timestamp;
    let _: EventKind = it.kind;
    let _: Option<Object> = it.metadata;
}
implements!(Event: Clone, Debug, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
fn _event_new(id: impl Into<String>, kind: EventKind) -> Event {
    Event::new(id, kind)
}
const _: for<'s> fn(&'s Event, &str) -> Option<&'s Value> = Event::meta;

fn _event_kind_variants(it: EventKind) {
    match it {
        EventKind::Message(inner) => _is::<MessageEvent>(inner),
        EventKind::FunctionCall(inner) => _is::<FunctionCallEvent>(inner),
        EventKind::ModelCall(inner) => _is::<ModelCallEvent>(inner),
        EventKind::SpanBegin(inner) => _is::<SpanBegin>(inner),
        EventKind::SpanEnd(inner) => _is::<SpanEnd>(inner),
        EventKind::Compaction(inner) => _is::<Compaction>(inner),
        EventKind::Error(inner) => _is::<ErrorEvent>(inner),
        EventKind::Custom(inner) => _is::<CustomEvent>(inner),
        _ => {}
    }
}
implements!(EventKind: Clone, Debug, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _file_part_fields(it: FilePart) {
    let _: Option<String> = it.filename;
    let _: Option<String> = it.file_url;
    let _: Object = it.unknown;
}
implements!(FilePart: Clone, Debug, Default, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _format_variants(it: Format) {
    match it {
        Format::OpenResponses => {}
        Format::Latticeflow => {}
        _ => {}
    }
}
implements!(Format: Clone, Copy, Debug, Default, DeserializeOwned, Eq, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _function_call_fields(it: FunctionCall) {
    let _: String = it.id;
    let _: String = it.call_id;
    let _: String = it.name;
    let _: String = it.arguments;
    let _: Status = it.status;
    let _: Object = it.unknown;
}
implements!(FunctionCall: Clone, Debug, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
fn _function_call_new(
    id: impl Into<String>,
    call_id: impl Into<String>,
    name: impl Into<String>,
    arguments: impl Into<String>,
) -> FunctionCall {
    FunctionCall::new(id, call_id, name, arguments)
}
const _: fn(&FunctionCall) -> serde_json::Result<Value> = FunctionCall::parsed_arguments;

fn _function_call_event_fields(it: FunctionCallEvent) {
    let _: String = it.call_id;
    let _: String = it.function;
    let _: String = it.arguments;
    let _: Output = it.result;
    let _: Status = it.status;
    let _: Option<f64> = it.working_time;
    let _: Option<String> = it.error;
    let _: Option<String> = it.agent;
    let _: Option<String> = it.agent_span_id;
    let _: Option<String> = it.model_call_id;
    let _: Object = it.unknown;
}
implements!(FunctionCallEvent: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _function_call_output_fields(it: FunctionCallOutput) {
    let _: String = it.id;
    let _: String = it.call_id;
    let _: Output = it.output;
    let _: Status = it.status;
    let _: Object = it.unknown;
}
implements!(FunctionCallOutput: Clone, Debug, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
fn _function_call_output_new(
    id: impl Into<String>,
    call_id: impl Into<String>,
    output: Output,
) -> FunctionCallOutput {
    FunctionCallOutput::new(id, call_id, output)
}

fn _image_detail_variants(it: ImageDetail) {
    match it {
        ImageDetail::Low => {}
        ImageDetail::High => {}
        ImageDetail::Auto => {}
        _ => {}
    }
}
implements!(ImageDetail: Clone, Copy, Debug, Default, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _image_part_fields(it: ImagePart) {
    let _: Option<String> = it.image_url;
    let _: ImageDetail = it.detail;
    let _: Object = it.unknown;
}
implements!(ImagePart: Clone, Debug, Default, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

implements!(InvalidTimestamp: Clone, Debug, Display, Eq, PartialEq, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe, std::error::Error);

fn _item_variants(it: Item) {
    match it {
        Item::Message(inner) => _is::<Message>(inner),
        Item::FunctionCall(inner) => _is::<FunctionCall>(inner),
        Item::FunctionCallOutput(inner) => _is::<FunctionCallOutput>(inner),
        Item::CustomTaskInputMessage(inner) => _is::<CustomTask>(inner),
        Item::CustomTaskOutputMessage(inner) => _is::<CustomTask>(inner),
        _ => {}
    }
}
implements!(Item: Clone, Debug, DeserializeOwned, Eq, From<FunctionCall>, From<FunctionCallOutput>, From<Message>, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
const _: fn(&Item) -> Option<&Message> = Item::as_message;
const _: fn(&Item) -> Option<&FunctionCall> = Item::as_function_call;
const _: fn(&Item) -> Option<&FunctionCallOutput> = Item::as_function_output;
const _: fn(&Item) -> Option<Role> = Item::role;

fn _message_fields(it: Message) {
    let _: String = it.id;
    let _: Status = it.status;
    let _: Role = it.role;
    let _: Vec<Part> = it.content;
    let _: Object = it.unknown;
}
implements!(Message: Clone, Debug, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
fn _message_new(id: impl Into<String>, role: Role, content: Vec<Part>) -> Message {
    Message::new(id, role, content)
}
fn _message_from_text(id: impl Into<String>, role: Role, text: impl Into<String>) -> Message {
    Message::from_text(id, role, text)
}
const _: fn(&Message) -> String = Message::text;

fn _message_event_fields(it: MessageEvent) {
    let _: Item = it.item;
    let _: Option<String> = it.model_call_id;
    let _: Object = it.unknown;
}
implements!(MessageEvent: Clone, Debug, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
fn _message_event_new(item: impl Into<Item>) -> MessageEvent {
    MessageEvent::new(item)
}

fn _mixed_timestamps_fields(it: MixedTimestamps) {
    let _: String = it.event_id;
}
implements!(MixedTimestamps: Clone, Debug, Display, Eq, PartialEq, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe, std::error::Error);

fn _model_call_event_fields(it: ModelCallEvent) {
    let _: String = it.model;
    let _: Vec<Arc<Item>> = it.input_context;
    let _: Vec<Arc<Item>> = it.output_items;
    let _: Option<ModelUsage> = it.usage;
    let _: Option<Vec<String>> = it.tools;
    let _: Option<f64> = it.total_time;
    let _: Option<String> = it.error;
    let _: Object = it.unknown;
}
implements!(ModelCallEvent: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _model_usage_fields(it: ModelUsage) {
    let _: Option<u64> = it.num_prompt_tokens;
    let _: Option<u64> = it.num_completion_tokens;
    let _: Object = it.unknown;
}
implements!(ModelUsage: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

const _: fn(Object) -> Map<String, Value> = |it| it;

fn _output_variants(it: Output) {
    match it {
        Output::Text(inner) => _is::<String>(inner),
        Output::Parts(inner) => _is::<Vec<Part>>(inner),
        _ => {}
    }
}
implements!(Output: Clone, Debug, Default, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
const _: fn(&Output) -> Cow<'_, str> = Output::text;

fn _part_variants(it: Part) {
    match it {
        Part::InputText(inner) => _is::<TextPart>(inner),
        Part::OutputText(inner) => _is::<TextPart>(inner),
        Part::Text(inner) => _is::<TextPart>(inner),
        Part::SummaryText(inner) => _is::<TextPart>(inner),
        Part::ReasoningText(inner) => _is::<TextPart>(inner),
        Part::Refusal(inner) => _is::<RefusalPart>(inner),
        Part::InputImage(inner) => _is::<ImagePart>(inner),
        Part::InputFile(inner) => _is::<FilePart>(inner),
        Part::InputVideo(inner) => _is::<VideoPart>(inner),
        _ => {}
    }
}
implements!(Part: Clone, Debug, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
const _: fn(&Part) -> Option<&str> = Part::text;
const _: fn(&[Part]) -> String = Part::join_text;

fn _refusal_part_fields(it: RefusalPart) {
    let _: String = it.refusal;
    let _: Object = it.unknown;
}
implements!(RefusalPart: Clone, Debug, Default, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _role_variants(it: Role) {
    match it {
        Role::User => {}
        Role::Assistant => {}
        Role::System => {}
        Role::Developer => {}
        _ => {}
    }
}
implements!(Role: Clone, Copy, Debug, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
const _: fn(Role) -> &'static str = Role::as_str;
const _: fn(Role) -> bool = Role::is_instruction;

fn _span_begin_fields(it: SpanBegin) {
    let _: Option<String> = it.parent_span_id;
    let _: String = it.name;
    let _: Option<String> = it.span_type;
    let _: Object = it.unknown;
}
implements!(SpanBegin: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _span_end_fields(it: SpanEnd) {
    let _: Object = it.unknown;
}
implements!(SpanEnd: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _status_variants(it: Status) {
    match it {
        Status::InProgress => {}
        Status::Completed => {}
        Status::Incomplete => {}
        _ => {}
    }
}
implements!(Status: Clone, Copy, Debug, Default, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _text_part_fields(it: TextPart) {
    let _: String = it.text;
    let _: Option<Vec<Value>> = it.annotations;
    let _: Option<Vec<Value>> = it.logprobs;
    let _: Object = it.unknown;
}
implements!(TextPart: Clone, Debug, Default, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
fn _text_part_new(text: impl Into<String>) -> TextPart {
    TextPart::new(text)
}

implements!(Timestamp: Clone, Debug, DeserializeOwned, Display, Eq, FromStr, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
const _: fn(u64) -> Timestamp = Timestamp::from_unix_nanos;
const _: fn(&Timestamp) -> i128 = Timestamp::unix_nanos;
const _: fn(&Timestamp) -> &str = Timestamp::as_str;

fn _trace_fields(it: Trace) {
    let _: Format = it.format;
    let _: Vec<Item> = it.items;
    let _: Option<TraceMetadata> = it.metadata;
    let _: Option<Vec<Event>> = it.events;
    let _: Option<String> = it.span_id;
    let _: Option<String> = it.span_name;
    let _: Option<String> = it.span_type;
    let _: Object = it.unknown;
}
implements!(Trace: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
const _: fn(&Trace) -> &[Item] = Trace::preamble;
const _: fn(&Trace) -> &[Item] = Trace::conversation_items;
fn _trace_system_messages(it: &Trace) -> impl DoubleEndedIterator<Item = &Message> {
    Trace::system_messages(it)
}
const _: fn(&Trace) -> Option<String> = Trace::first_system_prompt;
const _: fn(&Trace) -> Vec<Turn<'_>> = Trace::turns;
fn _trace_user_messages(it: &Trace) -> impl DoubleEndedIterator<Item = &Message> {
    Trace::user_messages(it)
}
fn _trace_assistant_messages(it: &Trace) -> impl DoubleEndedIterator<Item = &Message> {
    Trace::assistant_messages(it)
}
fn _trace_function_calls(it: &Trace) -> impl DoubleEndedIterator<Item = &FunctionCall> {
    Trace::function_calls(it)
}
fn _trace_function_calls_named<'s>(
    it: &'s Trace,
    name: &str,
) -> impl DoubleEndedIterator<Item = &'s FunctionCall> {
    Trace::function_calls_named(it, name)
}
fn _trace_function_outputs(it: &Trace) -> impl DoubleEndedIterator<Item = &FunctionCallOutput> {
    Trace::function_outputs(it)
}
const _: for<'s> fn(&'s Trace, &str) -> Option<&'s FunctionCallOutput> = Trace::function_output;
fn _trace_function_call_pairs(it: &Trace) -> Vec<(&FunctionCall, Option<&FunctionCallOutput>)> {
    Trace::function_call_pairs(it)
}
const _: fn(&Trace) -> Option<String> = Trace::last_assistant_text;
const _: fn(&Trace) -> Option<String> = Trace::last_user_text;
const _: fn(Vec<Event>, Option<&str>) -> Result<Trace, MixedTimestamps> = Trace::from_events;
const _: fn(&Trace) -> Vec<Trace> = Trace::spans;
const _: fn(&Trace) -> Vec<Diagnostic> = Trace::diagnostics;
const _: fn(Vec<Item>) -> Trace = Trace::from_items;
const _: fn(&Trace) -> &[Event] = Trace::events;
const _: fn(&Trace) -> Option<&str> = Trace::trace_id;
const _: for<'s> fn(&'s Trace, &str) -> Option<&'s Value> = Trace::extra;
const _: fn(&mut Trace) -> &mut Object = Trace::extra_mut;
const _: fn() -> Value = Trace::json_schema;

fn _trace_metadata_fields(it: TraceMetadata) {
    let _: Option<String> = it.trace_id;
    let _: Option<String> = it.source_type;
    let _: Option<String> = it.source_uri;
    let _: Option<String> = it.agent;
    let _: Option<String> = it.model;
    let _: Option<Vec<String>> = it.tags;
    let _: Option<Timestamp> = it.created_at;
    let _: Option<f64> = it.total_time;
    let _: Option<u64> = it.total_tokens;
    let _: Option<u64> = it.message_count;
    let _: Option<String> = it.error;
    let _: Option<Object> = it.extra;
    let _: Object = it.unknown;
}
implements!(TraceMetadata: Clone, Debug, Default, DeserializeOwned, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);

fn _turn_fields(it: Turn<'static>) {
    let _: &'static Message = it.user_message;
    let _: &'static [Item] = it.assistant_items;
}
implements!(Turn<'static>: Clone, Copy, Debug, PartialEq, RefUnwindSafe, Send, Sync, Unpin, UnwindSafe);
fn _turn_assistant_messages<'a>(
    it: &Turn<'a>,
) -> impl DoubleEndedIterator<Item = &'a Message> + use<'a> {
    Turn::assistant_messages(it)
}
fn _turn_function_calls<'a>(
    it: &Turn<'a>,
) -> impl DoubleEndedIterator<Item = &'a FunctionCall> + use<'a> {
    Turn::function_calls(it)
}
fn _turn_function_outputs<'a>(
    it: &Turn<'a>,
) -> impl DoubleEndedIterator<Item = &'a FunctionCallOutput> + use<'a> {
    Turn::function_outputs(it)
}
fn _turn_function_call_pairs<'a>(
    it: &Turn<'a>,
) -> Vec<(&'a FunctionCall, Option<&'a FunctionCallOutput>)> {
    Turn::function_call_pairs(it)
}

fn _video_part_fields(it: VideoPart) {
    let _: String = it.video_url;
    let _: Object = it.unknown;
}
implements!(VideoPart: Clone, Debug, Default, DeserializeOwned, Eq, Hash, JsonSchema, PartialEq, RefUnwindSafe, Send, Serialize, Sync, Unpin, UnwindSafe);
