//! Flattened attributes such as `prompt.10.tool_calls.0.id`, put back together as JSON.

use crate::json::push_quoted;
use crate::telemetry::Value;

/// Deeper keys keep their tail as one name.
const MAX_SEGMENTS: usize = 16;

/// OpenInference repeats what an element is between its index and its fields.
const WRAPPERS: [&str; 5] = ["message", "message_content", "tool_call", "tool", "document"];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Segment<'a> {
    Index(u64),
    Name(&'a str),
}

type Leaf<'a> = (Vec<Segment<'a>>, &'a Value<'a>);

/// Each key starts at its first index. Gaps close, so memory follows the keys and not the indices.
pub(in crate::dialect) fn to_json<'a>(
    attributes: impl Iterator<Item = (&'a str, &'a Value<'a>)>,
) -> String {
    let mut leaves: Vec<Leaf<'_>> = attributes.map(|(key, value)| (segments(key), value)).collect();
    leaves.sort_by(|a, b| a.0.cmp(&b.0));
    let mut json = String::with_capacity(64 * leaves.len());
    write(&mut json, &leaves, 0);
    json
}

fn segments(key: &str) -> Vec<Segment<'_>> {
    let mut path = Vec::with_capacity(6);
    let mut names = key.splitn(MAX_SEGMENTS, ['.']).peekable();
    while let Some(name) = names.next() {
        let follows_index = matches!(path.last(), Some(Segment::Index(_)));
        if !(follows_index && names.peek().is_some() && WRAPPERS.contains(&name)) {
            path.push(name.parse().map_or(Segment::Name(name), Segment::Index));
        }
    }
    path
}

fn write(json: &mut String, leaves: &[Leaf<'_>], depth: usize) {
    // A key that is both a value and a prefix sorts first, and the longer keys say more.
    let nested = &leaves[leaves.partition_point(|(path, _)| path.len() == depth)..];
    let Some((last, _)) = nested.last() else {
        return match leaves.last() {
            Some((_, Value::Str(text))) => push_quoted(json, text),
            Some((_, value)) => json.push_str(&value.to_json_text()),
            None => json.push_str("null"),
        };
    };
    let is_list = matches!(last[depth], Segment::Index(_));
    json.push(if is_list { '[' } else { '{' });
    for (at, member) in nested.chunk_by(|a, b| a.0[depth] == b.0[depth]).enumerate() {
        if at > 0 {
            json.push(',');
        }
        if !is_list {
            match member[0].0[depth] {
                Segment::Name(name) => push_quoted(json, name),
                Segment::Index(index) => push_quoted(json, &index.to_string()),
            }
            json.push(':');
        }
        write(json, member, depth + 1);
    }
    json.push(if is_list { ']' } else { '}' });
}
