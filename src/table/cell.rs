//! Columns and cells.

/// One column of a [`Table`](super::Table).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Column {
    /// Its heading.
    pub name: &'static str,
    /// The type of every cell in it that is not null.
    pub kind: ColumnType,
}

/// The type of a column.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnType {
    /// [`Cell::Text`].
    Text,
    /// [`Cell::Integer`].
    Integer,
    /// [`Cell::Float`].
    Float,
    /// [`Cell::Boolean`].
    Boolean,
    /// [`Cell::Time`].
    Time,
}

/// One value of a row.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Cell {
    /// Unknown, or not there.
    Null,
    /// Text exactly as it was recorded, or JSON text in a column that says so.
    Text(String),
    /// A count.
    Integer(i64),
    /// Seconds or US dollars; always finite.
    Float(f64),
    /// Yes or no.
    Boolean(bool),
    /// Microseconds since 1970 in UTC, within the years 1 to 9999.
    Time(i64),
}
