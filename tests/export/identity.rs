//! Trace → OTLP → Trace changes nothing, and spans that are no whole export lose nothing.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::generate::{Generator, message};
use crate::support::{Span, convert, export, import, lines, list, named, recording, run, trip};

fn wild_traces(seed: u64, count: usize) -> Vec<Value> {
    let mut generator = Generator(Rng::with_seed(seed));
    (0..count).map(|tag| generator.wild(tag)).collect()
}

/// Compares text, which also tells 1 from 1.0 and 0.0 from -0.0.
fn assert_same(mut restored: Vec<Value>, traces: &[Value]) {
    restored.sort_by_key(|trace| trace["tag"].as_u64());
    for (restored, trace) in restored.iter().zip(traces) {
        assert_eq!(restored.to_string(), trace.to_string());
    }
    assert_eq!(restored.len(), traces.len());
}

#[test]
fn any_trace_comes_back_through_both_encodings() {
    for (seed, format) in [(1, "otlp-json"), (2, "otlp-proto")] {
        let traces = wild_traces(seed, 250);
        assert_same(convert(&run(&["convert", "--to", format], &lines(&traces))), &traces);
    }
}

#[test]
fn order_batching_and_duplicates_of_the_spans_do_not_matter() {
    let traces = wild_traces(3, 80);
    let mut spans = export(&lines(&traces));
    let mut rng = Rng::with_seed(3);
    spans.extend(spans.clone().into_iter().filter(|_| rng.bool()));
    rng.shuffle(&mut spans);
    for span in &mut spans {
        rng.shuffle(span.json["attributes"].as_array_mut().unwrap());
    }
    assert_same(import(&spans), &traces);
}

#[test]
fn converted_recordings_come_back() {
    for name in ["otel-openai-delegate", "otel-openai-v2-failure", "pydantic-ai-delegate"] {
        for flags in [&["convert"][..], &["convert", "--lean"]] {
            let traces = run(flags, &recording(name));
            assert_same(import(&export(&traces)), &convert(&traces));
        }
    }
}

#[test]
fn a_backend_that_keeps_no_scope_changes_nothing() {
    for name in ["otel-openai-delegate", "otel-openai-v2-failure", "pydantic-ai-delegate"] {
        let traces = run(&["convert"], &recording(name));
        let mut spans = export(&traces);
        spans.iter_mut().for_each(|span| span.scope = json!({}));
        assert_same(import(&spans), &convert(&traces));
    }
}

/// The file was written by the first release. It must never be written again.
#[test]
fn spans_of_stored_format_1_still_come_back() {
    let stored = include_bytes!("format-1.otlp.jsonl");
    let traces = include_bytes!("format-1.traces.jsonl");
    assert_same(convert(stored), &convert(traces));
}

#[test]
fn traces_that_share_an_id_or_have_none_stay_apart() {
    let trace = |(tag, id): (usize, &str)| {
        let items = [message("user", "Hello")];
        json!({"FORMAT": "open_responses", "items": items, "metadata": {"trace_id": id}, "tag": tag})
    };
    let hex = "0af7651916cd43dd8448eb211c80319c";
    let traces: Vec<_> = [hex, hex, "run", "run"].into_iter().enumerate().map(trace).collect();
    let spans = export(&lines(&traces));
    assert_eq!(spans[0].field("traceId"), hex);
    assert_same(import(&spans), &traces);
}

#[test]
fn the_newest_revision_replaces_the_others_under_the_same_ids() {
    let mut first = trip();
    first["metadata"] = json!({"trace_id": "a".repeat(32), "extra": {"revision": 1}});
    let mut second = first.clone();
    second["metadata"]["extra"]["revision"] = 2.into();
    first["events"].as_array_mut().unwrap().truncate(9);
    first["items"].as_array_mut().unwrap().truncate(4);

    let (old, new) = (export(&lines(&[first])), export(&lines(&[second.clone()])));
    assert!(old.iter().all(|span| new.iter().any(|it| it.field("spanId") == span.field("spanId"))));
    assert_same(import(&[new, old].concat()), &[second]);
}

fn model_calls(trace: &Value) -> usize {
    list(&trace["events"]).iter().filter(|event| event["type"] == "model_call_event").count()
}

#[test]
fn spans_that_were_changed_on_the_way_convert_as_they_now_are() {
    let spans = export(&lines(&[trip()]));

    let mut missing = spans.clone();
    missing.retain(|span| span.field("name") != "chat gpt-5-mini");
    assert_eq!(model_calls(&import(&missing)[0]), 3);

    let mut foreign = named(&spans, "execute_tool book_hotel").clone();
    foreign.json["parentSpanId"] = foreign.json["spanId"].take();
    foreign.json["spanId"] = "00000000000000ff".into();
    foreign.json["name"] = "SELECT rooms".into();
    foreign.json["attributes"] = json!([]);
    let mixed = &import(&[&spans[..], &[foreign]].concat())[0];
    assert!(mixed.to_string().contains("SELECT rooms"));
    assert_eq!(model_calls(mixed), 4);

    let mask = |span: &Span| {
        let json = serde_json::from_str(&span.json.to_string().replace("Spiez", "***")).unwrap();
        Span { json, ..span.clone() }
    };
    let masked = &import(&spans.iter().map(mask).collect::<Vec<_>>())[0];
    assert_eq!(list(&masked["items"]).last().unwrap()["content"][0]["text"], "*** is full, sorry.");
}

#[test]
fn a_trace_past_every_sdk_limit_comes_back_from_spans_within_them() {
    let wide: Value = (0..300).map(|at| (format!("key{at}"), at)).collect();
    let custom = |at| json!({"type": "custom", "id": format!("e{at}"), "name": "tick", "data": {}});
    let mut events: Vec<_> = (0..300).map(custom).collect();
    events[0]["data"] = wide.clone();
    events.push(json!({"type": "model_call_event", "id": "call", "model": "m", "input_context": [],
        "output_items": [], "metadata": {"request": wide, "spans": [
            {"span_id": "00000000000000a1", "attributes": wide, "events": vec![json!({"name": "chunk"}); 300]}]}}));
    let traces = [json!({"FORMAT": "open_responses", "items": [], "events": events})];

    let spans = export(&lines(&traces));
    for span in &spans {
        let events = list(&span.json["events"]);
        let lists = events.iter().chain([&span.json]).map(|owner| list(&owner["attributes"]));
        assert!(lists.chain([events]).all(|list| list.len() <= 128), "{}", span.field("name"));
    }
    assert_same(import(&spans), &traces);
}

#[test]
fn spans_nested_five_thousand_deep_come_back() {
    let begin = |at: usize| {
        json!({"type": "span_begin", "id": "", "name": "step", "span_id": format!("s{}", at + 1),
            "parent_span_id": format!("s{at}")})
    };
    let events: Vec<_> = (0..5000).map(begin).collect();
    let traces = [json!({"FORMAT": "open_responses", "items": [], "events": events})];
    assert_same(convert(&run(&["convert", "--to", "otlp-proto"], &lines(&traces))), &traces);
}
