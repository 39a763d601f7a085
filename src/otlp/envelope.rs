//! Cutting and joining export requests of any signal, without reading their records.
//!
//! Every signal has three levels of lists: resources, scopes and records. All else is copied as it
//! is, unknown fields included.

use std::ops::Range;

use super::protobuf::{Field, Fields};
use crate::json::{Document, Json, Kind, push_quoted};

const LEVELS: usize = 3;

/// The records at these places in the request, and how many it has in all. `None` when it cannot
/// be read.
pub(crate) fn slice(body: &[u8], is_json: bool, wanted: Range<usize>) -> Option<(Vec<u8>, usize)> {
    let (mut cut, mut out) = (Cut { wanted, seen: 0 }, Vec::new());
    if is_json {
        let text = String::from_utf8_lossy(body);
        cut.json(Document::parse(&text).ok()?.root(), 0, &mut out);
    } else {
        cut.protobuf(body, 0, &mut out)?;
    }
    Some((out, cut.seen))
}

/// One request with the records of all. `None` where that would change or lose anything.
pub(crate) fn join(bodies: &[&[u8]], is_json: bool) -> Option<Vec<u8>> {
    if !is_json {
        return Some(bodies.concat());
    }
    let (mut key, mut groups) = (None, Vec::new());
    for body in bodies {
        let document = Document::parse(str::from_utf8(body).ok()?).ok()?;
        let [(name, list)] = &document.root().entries().collect::<Vec<_>>()[..] else {
            return None;
        };
        if list.kind() != Kind::Array || key.get_or_insert_with(|| name.to_string()) != name {
            return None;
        }
        groups.extend(list.items().map(|group| group.raw().to_owned()));
    }
    let mut out = String::from("{");
    push_quoted(&mut out, &key?);
    Some([&out, ":[", &groups.join(","), "]}"].concat().into())
}

struct Cut {
    wanted: Range<usize>,
    seen: usize,
}

impl Cut {
    fn wants_next(&mut self) -> bool {
        self.seen += 1;
        self.wanted.contains(&(self.seen - 1))
    }

    /// Whether any record was kept.
    fn protobuf(&mut self, message: &[u8], level: usize, out: &mut Vec<u8>) -> Option<bool> {
        let (mut fields, mut has_records) = (Fields(message), false);
        loop {
            let before = fields.0;
            let Some((number, field)) = fields.read().ok()? else { return Some(has_records) };
            let whole = &before[..before.len() - fields.0.len()];
            match (level, number, field) {
                (0, 1, Field::Bytes(group)) | (1, 2 | 1000, Field::Bytes(group)) => {
                    let mut kept = Vec::new();
                    if self.protobuf(group, level + 1, &mut kept)? {
                        has_records = true;
                        prost::encoding::bytes::encode(number, &kept, out);
                    }
                }
                (2, 2, _) if !self.wants_next() => {}
                _ => {
                    has_records |= (level, number) == (2, 2);
                    out.extend_from_slice(whole);
                }
            }
        }
    }

    /// Whether any record was kept. At each level, the only list is that of the next.
    fn json(&mut self, object: Json, level: usize, out: &mut Vec<u8>) -> bool {
        let separate = |out: &mut Vec<u8>| {
            if !matches!(out.last(), Some(b'{' | b'[')) {
                out.push(b',');
            }
        };
        if level == LEVELS {
            let is_wanted = self.wants_next();
            out.extend_from_slice(if is_wanted { object.raw().as_bytes() } else { b"" });
            return is_wanted;
        }
        let mut has_records = false;
        out.push(b'{');
        for (key, value) in object.entries() {
            let mut name = String::new();
            push_quoted(&mut name, &key);
            separate(out);
            out.extend(name.bytes().chain([b':']));
            if value.kind() != Kind::Array {
                out.extend_from_slice(value.raw().as_bytes());
                continue;
            }
            out.push(b'[');
            for item in value.items() {
                let before = out.len();
                separate(out);
                if self.json(item, level + 1, out) {
                    has_records = true;
                } else {
                    out.truncate(before);
                }
            }
            out.push(b']');
        }
        out.push(b'}');
        has_records
    }
}
