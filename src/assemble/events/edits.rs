//! Arguments that were changed between a model's request and the tool's run, as by an approver.

use serde_json::Value;

use crate::observation::Arguments;

/// The request with the values that the tool ran with; `None` unless one of them is another.
///
/// A run's record may also have defaults, lack names, be cut off or spell a value in another way.
pub(super) fn apply(requested: &Arguments, ran: &Arguments) -> Option<String> {
    if requested.values == ran.values {
        return None;
    }
    let Ok(Value::Object(mut arguments)) = serde_json::from_str(&requested.text) else {
        return None;
    };
    let (ran, is_only) = (serde_json::from_str::<Value>(&ran.text).ok()?, arguments.len() == 1);
    let mut is_edited = false;
    for (name, value) in &mut arguments {
        let own = if ran.is_object() { ran.get(name) } else { Some(&ran).filter(|_| is_only) };
        if let Some(own) = own.filter(|own| differs(value, own)) {
            (*value, is_edited) = (own.clone(), true);
        }
    }
    is_edited.then(|| Value::Object(arguments).to_string())
}

fn differs(requested: &Value, ran: &Value) -> bool {
    match (requested, ran) {
        (Value::Array(old), Value::Array(new)) => {
            old.len() != new.len() || old.iter().zip(new).any(|(old, new)| differs(old, new))
        }
        (Value::Object(old), Value::Object(new)) => {
            old.iter().any(|(name, old)| new.get(name).is_some_and(|new| differs(old, new)))
        }
        _ => spelling(requested)
            .zip(spelling(ran))
            .is_some_and(|(old, new)| !is_respelled(&old, &new)),
    }
}

fn spelling(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.trim().to_lowercase()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    }
}

/// Whether `new` is `old` as a number, cut off, as an enum's member, or as a date with its time.
fn is_respelled(old: &str, new: &str) -> bool {
    let number = |text: &str| text.parse::<f64>().ok();
    let start = new.strip_suffix("...").or(new.strip_suffix('…'));
    old == new
        || number(old).is_some_and(|old| Some(old) == number(new))
        || start.is_some_and(|start| old.starts_with(start))
        || new.rsplit_once('.').is_some_and(|(_, member)| member == old)
        || new.strip_prefix(old).is_some_and(|rest| rest.contains("00:00:00"))
}
