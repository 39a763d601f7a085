//! A large trace read back with each stretch of its history held once.
//!
//! An agent resends its history on every call, so its records grow with the square of its steps.

use std::sync::Arc;

use foldhash::HashSet;

use crate::dialect::{Tables, is_history_key};
use crate::otlp::protobuf::{decode_traces, encode_traces};
use crate::telemetry::{BlockText, Span, Value};

const BLOCK_BYTES: usize = 4 << 10;

/// Histories that were taken out of their spans.
#[derive(Default)]
pub(super) struct Histories {
    blocks: HashSet<Arc<str>>,
    /// The number of each one's span among all so far, and that of its attribute.
    taken: Vec<(usize, usize, BlockText)>,
    spans: usize,
}

impl Histories {
    /// The same request without its long histories; `None` if it cannot be read.
    pub fn take_from(&mut self, request: &[u8], tables: &Tables) -> Option<Vec<u8>> {
        let mut spans = decode_traces(request).ok()?.spans;
        for span in &mut spans {
            for (number, (key, value)) in span.attributes.0.iter_mut().enumerate() {
                let is_long_json =
                    |text: &&str| text.len() > BLOCK_BYTES && text.starts_with(['[', '{']);
                if let Some(text) = value.as_str().filter(is_long_json)
                    && is_history_key(key, tables)
                {
                    let history = self.share(text);
                    self.taken.push((self.spans, number, history));
                    *value = Value::Null;
                }
            }
            self.spans += 1;
        }
        let mut rest = Vec::new();
        encode_traces(&spans, &mut rest);
        Some(rest)
    }

    fn share(&mut self, mut text: &str) -> BlockText {
        let mut blocks = Vec::with_capacity(text.len().div_ceil(BLOCK_BYTES));
        while !text.is_empty() {
            let end = (BLOCK_BYTES..text.len()).find(|at| text.is_char_boundary(*at));
            let (block, rest) = text.split_at(end.unwrap_or(text.len()));
            let known = self.blocks.get(block).cloned();
            blocks.push(known.unwrap_or_else(|| {
                let new: Arc<str> = block.into();
                self.blocks.insert(new.clone());
                new
            }));
            text = rest;
        }
        BlockText::new(blocks)
    }

    /// `spans` are those of the requests that [`take_from`](Self::take_from) gave, in order.
    pub fn put_back(self, spans: &mut [Span<'_>]) {
        for (span, attribute, history) in self.taken {
            spans[span].attributes.0[attribute].1 = Value::Blocks(Arc::new(history));
        }
    }
}
