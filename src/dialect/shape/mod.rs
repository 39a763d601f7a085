//! Values decoded by their shape, whichever library sent them and under whatever key.

mod body;
pub(super) mod definitions;
pub(super) mod flat;
pub(super) mod measure;
mod media;
mod message;
mod part;
mod reply;
mod stream;
pub(super) mod tool;
mod transcript;
pub(super) mod usage;

use std::rc::Rc;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_128;

pub(super) use body::{read_reply_facts, read_settings};
pub(super) use message::{Message, Speaker};
pub(super) use part::text_of;

use crate::json::{Document, Json, Kind, printed};
use crate::observation::Exchange;

/// Which part of an exchange a value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    System,
    Input,
    Output,
}

impl Side {
    fn speaker(self) -> Speaker {
        match self {
            Self::System => Speaker::SYSTEM,
            Self::Input => Speaker::USER,
            Self::Output => Speaker::ASSISTANT,
        }
    }
}

/// How well a value was understood, worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reading {
    /// Structured, but in no known shape; kept as text.
    Opaque,
    Text,
    Messages,
}

/// What one value holds.
#[derive(Debug)]
pub(super) struct Payload {
    pub side: Side,
    pub reading: Reading,
    pub messages: Vec<Rc<Message>>,
    /// What a body says besides its messages.
    pub facts: Exchange,
    /// It is a provider's request or response, and so proof of a model call.
    pub is_body: bool,
    /// The messages are choices rather than steps.
    pub alternatives: bool,
    pub cut: bool,
    /// Fragments of messages were left out.
    pub is_trimmed: bool,
    /// Strings of content may be JSON for a list of parts.
    encoded: bool,
}

impl Payload {
    pub fn new(side: Side) -> Self {
        Self {
            side,
            reading: Reading::Messages,
            messages: Vec::new(),
            facts: Exchange::default(),
            is_body: false,
            alternatives: false,
            cut: false,
            is_trimmed: false,
            encoded: false,
        }
    }

    pub fn of_messages(messages: Vec<Rc<Message>>, side: Side) -> Self {
        Self { messages, ..Self::new(side) }
    }

    /// Text that is known to be nothing else.
    pub fn of_text(text: &str, side: Side) -> Self {
        let mut payload = Self { reading: Reading::Text, ..Self::new(side) };
        payload.push(message::of_text(text, side.speaker()));
        payload
    }

    fn push(&mut self, message: Message) {
        self.messages.push(Rc::new(message));
    }
}

/// Decodes the values of one trace. A message that is repeated is decoded and held once.
#[derive(Default)]
pub(super) struct Reader {
    seen: HashMap<(u128, (Speaker, bool)), Rc<Message>>,
    /// A user's message in this trace was a list of parts as text.
    encodes_parts: bool,
}

impl Reader {
    /// Reads JSON, JSON that was cut off, Python's printed form, or else plain text.
    pub fn read(&mut self, text: &str, side: Side, encoded: bool) -> Payload {
        with_json(text, |json| match self.read_json(json, side, encoded) {
            // Prose may start like JSON, and a model may well answer with a number or a quotation.
            payload if payload.reading == Reading::Opaque && !json.is_cut() => {
                Payload { reading: Reading::Opaque, ..Payload::of_text(text, side) }
            }
            payload => payload,
        })
        .unwrap_or_else(|| self.read_text(text, side))
    }

    fn read_text(&mut self, text: &str, side: Side) -> Payload {
        let decoded = match side {
            Side::System => None,
            Side::Input => transcript::of_lines(text).map(|all| Payload::of_messages(all, side)),
            Side::Output => stream::events_to_json(text)
                .and_then(|list| with_json(&list, |json| self.read_json(json, side, false))),
        };
        let decoded = decoded.filter(|payload| payload.reading == Reading::Messages);
        decoded.unwrap_or_else(|| Payload::of_text(text, side))
    }

    pub fn read_json(&mut self, json: Json<'_>, side: Side, encoded: bool) -> Payload {
        let mut payload = Payload { encoded, cut: json.is_cut(), ..Payload::new(side) };
        if self.value(json, &mut payload, 0) {
            payload.is_body |= payload.facts.usage.is_known() && payload.messages.len() == 1;
            if side == Side::System {
                payload.messages.iter_mut().for_each(message::make_instruction);
            }
            return payload;
        }
        let is_text = |value: Json<'_>| value.kind() == Kind::String;
        let mut payload =
            Payload { cut: json.is_cut(), reading: Reading::Text, ..Payload::new(side) };
        if is_text(json)
            || (side != Side::Output && json.items().next().is_some() && json.items().all(is_text))
        {
            payload.push(message::of_content(json, side.speaker()));
            return payload;
        }
        Payload {
            reading: Reading::Opaque,
            cut: json.is_cut(),
            ..Payload::of_text(json.raw(), side)
        }
    }

    /// Reads one message that an event of `speaker` holds.
    pub fn read_message(&mut self, text: &str, speaker: Speaker) -> Rc<Message> {
        let read = || {
            let decoded = with_json(text, |json| {
                let has_fields = json
                    .any(&[
                        "content",
                        "message",
                        "tool_calls",
                        "parts",
                        "text",
                        "role",
                        "id",
                        "finish_reason",
                    ])
                    .is_some();
                match json.kind() {
                    Kind::Object if has_fields || json.raw() == "{}" => {
                        let inner = message::encoded_inside(json, speaker);
                        inner.or_else(|| Some(message::read(json, speaker, true)))
                    }
                    Kind::Array if message::are_parts(json) => {
                        Some(message::of_content(json, speaker))
                    }
                    _ => None,
                }
            });
            Some(decoded.flatten().unwrap_or_else(|| message::of_text(text, speaker)))
        };
        self.once(text, (speaker, true), read).unwrap_or_default()
    }

    fn once(
        &mut self,
        text: &str,
        how: (Speaker, bool),
        read: impl FnOnce() -> Option<Message>,
    ) -> Option<Rc<Message>> {
        let key = (xxh3_128(text.as_bytes()), how);
        if let Some(message) = self.seen.get(&key) {
            return Some(message.clone());
        }
        let message = Rc::new(read()?);
        self.seen.insert(key, message.clone());
        Some(message)
    }
}

/// Calls `read` if `text` is a JSON string, array or object, whole or cut off, or Python's form of one.
pub(super) fn with_json<T>(text: &str, read: impl FnOnce(Json<'_>) -> T) -> Option<T> {
    let text = text.trim();
    let parsed = match text.as_bytes().first()? {
        b'{' | b'[' => Document::parse_cut(text).ok().or_else(|| before_marker(text)),
        b'"' => Document::parse(text).ok(),
        _ => None,
    };
    // Prose such as `[draft` is no list that was cut off.
    match parsed.filter(|document| !document.root().is_cut() || text.contains('"')) {
        Some(document) => Some(read(document.root())),
        None => Some(read(Document::parse(&printed::to_json(text)?).ok()?.root())),
    }
}

fn in_angle_brackets(value: &str) -> Option<&str> {
    value.trim().trim_matches('"').strip_prefix('<')?.strip_suffix('>')
}

/// Whether a value is a stream, or another object, that was printed and not read:
/// `<generator object chat at 0x7f…>`.
pub(super) fn is_printed_stream(value: &str) -> bool {
    let address = in_angle_brackets(value).and_then(|it| it.rsplit_once(" at 0x"));
    address.is_some_and(|(name, digits)| {
        name.contains(" object") && digits.bytes().all(|it| it.is_ascii_hexdigit())
    })
}

/// The same, or an HTTP response that was printed so: `<APIResponse [200 OK] type=…>`.
pub(super) fn is_printed_handle(value: &str) -> bool {
    let is_response = |class: &str| class.contains("Response") && !class.contains(['>', ' ']);
    let status = in_angle_brackets(value).and_then(|it| it.split_once(" [200"));
    is_printed_stream(value) || status.is_some_and(|(class, _)| is_response(class))
}

/// JSON that was cut off outside a string, and given a mark such as `...[truncated]`.
fn before_marker(text: &str) -> Option<Document<'_>> {
    let at = Document::parse(text).err()?.offset;
    let (kept, marker) = text.split_at_checked(at)?;
    let is_marker = marker.len() < 80
        && (marker.contains("...") || marker.contains('…') || marker.contains("runcated"));
    is_marker.then(|| Document::parse_cut(kept).ok())?
}
