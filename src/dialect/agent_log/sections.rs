//! Text under labels such as `[USER]` and `[TOOL RESULT: id]`, as Claude Code puts it on spans.

use serde_json::json;

const SEPARATOR: &str = "\n\n---\n\n";

/// The label's words, what follows a colon in it, and the text after it.
fn split(section: &str) -> Option<(&str, Option<&str>, &str)> {
    let (line, text) = section.strip_prefix('[')?.split_once("]\n")?;
    let (label, detail) = line.split_once(": ").map_or((line, None), |(a, b)| (a, Some(b)));
    let is_label = ["USER", "TOOL "].iter().any(|start| label.starts_with(start))
        && label.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b' ');
    (is_label && !line.contains('\n')).then_some((label, detail, text))
}

pub(in crate::dialect) fn unlabelled(text: &str) -> &str {
    split(text).map_or(text, |(_, _, text)| text)
}

/// The sections as a JSON list of messages.
pub(in crate::dialect) fn to_messages(text: &str) -> String {
    let breaks = text.match_indices(SEPARATOR).map(|(at, _)| at);
    let ends = breaks.filter(|at| split(&text[at + SEPARATOR.len()..]).is_some());
    let mut start = 0;
    let messages = ends.chain([text.len()]).map(|end| {
        let section = &text[start..end];
        start = end + SEPARATOR.len();
        match split(section) {
            Some(("TOOL RESULT", id, text)) => {
                json!({"role": "tool", "tool_call_id": id, "content": text})
            }
            _ => json!({"role": "user", "content": unlabelled(section)}),
        }
    });
    messages.collect::<serde_json::Value>().to_string()
}
