//! What tool spans record, without the wrappers that frameworks add.

use super::message::{self, Speaker};
use super::{part, with_json};
use crate::json::{Document, Json};
use crate::observation::{Arguments, Entry, Execution};
use crate::trace::Output;

/// Reads a tool span's input into `execution`.
pub(in crate::dialect) fn read_arguments(text: &str, execution: &mut Execution) {
    let arguments = with_json(text, |json| unwrap_arguments(json, &mut execution.call_id));
    let arguments = arguments.unwrap_or_else(|| Arguments::bare(text));
    // Positional and named arguments may come apart, one of them empty.
    if execution.arguments.is_none() || arguments.values != 0 {
        execution.arguments = Some(arguments);
    }
}

fn unwrap_arguments(json: Json<'_>, call_id: &mut Option<String>) -> Arguments {
    // Strands' event for a tool's input, as Langfuse lists it.
    let only = json.items().next().filter(|_| json.items().nth(1).is_none());
    if let Some(message) = only.filter(|only| only.str("role").as_deref() == Some("tool"))
        && let Some(content) = message.get("content")
    {
        *call_id = call_id.take().or_else(|| part::call_id(message));
        return Arguments::from_text(&part::text_of(content));
    }
    let (positional, named) = (json.get("args"), json.get("kwargs"));
    let is_call = json
        .str("type")
        .is_some_and(|kind| matches!(&*kind, "tool_call" | "function" | "tool_use"));
    // Gemini CLI's request to its scheduler.
    if let Some(arguments) =
        positional.filter(|_| json.get("callId").and(json.get("name")).is_some())
    {
        return Arguments::from_json(arguments);
    }
    if let Some(call) = part::call(json).filter(|_| is_call) {
        *call_id = call_id.take().or(call.id);
        return call.arguments;
    }
    if let Some(printed) = json.str("input_str") {
        let id = named.and_then(|named| named.str("tool_call_id"));
        *call_id = call_id.take().or(id.map(Into::into));
        let inputs = json.get("inputs").map(Arguments::from_json);
        return inputs
            .or_else(|| with_json(&printed, Arguments::from_json))
            .unwrap_or_else(|| Arguments::bare(&printed));
    }
    if let Some(named) = named.filter(|_| json.member_count() == 1) {
        return Arguments::from_json(named);
    }
    if let Some((positional, named)) = positional.zip(named) {
        let mut values = positional.items();
        return match (values.next(), values.next(), named.entries().next()) {
            (None, ..) => Arguments::from_json(named),
            (Some(only), None, None) => unwrap_arguments(only, call_id),
            (_, _, None) => Arguments::from_json(positional),
            _ => Arguments::from_json(json),
        };
    }
    match json.as_str() {
        Some(twice) if twice.starts_with('{') && Document::parse(&twice).is_ok() => {
            Arguments::from_text(&twice)
        }
        _ if json.raw() == "[]" => Arguments::from_text(""),
        _ => Arguments::from_json(json),
    }
}

/// Reads a tool span's output into `execution`, and tells whether it is marked as a failure.
pub(in crate::dialect) fn read_result(text: &str, execution: &mut Execution) -> bool {
    let Ok(document) = Document::parse(text) else {
        execution.result = Some(Output::Text(text.to_owned()));
        return false;
    };
    let json = document.root();
    // Gemini CLI's record of a run, and OpenCode's, hold what the model was shown.
    let json = json.get("response").and_then(|it| it.get("responseParts")).unwrap_or(json);
    let is_titled = json
        .entries()
        .all(|(key, _)| matches!(&*key, "title" | "metadata" | "output" | "attachments"));
    let json = json
        .get("title")
        .and(json.get("metadata"))
        .and(json.get("output"))
        .filter(|_| is_titled)
        .unwrap_or(json);
    // Strands' event for a tool's result.
    if let (Some(blocks), Some(id), 2) = (json.get("message"), json.str("id"), json.member_count())
        && let Some(Some(result)) = with_json(&part::text_of(blocks), |blocks| {
            message::are_parts(blocks).then(|| part::output(blocks))
        })
    {
        execution.call_id.get_or_insert(id.into());
        execution.result = Some(result);
        return false;
    }
    let wrapped = json
        .get("output")
        .filter(|_| json.entries().all(|(key, _)| key == "output" || key == "kwargs"));
    let first =
        Some(json).filter(|json| json.items().count() == 1).and_then(|json| json.items().next());
    let candidate = wrapped.or(first).unwrap_or(json);
    if message::is_message(candidate) || (first.is_some() && message::are_parts(json)) {
        let read = if message::is_message(candidate) {
            message::read(candidate, Speaker::USER, false)
        } else {
            message::of_content(json, Speaker::USER)
        };
        if let [entry] = &read.entries[..]
            && let Entry::Result(result) = &**entry
        {
            execution.call_id = execution.call_id.take().or_else(|| result.id.clone());
            execution.result = Some(result.output.clone());
            return result.failed;
        }
    }
    let value =
        wrapped.filter(|_| json.get("kwargs").is_some()).or(json.get("raw_output")).unwrap_or(json);
    execution.result = Some(part::output(value));
    json.any(&["isError", "is_error"]).and_then(Json::as_bool) == Some(true)
}
