//! Users' text made safe for a terminal.

/// `text` with control characters and direction overrides shown as escapes. Newlines and tabs stay.
pub(crate) fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if reorders || (character.is_control() && !matches!(character, '\n' | '\t')) {
            out.extend(character.escape_default());
        } else {
            out.push(character);
        }
    }
    out
}
