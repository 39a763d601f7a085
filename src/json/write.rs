//! Compact JSON, in the same bytes as `serde_json` writes, but a block of text at a time.

use serde::Serialize;
use serde_json::Value;
use wide::u8x16;

use super::block::{BLOCK, Window, is, padded, positions};
use super::prewritten;

/// By a byte, what follows the backslash in its escape.
const CODES: [u8; 256] = {
    let (bytes, codes) = (b"\"\\\n\t\r\x08\x0c", b"\"\\ntrbf");
    let (mut table, mut at) = ([b'u'; 256], 0);
    while at < bytes.len() {
        table[bytes[at] as usize] = codes[at];
        at += 1;
    }
    table
};

#[inline(always)]
fn needs_escape(bytes: u8x16) -> u8x16 {
    is(b'"')(bytes) | is(b'\\')(bytes) | bytes.min(u8x16::splat(0x1f)).simd_eq(bytes)
}

/// Whether text needs no escape.
#[inline(always)]
pub(super) fn is_plain(text: &[u8]) -> bool {
    let is_plain = |bytes: &[u8; 16]| needs_escape(u8x16::from_array(*bytes)).to_bitmask() == 0;
    // The two ends overlap, and between them hold every byte.
    let ends = |size: usize| {
        let mut both = [b' '; 16];
        both[..size].copy_from_slice(&text[..size]);
        both[size..2 * size].copy_from_slice(&text[text.len() - size..]);
        both
    };
    match text.last_chunk() {
        Some(last) => is_plain(last) && text.as_chunks().0.iter().all(is_plain),
        None if text.len() >= 8 => is_plain(&ends(8)),
        None if text.len() >= 4 => is_plain(&ends(4)),
        None => text.iter().all(|byte| *byte >= b' ' && !matches!(byte, b'"' | b'\\')),
    }
}

pub(crate) fn string(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    if is_plain(text.as_bytes()) {
        out.extend_from_slice(text.as_bytes());
    } else {
        escape(out, text.as_bytes());
    }
    out.push(b'"');
}

#[inline(never)]
fn escape(out: &mut Vec<u8>, text: &[u8]) {
    let mut spare = None;
    for at in (0..text.len()).step_by(BLOCK) {
        let window: &Window = padded(&text[at..], &mut spare);
        let (mut marks, mut copied) = (positions(window, needs_escape), 0);
        // A copy of a fixed length needs no call.
        let copy = |out: &mut Vec<u8>, from: usize, to: usize| {
            let length = out.len() + to - from;
            out.extend_from_slice(&window[from..][..BLOCK]);
            out.truncate(length);
        };
        while marks != 0 {
            let mark = marks.trailing_zeros() as usize;
            copy(out, copied, mark);
            match CODES[usize::from(window[mark])] {
                b'u' => escape_control(out, window[mark]),
                code => out.extend_from_slice(&[b'\\', code]),
            }
            (copied, marks) = (mark + 1, marks & (marks - 1));
        }
        copy(out, copied, BLOCK.min(text.len() - at));
    }
}

#[cold]
fn escape_control(out: &mut Vec<u8>, byte: u8) {
    out.extend_from_slice(format!("\\u{byte:04x}").as_bytes());
}

/// For numbers, and for whatever is too rare to be worth a writer of its own.
pub(crate) fn serialized(out: &mut Vec<u8>, value: &impl Serialize) {
    // Our types have only strings for keys, and memory takes every write.
    let _ = serde_json::to_writer(out, value);
}

pub(crate) fn value(out: &mut Vec<u8>, json: &Value) {
    match json {
        Value::String(text) => match prewritten::text(text) {
            Some(json) => out.extend_from_slice(json.as_bytes()),
            None => string(out, text),
        },
        Value::Array(items) => list(out, items, value),
        Value::Object(members) => object(out, members, value),
        scalar => serialized(out, scalar),
    }
}

#[inline]
pub(crate) fn list<T>(
    out: &mut Vec<u8>,
    items: impl IntoIterator<Item = T>,
    mut write: impl FnMut(&mut Vec<u8>, T),
) {
    let mut separator = b'[';
    for item in items {
        out.push(std::mem::replace(&mut separator, b','));
        write(out, item);
    }
    if separator == b'[' { out.extend_from_slice(b"[]") } else { out.push(b']') }
}

#[inline]
pub(crate) fn object<T>(
    out: &mut Vec<u8>,
    members: impl IntoIterator<Item = (impl AsRef<str>, T)>,
    mut write: impl FnMut(&mut Vec<u8>, T),
) {
    let mut separator = b'{';
    for (key, member) in members {
        out.push(std::mem::replace(&mut separator, b','));
        string(out, key.as_ref());
        out.push(b':');
        write(out, member);
    }
    if separator == b'{' { out.extend_from_slice(b"{}") } else { out.push(b'}') }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn any_text_is_written_as_serde_json_writes_it() {
        let mut random = fastrand::Rng::with_seed(5);
        let odd =
            ['"', '\\', '\n', '\t', '\r', '\u{8}', '\u{c}', '\0', '\u{1f}', '\u{7f}', 'é', '東'];
        for _ in 0..5000 {
            let rarity = random.usize(1..40) * odd.len();
            let length = random.usize(..150);
            let letter = |_| odd.get(random.usize(..rarity)).copied().unwrap_or(' ');
            let text: String = (0..length).map(letter).collect();
            let json = json!({&text[..]: [text, 1e21, -3, null, [], {}]});
            let mut out = Vec::new();
            super::value(&mut out, &json);
            assert_eq!(String::from_utf8(out).unwrap(), json.to_string());
        }
    }
}
