//! A table's row as the JSON object that it would be in any other export.

use std::borrow::Cow;
use std::sync::Arc;

use super::attributes::PAYLOADS;
use super::document::read_record;
use super::findings::{AS_DOWNLOADED, Findings, NOT_UTF8, Place};
use super::sink::{Anchor, Output, Sink};
use crate::json::{Document, printed, push_quoted};

/// Some rows of one table.
pub(super) struct Rows {
    pub header: Arc<Header>,
    pub rows: Vec<Row>,
    /// Of all cells, in bytes.
    pub size: usize,
    /// The line ends that were passed, where the table has lines. Places count from the first.
    pub lines: u64,
}

pub(super) struct Header {
    pub names: Vec<String>,
    /// Where commas do not part the cells, a spreadsheet writes them in numbers.
    pub has_decimal_commas: bool,
}

pub(super) struct Row {
    pub place: Place,
    pub cells: Vec<Cell>,
}

pub(super) enum Cell {
    /// As it stood in the file; empty where there is no value.
    Text(Vec<u8>),
    Json(String),
}

/// What pandas, R and databases write where there is no value.
const ABSENT: &[&str] = &["NaN", "nan", "None", "NaT", "<NA>", "NA", "null", "NULL", "\\N"];

/// With [`PAYLOADS`], the columns whose text is somebody's own, and is kept to the letter.
const VERBATIM: &[&str] =
    &["input", "output", "inputs", "outputs", "name", "error", "status_message", "comment"];

/// The first words of attributes, under which a frame may hold all of them as one object.
const NAMESPACES: &[&str] = &["gen_ai", "llm", "mlflow", "ai", "traceloop", "langfuse"];

/// The most characters that a spreadsheet keeps in a cell, less those that some versions keep.
const CUT_CELL: std::ops::RangeInclusive<usize> = 32_750..=32_767;

pub(super) fn read(table: &Rows, sink: &mut dyn Sink, findings: &mut Findings) {
    findings.lines = table.lines;
    let mut output = Output::new("", sink, findings);
    output.in_table = true;
    let (names, mut json) = (&table.header.names, String::new());
    for Row { place, cells } in &table.rows {
        output.anchor = Anchor::Decoded(*place);
        json.clear();
        let mut faults = Vec::new();
        let is_blank =
            |cell: &Cell| matches!(cell, Cell::Text(text) if text.trim_ascii().is_empty());
        // pandas writes an index that is also a column twice.
        let has_index = names.iter().skip(1).any(|name| *name == names[0]);
        let columns = names.iter().zip(cells).skip(usize::from(has_index));
        for (name, cell) in columns.filter(|(_, cell)| !is_blank(cell)) {
            json.push(if json.is_empty() { '{' } else { ',' });
            push_quoted(&mut json, name);
            json.push(':');
            match cell {
                Cell::Json(value) => json.push_str(value),
                Cell::Text(bytes) => {
                    faults.extend(push_text(&mut json, name, bytes, &table.header))
                }
            }
        }
        let is_fence = matches!(&cells[..], [Cell::Text(text)] if text.starts_with(b"```"));
        if json.is_empty() || is_fence {
            continue;
        }
        json.push('}');
        if cells.len() < names.len() || !cells[names.len()..].iter().all(is_blank) {
            let (found, wanted) = (cells.len(), names.len());
            output.error(0, format_args!("the row has {found} cells, and the header {wanted}"));
            continue;
        }
        match Document::parse(&json) {
            Ok(document) if read_record(&mut output, document.root()) => {}
            Ok(_) if faults.is_empty() => {
                output.findings.other_json.push(*place, "a row in no known format")
            }
            Ok(_) => {}
            Err(error) => output.error(0, error),
        }
        faults.dedup();
        faults.into_iter().for_each(|fault| output.error(0, fault));
    }
}

/// Writes a cell as the value that it stands for, and tells what is wrong with it.
fn push_text(json: &mut String, column: &str, bytes: &[u8], header: &Header) -> Option<String> {
    let text = String::from_utf8_lossy(bytes);
    let is_verbatim = {
        let last = column.rsplit('.').next().unwrap_or_default();
        PAYLOADS.contains(&last) || VERBATIM.contains(&last)
    };
    let start = json.len();
    match (!is_verbatim).then(|| decode(column, text.trim(), header)) {
        Some(Some(value)) => json.push_str(&value),
        Some(None) => push_quoted(json, text.trim()),
        None => push_quoted(json, &text),
    }
    let is_count = column.contains("token_count.") || column.ends_with("_tokens");
    if is_count && !is_number(&json[start..]) {
        return Some(format!("`{column}` is not a plain number; {AS_DOWNLOADED}"));
    }
    if matches!(text, Cow::Owned(_)) {
        return Some(NOT_UTF8.into());
    }
    let is_cut = bytes.len() >= *CUT_CELL.start()
        && CUT_CELL.contains(&text.encode_utf16().count())
        && text.starts_with(['{', '['])
        && !text.ends_with(['}', ']']);
    is_cut.then(|| format!("`{column}` is cut off at a spreadsheet's limit; {AS_DOWNLOADED}"))
}

/// Whether a cell's JSON is no text, or text that is a number without any grouping of digits.
fn is_number(json: &str) -> bool {
    let Some(text) = json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else {
        return true;
    };
    text.parse::<f64>().is_ok_and(|number| number.fract() == 0.0)
}

/// The JSON for a cell that is more than text.
fn decode<'t>(column: &str, text: &'t str, header: &Header) -> Option<Cow<'t, str>> {
    if text.is_empty() || ABSENT.contains(&text) {
        return Some("null".into());
    }
    if header.has_decimal_commas
        && let Some((whole, fraction)) = text.split_once(',')
        && whole.parse::<i64>().is_ok()
        && fraction.parse::<u64>().is_ok()
    {
        return Some(format!("\"{whole}.{fraction}\"").into());
    }
    if !text.starts_with(['{', '[']) && !text.starts_with("array(") {
        return None;
    }
    if Document::parse(text).is_err() {
        return printed::to_json(text).map(Cow::Owned);
    }
    // pandas prints an object in Python's form, so JSON in an attribute was text all along.
    let was_text = |key| text.starts_with('{') && !NAMESPACES.contains(&key);
    (!column.strip_prefix("attributes.").is_some_and(was_text)).then_some(text.into())
}
