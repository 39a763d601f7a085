//! Messages, which serialise in the form of the GenAI conventions.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use serde_json::{Value, json};

use super::value;

/// One message, for [`message`](super::message) or as a model's input or output.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[must_use]
pub struct Message {
    pub(super) role: String,
    parts: Vec<Part>,
    #[serde(skip_serializing_if = "Option::is_none")]
    finish_reason: Option<String>,
    #[serde(skip)]
    pub(super) internal: bool,
}

impl Message {
    /// A message of any role and any parts.
    pub fn new(role: impl Into<String>, parts: impl IntoIterator<Item = Part>) -> Self {
        Self {
            role: role.into(),
            parts: parts.into_iter().collect(),
            finish_reason: None,
            internal: false,
        }
    }

    /// The application's instructions.
    pub fn system(text: impl Into<String>) -> Self {
        Self::new("system", [Part::text(text)])
    }

    /// What the user said.
    pub fn user(text: impl Into<String>) -> Self {
        Self::new("user", [Part::text(text)])
    }

    /// What the model said.
    pub fn assistant(text: impl Into<String>) -> Self {
        Self::new("assistant", [Part::text(text)])
    }

    /// What a tool returned for this call.
    pub fn tool(call_id: &str, result: &(impl Serialize + ?Sized)) -> Self {
        let part =
            json!({"type": "tool_call_response", "id": call_id, "response": value::tree(result)});
        Self::new("tool", [Part(part)])
    }

    /// Adds a part.
    pub fn with(mut self, part: Part) -> Self {
        self.parts.push(part);
        self
    }

    /// Why the model stopped. Without it, an output is taken to end in `stop` or `tool_call`.
    pub fn finish_reason(mut self, reason: impl Into<String>) -> Self {
        self.finish_reason = Some(reason.into());
        self
    }

    /// Marks a message for [`message`](super::message) as one that the user never sees.
    pub fn internal(mut self) -> Self {
        self.internal = true;
        self
    }
}

/// One piece of a [`Message`].
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Part(Value);

impl Part {
    /// Text.
    pub fn text(text: impl Into<String>) -> Self {
        Self::of_text("text", text.into())
    }

    /// A model's reasoning.
    pub fn reasoning(text: impl Into<String>) -> Self {
        Self::of_text("reasoning", text.into())
    }

    fn of_text(kind: &str, text: String) -> Self {
        Self(Value::from_iter([("type", Value::from(kind)), ("content", text.into())]))
    }

    /// A model's request to run a tool.
    pub fn tool_call(id: &str, name: &str, arguments: &(impl Serialize + ?Sized)) -> Self {
        Self(
            json!({"type": "tool_call", "id": id, "name": name, "arguments": value::tree(arguments)}),
        )
    }

    /// An image, a sound, a video or a document, by its media type and its address.
    pub fn uri(mime_type: &str, uri: &str) -> Self {
        Self::media("uri", mime_type, "uri", uri.into())
    }

    /// The same by its bytes.
    pub fn blob(mime_type: &str, bytes: &[u8]) -> Self {
        Self::media("blob", mime_type, "content", BASE64_STANDARD.encode(bytes))
    }

    /// The same by the id that the provider gave it on upload.
    pub fn file(mime_type: &str, file_id: &str) -> Self {
        Self::media("file", mime_type, "file_id", file_id.into())
    }

    fn media(kind: &str, mime_type: &str, key: &str, source: String) -> Self {
        let modality =
            ["image", "audio", "video"].into_iter().find(|name| mime_type.starts_with(name));
        let mut part = json!({"type": kind, "modality": modality.unwrap_or("document"), "mime_type": mime_type});
        part[key] = source.into();
        Self(part)
    }
}
