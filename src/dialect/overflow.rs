//! Model spans that ran into the SDK's limit on attributes, as flattened histories soon do.
//!
//! Depending on the library the oldest keys are gone, or the newest, or both.

use std::rc::Rc;

use super::Subject;
use super::field::Field;
use super::shape::{Reader, Reading, Side, is_printed_stream, with_json};
use crate::json::Json;
use crate::observation::{Entry, Exchange, Kind, Observation};
use crate::telemetry::{COUNT_LIMIT, Span, Tree};

/// Many file formats do not say how many attributes were dropped.
pub(super) fn has_overflowed(span: &Span<'_>) -> bool {
    span.dropped_attributes > 0 || span.attributes.0.len() == COUNT_LIMIT
}

/// A history without a first message that lost its role and a last one that lost its content, if
/// it has either. They would pass for new messages.
pub(super) fn without_torn_ends(history: &str) -> Option<String> {
    with_json(history, |list| {
        let messages: Vec<_> = list.items().collect();
        let has_role = |message: &Json<'_>| message.get("role").is_some();
        let can_end_history = |message: &Json<'_>| {
            message.any(&["content", "contents"]).is_some() && message.get("tool_calls").is_none()
        };
        let mut whole = &messages[..];
        if let [first, rest @ ..] = whole
            && !has_role(first)
            && rest.iter().any(has_role)
        {
            whole = rest;
        }
        if let [rest @ .., last] = whole
            && !(has_role(last) && can_end_history(last))
            && rest.iter().any(has_role)
        {
            whole = rest;
        }
        let texts: Vec<_> = whole.iter().map(|message| message.raw()).collect();
        (whole.len() < messages.len()).then(|| format!("[{}]", texts.join(",")))
    })?
}

/// Fills in such calls from a span that wraps nothing else, such as a graph's node. So too a call
/// whose reply is a printed stream, since the span around it went on to read that stream.
pub(super) fn mend(
    models: &mut [Option<Observation>],
    subjects: &[Subject<'_>],
    tree: &Tree<'_>,
    reader: &mut Reader,
) {
    let has_reply = |at: usize| {
        let exchange = models[at].as_ref().and_then(|model| model.exchange.as_ref());
        exchange.is_some_and(|exchange| !exchange.output().is_empty())
    };
    let is_torn = |at: &usize| {
        let mut outputs = subjects[*at].fields.sources(Field::Output);
        models[*at].is_some()
            && (has_overflowed(subjects[*at].span)
                || (!has_reply(*at) && outputs.any(|it| is_printed_stream(&it.text))))
    };
    let torn: Vec<_> = (0..models.len()).filter(is_torn).collect();
    if torn.is_empty() {
        return;
    }
    let mut calls_within = vec![0; subjects.len()];
    for (at, subject) in subjects.iter().enumerate().rev() {
        // A span that only prepares a request is no second call.
        let is_call = has_reply(at) || torn.binary_search(&at).is_ok();
        calls_within[at] += usize::from(is_call || subject.label.kind == Kind::Tool);
        if let Some(parent) = tree.parents[at] {
            calls_within[parent] += calls_within[at];
        }
    }
    for at in torn {
        let wrapper = tree.parents[at].filter(|parent| calls_within[*parent] == 1);
        let exchange = models[at].as_mut().and_then(|model| model.exchange.as_mut());
        if let Some((wrapper, exchange)) = wrapper.zip(exchange) {
            fill_in(exchange, &subjects[wrapper], reader);
        }
    }
}

fn fill_in(call: &mut Exchange, wrapper: &Subject<'_>, reader: &mut Reader) {
    for (field, side) in [(Field::Input, Side::Input), (Field::Output, Side::Output)] {
        for source in wrapper.fields.sources(field).filter(|source| !source.is_flat()) {
            let payload = reader.read(&source.text, side, false);
            if payload.reading != Reading::Messages || payload.cut {
                continue;
            }
            let record = payload.into_exchange(Some(1));
            let is_of_this_call = match side {
                Side::Output => {
                    record.output().iter().all(|entry| entry.is_reply())
                        && holds_last(record.output(), call.output())
                }
                _ => call.input_has_gaps && holds_last(record.input(), call.input()),
            };
            if is_of_this_call {
                call.absorb(record);
            }
        }
    }
}

/// Whether `record` has the last message or call that is left of a span's own, if any is.
fn holds_last(record: &[Rc<Entry>], left: &[Rc<Entry>]) -> bool {
    let is_same = |a: &Entry, b: &Entry| {
        a.key() == b.key() || (a.call_id().is_some() && a.call_id() == b.call_id())
    };
    let last = left.iter().rfind(|entry| entry.is_conversation());
    last.is_none_or(|last| record.iter().any(|entry| is_same(entry, last)))
}
