//! Application Insights' tables, under their classic names and those of Log Analytics.

use super::layout::{Columns, Platform, Record, span_id};
use crate::json::Json;
use crate::otlp::json::field::text;
use crate::read::alias::Field;
use crate::read::attributes;
use crate::read::time::MILLISECOND;
use crate::telemetry::StatusCode;

const TRACE_ID: &[&str] = &["operation_Id", "OperationId"];
const PARENT: &[&str] = &["operation_ParentId", "ParentId"];
const TIME: &[&str] = &["timestamp", "TimeGenerated"];
const ATTRIBUTES: &[&str] = &["customDimensions", "Properties"];
const MEASUREMENTS: &[&str] = &["customMeasurements", "Measurements"];
const SERVICE: &[&str] = &["cloud_RoleName", "AppRoleName"];

/// A request or a dependency.
pub(super) const SPAN: Platform = Platform {
    recognises: |json| is_row(json) && json.any(&["id", "Id"]).is_some_and(|id| id.raw() != "\"\""),
    fields: &[
        (Field::TraceId, TRACE_ID),
        (Field::SpanId, &["id", "Id"]),
        (Field::Parent, PARENT),
        (Field::Name, &["name", "Name"]),
        (Field::Start, TIME),
        (Field::Attributes, ATTRIBUTES),
        (Field::Service, SERVICE),
    ],
    taken: MEASUREMENTS,
    prefix: "azure.",
    duration_unit: Some(MILLISECOND),
    finish: |span, json| {
        // Some exporters keep the attributes that are numbers apart.
        span.attributes
            .0
            .extend(json.any(MEASUREMENTS).and_then(attributes::read).unwrap_or_default().0);
        // A root has its trace as its parent.
        let trace = json.any(TRACE_ID).and_then(|id| span_id(&text(id)));
        span.parent = span.parent.filter(|parent| Some(*parent) != trace);
        if json
            .any(&["success", "Success"])
            .is_some_and(|flag| text(flag).eq_ignore_ascii_case("false"))
        {
            span.status = StatusCode::Error;
        }
    },
    ..Platform::PLAIN
};

/// A trace message, a custom event or an exception. Span events are stored as the first.
pub(super) const LOG: Platform = Platform {
    recognises: is_row,
    record: Record::Log,
    fields: &[
        (Field::TraceId, TRACE_ID),
        (Field::SpanId, PARENT),
        (Field::Timestamp, TIME),
        (Field::Attributes, ATTRIBUTES),
        (Field::Service, SERVICE),
        (Field::EventName, &["name", "Name"]),
        (Field::Body, &["message", "Message", "outerMessage", "OuterMessage"]),
    ],
    ..Platform::PLAIN
};

/// The messages of a span, which `AppGenAIContent` keeps apart from it.
pub(super) const CONTENT: Platform = Platform {
    recognises: |json| {
        // A union with other tables has these columns in every row, empty in theirs.
        json.any(&["SpanId", "spanId"]).is_some_and(|id| id.raw() != "\"\"")
            && json.any(TIME).is_some()
            && CONTENT_COLUMNS.iter().any(|(column, _)| json.get(column).is_some())
    },
    record: Record::Log,
    fields: &[(Field::Timestamp, TIME), (Field::Service, &["ServiceName"])],
    columns: CONTENT_COLUMNS,
    event_name: "gen_ai.client.inference.operation.details",
    ..Platform::PLAIN
};

const CONTENT_COLUMNS: Columns = &[
    ("InputMessages", "gen_ai.input.messages"),
    ("OutputMessages", "gen_ai.output.messages"),
    ("SystemInstructions", "gen_ai.system_instructions"),
    ("ToolDefinitions", "gen_ai.tool.definitions"),
    ("ToolCallArguments", "gen_ai.tool.call.arguments"),
    ("ToolCallResult", "gen_ai.tool.call.result"),
];

fn is_row(json: Json<'_>) -> bool {
    json.any(TRACE_ID).is_some() && json.any(TIME).is_some()
}
