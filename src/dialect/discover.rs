//! Finding requests and responses under keys that mean nothing to us.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::field::Field;
use super::fields::Fields;
use super::key::is_kept_aside;
use super::shape::{Payload, Reader, Reading, Side};
use super::signal::{Purpose, Signal};
use crate::observation::Entry;
use crate::telemetry::Value;

/// A quick test that every known request, response and message list passes.
pub(super) fn looks_like_content(text: &str) -> bool {
    static WORDS: LazyLock<[Finder<'static>; 4]> =
        LazyLock::new(|| ["role", "choices", "candidates", "\"model"].map(Finder::new));
    text.len() > 24
        && text.trim_start().starts_with(['{', '[', '"'])
        && WORDS.iter().any(|word| word.find(text.as_bytes()).is_some())
}

/// Whether a log record's body is a request, whose response is yet to come.
pub(super) fn is_request(signal: &Signal<'_>) -> bool {
    let text = signal.body().and_then(Value::to_text).filter(|text| looks_like_content(text));
    text.and_then(|text| read(&text, &mut Reader::default()))
        .is_some_and(|payload| payload.side == Side::Input)
}

/// Every request, response and message list in the span's unused attributes, events and logs.
pub(super) fn payloads(
    fields: &Fields<'_>,
    signals: &[Signal<'_>],
    reader: &mut Reader,
) -> Vec<Payload> {
    let others = signals.iter().filter(|signal| {
        matches!(signal.purpose(), Purpose::Other | Purpose::Chatter) && !is_kept_aside(signal.name)
    });
    let in_signals = others
        .flat_map(|signal| signal.attributes.iter().map(|(_, value)| value).chain(signal.body()));
    let values = fields
        .untaken()
        .filter(|slot| !is_kept_aside(slot.key))
        .map(|slot| slot.value)
        .chain(in_signals);
    let texts = values.filter_map(|value| match value {
        Value::Str(_) | Value::Blocks(_) | Value::Map(_) | Value::Array(_) => value.to_text(),
        _ => None,
    });
    texts.filter(|text| looks_like_content(text)).filter_map(|text| read(&text, reader)).collect()
}

/// Whether a span was handed the very response that it holds, as a step that parses or packs it is.
pub(super) fn passes_reply_on(fields: &Fields<'_>, found: &[Payload], reader: &mut Reader) -> bool {
    let counts = |payload: &Payload| payload.facts.usage.input.zip(payload.facts.usage.output);
    let Some(own) = found.iter().filter(|it| it.side == Side::Output).find_map(counts) else {
        return false;
    };
    let mut inputs = fields.sources(Field::Input);
    inputs.any(|input| counts(&reader.read(&input.text, Side::Output, false)) == Some(own))
}

/// With no key to go by, only the messages tell the side: a reply has nothing but the model's.
fn read(text: &str, reader: &mut Reader) -> Option<Payload> {
    let holds = |payload: &Payload, test: fn(&Entry) -> bool| {
        let mut entries = payload.messages.iter().flat_map(|message| &message.entries);
        payload.reading == Reading::Messages && entries.any(|entry| test(entry))
    };
    let output = reader.read(text, Side::Output, false);
    let is_fragment =
        output.is_body && output.facts.finish_reasons.is_empty() && !output.facts.usage.is_known();
    if holds(&output, Entry::is_reply)
        && !holds(&output, |entry| entry.role().is_some() && !entry.is_reply())
    {
        return Some(output).filter(|_| !is_fragment || !text.contains("delta"));
    }
    Some(reader.read(text, Side::Input, false))
        .filter(|input| holds(input, |entry| !entry.is_reply()))
}
