//! The messages that a model or agent span says were sent and returned.

use std::borrow::Cow;
use std::rc::Rc;

use foldhash::HashSet;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::field::Field;
use super::fields::Source;
use super::placeholder::{are_all_replaced, is_telling, stands_for_content};
use super::sections;
use super::shape::{self, Payload, Reading, Side, with_json};
use super::{Shared, Subject, Tables, discover, overflow, turns};
use crate::json::Json;
use crate::observation::{Code, Entries, Entry, Exchange, Kind, Said};
use crate::telemetry::{Attributes, Value};

/// The keys whose values in this trace include both a JSON string and text that is no JSON. Their
/// library does not encode text, so the quotation marks are the speaker's own.
pub(super) fn bare_keys(spans: &[Subject<'_>]) -> HashSet<String> {
    let texts = spans
        .iter()
        .flat_map(|span| [Field::Input, Field::Output].map(|field| span.fields.slots(field)))
        .flatten()
        .filter_map(|slot| {
            if let Value::Str(text) = slot.value { Some((slot.key, &**text)) } else { None }
        });
    let quoted = texts.clone().filter(|(_, text)| text.starts_with('"'));
    let quoted: HashSet<&str> = quoted.map(|(key, _)| key).collect();
    let is_prose = |text: &str| {
        text.starts_with(char::is_alphabetic) && !matches!(text, "null" | "None" | "true" | "false")
    };
    let bare = texts.filter(|(key, text)| quoted.contains(key) && is_prose(text));
    bare.map(|(key, _)| key.to_owned()).collect()
}

/// One place where a side of the exchange is recorded.
struct Candidate<'f, 'a> {
    payload: Payload,
    source: Option<Source<'f, 'a>>,
}

/// Adds the messages to `exchange`, each side from its fullest record.
///
/// Among equals, attributes win over span events and those over log records.
pub(super) fn read(
    span: &Subject<'_>,
    exchange: &mut Exchange,
    is_model: bool,
    shared: &mut Shared,
) {
    let mut found: Vec<Candidate<'_, '_>> = Vec::new();
    let reader = &mut shared.reader;
    let mut others = Vec::from_iter(split_reply(span, reader));
    let has_overflowed = overflow::has_overflowed(span.span);
    let mut replaced_input = None;
    for (field, side) in
        [(Field::Input, Side::Input), (Field::Output, Side::Output), (Field::System, Side::System)]
    {
        for source in span.fields.sources(field) {
            let is_content = !stands_for_content(source.key(), &source.text, &span.fields);
            let read =
                is_content.then(|| read_source(&source, side, span, &shared.bare_keys, reader));
            let Some(mut payload) = read.filter(|it| !are_all_replaced(it, span.fields.tables))
            else {
                if side == Side::Input && is_telling(&source.text) {
                    replaced_input = Some(source.key().to_owned());
                }
                continue;
            };
            // Some libraries give the whole history as a call's output.
            let is_question = |entry: &Rc<Entry>| entry.role().is_some() && !entry.is_reply();
            if is_model
                && side == Side::Output
                && payload.messages.iter().flat_map(|message| &message.entries).any(is_question)
            {
                // Gemini CLI repeats its reply in the role `system`.
                others.extend(
                    payload.split_last_reply().into_iter().filter(|_| span.agent.is_none()),
                );
            } else {
                if side == Side::Output && span.listed_kind() == Some(Kind::Model) {
                    payload.join_fragments();
                }
                found.push(Candidate { payload, source: Some(source) });
            }
        }
    }

    for source in span.fields.sources(Field::Transcript) {
        others.extend(reader.read(&source.text, Side::Input, false).split_last_reply());
    }
    let new_messages = span.fields.sources(Field::NewMessages).next();
    let new_messages = new_messages.filter(|_| !span.fields.has(Field::Input));
    let is_partial = new_messages.is_some();
    found.extend(new_messages.map(|source| Candidate {
        payload: sections::read(&source.text, reader),
        source: Some(source),
    }));
    let (events, logs) = span.signals.split_at(span.span.events.len());
    let (logged, order_guessed) = shared.logged.take(span.span.span_id);
    if !span.signals.is_empty() {
        others.extend(turns::in_events(events, reader));
        others.extend(logged);
        others.extend(turns::choices(events.iter(), reader));
        others.extend(turns::choices(logs.iter(), reader));
    }
    found.extend(others.into_iter().map(|payload| Candidate { payload, source: None }));

    let best = |found: &[Candidate<'_, '_>], side| {
        let of_side = found.iter().filter(|candidate| candidate.payload.side == side);
        of_side
            .map(|candidate| {
                (
                    candidate.payload.reading,
                    candidate.source.as_ref().is_none_or(|source| !source.is_guess()),
                )
            })
            .max()
    };
    if is_model
        && span.listed_kind().is_none()
        && [Side::Input, Side::Output]
            .into_iter()
            .any(|side| best(&found, side).is_none_or(|(_, is_known)| !is_known))
    {
        let mut discovered = discover::payloads(&span.fields, &span.signals, reader);
        discovered.retain(|payload| !are_all_replaced(payload, span.fields.tables));
        found.extend(discovered.into_iter().map(|payload| Candidate { payload, source: None }));
    }
    let best = [Side::System, Side::Input, Side::Output]
        .map(|side| best(&found, side).map(|(reading, _)| reading));
    found.retain(|candidate| {
        Some(candidate.payload.reading) == best[candidate.payload.side as usize]
    });

    let is_whole_history = |Candidate { payload, source }: &Candidate<'_, '_>| {
        payload.side == Side::Input && !payload.cut && !source.as_ref().is_some_and(Source::is_flat)
    };
    let has_gaps = has_overflowed && !found.iter().any(is_whole_history);
    let mut instructions = None;
    let mut cut = Vec::new();
    for Candidate { payload, source } in found {
        let key = source.as_ref().map_or("an event", Source::key);
        let side = payload.side;
        // An agent's input or output may be its state; only its final, structured answer is a message.
        if payload.reading == Reading::Opaque
            && !is_model
            && (side == Side::Input || !exchange.usage.is_known())
        {
            continue;
        }
        if is_model && side == Side::Input && source.is_some() {
            let place = xxh3_64_with_seed(key.as_bytes(), xxh3_64(span.span.name.as_bytes()));
            if payload.reading == Reading::Messages {
                shared.histories.insert(place);
            } else if payload.reading == Reading::Opaque && shared.histories.contains(&place) {
                let message = format!(
                    "`{key}` is not the list of messages that earlier calls have there, so it stays among the span's attributes"
                );
                shared.problems.report(Code::ContentNotUnderstood, span.span.span_id, message);
                exchange.is_raw[0] = true;
                continue;
            }
        }
        if payload.reading == Reading::Opaque && side == Side::Input {
            let message =
                format!("`{key}` is in no known shape, so it is kept as the text of one message");
            shared.problems.report(Code::ContentNotUnderstood, span.span.span_id, message);
        }
        if payload.messages.iter().any(|message| message.has_unknown_part) {
            let message = format!(
                "`{key}` has a part of an unknown type, which is kept under `{}`",
                Said::UNKNOWN_PART
            );
            shared.problems.report(Code::UnknownPart, span.span.span_id, message);
        }
        let is_cut = payload.cut
            || payload
                .messages
                .iter()
                .flat_map(|message| &message.entries)
                .any(|entry| entry.is_cut());
        cut.push((side, is_cut.then(|| key.to_owned())));
        // A response says more than its messages, and what was cut may say more than could be read.
        if let Some(source) = source.filter(|_| {
            !is_cut && !payload.is_trimmed && (side != Side::Output || !payload.is_body)
        }) {
            source.take();
        }
        let count = ["n", "choice.count", "candidate_count"]
            .iter()
            .filter(|_| side == Side::Output)
            .find_map(|key| exchange.parameters.get(*key)?.as_u64());
        let read = payload.into_exchange(count.or((!is_model).then_some(1)));
        match side {
            Side::System => instructions = instructions.or(read.input),
            _ => exchange.absorb(read),
        }
    }
    if let Some(instructions) = instructions.filter(|_| is_model || exchange.input.is_some()) {
        prepend(instructions, exchange.input.get_or_insert_default());
    }
    // Message events with their content switched off say only that there was a message.
    for side in [&mut exchange.input, &mut exchange.output] {
        side.take_if(|entries| entries.is_empty() && exchange.finish_reasons.is_empty());
    }
    exchange.input.take_if(|entries| entries.is_empty());
    exchange.input_has_gaps = has_gaps || is_partial;
    exchange.input_cut |= has_gaps;

    for (side, key) in cut.iter().filter_map(|(side, key)| Some((side, key.as_ref()?))) {
        if !cut.contains(&(*side, None)) {
            let message = format!(
                "`{key}` was cut off; raise OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT or the library's own limit"
            );
            shared.problems.report(Code::ContentTruncated, span.span.span_id, message);
        }
    }
    let has_only_reply = is_model && exchange.input.is_none() && exchange.output.is_some();
    if let Some(key) = replaced_input.filter(|_| has_only_reply) {
        let message = format!("`{key}` holds a placeholder, which was put in place of the input");
        shared.problems.report(Code::ContentNotCaptured, span.span.span_id, message);
    }
    if order_guessed {
        let message =
            "the messages' log records share a timestamp, so they are in order of arrival";
        shared.problems.report(Code::MessageOrderGuessed, span.span.span_id, message);
    }
}

fn read_source(
    source: &Source<'_, '_>,
    side: Side,
    span: &Subject<'_>,
    bare_keys: &HashSet<String>,
    reader: &mut shape::Reader,
) -> Payload {
    if overflow::has_overflowed(span.span)
        && side == Side::Input
        && source.is_flat()
        && let Some(whole) = overflow::without_torn_ends(&source.text)
    {
        let mut payload = reader.read(&whole, side, true);
        payload.is_trimmed = true;
        return payload;
    }
    let payload = reader.read(&unlisted(source, span.fields.tables), side, source.is_flat());
    let is_quotation = payload.reading == Reading::Text
        && source.text.starts_with('"')
        && bare_keys.contains(source.key());
    if is_quotation { Payload::of_text(&source.text, side) } else { payload }
}

/// A value's text, or the first in a list of a reply's choices. A model may itself answer with a
/// list, so one of several counts only under a key that a table has for that.
fn unlisted<'s>(source: &'s Source<'_, '_>, tables: &Tables) -> Cow<'s, str> {
    let first = |list: Json<'_>| {
        // A store may have turned an attribute's list into text.
        let was_list =
            matches!(source.slots[0].value, Value::Array(_)) || source.key().starts_with("gen_ai.");
        let is_choices = tables.lists.choice_lists.contains(&source.key())
            || (was_list && list.items().nth(1).is_none() && !list.is_cut());
        Some(list.items().next().filter(|_| is_choices)?.as_str()?.into_owned())
    };
    let is_reply = source.slots[0].meaning.is_some_and(|it| it.field == Field::Output);
    let listed =
        (is_reply && source.text.starts_with("[\"")).then(|| with_json(&source.text, first));
    listed.flatten().flatten().map_or(Cow::Borrowed(&source.text), Cow::Owned)
}

/// A reply whose reasoning, text and tool calls are under separate keys.
fn split_reply(span: &Subject<'_>, reader: &mut shape::Reader) -> Option<Payload> {
    let members = [
        (Field::OutputReasoning, "reasoning"),
        (Field::OutputText, "content"),
        (Field::OutputToolCalls, "tool_calls"),
    ];
    let mut reply = Attributes::default();
    for (field, name) in members {
        // Some libraries keep the text of such a reply under the key for a whole one.
        let spare = || {
            span.fields
                .sources(Field::Output)
                .next()
                .filter(|_| field == Field::OutputText && span.fields.has(Field::OutputToolCalls))
        };
        // An empty text is a reply all the same.
        let is_content = |it: &Source<'_, '_>| {
            it.text.len() <= "{}".len() || !stands_for_content(it.key(), &it.text, &span.fields)
        };
        if let Some(source) = span.fields.sources(field).next().or_else(spare).filter(is_content) {
            source.take();
            reply.push(name, unlisted(&source, span.fields.tables).into_owned());
        }
    }
    if reply.is_empty() {
        return None;
    }
    reply.push("role", "assistant");
    Some(reader.read(&Value::Map(reply).to_json_text(), Side::Output, false))
}

/// Puts instructions first, unless the history already starts with them.
fn prepend(instructions: Entries, input: &mut Entries) {
    let letters = |entries: &[Rc<Entry>]| -> String {
        entries
            .iter()
            .filter(|entry| entry.is_instruction())
            .filter_map(|entry| entry.as_said())
            .map(Said::letters)
            .collect()
    };
    let is_listed = |instruction: &Rc<Entry>| {
        input.iter().take(instructions.len()).any(|entry| entry.key() == instruction.key())
    };
    if !instructions.iter().all(is_listed) && !letters(input).contains(&letters(&instructions)) {
        input.splice(..0, instructions);
    }
}
