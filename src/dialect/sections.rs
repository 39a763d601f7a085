//! Text under labels such as `[USER]` and `[TOOL RESULT: id]`, as Claude Code puts it on spans.

use serde_json::{Value, json};

use super::shape::{Payload, Reader, Side};

const SEPARATOR: &str = "\n\n---\n\n";

/// The label's words, what follows a colon in it, and the text after it.
fn split(section: &str) -> Option<(&str, Option<&str>, &str)> {
    let (line, text) = section.strip_prefix('[')?.split_once("]\n")?;
    let (label, detail) = line.split_once(": ").map_or((line, None), |(a, b)| (a, Some(b)));
    let is_label = ["USER", "TOOL "].iter().any(|start| label.starts_with(start))
        && label.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b' ');
    (is_label && !line.contains('\n')).then_some((label, detail, text))
}

pub(super) fn unlabelled(text: &str) -> &str {
    split(text).map_or(text, |(_, _, text)| text)
}

/// The new messages of a request.
///
/// After a restart the sections are all of the history but the model's replies, so of several
/// messages from the user only the last is new.
pub(super) fn read(text: &str, reader: &mut Reader) -> Payload {
    let breaks = text.match_indices(SEPARATOR).map(|(at, _)| at);
    let ends = breaks.filter(|at| split(&text[at + SEPARATOR.len()..]).is_some());
    let mut start = 0;
    let messages = ends.chain([text.len()]).map(|end| {
        let section = &text[start..end];
        start = end + SEPARATOR.len();
        match split(section) {
            Some(("TOOL RESULT", id, text)) => {
                let parts = text.starts_with("[{\"type\"").then(|| text.parse::<Value>().ok());
                let content = parts.flatten().unwrap_or_else(|| text.into());
                json!({"role": "tool", "tool_call_id": id, "content": content})
            }
            _ => json!({"role": "user", "content": unlabelled(section)}),
        }
    });
    let messages: Vec<_> = messages.collect();
    let mut users = (0..messages.len()).rev().filter(|at| messages[*at]["role"] == "user");
    let first_new = users.next().filter(|_| users.next().is_some()).unwrap_or(0);
    let mut payload = reader.read(&json!(messages[first_new..]).to_string(), Side::Input, false);
    payload.is_trimmed = first_new > 0;
    payload
}
