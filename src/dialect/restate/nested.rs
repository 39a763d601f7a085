//! A mapping's key may reach inside an attribute: `payload.user.text` is the member `user.text` of
//! an object, or of JSON text, under `payload`. Such a member is copied to an attribute of its own.

use foldhash::HashMap;

use crate::dialect::Tables;
use crate::dialect::definition::Dialect;
use crate::dialect::shape::with_json;
use crate::json::Json;
use crate::otlp::json::field::plain;
use crate::telemetry::{Attributes, Log, Value};

/// The first step of a key that reaches inside a log record's body.
const BODY: &str = "body";

/// Every way to part each of the dialect's keys into an attribute and a path inside it.
pub(in crate::dialect) fn index(dialect: &Dialect) -> HashMap<&'static str, Vec<&'static str>> {
    let rules = dialect.log.events.iter().chain(dialect.log.spans);
    let rows = dialect.keys.iter().chain(dialect.log.keys).chain(rules.flat_map(|rule| rule.keys));
    let keys = rows.flat_map(|(_, keys)| keys.iter().copied());
    let mut index: HashMap<_, Vec<_>> = HashMap::default();
    for key in keys.chain(dialect.markers.iter().map(|row| row.1)).filter(|it| !it.ends_with('.')) {
        for (dot, _) in key.match_indices('.') {
            index.entry(&key[..dot]).or_default().push(&key[dot + 1..]);
        }
    }
    index
}

pub(super) fn lift(attributes: &mut Attributes<'_>, tables: &Tables) {
    let found =
        Vec::from_iter(attributes.iter().flat_map(|(key, value)| members(key, value, tables)));
    add(attributes, found);
}

pub(super) fn lift_from_log(log: &mut Log<'_>, tables: &Tables) {
    lift(&mut log.attributes, tables);
    add(&mut log.attributes, members(BODY, &log.body, tables));
}

/// An attribute that really has the key outranks a member.
fn add(attributes: &mut Attributes<'_>, found: Vec<(String, Value<'static>)>) {
    for (key, value) in found {
        if attributes.get(&key).is_none() {
            attributes.push(key, value);
        }
    }
}

fn members(holder: &str, value: &Value<'_>, tables: &Tables) -> Vec<(String, Value<'static>)> {
    let Some(paths) = tables.nested.get(holder) else { return Vec::new() };
    let read = |json: Json<'_>| {
        let member = |path: &&str| Some((format!("{holder}.{path}"), at(json, path)?));
        Vec::from_iter(paths.iter().filter_map(member))
    };
    value.to_text().and_then(|text| with_json(&text, read)).unwrap_or_default()
}

/// A step is the name of a member, which may have dots itself, or a position in a list.
fn at(json: Json<'_>, path: &str) -> Option<Value<'static>> {
    if let Some(text) = json.as_str() {
        return with_json(&text, |inner| inner.as_str().is_none().then(|| at(inner, path)))??;
    }
    let step = |name: &str| json.get(name).or_else(|| json.items().nth(name.parse().ok()?));
    let mut splits = path.match_indices('.').map(|(dot, _)| (&path[..dot], &path[dot + 1..]));
    let whole = step(path).map(|value| plain(value).into_owned());
    whole.or_else(|| splits.find_map(|(first, rest)| at(step(first)?, rest)))
}
