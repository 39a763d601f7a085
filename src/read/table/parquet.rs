//! Parquet, whose nested values become JSON.

use std::fmt::Write;
use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;

use super::batches::{Table, check_names, check_width, size};
use crate::json::push_quoted;
use crate::read::findings::Place;
use crate::read::limits::{MAX_RECORD_BYTES, check_expansion, record_too_large};
use crate::read::row::{Cell, Header, Row};
use crate::read::source::Source;

/// How many values of each column are decoded ahead. One may be a whole trace.
const BATCH_VALUES: usize = 64;

pub(in crate::read) fn open<'a>(mut source: Source<'_>) -> io::Result<Table<'a>> {
    // The index is at the end, and the input may be a pipe.
    let mut file = tempfile::tempfile()?;
    let length = io::copy(&mut source, &mut file)?;
    let reader = guarded(|| SerializedFileReader::new(file))?;

    let schema = reader.metadata().file_metadata().schema_descr();
    check_width(schema.num_columns())?;
    let mut stated = 0u64;
    for column in reader.metadata().row_groups().iter().flat_map(|group| group.columns()) {
        if matches!(column.compression(), Compression::BROTLI(_) | Compression::LZO) {
            let cause = "Parquet with Brotli or LZO is not read; save it with Snappy or zstd";
            return Err(io::Error::other(cause));
        }
        stated = stated.saturating_add(column.uncompressed_size().unsigned_abs());
    }
    check_expansion(length, stated)?;

    let names: Vec<_> =
        schema.root_schema().get_fields().iter().map(|field| field.name().into()).collect();
    check_names(&names)?;
    let mut records = RowIter::from_file_into(Box::new(reader)).with_batch_size(BATCH_VALUES);
    let mut produced = 0;
    let rows = (0..).map_while(move |number| {
        let row = guarded(|| records.next().transpose()).transpose()?.and_then(|record| {
            let cells = record.into_columns().into_iter().map(|(_, field)| cell(field)).collect();
            let row = Row { place: Place::Row(number), cells };
            if size(&row) > MAX_RECORD_BYTES {
                return Err(io::Error::other(record_too_large()));
            }
            // A dictionary or a run of equal values takes next to no room in the file.
            produced += size(&row) as u64;
            check_expansion(length, produced).map(|()| row)
        });
        Some(row)
    });
    Ok(Table::new(Header { names, has_decimal_commas: false }, rows))
}

/// Runs the Parquet library, which answers some damage and some types of column with a panic.
fn guarded<T>(work: impl FnOnce() -> Result<T, ParquetError>) -> io::Result<T> {
    thread_local!(static IS_GUARDED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    static SILENCE: Once = Once::new();
    SILENCE.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                earlier(panic);
            }
        }));
    });
    IS_GUARDED.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(false);
    let cause = match outcome {
        Ok(Ok(value)) => return Ok(value),
        // What follows would quote the input.
        Ok(Err(error)) => error.to_string().split(" Bytes: ").next().unwrap_or_default().into(),
        Err(_) => String::from("a page is invalid, or a column's type is not supported"),
    };
    let cause = cause.trim_start_matches("Parquet error: ");
    Err(io::Error::other(format!("the Parquet file is damaged or cut short: {cause}")))
}

fn cell(field: Field) -> Cell {
    match field {
        Field::Null => Cell::Text(Vec::new()),
        Field::Str(text) => Cell::Text(text.into_bytes()),
        _ => {
            let mut json = String::new();
            write(&mut json, &field);
            Cell::Json(json)
        }
    }
}

fn write(json: &mut String, field: &Field) {
    match field {
        Field::Null => json.push_str("null"),
        Field::Str(text) => push_quoted(json, text),
        Field::Bytes(bytes) => match str::from_utf8(bytes.data()) {
            Ok(text) if !text.contains(|c: char| c.is_control() && !c.is_whitespace()) => {
                push_quoted(json, text)
            }
            // Ids are stored so, and are read from base64.
            _ => push_quoted(json, &BASE64_STANDARD.encode(bytes.data())),
        },
        // A time's unit is told from its size, as in any other file.
        Field::TimestampMillis(time) | Field::TimestampMicros(time) => _ = write!(json, "{time}"),
        Field::Double(number) => json.push_str(&serde_json::Value::from(*number).to_string()),
        Field::Float(number) => json.push_str(&serde_json::Value::from(*number).to_string()),
        Field::Bool(_)
        | Field::Byte(_)
        | Field::Short(_)
        | Field::Int(_)
        | Field::Long(_)
        | Field::UByte(_)
        | Field::UShort(_)
        | Field::UInt(_)
        | Field::ULong(_) => _ = write!(json, "{field}"),
        Field::Group(row) => {
            write_object(json, row.get_column_iter().map(|(name, value)| (name.clone(), value)))
        }
        Field::MapInternal(map) => {
            let name = |key: &Field| match key {
                Field::Str(name) => name.clone(),
                other => other.to_string(),
            };
            write_object(json, map.entries().iter().map(|(key, value)| (name(key), value)));
        }
        Field::ListInternal(list) => {
            json.push('[');
            for (at, element) in list.elements().iter().enumerate() {
                json.extend((at > 0).then_some(','));
                write(json, element);
            }
            json.push(']');
        }
        // Dates, times of day and decimals, which the library prints with a panic when out of range.
        _ => push_quoted(json, &guarded(|| Ok(field.to_string())).unwrap_or_default()),
    }
}

/// A column of objects has every member that any row has, so a null is a member that is not there.
fn write_object<'f>(json: &mut String, members: impl Iterator<Item = (String, &'f Field)>) {
    json.push('{');
    for (at, (name, value)) in members.filter(|(_, value)| **value != Field::Null).enumerate() {
        json.extend((at > 0).then_some(','));
        push_quoted(json, &name);
        json.push(':');
        write(json, value);
    }
    json.push('}');
}
