//! From an attribute's key to its meaning: by the dialects' tables, else by the words in the key.

use super::Tables;
use super::field::Field;
pub(super) use super::field::Meaning;
use super::shape::measure::{self, Measure};

pub(super) fn meaning(key: &str, tables: &Tables) -> Option<Meaning> {
    if let Some(meaning) = tables.keys.get(key).filter(|meaning| meaning.tail == 0) {
        return Some(*meaning);
    }
    if is_kept_aside(key) {
        return None;
    }
    let is_index = |dot: &usize| {
        let step = key[dot + 1..].split('.').next().unwrap_or_default();
        !step.is_empty() && step.bytes().all(|byte| byte.is_ascii_digit())
    };
    if let Some(dot) = memchr::memchr_iter(b'.', key.as_bytes()).find(is_index) {
        return tables.keys.get(&key[..=dot]).copied();
    }
    let family = tables.named_families.of(key).next().map(|(_, meaning)| meaning);
    family.or_else(|| Some(Meaning { field: guess(key)?, rank: u16::MAX, dialect: None, tail: 0 }))
}

/// What precedes the last byte that `separates`, and what follows it. Those bytes are ASCII.
fn split_last(key: &str, separates: impl Fn(u8) -> bool) -> (&str, &str) {
    key.bytes().rposition(separates).map_or(("", key), |at| (&key[..at], &key[at + 1..]))
}

/// What follows the last dot.
pub(super) fn last_word(key: &str) -> &str {
    split_last(key, |byte| byte == b'.').1
}

/// What precedes the last dot.
pub(super) fn owner(key: &str) -> &str {
    split_last(key, |byte| byte == b'.').0
}

/// spanbridge's own export carries these along, and they describe nothing.
pub(super) fn is_kept_aside(key: &str) -> bool {
    key.starts_with("original.") || key.starts_with("spanbridge.")
}

/// What the last words of an unknown key suggest. This is how a library we have never seen is read.
fn guess(key: &str) -> Option<Field> {
    let separates = |byte| matches!(byte, b'.' | b':' | b'/');
    let (owners, word) = split_last(key, separates);
    let owner = split_last(owners, separates).1;
    match measure::of_key(key) {
        Some(Measure::Input) => return Some(Field::InputTokens),
        Some(Measure::Output) => return Some(Field::OutputTokens),
        Some(Measure::Total | Measure::Part(_)) => return Some(Field::TokenCount),
        _ => {}
    }
    let of_tool = || owner.contains("tool") || key.contains("tool.");
    // OpenTelemetry's `code.function.name` is that of any code.
    let is_function = owner == "function" && !key.starts_with("code.");
    Some(match word {
        "kind" | "type" if matches!(owner, "span" | "observation" | "run" | "ai" | "entity") => {
            Field::Label
        }
        "span_type" | "span_kind" | "spanType" | "run_type" => Field::Label,
        "name" if of_tool() || is_function => Field::ToolName,
        "tool_name" | "toolName" => Field::ToolName,
        "id" if of_tool() => Field::ToolCallId,
        "call_id" if of_tool() || is_function => Field::ToolCallId,
        "tool_call_id" | "toolCallId" | "tool_use_id" => Field::ToolCallId,
        "name" if owner == "agent" => Field::AgentName,
        "agent_name" | "agentName" => Field::AgentName,
        "to_agent" => Field::HandoffTo,
        "input" | "prompt" if owner.contains("token") => Field::InputTokens,
        "output" | "completion" if owner.contains("token") => Field::OutputTokens,
        "message" | "text" | "content" if owner == "input" => Field::Input,
        "message" | "text" | "content" if owner == "output" => Field::Output,
        "text" | "content" if owner == "prompt" => Field::Input,
        "text" | "content" if owner == "completion" => Field::Output,
        "content" if owner == "response" => Field::Output,
        "input_text" | "prompt_text" => Field::Input,
        "output_text" | "completion_text" | "response_text" | "generated_text" => Field::Output,
        "input" | "inputs" | "input_json" | "input_messages" | "messages" | "prompt"
        | "prompts" | "request" | "request_body" | "chat_ctx" => Field::Input,
        "output" | "outputs" | "output_json" | "output_messages" | "completion" | "completions"
        | "response" | "responses" | "response_body" => Field::Output,
        "body" if owner == "request" => Field::Input,
        "body" if owner == "response" => Field::Output,
        "text" if owner == "response" => Field::OutputText,
        "function_calls" | "tool_calls" if owner == "response" => Field::OutputToolCalls,
        "arguments" | "args" | "tool_input" => Field::ToolArguments,
        "result" | "tool_output" => Field::ToolResult,
        "model" | "model_name" | "model_id" | "modelId" => Field::RequestModel,
        "usage" | "token_usage" | "usage_object" | "metrics" => Field::Usage,
        "cost_usd" | "total_cost" => Field::Cost,
        "service_tier" | "serviceTier" if owner != "request" => Field::ServiceTier,
        "success" | "is_error" | "error" if of_tool() || is_function => Field::Outcome,
        "name" if owner.is_empty() => Field::Name,
        "session_id" | "sessionId" => Field::Session,
        "conversation_id" | "thread_id" | "threadId" if owner != "thread" => Field::Conversation,
        "user_id" | "userId" => Field::User,
        _ => return None,
    })
}

/// The dialect that alone has keys like this one.
pub(super) fn dialect_of(key: &str, tables: &Tables) -> Option<usize> {
    tables.prefixes.of(key).map(|(_, dialect)| dialect).max()
}
