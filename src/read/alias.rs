//! The names under which products write the fields of a span or a log.

use std::sync::LazyLock;

use foldhash::HashMap;

use crate::json::{Json, Kind};
use crate::telemetry::Text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    TraceId,
    SpanId,
    Context,
    Parent,
    Name,
    Kind,
    Start,
    Timestamp,
    End,
    Duration,
    Status,
    StatusMessage,
    Attributes,
    DroppedAttributes,
    DroppedEvents,
    Events,
    EventNames,
    EventTimes,
    EventAttributes,
    Links,
    LinkTraceIds,
    LinkSpanIds,
    Resource,
    Service,
    Process,
    Scope,
    ScopeVersion,
    Children,
    Body,
    Severity,
    SeverityText,
    ObservedTime,
    EventName,
    Ignored,
}

/// Case and separators do not count. Where an object has two names of one field, the earlier wins
/// and the other is kept as an attribute.
pub(crate) const ALIASES: &[(Field, &[&str])] = &[
    (
        Field::TraceId,
        &["trace_id", "context.trace_id", "trace.trace_id", "trace.id", "otel_trace_id"],
    ),
    (
        Field::SpanId,
        &["span_id", "context.span_id", "trace.span_id", "span.id", "otel_span_id", "id"],
    ),
    (Field::Context, &["context", "span_context"]),
    (
        Field::Parent,
        &[
            "parent_span_id",
            "parent_id",
            "trace.parent_id",
            "parent_observation_id",
            "parent_run_id",
            "parent_span_context",
            "references",
            "parent",
        ],
    ),
    (Field::Name, &["span_name", "operation_name", "name", "display_name"]),
    (Field::Kind, &["kind", "span_kind"]),
    (
        Field::Start,
        &[
            "start_time_unix_nano",
            "start_time_ns",
            "start_ns",
            "start_time",
            "start_timestamp",
            "start_time_ms",
            "started_at",
            "start",
        ],
    ),
    (Field::Timestamp, &["time_unix_nano", "timestamp", "event_timestamp", "hr_time", "time"]),
    (
        Field::End,
        &[
            "end_time_unix_nano",
            "end_time_ns",
            "end_ns",
            "end_time",
            "end_timestamp",
            "end_time_ms",
            "ended_at",
            "end",
        ],
    ),
    (
        Field::Duration,
        &[
            "duration_nano",
            "duration_nanos",
            "duration_ns",
            "duration_in_nanos",
            "duration_us",
            "duration_ms",
            "duration_seconds",
            "latency_ms",
            "duration",
        ],
    ),
    (Field::Status, &["status_code", "otel_status_code", "status"]),
    (Field::StatusMessage, &["status_message", "otel_status_message", "status_description"]),
    (
        Field::Attributes,
        &[
            "attributes",
            "span_attributes",
            "log_attributes",
            "attrs",
            "attributes_json",
            "labels",
            "tags",
            "meta",
        ],
    ),
    (Field::DroppedAttributes, &["dropped_attributes_count", "dropped_attributes"]),
    (Field::DroppedEvents, &["dropped_events_count", "dropped_events"]),
    (
        Field::Events,
        &[
            "events",
            "span_events",
            "events_json",
            "logs",
            "annotations",
            "otel_events",
            "time_events",
        ],
    ),
    (Field::EventNames, &["events.name"]),
    (Field::EventTimes, &["events.timestamp"]),
    (Field::EventAttributes, &["events.attributes"]),
    (Field::Links, &["links"]),
    (Field::LinkTraceIds, &["links.trace_id"]),
    (Field::LinkSpanIds, &["links.span_id"]),
    (Field::Resource, &["resource_attributes", "otel_resource_attributes", "resource", "process"]),
    (Field::Service, &["service_name", "local_endpoint"]),
    (Field::Process, &["process_id"]),
    (
        Field::Scope,
        &[
            "scope_name",
            "otel_scope_name",
            "scope",
            "instrumentation_scope",
            "instrumentation_library",
        ],
    ),
    (Field::ScopeVersion, &["scope_version", "otel_scope_version"]),
    (Field::Children, &["children", "child_spans", "child_runs", "observations", "spans"]),
    (Field::Body, &["body", "log_body"]),
    (Field::Severity, &["severity_number"]),
    (Field::SeverityText, &["severity_text"]),
    (Field::ObservedTime, &["observed_time_unix_nano", "observed_timestamp", "hr_time_observed"]),
    (Field::EventName, &["event_name"]),
    (
        Field::Ignored,
        &[
            "flags",
            "trace_flags",
            "trace_state",
            "links.trace_state",
            "dropped_links_count",
            "dropped_links",
            "child_span_count",
            "ended",
        ],
    ),
];

/// Lower-case letters and digits only.
fn normalise(name: &str, into: &mut Vec<u8>) {
    into.clear();
    into.extend(
        name.bytes().filter(|byte| !b"_.-@ ".contains(byte)).map(|b| b.to_ascii_lowercase()),
    );
}

/// One name in [`ALIASES`].
#[derive(Clone, Copy)]
struct Alias {
    field: Field,
    rank: usize,
    name: &'static str,
}

/// By normalised name.
static LOOKUP: LazyLock<HashMap<Vec<u8>, Alias>> = LazyLock::new(|| {
    let mut lookup = HashMap::default();
    for (field, names) in ALIASES {
        for (rank, name) in names.iter().enumerate() {
            let mut key = Vec::new();
            normalise(name, &mut key);
            lookup.insert(key, Alias { field: *field, rank, name });
        }
    }
    lookup
});

/// Whether `name` is a name of one of these fields.
pub(super) fn names(name: &str, fields: &[Field]) -> bool {
    let mut key = Vec::new();
    normalise(name, &mut key);
    LOOKUP.get(&key).is_some_and(|alias| fields.contains(&alias.field))
}

struct Member<'a> {
    key: Text<'a>,
    value: Json<'a>,
    alias: Option<Alias>,
}

/// The members of an object, by field. Nulls are absent.
pub(super) struct AliasedFields<'a> {
    members: Vec<Member<'a>>,
    /// By field, the index of the member that gives it.
    chosen: [Option<u32>; ALIASES.len()],
}

impl<'a> AliasedFields<'a> {
    pub fn new(json: Json<'a>) -> Self {
        Self::without(json, |_| false)
    }

    /// Like [`new`](Self::new), less the members that are read in another way.
    pub fn without(json: Json<'a>, is_taken: impl Fn(&str) -> bool) -> Self {
        let mut row = Self { members: Vec::new(), chosen: [None; ALIASES.len()] };
        let mut name = Vec::new();
        for (key, value) in
            json.entries().filter(|(key, value)| value.kind() != Kind::Null && !is_taken(key))
        {
            normalise(&key, &mut name);
            let alias = LOOKUP.get(&name).copied();
            if let Some(Alias { field, rank, .. }) = alias
                && row.member(field).and_then(|old| old.alias).is_none_or(|old| rank < old.rank)
            {
                row.chosen[field as usize] = Some(row.members.len() as u32);
            }
            row.members.push(Member { key, value, alias });
        }
        row
    }

    /// Gives a field this value, whatever member has one of its names.
    pub fn set(&mut self, field: Field, name: &'static str, value: Json<'a>) {
        self.chosen[field as usize] = Some(self.members.len() as u32);
        // Without its name, which is no statement of a unit.
        let alias = Some(Alias { field, rank: 0, name: "" });
        self.members.push(Member { key: name.into(), value, alias });
    }

    fn member(&self, field: Field) -> Option<&Member<'a>> {
        self.chosen[field as usize].map(|index| &self.members[index as usize])
    }

    pub fn get(&self, field: Field) -> Option<Json<'a>> {
        self.member(field).map(|member| member.value)
    }

    /// A field, and its name as [`ALIASES`] spells it.
    pub fn named(&self, field: Field) -> Option<(&'static str, Json<'a>)> {
        self.member(field).and_then(|member| Some((member.alias?.name, member.value)))
    }

    pub fn has(&self, fields: &[Field]) -> bool {
        fields.iter().any(|field| self.member(*field).is_some())
    }

    /// Makes a field that could not be read one of the [`others`](Self::others).
    pub fn release(&mut self, field: Field) {
        self.chosen[field as usize] = None;
    }

    /// Takes out those of the [`others`](Self::others) whose value is `wanted`.
    pub fn take_others(&mut self, wanted: impl Fn(Json<'a>) -> bool) -> Vec<Json<'a>> {
        let taken = self.members.iter_mut().filter(|m| m.alias.is_none() && wanted(m.value));
        let alias = Some(Alias { field: Field::Ignored, rank: 0, name: "" });
        taken
            .map(|member| {
                member.alias = alias;
                member.value
            })
            .collect()
    }

    /// The members that give no field.
    pub fn others(&self) -> impl Iterator<Item = (&Text<'a>, Json<'a>)> {
        let is_other =
            |(index, member): &(usize, &Member)| match member.alias.map(|alias| alias.field) {
                Some(Field::Ignored) => false,
                Some(field) => self.chosen[field as usize] != Some(*index as u32),
                None => true,
            };
        self.members
            .iter()
            .enumerate()
            .filter(is_other)
            .map(|(_, member)| (&member.key, member.value))
    }
}
