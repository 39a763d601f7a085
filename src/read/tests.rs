//! One span as each product writes it, and what each must be read as.

use serde_json::{Value as Json, json};

use super::*;
use crate::otlp::protobuf::{decode_logs, decode_traces, encode_logs, encode_traces};
use crate::telemetry::{Log, Span};
use crate::telemetry::{SpanKind, StatusCode, Value};

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const SPAN: &str = "b7ad6b7169203331";
const PARENT: &str = "00f067aa0ba902b7";
const START: u64 = 1_700_000_000_250_000_000;

#[derive(Default)]
struct Collected {
    spans: Vec<u8>,
    parts: Vec<u8>,
    logs: Vec<u8>,
}

impl Sink for Collected {
    fn spans(&mut self, spans: Vec<Span<'_>>) {
        encode_traces(&spans, &mut self.spans);
    }

    fn logs(&mut self, logs: Vec<Log<'_>>) {
        encode_logs(&logs, &mut self.logs);
    }

    fn part(&mut self, part: Span<'_>) {
        encode_traces(&[part], &mut self.parts);
    }

    fn native(&mut self, json: crate::json::Json<'_>, _: NativeForm, _: Place) {
        let json = json.raw();
        panic!("read as a native Trace: {json}");
    }

    fn begin_row(&mut self) {}

    fn label_row(&mut self, _: &str) {}
}

/// The records of a text that must have no errors.
fn read(text: impl ToString) -> (Vec<Span<'static>>, Vec<Log<'static>>) {
    let (text, mut found) = (text.to_string(), Collected::default());
    let mut findings = Findings::default();
    for chunk in Chunks::new(Ok(Box::new(text.as_bytes()))) {
        findings.append(read_chunk(&chunk.unwrap(), &mut found));
    }
    assert_eq!(findings.verdict().0.first, []);
    let mut spans = decode_traces(found.spans.leak()).unwrap().spans;
    join_parts(decode_traces(found.parts.leak()).unwrap().spans, &mut spans);
    (spans, decode_logs(found.logs.leak()).unwrap().logs)
}

fn attributes(span: &Span<'_>) -> Json {
    Value::Map(span.attributes.clone()).to_json()
}

fn named<'s>(spans: &'s [Span<'s>], name: &str) -> &'s Span<'s> {
    spans.iter().find(|span| span.name == name).unwrap_or_else(|| panic!("no span {name}"))
}

/// A failed client span of 1.5 seconds with one attribute and one event, from the service `shop`.
#[track_caller]
fn assert_is_the_span(text: impl ToString) {
    let (spans, _) = read(text);
    let [span] = &spans[..] else { panic!("{} spans", spans.len()) };
    let ids = (span.trace_id.hex(), span.span_id.hex(), span.parent.unwrap().hex());
    assert_eq!(ids, (TRACE.into(), SPAN.into(), PARENT.into()));
    assert_eq!((&*span.name, span.kind), ("chat", SpanKind::Client));
    assert_eq!((span.start, span.end), (START, START + 1_500_000_000));
    assert_eq!((span.status, &*span.status_message), (StatusCode::Error, "refused"));
    assert_eq!(attributes(span), json!({"gen_ai.request.model": "m"}));
    let [event] = &span.events[..] else { panic!("{} events", span.events.len()) };
    assert_eq!((&*event.name, event.time), ("retry", START));
    assert_eq!(Value::Map(event.attributes.clone()).to_json(), json!({"why": "busy"}));
    assert_eq!(span.origin.resource.str("service.name"), Some("shop"));
}

#[test]
fn the_alias_table_has_one_row_for_each_field_in_order() {
    assert!(ALIASES.iter().enumerate().all(|(index, (field, _))| *field as usize == index));
}

#[test]
fn jaeger_keeps_kind_status_and_scope_in_tags() {
    let tag = |key: &str, value: Json| json!({"key": key, "type": "string", "value": value});
    let trace = json!({
        "traceID": &TRACE[1..],
        "spans": [{
            "traceID": &TRACE[1..], "spanID": SPAN, "operationName": "chat", "processID": "p1",
            "references": [
                {"refType": "FOLLOWS_FROM", "traceID": TRACE, "spanID": "1"},
                {"refType": "CHILD_OF", "traceID": TRACE, "spanID": &PARENT[2..]},
            ],
            "startTime": START / 1000, "duration": 1_500_000, "flags": 1, "warnings": null,
            "tags": [
                tag("gen_ai.request.model", json!("m")), tag("span.kind", json!("client")),
                tag("error", json!(true)), tag("otel.status_description", json!("refused")),
                tag("otel.scope.name", json!("app")),
            ],
            "logs": [{
                "timestamp": START / 1000,
                "fields": [tag("event", json!("retry")), tag("why", json!("busy"))],
            }],
        }],
        "processes": {"p1": {"serviceName": "shop", "tags": []}},
    });
    assert_is_the_span(&trace);
    assert_is_the_span(json!({"data": [&trace], "errors": null}));
    let span = &read(trace).0[0];
    assert_eq!((&*span.origin.scope_name, span.links.len()), ("app", 1));
}

#[test]
fn zipkin_annotations_are_read_as_each_exporter_writes_them() {
    for annotation in [
        r#"{"retry": {"why": "busy"}}"#,
        r#""retry":{"why":"busy"}"#,
        r#"retry: {"why":"busy"}"#,
        r#"retry|{"why":"busy"}|0"#,
    ] {
        assert_is_the_span(json!([[{
            "traceId": TRACE, "id": SPAN, "parentId": PARENT, "name": "chat", "kind": "CLIENT",
            "timestamp": START / 1000, "duration": 1_500_000,
            "localEndpoint": {"serviceName": "shop"},
            "tags": {"gen_ai.request.model": "m", "error": "refused", "otel.status_code": "ERROR"},
            "annotations": [{"timestamp": START / 1000, "value": annotation}],
        }]]));
    }
}

fn python_span() -> Json {
    json!({
        "name": "chat",
        "context": {"trace_id": format!("0x{TRACE}"), "span_id": format!("0x{SPAN}")},
        "kind": "SpanKind.CLIENT", "parent_id": format!("0x{PARENT}"),
        "start_time": "2023-11-14T22:13:20.250000Z", "end_time": "2023-11-14T22:13:21.750000Z",
        "status": {"status_code": "ERROR", "description": "refused"},
        "attributes": {"gen_ai.request.model": "m"},
        "events": [{
            "name": "retry", "timestamp": "2023-11-14T22:13:20.250000Z",
            "attributes": {"why": "busy"},
        }],
        "links": [], "resource": {"attributes": {"service.name": "shop"}, "schema_url": ""},
    })
}

#[test]
fn a_python_span_is_found_wherever_a_program_or_log_store_puts_it() {
    let span = python_span();
    assert_is_the_span(format!("[1] start\n{{'a': 1}}\n{span:#}\n{{\"level\":1}}\n[done] {{x}}\n"));
    assert_is_the_span(format!("12:00:01 INFO {{main}} exported {span}\nbye\n"));
    assert_is_the_span(span.to_string().replace('"', "'"));
    assert_is_the_span(json!([span.to_string()]));
    assert_is_the_span(json!(span.to_string()));
    assert_is_the_span(json!(format!("Trace(root={})", span.to_string().replace('"', "'"))));
    assert_is_the_span(json!({"log": span.to_string(), "stream": "stdout"}));
    assert_is_the_span(json!({"events": [{"timestamp": 1, "message": span.to_string()}]}));
    assert_is_the_span(json!({"hits": {"hits": [{"_id": "x", "_source": span}]}}));
}

#[test]
fn a_log_line_with_trace_ids_is_no_span() {
    let line = json!({"name": "app", "time": 1, "trace_id": TRACE, "span_id": SPAN, "msg": "hi"});
    assert_is_the_span(format!("{line}\n{}", python_span()));
}

#[test]
fn javascript_counts_kinds_from_zero() {
    assert_is_the_span(json!({
        "name": "chat", "kind": 2, "_spanContext": {"traceId": TRACE, "spanId": SPAN},
        "parentSpanContext": {"traceId": TRACE, "spanId": PARENT},
        "startTime": [1_700_000_000, 250_000_000], "duration": [1, 500_000_000], "ended": true,
        "status": {"code": 2, "message": "refused"}, "attributes": {"gen_ai.request.model": "m"},
        "events": [{"name": "retry", "time": [1_700_000_000, 250_000_000], "attributes": {"why": "busy"}}],
        "resource": {"_rawAttributes": [["service.name", "shop"]]},
    }));
}

#[test]
fn go_wraps_its_values() {
    let pair = |key, value| json!([{"Key": key, "Value": {"Type": "STRING", "Value": value}}]);
    assert_is_the_span(json!({
        "Name": "chat", "SpanContext": {"TraceID": TRACE, "SpanID": SPAN}, "SpanKind": 3,
        "Parent": {"TraceID": TRACE, "SpanID": PARENT}, "ChildSpanCount": 0, "DroppedLinks": 0,
        "StartTime": "2023-11-14T23:13:20.25+01:00", "EndTime": "2023-11-14T23:13:21.75+01:00",
        "Attributes": pair("gen_ai.request.model", "m"), "Resource": pair("service.name", "shop"),
        "Events": [{"Name": "retry", "Attributes": pair("why", "busy"), "Time": "2023-11-14T22:13:20.25Z"}],
        "Status": {"Code": "Error", "Description": "refused"},
    }));
}

#[test]
fn clickhouse_has_events_in_parallel_columns() {
    let printed = json!("[datetime.datetime(2023, 11, 14, 22, 13, 20, 250000)]");
    for times in [json!(["2023-11-14 22:13:20.250000000"]), printed] {
        assert_is_the_span(json!({
            "Timestamp": "2023-11-14 22:13:20.250000000", "Duration": "1500000000",
            "TraceId": TRACE, "SpanId": SPAN, "ParentSpanId": PARENT, "SpanName": "chat",
            "SpanKind": "Client", "ServiceName": "shop", "ResourceAttributes": {},
            "SpanAttributes": {"gen_ai.request.model": "m"},
            "StatusCode": "Error", "StatusMessage": "refused", "Links.Attributes": [],
            "Events.Timestamp": times, "Events.Name": ["retry"], "Events.Attributes": [{"why": "busy"}],
        }));
    }
}

#[test]
fn flat_spans_may_have_times_in_any_unit_and_columns_as_json_text() {
    let starts = [json!(1_700_000_000.25), json!(START / 1_000_000), json!(START.to_string())];
    for start in starts {
        assert_is_the_span(json!({"trace_id": TRACE, "spans": {"any": {
            "span_id": SPAN, "parent_span_id": PARENT, "name": "chat", "kind": 3,
            "start_time": start, "duration_ms": 1500, "status": "error", "status_message": "refused",
            "attributes": r#"{"gen_ai.request.model": "m"}"#, "service_name": "shop",
            "span_events": json!([{"event_name": "retry", "timestamp": START, "attributes": {"why": "busy"}}]).to_string(),
        }}}));
    }
}

#[test]
fn what_cannot_be_read_as_a_field_is_kept_as_an_attribute() {
    let mut span = python_span();
    (span["end_time"], span["tenant"]) = (json!("soon"), json!(7));
    let expected = json!({"gen_ai.request.model": "m", "end_time": "soon", "tenant": 7});
    assert_eq!(attributes(&read(span).0[0]), expected);
}

#[test]
fn a_duration_without_a_start_gives_no_end() {
    let span = json!({"traceId": TRACE, "id": SPAN, "name": "chat", "duration": 5});
    assert_eq!(read(span).0[0].end, 0);
}

#[test]
fn nesting_up_to_the_limit_is_read() {
    let nested = |inner: String| format!("{}{inner}{}", r#"{"a":"#.repeat(250), "}".repeat(250));
    assert_is_the_span(nested(python_span().to_string()));
    let deep = python_span().to_string().replace(r#""m""#, &nested("1".into()));
    assert_eq!(read(deep).0.len(), 1);
}

#[test]
fn phoenix_nesting_is_undone_and_payloads_stay_whole() {
    let call = json!({"tool_call": {"function": {"name": "f", "arguments": "{}"}}});
    let messages = json!([{"message": {"role": "assistant", "tool_calls": [call]}}]);
    let structured = json!([{"role": "user", "parts": []}]);
    let rest = json!({"data": [{
        "name": "llm", "span_kind": "LLM", "start_time": START / 1_000_000,
        "context": {"trace_id": TRACE, "span_id": SPAN},
        "attributes": {
            "llm": {"output_messages": messages, "token_count": {"prompt": 3}},
            "gen_ai": {"input": {"messages": structured}}, "metadata": {"a": {"b": 1}},
        },
    }]});
    let row = json!({
        "name": "llm", "span_kind": "LLM", "start_time": START / 1_000_000,
        "context.trace_id": TRACE, "context.span_id": SPAN, "attributes.tool.name": null,
        "attributes.llm.output_messages": [{
            "message.role": "assistant",
            "message.tool_calls": [{"tool_call.function.name": "f", "tool_call.function.arguments": "{}"}],
        }],
        "attributes.llm.token_count.prompt": 3, "attributes.metadata": {"a": {"b": 1}},
        "attributes.gen_ai": {"input": {"messages": structured}},
    });
    let expected = json!({
        "openinference.span.kind": "LLM", "llm.token_count.prompt": 3, "metadata": {"a": {"b": 1}},
        "llm.output_messages.0.message.role": "assistant", "gen_ai.input.messages": structured,
        "llm.output_messages.0.message.tool_calls.0.tool_call.function.name": "f",
        "llm.output_messages.0.message.tool_calls.0.tool_call.function.arguments": "{}",
    });
    for text in [rest, row] {
        let span = &read(text).0[0];
        assert_eq!((span.span_id.hex(), span.start), (SPAN.into(), START));
        assert_eq!(attributes(span), expected);
    }
}

#[test]
fn the_root_gets_what_any_agent_and_mlflow_say_beside_the_spans() {
    let trace_id = u128::from_str_radix(TRACE, 16).unwrap();
    let any_agent = format!(
        r#"{{"spans": [{{"name": "run", "start_time": {START}, "attributes": {{}},
            "parent": {{"trace_id": null, "span_id": null}},
            "context": {{"trace_id": {trace_id}, "span_id": 255}}}}], "final_output": {{"n": 1}}}}"#
    );
    let span = &read(any_agent).0[0];
    assert_eq!((span.trace_id.hex(), span.span_id.hex()), (TRACE.into(), format!("{:016x}", 255)));
    assert_eq!(attributes(span), json!({"gen_ai.final_output": {"n": 1}}));

    let mlflow = json!({
        "info": {"trace_id": "tr-1", "trace_metadata": {"mlflow.trace.session": "s"}},
        "data": {"spans": [{
            "trace_id": "CvdlGRbNQ92ESOshHIAxnA==", "span_id": "t61rcWkgMzE=", "name": "run",
            "parent_span_id": "", "start_time_unix_nano": START, "attributes": {},
        }]},
    });
    let span = &read(mlflow).0[0];
    assert_eq!((span.trace_id.hex(), attributes(span)), (TRACE.into(), json!({"session.id": "s"})));
}

#[test]
fn console_exporters_give_their_spans_and_logs() {
    let (spans, _) = read(include_str!("../../tests/fixtures/node-console.txt"));
    let (chat, agent) = (named(&spans, "chat small"), named(&spans, "invoke_agent clerk"));
    assert_eq!((chat.parent, chat.kind), (Some(agent.span_id), SpanKind::Client));
    assert_eq!((chat.end - chat.start, &*chat.events[0].name), (170_909, "first_token"));
    assert!(
        chat.attributes.str("note").unwrap().ends_with("really\nand \"it's\" a `second` line\x1b")
    );

    let (spans, logs) = read(include_str!("../../tests/fixtures/python-console-logs.txt"));
    assert_eq!(
        logs.iter().map(Log::name).collect::<Vec<_>>(),
        ["gen_ai.user.message", "gen_ai.choice"]
    );
    assert_eq!(logs[0].body.to_json(), json!({"content": "Is it open?"}));
    assert_eq!(
        (logs[1].trace_id, logs[1].span_id),
        (Some(spans[0].trace_id), Some(spans[0].span_id))
    );
}

#[test]
fn a_duration_takes_no_unit_from_another_column() {
    let mut span = json!({
        "trace_id": TRACE, "span_id": SPAN, "name": "chat", "start_time": 1_700_000_000.25,
        "duration": 1500,
    });
    let unknown = &read(&span).0[0];
    assert_eq!((unknown.end, attributes(unknown)), (START, json!({"duration": 1500})));
    span["SpanName"] = json!("chat");
    assert_eq!(read(&span).0[0].end, START + 1500);
}

#[test]
fn an_offset_beside_a_date_is_no_start() {
    let span = json!({
        "trace_id": TRACE, "span_id": SPAN, "name": "chat", "timestamp": START, "duration_ms": 2,
        "start_time_ms": 0.5, "end_time_ms": 2.5,
    });
    let span = &read(span).0[0];
    assert_eq!((span.start, span.end), (START, START + 2_000_000));
}

fn long_request(before: &str, after: &str) -> String {
    let span = |id: u32| json!({"traceId": TRACE, "spanId": format!("{id:016x}"), "name": "x".repeat(9000)});
    let spans: Vec<_> = (1..=2000).map(span).collect();
    let group = format!(
        "{before}\"scopeSpans\":[{}]{after}",
        json!({"scope": {"name": "app"}, "spans": spans})
    );
    format!("{{\"resourceSpans\":[{{{group}}}]}}")
}

#[test]
fn one_long_document_is_read_in_pieces_that_keep_its_resource_and_scope() {
    let resource =
        r#""resource":{"attributes":[{"key":"service.name","value":{"stringValue":"shop"}}]}"#;
    let text = long_request(&format!("{resource},"), "");
    let chunks = Chunks::new(Ok(Box::new(text.as_bytes())));
    assert!(chunks.map(|chunk| chunk.unwrap().size()).max().unwrap() < text.len() * 2 / 3);
    let (spans, _) = read(&text);
    assert_eq!(spans.len(), 2000);
    assert!(spans.iter().all(|span| {
        span.origin.scope_name == "app" && span.origin.resource.str("service.name") == Some("shop")
    }));

    let late = long_request("", &format!(",{resource}"));
    let last = Chunks::new(Ok(Box::new(late.as_bytes()))).last().unwrap().unwrap();
    let errors = read_chunk(&last, &mut Collected::default()).errors;
    assert!(errors.first[0].cause.starts_with("`resource` follows a list too long"));
}
