//! Finding the end of JSON strings, unescaping them and quoting them.

use std::borrow::Cow;

use wide::u8x16;

use super::Document;
use super::block::{BLOCK, Window, is, padded, positions};

/// The closing quote of the string whose text starts at `at`, and whether it has any escape.
#[inline(always)]
pub(crate) fn closing_quote(bytes: &[u8], at: usize) -> Option<(usize, bool)> {
    // Most strings are short, and have no escape.
    if let Some(start) = bytes.get(at..).and_then(<[u8]>::first_chunk::<BLOCK>) {
        let marks = positions(start, |bytes: u8x16| is(b'"')(bytes) | is(b'\\')(bytes));
        let length = marks.trailing_zeros() as usize;
        if start.get(length) == Some(&b'"') {
            return Some((at + length, false));
        }
    }
    distant_closing_quote(bytes, at)
}

#[inline(never)]
fn distant_closing_quote(bytes: &[u8], mut at: usize) -> Option<(usize, bool)> {
    const EVEN: u64 = 0x5555_5555_5555_5555;
    let (mut first_is_escaped, mut has_escape, mut spare) = (false, false, None);
    while at < bytes.len() {
        let blocks = padded::<{ 2 * BLOCK }>(&bytes[at..], &mut spare).as_chunks::<BLOCK>().0;
        let find = |byte| {
            u64::from(positions(&blocks[0], is(byte)))
                | u64::from(positions(&blocks[1], is(byte))) << BLOCK
        };
        let slashes = find(b'\\') & !u64::from(first_is_escaped);
        // In a run of backslashes every second byte is escaped. Adding a run's first bit carries
        // through the run, which flips the pattern for the runs that start on an odd bit.
        let after_slash = slashes << 1 | u64::from(first_is_escaped);
        let (flips, carries) = (slashes & !EVEN & !after_slash).overflowing_add(slashes);
        let quotes = find(b'"') & !((EVEN ^ flips << 1) & after_slash);
        if quotes != 0 {
            let length = quotes.trailing_zeros();
            return Some((at + length as usize, has_escape || slashes.trailing_zeros() < length));
        }
        (first_is_escaped, has_escape) = (carries, has_escape || slashes != 0);
        at += 2 * BLOCK;
    }
    None
}

/// By the byte after a backslash, the byte that the two stand for; zero if they stand for none.
const UNESCAPED: [u8; 256] = {
    let (codes, bytes) = (b"\"\\/ntrbf", b"\"\\/\n\t\r\x08\x0c");
    let (mut table, mut at) = ([0; 256], 0);
    while at < codes.len() {
        table[codes[at] as usize] = bytes[at];
        at += 1;
    }
    table
};

/// A lone surrogate becomes U+FFFD, an unknown escape stays as written, and one cut short is dropped.
#[inline(never)]
pub(super) fn unescape(inner: &str) -> String {
    let bytes = inner.as_bytes();
    let mut out = vec![0; bytes.len() + size_of::<Window>()];
    let (mut at, mut written, mut spare) = (0, 0, None);
    while at < bytes.len()
        && let Some(room) = out[written..].first_chunk_mut()
    {
        let (read, length) = unescape_block(padded(&bytes[at..], &mut spare), room);
        // Padding is copied like any text.
        (at, written) = (at + read, written + length - (at + read).saturating_sub(bytes.len()));
        if read >= BLOCK {
            continue;
        }
        let (character, length) = match bytes.get(at + 1) {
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

/// How many bytes were read and written. It stops early at an escape that is not in [`UNESCAPED`].
#[inline(always)]
fn unescape_block(window: &Window, out: &mut Window) -> (usize, usize) {
    let mut slashes = u64::from(positions(window, is(b'\\')));
    let (mut read, mut written) = (0, 0);
    while read < BLOCK {
        // What follows an escape is overwritten by the next copy.
        out[written % BLOCK..][..BLOCK].copy_from_slice(&window[read..][..BLOCK]);
        if slashes == 0 {
            return (BLOCK, written + BLOCK - read);
        }
        let slash = slashes.trailing_zeros() as usize % BLOCK;
        written += slash - read;
        match UNESCAPED[usize::from(window[slash + 1])] {
            0 => return (slash, written),
            byte => out[written % BLOCK] = byte,
        }
        (read, written, slashes) = (slash + 2, written + 1, slashes & !(3 << slash));
    }
    (read, written)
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
    let unchecked = if super::write::is_plain(text.as_bytes()) { "" } else { text };
    for (at, byte) in unchecked.bytes().enumerate() {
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
