//! Bad input is named, and the rest converts.

use std::io::{self, Read};

use super::files::{framed, gzip};
use super::*;

fn line(trace: u64) -> String {
    request(&[chat(trace, trace, &format!("Q{trace}"))])
}

#[test]
fn a_bad_line_is_reported_with_its_number_and_cause() {
    let deep = "[".repeat(100_000);
    let no_id = line(2).replace(&format!("{:032x}", 2), "");
    for (bad, cause) in [
        (&line(2)[..line(2).len() - 4], "cut short"),
        (r#"{"resourceSpans":["#, "cut short"),
        (r#"{"resourceSpans" []}"#, "expected a colon (column 18)"),
        (r#"{"resourceSpans":7}"#, "expected a list"),
        (r#"{"other":1}"#, "no known format"),
        (r#"{"items":[{"type":"sk-secret"}],"events":"sk-secret"}"#, "invalid Trace"),
        ("{oops}", "not JSON"),
        ("oops", "not JSON"),
        (&deep, "more than 256 levels"),
        (no_id.trim_end(), "has no valid trace id"),
    ] {
        let found = run(&[], format!("{}\n{bad}\n{}", line(1), line(3)));
        let message = found.stderr.lines().next().unwrap();
        assert!(message.starts_with("<stdin>: line 3: ") && message.contains(cause), "{message}");
        assert!(!found.stderr.contains("sk-secret"), "{message}");
        assert_eq!(
            (found.code, questions(&traces(found.stdout))),
            (1, vec!["Q1".into(), "Q3".into()])
        );
    }
}

#[test]
fn line_numbers_hold_across_chunks_and_only_the_first_problems_are_listed() {
    let input = line(1).repeat(3000) + &"oops\n".repeat(100);
    let (found, report) = traces_and_report(input);
    assert_eq!((found.len(), report.problem_count, report.problems.len()), (1, 100, 20));
    assert_eq!((report.problems[0].input(), report.problems[0].line()), ("input", Some(3001)));
}

#[test]
fn a_document_cut_short_gives_its_whole_spans() {
    let whole =
        format!("{:#}", request(&[chat(1, 0, "Q1"), chat(2, 1, "Q2")]).parse::<Value>().unwrap());
    let (found, report) = traces_and_report(&whole[..whole.rfind("traceId").unwrap() + 45]);
    assert_eq!(questions(&found), ["Q1"]);
    assert!(report.problems[0].to_string().contains("cut short"));
}

#[test]
fn a_damaged_span_among_a_programs_output_is_reported() {
    for name in ["node-console.txt", "python-console-logs.txt"] {
        let text = std::fs::read_to_string(format!("tests/fixtures/{name}")).unwrap();
        assert_eq!(traces(&text)[0].last_assistant_text().unwrap(), "Yes, it's open.\nUntil six.");
        let (_, report) = traces_and_report(&text[..text.len() - 30]);
        assert_eq!(report.problem_count, 1, "{name}");
    }
}

#[test]
fn binary_input_cut_short_gives_what_came_before() {
    let message = |trace| framed(&run(&["--to", "otlp-proto"], line(trace)).stdout);
    let compressed = |trace| gzip(line(trace).as_bytes());
    for (first, second) in [(message(1), message(2)), (compressed(1), compressed(2))] {
        let (found, report) = traces_and_report([&first, &second[..second.len() / 2]].concat());
        assert_eq!(questions(&found), ["Q1"]);
        assert!(report.problems[0].to_string().contains("cut short"), "{report:?}");
    }
}

#[test]
fn text_in_a_legacy_encoding_converts_and_is_reported() {
    let latin1: Vec<u8> = request(&[chat(1, 0, "Zürich")]).chars().map(|c| c as u8).collect();
    let (found, report) = traces_and_report(latin1);
    assert_eq!(questions(&found), ["Z\u{fffd}rich"]);
    assert!(report.problems[0].to_string().contains("not UTF-8"));
}

#[test]
fn a_length_past_the_limit_is_refused_without_reading_on() {
    let endless = [framed(b"{}"), vec![0xff; 4]].concat();
    let input = endless.chain(io::repeat(0));
    let error = Converter::new().with_reader("input", input).collect().unwrap_err();
    assert!(error.to_string().contains("byte 6: invalid protobuf: a message is larger"), "{error}");
}

#[test]
fn no_prefix_of_any_input_panics() {
    let inputs = [
        std::fs::read("tests/fixtures/node-console.txt").unwrap(),
        line(1).replace("Q1", "東京").into_bytes(),
        framed(&run(&["--to", "otlp-proto"], line(1)).stdout),
    ];
    for input in inputs {
        assert_eq!(traces(&input).len(), 1);
        for end in 0..input.len() {
            assert!(traces_and_report(&input[..end]).0.len() <= 1);
        }
    }
}
