//! The same telemetry, however it was packed or saved.

use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::logs::v1::{LogRecord, ResourceLogs, ScopeLogs};
use opentelemetry_proto::tonic::metrics::v1::{Metric, ResourceMetrics, ScopeMetrics};
use prost::Message;

use super::*;

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

pub fn framed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u32).to_be_bytes(), message].concat()
}

#[test]
fn text_reads_the_same_however_it_was_saved() {
    let clean = recording();
    let documents: Vec<Value> = clean.lines().map(|line| line.parse().unwrap()).collect();
    let groups: Vec<_> =
        documents.iter().filter_map(|d| d["resourceSpans"].as_array()).flatten().collect();
    let utf16 = |mark: &str, order: fn(u16) -> [u8; 2]| {
        (mark.to_owned() + &clean).encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let (first, rest) = clean.as_bytes().split_at(1000);
    let variants: [(&str, Vec<u8>); 18] = [
        (
            "a mark on each line",
            clean.lines().flat_map(|l| ["\u{feff}", l, "\n"]).collect::<String>().into(),
        ),
        ("UTF-16LE", utf16("\u{feff}", u16::to_le_bytes)),
        ("UTF-16BE", utf16("\u{feff}", u16::to_be_bytes)),
        ("UTF-16 without a mark", utf16("", u16::to_le_bytes)),
        ("CRLF and blank lines", clean.replace('\n', "\r\n \r\n").into()),
        ("a blank line first", format!("\n{:#}", json!(documents)).into()),
        ("a title", format!("Export [prod] {{today}}:\n\n{clean}").into()),
        ("a Markdown fence", format!("```json\n{clean}```\n").into()),
        ("no line ends", clean.replace('\n', "").into()),
        ("indented", documents.iter().flat_map(|d| format!("{d:#}").into_bytes()).collect()),
        ("one document", json!({"resourceSpans": groups}).to_string().into()),
        ("Tempo 2", json!({"trace": {"resourceSpans": groups}, "metrics": {}}).to_string().into()),
        (
            "resources in a log",
            groups.iter().flat_map(|g| format!("INFO {g}\nok\n").into_bytes()).collect(),
        ),
        ("gzip members", [gzip(first), gzip(rest)].concat()),
        ("zstd frames", [zstd(first), zstd(rest)].concat()),
        ("gzip twice", gzip(&gzip(clean.as_bytes()))),
        ("UTF-16 in gzip", gzip(&utf16("\u{feff}", u16::to_le_bytes))),
        ("the Collector's zstd", clean.lines().flat_map(|l| framed(&zstd(l.as_bytes()))).collect()),
    ];
    let expected = traces(&clean);
    for (name, bytes) in variants {
        let (found, report) = traces_and_report(bytes);
        assert!(found == expected && report.problems.is_empty(), "{name}: {report:?}");
    }
}

#[test]
fn protobuf_is_read_bare_or_framed_and_each_signal_is_told_from_its_content() {
    let spans = run(&[RECORDING, "--to", "otlp-proto"], "").stdout;
    let log_records = vec![LogRecord { time_unix_nano: 1, ..LogRecord::default() }];
    let scope_logs = vec![ScopeLogs { log_records, ..ScopeLogs::default() }];
    let resource_logs = vec![ResourceLogs { scope_logs, ..ResourceLogs::default() }];
    let metrics = vec![Metric { name: "gen_ai.token.sum".into(), ..Metric::default() }];
    let scope_metrics = vec![ScopeMetrics { metrics, ..ScopeMetrics::default() }];
    let resource_metrics = vec![ResourceMetrics { scope_metrics, ..ResourceMetrics::default() }];
    let messages = [
        ExportLogsServiceRequest { resource_logs }.encode_to_vec(),
        spans,
        ExportMetricsServiceRequest { resource_metrics }.encode_to_vec(),
    ];
    for bytes in [
        messages.concat(),
        gzip(&messages.concat()),
        messages.iter().flat_map(|message| framed(message)).collect(),
        messages.iter().flat_map(|message| framed(&zstd(message))).collect(),
    ] {
        let (found, report) = traces_and_report(bytes);
        assert_eq!((report.skipped_logs, report.skipped_metrics, report.problem_count), (1, 1, 0));
        assert_eq!(found, traces(recording()));
    }
}

#[test]
fn a_document_too_large_for_one_chunk_reads_like_its_lines() {
    let groups: Vec<_> = (1..=36)
        .map(|trace| {
            let resource = json!({"attributes": attributes(&[("padding", &"[,".repeat(250_000))])});
            let other = json!({"resource": resource, "scopeSpans": []});
            format!("{other},{}", json!({"scopeSpans": [{"spans": [chat(trace, trace, "Open?")]}]}))
        })
        .collect();
    let expected = traces(request(&(1..=36).map(|n| chat(n, n, "Open?")).collect::<Vec<_>>()));
    let one_line = format!(r#"{{"trace":{{"resourceSpans":[{}]}},"after":1}}"#, groups.join(","));
    assert_eq!(traces(&one_line), expected);

    let array = format!("Spans:\n[\n  {}\n  ?\n]\n", groups.join(",\n  "));
    let (found, report) = traces_and_report(array);
    assert_eq!((found, report.problems[0].line(), report.problem_count), (expected, Some(39), 1));

    let (_, report) = traces_and_report(one_line.replace("\"after\"", "?"));
    let column = one_line.find("\"after\"").unwrap() + 1;
    assert!(report.problems[0].to_string().ends_with(&format!("(column {column})")), "{report:?}");
}

#[test]
fn a_native_trace_is_never_cut_and_wins_over_the_columns_beside_it() {
    let data = json!({"text": "x".repeat(1 << 20)});
    let events = vec![json!({"type": "custom", "id": "e", "name": "note", "data": data}); 9];
    let columns = r#""id":1,"trace_id":2,"name":"row","start_time":3"#;
    let found =
        traces(format!(r#"{{{columns},"trace":{{"items":[],"events":{}}}}}"#, json!(events)));
    assert_eq!((found.len(), found[0].events().len()), (1, 9));
}
