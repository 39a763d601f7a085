//! Finding the end of JSON strings, unescaping them and writing them.

use std::borrow::Cow;

use wide::u8x16;

use super::Document;

/// JSON inside JSON has an escape every few bytes, too dense for a branch or a call on each.
const BLOCK: usize = 32;

/// One bit for each byte of `block` that is `byte`.
#[inline(always)]
fn positions(block: &[u8; BLOCK], byte: u8) -> u32 {
    let halves = block.as_chunks::<16>().0;
    let half = |at: usize| u8x16::from_array(halves[at]).simd_eq(u8x16::splat(byte)).to_bitmask();
    half(0) | half(1) << 16
}

/// The bytes from `at` on, padded with zeros at the end of the text.
#[inline(always)]
fn block_at(bytes: &[u8], at: usize) -> [u8; BLOCK] {
    bytes[at..].first_chunk().copied().unwrap_or_else(|| {
        let mut block = [0; BLOCK];
        block[..bytes.len() - at].copy_from_slice(&bytes[at..]);
        block
    })
}

/// The closing quote of the string whose text starts at `at`, and whether it has any escape.
#[inline(always)]
pub(crate) fn closing_quote(bytes: &[u8], mut at: usize) -> Option<(usize, bool)> {
    const EVEN: u32 = 0x5555_5555;
    // Most strings are keys: short, and without an escape.
    if let Some(start) = bytes[at..].first_chunk() {
        let start = u8x16::from_array(*start);
        let marks = start.simd_eq(u8x16::splat(b'"')) | start.simd_eq(u8x16::splat(b'\\'));
        let first = at + marks.to_bitmask().trailing_zeros() as usize;
        if first < at + 16 && bytes[first] == b'"' {
            return Some((first, false));
        }
    }
    let (mut first_is_escaped, mut has_escape) = (false, false);
    while at < bytes.len() {
        let block = block_at(bytes, at);
        let slashes = positions(&block, b'\\') & !u32::from(first_is_escaped);
        // In a run of backslashes every second byte is escaped. Adding a run's first bit carries
        // through the run, which flips the pattern for the runs that start on an odd bit.
        let after_slash = slashes << 1 | u32::from(first_is_escaped);
        let (flips, carries) = (slashes & !EVEN & !after_slash).overflowing_add(slashes);
        let quotes = positions(&block, b'"') & !((EVEN ^ flips << 1) & after_slash);
        if quotes != 0 {
            let length = quotes.trailing_zeros();
            return Some((at + length as usize, has_escape || slashes.trailing_zeros() < length));
        }
        (first_is_escaped, has_escape) = (carries, has_escape || slashes != 0);
        at += BLOCK;
    }
    None
}

/// A lone surrogate becomes U+FFFD, an unknown escape stays as written, and one cut short is dropped.
#[inline(never)]
pub(super) fn unescape(inner: &str) -> String {
    let bytes = inner.as_bytes();
    // Whole blocks are copied, and what follows an escape in one is overwritten by the next.
    let mut out = vec![0; bytes.len() + BLOCK];
    let (mut at, mut written) = (0, 0);
    while at < bytes.len() {
        let block = block_at(bytes, at);
        out[written..written + BLOCK].copy_from_slice(&block);
        let slashes = positions(&block, b'\\');
        let plain = (slashes.trailing_zeros() as usize).min(bytes.len() - at);
        (at, written) = (at + plain, written + plain);
        if slashes == 0 {
            continue;
        }
        let (character, length) = match bytes.get(at + 1) {
            Some(code @ (b'"' | b'\\' | b'/')) => {
                out[written] = *code;
                (at, written) = (at + 2, written + 1);
                continue;
            }
            Some(b'n') => ('\n', 2),
            Some(b't') => ('\t', 2),
            Some(b'r') => ('\r', 2),
            Some(b'b') => ('\u{8}', 2),
            Some(b'f') => ('\u{c}', 2),
            Some(b'u') if bytes.len() >= at + 6 => {
                unicode_escape(&inner[at..]).unwrap_or(('\\', 1))
            }
            Some(b'u') | None => break,
            Some(_) => ('\\', 1),
        };
        written += character.encode_utf8(&mut out[written..]).len();
        at += length;
    }
    out.truncate(written);
    // Only whole characters were copied or written.
    String::from_utf8(out).unwrap_or_default()
}

/// The character that `\uXXXX` or a pair of them stands for, and the length of the escape.
fn unicode_escape(text: &str) -> Option<(char, usize)> {
    let unit = |at: usize| u16::from_str_radix(text.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    let units = std::iter::once(unit(0)?).chain(std::iter::once_with(|| unit(6)).flatten());
    let character = char::decode_utf16(units).next()?.unwrap_or(char::REPLACEMENT_CHARACTER);
    Some((character, 6 * character.len_utf16()))
}

/// For people to read and search: JSON with the letters that Python escapes, and other text as it is.
pub(crate) fn spelled_out(text: &str) -> Cow<'_, str> {
    if !text.contains("\\u") || Document::parse(text).is_err() {
        return text.into();
    }
    let (mut out, mut copied, mut next) = (String::with_capacity(text.len()), 0, 0);
    for at in memchr::memchr_iter(b'\\', text.as_bytes()) {
        if at < next {
            continue;
        }
        next = at + 2;
        if let Some((letter, length)) = unicode_escape(&text[at..]).filter(|(c, _)| !c.is_ascii()) {
            out.push_str(&text[copied..at]);
            out.push(letter);
            (copied, next) = (at + length, at + length);
        }
    }
    (out + &text[copied..]).into()
}

/// Appends `text` as a JSON string.
pub(crate) fn push_quoted(out: &mut String, text: &str) {
    out.push('"');
    let mut copied = 0;
    for (at, byte) in text.bytes().enumerate() {
        if byte >= 0x20 && byte != b'"' && byte != b'\\' {
            continue;
        }
        out.push_str(&text[copied..at]);
        copied = at + 1;
        match byte {
            b'"' => out.push_str("\\\""),
            b'\\' => out.push_str("\\\\"),
            b'\n' => out.push_str("\\n"),
            _ => out.push_str(&format!("\\u{byte:04x}")),
        }
    }
    out.push_str(&text[copied..]);
    out.push('"');
}
