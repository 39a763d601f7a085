//! What a run did besides calling models: its tool calls and its retrievals.

use serde::Serialize;
use serde_json::Value;

use super::{Nesting, events};
use crate::trace::{Event, EventKind, Object, Trace};

/// A tool call that was made in this run.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ToolCall {
    /// The tool's name.
    pub name: String,
    /// JSON text, as the model wrote it.
    pub arguments: String,
    /// The text of the result, where one was recorded.
    pub result: Option<String>,
    /// Why the call failed; `None` only if it did not.
    pub error: Option<String>,
    /// The id that pairs the call with its result among the items.
    pub call_id: String,
    /// The sub-agent that made the call; `None` for the main agent.
    pub agent: Option<String>,
}

/// A search for documents.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Retrieval {
    /// The name of the retriever or of its data source.
    pub name: String,
    /// What was searched for.
    pub query: Option<String>,
    /// What was found, in order.
    pub documents: Vec<Document>,
    /// Why the search failed.
    pub error: Option<String>,
}

/// One thing that a [`Retrieval`] found.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Document {
    /// Its id in the data source.
    pub id: Option<String>,
    /// Its text.
    pub content: Option<String>,
    /// How well it matched.
    pub score: Option<f64>,
    /// All else that was recorded of it.
    pub metadata: Object,
}

impl Trace {
    /// The main agent's tool calls in this run. Unlike [`function_calls`](Self::function_calls), it
    /// leaves out those of earlier turns, which the run was only told about.
    pub fn tool_calls(&self) -> Vec<ToolCall> {
        self.all_tool_calls().into_iter().filter(|call| call.agent.is_none()).collect()
    }

    /// Like [`tool_calls`](Self::tool_calls), with those of sub-agents and side calls.
    pub fn all_tool_calls(&self) -> Vec<ToolCall> {
        let events = events::of(self);
        let nesting = Nesting::of(&events);
        let tool_call = |(at, event): (usize, &Event)| {
            let EventKind::FunctionCall(call) = &event.kind else { return None };
            let result = events::result_text(event).map(String::from);
            let error = events::call_failed(call).then(|| {
                let told = call.error.iter().chain(&result).find(|text| !text.is_empty());
                told.map_or("failed", String::as_str).to_owned()
            });
            let side_call = nesting.is_in_side_call(at).then_some("side_call");
            Some(ToolCall {
                name: call.function.clone(),
                arguments: call.arguments.clone(),
                result,
                error,
                call_id: call.call_id.clone(),
                agent: nesting.agent_name(at).or(side_call).map(String::from),
            })
        };
        events::performed(self, &events).filter_map(tool_call).collect()
    }

    /// Each retrieval in order, wherever in the run it was made.
    pub fn retrievals(&self) -> Vec<Retrieval> {
        self.events().iter().filter_map(retrieval).collect()
    }

    /// The labels that the application gave the run, such as the id of a test case.
    pub fn labels(&self) -> Option<&Object> {
        self.extra("labels")?.as_object()
    }
}

/// What libraries call the members of a query, of a result and of a document.
const QUERY: &[&str] = &["query", "query_str", "question", "text", "input"];
const LIST: &[&str] = &["documents", "nodes", "results", "matches", "hits", "output"];
const WRAPPER: &[&str] = &["document", "node", "kwargs"];
const ID: &[&str] = &["id", "id_", "document_id", "doc_id"];
const CONTENT: &[&str] = &["content", "page_content", "pageContent", "text", "document"];
const SCORE: &[&str] = &["score", "relevance_score"];

fn retrieval(event: &Event) -> Option<Retrieval> {
    let EventKind::SpanBegin(begin) = &event.kind else { return None };
    if begin.span_type.as_deref() != Some("retrieval") {
        return None;
    }
    let recorded = |key| event.meta(key).filter(|value| !value.is_null());
    let query = recorded("input").map(|input| member(input, QUERY).unwrap_or(input));
    let documents = match recorded("output").map(|it| member(it, LIST).unwrap_or(it)) {
        Some(Value::Array(list)) => list.iter().map(document).collect(),
        other => other.map(document).into_iter().collect(),
    };
    let text = |value| events::text_of(value).into_owned();
    Some(Retrieval {
        name: begin.name.clone(),
        query: query.map(text),
        documents,
        error: recorded("error").map(text),
    })
}

fn member<'a>(object: &'a Value, names: &[&str]) -> Option<&'a Value> {
    names.iter().find_map(|name| object.get(name).filter(|value| !value.is_null()))
}

fn document(recorded: &Value) -> Document {
    let text = |value: &Value| events::text_of(value).into_owned();
    let Some(mut members) = recorded.as_object().cloned() else {
        return Document { content: Some(text(recorded)), ..Document::default() };
    };
    for name in WRAPPER {
        if let Some(inner) = members.get(*name).and_then(Value::as_object).cloned() {
            members.remove(*name);
            members.extend(inner);
        }
    }
    // LangChain names the class among the members.
    members.retain(|name, value| !value.is_null() && (name != "type" || value != "Document"));
    let mut take = |names: &[&str]| names.iter().find_map(|name| members.remove(*name));
    let (id, content, score) = (take(ID), take(CONTENT), take(SCORE));
    // OpenInference has it as JSON text.
    let own = take(&["metadata"]).map(|own| match own.as_str().map(serde_json::from_str) {
        Some(Ok(decoded)) => decoded,
        _ => own,
    });
    match own {
        Some(Value::Object(own)) => members.extend(own),
        other => members.extend(other.map(|value| ("metadata".to_owned(), value))),
    }
    Document {
        id: id.as_ref().map(text),
        content: content.as_ref().map(text),
        score: score.and_then(|score| text(&score).parse().ok()),
        metadata: members,
    }
}
