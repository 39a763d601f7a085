//! Parquet's variants as JSON. A writer may "shred" one: move some of its members into typed columns.
//!
//! The library answers damage with a panic, so the caller guards against that.

use std::fmt::Write;

use ::parquet::record::{Field, Row};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet_variant::{Variant, VariantMetadata};

use super::parquet;
use crate::json::{MAX_DEPTH, push_quoted};
use crate::read::limits::MAX_RECORD_BYTES;

fn member<'r>(row: &'r Row, name: &str) -> Option<&'r Field> {
    row.get_column_iter().find(|it| it.0 == name).map(|it| it.1).filter(|it| **it != Field::Null)
}

fn bytes<'r>(row: &'r Row, name: &str) -> Option<&'r [u8]> {
    if let Field::Bytes(bytes) = member(row, name)? { Some(bytes.data()) } else { None }
}

pub(super) fn is_one(row: &Row) -> bool {
    let is_part = |name: &str| matches!(name, "metadata" | "value" | "typed_value");
    row.len() > 1
        && row.get_column_iter().all(|it| is_part(it.0))
        && bytes(row, "metadata").is_some()
}

pub(super) fn write(json: &mut String, row: &Row) {
    let names = VariantMetadata::new(bytes(row, "metadata").unwrap_or_default());
    write_shredded(json, row, &names);
}

/// `row` has the value as it is encoded, or its typed form, or for an object some members in each.
fn write_shredded(json: &mut String, row: &Row, names: &VariantMetadata<'_>) {
    let encoded = bytes(row, "value").map(|value| Variant::new_with_metadata(names.clone(), value));
    let is_present = |row: &Row| member(row, "value").or(member(row, "typed_value")).is_some();
    match member(row, "typed_value") {
        None => write_encoded(json, &encoded.unwrap_or(Variant::Null), 0),
        Some(Field::Group(members)) => {
            json.push('{');
            for (name, value) in members.get_column_iter() {
                if let Field::Group(value) = value
                    && is_present(value)
                {
                    start_member(json, name);
                    write_shredded(json, value, names);
                }
            }
            encoded.iter().for_each(|others| write_members(json, others, 0));
            json.push('}');
        }
        Some(Field::ListInternal(list)) => {
            json.push('[');
            for element in list.elements() {
                separate(json);
                match element {
                    Field::Group(element) => write_shredded(json, element, names),
                    _ => json.push_str("null"),
                }
            }
            json.push(']');
        }
        Some(plain) => parquet::write(json, plain),
    }
}

fn separate(json: &mut String) {
    json.extend((!json.ends_with(['{', '['])).then_some(','));
}

fn start_member(json: &mut String, name: &str) {
    separate(json);
    push_quoted(json, name);
    json.push(':');
}

fn write_members(json: &mut String, object: &Variant<'_, '_>, depth: usize) {
    for (name, value) in object.as_object().into_iter().flat_map(|it| it.iter()) {
        start_member(json, name);
        write_encoded(json, &value, depth + 1);
    }
}

fn write_encoded(json: &mut String, value: &Variant<'_, '_>, depth: usize) {
    // Members may share their bytes, so a small value can stand for a huge one. What is written
    // past either limit is enough for the row to be refused.
    if depth > MAX_DEPTH || json.len() > MAX_RECORD_BYTES {
        return json.push_str("null");
    }
    match value {
        Variant::Object(_) => {
            json.push('{');
            write_members(json, value, depth);
            json.push('}');
        }
        Variant::List(list) => {
            json.push('[');
            for element in list.iter() {
                separate(json);
                write_encoded(json, &element, depth + 1);
            }
            json.push(']');
        }
        Variant::Null => json.push_str("null"),
        Variant::BooleanTrue => json.push_str("true"),
        Variant::BooleanFalse => json.push_str("false"),
        Variant::Int8(number) => _ = write!(json, "{number}"),
        Variant::Int16(number) => _ = write!(json, "{number}"),
        Variant::Int32(number) => _ = write!(json, "{number}"),
        Variant::Int64(number) => _ = write!(json, "{number}"),
        Variant::Decimal4(number) => _ = write!(json, "{number}"),
        Variant::Decimal8(number) => _ = write!(json, "{number}"),
        Variant::Decimal16(number) => _ = write!(json, "{number}"),
        Variant::Float(number) => parquet::write(json, &Field::Float(*number)),
        Variant::Double(number) => parquet::write(json, &Field::Double(*number)),
        Variant::String(text) => push_quoted(json, text),
        Variant::ShortString(text) => push_quoted(json, text.as_str()),
        Variant::Binary(bytes) => push_quoted(json, &BASE64_STANDARD.encode(bytes)),
        Variant::Uuid(id) => _ = write!(json, "\"{id}\""),
        Variant::Date(date) => _ = write!(json, "\"{date}\""),
        Variant::Time(time) => _ = write!(json, "\"{time}\""),
        Variant::TimestampMicros(time) | Variant::TimestampNanos(time) => {
            _ = write!(json, "\"{time:?}\"")
        }
        Variant::TimestampNtzMicros(time) | Variant::TimestampNtzNanos(time) => {
            _ = write!(json, "\"{time:?}\"")
        }
    }
}
