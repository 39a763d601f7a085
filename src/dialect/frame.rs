//! What a request, workflow or agent span says it was asked and what it answered.
//!
//! The value may be a string, an envelope of arguments, a graph's state or a printed object. All its
//! strings are collected, and `conversation` decides which of them the model calls bear out.

use super::field::Field;
use super::key::last_word;
use super::observe::Below;
use super::shape::{Payload, Reader, Reading, Side, with_json};
use super::{Subject, turns};
use crate::export;
use crate::json::{Json, Kind as JsonKind};
use crate::observation::{
    Arguments, Authority, Entries, Exchange, Frame, Kind, Observation, StatedText, Statement,
};

/// What applications call the user's words.
const QUESTION_NAMES: &[&str] = &[
    "question",
    "query",
    "input",
    "inputs",
    "message",
    "prompt",
    "task",
    "request",
    "user_input",
    "user_message",
    "user_msg",
    "user_query",
    "user_prompt",
    "input_text",
    "input_content",
    "input_data",
    "query_str",
    "str_or_query_bundle",
];
pub(super) const ANSWER_NAMES: &[&str] = &[
    "answer",
    "response",
    "reply",
    "replies",
    "output",
    "outputs",
    "result",
    "return",
    "final_answer",
    "final_output",
    "final_result",
    "output_text",
    "output_data",
    "answers",
    "generation",
    "raw",
];
/// Members that describe the run, or the messages, and hold neither question nor answer.
const BOOKKEEPING: &[&str] =
    &["metadata", "tags", "response_metadata", "usage", "tools", "tool_calls", "scratchpad"];

/// A graph's state may be of any size, and every text of it is compared with every call.
const MAX_TEXTS: usize = 64;
/// Arguments in an envelope in a JSON string are this deep. What lies deeper is data.
const MAX_DEPTH: usize = 6;
/// A model's structured output is the result itself, or a member of it or of its envelope.
const MAX_STRUCTURE_DEPTH: usize = 3;
/// How many frames inside one another are read, in case the outer ones hold only an id.
const MAX_NESTING: u8 = 3;

/// Gives a frame to the outermost spans of each agent that have model calls beneath them.
pub(super) fn add(
    nodes: &mut [Observation],
    subjects: &[Subject<'_>],
    below: &[Below],
    reader: &mut Reader,
) {
    // An export sums the run up for backends, and says by other means who said what.
    if subjects.iter().any(|it| it.fields.unknown(export::ROLE).is_some()) {
        return;
    }
    let mut nesting = vec![0; nodes.len()];
    for (at, node) in nodes.iter_mut().enumerate() {
        if !matches!(
            node.kind,
            Kind::Plain | Kind::Grouping | Kind::Workflow | Kind::Agent | Kind::Task
        ) {
            continue;
        }
        nesting[at] = node.parent.map_or(0, |parent| nesting[parent]);
        if node.frame.is_none() && below[at].model && nesting[at] < MAX_NESTING {
            let frame = read(&subjects[at], reader);
            node.frame =
                (!frame.input.is_empty() || !frame.output.is_empty()).then(|| frame.into());
        }
        if let Some(frame) = &node.frame {
            // A graph hands its messages to every node, so those beneath would only repeat them.
            let is_state = !frame.input.messages.is_empty() && !frame.output.messages.is_empty();
            nesting[at] = if is_state { MAX_NESTING } else { nesting[at] + 1 };
        }
    }
}

pub(super) fn read(span: &Subject<'_>, reader: &mut Reader) -> Frame {
    let [inputs, outputs]: [&[Field]; 2] = match span.label.kind {
        Kind::Tool => [&[Field::ToolArguments, Field::Input], &[Field::ToolResult, Field::Output]],
        _ => [&[Field::Input], &[Field::Output, Field::OutputText, Field::FinalOutput]],
    };
    let mut input = statement(span, inputs, QUESTION_NAMES, reader);
    let mut output = statement(span, outputs, ANSWER_NAMES, reader);
    let events = &span.signals[..span.span.events.len()];
    for (side, payload) in [
        (&mut input, turns::in_events(events, reader)),
        (&mut output, turns::choices(events.iter(), reader)),
    ] {
        if let Some(payload) = payload.filter(|_| side.messages.is_empty()) {
            side.messages = payload.messages.iter().flat_map(|it| &it.entries).cloned().collect();
        }
    }
    Frame { input, output, authority: Authority::Claim }
}

/// With no model call beneath it, nothing can bear a span out. What its envelopes name as the
/// question and the answer is all that is known.
pub(super) fn fill_gaps(span: &Subject<'_>, exchange: &mut Exchange, reader: &mut Reader) {
    if exchange.input.is_some() && exchange.output.is_some() {
        return;
    }
    let Frame { input, output, .. } = read(span, reader);
    let named = |statement: Statement, side| {
        let is_enveloped = |it: &&StatedText| it.is_named && !statement.layers.contains(&it.text);
        let text = &statement.texts.iter().find(is_enveloped)?.text;
        Some(Payload::of_text(text, side).messages.first()?.entries.clone())
    };
    exchange.input = exchange.input.take().or_else(|| named(input, Side::Input));
    exchange.output = exchange.output.take().or_else(|| named(output, Side::Output));
}

/// Reads the dialects' keys for this side, and any attribute that has one of `names`.
fn statement(
    span: &Subject<'_>,
    fields: &[Field],
    names: &'static [&'static str],
    reader: &mut Reader,
) -> Statement {
    let known = fields.iter().flat_map(|field| span.fields.sources(*field));
    let named = span.fields.all().iter().filter(|slot| {
        slot.meaning.is_none_or(|meaning| !fields.contains(&meaning.field))
            && names.contains(&last_word(slot.key))
    });
    let mut texts: Vec<_> = known.map(|source| source.text).collect();
    texts.extend(named.filter_map(|slot| slot.value.as_str()).map(Into::into));
    texts.dedup();
    let mut collector = Collector { found: Statement::default(), names, reader };
    for text in texts {
        collector.text(&text, Place::WHOLE);
    }
    collector.found
}

struct Collector<'r> {
    found: Statement,
    names: &'static [&'static str],
    reader: &'r mut Reader,
}

/// Where in the recorded value something stands.
#[derive(Clone, Copy)]
struct Place {
    depth: usize,
    /// It is the whole value, or stands under a name for a question or an answer.
    is_named: bool,
    /// It is inside one item of several, such as the record of an earlier task.
    is_aside: bool,
}

impl Place {
    const WHOLE: Self = Self { depth: 0, is_named: true, is_aside: false };

    fn deeper(self, is_named: bool) -> Self {
        Self { depth: self.depth + 1, is_named, ..self }
    }
}

impl Collector<'_> {
    fn text(&mut self, text: &str, place: Place) {
        let layer = self.found.layers.len();
        let is_cut = with_json(text, |json| {
            self.value(json, place.deeper(place.is_named));
            json.is_cut()
        });
        if place.depth == 0 || (is_cut.is_some() && layer < MAX_TEXTS) {
            self.found.layers.insert(layer, text.to_owned());
        }
        self.found.is_cut |= place.depth == 0 && is_cut == Some(true);
        if is_cut.is_none() && !text.trim().is_empty() && self.found.texts.len() < MAX_TEXTS {
            let is_named = place.is_named && !place.is_aside && !is_printed_object(text);
            self.found.texts.push(StatedText { text: text.to_owned(), is_named });
        }
    }

    fn value(&mut self, json: Json<'_>, place: Place) {
        if place.depth > MAX_DEPTH {
            return;
        }
        if let Some(text) = json.as_str() {
            return self.text(&text, place);
        }
        let is_output = self.names == ANSWER_NAMES;
        if let Some(messages) = self.messages(json) {
            // Of a history and the new messages beside it, those that end with the user's count.
            let ends_with_reply = self.found.messages.last().is_none_or(|last| last.is_reply());
            if !(is_output && place.is_aside)
                && (self.found.messages.is_empty() || (ends_with_reply && !is_output))
            {
                self.found.messages = messages;
            }
            return;
        }
        if is_output && json.kind() == JsonKind::Object && place.depth <= MAX_STRUCTURE_DEPTH {
            self.found.structures.push(Arguments::values_of(json));
        }
        self.items(json, place, is_output);
        for (key, member) in json.entries().filter(|(key, _)| !BOOKKEEPING.contains(&&**key)) {
            let is_envelope = place.is_named
                && matches!(&*key, "args" | "content" | "text" | "messages" | "data");
            self.value(member, place.deeper(is_envelope || self.names.contains(&&*key)));
        }
    }

    /// Of the steps or messages that an output lists, the last has the answer, so it is read first.
    fn items(&mut self, list: Json<'_>, place: Place, is_output: bool) {
        let mut items = Vec::from_iter(list.items());
        if is_output {
            items.reverse();
        }
        for (number, item) in items.iter().enumerate() {
            let is_last_message = is_output && number == 0 && item.get("content").is_some();
            let inner = place.deeper(place.is_named && (items.len() == 1 || is_last_message));
            self.value(
                *item,
                Place { is_aside: place.is_aside || (is_output && number > 0), ..inner },
            );
        }
    }

    /// The entries of a message, a list of them, or a provider's response.
    fn messages(&mut self, json: Json<'_>) -> Option<Entries> {
        let first = json.items().next().unwrap_or(json);
        let side = match first.any(&["choices", "candidates", "generations"]) {
            Some(_) => Side::Output,
            None => Side::Input,
        };
        let has_speaker = first.any(&["role", "lc"]).is_some()
            || (first.get("type").is_some() && first.any(&["content", "data"]).is_some())
            || first.kind() == JsonKind::Array;
        if side == Side::Input && !has_speaker {
            return None;
        }
        let payload = self.reader.read_json(json, side, false);
        let entries = payload.messages.iter().flat_map(|message| &message.entries);
        Some(entries.cloned().collect::<Entries>())
            .filter(|entries| payload.reading == Reading::Messages && !entries.is_empty())
    }
}

/// Whether text is an object's printed form that could not be decoded, such as `Result(id=…)`,
/// `id=1 text='…'` or `<generator object at 0x…>`, or says that it could not be printed.
fn is_printed_object(text: &str) -> bool {
    let text = text.trim();
    let rest = text.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || c == '_' || c == '.');
    (text.starts_with('<') && text.ends_with('>') && text.contains(" object"))
        || text.ends_with("serializable")
        || (rest.len() < text.len() && rest.starts_with(['(', '=']))
}
