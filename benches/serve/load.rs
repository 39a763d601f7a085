//! The mixed workload's spans as protobuf requests.

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{
    AnyValue, ArrayValue, InstrumentationScope, KeyValue, KeyValueList, any_value,
};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span, Status, span};
use prost::Message;
use serde_json::Value;

use crate::common;

/// Those of `mixed100.pb` in `SPANBRIDGE_LOAD`, or else one for each copy of the recordings.
pub fn requests() -> Vec<Vec<u8>> {
    if let Some(path) = common::given("mixed100.pb") {
        return frames(&std::fs::read(path).unwrap());
    }
    let request = |lines: String| {
        let exports = lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        let resource_spans = exports.flat_map(|it| list(&it["resourceSpans"], resource)).collect();
        ExportTraceServiceRequest { resource_spans }.encode_to_vec()
    };
    common::copies_of_recordings(100).map(request).collect()
}

/// Each request follows its length, in four big-endian bytes.
fn frames(mut load: &[u8]) -> Vec<Vec<u8>> {
    std::iter::from_fn(|| {
        let length = u32::from_be_bytes(load.split_off(..4)?.try_into().ok()?);
        load.split_off(..length as usize).map(Vec::from)
    })
    .collect()
}

fn resource(json: &Value) -> ResourceSpans {
    let scope = |json: &Value| ScopeSpans {
        scope: Some(InstrumentationScope {
            name: text(&json["scope"]["name"]),
            version: text(&json["scope"]["version"]),
            ..Default::default()
        }),
        spans: list(&json["spans"], span),
        ..Default::default()
    };
    let attributes = list(&json["resource"]["attributes"], pair);
    ResourceSpans {
        resource: Some(Resource { attributes, ..Default::default() }),
        scope_spans: list(&json["scopeSpans"], scope),
        ..Default::default()
    }
}

fn span(json: &Value) -> Span {
    let event = |json: &Value| span::Event {
        time_unix_nano: integer(&json["timeUnixNano"]) as u64,
        name: text(&json["name"]),
        attributes: list(&json["attributes"], pair),
        ..Default::default()
    };
    let status = &json["status"];
    Span {
        trace_id: id(&json["traceId"]),
        span_id: id(&json["spanId"]),
        parent_span_id: id(&json["parentSpanId"]),
        name: text(&json["name"]),
        kind: integer(&json["kind"]) as i32,
        start_time_unix_nano: integer(&json["startTimeUnixNano"]) as u64,
        end_time_unix_nano: integer(&json["endTimeUnixNano"]) as u64,
        attributes: list(&json["attributes"], pair),
        events: list(&json["events"], event),
        status: Some(Status {
            code: integer(&status["code"]) as i32,
            message: text(&status["message"]),
        }),
        ..Default::default()
    }
}

fn pair(json: &Value) -> KeyValue {
    KeyValue { key: text(&json["key"]), value: Some(any(&json["value"])), ..Default::default() }
}

fn any(json: &Value) -> AnyValue {
    use any_value::Value as Any;
    let value = json.as_object().and_then(|it| it.iter().next()).map(|(kind, it)| match &**kind {
        "boolValue" => Any::BoolValue(it == true),
        "intValue" => Any::IntValue(integer(it)),
        "doubleValue" => Any::DoubleValue(it.as_f64().unwrap()),
        "arrayValue" => Any::ArrayValue(ArrayValue { values: list(&it["values"], any) }),
        "kvlistValue" => Any::KvlistValue(KeyValueList { values: list(&it["values"], pair) }),
        _ => Any::StringValue(text(it)),
    });
    AnyValue { value }
}

fn list<T>(json: &Value, read: impl Fn(&Value) -> T) -> Vec<T> {
    json.as_array().into_iter().flatten().map(read).collect()
}

fn text(json: &Value) -> String {
    json.as_str().unwrap_or_default().into()
}

fn integer(json: &Value) -> i64 {
    json.as_str().map_or(json.as_i64().unwrap_or(0), |digits| digits.parse().unwrap())
}

fn id(json: &Value) -> Vec<u8> {
    let hex = text(json);
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}
