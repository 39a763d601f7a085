//! Tool definitions. An application sends the same few lists all day, so each is read once.

use serde_json::Value;

use super::with_json;
use crate::dialect::memo::Memo;
use crate::json::{Document, Json, Kind};
use crate::observation::Tools;
use crate::trace::Object;

thread_local!(static KNOWN: Memo<Tools> = Memo::new());

/// None if the text is cut off.
pub(in crate::dialect) fn of_text(text: &str) -> Tools {
    let read_whole = |json: Json<'_>| (!json.is_cut()).then(|| read(json));
    Memo::recall(&KNOWN, text.as_bytes(), || {
        with_json(text, read_whole).flatten().unwrap_or_default()
    })
}

/// Of a list that is cut off, what is there.
pub(in crate::dialect) fn of_json(json: Json<'_>) -> Tools {
    if json.is_cut() {
        read(json)
    } else {
        Memo::recall(&KNOWN, json.raw().as_bytes(), || read(json))
    }
}

fn read(json: Json<'_>) -> Tools {
    let mut definitions = Vec::new();
    add(json, &mut definitions);
    definitions.into_iter().collect()
}

/// Whether this describes a tool, as some libraries do in a message of the role `tool`.
pub(super) fn is_definition(json: Json<'_>) -> bool {
    let fields = json.get("function").unwrap_or(json);
    fields.get("name").is_some() && fields.any(&["parameters", "input_schema"]).is_some()
}

/// Appends tool definitions as `{type, name, description, parameters}`.
fn add(json: Json<'_>, tools: &mut Vec<Value>) {
    if let Some(text) = json.as_str() {
        match Document::parse(&text)
            .ok()
            .filter(|inner| matches!(inner.root().kind(), Kind::Object | Kind::Array))
        {
            Some(inner) => add(inner.root(), tools),
            None => tools.push(serde_json::json!({"type": "function", "name": text})),
        }
        return;
    }
    json.items().for_each(|item| add(item, tools));
    let nested =
        ["json_schema", "function_declarations", "functionDeclarations", "toolSpec", "tools"];
    if let Some(inner) = json.any(&nested).filter(|_| json.get("name").is_none()) {
        return add(inner, tools);
    }
    let fields = json.get("function").unwrap_or(json);
    let kind = json.str("type");
    let Some(name) = fields.str("name").or(kind.clone()) else { return };
    let mut tool = Object::new();
    tool.insert("type".into(), kind.as_deref().unwrap_or("function").into());
    tool.insert("name".into(), name.into());
    for (key, value) in fields.entries().filter(|(_, value)| value.kind() != Kind::Null) {
        match &*key {
            "type" | "name" => {}
            "parameters" | "input_schema" | "inputSchema" | "parameters_json_schema" => {
                let decoded =
                    value.as_str().and_then(|text| with_json(&text, |json| json.to_value()));
                tool.insert("parameters".into(), decoded.unwrap_or_else(|| value.to_value()));
            }
            _ => drop(tool.insert(key.into_owned(), value.to_value())),
        }
    }
    tools.push(tool.into());
}
