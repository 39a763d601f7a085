//! `--to csv`, `--to parquet` and their rows.

use std::collections::HashMap;

use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use serde_json::json;
use spanbridge::Trace;
use spanbridge::table::{Cell, ColumnType, Table};

use crate::support::*;

fn csv_rows(args: &[&str], traces: &[Trace]) -> Vec<HashMap<String, String>> {
    let text = printed(&[&["convert", "--to", "csv"], args].concat(), traces);
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

fn column<'r>(rows: &'r [HashMap<String, String>], name: &str) -> Vec<&'r str> {
    rows.iter().map(|row| &*row[name]).collect()
}

fn asking(text: &str) -> Trace {
    trace(json!({"items": [message("user", text)]}))
}

#[test]
fn a_run_is_one_row() {
    let [row] = csv_rows(&[TRIP], &[]).try_into().unwrap();
    for (name, value) in [
        ("trace_id", "trip-1"),
        ("conversation_id", "chat-7"),
        ("user_id", ""),
        ("started_at", "2026-03-01T10:00:00.000000Z"),
        ("ended_at", "2026-03-01T10:00:14.000000Z"),
        ("duration", "14.0"),
        ("agent", "planner"),
        ("question", "Book me a room near this lake."),
        ("answer", "Spiez is full, sorry."),
        ("failed_tool_calls", "1"),
        ("input_tokens", "450"),
        ("cached_tokens", "100"),
        ("cost_estimated", "true"),
        ("failed", "false"),
    ] {
        assert_eq!(row[name], value, "{name}");
    }
}

#[test]
fn calls_add_up_to_their_run_and_say_whose_they_are() {
    let calls = csv_rows(&["--rows", "calls", DELEGATE], &[]);
    assert_eq!(column(&calls, "role"), ["main", "sub_agent", "sub_agent", "main"]);
    assert_eq!(column(&calls, "agent")[1..], ["researcher", "researcher", "travel_agent"]);
    assert_eq!(column(&calls, "question")[1], "How is Oslo right now?");
    assert_eq!(column(&calls, "answer")[1..3], ["", "Oslo is mild and grey."]);
    let run = csv_rows(&[DELEGATE], &[]);
    for name in ["total_tokens", "cost"] {
        let sum = column(&calls, name).iter().map(|it| it.parse::<f64>().unwrap()).sum();
        assert_close(sum, run[0][name].parse().unwrap());
    }

    let tools = csv_rows(&["--rows", "tools", TRIP], &[]);
    assert_eq!(column(&tools, "tool"), ["ask_researcher", "book_hotel"]);
    assert_eq!(column(&tools, "failed"), ["false", "true"]);
    assert_eq!(column(&tools, "error"), ["", "no rooms left"]);
}

#[test]
fn a_result_that_was_not_recorded_is_null_and_an_empty_one_is_empty() {
    let ran = |id: &str, metadata| json!({"type": "function_call_event", "call_id": id, "function": id, "arguments": "{}", "result": "", "status": "completed", "metadata": metadata});
    let events = [ran("unrecorded", json!({"result_missing": true})), ran("empty", json!({}))];
    let run = [trace(json!({"items": [], "events": events}))];
    let table = Table::Tools;
    let result = table.columns().iter().position(|column| column.name == "result").unwrap();
    let results =
        Vec::from_iter(table.rows(&run[0], None).into_iter().map(|row| row[result].clone()));
    assert_eq!(results, [Cell::Null, Cell::Text(String::new())]);
    assert_eq!(printed(&["show"], &run).matches("none recorded").count(), 1);
}

#[test]
fn scores_and_diagnostics_go_with_the_run_and_with_their_call() {
    let call = |span| json!({"model": "m", "input_context": [], "output_items": [], "metadata": {"spans": [{"span_id": span}]}});
    let events = json!([
        call("a1"),
        call("b2"),
        {"name": "gen_ai.evaluation.result", "data": {"name": "grounded", "score.value": 0.5}, "metadata": {"source_span_id": "b2"}},
        {"name": "feedback", "data": {"name": "thumbs", "score.label": "up"}},
    ]);
    let diagnostics = json!([{"code": "usage_missing", "span_id": "a1", "message": ""}]);
    let runs = [trace(
        json!({"items": [], "events": events, "metadata": {"extra": {"diagnostics": diagnostics}}}),
    )];
    assert_eq!(column(&csv_rows(&[], &runs), "scores"), [r#"{"grounded":0.5,"thumbs":"up"}"#]);
    let calls = csv_rows(&["--rows", "calls"], &runs);
    assert_eq!(column(&calls, "scores"), ["", r#"{"grounded":0.5}"#]);
    assert_eq!(column(&calls, "diagnostics"), [r#"["usage_missing"]"#, ""]);
}

#[test]
fn text_never_becomes_a_formula() {
    let formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " \t=1", "\r\n=1", "＝1", "'=1", "-inf"];
    let plain = ["-5", "+1.5", "it's", "'quoted'", "a;=1", "line\n\"two\", 東京"];
    let runs: Vec<_> = formulas.iter().chain(&plain).map(|text| asking(text)).collect();
    let guarded = formulas.map(|text| format!("'{text}"));
    let expected: Vec<_> = guarded.iter().map(String::as_str).chain(plain).collect();
    assert_eq!(column(&csv_rows(&[], &runs), "question"), expected);
    assert!(printed(&["convert", "--to", "csv"], &runs).contains(r#","a;=1","#));
}

#[test]
fn parquet_has_the_librarys_rows_with_exact_text() {
    let trip = serde_json::from_str(&std::fs::read_to_string(TRIP).unwrap()).unwrap();
    let runs = [converted(FAILURE), trip, asking("=1+1"), Trace::default()];
    for (table, name) in [(Table::Runs, "runs"), (Table::Calls, "calls"), (Table::Tools, "tools")] {
        let output = run(&["convert", "--to", "parquet", "--rows", name, "--no-estimates"], &runs);
        let file = SerializedFileReader::new(bytes::Bytes::from(output.stdout)).unwrap();
        let cell = |field: &Field| match field {
            Field::Null => Cell::Null,
            Field::Str(text) => Cell::Text(text.clone()),
            Field::Long(count) => Cell::Integer(*count),
            Field::Double(number) => Cell::Float(*number),
            Field::Bool(flag) => Cell::Boolean(*flag),
            Field::TimestampMicros(time) => Cell::Time(*time),
            other => panic!("{other:?}"),
        };
        let read: Vec<Vec<_>> = (file.get_row_iter(None).unwrap().map(Result::unwrap))
            .map(|row| row.get_column_iter().map(|(_, field)| cell(field)).collect())
            .collect();
        let rows: Vec<_> = runs.iter().flat_map(|trace| table.rows(trace, None)).collect();
        assert!(rows.len() > 3);
        assert_eq!(read, rows);
    }
}

#[test]
fn a_table_without_rows_has_its_columns() {
    let text = printed(&["convert", "--to", "csv", "--agent", "nobody", TRIP], &[]);
    assert!(text.starts_with("trace_id,") && text.lines().count() == 1);
    let output = run(&["convert", "--to", "parquet", "--agent", "nobody", TRIP], &[]);
    let file = SerializedFileReader::new(bytes::Bytes::from(output.stdout)).unwrap();
    let metadata = file.metadata().file_metadata();
    assert_eq!(metadata.num_rows(), 0);
    assert_eq!(metadata.schema_descr().num_columns(), Table::Runs.columns().len());
    assert_eq!(run(&["convert", "--rows", "calls", TRIP], &[]).status.code(), Some(2));
}

#[test]
fn the_manual_gives_each_tables_columns_in_order_with_their_types() {
    let manual = include_str!("../../docs/tables.md");
    for (table, mark) in [(Table::Runs, 'R'), (Table::Calls, 'C'), (Table::Tools, 'T')] {
        let mut documented = Vec::new();
        for line in manual.lines().filter(|line| line.starts_with("| `")) {
            let cells: Vec<_> = line.split('|').map(str::trim).collect();
            let names = cells[1].split(", ").filter(|_| cells[3].contains(mark));
            documented.extend(names.map(|name| (name.trim_matches('`'), cells[2])));
        }
        let kind = |kind| match kind {
            ColumnType::Text => "text",
            ColumnType::Integer => "integer",
            ColumnType::Float => "float",
            ColumnType::Boolean => "boolean",
            _ => "time",
        };
        let columns: Vec<_> = table.columns().iter().map(|it| (it.name, kind(it.kind))).collect();
        assert_eq!(documented, columns);
    }
}
