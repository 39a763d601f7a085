//! Tables written as JSON with their columns' names apart from the values, back into objects.

use super::alias::{self, Field};
use super::limits::MAX_NAME_BYTES;
use crate::json::{Json, Kind, push_quoted};
use crate::telemetry::Text;

use foldhash::HashMap;

type Rows<'a> = Box<dyn Iterator<Item = String> + 'a>;

/// Each row as the text of an object, if `json` is such a table.
pub(super) fn rows(json: Json<'_>) -> Option<Rows<'_>> {
    if json.kind() == Kind::Array {
        return field_list(json);
    }
    with_header(json).or_else(|| by_column(json))
}

fn object<'a>(cells: impl Iterator<Item = (Text<'a>, Json<'a>)>) -> String {
    let mut row = String::from("{");
    for (name, value) in cells.filter(|(_, value)| value.kind() != Kind::Null) {
        if row.len() > 1 {
            row.push(',');
        }
        push_quoted(&mut row, &name);
        row.extend([":", value.raw()]);
    }
    row + "}"
}

/// One row of CloudWatch Logs Insights: `[{"field": .., "value": ..}]`.
fn field_list(json: Json<'_>) -> Option<Rows<'_>> {
    json.items().next()?.str("field")?;
    let cells = json.items().filter_map(|cell| Some((cell.str("field")?, cell.get("value")?)));
    Some(Box::new(std::iter::once(object(cells))))
}

/// pandas' `split`, Kusto, Databricks SQL and ClickHouse's `JSONCompact` list the names and then
/// the rows. Logfire lists each column's values with its name.
fn with_header(json: Json<'_>) -> Option<Rows<'_>> {
    let databricks = || json.get("manifest")?.get("schema")?.get("columns");
    let columns = json.any(&["columns", "meta"]).or_else(databricks)?;
    let names = columns.items().map(|column| column.get("name").unwrap_or(column).as_str());
    let names = names.collect::<Option<Vec<_>>>().filter(|names| !names.is_empty())?;
    names.iter().all(|name| name.len() <= MAX_NAME_BYTES).then_some(())?;
    if let Some(values) =
        columns.items().map(|column| column.get("values")).collect::<Option<Vec<_>>>()
    {
        return Some(transposed(names.into_iter().zip(values).collect()));
    }
    let rows = json.any(&["data", "rows"]).or_else(|| json.get("result")?.get("data_array"))?;
    rows.items().next().filter(|first| first.kind() == Kind::Array)?;
    let whole = rows.items().filter(|row| !row.is_cut());
    Some(Box::new(whole.map(move |row| object(names.iter().cloned().zip(row.items())))))
}

/// pandas' default, `{column: {row: value}}`, and `{column: [value]}`.
fn by_column(json: Json<'_>) -> Option<Rows<'_>> {
    let kind = json.entries().next()?.1.kind();
    if !matches!(kind, Kind::Array | Kind::Object) || json.entries().any(|(_, v)| v.kind() != kind)
    {
        return None;
    }
    let lists_ids = |(name, column): (Text<'_>, Json<'_>)| {
        let mut values = column.items().chain(column.entries().map(|(_, value)| value));
        (name == "id" || alias::names(&name, &[Field::TraceId, Field::SpanId]))
            && values.next().is_some_and(|id| matches!(id.kind(), Kind::String | Kind::Number))
    };
    let has_names = json.entries().all(|(name, _)| name.len() <= MAX_NAME_BYTES);
    (!json.is_cut() && has_names && json.entries().any(lists_ids))
        .then(|| transposed(json.entries().collect()))
}

fn transposed<'a>(columns: Vec<(Text<'a>, Json<'a>)>) -> Rows<'a> {
    let mut rows: Vec<Vec<(usize, Json<'a>)>> = Vec::new();
    let mut labels = HashMap::default();
    for (column, (_, values)) in columns.iter().enumerate() {
        let labelled = values.entries().map(|(label, value)| {
            let next = labels.len();
            (*labels.entry(label).or_insert(next), value)
        });
        for (row, value) in values.items().enumerate().chain(labelled) {
            rows.resize_with(rows.len().max(row + 1), Vec::new);
            rows[row].push((column, value));
        }
    }
    Box::new(rows.into_iter().map(move |cells| {
        object(cells.into_iter().map(|(column, value)| (columns[column].0.clone(), value)))
    }))
}
