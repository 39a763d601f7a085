//! Runs that are not telemetry: native Traces, and conversations as chat messages.

use serde::Deserialize;
use serde_json::{Value, json};

use crate::analysis::events;
use crate::dialect;
use crate::json::{Document, Json};
use crate::observation::Entry;
use crate::read::NativeForm;
use crate::trace::{EventKind, FunctionCall, FunctionCallOutput, Item, Status, Trace};

/// The error says what is wrong, and in which field.
pub(super) fn to_trace(json: &[u8], form: NativeForm) -> Result<Trace, String> {
    if form == NativeForm::Trace
        && let Ok(trace) = serde_json::from_slice(json)
    {
        return Ok(trace);
    }
    // Python writes `NaN` and lone surrogates, which only our own parser takes.
    let text = String::from_utf8_lossy(json);
    let document = Document::parse(&text).map_err(|error| error.to_string())?;
    match form {
        NativeForm::Trace => from_value(document.root().to_value()),
        NativeForm::Chat => Ok(from_chat(document.root())),
    }
}

/// Reads back a Trace that was written as JSON.
#[cfg(feature = "cli")]
pub(crate) fn trace_from_json(json: &[u8]) -> std::io::Result<Trace> {
    to_trace(json, NativeForm::Trace).map_err(std::io::Error::other)
}

fn from_value(mut value: Value) -> Result<Trace, String> {
    let lacks_items = value["items"].is_null() && value["events"].is_array();
    if lacks_items {
        value["items"] = Value::Array(Vec::new());
    }
    let mut trace = Trace::deserialize(&value).map_err(|error| {
        let cause = error.to_string();
        let at = culprit(&value, &cause).map(|path| format!("`{path}`: ")).unwrap_or_default();
        // serde quotes a string that is out of place, and that may be a secret.
        match cause.split_once('"').zip(cause.rsplit_once('"')) {
            Some(((before, _), (_, after))) => format!("invalid Trace: {at}{before}\"…\"{after}"),
            None => format!("invalid Trace: {at}{cause}"),
        }
    })?;
    if lacks_items {
        let events = trace.events.take().unwrap_or_default();
        let derived = Trace::from_events(events, trace.span_id.as_deref())
            .map_err(|error| format!("invalid Trace: `events`: {error}"))?;
        (trace.items, trace.events) = (derived.items, derived.events);
    }
    Ok(trace)
}

/// The path to the value that caused an error. serde reads items and events through a buffer and
/// keeps no path, so this finds the part that fails alone, and in it the members that matter.
fn culprit(trace: &Value, cause: &str) -> Option<String> {
    let fails_alike =
        |part: &Value| Trace::deserialize(part).is_err_and(|e| e.to_string() == cause);
    let (mut path, mut pointer, mut part) =
        trace.as_object()?.iter().find_map(|(key, value)| {
            let alone = |value: Value| Some(json!({"items": [], key: value})).filter(fails_alike);
            match value.as_array().filter(|_| matches!(&**key, "items" | "events")) {
                Some(list) => list.iter().enumerate().find_map(|(at, element)| {
                    Some((format!("{key}[{at}]"), format!("/{key}/0"), alone(json!([element]))?))
                }),
                None => Some((key.clone(), format!("/{key}"), alone(value.clone())?)),
            }
        })?;
    while let Some(members) = part.pointer(&pointer)?.as_object().cloned() {
        let mut keys = members.keys().filter(|key| *key != "type").take(64);
        let Some(key) = keys.find(|key| {
            let mut without = members.clone();
            without.remove(*key);
            if let Some(object) = part.pointer_mut(&pointer) {
                *object = without.into();
            }
            !fails_alike(&part)
        }) else {
            break;
        };
        // Without one required member, another is missed first.
        if cause.starts_with("missing field") && !members[key].is_object() {
            break;
        }
        (path, pointer) = (format!("{path}.{key}"), format!("{pointer}/{key}"));
        *part.pointer_mut(pointer.rsplit_once('/')?.0)? = members.into();
    }
    Some(path)
}

fn from_chat(json: Json<'_>) -> Trace {
    let (entries, tools) = dialect::read_chat(json);
    // A result without an id answers the earliest call that is still open.
    let mut open = std::collections::VecDeque::new();
    let items = entries.iter().enumerate().map(|(at, entry)| -> Item {
        let id = format!("item_{}", at + 1);
        match &**entry {
            Entry::Said(said) => said.to_message(&id, said.parts.iter()).into(),
            Entry::Call(call) => {
                let call_id = call.id.clone().unwrap_or_else(|| {
                    open.push_back(id.clone());
                    id.clone()
                });
                FunctionCall::new(id, call_id, &call.name, &call.arguments.text).into()
            }
            Entry::Result(result) => {
                let call_id = result.id.clone().or_else(|| open.pop_front()).unwrap_or_default();
                let status = if result.failed { Status::Incomplete } else { Status::Completed };
                let output = FunctionCallOutput::new(id, call_id, result.output.clone());
                FunctionCallOutput { status, ..output }.into()
            }
        }
    });
    let mut trace = with_events(Trace::from_items(items.collect()));
    trace.metadata.get_or_insert_default().source_type = Some("chat".into());
    if !tools.is_empty() {
        trace.extra_mut().insert("tool_definitions".into(), tools.into());
    }
    trace
}

/// A result whose call is not there can be no event, so then the items stand alone.
fn with_events(trace: Trace) -> Trace {
    let mut events = events::of(&trace).into_owned();
    let calls = events.iter_mut().filter(|it| matches!(it.kind, EventKind::FunctionCall(_)));
    let calls = Vec::from_iter(calls);
    let is_call = |item: &Item| item.as_function_call().is_some();
    let positions = (0..trace.items.len()).filter(|at| is_call(&trace.items[*at]));
    if calls.len() != positions.clone().count() {
        return trace;
    }
    for (event, at) in calls.into_iter().zip(positions) {
        if trace.items[..at].last().is_some_and(is_call) {
            event.metadata.get_or_insert_default().insert("parallel".into(), true.into());
        }
    }
    Trace::from_ordered_events(events, None)
}
