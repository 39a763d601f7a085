//! Rows as a Parquet file, written a row group at a time.

use std::sync::Arc;

use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::data_type::{BoolType, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::Result;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::types::Type;

use super::cell::{Cell, Column, ColumnType};

/// The version of the schema, kept in the file's metadata as `spanbridge_table`.
const VERSION: &str = "1";
/// About how much memory the rows of one group take.
const GROUP_BYTES: usize = 32 << 20;

/// Makes a file's bytes, and holds only the rows of the current group.
pub(crate) struct Writer {
    file: SerializedFileWriter<Vec<u8>>,
    columns: Vec<(ColumnType, Vec<Cell>)>,
    held_bytes: usize,
}

impl Writer {
    pub fn new(columns: &[Column]) -> Result<Self> {
        let fields = columns.iter().map(|column| field(column).map(Arc::new));
        let schema = Type::group_type_builder("schema").with_fields(fields.collect::<Result<_>>()?);
        let version = KeyValue::new("spanbridge_table".into(), VERSION.to_owned());
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_key_value_metadata(Some(vec![version]));
        let (schema, properties) = (Arc::new(schema.build()?), Arc::new(properties.build()));
        Ok(Self {
            file: SerializedFileWriter::new(Vec::new(), schema, properties)?,
            columns: columns.iter().map(|column| (column.kind, Vec::new())).collect(),
            held_bytes: 0,
        })
    }

    /// Takes rows, and returns the next bytes of the file, which are mostly none.
    pub fn push(&mut self, rows: Vec<Vec<Cell>>) -> Result<Vec<u8>> {
        for row in rows {
            for (cell, (_, cells)) in row.into_iter().zip(&mut self.columns) {
                let text = if let Cell::Text(text) = &cell { text.len() } else { 0 };
                self.held_bytes += size_of::<Cell>() + text;
                cells.push(cell);
            }
            if self.held_bytes >= GROUP_BYTES {
                self.write_group()?;
            }
        }
        Ok(std::mem::take(self.file.inner_mut()))
    }

    /// The rest of the file.
    pub fn finish(mut self) -> Result<Vec<u8>> {
        if self.held_bytes > 0 {
            self.write_group()?;
        }
        self.file.into_inner()
    }

    fn write_group(&mut self) -> Result<()> {
        let mut group = self.file.next_row_group()?;
        for (kind, cells) in &mut self.columns {
            let Some(writer) = group.next_column()? else { break };
            let cells = std::mem::take(cells);
            match kind {
                ColumnType::Text => write::<ByteArrayType>(writer, cells, |cell| match cell {
                    Cell::Text(text) => Some(text.into_bytes().into()),
                    _ => None,
                }),
                ColumnType::Integer | ColumnType::Time => {
                    write::<Int64Type>(writer, cells, |cell| match cell {
                        Cell::Integer(number) | Cell::Time(number) => Some(number),
                        _ => None,
                    })
                }
                ColumnType::Float => write::<DoubleType>(writer, cells, |cell| match cell {
                    Cell::Float(number) => Some(number),
                    _ => None,
                }),
                ColumnType::Boolean => write::<BoolType>(writer, cells, |cell| match cell {
                    Cell::Boolean(flag) => Some(flag),
                    _ => None,
                }),
            }?;
        }
        self.held_bytes = 0;
        group.close().map(drop)
    }
}

fn field(column: &Column) -> Result<Type> {
    let (physical, logical) = match column.kind {
        ColumnType::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
        ColumnType::Integer => (Physical::INT64, None),
        ColumnType::Float => (Physical::DOUBLE, None),
        ColumnType::Boolean => (Physical::BOOLEAN, None),
        ColumnType::Time => (Physical::INT64, Some(LogicalType::timestamp(true, TimeUnit::MICROS))),
    };
    let builder = Type::primitive_type_builder(column.name, physical);
    builder.with_logical_type(logical).with_repetition(Repetition::OPTIONAL).build()
}

fn write<T: DataType>(
    mut writer: SerializedColumnWriter<'_>,
    cells: Vec<Cell>,
    value: fn(Cell) -> Option<T::T>,
) -> Result<()> {
    let values: Vec<_> = cells.into_iter().map(value).collect();
    let is_present: Vec<_> = values.iter().map(|value| i16::from(value.is_some())).collect();
    let values: Vec<_> = values.into_iter().flatten().collect();
    writer.typed::<T>().write_batch(&values, Some(&is_present), None)?;
    writer.close()
}
