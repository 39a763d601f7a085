//! The atoms of a history: something said, a tool call, a tool result.
//!
//! Libraries group these into messages in different ways, even between a reply and its later
//! repeats, so histories are compared atom by atom. Each has a key that ignores spelling.

use std::rc::Rc;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::json::{Document, Json, Kind, push_quoted};
use crate::trace::{Message, Output, Part, Role};

#[derive(Debug, PartialEq)]
pub(crate) enum Entry {
    Said(Said),
    Call(Call),
    Result(CallResult),
}

#[derive(Debug, PartialEq)]
pub(crate) struct Said {
    pub role: Role,
    /// Reasoning included.
    pub parts: Vec<Part>,
    pub cut: bool,
    /// The role in the telemetry, where the format has none like it.
    pub source_role: Option<String>,
    /// An earlier reading found that nobody said it, though it may be resent like a message.
    pub is_unspoken: bool,
    /// The speaker's own parts, where a library added to them or wrote the whole message.
    words: Option<Vec<Part>>,
    key: u64,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Call {
    pub id: Option<String>,
    pub name: String,
    pub arguments: Arguments,
    pub cut: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CallResult {
    pub id: Option<String>,
    pub name: Option<String>,
    pub output: Output,
    pub failed: bool,
    pub cut: bool,
}

impl Entry {
    pub fn key(&self) -> u64 {
        match self {
            Self::Said(said) => said.key_as(said.role),
            Self::Call(call) => call.key(),
            Self::Result(result) => xxh3_64(result.output.text().as_bytes()),
        }
    }

    pub fn as_said(&self) -> Option<&Said> {
        if let Self::Said(said) = self { Some(said) } else { None }
    }

    pub fn as_call(&self) -> Option<&Call> {
        if let Self::Call(call) = self { Some(call) } else { None }
    }

    pub fn as_result(&self) -> Option<&CallResult> {
        if let Self::Result(result) = self { Some(result) } else { None }
    }

    pub fn role(&self) -> Option<Role> {
        self.as_said().map(|said| said.role)
    }

    pub fn call_id(&self) -> Option<&str> {
        match self {
            Self::Said(_) => None,
            Self::Call(Call { id, .. }) | Self::Result(CallResult { id, .. }) => id.as_deref(),
        }
    }

    pub fn is_cut(&self) -> bool {
        let (Self::Said(Said { cut, .. })
        | Self::Call(Call { cut, .. })
        | Self::Result(CallResult { cut, .. })) = self;
        *cut
    }

    pub fn is_instruction(&self) -> bool {
        self.role().is_some_and(Role::is_instruction)
    }

    /// Whether a model wrote it.
    pub fn is_reply(&self) -> bool {
        matches!(self, Self::Call(_) | Self::Said(Said { role: Role::Assistant, .. }))
    }

    /// False for instructions, and for a message that is all reasoning.
    pub fn is_conversation(&self) -> bool {
        self.as_said()
            .is_none_or(|said| !said.role.is_instruction() && said.spoken().next().is_some())
    }

    pub fn is_unspoken(&self) -> bool {
        self.as_said().is_some_and(|said| said.is_unspoken)
    }

    pub fn mark_unspoken(entry: &mut Rc<Self>) {
        if let Some(said) = entry.as_said() {
            *entry = Rc::new(Self::Said(said.as_unspoken()));
        }
    }

    pub fn has_asides(&self) -> bool {
        self.as_said().is_some_and(|said| said.spoken().count() < said.parts.len())
    }
}

impl Said {
    /// The key under which an `input_file` part keeps a part that the format has no type for.
    pub const UNKNOWN_PART: &'static str = "unknown_part";

    pub fn new(role: Role, parts: Vec<Part>, cut: bool) -> Self {
        Self { role, parts, cut, source_role: None, is_unspoken: false, words: None, key: 0 }
            .keyed()
    }

    /// This message, of which only `words` are the speaker's own. The rest stays in the context of
    /// the calls that were sent it; with no words at all, it makes no message.
    pub fn with_words(&self, words: Vec<Part>) -> Self {
        let (parts, source_role) = (self.parts.clone(), self.source_role.clone());
        Self { parts, source_role, words: Some(words), ..*self }.keyed()
    }

    pub fn as_unspoken(&self) -> Self {
        let (parts, source_role, words) =
            (self.parts.clone(), self.source_role.clone(), self.words.clone());
        Self { parts, source_role, words, is_unspoken: true, ..*self }
    }

    /// Whether a library wrote all of it in the speaker's name.
    pub fn is_retelling(&self) -> bool {
        self.words.as_ref().is_some_and(Vec::is_empty)
    }

    fn keyed(mut self) -> Self {
        self.key = text_key(self.spoken().filter_map(|part| match part {
            Part::InputImage(image) => image.image_url.as_deref(),
            Part::InputFile(file) => file.file_url.as_deref().or(file.filename.as_deref()),
            Part::InputVideo(video) => Some(video.video_url.as_str()),
            _ => part.text(),
        }));
        self
    }

    pub fn to_message<'p>(&self, id: &str, parts: impl Iterator<Item = &'p Part>) -> Message {
        let mut message = Message::new(id, self.role, parts.cloned().collect());
        message
            .unknown
            .extend(self.source_role.as_deref().map(|role| ("source_role".into(), role.into())));
        message
    }

    /// The key that this message would have from another speaker.
    pub fn key_as(&self, role: Role) -> u64 {
        self.key.wrapping_add(if role.is_instruction() { Role::System } else { role } as u64)
    }

    /// The parts that belong in the conversation: not reasoning, nor a model's unknown extras.
    pub fn spoken(&self) -> impl Iterator<Item = &Part> {
        self.words.as_ref().unwrap_or(&self.parts).iter().filter(|part| match part {
            Part::ReasoningText(_) => false,
            Part::InputFile(file) if self.role == Role::Assistant => {
                !file.unknown.contains_key(Self::UNKNOWN_PART)
            }
            _ => true,
        })
    }

    /// The [`letters`] of the spoken text.
    pub fn letters(&self) -> String {
        letters(self.spoken().filter_map(Part::text))
    }
}

/// Texts without white space, which libraries add and remove when they join parts or resend them.
pub(crate) fn letters<'t>(texts: impl IntoIterator<Item = &'t str>) -> String {
    String::from_utf8(letter_bytes(texts)).unwrap_or_default()
}

/// Equal for texts with the same [`letters`]. The sidecar stores it, so it must never change.
pub(crate) fn text_key<'t>(texts: impl IntoIterator<Item = &'t str>) -> u64 {
    xxh3_64(&letter_bytes(texts))
}

fn letter_bytes<'t>(texts: impl IntoIterator<Item = &'t str>) -> Vec<u8> {
    let mut kept = Vec::new();
    for text in texts {
        let mut length = kept.len();
        kept.resize(length + text.len(), 0);
        // Every message passes through here, so the loop has no branch.
        for byte in text.bytes() {
            kept[length] = byte;
            length += usize::from(byte > b' ');
        }
        kept.truncate(length);
    }
    kept
}

impl Call {
    pub fn key(&self) -> u64 {
        self.arguments.key_for(&self.name)
    }
}

/// A tool call's arguments.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Arguments {
    /// As the model wrote them, which is usually JSON.
    pub text: String,
    /// Ignores spacing, escapes and the order of keys.
    key: u64,
    /// Ignores the names too, which tool spans often leave out.
    pub values: u64,
}

impl Arguments {
    pub fn from_json(json: Json<'_>) -> Self {
        let (key, values) = keys(json);
        Self { text: json.raw().to_owned(), key, values }
    }

    /// What [`values`](Self::values) would be.
    pub fn values_of(json: Json<'_>) -> u64 {
        keys(json).1
    }

    /// Text that is no JSON stays as it is; none at all is an empty object.
    pub fn from_text(text: &str) -> Self {
        let text = if text.trim().is_empty() { "{}" } else { text };
        Document::parse(text).map(|document| Self::from_json(document.root())).unwrap_or_else(
            |_| {
                let key = xxh3_64(text.as_bytes());
                Self { text: text.to_owned(), key, values: key }
            },
        )
    }

    /// One string, without its argument's name.
    pub fn bare(value: &str) -> Self {
        let mut text = String::new();
        push_quoted(&mut text, value);
        Self::from_text(&text)
    }

    pub fn key_for(&self, tool: &str) -> u64 {
        xxh3_64_with_seed(tool.as_bytes(), self.key)
    }
}

/// The hash of a value, and the sum of its leaves' hashes.
fn keys(json: Json<'_>) -> (u64, u64) {
    let leaf = match json.kind() {
        Kind::Object => {
            return json.entries().fold((1, 0), |(sum, leaves): (u64, u64), (name, value)| {
                let (key, values) = keys(value);
                (
                    sum.wrapping_add(xxh3_64_with_seed(name.as_bytes(), key)),
                    leaves.wrapping_add(values),
                )
            });
        }
        Kind::Array => {
            return json.items().map(keys).fold(
                (2, 0),
                |(chain, leaves): (u64, u64), (key, values)| {
                    (xxh3_64_with_seed(&key.to_le_bytes(), chain), leaves.wrapping_add(values))
                },
            );
        }
        Kind::String => xxh3_64(json.as_str().unwrap_or_default().as_bytes()),
        _ => xxh3_64(json.raw().strip_suffix(".0").unwrap_or(json.raw()).as_bytes()),
    };
    (leaf, leaf)
}
