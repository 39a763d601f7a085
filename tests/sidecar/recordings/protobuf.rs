//! A recording's OTLP/JSON as prost's types, by no code of the crate under test.

use base64::prelude::{BASE64_STANDARD, Engine};
use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::any_value::Value as Any;
use opentelemetry_proto::tonic::common::v1::{
    AnyValue, ArrayValue, InstrumentationScope, KeyValue, KeyValueList,
};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, ResourceLogs, ScopeLogs};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::span::{Event, Link};
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span, Status};
use serde_json::Value;

pub fn traces(json: &Value) -> ExportTraceServiceRequest {
    let resource_spans = list(&json["resourceSpans"], |group| ResourceSpans {
        resource: resource(group),
        schema_url: text(&group["schemaUrl"]),
        scope_spans: list(&group["scopeSpans"], |group| ScopeSpans {
            scope: scope(group),
            schema_url: text(&group["schemaUrl"]),
            spans: list(&group["spans"], span),
        }),
    });
    ExportTraceServiceRequest { resource_spans }
}

pub fn logs(json: &Value) -> ExportLogsServiceRequest {
    let resource_logs = list(&json["resourceLogs"], |group| ResourceLogs {
        resource: resource(group),
        schema_url: text(&group["schemaUrl"]),
        scope_logs: list(&group["scopeLogs"], |group| ScopeLogs {
            scope: scope(group),
            schema_url: text(&group["schemaUrl"]),
            log_records: list(&group["logRecords"], log),
        }),
    });
    ExportLogsServiceRequest { resource_logs }
}

fn span(json: &Value) -> Span {
    let status = &json["status"];
    Span {
        trace_id: id(&json["traceId"]),
        span_id: id(&json["spanId"]),
        parent_span_id: id(&json["parentSpanId"]),
        trace_state: text(&json["traceState"]),
        flags: number(&json["flags"]),
        name: text(&json["name"]),
        kind: number(&json["kind"]),
        start_time_unix_nano: number(&json["startTimeUnixNano"]),
        end_time_unix_nano: number(&json["endTimeUnixNano"]),
        attributes: pairs(&json["attributes"]),
        dropped_attributes_count: number(&json["droppedAttributesCount"]),
        dropped_events_count: number(&json["droppedEventsCount"]),
        dropped_links_count: number(&json["droppedLinksCount"]),
        status: Some(Status { code: number(&status["code"]), message: text(&status["message"]) }),
        events: list(&json["events"], |event| Event {
            time_unix_nano: number(&event["timeUnixNano"]),
            name: text(&event["name"]),
            attributes: pairs(&event["attributes"]),
            ..Event::default()
        }),
        links: list(&json["links"], |link| Link {
            trace_id: id(&link["traceId"]),
            span_id: id(&link["spanId"]),
            attributes: pairs(&link["attributes"]),
            ..Link::default()
        }),
    }
}

fn log(json: &Value) -> LogRecord {
    LogRecord {
        trace_id: id(&json["traceId"]),
        span_id: id(&json["spanId"]),
        time_unix_nano: number(&json["timeUnixNano"]),
        observed_time_unix_nano: number(&json["observedTimeUnixNano"]),
        event_name: text(&json["eventName"]),
        severity_number: number(&json["severityNumber"]),
        severity_text: text(&json["severityText"]),
        body: Some(value(&json["body"])),
        attributes: pairs(&json["attributes"]),
        ..LogRecord::default()
    }
}

fn resource(group: &Value) -> Option<Resource> {
    Some(Resource { attributes: pairs(&group["resource"]["attributes"]), ..Resource::default() })
}

fn scope(group: &Value) -> Option<InstrumentationScope> {
    let json = &group["scope"];
    let (name, version) = (text(&json["name"]), text(&json["version"]));
    let attributes = pairs(&json["attributes"]);
    Some(InstrumentationScope { name, version, attributes, dropped_attributes_count: 0 })
}

fn pairs(json: &Value) -> Vec<KeyValue> {
    list(json, |pair| KeyValue {
        key: text(&pair["key"]),
        value: Some(value(&pair["value"])),
        ..KeyValue::default()
    })
}

fn value(json: &Value) -> AnyValue {
    let member = json.as_object().and_then(|object| object.iter().next());
    let value = member.map(|(kind, json)| match kind.as_str() {
        "stringValue" => Any::StringValue(text(json)),
        "boolValue" => Any::BoolValue(json == true),
        "intValue" => Any::IntValue(number(json)),
        "doubleValue" => Any::DoubleValue(number(json)),
        "bytesValue" => Any::BytesValue(BASE64_STANDARD.decode(text(json)).unwrap()),
        "arrayValue" => Any::ArrayValue(ArrayValue { values: list(&json["values"], value) }),
        "kvlistValue" => Any::KvlistValue(KeyValueList { values: pairs(&json["values"]) }),
        other => panic!("unknown value {other}"),
    });
    AnyValue { value }
}

fn list<T>(json: &Value, read: impl Fn(&Value) -> T) -> Vec<T> {
    json.as_array().into_iter().flatten().map(read).collect()
}

fn text(json: &Value) -> String {
    json.as_str().unwrap_or_default().into()
}

fn number<T: std::str::FromStr + Default>(json: &Value) -> T {
    json.to_string().trim_matches('"').parse().unwrap_or_default()
}

fn id(json: &Value) -> Vec<u8> {
    let hex = text(json);
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}
