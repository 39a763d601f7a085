//! The decoders against prost, and against every spelling that OTLP/JSON has in the field.

use std::sync::Arc;

use fastrand::Rng;
use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value as Any;
use opentelemetry_proto::tonic::common::v1::{AnyValue, KeyValue};
use prost::Message;

use super::json::id::Ids;
use super::{Batch, json, protobuf};
use crate::json::Document;
use crate::telemetry::*;

fn text(rng: &mut Rng) -> Text<'static> {
    let length = rng.choice([0, 1, 3, 3, 9, 9, 70, 70, 200]).unwrap();
    (0..length).map(|_| rng.choice(['a', '"', '\\', '\n', '{', '[', 'é', '😀']).unwrap()).collect()
}

fn value(rng: &mut Rng, depth: u8) -> Value<'static> {
    match rng.u8(..if depth < 3 { 8 } else { 6 }) {
        0 => Value::Null,
        1 => Value::Bool(rng.bool()),
        2 => Value::Int(rng.i64(..) >> rng.u8(..64)),
        3 => Value::Double(rng.choice([0.0, -1.5e300, 0.1, f64::INFINITY]).unwrap()),
        4 => Value::Bytes((0..rng.u8(..5)).map(|_| rng.u8(..)).collect()),
        5 => Value::Str(text(rng)),
        6 => Value::Array((0..rng.u8(..3)).map(|_| value(rng, depth + 1)).collect()),
        _ => Value::Map(attributes(rng, depth + 1)),
    }
}

fn attributes(rng: &mut Rng, depth: u8) -> Attributes<'static> {
    Attributes((0..rng.u8(..3)).map(|_| (text(rng), value(rng, depth))).collect())
}

fn batch(seed: u64) -> Batch<'static> {
    let rng = &mut Rng::with_seed(seed);
    let mut batch = Batch::default();
    let mut origin = Arc::<Origin>::default();
    for index in 0..rng.u8(1..4) {
        if rng.bool() {
            let changed = Arc::make_mut(&mut origin);
            (changed.resource, changed.resource_schema_url) = (attributes(rng, 0), text(rng));
        } else if rng.bool() {
            let changed = Arc::make_mut(&mut origin);
            (changed.scope_name, changed.scope_version) = (text(rng), text(rng));
            (changed.scope_attributes, changed.scope_schema_url) = (attributes(rng, 0), text(rng));
        }
        let (trace_id, span_id) = (TraceId::derived(&[index]), SpanId::derived(&[index, 1]));
        batch.spans.push(Span {
            trace_id,
            span_id,
            parent: rng.bool().then(|| SpanId::derived(b"parent")),
            trace_state: text(rng),
            flags: rng.u32(..0x400),
            name: text(rng),
            kind: rng.choice(SpanKind::ALL).unwrap(),
            start: rng.u64(..),
            end: rng.u64(..2),
            status: rng.choice([StatusCode::Unset, StatusCode::Ok, StatusCode::Error]).unwrap(),
            status_message: text(rng),
            attributes: attributes(rng, 0),
            events: vec![SpanEvent { time: 7, name: text(rng), attributes: attributes(rng, 0) }],
            links: vec![Link {
                trace_id,
                span_id,
                trace_state: text(rng),
                flags: rng.u32(..0x400),
                attributes: attributes(rng, 0),
            }],
            dropped_attributes: rng.u32(..3),
            dropped_events: rng.u32(..),
            dropped_links: rng.u32(..300),
            origin: origin.clone(),
        });
        batch.logs.push(Log {
            trace_id: rng.bool().then_some(trace_id),
            span_id: rng.bool().then_some(span_id),
            flags: rng.u32(..0x100),
            time: rng.u64(..2),
            observed_time: rng.u64(..),
            event_name: text(rng),
            severity_number: rng.u32(..25),
            severity_text: text(rng),
            body: value(rng, 0),
            attributes: attributes(rng, 0),
            origin: origin.clone(),
        });
    }
    batch
}

fn from_prost(value: Option<AnyValue>) -> Value<'static> {
    match value.and_then(|any| any.value) {
        Some(Any::StringValue(text)) => text.into(),
        Some(Any::BoolValue(flag)) => Value::Bool(flag),
        Some(Any::IntValue(number)) => Value::Int(number),
        Some(Any::DoubleValue(number)) => Value::Double(number),
        Some(Any::BytesValue(bytes)) => Value::Bytes(bytes.into()),
        Some(Any::ArrayValue(list)) => {
            Value::Array(list.values.into_iter().map(Some).map(from_prost).collect())
        }
        Some(Any::KvlistValue(list)) => Value::Map(pairs(list.values)),
        _ => Value::Null,
    }
}

fn pairs(list: Vec<KeyValue>) -> Attributes<'static> {
    Attributes(list.into_iter().map(|pair| (pair.key.into(), from_prost(pair.value))).collect())
}

#[test]
fn prost_reads_our_spans_and_we_read_its() {
    for seed in 0..40 {
        let (spans, mut bytes) = (batch(seed).spans, Vec::new());
        protobuf::encode_traces(&spans, &mut bytes);
        let request = ExportTraceServiceRequest::decode(&*bytes).unwrap();
        assert_eq!(protobuf::decode_traces(&request.encode_to_vec()).unwrap().spans, spans);

        let group = request.resource_spans[0].clone();
        let (scope, ours) = (group.scope_spans[0].clone(), &spans[0]);
        let (theirs, status) = (scope.spans[0].clone(), scope.spans[0].status.clone());
        assert_eq!(pairs(group.resource.unwrap().attributes), ours.origin.resource);
        assert_eq!(scope.scope.unwrap().version, ours.origin.scope_version);
        assert_eq!((&*theirs.trace_id, &*theirs.name), (&ours.trace_id.0[..], &*ours.name));
        assert_eq!((theirs.start_time_unix_nano, theirs.flags), (ours.start, ours.flags));
        let (their_link, link) = (&theirs.links[0], &ours.links[0]);
        assert_eq!((their_link.flags, &*their_link.trace_state), (link.flags, &*link.trace_state));
        assert_eq!(theirs.dropped_events_count, ours.dropped_events);
        assert_eq!(theirs.kind, ours.kind as i32);
        assert_eq!(status.unwrap_or_default().code, ours.status as i32);
        assert_eq!(pairs(theirs.attributes), ours.attributes);
        assert_eq!(pairs(theirs.events[0].attributes.clone()), ours.events[0].attributes);
    }
}

#[test]
fn prost_reads_our_logs_and_we_read_its() {
    for seed in 0..40 {
        let (logs, mut bytes) = (batch(seed).logs, Vec::new());
        protobuf::encode_logs(&logs, &mut bytes);
        let request = ExportLogsServiceRequest::decode(&*bytes).unwrap();
        assert_eq!(protobuf::decode_logs(&request.encode_to_vec()).unwrap().logs, logs);

        let (theirs, ours) =
            (request.resource_logs[0].scope_logs[0].log_records[0].clone(), &logs[0]);
        assert_eq!(theirs.event_name, ours.event_name);
        assert_eq!(theirs.observed_time_unix_nano, ours.observed_time);
        assert_eq!(theirs.span_id, ours.span_id.map_or(vec![], |id| id.0.to_vec()));
        assert_eq!(from_prost(theirs.body), ours.body);
    }
}

#[test]
fn damaged_protobuf_that_both_accept_reads_as_prost_reads_it() {
    let (rng, mut compared) = (&mut Rng::with_seed(1), 0);
    for seed in 0..60 {
        let mut whole = Vec::new();
        protobuf::encode_traces(&batch(seed).spans, &mut whole);
        assert!(protobuf::decode_traces(&whole[..whole.len() - 1]).is_err());
        for _ in 0..20 {
            let mut bytes = whole.clone();
            bytes[rng.usize(..whole.len().min(200))] = rng.u8(..);
            let theirs = ExportTraceServiceRequest::decode(&*bytes).map(|r| r.encode_to_vec());
            if let (Ok(ours), Ok(theirs)) = (protobuf::decode_traces(&bytes), theirs) {
                let theirs = protobuf::decode_traces(&theirs).unwrap();
                assert_eq!(format!("{ours:?}"), format!("{theirs:?}"));
                compared += 1;
            }
        }
    }
    assert!(compared > 100);
}

#[test]
fn protobuf_is_read_up_to_the_nesting_limit_and_refused_past_it() {
    let mut span = batch(0).spans.remove(0);
    for (depth, refusal) in [(256, None), (257, Some(protobuf::Error::TooDeep))] {
        let wrap = |inner, _| Value::Map(Attributes(vec![("k".into(), inner)]));
        span.attributes = Attributes(vec![("k".into(), (0..depth).fold(Value::Null, wrap))]);
        let mut bytes = Vec::new();
        protobuf::encode_traces(std::slice::from_ref(&span), &mut bytes);
        assert_eq!(protobuf::decode_traces(&bytes).err(), refusal);
    }
}

#[test]
fn json_round_trips_and_is_valid_json() {
    for seed in 0..40 {
        let (batch, mut traces, mut logs) = (batch(seed), Vec::new(), Vec::new());
        json::encode_traces(&batch.spans, &mut traces);
        json::encode_logs(&batch.logs, &mut logs);
        for (bytes, is_logs) in [(traces, false), (logs, true)] {
            serde_json::from_slice::<serde::de::IgnoredAny>(&bytes).unwrap();
            let document = Document::parse(str::from_utf8(&bytes).unwrap()).unwrap();
            let read = json::decode(document.root()).unwrap();
            assert!(if is_logs { read.logs == batch.logs } else { read.spans == batch.spans });
        }
    }
}

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const SPAN: &str = "b7ad6b7169203331";

fn with_batch<T>(text: &str, look: impl FnOnce(Batch) -> T) -> T {
    look(json::decode(Document::parse(text).unwrap().root()).unwrap())
}

fn request(members: &str) -> String {
    let span = format!(r#"{{"traceId":"{TRACE}","spanId":"{SPAN}",{members}}}"#);
    format!(r#"{{"resourceSpans":[{{"scopeSpans":[{{"spans":[{span}]}}]}}]}}"#)
}

fn check(members: &str, change: impl FnOnce(&mut Span)) {
    let (trace_id, span_id) = (TraceId::from_hex(TRACE).unwrap(), SpanId::from_hex(SPAN).unwrap());
    let mut expected = Span { trace_id, span_id, ..Span::default() };
    change(&mut expected);
    with_batch(&request(members), |batch| assert_eq!(batch.spans, [expected], "{members}"));
}

#[test]
fn every_spelling_of_a_value_is_read() {
    let bytes = || Value::Bytes(vec![0xfb, 0xff].into());
    for (written, expected) in [
        (r#"{"intValue":5}"#, Value::Int(5)),
        (r#"{"intValue":"-9223372036854775807"}"#, Value::Int(-i64::MAX)),
        (r#"{"intValue":5.0}"#, Value::Int(5)),
        (r#"{"intValue":1e2}"#, Value::Int(100)),
        (r#"{"intValue":"many"}"#, "many".into()),
        ("{}", Value::Null),
        ("null", Value::Null),
        (r#"{"stringValue":null}"#, Value::Null),
        (r#"{"stringValueStrindex":3}"#, Value::Null),
        (r#"{"stringValue":null,"boolValue":true}"#, Value::Bool(true)),
        (r#"{"arrayValue":{"values":[]}}"#, Value::Array(vec![])),
        (r#"{"arrayValue":{}}"#, Value::Array(vec![])),
        (r#"{"kvlistValue":{}}"#, Value::Map(Attributes::default())),
        (r#"{"doubleValue":"1.5"}"#, Value::Double(1.5)),
        (r#"{"doubleValue":"NaN"}"#, Value::Double(f64::NAN)),
        (r#"{"doubleValue":NaN}"#, Value::Double(f64::NAN)),
        (r#"{"doubleValue":"Infinity"}"#, Value::Double(f64::INFINITY)),
        (r#"{"doubleValue":"-Infinity"}"#, Value::Double(f64::NEG_INFINITY)),
        (r#"{"bytesValue":"+/8="}"#, bytes()),
        (r#"{"bytesValue":"+/8"}"#, bytes()),
        (r#"{"bytesValue":"-_8"}"#, bytes()),
        (r#"{"string_value":"a\ud83d"}"#, "a\u{fffd}".into()),
        (r#""bare""#, "bare".into()),
    ] {
        let text = request(&format!(r#""attributes":[{{"key":"k","value":{written}}}]"#));
        let found = with_batch(&text, |batch| format!("{:?}", batch.spans[0].attributes.0[0].1));
        assert_eq!(found, format!("{expected:?}"), "{written}");
    }
}

#[test]
fn every_spelling_of_a_field_is_read() {
    check(r#""parentSpanId":"","status":null,"unknown":[1],"kind":99"#, |_| {});
    check(r#""parentSpanId":"0000000000000000","status":{"message":null}"#, |_| {});
    check(r#""parentSpanId":null,"name":null,"traceState":null,"attributes":null"#, |_| {});
    check(r#""events":null,"endTimeUnixNano":null"#, |_| {});
    check(r#""flags":"1281","droppedEventsCount":"2""#, |s| (s.flags, s.dropped_events) = (257, 2));
    check(r#""startTimeUnixNano":1.7e18"#, |s| s.start = 1_700_000_000_000_000_000);
    check(r#""start_time_unix_nano":1700000000000000001"#, |s| s.start = 1_700_000_000_000_000_001);
    check(r#""kind":"SPAN_KIND_CLIENT""#, |s| s.kind = SpanKind::Client);
    check(r#""status":{"code":"STATUS_CODE_ERROR"}"#, |s| s.status = StatusCode::Error);
    check(r#""attributes":{"k":"v"}"#, |s| s.attributes.push("k", "v"));
    check(r#""attributes":[{"value":{"stringValue":"v"}}]"#, |s| s.attributes.push("", "v"));
    check(r#""events":[{}],"links":[{}]"#, |s| {
        (s.events, s.links) = (vec![SpanEvent::default()], vec![Link::default()]);
    });
    check(r#""endTimeUnixNano":"soon""#, |s| {
        s.attributes.push("unreadable.endTimeUnixNano", "soon")
    });
}

#[test]
fn every_spelling_of_the_envelope_is_read() {
    let plain = request(r#""name":"a""#);
    let resource = r#""resource":{"entityRefs":[{"type":"host"}]},"scopeSpans""#;
    for (from, to) in [
        ("resourceSpans", "resource_spans"),
        ("resourceSpans", "batches"),
        ("scopeSpans", "instrumentationLibrarySpans"),
        ("traceId", "trace_id"),
        (r#""scopeSpans""#, resource),
        (r#""spans""#, r#""scope":{"version":null},"spans""#),
        (TRACE, &TRACE.to_uppercase()),
        (TRACE, &format!("0x{TRACE}")),
        (TRACE, "CvdlGRbNQ92ESOshHIAxnA=="),
    ] {
        let changed = plain.replace(from, to);
        with_batch(&plain, |a| with_batch(&changed, |b| assert_eq!(a.spans, b.spans, "{to}")));
    }
    for empty in ["{}", r#"{"resourceSpans":null}"#] {
        with_batch(empty, |batch| assert_eq!(batch, Batch::default()));
    }
    let logs = r#"{"resourceLogs":[{"scopeLogs":[{"logRecords":[
        {"traceId":"ab","severityNumber":"SEVERITY_NUMBER_WARN2"}]}]}]}"#;
    with_batch(logs, |b| assert_eq!((b.logs[0].trace_id, b.logs[0].severity_number), (None, 14)));
    for wrong in ["[]", r#"{"resourceSpans":7}"#, r#"{"resourceSpans":[7]}"#] {
        assert!(json::decode(Document::parse(wrong).unwrap().root()).is_err());
    }
}

#[test]
fn a_request_with_a_missing_or_short_id_loses_only_that_span() {
    for id in ["", "abcd", "0000000000000000"] {
        with_batch(&request(r#""name":"a""#).replace(SPAN, id), |batch| {
            assert_eq!(batch.rejected[0].to_string(), r#"span "a" has no valid span id"#);
        });
    }
}

#[test]
fn ids_in_files_are_told_by_length_and_alphabet() {
    let trace = |text: &str| Ids::Any.trace(Document::parse(text).unwrap().root()).unwrap().hex();
    let span = |text: &str| Ids::Any.span(Document::parse(text).unwrap().root()).unwrap().hex();
    let decimal = u128::from_str_radix(TRACE, 16).unwrap();
    for written in [
        decimal.to_string(),
        format!("{decimal}.0"),
        format!("\"{decimal}\""),
        format!("\"{}\"", &TRACE[1..]),
        format!("\"trace_{TRACE}\""),
        r#""0af76519-16cd-43dd-8448-eb211c80319c""#.into(),
        r#""1-0af76519-16cd43dd8448eb211c80319c""#.into(),
        r#""MGFmNzY1MTkxNmNkNDNkZDg0NDhlYjIxMWM4MDMxOWM=""#.into(),
    ] {
        assert_eq!(trace(&written), TRACE, "{written}");
    }
    assert_eq!(span(r#""1234567890123456""#), "1234567890123456");
    assert_eq!(span("1234567890123456"), "000462d53c8abac0");
    assert_eq!(span(r#""t61rcWkgMzE=""#), SPAN);
    assert_eq!(span(r#""first step""#), SpanId::derived(b"first step").hex());
}
