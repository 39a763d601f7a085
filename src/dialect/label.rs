//! What kind of span this is: by the label that it gives itself, else by several signs together.

use super::Tables;
use super::field::Field;
use super::fields::{Fields, Slot};
use super::pattern::matches;
use super::shape::with_json;
use crate::json::{Json, Kind as JsonKind};
use crate::observation::Kind;
use crate::telemetry::{Span, SpanKind, StatusCode};

#[derive(Clone, Debug, Default)]
pub(super) struct Label {
    pub kind: Kind,
    /// The `span_type` of work, or a model call's operation.
    pub word: String,
    /// No known dialect says so; the words in the keys do.
    pub guessed: bool,
    /// A table lists the span's name, or the user its kind, so nothing else changes it.
    pub is_certain: bool,
    /// The evidence, for `explain`.
    pub reason: &'static str,
}

impl Label {
    pub fn new(kind: Kind, word: &str) -> Self {
        Self { kind, word: word.to_owned(), ..Self::default() }
    }

    pub fn because(self, reason: &'static str) -> Self {
        Self { reason, ..self }
    }

    /// A kind that a table lists under this word.
    fn listed(kind: Kind, word: &str) -> Self {
        Self::new(kind, if kind == Kind::Model { "chat" } else { word })
    }
}

/// How the methods of MCP start that do something for a run, besides `tools/call`.
const MCP_WORK: &[&str] = &["resources/read", "prompts/get", "sampling/", "elicitation/", "tasks/"];

/// The words that mean the same in every dialect.
fn common(word: &str) -> Option<Label> {
    let lower = word.to_ascii_lowercase();
    let work = |name| Some(Label::new(Kind::Work, name));
    let kind = match lower.as_str() {
        "chat" | "text_completion" | "generate_content" => {
            return Some(Label::new(Kind::Model, &lower));
        }
        "completion" | "completions" | "text.completions" => {
            return Some(Label::new(Kind::Model, "text_completion"));
        }
        "llm"
        | "chat_model"
        | "generation"
        | "model"
        | "chat.completions"
        | "chat.streaming_completions"
        | "chat_completion"
        | "responses"
        | "response"
        | "llm_request"
        | "llm_call"
        | "inference"
        | "acompletion"
        | "model_generation"
        | "llm_generation" => Kind::Model,
        "execute_tool" | "tool" | "tool_call" | "tools/call" | "mcp_tool_call" => Kind::Tool,
        "invoke_agent" | "agent" | "agent_run" => Kind::Agent,
        "invoke_workflow" | "workflow" | "workflow_run" => Kind::Workflow,
        "handoff" | "agent_handoff" => Kind::Handoff,
        "chain" | "agent_step" | "step" | "span" | "unknown" | "default" | "prompt" | "parser"
        | "graph" | "session" | "event" | "model_step" | "model_chunk" => Kind::Grouping,
        "create_agent" | "initialize" | "ping" => return Some(Label::new(Kind::Setup, &lower)),
        _ if lower.ends_with("/list") || lower.starts_with("notifications/") => {
            return Some(Label::new(Kind::Setup, "mcp"));
        }
        "retrieval" | "retriever" | "retrieve" | "vectordb" => return work("retrieval"),
        "embeddings" | "embedding" | "embedder" | "embed" => return work("embeddings"),
        _ if lower.ends_with(".doembed") => return work("embeddings"),
        "reranker" | "rerank" => return work("rerank"),
        "guardrail" | "evaluator" | "memory" | "fetch_response" | "side_call" => {
            return work(&lower);
        }
        _ => return None,
    };
    Some(Label::new(kind, if kind == Kind::Model { "chat" } else { "" }))
}

fn of_slot(slot: &Slot<'_>, tables: &Tables) -> Option<Label> {
    let word = slot.word()?;
    let Some(dialect) = slot.meaning?.dialect else {
        return common(&word).map(|label| Label { guessed: true, ..label });
    };
    // Several dialects put their own words under the conventions' key.
    let own = tables.own().map(|(own, _)| own);
    let counts = |at: usize| dialect == 0 || at == usize::from(dialect) || Some(at) == own;
    let listed = tables.labels.get(&*word).into_iter().flatten().find(|it| counts(it.0));
    Some(match listed {
        Some((_, kind)) => Label::listed(*kind, &word),
        None if slot.meaning?.field == Field::ListedLabel => return None,
        None if slot.key.starts_with("mcp.") => {
            // Any other method is a part of the handshake, or of keeping the connection.
            let is_work = MCP_WORK.iter().any(|start| word.starts_with(start));
            common(&word).unwrap_or_else(|| {
                Label::new(if is_work { Kind::Task } else { Kind::Setup }, "mcp")
            })
        }
        None => common(&word).unwrap_or_else(|| Label::new(Kind::Task, &word.to_ascii_lowercase())),
    })
}

/// What a span holds besides its attributes.
#[derive(Clone, Copy, Default)]
pub(super) struct Surroundings {
    pub has_message_events: bool,
    pub has_model_below: bool,
}

/// The kind that a table gives to spans of this name and scope, and the pattern that matched.
pub(super) fn of_name(name: &str, scope: &str, tables: &Tables) -> Option<(Kind, &'static str)> {
    let find = |patterns: &[&'static str], text| {
        patterns.iter().copied().find(|pattern| matches(pattern, text))
    };
    (tables.lists.naming.iter())
        .filter(|it| it.scopes.is_empty() || find(it.scopes, scope).is_some())
        .flat_map(|it| it.span_names)
        .find_map(|(kind, patterns)| Some((*kind, find(patterns, name)?)))
}

/// The kind for a word that the user's mapping lists, under any key for a label.
fn of_users_word(fields: &Fields<'_>) -> Option<Label> {
    let (_, own) = fields.tables.own()?;
    fields.slots(Field::Label).iter().chain(fields.slots(Field::ListedLabel)).find_map(|slot| {
        let word = slot.word()?;
        let (kind, _) = own.labels.iter().find(|(_, words)| words.contains(&&*word))?;
        slot.take();
        Some(Label::listed(*kind, &word))
    })
}

pub(super) fn classify(span: &Span<'_>, fields: &Fields<'_>, around: Surroundings) -> Label {
    if let Some((kind, _)) = of_name(&span.name, &span.origin.scope_name, fields.tables) {
        let label = Label::listed(kind, &span.name).because("a table lists its name");
        return Label { is_certain: true, ..label };
    }
    if let Some(label) = of_users_word(fields) {
        return Label { is_certain: true, ..label.because("the mapping lists its kind") };
    }
    let label = by_attributes(span, fields, around);
    if label.kind == Kind::Model && returns_vectors(fields) {
        return Label::new(Kind::Work, "embeddings").because("its output is vectors");
    }
    label
}

/// Gateways call every request a chat. A model's own list of numbers costs output tokens.
fn returns_vectors(fields: &Fields<'_>) -> bool {
    fn is_vector(json: Json<'_>) -> bool {
        let first = json.items().next();
        first.is_some_and(|first| first.kind() == JsonKind::Number || holds_vectors(first))
    }
    fn holds_vectors(json: Json<'_>) -> bool {
        is_vector(json.any(&["data", "embedding", "embeddings", "values"]).unwrap_or(json))
    }
    let counted = fields.slots(Field::OutputTokens).iter().any(|it| it.value.as_f64() > Some(0.0));
    let output = fields.slots(Field::Output).first().filter(|_| !counted);
    let text = output.and_then(|slot| slot.value.to_text());
    let text = text.filter(|text| text.starts_with('{') && !text.contains("\"role\""));
    text.is_some_and(|text| with_json(&text, holds_vectors) == Some(true))
}

fn by_attributes(span: &Span<'_>, fields: &Fields<'_>, around: Surroundings) -> Label {
    let any = |wanted: &[Field]| wanted.iter().any(|field| fields.has(*field));
    let has_usage = any(&[Field::InputTokens, Field::OutputTokens, Field::Usage]);
    let has_content = around.has_message_events
        || any(&[Field::Input, Field::Output, Field::OutputText, Field::Transcript]);
    let has_model = any(&[Field::RequestModel, Field::ResponseModel]);
    let has_reply = has_usage || any(&[Field::ResponseId, Field::FinishReason]);
    // Baggage copies a call's attributes onto the HTTP and queue spans around it.
    let is_transport = || {
        let keys = [
            "http.request.method",
            "http.method",
            "messaging.system",
            "db.system",
            "db.system.name",
        ];
        keys.iter().any(|key| fields.unknown(key).is_some()) && !names_operation(span)
    };

    let labels = fields
        .slots(Field::Label)
        .iter()
        .chain(fields.slots(Field::ListedLabel))
        .filter_map(|slot| Some((slot, of_slot(slot, fields.tables)?)));
    let stated = labels.min_by_key(|(_, label)| {
        // A wrapper's "chain" says less than another dialect's "llm" or "tool" on the same span.
        (
            label.guessed,
            matches!(label.kind, Kind::Grouping | Kind::Task),
            // An agent's own type may be copied onto every span beneath it.
            label.kind == Kind::Workflow || (label.guessed && label.kind == Kind::Agent),
            label.kind != Kind::Setup,
        )
    });
    let is_custom = |label: &Label| {
        label.kind == Kind::Task && !matches!(&*label.word, "task" | "custom" | "plan")
    };
    let mut fallback = Label::default();
    if let Some((slot, mut label)) = stated {
        let is_vague = is_custom(&label) || label.kind == Kind::Grouping;
        match label.kind {
            Kind::Model | Kind::Agent if !has_reply && !has_content && is_transport() => {
                return fallback;
            }
            Kind::Tool
                if !any(&[Field::ToolName, Field::ToolCallId])
                    && !has_content
                    && is_transport() =>
            {
                return fallback;
            }
            Kind::Tool => label.kind = true_kind_of_tool(span, fields),
            // A step that has its agent's name is that agent's outermost.
            Kind::Grouping
                if fields.peek(Field::AgentName).is_some_and(|agent| agent == span.name) =>
            {
                label.kind = Kind::Agent
            }
            _ if is_custom(&label) && around.has_model_below => label.kind = Kind::Grouping,
            _ => {}
        }
        label.reason = "it states its kind";
        if !label.guessed && !is_vague {
            slot.take();
        }
        let has_counts = any(&[Field::InputTokens]) && any(&[Field::OutputTokens]);
        let is_really_a_call = is_vague
            && has_model
            && !around.has_model_below
            && (has_counts || (has_usage && has_content));
        if !label.guessed && !is_really_a_call {
            return label;
        }
        fallback = label;
    }

    let by_name =
        span.name.split_once(' ').map(|(operation, _)| operation).filter(|_| names_operation(span));
    if let Some(label) = by_name.and_then(common).filter(|_| {
        has_model
            || has_reply
            || has_content
            || any(&[Field::AgentName, Field::ToolName, Field::Provider])
    }) {
        return label.because("its name starts with an operation");
    }
    if fields.has_or_suggests(Field::HandoffTo) && !has_usage {
        let label = Label::new(Kind::Handoff, "").because("it names the agent that takes over");
        return Label { guessed: !fields.has(Field::HandoffTo), ..label };
    }
    if any(&[Field::ToolName, Field::ToolCallId]) && !has_reply && (has_content || !is_transport())
    {
        return Label::new(Kind::Tool, "").because("it names a tool or a tool call");
    }
    if around.has_model_below
        && fields.has(Field::AgentName)
        && (has_usage || fields.has(Field::Transcript))
    {
        return Label::new(Kind::Agent, "").because("it names an agent, and has calls beneath it");
    }
    let is_indexed = |field| {
        fields.slots(field).first().is_some_and(|slot| slot.meaning.is_some_and(|m| m.tail > 0))
    };
    let has_messages = around.has_message_events
        || is_indexed(Field::Input)
        || fields.all().iter().any(|slot| slot.key == "gen_ai.input.messages");
    // Work inside the process may name the model that it is set up with.
    let may_be_client = span.kind != SpanKind::Internal || span.status == StatusCode::Error;
    let names_request = has_model
        && (has_content || (fields.has(Field::Provider) && may_be_client && !is_transport()));
    if has_usage
        || (has_model && has_reply)
        || (!around.has_model_below && (names_request || has_messages))
    {
        let is_embedding =
            span.name.to_ascii_lowercase().contains("embed") && !any(&[Field::OutputTokens]);
        return if is_embedding {
            Label::new(Kind::Work, "embeddings").because("it has usage, and its name says so")
        } else {
            Label::new(Kind::Model, "chat").because("it has a request, a reply or usage")
        };
    }
    let suggests = |field| fields.has_or_suggests(field);
    let guess = |kind, word| Label {
        guessed: true,
        ..Label::new(kind, word).because("the words in its keys suggest it")
    };
    match fallback.kind {
        Kind::Plain
            if suggests(Field::RequestModel)
                && suggests(Field::InputTokens)
                && suggests(Field::OutputTokens) =>
        {
            guess(Kind::Model, "chat")
        }
        Kind::Plain if suggests(Field::ToolName) && !is_transport() => guess(Kind::Tool, ""),
        _ => fallback,
    }
}

fn true_kind_of_tool(span: &Span<'_>, fields: &Fields<'_>) -> Kind {
    let tool = fields.peek(Field::ToolName).unwrap_or_default();
    let fits = |pattern: &&str| matches(pattern, &tool) || matches(pattern, &span.name);
    let mut rows = fields.tables.lists.false_tools.iter();
    rows.find(|(_, patterns)| patterns.iter().any(fits)).map_or(Kind::Tool, |(kind, _)| *kind)
}

/// Whether the span is named as the conventions ask: an operation, then its target.
fn names_operation(span: &Span<'_>) -> bool {
    let operations = [
        "chat",
        "text_completion",
        "generate_content",
        "embeddings",
        "execute_tool",
        "invoke_agent",
        "invoke_workflow",
        "create_agent",
    ];
    span.name.split(' ').next().is_some_and(|first| operations.contains(&first))
}

/// The span's name without the kind that libraries put before or after it.
pub(super) fn bare_name<'s>(span: &'s Span<'_>, tables: &Tables) -> Option<&'s str> {
    let name = &*span.name;
    let listed =
        of_name(name, &span.origin.scope_name, tables).and_then(|(_, it)| it.split_once('*'));
    let in_pattern = listed.and_then(|(start, end)| name.strip_prefix(start)?.strip_suffix(end));
    let name = in_pattern.unwrap_or(name);
    let ends = [
        ".tool",
        ".agent",
        ".workflow",
        ".__call__",
        ".run",
        ".arun",
        "._run",
        ".invoke",
        "._execute_core",
    ];
    let starts = [
        "execute_tool",
        "invoke_agent",
        "invoke_workflow",
        "tools/call",
        "handoff to",
        "Tool:",
        "tool:",
        "Function:",
    ];
    // An MCP client's span says what it does to the request before it names it.
    let name = name.find(" tools/call ").map_or(name, |at| &name[at + 1..]);
    let name = starts
        .iter()
        .find_map(|start| {
            name.strip_prefix(start).filter(|rest| rest.is_empty() || rest.starts_with(' '))
        })
        .unwrap_or(name);
    let name = ends.iter().find_map(|end| name.strip_suffix(end)).unwrap_or(name);
    Some(name.trim().trim_matches(['[', ']'])).filter(|name| !name.is_empty())
}
