//! What a span has been told, and the attributes that the conventions have for it.

use opentelemetry::{Key, KeyValue, Value};

use super::{Message, normalise, value};
use crate::json::{Document, Json, Kind};
use crate::trace::Object;

pub(super) const INPUT_MESSAGES: &str = "gen_ai.input.messages";
pub(super) const OUTPUT_MESSAGES: &str = "gen_ai.output.messages";

/// What a span's input and output are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Payload {
    Run,
    Agent,
    Model,
    Tool,
    Retrieval,
    Other,
}

impl Payload {
    /// Whether the conventions make it a client span.
    pub fn is_request(self) -> bool {
        matches!(self, Self::Model | Self::Retrieval)
    }
}

#[derive(Debug)]
pub(super) struct Fields {
    pub payload: Payload,
    /// JSON text.
    pub input: Option<String>,
    pub output: Option<String>,
    pub metadata: Object,
    /// The error's type and message.
    pub failure: Option<(&'static str, String)>,
    conventional: Vec<KeyValue>,
    custom: Vec<KeyValue>,
}

impl Fields {
    pub fn new(payload: Payload) -> Self {
        let (input, output, metadata, failure, conventional, custom) = Default::default();
        Self { payload, input, output, metadata, failure, conventional, custom }
    }

    pub fn has(&self, key: impl Into<Key>) -> bool {
        value::find(&self.conventional, &key.into()).is_some()
    }

    pub fn set(&mut self, key: impl Into<Key>, value: impl Into<Value>) {
        value::upsert(&mut self.conventional, KeyValue::new(key, value));
    }

    pub fn set_some(&mut self, key: &'static str, value: Option<impl Into<Value>>) {
        value.into_iter().for_each(|value| self.set(key, value));
    }

    pub fn set_custom(&mut self, attribute: KeyValue) {
        value::upsert(&mut self.custom, attribute);
    }

    /// The application's own attributes come last, so that the SDK's limit takes only those.
    pub fn into_attributes(mut self, inherited: &[KeyValue]) -> Vec<KeyValue> {
        if !self.metadata.is_empty() {
            self.set("gen_ai.metadata", value::json(&self.metadata));
        }
        let (input, output) = (self.input.take(), self.output.take());
        let keys = match self.payload {
            Payload::Tool => Some(["gen_ai.tool.call.arguments", "gen_ai.tool.call.result"]),
            Payload::Retrieval => {
                Some(["gen_ai.retrieval.query.text", "gen_ai.retrieval.documents"])
            }
            Payload::Other => Some(["input.value", "output.value"]),
            Payload::Run | Payload::Agent | Payload::Model => None,
        };
        if let Some([input_key, output_key]) = keys {
            self.set_some(input_key, input.map(unquoted));
            self.set_some(output_key, output.map(unquoted));
        } else {
            if self.payload == Payload::Run {
                self.set_some("gen_ai.final_output", output.clone().map(unquoted));
            }
            input.into_iter().for_each(|json| self.set_messages(INPUT_MESSAGES, json));
            output.into_iter().for_each(|json| self.set_messages(OUTPUT_MESSAGES, json));
        }
        let mut attributes = self.conventional;
        let not_overridden = |field: &&KeyValue| value::find(&self.custom, &field.key).is_none();
        attributes.extend(inherited.iter().filter(not_overridden).cloned());
        attributes.extend(self.custom);
        attributes
    }

    fn set_messages(&mut self, key: &'static str, json: String) {
        let document = Document::parse(&json).ok();
        let root = document.as_ref().map(Document::root);
        let all_have = |root: Json, member| match root.kind() {
            Kind::Array => root.items().all(|message| message.get(member).is_some()),
            _ => root.get(member).is_some(),
        };
        let messages = match root {
            Some(root) if all_have(root, "role") && is_conventional(root) => match root.kind() {
                Kind::Array => json,
                _ => format!("[{json}]"),
            },
            Some(root)
                if root.kind() != Kind::String
                    && (self.payload == Payload::Model || all_have(root, "role")) =>
            {
                for attribute in normalise::attributes(key, &json) {
                    // What the application stated itself stands.
                    if !self.has(attribute.key.clone()) {
                        self.conventional.push(attribute);
                    }
                }
                if !self.has(key) {
                    self.set(key, json);
                }
                return;
            }
            _ if key == INPUT_MESSAGES => value::json(&[Message::user(unquoted(json))]),
            _ => value::json(&[Message::assistant(unquoted(json))]),
        };
        let messages = if key == OUTPUT_MESSAGES { self.finished(messages) } else { messages };
        self.set(key, messages);
    }

    /// The conventions require a finish reason on each output message.
    fn finished(&mut self, messages: String) -> String {
        let Ok(mut parsed) = serde_json::from_str::<Vec<Object>>(&messages) else {
            return messages;
        };
        for message in &mut parsed {
            let parts = message.get("parts").and_then(|parts| parts.as_array());
            let calls = parts.into_iter().flatten().any(|part| part["type"] == "tool_call");
            message
                .entry("finish_reason")
                .or_insert(if calls { "tool_call" } else { "stop" }.into());
        }
        if self.payload == Payload::Model {
            let reasons =
                parsed.iter().filter_map(|message| message.get("finish_reason")?.as_str());
            self.set("gen_ai.response.finish_reasons", value::strings(reasons));
        }
        value::json(&parsed)
    }
}

/// Gemini's messages have `parts` too, but those have no `type`.
fn is_conventional(messages: Json) -> bool {
    let is_one = |message: Json| {
        message
            .get("parts")
            .is_some_and(|parts| parts.items().all(|part| part.get("type").is_some()))
    };
    if messages.kind() == Kind::Array { messages.items().all(is_one) } else { is_one(messages) }
}

/// Text is recorded as it is, and anything else as JSON.
fn unquoted(json: String) -> String {
    serde_json::from_str(&json).unwrap_or(json)
}
