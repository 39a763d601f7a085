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
    let spelling = |value: &Value| match value {
        Value::String(text) => Some(text.trim().trim_end_matches(['.', '…']).to_lowercase()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string()),
        _ => None,
    };
    let number = |text: &str| text.parse::<f64>().ok();
    match (spelling(requested), spelling(ran)) {
        (Some(old), Some(new)) => match number(&old).zip(number(&new)) {
            Some((old, new)) => old != new,
            None => !old.starts_with(&new) && !new.contains(&old),
        },
        _ => match (requested, ran) {
            (Value::Array(old), Value::Array(new)) => {
                old.len() != new.len() || old.iter().zip(new).any(|(old, new)| differs(old, new))
            }
            (Value::Object(old), Value::Object(new)) => {
                old.iter().any(|(name, old)| new.get(name).is_some_and(|new| differs(old, new)))
            }
            _ => false,
        },
    }
}
