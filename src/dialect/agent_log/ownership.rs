//! Which spans and log records of a trace are an agent's own.

use foldhash::{HashMap, HashSet};

use crate::dialect::Tables;
use crate::dialect::definition::Topic;
use crate::dialect::rule;
use crate::dialect::signal::{Listing, event_name};
use crate::dialect::subject::AgentSpan;
use crate::observation::{Kind, Marker};
use crate::telemetry::{Log, Span, SpanId, Tree};

/// The names under which agents wrote this trace's log records. A fork is known by nothing else.
#[derive(Default)]
pub(super) struct Ownership {
    scopes: HashSet<String>,
    namespaces: HashSet<String>,
    dialects: HashSet<usize>,
}

fn namespace(name: &str) -> Option<&str> {
    Some(name.split_once('.')?.0)
}

impl Ownership {
    pub fn of(logs: &[Log<'_>], tables: &'static Tables) -> Self {
        let mut ownership = Self::default();
        for log in logs {
            let Some(matched) = rule::of_log(log, tables) else { continue };
            ownership.dialects.insert(matched.dialect);
            let scope = Some(&*log.origin.scope_name).filter(|scope| !scope.is_empty());
            let names = [
                (&mut ownership.scopes, scope),
                (&mut ownership.namespaces, namespace(rule::full_name(log))),
            ];
            for (known, name) in names {
                known.extend(name.filter(|name| !known.contains(*name)).map(str::to_owned));
            }
        }
        ownership
    }

    pub fn has_logs(&self) -> bool {
        !self.dialects.is_empty()
    }

    fn has_name(&self, name: &str, scope: &str) -> bool {
        self.has_logs()
            && (self.scopes.contains(scope)
                || namespace(name).is_some_and(|start| self.namespaces.contains(start))
                || scope
                    .split_once(['_', '-'])
                    .is_some_and(|(start, _)| self.namespaces.contains(start)))
    }

    pub fn owns(&self, log: &Log<'_>, tables: &Tables) -> bool {
        rule::agent_of_log(log, tables).is_some()
            || self.has_name(rule::full_name(log), &log.origin.scope_name)
    }
}

/// Adds the agents' spans to `claimed`, and returns the records lifted from them.
///
/// A lifted record names the span that it came from. One that stands for a whole span has no
/// observed time.
pub(super) fn claim_spans<'a>(
    spans: &mut Vec<Span<'a>>,
    ownership: &Ownership,
    claimed: &mut HashMap<SpanId, AgentSpan>,
    tables: &'static Tables,
) -> Vec<Log<'a>> {
    let owner = |span: &Span<'_>| {
        let dialect = rule::agent_of(&span.origin.scope_name, tables)
            .or_else(|| rule::agent_of(&span.name, tables));
        (dialect.is_some() || ownership.has_name(&span.name, &span.origin.scope_name))
            .then_some(dialect)
    };
    if !ownership.has_logs() && spans.iter().all(|span| owner(span).is_none()) {
        return Vec::new();
    }
    // Each span once, and parents first.
    *spans = Tree::new(std::mem::take(spans)).spans;
    let echoing =
        ownership.dialects.iter().copied().filter(|at| tables.dialects[*at].log.spans_repeat_logs);
    let echoing = echoing.min();
    let is_call = |span: &Span<'_>| {
        let matched = rule::of_span(&span.name, &span.attributes, owner(span).flatten(), tables);
        matched.is_some_and(|it| it.topic() == Topic::Call)
    };
    let has_calls = ownership.has_logs() || spans.iter().any(is_call);
    let mut lifted = Vec::new();
    for span in spans {
        let Some(dialect) = owner(span) else { continue };
        let dialect = dialect.or(echoing);
        let repeats_logs = dialect.is_some_and(|at| tables.dialects[at].log.spans_repeat_logs);
        let counts = !repeats_logs || echoing.is_none();
        let matched =
            rule::of_span(&span.name, &span.attributes, dialect, tables).filter(|_| counts);
        let matched = matched.filter(|it| it.topic() != Topic::Total || !has_calls);
        let topic = matched.map(|matched| matched.topic());
        let is_detail = topic == Some(Topic::ToolDetail)
            || (repeats_logs && topic.is_some_and(|it| it != Topic::Total));
        if counts {
            lift_events(span, dialect, &mut lifted, tables);
        }
        if is_detail {
            lifted.push(as_record(span));
        }
        let kind = match topic {
            Some(Topic::Total) => Some(Kind::Model),
            _ if repeats_logs => Some(Kind::Plain),
            Some(Topic::Prompt) => Some(Kind::Workflow),
            Some(Topic::Call) => Some(Kind::Model),
            Some(Topic::Tool) => Some(Kind::Tool),
            Some(Topic::SubAgent) => Some(Kind::Agent),
            Some(_) => Some(Kind::Plain),
            None => None,
        };
        let marker = (topic == Some(Topic::SideWork)).then_some(Marker::Side);
        let found = AgentSpan { matched, dialect, kind, marker, ..AgentSpan::default() };
        claimed.insert(span.span_id, found);
    }
    lifted
}

fn lift_events<'a>(
    span: &mut Span<'a>,
    dialect: Option<usize>,
    lifted: &mut Vec<Log<'a>>,
    tables: &'static Tables,
) {
    let events = span.events.extract_if(.., |event| {
        rule::of_event(event_name(event), &event.attributes, || dialect, tables)
            .is_some_and(|matched| matched.topic() < Topic::Notice)
    });
    lifted.extend(events.map(|event| Log {
        span_id: Some(span.span_id),
        time: event.time,
        observed_time: event.time.max(1),
        event_name: event_name(&event).to_owned().into(),
        attributes: event.attributes,
        origin: span.origin.clone(),
        ..Log::default()
    }));
}

fn as_record<'a>(span: &Span<'a>) -> Log<'a> {
    Log {
        span_id: Some(span.span_id),
        time: span.end.max(span.start),
        event_name: span.name.clone(),
        attributes: span.attributes.clone(),
        origin: span.origin.clone(),
        ..Log::default()
    }
}

/// The rule by which a record was lifted.
pub(super) fn listing(
    lifted: &Log<'_>,
    claimed: &HashMap<SpanId, AgentSpan>,
    tables: &'static Tables,
) -> Option<Listing> {
    let span = claimed.get(&lifted.span_id?)?;
    if lifted.observed_time == 0 {
        return span.matched.map(Listing::Copied);
    }
    rule::of_event(lifted.name(), &lifted.attributes, || span.dialect, tables).map(Listing::Listed)
}
