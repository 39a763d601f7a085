//! Span events as products store them.

use super::alias::{AliasedFields, Field};
use super::attributes::{self, push_flat, take, take_text};
use super::{scores, time};
use crate::json::{Document, Json, Kind, printed};
use crate::otlp::json::field::{any_value, text};
use crate::telemetry::{Attributes, SpanEvent, Text};

/// A list of events, also as JSON text or, in Genkit's files, under `timeEvent`.
pub(super) fn from_list(json: Json<'_>) -> Option<Vec<SpanEvent<'_>>> {
    let Some(text) = json.as_str() else {
        let list = json.get("timeEvent").unwrap_or(json);
        return (list.kind() == Kind::Array).then(|| list.items().map(event).collect());
    };
    let document = Document::parse(&text).ok()?;
    let own = |event: SpanEvent<'_>| SpanEvent {
        time: event.time,
        name: event.name.into_owned().into(),
        attributes: event.attributes.into_owned(),
    };
    let list = document.root();
    (list.kind() == Kind::Array).then(|| list.items().map(event).map(own).collect())
}

fn event(json: Json<'_>) -> SpanEvent<'_> {
    // Phoenix's annotations have the name that Zipkin uses for events.
    if let Some(score) = json.get("annotator_kind").and_then(|_| scores::event(None, json)) {
        return score;
    }
    let row = AliasedFields::new(json);
    let time = row.named(Field::Timestamp).and_then(|(name, json)| time::instant(name, json));
    let time = time.unwrap_or(0);
    if let Some(value) = json.str("value") {
        let (name, attributes) = annotation(value);
        return SpanEvent { time, name, attributes };
    }
    let genkit = |key| json.get("annotation")?.get(key);
    let list = row.get(Field::Attributes).or(json.get("fields")).or(genkit("attributes"));
    let mut attributes = list.and_then(attributes::read).unwrap_or_default();
    attributes.0.extend(row.get(Field::Body).map(|body| ("body".into(), any_value(body))));
    if let Some(nested) = take(&mut attributes, "exception") {
        push_flat(&mut attributes, "exception".into(), nested);
    }
    let name = row.get(Field::Name).or(row.get(Field::EventName)).or(genkit("description"));
    let name = name.map(|name| text(name.get("value").unwrap_or(name)));
    // Jaeger keeps the name in a field, `event` or else `message`.
    let mut field = |key| take_text(&mut attributes, &[key]);
    let name = name.or_else(|| field("event")).or_else(|| field("message")).unwrap_or_default();
    SpanEvent { time, name, attributes }
}

/// Zipkin has one string for an event. Exporters write `{"name":{..}}`, `"name":{..}`,
/// `name: {..}`, `name|{..}|0`, or the name alone.
fn annotation(value: Text<'_>) -> (Text<'_>, Attributes<'_>) {
    let parts = || {
        let body = value.strip_prefix('{').unwrap_or(&value);
        let (name, rest) = body.split_at(body.find('{')?);
        let (document, _) = Document::parse_prefix(rest).ok()?;
        let name = name.trim_end().strip_suffix([':', '|'])?.trim_matches('"');
        Some((name.to_owned().into(), attributes::read(document.root())?.into_owned()))
    };
    parts().unwrap_or((value, Attributes::default()))
}

/// ClickHouse's parallel lists.
pub(super) fn from_columns<'a>(row: &AliasedFields<'a>) -> Vec<SpanEvent<'a>> {
    let list = |field| row.get(field).into_iter().flat_map(Json::items);
    let mut times: Vec<_> = list(Field::EventTimes).map(|json| time::instant("", json)).collect();
    let printed = row.get(Field::EventTimes).and_then(|json| printed::to_json(&json.as_str()?));
    if let Some(Ok(document)) = printed.as_deref().map(Document::parse) {
        times.extend(document.root().items().map(|json| time::instant("", json)));
    }
    let (mut times, mut lists) = (times.into_iter(), list(Field::EventAttributes));
    let event = |name| SpanEvent {
        time: times.next().flatten().unwrap_or(0),
        name: text(name),
        attributes: lists.next().and_then(attributes::read).unwrap_or_default(),
    };
    list(Field::EventNames).map(event).collect()
}
