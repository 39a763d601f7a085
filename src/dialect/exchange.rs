//! What a model or agent span says besides its messages: model, parameters, tools and usage.

use std::sync::LazyLock;

use memchr::memmem::Finder;

use super::field::Field;
use super::fields::{Fields, Slot};
use super::shape::measure::{self, Measure};
use super::shape::{self, definitions, usage, with_json};
use super::{Subject, key};
use crate::json::{Json, Kind};
use crate::observation::{Exchange, TokenPart, Tools, Usage};
use crate::telemetry::Value;
use crate::trace::Object;

pub(super) fn facts(span: &Subject<'_>) -> Exchange {
    let fields = &span.fields;
    let reasons = fields.words(Field::FinishReason);
    let mut exchange = Exchange {
        request_model: fields.word(Field::RequestModel),
        response_model: fields.word(Field::ResponseModel),
        response_id: fields.word(Field::ResponseId),
        finish_reasons: reasons.iter().filter_map(|reason| usage::finish_reason(reason)).collect(),
        usage: read_usage(span),
        // It stays among the span's attributes, for the export.
        service_tier: fields.peek(Field::ServiceTier).map(Into::into).or_else(|| {
            fields.sources(Field::Usage).find_map(|it| with_json(&it.text, usage::service_tier)?)
        }),
        tools: read_tools(span),
        compacted: fields.flag(Field::Compacted),
        is_repeated: fields.flag(Field::Repeated),
        ..Exchange::default()
    };
    for source in fields.sources(Field::ResponseMetadata) {
        let mut reported = Exchange::default();
        with_json(&source.text, |json| shape::read_reply_facts(json, &mut reported, 0));
        exchange.usage.absorb(reported.usage);
        exchange.service_tier = exchange.service_tier.take().or(reported.service_tier);
    }
    for slot in fields.slots(Field::Parameter) {
        exchange.parameters.entry(slot.tail()).or_insert_with(|| slot.value.to_json());
        slot.take();
    }
    for source in fields.sources(Field::Parameters) {
        let is_object = |json: Json<'_>| json.kind() == Kind::Object && !json.is_cut();
        if with_json(&source.text, |json| {
            is_object(json).then(|| shape::read_settings(json, "", &mut exchange))
        })
        .flatten()
        .is_some()
        {
            source.take();
        }
    }
    exchange
}

/// How the request was made, from its parameters, once all of them have been read.
pub(super) fn read_manner(span: &Subject<'_>, exchange: &mut Exchange) {
    let parameter = |keys: &[&str]| keys.iter().find_map(|key| exchange.parameters.get(*key));
    let previous = parameter(&["previous_response.id", "previous_response_id"]);
    exchange.previous_response = previous.and_then(|id| id.as_str()).map(Into::into);
    static FIRST_CHUNK: LazyLock<Finder> = LazyLock::new(|| Finder::new("time_to_first_"));
    let times_chunks = |key: &str| FIRST_CHUNK.find(key.as_bytes()).is_some();
    exchange.is_streamed = parameter(&["stream"]).is_some_and(|it| *it == true || *it == "true")
        || span.fields.all().iter().any(|slot| times_chunks(slot.key));
    // A provider says "stop" after a call of the one tool that it was told to use.
    let names_tool = parameter(&["tool_choice"])
        .is_some_and(|choice| choice.get("name").or(choice.get("function")).is_some());
    exchange.forces_tool =
        exchange.tools.len() == 1 && (names_tool || exchange.finish_reasons == ["stop"]);
}

pub(super) fn read_tools(span: &Subject<'_>) -> Tools {
    let mut tools = Tools::default();
    for source in span.fields.sources(Field::ToolDefinitions) {
        if tools.is_empty() {
            tools = definitions::of_text(&source.text);
        }
        if !tools.is_empty() {
            source.take();
        }
    }
    tools
}

/// Where the request went, on which its price depends.
pub(super) fn read_route(span: &Subject<'_>, facts: &mut Object) {
    let fields = &span.fields;
    let text = |key| fields.unknown(key).and_then(Value::to_text);
    let server = text("server.address").map(|host| match text("server.port") {
        Some(port) => format!("{host}:{port}"),
        None => host.into_owned(),
    });
    let server = server.or_else(|| {
        let names_url =
            |slot: &&Slot<'_>| slot.key.ends_with("api_base") || slot.key.ends_with("base_url");
        fields.all().iter().filter(names_url).find_map(|slot| host_of(slot.value.as_str()?))
    });
    facts.extend(read_provider(span).map(|name| ("provider".into(), name.into())));
    facts.extend(server.map(|address| ("server_address".into(), address.into())));
    facts.extend(fields.flag(Field::CacheHit).then(|| ("cache_hit".into(), true.into())));
}

/// With its port, and without the credentials that a URL may hold.
fn host_of(url: &str) -> Option<String> {
    let authority = url.split_once("://")?.1.split(['/', '?']).next()?;
    authority.rsplit('@').next().map(Into::into)
}

/// The provider under its current name in the conventions. A framework's own name counts last.
fn read_provider(span: &Subject<'_>) -> Option<String> {
    let lists = &span.fields.tables.lists;
    let stated = span.fields.word(Field::Provider)?;
    let others = span.fields.slots(Field::Provider).iter().filter_map(Slot::word);
    let mut names = others.map(|name| name.to_ascii_lowercase());
    let real = names.find(|name| !lists.own_names.contains(&&**name));
    let given = real.unwrap_or_else(|| stated.to_ascii_lowercase());
    let name =
        lists.provider_endings.iter().find_map(|end| given.strip_suffix(end)).unwrap_or(&given);
    let current = lists.providers.iter().find(|row| row.0 == name).map_or(name, |row| row.1);
    (current != "unknown").then(|| current.to_owned())
}

pub(super) fn read_usage(span: &Subject<'_>) -> Usage {
    let fields = &span.fields;
    let halves = [Field::InputCost, Field::OutputCost].map(|field| fields.number(field));
    let total = |json: Json<'_>| {
        let sum = || json.entries().filter_map(|(_, part)| part.as_f64()).reduce(|a, b| a + b);
        json.any(&["total", "total_cost", "totalCost"]).and_then(Json::as_f64).or_else(sum)
    };
    let cost = fields
        .number(Field::Cost)
        .or_else(|| fields.sources(Field::Cost).find_map(|source| with_json(&source.text, total)?));
    let mut counted = Usage {
        input: fields.count(Field::InputTokens),
        output: fields.count(Field::OutputTokens),
        total: fields.count(Field::TotalTokens),
        cost: cost.or(halves.into_iter().flatten().reduce(|a, b| a + b)),
        input_cost: halves[0],
        output_cost: halves[1],
        ..Usage::default()
    };
    counted.parts[TokenPart::Cached] = fields.count(Field::CachedTokens);
    counted.parts[TokenPart::CacheWrite] = fields.count(Field::CacheWriteTokens);
    counted.parts[TokenPart::Reasoning] = fields.count(Field::ReasoningTokens);
    read_other_counts(fields, &mut counted);
    let counter = fields.slots(Field::InputTokens).first().and_then(|slot| slot.meaning?.dialect);
    let is_apart =
        counter.is_some_and(|at| fields.tables.dialects[usize::from(at)].log.cache_apart);
    let mut usage = counted.settle(if is_apart { &TokenPart::CACHE } else { &[] });
    for source in fields.sources(Field::Usage) {
        usage.absorb(with_json(&source.text, usage::read).unwrap_or_default());
    }
    usage
}

/// The counts that no table lists. What a table does list outranks them.
fn read_other_counts(fields: &Fields<'_>, usage: &mut Usage) {
    let listed = *usage;
    let inputs = fields.slots(Field::InputTokens);
    let is_beside_input = |key| inputs.iter().any(|input| key::owner(input.key) == key::owner(key));
    for slot in fields.slots(Field::TokenCount) {
        let Some((measure, number)) = measure::of_key(slot.key).zip(slot.value.as_f64()) else {
            continue;
        };
        match measure {
            // A total somewhere else may be that of a session or a budget.
            Measure::Total if listed.total.is_none() && is_beside_input(slot.key) => slot.take(),
            // No field of a Trace holds these, so they stay among the span's attributes.
            Measure::Part(TokenPart::OtherInput | TokenPart::OtherOutput) => {}
            Measure::Part(part) if listed.parts[part].is_none_or(|it| it as f64 == number) => {
                slot.take()
            }
            _ => continue,
        }
        usage::note(usage, measure, number);
    }
}
