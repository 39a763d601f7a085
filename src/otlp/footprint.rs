//! About how many bytes of memory a request will take once decoded, told without decoding it.
//!
//! Two bytes on the wire can be a record of two hundred, so a limit on the body is no limit on
//! memory. Text that is borrowed from the body does not count. Faults are left to the decoders.

use super::json::{LOG_GROUPS, SCOPE_GROUPS, SPAN_GROUPS};
use super::protobuf::{Field, Fields, text_pair};
use crate::json::{Json, MAX_DEPTH, closing_quote};
use crate::telemetry::{Link, Log, Origin, Span, SpanEvent, Text, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Message {
    Request,
    ResourceGroup,
    ScopeGroup,
    Scope,
    Span,
    Log,
    Event,
    Link,
    /// A resource or a map.
    Pairs,
    Pair,
    Value,
    Array,
}

const PAIR: usize = size_of::<(Text, Value)>();

struct Walk {
    is_logs: bool,
    bytes: usize,
    limit: usize,
}

/// Of a protobuf request of spans or logs. Counting stops once it passes `limit`.
pub(crate) fn of_protobuf(body: &[u8], is_logs: bool, limit: usize) -> usize {
    let mut walk = Walk { is_logs, bytes: 0, limit };
    walk.message(Message::Request, body, 0);
    walk.bytes
}

impl Walk {
    /// What a field holds, and the size of its place in a list.
    fn member(&self, of: Message, number: u32) -> Option<(Message, usize)> {
        use Message as M;
        Some(match (of, number) {
            (M::Request, 1) => (M::ResourceGroup, 0),
            (M::ResourceGroup, 1) | (M::Value, 6) => (M::Pairs, 0),
            (M::ResourceGroup, 2 | 1000) => (M::ScopeGroup, size_of::<Origin>()),
            (M::ScopeGroup, 1) => (M::Scope, 0),
            (M::ScopeGroup, 2) if self.is_logs => (M::Log, size_of::<Log>()),
            (M::ScopeGroup, 2) => (M::Span, size_of::<Span>()),
            (M::Span, 11) => (M::Event, size_of::<SpanEvent>()),
            (M::Span, 13) => (M::Link, size_of::<Link>()),
            (M::Scope | M::Event, 3)
            | (M::Span, 9)
            | (M::Log, 6)
            | (M::Link, 4)
            | (M::Pairs, 1) => (M::Pair, PAIR),
            (M::Log, 5) | (M::Pair, 2) => (M::Value, 0),
            (M::Value, 5) => (M::Array, 0),
            (M::Array, 1) => (M::Value, size_of::<Value>()),
            _ => return None,
        })
    }

    fn message(&mut self, kind: Message, body: &[u8], depth: usize) {
        let (mut fields, mut members, mut resource) = (Fields(body), 0usize, 0);
        while self.bytes <= self.limit
            && depth <= 4 * MAX_DEPTH
            && let Ok(Some((number, field))) = fields.read()
        {
            let Field::Bytes(inner) = field else { continue };
            if let Some((member, size)) = self.member(kind, number) {
                // A list starts with room for four.
                self.bytes += if members == 0 { 4 * size } else { size };
                members += usize::from(size > 0);
                // Nearly all pairs are of sound text, which is borrowed.
                if member == Message::Pair && text_pair(inner).is_some_and(|it| it.1.is_ascii()) {
                    continue;
                }
                let before = self.bytes;
                self.message(member, inner, depth + 1);
                if (kind, member) == (Message::ResourceGroup, Message::Pairs) {
                    resource += self.bytes - before;
                }
            } else if (kind, number) == (Message::Value, 1)
                && simdutf8::basic::from_utf8(inner).is_err()
            {
                // It is copied, with three bytes for each faulty one.
                self.bytes += 3 * inner.len();
            }
        }
        // Each scope has a copy of its resource.
        self.bytes += resource.saturating_mul(members.saturating_sub(1)).min(self.limit);
    }
}

/// Of JSON text, parsed and then decoded, but for what [`of_json_scopes`] tells.
pub(crate) fn of_json(text: &str) -> usize {
    const NODE: usize = 16;
    /// How many containers are open around a record.
    const RECORD_DEPTH: usize = 6;
    let (bytes, mut at, mut total) = (text.as_bytes(), 0, 0);
    let mut open = Vec::new();
    while let Some(&byte) = bytes.get(at).filter(|_| open.len() <= MAX_DEPTH) {
        match byte {
            b'"' => {
                let Some((quote, is_escaped)) = closing_quote(bytes, at + 1) else { break };
                total += if is_escaped { quote - at } else { 0 };
                at = quote;
            }
            b'[' | b'{' => open.push(byte),
            b']' | b'}' => drop(open.pop()),
            b':' => total += 3 * NODE,
            _ => {}
        }
        if matches!(byte, b'[' | b',') && open.last() == Some(&b'[') {
            let is_record = open.len() == RECORD_DEPTH;
            total += NODE + if is_record { size_of::<Span>() } else { size_of::<Link>() };
        }
        at += 1;
    }
    total
}

/// Of the copies of its resource that each scope of a parsed request gets.
pub(crate) fn of_json_scopes(request: Json) -> usize {
    let lists = [SPAN_GROUPS, LOG_GROUPS].into_iter().filter_map(|keys| request.any(keys));
    let copies = |group: Json| {
        let scopes = group.any(SCOPE_GROUPS)?.items().count().checked_sub(2)? + 1;
        Some(of_json(group.get("resource")?.raw()).saturating_mul(scopes))
    };
    lists.flat_map(Json::items).filter_map(copies).fold(0, usize::saturating_add)
}
