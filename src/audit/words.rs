//! How the audit reads and compares texts.

use crate::json::{Document, printed};
use crate::observation::Statement;
use crate::trace::Part;

/// Fewer letters and digits than this may be in another text by chance.
const TELLING: usize = 10;
/// An id, a setting or a status has fewer words.
const PROSE_WORDS: usize = 4;
/// How often a string is opened as JSON again.
const MAX_ENCODINGS: usize = 4;

/// Letters and digits alone, since spacing and escapes change from one record to the next.
pub(super) fn gist(text: &str) -> String {
    let mut is_escaped = false;
    let mut is_kept = |letter: &char| {
        let follows_backslash = std::mem::replace(&mut is_escaped, *letter == '\\');
        letter.is_alphanumeric() && !follows_backslash
    };
    text.chars().filter(&mut is_kept).collect()
}

/// Whether the gist `outer` is `inner`, or has it and not by chance.
pub(super) fn has(outer: &str, inner: &str) -> bool {
    !inner.is_empty() && (outer == inner || (is_telling(inner) && outer.contains(inner)))
}

pub(super) fn is_telling(gist: &str) -> bool {
    gist.chars().nth(TELLING - 1).is_some()
}

/// Whether a text reads like something that a person asked or was told.
pub(super) fn is_prose(text: &str) -> bool {
    let text = text.trim();
    let has_words = text.split_whitespace().nth(PROSE_WORDS - 1).is_some();
    (has_words || text.ends_with(['?', '？', '。']))
        && !text.starts_with(['{', '[', '<'])
        && !is_printed_object(text)
}

/// Whether a text is `<Thing object at 0x…>`, `Thing(field=…)` or `field='…' other=…`.
pub(super) fn is_printed_object(text: &str) -> bool {
    let text = text.trim();
    let after_name = |text: &'_ str| {
        let rest = text.trim_start_matches(|it: char| it.is_ascii_alphanumeric() || it == '_');
        (rest.len() < text.len()).then(|| text.len() - rest.len())
    };
    let assigns = |text: &str| after_name(text).is_some_and(|end| text[end..].starts_with('='));
    let is_call =
        after_name(text).and_then(|end| text[end..].strip_prefix('(')).is_some_and(assigns);
    (text.starts_with('<') && text.ends_with('>') && text.contains(" at 0x"))
        || (is_call && text.ends_with([')', '.', '…']) && !text.contains(") "))
        || (assigns(text) && text.contains("='") && text.split(' ').skip(1).any(assigns))
}

/// Every string in a recorded input or output.
pub(super) fn strings_of(side: &Statement) -> Vec<String> {
    let messages = side.messages.iter().filter_map(|entry| entry.as_said());
    let mut found: Vec<String> = messages.map(|said| Part::join_text(&said.parts)).collect();
    let mut left = Vec::from_iter(side.layers.first().map(|whole| (whole.clone(), 0)));
    while let Some((text, encodings)) = left.pop() {
        let unprinted = printed::to_json(&text);
        let json = unprinted.as_deref().unwrap_or(&text).trim();
        let is_json = json.starts_with(['{', '[', '"']) && encodings < MAX_ENCODINGS;
        let Some(document) = is_json.then(|| Document::parse_cut(json).ok()).flatten() else {
            found.push(text);
            continue;
        };
        let mut values = vec![document.root()];
        while let Some(value) = values.pop() {
            left.extend(value.as_str().map(|text| (text.into_owned(), encodings + 1)));
            values.extend(value.items().chain(value.entries().map(|(_, member)| member)));
        }
    }
    found.sort_unstable();
    found.dedup();
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_letters_are_telling() {
        assert!(has(&"ж".repeat(20), &"ж".repeat(10)) && !has(&"ж".repeat(20), &"ж".repeat(9)));
    }

    #[test]
    fn prose_has_four_words_or_asks() {
        assert!(is_prose("where is my parcel") && is_prose("Where?") && !is_prose("all is well"));
    }

    #[test]
    fn an_equation_is_no_printed_object() {
        let printed =
            ["<agent.Run object at 0x7f>", "Result(text='Hi', id=1)", "id='7' type='Text'"];
        assert!(printed.into_iter().all(is_printed_object));
        assert!(
            !["x=1 y=2", "f(x) = 3", "<b>Hi</b>", "print(x)"].into_iter().any(is_printed_object)
        );
    }
}
