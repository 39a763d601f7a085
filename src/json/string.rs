//! Finding the end of JSON strings, unescaping them and writing them.

/// The position of the next `"` or `\` at or after `at`.
///
/// JSON inside JSON has an escape every few bytes, too dense for a call to `memchr` to pay.
#[inline(always)]
pub(super) fn next_special(bytes: &[u8], mut at: usize) -> Option<usize> {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let matches = |word: u64, byte: u8| {
        let difference = word ^ (ONES * u64::from(byte));
        difference.wrapping_sub(ONES) & !difference & (ONES * 0x80)
    };
    while let Some(chunk) = bytes.get(at..)?.first_chunk::<8>() {
        let word = u64::from_le_bytes(*chunk);
        let found = matches(word, b'"') | matches(word, b'\\');
        if found != 0 {
            return Some(at + found.trailing_zeros() as usize / 8);
        }
        at += 8;
    }
    Some(at + bytes[at..].iter().position(|byte| matches!(byte, b'"' | b'\\'))?)
}

/// A lone surrogate becomes U+FFFD, an unknown escape stays as written, and one cut short is dropped.
#[inline(never)]
pub(super) fn unescape(inner: &str) -> String {
    let bytes = inner.as_bytes();
    let mut out = String::with_capacity(inner.len());
    let (mut copied, mut at) = (0, 0);
    while let Some(slash) = next_special(bytes, at) {
        out.push_str(&inner[copied..slash]);
        at = slash + 2;
        let Some(&code) = bytes.get(slash + 1) else {
            return out;
        };
        let character = match code {
            b'"' | b'\\' | b'/' => {
                copied = slash + 1;
                continue;
            }
            b'n' => '\n',
            b't' => '\t',
            b'r' => '\r',
            b'b' => '\u{8}',
            b'f' => '\u{c}',
            b'u' if bytes.len() < at + 4 => return out,
            b'u' => {
                let (character, length) = unicode_escape(&inner[slash..]).unwrap_or(('\\', 1));
                at = slash + length;
                character
            }
            _ => {
                copied = slash;
                continue;
            }
        };
        out.push(character);
        copied = at;
    }
    out.push_str(&inner[copied..]);
    out
}

/// The character that `\uXXXX` or a pair of them stands for, and the length of the escape.
fn unicode_escape(text: &str) -> Option<(char, usize)> {
    let unit = |at: usize| u16::from_str_radix(text.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    let units = std::iter::once(unit(0)?).chain(std::iter::once_with(|| unit(6)).flatten());
    let character = char::decode_utf16(units).next()?.unwrap_or(char::REPLACEMENT_CHARACTER);
    Some((character, 6 * character.len_utf16()))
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
