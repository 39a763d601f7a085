//! Whole requests and responses, and lists of messages.

use std::borrow::Cow;

use super::message::{self, Speaker};
use super::{
    Payload, Reader, Side, definitions, is_printed_handle, part, stream, transcript, usage,
    with_json,
};
use crate::json::{Json, Kind};
use crate::observation::Exchange;

/// How many wrappers and layers of encoding are looked through.
const MAX_LAYERS: usize = 8;

const HISTORIES: &[&str] =
    &["messages", "contents", "input", "prompt", "prompts", "chat_history", "items"];
const INSTRUCTIONS: &[&str] =
    &["system", "instructions", "system_instruction", "systemInstruction", "system_prompt"];
const SETTINGS: &[&str] =
    &["config", "generationConfig", "generation_config", "inferenceConfig", "toolConfig"];
const USAGES: &[&str] = &["usage", "usage_metadata", "usageMetadata", "token_usage", "tokenUsage"];
/// Members by which a library's wrapper around a reply differs from JSON that the model wrote.
const REPLY_MARKS: &[&str] = &["rawRequest", "chunk_count", "providerMetadata", "toolResults"];

impl Reader {
    /// Adds the messages in `json` to `payload`; false when it has none in a known shape.
    pub(super) fn value(&mut self, json: Json<'_>, payload: &mut Payload, layers: usize) -> bool {
        match json.kind() {
            _ if layers == MAX_LAYERS => false,
            Kind::Array => self.list(json, payload, layers + 1),
            Kind::Object if payload.side == Side::Output => {
                self.response(json, payload, layers + 1)
            }
            Kind::Object => self.request(json, payload, layers + 1),
            _ => json.as_str().is_some_and(|text| {
                with_json(&text, |inner| {
                    inner.kind() != Kind::String && self.value(inner, payload, layers + 1)
                }) == Some(true)
            }),
        }
    }

    /// Like [`value`](Self::value), for a field that is known to hold content, so text will do.
    fn content(&mut self, json: Json<'_>, payload: &mut Payload, layers: usize) -> bool {
        let is_text = |value: Json<'_>| value.kind() == Kind::String;
        self.value(json, payload, layers) || {
            let is_content =
                is_text(json) || (json.kind() == Kind::Array && json.items().all(is_text));
            is_content
                .then(|| payload.push(message::of_content(json, payload.side.speaker())))
                .is_some()
        }
    }

    fn list(&mut self, list: Json<'_>, payload: &mut Payload, layers: usize) -> bool {
        let Some(first) = list.items().next() else { return layers == 1 };
        if stream::is_fragment(first)
            || list.items().nth(1).is_some_and(stream::is_fragment)
            || (payload.side == Side::Output && stream::are_bare_deltas(list))
        {
            if let Some(response) = stream::final_response(list) {
                return self.value(response, payload, layers);
            }
            list.items().for_each(|fragment| read_reply_facts(fragment, &mut payload.facts, 0));
            payload.push(stream::assemble(list));
            return true;
        }
        // LangChain's `[role, text]`.
        if let Some(speaker) = first.as_str().and_then(|role| Speaker::named(&role))
            && let (Some(content), 2) = (list.items().nth(1), list.items().count())
        {
            payload.push(message::of_content(content, speaker));
            return true;
        }
        // A reply of parts is one message, but in a history they are Responses items.
        if !message::is_message(first)
            && !list.items().any(message::is_message)
            && message::are_parts(list)
        {
            payload.push(message::of_content(list, payload.side.speaker()));
            return true;
        }
        // Where the user's own message is a list of parts as text, the library wrote them all so.
        if payload.side == Side::Input && !payload.encoded {
            let mut opening = list.items().take(3);
            let question = opening.find(|item| item.str("role").as_deref() == Some("user"));
            self.encodes_parts |= question.is_some_and(message::has_encoded_parts);
        }
        payload.encoded |= self.encodes_parts;
        let before = payload.messages.len();
        let mut strays = Vec::new();
        for item in list.items() {
            if !self.element(item, payload, layers) && !item.is_cut() && item.kind() != Kind::Null {
                strays.push((payload.messages.len(), item));
            }
        }
        if payload.messages.len() == before {
            return list.is_cut() && strays.is_empty();
        }
        for (at, stray) in strays.into_iter().rev() {
            payload.messages.insert(at, message::of_stray(stray, payload.side.speaker()).into());
        }
        transcript::find_named_results(&mut payload.messages[before..]);
        true
    }

    fn element(&mut self, item: Json<'_>, payload: &mut Payload, layers: usize) -> bool {
        if item.kind() != Kind::Object {
            // In a list of strings, each may be a message as JSON.
            let inner = |json: Json<'_>| {
                json.kind() == Kind::Object && self.element(json, payload, layers + 1)
            };
            let text = item.as_str().filter(|_| layers < MAX_LAYERS);
            return text.is_some_and(|text| with_json(&text, inner) == Some(true))
                || self.value(item, payload, layers);
        }
        if let Some(content) = item
            .get("content")
            .filter(|content| definitions::is_definition(*content) && part::call_id(item).is_none())
        {
            payload.facts.tools.append(definitions::of_json(content));
            return true;
        }
        let (speaker, encoded) = (payload.side.speaker(), payload.encoded);
        let read = self.once(item.raw(), (speaker, encoded), || {
            let roleless = || {
                item.any(&["content", "tool_calls", "function_call"]).is_some()
                    && item.any(USAGES).is_none()
            };
            if message::is_message(item) {
                Some(message::read(item, speaker, encoded || message::has_encoded_calls(item)))
            } else if let Some(piece) = item.get("type").and_then(|_| part::read(item)) {
                Some(message::of_piece(piece, speaker, item.is_cut()))
            } else {
                let is_plain = |(key, _): (Cow<'_, str>, _)| {
                    matches!(
                        &*key,
                        "content"
                            | "tool_calls"
                            | "function_call"
                            | "finish_reason"
                            | "index"
                            | "name"
                            | "id"
                    )
                };
                (roleless() && item.entries().all(is_plain))
                    .then(|| message::read(item, speaker, encoded))
            }
        });
        match read {
            Some(read) => {
                if payload.side == Side::Output {
                    read_reply_facts(message::unwrap(item).0, &mut payload.facts, 1);
                }
                payload.messages.push(read);
                true
            }
            None => self.value(item, payload, layers),
        }
    }

    fn request(&mut self, body: Json<'_>, payload: &mut Payload, layers: usize) -> bool {
        if message::is_message(body) {
            return self.element(body, payload, layers);
        }
        let mut histories = HISTORIES.iter().filter_map(|key| Some((*key, body.get(key)?)));
        if let Some((key, _)) =
            histories.find(|(_, history)| self.content(*history, payload, layers))
        {
            let settings = SETTINGS.iter().filter_map(|key| body.get(key));
            if let Some(instructions) = settings
                .chain([body])
                .find_map(|holder| holder.any(INSTRUCTIONS).filter(|it| is_given(*it)))
            {
                let read = self.read_json(instructions, Side::System, false);
                payload.messages.splice(..0, read.messages);
            }
            read_settings(body, key, &mut payload.facts);
            payload.is_body = payload.facts.request_model.is_some();
            return true;
        }
        let wrappers = ["kwargs", "inputs", "args", "request", "body", "data", "params"];
        if wrappers
            .iter()
            .filter_map(|key| body.get(key))
            .any(|inner| self.value(inner, payload, layers))
        {
            if let Some(named) = body.get("kwargs").filter(|_| body.get("args").is_some()) {
                read_settings(named, "", &mut payload.facts);
            }
            return true;
        }
        // A traced function whose one argument is the question.
        let names =
            ["task", "query", "question", "message", "user_input", "input_text", "inputs", "args"];
        let holders = [Some(body), body.any(&["kwargs", "inputs"])].into_iter().flatten();
        let mut asked =
            holders.flat_map(|holder| names.iter().filter_map(move |name| holder.get(name)));
        payload.side == Side::Input
            && asked.any(|text| text.raw() != "[]" && self.content(text, payload, layers))
    }

    fn response(&mut self, body: Json<'_>, payload: &mut Payload, layers: usize) -> bool {
        let mut facts = Exchange::default();
        read_reply_facts(body, &mut facts, 0);
        let is_body = facts.usage.is_known() || facts.response_model.is_some();
        let is_reply = is_body
            || !facts.finish_reasons.is_empty()
            || body.any(&["raw", "additional_kwargs"]).is_some();
        // The provider's own reply knows more than the framework's digest of it.
        let raw = body
            .any(&["raw", "raw_response"])
            .filter(|raw| raw.any(&["choices", "candidates"]).is_some());
        let before = payload.messages.len();
        let found = raw.is_some_and(|raw| {
            self.choices(raw, payload)
                && payload.messages[before..].iter().any(|m| !m.entries.is_empty())
                && !stream::is_fragment(raw)
        }) || {
            payload.messages.truncate(before);
            self.reply(body, is_reply, payload, layers)
        };
        if found {
            payload.is_body |= is_body;
            payload.facts.absorb(facts);
        }
        found
    }

    fn reply(
        &mut self,
        body: Json<'_>,
        is_reply: bool,
        payload: &mut Payload,
        layers: usize,
    ) -> bool {
        if self.choices(body, payload) {
            return true;
        }
        // Some libraries unwrap a list of one item.
        let is_item =
            body.get("type").and(body.get("call_id")).and_then(|_| part::read(body)).is_some();
        if message::is_message(body) || is_item {
            return self.element(body, payload, layers);
        }
        let wrappers = [
            "output",
            "outputs",
            "content",
            "messages",
            "replies",
            "response",
            "result",
            "update",
            "data",
            "body",
            "chat_message",
        ];
        let mut wrapped = wrappers.iter().filter_map(|key| body.get(key));
        if wrapped.any(|inner| inner.kind() != Kind::String && self.value(inner, payload, layers)) {
            return true;
        }
        let is_mastra = ["files", "sources", "warnings"].iter().all(|key| body.get(key).is_some());
        let has_content = body.any(message::TEXTS).is_some();
        let is_only_content = body.member_count() == 1 && body.str("content").is_some();
        if has_content
            && (is_reply || is_only_content || body.any(REPLY_MARKS).is_some() || is_mastra)
            || body.any(&["tool_calls", "toolCalls"]).is_some()
        {
            payload.push(message::read(body, Speaker::ASSISTANT, false));
            return true;
        }
        // Strands' choice, whose `message` is text or a list of parts as text.
        let is_choice = |(key, _): (Cow<'_, str>, _)| {
            matches!(&*key, "message" | "finish_reason" | "tool.result" | "index")
        };
        if body.str("message").is_some()
            && body.entries().all(is_choice)
            && (is_reply || message::has_encoded_parts(body))
        {
            payload.push(message::read(body, Speaker::ASSISTANT, true));
            return true;
        }
        let text =
            body.any(&["output", "outputs", "response", "completion", "generation", "output_text"]);
        let is_wrapper =
            is_reply || body.entries().all(|(key, _)| key.starts_with("output") || key == "kwargs");
        text.is_some_and(|text| is_wrapper && self.content(text, payload, layers))
            || (is_reply && body.get("usage").is_some())
    }

    /// OpenAI's `choices`, Gemini's `candidates` and LangChain's `generations`.
    fn choices(&mut self, body: Json<'_>, payload: &mut Payload) -> bool {
        let Some(list) = body.any(&["choices", "candidates", "generations"]) else { return false };
        let list = list.items().next().filter(|first| first.kind() == Kind::Array).unwrap_or(list);
        let is_choice = |choice: Json<'_>| {
            choice.any(&["message", "delta", "content", "text", "finishReason"]).is_some()
        };
        if !list.items().next().is_some_and(is_choice) {
            return false;
        }
        for choice in list.items() {
            let mut facts = Exchange::default();
            read_reply_facts(choice, &mut facts, 1);
            let inner = choice
                .any(&["message", "delta", "content"])
                .filter(|inner| inner.kind() == Kind::Object);
            let mut read = message::read(inner.unwrap_or(choice), Speaker::ASSISTANT, false);
            read.finish_reason = facts.finish_reasons.pop();
            payload.facts.absorb(facts);
            payload.push(read);
        }
        payload.alternatives |= list.items().nth(1).is_some();
        true
    }
}

/// An SDK has a sentinel for an argument that was left out, which a tracer may print.
fn is_given(value: Json<'_>) -> bool {
    let raw = value.raw();
    let is_handle = raw.starts_with("\"<") && is_printed_handle(raw);
    !is_handle && !matches!(raw, "null" | "{}" | "[]" | "\"NOT_GIVEN\"")
}

/// The model, tools and parameters of a request, whose messages are under the key `history`.
pub(in crate::dialect) fn read_settings(body: Json<'_>, history: &str, facts: &mut Exchange) {
    for (key, value) in body.entries().filter(|(_, value)| is_given(*value)) {
        match &*key {
            _ if key == history || INSTRUCTIONS.contains(&&*key) || key == "messages" => {}
            "model" | "modelId" | "model_name" | "model_id" if value.kind() == Kind::String => {
                facts.request_model =
                    facts.request_model.take().or(value.as_str().map(Cow::into_owned));
            }
            "tools" | "functions" if facts.tools.is_empty() => {
                facts.tools = definitions::of_json(value)
            }
            "tools" | "functions" => {}
            _ if SETTINGS.contains(&&*key) => read_settings(value, history, facts),
            _ => drop(facts.parameters.entry(key).or_insert_with(|| value.to_value())),
        }
    }
}

/// The usage, model, id and finish reason of a response, wherever its framework keeps them.
pub(in crate::dialect) fn read_reply_facts(body: Json<'_>, facts: &mut Exchange, depth: usize) {
    let mut id = None;
    let mut is_response = false;
    for (key, value) in body.entries() {
        match (&*key, value.kind()) {
            ("id" | "responseId" | "response_id", Kind::String) => id = value.as_str(),
            (
                "model" | "model_name" | "modelVersion" | "model_version" | "modelId",
                Kind::String,
            ) => {
                is_response = true;
                facts.response_model =
                    facts.response_model.take().or(value.as_str().map(Cow::into_owned));
            }
            (
                "finish_reason" | "finishReason" | "stop_reason" | "stopReason" | "done_reason",
                Kind::String,
            ) if facts.finish_reasons.is_empty() => {
                facts
                    .finish_reasons
                    .extend(value.as_str().and_then(|reason| usage::finish_reason(&reason)));
            }
            ("metadata", Kind::Object) if depth == 0 && body.member_count() == 1 => {
                facts.usage.absorb(value.get("usage").map(usage::read).unwrap_or_default())
            }
            ("prompt_eval_count", _) => facts.usage.absorb(usage::read(body)),
            ("service_tier" | "serviceTier", Kind::String) => {
                facts.service_tier = value.as_str().map(Cow::into_owned)
            }
            (key, Kind::Object) if USAGES.contains(&key) => {
                facts.usage.absorb(usage::read(value));
                facts.service_tier =
                    facts.service_tier.take().or_else(|| usage::service_tier(value));
            }
            (
                "raw" | "llm_output" | "llmOutput" | "response_metadata" | "generation_info"
                | "message" | "kwargs" | "meta" | "_meta" | "raw_response" | "anthropic"
                | "bedrock" | "google" | "openai" | "openrouter",
                Kind::Object,
            ) if depth < MAX_LAYERS => {
                read_reply_facts(value, facts, depth + 1);
            }
            _ => {}
        }
    }
    if is_response && facts.response_id.is_none() {
        facts.response_id = id.map(Cow::into_owned).filter(|id| !id.is_empty());
    }
}
