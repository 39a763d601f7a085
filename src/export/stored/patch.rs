//! The difference between two JSON values.
//!
//! | Patch | Meaning |
//! |---|---|
//! | an object | patch these members; in an array the keys are indices |
//! | a scalar, or `[value]` | set to this |
//! | `[]` | remove; in an array, cut here |
//! | `["parse", "json"]` | read the string that is here as JSON |
//! | `["move", key]` | take the value of the member `key` |

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::trace::Object;

/// The patch that turns `draft` into `wanted`; `{}` when they are equal.
pub(super) fn diff(draft: &Value, wanted: &Value) -> Value {
    change(Some(draft), wanted).unwrap_or_else(|| Object::new().into())
}

fn change(draft: Option<&Value>, wanted: &Value) -> Option<Value> {
    let members = match (draft, wanted) {
        (Some(Value::Object(draft)), Value::Object(wanted)) => changed_members(draft, wanted),
        (Some(Value::Array(draft)), Value::Array(wanted)) => {
            let changed = (wanted.iter().enumerate())
                .filter_map(|(at, value)| Some((at.to_string(), change(draft.get(at), value)?)));
            let cut = (draft.len() > wanted.len()).then(|| (wanted.len().to_string(), json!([])));
            changed.chain(cut).collect()
        }
        // `==` takes -0.0 for 0.0.
        (Some(Value::Number(draft)), Value::Number(number))
            if draft.as_f64().map(f64::to_bits) != number.as_f64().map(f64::to_bits) =>
        {
            return Some(wanted.clone());
        }
        (Some(draft), _) if draft == wanted => return None,
        (Some(Value::String(text)), _) if parse(text).as_ref() == Some(wanted) => {
            return Some(json!(["parse", "json"]));
        }
        (_, Value::Object(_) | Value::Array(_)) => return Some(json!([wanted])),
        _ => return Some(wanted.clone()),
    };
    (!members.is_empty()).then(|| members.into())
}

fn changed_members(draft: &Object, wanted: &Object) -> Object {
    let removed = draft.iter().filter(|(key, _)| !wanted.contains_key(*key));
    let mut movable: HashMap<&str, &String> =
        removed.clone().filter_map(|(key, value)| Some((value.as_str()?, key))).collect();
    let changed = wanted.iter().filter_map(|(key, value)| {
        let old = draft.get(key);
        let from = value.as_str().filter(|_| old.is_none()).and_then(|text| movable.remove(text));
        let patch = from.map(|from| json!(["move", from])).or_else(|| change(old, value))?;
        Some((key.clone(), patch))
    });
    changed.chain(removed.map(|(key, _)| (key.clone(), json!([])))).collect()
}

fn parse(text: &str) -> Option<Value> {
    serde_json::from_str(text).ok()
}

/// The patched value; `None` when the patch does not fit it.
pub(super) fn apply(draft: Value, patch: Value) -> Option<Value> {
    match (draft, patch) {
        (Value::Object(draft), Value::Object(patch)) => patch_members(draft, patch).map(Into::into),
        (Value::Array(draft), Value::Object(patch)) => patch_elements(draft, patch).map(Into::into),
        (_, Value::Object(_)) => None,
        (draft, Value::Array(mut operation)) => match &mut operation[..] {
            [value] => Some(value.take()),
            [name, _] if name == "parse" => parse(draft.as_str()?),
            _ => None,
        },
        (_, scalar) => Some(scalar),
    }
}

fn is_removal(patch: &Value) -> bool {
    patch.as_array().is_some_and(Vec::is_empty)
}

fn patch_members(mut draft: Object, patch: Object) -> Option<Object> {
    // Removals come last, because a move reads a member that is then removed.
    let (removals, changes): (Vec<_>, _) = patch.into_iter().partition(|(_, it)| is_removal(it));
    for (key, patch) in changes {
        let value = match patch.as_array().map(Vec::as_slice) {
            Some([name, from]) if name == "move" => draft.get_mut(from.as_str()?)?.take(),
            _ => apply(draft.get_mut(&key).map(Value::take).unwrap_or_default(), patch)?,
        };
        draft.insert(key, value);
    }
    for (key, _) in removals {
        draft.remove(&key);
    }
    Some(draft)
}

fn patch_elements(mut draft: Vec<Value>, patch: Object) -> Option<Vec<Value>> {
    let numbered = patch.into_iter().map(|(at, patch)| Some((at.parse().ok()?, patch)));
    let mut changes: Vec<(usize, Value)> = numbered.collect::<Option<_>>()?;
    changes.sort_by_key(|(at, _)| *at);
    for (at, patch) in changes {
        if is_removal(&patch) {
            draft.truncate(at);
            continue;
        }
        if at == draft.len() {
            draft.push(Value::Null);
        }
        let element = draft.get_mut(at)?;
        *element = apply(element.take(), patch)?;
    }
    Some(draft)
}
