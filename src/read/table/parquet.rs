//! Parquet, whose nested values become JSON.

use std::fmt::Write;
use std::fs::File;
use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::basic::{Compression, ConvertedType};
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::serialized_reader::ReadOptionsBuilder;
use parquet::record::Field;
use parquet::record::reader::RowIter;
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};

use super::batches::{Table, check_names, check_width, size};
use super::variant;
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
    let (reader, is_interval) = guarded(|| reader(file))?;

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
            let columns = record.into_columns().into_iter().zip(&is_interval);
            let cells = columns.map(|((_, field), is_interval)| cell(field, *is_interval));
            let cells = guarded(|| Ok(cells.collect()))?;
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

/// The library cannot read an interval, so it is told that those are plain bytes. Also tells, for
/// each column, whether it is one.
fn reader(file: File) -> Result<(SerializedFileReader<File>, Vec<bool>), ParquetError> {
    let first = SerializedFileReader::new(file.try_clone()?)?;
    let stated = first.metadata().file_metadata().schema_descr();
    let is_interval = |it: &Type| it.get_basic_info().converted_type() == ConvertedType::INTERVAL;
    let columns =
        Vec::from_iter(stated.root_schema().get_fields().iter().map(|it| is_interval(it)));
    if !stated.columns().iter().any(|column| is_interval(column.self_type())) {
        return Ok((first, columns));
    }
    let schema = SchemaDescriptor::new(without_intervals(&stated.root_schema_ptr())?);
    let options = ReadOptionsBuilder::new().with_parquet_schema(schema.into()).build();
    Ok((SerializedFileReader::new_with_options(file, options)?, columns))
}

fn without_intervals(column: &TypePtr) -> Result<TypePtr, ParquetError> {
    let about = column.get_basic_info();
    Ok(match &**column {
        Type::GroupType { basic_info, fields } => {
            let fields = fields.iter().map(without_intervals).collect::<Result<_, _>>()?;
            Type::GroupType { basic_info: basic_info.clone(), fields }.into()
        }
        _ if about.converted_type() == ConvertedType::INTERVAL => {
            let bytes = Type::primitive_type_builder(about.name(), column.get_physical_type());
            bytes.with_length(12).with_repetition(about.repetition()).build()?.into()
        }
        _ => column.clone(),
    })
}

/// Months, days and milliseconds, as whole seconds and nanoseconds. A month counts as 30 days.
fn interval(bytes: &[u8]) -> Option<String> {
    let [months, days, millis] = <[[u8; 4]; 3]>::try_from(bytes.as_chunks().0).ok()?;
    let [months, days, millis] = [months, days, millis].map(|it| u64::from(u32::from_le_bytes(it)));
    let seconds = (months * 30 + days) * 86_400 + millis / 1000;
    Some(format!("[{seconds},{}]", millis % 1000 * 1_000_000))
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
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(was_guarded);
    let cause = match outcome {
        Ok(Ok(value)) => return Ok(value),
        // What follows would quote the input.
        Ok(Err(error)) => error.to_string().split(" Bytes: ").next().unwrap_or_default().into(),
        Err(_) => String::from("a page is invalid, or a column's type is not supported"),
    };
    let cause = cause.trim_start_matches("Parquet error: ");
    Err(io::Error::other(format!("the Parquet file is damaged or cut short: {cause}")))
}

fn cell(field: Field, is_interval: bool) -> Cell {
    match field {
        Field::Bytes(bytes) if is_interval => {
            Cell::Json(interval(bytes.data()).unwrap_or("null".into()))
        }
        Field::Null => Cell::Text(Vec::new()),
        Field::Str(text) => Cell::Text(text.into_bytes()),
        _ => {
            let mut json = String::new();
            write(&mut json, &field);
            Cell::Json(json)
        }
    }
}

pub(super) fn write(json: &mut String, field: &Field) {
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
        Field::Group(row) if variant::is_one(row) => variant::write(json, row),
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
