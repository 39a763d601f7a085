//! Spans and logs that are redacted before they are converted, as the sidecar does it.

#[path = "../../tests/redact/structure.rs"]
mod structure;

use serde_json::{Value, json};

use super::{Category, Redactor};
use crate::dialect::Mapping;
use crate::json::Document;
use crate::mapping::{Options, to_trace};
use crate::otlp;
use crate::telemetry::{Records, Span};
use structure::structure;

/// What a recording's records hold once redacted, and their Trace.
fn redacted(recording: &str, redactor: &Redactor) -> (String, Value) {
    let documents: Vec<_> = recording.lines().map(|line| Document::parse(line).unwrap()).collect();
    let mut records = Records::default();
    for batch in documents.iter().map(|document| otlp::json::decode(document.root()).unwrap()) {
        records.spans.extend(batch.spans);
        records.logs.extend(batch.logs);
    }
    records.trace_id = records.spans[0].trace_id;
    redactor.redact_records(&mut records.spans, &mut records.logs, Mapping::default().tables());
    (format!("{records:?}"), json!(to_trace(records, &Options::default()).unwrap()))
}

const RECORDINGS: [&str; 3] = [
    include_str!("../../tests/fixtures/otel-openai-delegate.otlp.jsonl"),
    include_str!("../../tests/fixtures/otel-openai-v2-failure.otlp.jsonl"),
    include_str!("../../tests/fixtures/pydantic-ai-delegate.otlp.jsonl"),
];

const WORDS: &str = "Oslo|Atlantis|Cloudy|Lisbon|umbrella|travellers|trips";

#[test]
fn repeated_history_still_matches_and_an_outline_keeps_the_structure() {
    let words = regex::Regex::new(WORDS).unwrap();
    for redactor in [Redactor::new().with_regex(words.clone()), Redactor::new().without_content()] {
        for recording in RECORDINGS {
            let (records, trace) = redacted(recording, &redactor);
            assert_eq!(words.find(&records), None);
            assert_eq!(structure(&trace), structure(&redacted(recording, &Redactor::new()).1));
        }
    }
}

fn attribute_after(redactor: &Redactor, key: &str, value: &str) -> Value {
    let mut span = Span::default();
    span.attributes.push(key, value);
    redactor.redact_records(std::slice::from_mut(&mut span), &mut [], Mapping::default().tables());
    span.attributes.get(key).unwrap().to_json()
}

#[test]
fn an_applications_data_is_content_even_under_keys_that_messages_have() {
    let person = json!({"name": "Ada", "id": "Ada", "type": "Ada", "role": "Ada", "model": "Ada", "temperature": 39, "Ada": 39});
    let call = json!({"type": "tool_use", "name": "find", "input": {"tool": {"name": "Ada"}}});
    let redactor = Redactor::new().without_content();
    for key in [
        "output.value",
        "gen_ai.tool.call.result",
        "app.patient",
        "customer.name",
        "tool.parameters.model.name",
    ] {
        for value in [
            "Ada".to_owned(),
            "39".to_owned(),
            person.to_string(),
            json!([call, person.to_string()]).to_string(),
        ] {
            let left = attribute_after(&redactor, key, &value).to_string();
            assert!(!left.contains("Ada") && !left.contains("39"), "{key}: {left}");
        }
    }
}

#[test]
fn structured_attributes_hide_no_credential() {
    let given = json!({"password": {"old": "planted"}, "headers": [["cookie", "planted"]], "env": {"name": "A_SECRET", "value": "planted"}});
    let (text, mut span) = (given.to_string(), Span::default());
    let document = Document::parse(&text).unwrap();
    span.attributes.push("given", otlp::json::field::plain(document.root()));
    let redactor = Redactor::new().with_category(Category::Secrets);
    redactor.redact_records(std::slice::from_mut(&mut span), &mut [], Mapping::default().tables());
    let left = span.attributes.get("given").unwrap().to_json_text();
    assert_eq!(left.matches("[REDACTED:secret]").count(), 3, "{left}");
}

#[test]
fn a_token_count_survives_any_pattern_and_a_token_does_not() {
    let redactor = Redactor::new().with_category(Category::Secrets).with_pattern(r"^\d+$").unwrap();
    assert_eq!(attribute_after(&redactor, "gen_ai.usage.input_tokens", "1009"), "1009");
    assert_eq!(attribute_after(&redactor, "order", "1009"), "[REDACTED:custom]");
    assert_eq!(attribute_after(&redactor, "github.token", "f00dfeed99"), "[REDACTED:secret]");
}
