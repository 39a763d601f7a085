//! Trace and span ids in whatever spelling, told apart by length and alphabet.

use super::field::base64;
use crate::json::{Json, Kind};
use crate::telemetry::{Id, SpanId, TraceId};

/// Which spellings count as an id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ids {
    /// Hex or base64 of the right length. A sender can be told that anything else is invalid.
    Exact,
    /// Also numbers, short hex, UUIDs and free text: whoever wrote a file cannot be asked again.
    Any,
}

impl Ids {
    pub fn trace(self, json: Json<'_>) -> Option<TraceId> {
        TraceId { 0: self.read(json)? }.valid()
    }

    pub fn span(self, json: Json<'_>) -> Option<SpanId> {
        SpanId { 0: self.read(json)? }.valid()
    }

    fn read<const N: usize>(self, json: Json<'_>) -> Option<[u8; N]> {
        match (self, json.kind()) {
            (Self::Exact, Kind::String) => exact(&json.as_str()?),
            (Self::Any, Kind::String) => from_text(&json.as_str()?),
            (Self::Any, Kind::Number) => decimal(json.raw()).or_else(|| from_text(json.raw())),
            (Self::Any, Kind::Array) => {
                let bytes: Option<Vec<u8>> = json.items().map(|b| b.raw().parse().ok()).collect();
                bytes?.try_into().ok()
            }
            _ => None,
        }
    }
}

/// The id that `text` spells, or else one derived from it.
pub(crate) fn from_text<const N: usize>(text: &str) -> Option<[u8; N]> {
    if let Some(id) = Id::from_hex(text) {
        return Some(id.0);
    }
    let text = text.trim();
    if matches!(text, "" | "None" | "null") {
        return None;
    }
    let derived = || TraceId::derived(text.as_bytes()).0.first_chunk().copied();
    exact(text)
        // Jaeger leaves out leading zeros, and Zipkin's trace ids may have 64 bits.
        .or_else(|| hex(text.strip_prefix("0x").unwrap_or(text)))
        .or_else(|| decimal(text))
        .or_else(|| decorated(text))
        .or_else(derived)
}

fn exact<const N: usize>(text: &str) -> Option<[u8; N]> {
    let whole = |digits: &str| Some(Id::from_hex(digits)?.0);
    whole(text.strip_prefix("0x").unwrap_or(text)).or_else(|| {
        let bytes = base64(text)?;
        bytes.as_slice().try_into().ok().or_else(|| whole(str::from_utf8(&bytes).ok()?))
    })
}

/// A UUID, an X-Ray id, or whole hex after a prefix such as `trace_`.
fn decorated<const N: usize>(text: &str) -> Option<[u8; N]> {
    let body = text.trim_start_matches("1-");
    let body = ["trace_", "span_", "tr-"].iter().find_map(|p| text.strip_prefix(p)).unwrap_or(body);
    Some(Id::from_hex(&body.replace('-', ""))?.0)
}

fn hex<const N: usize>(digits: &str) -> Option<[u8; N]> {
    if digits.is_empty() || digits.len() > 2 * N {
        return None;
    }
    let append =
        |number: u128, byte| Some(number << 4 | u128::from(char::from(byte).to_digit(16)?));
    digits.bytes().try_fold(0, append)?.to_be_bytes().last_chunk().copied()
}

fn decimal<const N: usize>(digits: &str) -> Option<[u8; N]> {
    let bytes = digits.strip_suffix(".0").unwrap_or(digits).parse::<u128>().ok()?.to_be_bytes();
    let (excess, id) = bytes.split_last_chunk()?;
    excess.iter().all(|byte| *byte == 0).then_some(*id)
}
