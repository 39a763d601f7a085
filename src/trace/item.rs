//! The items that a conversation is made of.

use std::borrow::Cow;

use serde::{Deserialize, Deserializer, Serialize};

use super::tagged::Tagged;
use super::{Object, Part, TextPart};

/// One step of a conversation.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Item {
    /// Something said.
    Message(Message),
    /// A model's request to run a tool.
    FunctionCall(FunctionCall),
    /// What a tool returned.
    FunctionCallOutput(FunctionCallOutput),
    /// The input of a task that is not a chat.
    CustomTaskInputMessage(CustomTask),
    /// The output of a task that is not a chat.
    CustomTaskOutputMessage(CustomTask),
}

impl Item {
    /// The message, if this is one.
    pub fn as_message(&self) -> Option<&Message> {
        if let Self::Message(message) = self { Some(message) } else { None }
    }

    /// The function call, if this is one.
    pub fn as_function_call(&self) -> Option<&FunctionCall> {
        if let Self::FunctionCall(call) = self { Some(call) } else { None }
    }

    /// The function call output, if this is one.
    pub fn as_function_output(&self) -> Option<&FunctionCallOutput> {
        if let Self::FunctionCallOutput(output) = self { Some(output) } else { None }
    }

    /// The role, if this is a message.
    pub fn role(&self) -> Option<Role> {
        self.as_message().map(|message| message.role)
    }
}

impl<'de> Deserialize<'de> for Item {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let implied = [
            ("role", "message"),
            ("arguments", "function_call"),
            ("output", "function_call_output"),
            ("content", "custom_task_input_message"),
        ];
        let mut item = Tagged::read(deserializer, &implied)?;
        match item.tag.as_str() {
            "message" => {
                type_bare_text(&mut item.fields);
                item.into().map(Self::Message)
            }
            "function_call" => item.into().map(Self::FunctionCall),
            "function_call_output" => item.into().map(Self::FunctionCallOutput),
            "custom_task_input_message" => item.into().map(Self::CustomTaskInputMessage),
            "custom_task_output_message" => item.into().map(Self::CustomTaskOutputMessage),
            _ => item.unknown("item"),
        }
    }
}

/// Text with no `type` in an assistant's message is output, which the part alone cannot tell.
fn type_bare_text(message: &mut Object) {
    if message.get("role").is_none_or(|role| role != "assistant") {
        return;
    }
    let parts = message.get_mut("content").and_then(|content| content.as_array_mut());
    for part in parts.into_iter().flatten().filter_map(|part| part.as_object_mut()) {
        if part.contains_key("text") {
            part.entry("type").or_insert("output_text".into());
        }
    }
}

impl From<Message> for Item {
    fn from(message: Message) -> Self {
        Self::Message(message)
    }
}

impl From<FunctionCall> for Item {
    fn from(call: FunctionCall) -> Self {
        Self::FunctionCall(call)
    }
}

impl From<FunctionCallOutput> for Item {
    fn from(output: FunctionCallOutput) -> Self {
        Self::FunctionCallOutput(output)
    }
}

/// How far an item or a tool call got.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// Started, with no result yet.
    InProgress,
    /// Finished.
    #[default]
    Completed,
    /// Failed or cut off.
    Incomplete,
}

/// Who speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// The person, or the agent that called a sub-agent.
    User,
    /// The model.
    Assistant,
    /// The application's instructions.
    System,
    /// OpenAI's newer name for the application's instructions.
    Developer,
}

impl Role {
    /// The name that the format uses.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::User => "user",
            Self::Assistant => "assistant",
            Self::System => "system",
            Self::Developer => "developer",
        }
    }

    /// Whether this is [`System`](Self::System) or [`Developer`](Self::Developer).
    pub fn is_instruction(self) -> bool {
        matches!(self, Self::System | Self::Developer)
    }
}

/// Something said.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Message {
    /// May be empty or repeated in other people's files.
    #[serde(default)]
    pub id: String,
    /// Whether it is whole.
    #[serde(default)]
    pub status: Status,
    /// Who said it.
    pub role: Role,
    /// What was said.
    pub content: Vec<Part>,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

impl Message {
    /// A completed message.
    pub fn new(id: impl Into<String>, role: Role, content: Vec<Part>) -> Self {
        Self { id: id.into(), status: Status::Completed, role, content, unknown: Object::new() }
    }

    /// A completed message of one text part, of the kind that suits the role.
    pub fn from_text(id: impl Into<String>, role: Role, text: impl Into<String>) -> Self {
        let kind = if role == Role::Assistant { Part::OutputText } else { Part::InputText };
        Self::new(id, role, vec![kind(TextPart::new(text))])
    }

    /// See [`Part::join_text`].
    pub fn text(&self) -> String {
        Part::join_text(&self.content)
    }
}

/// A model's request to run a tool.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct FunctionCall {
    /// The item's own id.
    #[serde(default)]
    pub id: String,
    /// What pairs the call with its output.
    pub call_id: String,
    /// The tool's name.
    pub name: String,
    /// JSON text.
    pub arguments: String,
    /// How far the call got.
    #[serde(default)]
    pub status: Status,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

impl FunctionCall {
    /// A completed call.
    pub fn new(
        id: impl Into<String>,
        call_id: impl Into<String>,
        name: impl Into<String>,
        arguments: impl Into<String>,
    ) -> Self {
        Self {
            id: id.into(),
            call_id: call_id.into(),
            name: name.into(),
            arguments: arguments.into(),
            status: Status::Completed,
            unknown: Object::new(),
        }
    }

    /// The arguments as JSON. Models do write invalid ones.
    pub fn parsed_arguments(&self) -> serde_json::Result<serde_json::Value> {
        serde_json::from_str(&self.arguments)
    }
}

/// What a tool returned.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct FunctionCallOutput {
    /// The item's own id.
    #[serde(default)]
    pub id: String,
    /// What pairs the output with its call.
    pub call_id: String,
    /// The result.
    pub output: Output,
    /// Whether it is whole.
    #[serde(default)]
    pub status: Status,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

impl FunctionCallOutput {
    /// A completed output.
    pub fn new(id: impl Into<String>, call_id: impl Into<String>, output: Output) -> Self {
        Self {
            id: id.into(),
            call_id: call_id.into(),
            output,
            status: Status::Completed,
            unknown: Object::new(),
        }
    }
}

/// A tool's result.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "a string or a list of content parts")]
#[non_exhaustive]
pub enum Output {
    /// Plain text.
    Text(String),
    /// Input text, images and files.
    Parts(Vec<Part>),
}

impl Output {
    /// The text, or that of the parts as in [`Part::join_text`].
    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Text(text) => text.into(),
            Self::Parts(parts) => Part::join_text(parts).into(),
        }
    }
}

impl Default for Output {
    fn default() -> Self {
        Self::Text(String::new())
    }
}

/// The input or output of a task that is not a chat.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct CustomTask {
    /// Any JSON.
    pub content: serde_json::Value,
    /// Keys that the format does not define.
    #[serde(flatten)]
    pub unknown: Object,
}

impl CustomTask {
    /// A task message with this content.
    pub fn new(content: serde_json::Value) -> Self {
        Self { content, unknown: Object::new() }
    }
}
