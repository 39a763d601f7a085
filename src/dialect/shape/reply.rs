//! A payload's messages as the input or the output of an exchange.

use std::rc::Rc;

use super::{Message, Payload, Reading, Side};
use crate::observation::{Entries, Entry, Exchange, Said};
use crate::trace::{Part, Role};

impl Payload {
    /// `choices` is how many alternative replies the request asked for, where that is known.
    pub fn into_exchange(self, choices: Option<u64>) -> Exchange {
        let mut exchange = self.facts;
        exchange.is_raw = [self.reading != Reading::Messages; 2];
        exchange.compacted = self.messages.iter().any(|message| message.compacts);
        let entries = |messages: &[Rc<Message>]| -> Entries {
            messages.iter().flat_map(|message| &message.entries).cloned().collect()
        };
        if self.side != Side::Output {
            exchange.input = Some(entries(&self.messages));
            exchange.input_cut = self.cut;
            return exchange;
        }
        let reasons: Vec<_> =
            self.messages.iter().filter_map(|message| message.finish_reason.clone()).collect();
        let has_text = |message: &Rc<Message>| {
            message.entries.iter().any(|entry| entry.is_conversation() && entry.role().is_some())
        };
        // The conventions list choices as messages, but some libraries list a reply's items so.
        let alternatives = self.alternatives
            || choices.map_or_else(
                || reasons.len() == self.messages.len() && self.messages.iter().all(has_text),
                |count| count > 1 && count == self.messages.len() as u64,
            );
        match self.messages.split_first() {
            Some((first, others)) if alternatives => {
                exchange.output = Some(first.entries.clone());
                exchange.other_choices =
                    others.iter().map(|message| message.entries.clone()).collect();
                if !reasons.is_empty() {
                    exchange.finish_reasons = reasons;
                }
            }
            _ => {
                let ends_last = reasons.len() == 1
                    && self.messages.last().is_some_and(|last| last.finish_reason.is_some());
                exchange.output = Some(joined(entries(&self.messages), ends_last));
                if let Some(reason) = reasons.into_iter().next_back() {
                    exchange.finish_reasons = vec![reason];
                }
            }
        }
        exchange
    }

    /// Makes one reply of messages that are known to be the pieces of a stream.
    pub fn join_fragments(&mut self) {
        if self.messages.len() > 1 && !self.alternatives {
            let entries = self.messages.iter().flat_map(|message| &message.entries).cloned();
            let whole = Message {
                entries: joined(entries.collect(), true),
                finish_reason: self.messages.iter().rev().find_map(|it| it.finish_reason.clone()),
                has_unknown_part: self.messages.iter().any(|message| message.has_unknown_part),
                ..Message::default()
            };
            self.messages = vec![Rc::new(whole)];
        }
    }

    /// A whole history as an input, and the reply that ends it as an output.
    pub fn split_last_reply(mut self) -> Vec<Self> {
        if self.reading != Reading::Messages {
            return Vec::new();
        }
        let is_reply =
            |message: &&Rc<Message>| message.entries.iter().all(|entry| entry.is_reply());
        let length = self.messages.iter().rev().take_while(is_reply).count();
        let messages = self.messages.split_off(self.messages.len() - length);
        let reply = Self::of_messages(messages, Side::Output);
        self.side = Side::Input;
        [self, reply].into_iter().filter(|payload| !payload.messages.is_empty()).collect()
    }
}

/// Puts reasoning in the message that follows it, and makes one text of a stream's `fragments`.
fn joined(entries: Entries, fragments: bool) -> Entries {
    let is_said = |entry: &Entry| entry.role() == Some(Role::Assistant);
    let runs = entries.chunk_by(|a, b| {
        is_said(a) && is_said(b) && (fragments || !a.is_conversation() || !b.is_conversation())
    });
    runs.map(|run| {
        if let [only] = run {
            return only.clone();
        }
        let mut parts: Vec<Part> = Vec::new();
        for part in run.iter().filter_map(|entry| entry.as_said()).flat_map(|said| &said.parts) {
            match (parts.last_mut(), part) {
                (Some(Part::OutputText(text)), Part::OutputText(more))
                | (Some(Part::ReasoningText(text)), Part::ReasoningText(more))
                    if fragments =>
                {
                    text.text += &more.text
                }
                _ => parts.push(part.clone()),
            }
        }
        Rc::new(Entry::Said(Said::new(
            Role::Assistant,
            parts,
            run.iter().any(|entry| entry.is_cut()),
        )))
    })
    .collect()
}
