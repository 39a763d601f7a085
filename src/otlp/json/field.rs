//! Values, numbers and enums as JSON spells them, in OTLP and in the formats near it.

use base64::alphabet::{STANDARD, URL_SAFE};
use base64::engine::{DecodePaddingMode, Engine, GeneralPurpose, GeneralPurposeConfig};

use crate::json::{Json, Kind};
use crate::telemetry::{Attributes, SpanKind, StatusCode, Text, Value};

/// A string's content, nothing for `null`, and anything else as it was written.
#[inline]
pub(crate) fn text(json: Json<'_>) -> Text<'_> {
    match json.kind() {
        Kind::Null => Text::default(),
        _ => json.as_str().unwrap_or_else(|| json.raw().into()),
    }
}

/// A whole number, also as a string or in the form `5.0` or `1e2`.
pub(crate) fn integer<T: TryFrom<i128>>(json: Json<'_>) -> Option<T> {
    // Reading 128 bits is much slower.
    if let Ok(number) = text(json).parse::<u64>() {
        return i128::from(number).try_into().ok();
    }
    let whole = || json.as_f64().filter(|number| number.fract() == 0.0).map(|n| n as i128);
    json.raw().trim_matches('"').parse().ok().or_else(whole)?.try_into().ok()
}

/// Standard or URL-safe, padded or not.
pub(super) fn base64(text: &str) -> Option<Vec<u8>> {
    const CONFIG: GeneralPurposeConfig =
        GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent);
    static ENGINES: [GeneralPurpose; 2] =
        [GeneralPurpose::new(&STANDARD, CONFIG), GeneralPurpose::new(&URL_SAFE, CONFIG)];
    ENGINES.iter().find_map(|engine| engine.decode(text).ok())
}

/// Whether `name` is `word`, alone or after a prefix such as `SPAN_KIND_` or `SpanKind.`.
fn names(name: &str, word: &str) -> bool {
    let Some(start) = name.len().checked_sub(word.len()) else { return false };
    let (prefix, last) = name.as_bytes().split_at(start);
    last.eq_ignore_ascii_case(word.as_bytes()) && matches!(prefix, [] | [.., b'_' | b'.'])
}

/// A kind by its OTLP number or its name.
pub(crate) fn span_kind(json: Json<'_>) -> Option<SpanKind> {
    match integer::<usize>(json) {
        Some(number) => Some(SpanKind::ALL.get(number).copied().unwrap_or_default()),
        None => SpanKind::ALL.into_iter().find(|kind| names(&text(json), kind.name())),
    }
}

/// A status, given as a code or as an object with a code and a message.
pub(crate) fn status(json: Json<'_>) -> (StatusCode, Text<'_>) {
    let code = text(json.any(&["code", "status_code", "statusCode", "Code"]).unwrap_or(json));
    let is = |words: &[&str]| words.iter().any(|word| names(&code, word));
    let code = if is(&["2", "error", "failed"]) {
        StatusCode::Error
    } else if is(&["1", "ok", "success"]) {
        StatusCode::Ok
    } else {
        StatusCode::Unset
    };
    (code, json.any(&["message", "description", "Description"]).map(text).unwrap_or_default())
}

/// A severity by its number or its name, such as `SEVERITY_NUMBER_WARN2`.
pub(crate) fn severity(json: Json<'_>) -> Option<u32> {
    integer(json).or_else(|| {
        let name = text(json);
        let level = name.trim_end_matches(['2', '3', '4']);
        let levels = ["trace", "debug", "info", "warn", "error", "fatal"];
        let index = levels.iter().position(|word| names(level, word))? as u32;
        Some(4 * index + name[level.len()..].parse::<u8>().map_or(1, u32::from))
    })
}

/// A list of `{key, value}` pairs, or a plain object.
pub(crate) fn attributes(json: Json<'_>) -> Attributes<'_> {
    if json.kind() == Kind::Object {
        return Attributes(json.entries().map(|(key, value)| (key, any_value(value))).collect());
    }
    let mut pairs = Vec::with_capacity(json.items().count());
    for pair in json.items() {
        pairs.push(match pair.as_pair() {
            Some((key, text)) => (key, Value::Str(text)),
            None => {
                let key = pair.get("key").map(text).unwrap_or_default();
                (key, pair.get("value").map(any_value).unwrap_or_default())
            }
        });
    }
    Attributes(pairs)
}

/// OTLP's `AnyValue`. Whatever is not one is kept as the plain JSON that it is.
pub(crate) fn any_value(json: Json<'_>) -> Value<'_> {
    if json.kind() != Kind::Object {
        return plain(json);
    }
    if let Some(text) = json.str("stringValue") {
        return Value::Str(text);
    }
    let mut set = json.entries().filter(|(_, inner)| inner.kind() != Kind::Null).peekable();
    if set.peek().is_none() {
        return Value::Null;
    }
    set.find_map(|(key, inner)| typed(&key, inner)).unwrap_or_else(|| plain(json))
}

fn typed<'a>(key: &str, inner: Json<'a>) -> Option<Value<'a>> {
    let value = match key {
        "stringValue" | "string_value" => Some(Value::Str(text(inner))),
        "intValue" | "int_value" => integer(inner).map(Value::Int),
        "doubleValue" | "double_value" => text(inner).parse().ok().map(Value::Double),
        "boolValue" | "bool_value" => text(inner).parse().ok().map(Value::Bool),
        "bytesValue" | "bytes_value" => base64(&text(inner)).map(|b| Value::Bytes(b.into())),
        "arrayValue" | "array_value" => Some(Value::Array(
            inner.get("values").unwrap_or(inner).items().map(any_value).collect(),
        )),
        "kvlistValue" | "kvlist_value" => {
            Some(Value::Map(inner.get("values").map(attributes).unwrap_or_default()))
        }
        "stringValueStrindex" | "string_value_strindex" => Some(Value::Null),
        _ => return None,
    };
    Some(value.unwrap_or_else(|| plain(inner)))
}

/// Ordinary JSON as a value. An integer beyond 64 bits keeps its digits as a string.
pub(crate) fn plain(json: Json<'_>) -> Value<'_> {
    match json.kind() {
        Kind::Null => Value::Null,
        Kind::Bool => Value::Bool(json.raw() == "true"),
        Kind::Number => {
            let raw = json.raw();
            let number = if raw.bytes().skip(1).all(|byte| byte.is_ascii_digit()) {
                raw.parse().ok().map(Value::Int)
            } else {
                raw.parse().ok().map(Value::Double)
            };
            number.unwrap_or_else(|| raw.into())
        }
        Kind::String => Value::Str(text(json)),
        Kind::Array => Value::Array(json.items().map(plain).collect()),
        Kind::Object => {
            Value::Map(Attributes(json.entries().map(|(k, v)| (k, plain(v))).collect()))
        }
    }
}
