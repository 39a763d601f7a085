//! Gathering a table's rows into chunks.

use std::io;
use std::sync::Arc;

use crate::read::findings::Place;
use crate::read::limits::{CHUNK_BYTES, MAX_COLUMNS, MAX_NAME_BYTES};
use crate::read::row::{Cell, Header, Row, Rows};

/// The rows of one table, in chunks. An error ends it.
pub(in crate::read) struct Table<'a> {
    header: Arc<Header>,
    /// Their places count from the start of the input. `None` once they have ended.
    rows: Option<Box<dyn Iterator<Item = io::Result<Row>> + Send + 'a>>,
    /// The line from which the places in the next chunk count.
    line: u64,
    /// Given after the chunk that holds what was read before it.
    failure: Option<io::Error>,
}

impl<'a> Table<'a> {
    pub(super) fn new(
        header: Header,
        rows: impl Iterator<Item = io::Result<Row>> + Send + 'a,
    ) -> Self {
        Self { header: Arc::new(header), rows: Some(Box::new(rows)), line: 0, failure: None }
    }
}

pub(super) fn check_width(columns: usize) -> io::Result<()> {
    if columns <= MAX_COLUMNS {
        return Ok(());
    }
    Err(io::Error::other(format!("the table has more columns than the limit of {MAX_COLUMNS}")))
}

pub(super) fn check_names(names: &[String]) -> io::Result<()> {
    if names.iter().all(|name| name.len() <= MAX_NAME_BYTES) {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "a column's name is longer than the limit of {MAX_NAME_BYTES} bytes"
    )))
}

/// The memory that a row takes.
pub(super) fn size(row: &Row) -> usize {
    let length = |cell: &Cell| match cell {
        Cell::Text(bytes) => bytes.len(),
        Cell::Json(text) => text.len(),
    };
    size_of::<Row>() + row.cells.iter().map(|cell| size_of::<Cell>() + length(cell)).sum::<usize>()
}

impl Iterator for Table<'_> {
    type Item = io::Result<Rows>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut chunk = Rows { header: self.header.clone(), rows: Vec::new(), size: 0, lines: 0 };
        while chunk.size < CHUNK_BYTES
            && let Some(rows) = &mut self.rows
        {
            match rows.next() {
                Some(Ok(mut row)) => {
                    if let Place::Line(line) = &mut row.place {
                        *line -= self.line;
                        chunk.lines = *line;
                    }
                    chunk.size += size(&row);
                    chunk.rows.push(row);
                }
                end => (self.rows, self.failure) = (None, end.and_then(Result::err)),
            }
        }
        self.line += chunk.lines;
        if chunk.rows.is_empty() { self.failure.take().map(Err) } else { Some(Ok(chunk)) }
    }
}
