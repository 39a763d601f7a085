//! Which span each log record belongs to.

use std::collections::BTreeMap;

use foldhash::HashSet;

use super::field::Field;
use super::fields::Fields;
use super::shape::with_json;
use super::signal::{Purpose, Signal};
use super::{Tables, discover};
use crate::json::Json;
use crate::telemetry::{Log, Span, SpanId, Value};

/// Log records by the span that they belong to.
#[derive(Default)]
pub(super) struct Attached<'a> {
    pub by_span: BTreeMap<SpanId, Vec<Signal<'a>>>,
    /// The spans that were made up for records without one.
    pub made_up: HashSet<SpanId>,
}

/// Gives each log record to its span. A model call that only log records tell of gets a span.
pub(super) fn attach<'a>(
    logs: Vec<&'a Log<'a>>,
    spans: &mut Vec<Span<'a>>,
    attached: &mut Attached<'a>,
    tables: &'static Tables,
) {
    if logs.is_empty() {
        return;
    }
    let mut named: BTreeMap<Option<SpanId>, Vec<Signal<'a>>> = BTreeMap::new();
    for log in logs {
        named.entry(log.span_id).or_default().push(Signal::of_log(log, tables));
    }
    let mut hosts: BTreeMap<SpanId, bool> = BTreeMap::new();
    let mut responses: BTreeMap<&str, SpanId> = BTreeMap::new();
    for span in spans.iter() {
        *hosts.entry(span.span_id).or_default() |=
            named.contains_key(&Some(span.span_id)) && takes_content(span, tables);
        if let Some(response) = span.attributes.str("gen_ai.response.id") {
            responses
                .entry(response)
                .and_modify(|id| *id = span.span_id.min(*id))
                .or_insert(span.span_id);
        }
    }
    let mut made = Vec::new();
    for (span_id, mut signals) in named {
        in_order(&mut signals);
        let host = span_id.and_then(|id| Some((id, *hosts.get(&id)?)));
        let mut homeless = Vec::new();
        for signal in signals {
            let is_content = matches!(
                signal.purpose(),
                Purpose::Message(_) | Purpose::Choice | Purpose::Details
            ) || tells_of_call(&signal);
            let subject = signal
                .attributes
                .str("gen_ai.response.id")
                .and_then(|id| responses.get(id))
                .copied();
            let own =
                host.filter(|(_, takes_content)| *takes_content || !is_content).map(|(id, _)| id);
            let is_call = |id: &SpanId| {
                signal.purpose() != Purpose::Details || subject.is_none_or(|subject| subject == *id)
            };
            match own.filter(is_call).or(subject) {
                Some(id) => attached.by_span.entry(id).or_default().push(signal),
                None => homeless.push(signal),
            }
        }
        for (number, group) in homeless.chunk_by(|a, b| !starts_another_call(a, b)).enumerate() {
            let reused = span_id.filter(|_| host.is_none() && number == 0);
            let seed = format!("{span_id:?} {number} {}", group[0].time);
            let id = reused.unwrap_or_else(|| SpanId::derived(seed.as_bytes()));
            let origin = group[0].log.map(|log| log.origin.clone()).unwrap_or_default();
            let (start, end) = (group[0].time, group[group.len() - 1].time);
            made.push(Span {
                span_id: id,
                parent: host.map(|(id, _)| id),
                name: group[0].name.into(),
                start,
                end,
                origin,
                ..Span::default()
            });
            attached.made_up.insert(id);
            attached.by_span.insert(id, group.to_vec());
        }
    }
    spans.extend(made);
    attached.by_span.values_mut().for_each(in_order);
}

/// By time. Messages of one instant stay as they arrived; anything else is ordered and made unique.
fn in_order(signals: &mut Vec<Signal<'_>>) {
    let is_message = |signal: &Signal<'_>| matches!(signal.purpose(), Purpose::Message(_));
    let observed = |signal: &Signal<'_>| signal.log.map(|log| log.observed_time);
    signals.sort_by(|a, b| {
        let key = |signal: &Signal<'_>| (signal.time, observed(signal), !is_message(signal));
        key(a).cmp(&key(b)).then_with(|| {
            if is_message(a) { std::cmp::Ordering::Equal } else { a.identity().cmp(&b.identity()) }
        })
    });
    signals.dedup_by(|a, b| a.time == b.time && !is_message(a) && a.identity() == b.identity());
}

/// Whether content logs on this span are its own, and not those of a call made inside it.
fn takes_content(span: &Span<'_>, tables: &'static Tables) -> bool {
    let fields = Fields::new(&span.attributes, tables);
    let signs = [
        Field::Label,
        Field::RequestModel,
        Field::ResponseModel,
        Field::InputTokens,
        Field::ToolName,
    ];
    signs.iter().any(|field| fields.has(*field))
}

/// Whether a record of an unknown name reports a model request.
pub(super) fn tells_of_call(signal: &Signal<'_>) -> bool {
    signal.log.is_some() && signal.is_incidental() && {
        let fields = Fields::new(signal.attributes, signal.tables);
        let has_usage = fields.has_or_suggests(Field::InputTokens)
            && fields.has_or_suggests(Field::OutputTokens);
        let holds_body = || {
            signal
                .body()
                .and_then(Value::to_text)
                .is_some_and(|text| discover::looks_like_content(&text))
        };
        (has_usage && fields.has_or_suggests(Field::RequestModel)) || holds_body()
    }
}

/// Whether a record of the conventions starts a request, and whether it gives a final answer.
pub(crate) fn asks_and_answers(log: &Log<'_>, tables: &'static Tables) -> (bool, bool) {
    let signal = Signal::of_log(log, tables);
    let is_final = |reason: &str| !reason.contains("tool") && !reason.contains("function");
    match signal.purpose() {
        Purpose::Message(_) => (true, false),
        Purpose::Choice => {
            let read = |json: Json<'_>| json.str("finish_reason").is_some_and(|it| is_final(&it));
            (false, with_json(&signal.message_text(), read) == Some(true))
        }
        Purpose::Details => {
            let reasons = Fields::of_record(&signal).words(Field::FinishReason);
            let asks = log.attributes.get("gen_ai.input.messages").is_some();
            (asks, reasons.first().is_some_and(|reason| is_final(reason)))
        }
        _ => (false, false),
    }
}

fn starts_another_call(before: &Signal<'_>, next: &Signal<'_>) -> bool {
    let is_whole = |signal: &Signal<'_>| {
        let has_reply =
            ["gen_ai.output.messages", "gen_ai.completion", "gen_ai.usage.output_tokens"]
                .iter()
                .any(|key| signal.attributes.get(key).is_some());
        (signal.purpose() == Purpose::Details && has_reply)
            || (tells_of_call(signal) && !discover::is_request(signal))
    };
    let opens =
        matches!(next.purpose(), Purpose::Message(_) | Purpose::Details) || tells_of_call(next);
    opens && (before.purpose() == Purpose::Choice || is_whole(before))
}
