//! CSV, Parquet and tables in JSON. The fixtures are one run as Phoenix and MLflow return it.

use super::*;

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("tests/fixtures/tables/{name}")).unwrap()
}

fn problems(input: impl AsRef<[u8]>) -> Vec<String> {
    traces_and_report(input).1.problems.iter().map(ToString::to_string).collect()
}

const COLUMNS: [&str; 7] = [
    "context.trace_id",
    "context.span_id",
    "name",
    "start_time",
    "attributes.llm.input_messages",
    "attributes.output.value",
    "attributes.llm.token_count.prompt",
];

fn cells(trace: u32) -> [String; 7] {
    let history = "[{'message.role': 'user', 'message.content': 'Café; \"open\",\\nor not?'}]";
    let time = "2025-01-01 00:00:00.5+00:00";
    [&format!("{trace:032x}"), "b7ad6b7169203331", "llm", time, history, "{\"a\":  1}\nNone", "7.0"]
        .map(Into::into)
}

fn line(cells: &[impl AsRef<str>], delimiter: &str) -> String {
    let quoted = cells.iter().map(|cell| format!("\"{}\"", cell.as_ref().replace('"', "\"\"")));
    quoted.collect::<Vec<_>>().join(delimiter) + "\r\n"
}

fn table(delimiter: &str) -> String {
    line(&COLUMNS, delimiter) + &line(&cells(1), delimiter)
}

/// DuckDB wrote both: one with the attributes as a variant, and one with durations as intervals.
#[test]
fn parquet_may_have_variants_and_intervals() {
    for name in ["variant.parquet", "interval.parquet"] {
        let found = traces(fixture(name));
        assert_eq!(questions(&found), ["Is it open?", "And on Sunday?"], "{name}");
        let facts = |it: &Trace| it.metadata.as_ref().map(|it| (it.total_tokens, it.total_time));
        assert_eq!(facts(&found[0]), Some((Some(12), Some(1.5))), "{name}");
        assert_eq!(facts(&found[1]), Some((Some(30), Some(62.0))), "{name}");
    }
}

#[test]
fn every_download_of_a_run_gives_its_conversation() {
    for name in ["phoenix.csv", "phoenix.parquet", "phoenix.json", "mlflow.csv"] {
        let found = traces(fixture(name));
        assert_eq!(questions(&found), ["What is the weather in Zürich and in 東京?"], "{name}");
        let answer = found[0].last_assistant_text().unwrap();
        assert_eq!(answer.trim(), "Both are cloudy today, so take a coat.", "{name}");
        assert_eq!(found[0].function_calls().count(), 2, "{name}");
        assert_eq!(found[0].metadata.as_ref().unwrap().total_tokens, Some(2208), "{name}");
    }
}

#[test]
fn a_table_reads_the_same_however_a_spreadsheet_saves_it() {
    let plain = traces(table(","));
    assert_eq!(questions(&plain), ["Café; \"open\",\nor not?"]);
    assert_eq!(plain[0].last_assistant_text().unwrap(), "{\"a\":  1}\nNone");
    assert_eq!(plain[0].metadata.as_ref().unwrap().total_tokens, Some(7));
    for saved in [
        table(";").replace("7.0", "7,0"),
        table("\t"),
        format!("\u{feff}sep=;\r\n{}", table(";")),
        format!("Spans of March,,,,,,\r\n,,,,,,\r\n{},,,,,,\r\n\r\n", table(",")),
        table(",").repeat(2),
    ] {
        assert_eq!(traces(&saved), plain, "{saved}");
    }
    let wide = format!("\u{feff}{}", table("\t"));
    assert_eq!(traces(wide.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()), plain);
}

#[test]
fn what_a_spreadsheet_spoils_is_named() {
    let spoiled = |at: usize, text: &str| {
        let mut cells = cells(1);
        cells[at] = text.into();
        problems(line(&COLUMNS, ",") + &line(&cells, ",")).join("\n")
    };
    assert!(spoiled(1, "1.23457E+15").starts_with("input: line 2: an id is a rounded number"));
    for time in ["01/02/2025 00:00", "00:00.5", "45658.25"] {
        assert!(spoiled(3, time).contains("line 2: a time is not in ISO 8601 form"), "{time}");
    }
    assert!(
        spoiled(6, "2,155").contains("`attributes.llm.token_count.prompt` is not a plain number")
    );
    let cut = format!("[{{'message.content': '{}", "x".repeat(40_000));
    assert!(spoiled(4, &cut[..32_767]).contains("`attributes.llm.input_messages` is cut off"));
    let legacy: Vec<u8> = table(",").chars().map(|c| c as u8).collect();
    assert!(problems(legacy)[0].ends_with("save the file as UTF-8"));
}

#[test]
fn a_bad_row_is_reported_at_its_line_and_the_others_convert() {
    let rows =
        |range: std::ops::Range<u32>| range.map(|n| line(&cells(n), ",")).collect::<String>();
    let text = line(&COLUMNS, ",") + &rows(1..4001) + "a,b\r\n" + &rows(4001..4003);
    let (found, report) = traces_and_report(text);
    assert_eq!((found.len(), report.problem_count), (4002, 1));
    let expected = "input: line 8002: the row has 2 cells, and the header 7";
    assert_eq!(report.problems[0].to_string(), expected);
}

#[test]
fn a_table_of_something_else_is_in_no_known_format() {
    let found = problems("city,country,people,area\nOslo,Norway,700000,454\n");
    assert!(found[0].starts_with("input: line 2: a row in no known format"), "{found:?}");
    let columns = ["trace_id"; 17_000].join(",");
    assert!(problems(columns)[0].contains("more columns than the limit"));
}

#[test]
fn tables_in_json_give_what_their_rows_give() {
    let values = cells(1);
    let each = |wrap: &dyn Fn(&str) -> Value| -> Value {
        COLUMNS.iter().zip(&values).map(|(name, value)| (*name, wrap(value))).collect()
    };
    let named: Vec<_> = COLUMNS.iter().map(|name| json!({"name": name})).collect();
    let pairs = || COLUMNS.iter().zip(&values);
    let expected = traces(each(&|value| json!(value)).to_string());
    assert_eq!(expected.len(), 1);
    for layout in [
        each(&|value| json!({"0": value})),
        each(&|value| json!([value])),
        json!({"columns": COLUMNS, "index": [0], "data": [values]}),
        json!({"tables": [{"name": "PrimaryResult", "columns": named, "rows": [values]}]}),
        json!({"meta": named, "data": [values], "rows": 1}),
        json!({"manifest": {"schema": {"columns": named}}, "result": {"data_array": [values]}}),
        json!({"columns": Vec::from_iter(pairs().map(|(n, v)| json!({"name": n, "values": [v]})))}),
        json!({"results": [Vec::from_iter(pairs().map(|(n, v)| json!({"field": n, "value": v})))]}),
    ] {
        assert_eq!(traces_and_report(layout.to_string()).0, expected, "{layout}");
    }
}

#[test]
fn damaged_parquet_is_reported_and_never_panics() {
    let whole = fixture("phoenix.parquet");
    let cut = run(&[], &whole[..whole.len() / 2]);
    assert!(cut.code == 4 && cut.stderr.contains("damaged or cut short"), "{}", cut.stderr);
    let mut random = fastrand::Rng::with_seed(5);
    let reported = (0..200).filter(|_| {
        let mut bytes = whole.clone();
        (0..4).for_each(|_| bytes[random.usize(4..whole.len())] = random.u8(..));
        traces_and_report(bytes).1.problem_count > 0
    });
    assert!(reported.count() > 50);
}
