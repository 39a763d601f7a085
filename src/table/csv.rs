//! Rows as CSV (RFC 4180, UTF-8) that a spreadsheet cannot take for formulas.

use std::borrow::Cow;
use std::io::{self, Write};

use jiff::fmt::temporal::DateTimePrinter;

use super::cell::{Cell, Column};

/// What starts a formula in some spreadsheet, with the full-width forms that East Asian ones take.
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

pub(crate) fn header(columns: &[Column]) -> Vec<u8> {
    let names: Vec<_> = columns.iter().map(|column| column.name).collect();
    (names.join(",") + "\n").into_bytes()
}

/// Null is the only field that is empty and has no quotes, which the `csv` crate cannot write.
pub(crate) fn lines(rows: &[Vec<Cell>]) -> io::Result<Vec<u8>> {
    let mut lines = Vec::new();
    for row in rows {
        for (at, cell) in row.iter().enumerate() {
            lines.extend((at > 0).then_some(b','));
            match cell {
                Cell::Null | Cell::Integer(_) | Cell::Float(_) => write!(lines, "{}", field(cell))?,
                // Spreadsheets also split at semicolons and tabs, where a quoted text stays whole.
                _ => write!(lines, "\"{}\"", field(cell).replace('"', "\"\""))?,
            }
        }
        lines.push(b'\n');
    }
    Ok(lines)
}

fn field(cell: &Cell) -> Cow<'_, str> {
    const PRINTER: DateTimePrinter = DateTimePrinter::new().precision(Some(6));
    match cell {
        Cell::Null => "".into(),
        Cell::Text(text) if looks_like_formula(text) => format!("'{text}").into(),
        Cell::Text(text) => text.into(),
        Cell::Integer(count) => count.to_string().into(),
        // With a point, so that a reader never takes the column for integers.
        Cell::Float(number) => format!("{number:?}").into(),
        Cell::Boolean(flag) => flag.to_string().into(),
        Cell::Time(micros) => {
            let time = jiff::Timestamp::from_microsecond(*micros).unwrap_or_default();
            PRINTER.timestamp_to_string(&time).into()
        }
    }
}

/// Apostrophes before a formula count too, so that removing the one that was added is exact.
fn looks_like_formula(text: &str) -> bool {
    let is_padding = |it: char| it.is_whitespace() || it.is_control() || it == '\u{feff}';
    let bare = text.trim_start_matches('\'');
    let is_number = text.parse().is_ok_and(f64::is_finite);
    bare.trim_start_matches(is_padding).starts_with(FORMULA_STARTS) && !is_number
}
