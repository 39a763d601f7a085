//! One span into one observation.

use std::borrow::Cow;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::field::Field;
use super::{Shared, Subject, content, exchange, execution, frame, marks, notes, placeholder, run};
use crate::observation::{Code, Kind, Observation, Problems};
use crate::telemetry::{CUT_AT, Value};

/// The span flags of OTLP that say: the parent is known to be in another process.
const REMOTE_PARENT: u32 = 0x300;

/// What lies beneath a span.
#[derive(Clone, Copy, Default)]
pub(super) struct Below {
    pub model: bool,
    /// A model call whose input or output was not recorded.
    pub gap: bool,
    /// A model call that does not list its tools.
    pub toolless: bool,
}

impl Subject<'_> {
    pub fn observe(&self, below: Below, shared: &mut Shared) -> Observation {
        let (span, fields, kind) = (self.span, &self.fields, self.label.kind);
        let id = |field| fields.peek(field).map(|id| xxh3_64(id.as_bytes()));
        let mut node = Observation {
            id: span.span_id,
            start: if span.start == 0 { span.end } else { span.start },
            end: span.end.max(span.start),
            finished: (span.end > 0 || span.start == 0)
                && !(kind == Kind::Tool && notes::is_paused(self)),
            from_logs: self.from_logs,
            author: xxh3_64_with_seed(
                span.name.as_bytes(),
                xxh3_64(span.origin.scope_name.as_bytes()),
            ),
            span_name: span.name.to_string(),
            kind,
            notes: notes::read(self),
            marker: marks::marker(self),
            conversation: id(Field::Conversation),
            session: id(Field::Session),
            labels: run::labels(self),
            ..Observation::default()
        };
        node.error = notes::error(self, &node.notes);
        let name = || self.name().map(Cow::into_owned);
        if matches!(kind, Kind::Model | Kind::Agent | Kind::Tool | Kind::Messages) {
            node.agent =
                fields.word(Field::AgentName).or_else(|| run::hinted(self, Field::AgentName));
        }
        match kind {
            Kind::Model => {
                let mut exchange = exchange::facts(self);
                content::read(self, &mut exchange, true, shared);
                execution::add_stated_call(self, &mut exchange);
                marks::unspoken(self, &mut exchange);
                exchange::read_manner(self, &mut exchange);
                exchange.handed_in = marks::handed_in(&exchange, fields.tables);
                if exchange.request_model.is_none() && exchange.response_model.is_none() {
                    let in_name = span
                        .name
                        .strip_prefix(&self.label.word)
                        .and_then(|rest| rest.strip_prefix(' '));
                    exchange.request_model = in_name
                        .map(Into::into)
                        .or_else(|| run::hinted(self, Field::RequestModel))
                        .or_else(|| fields.word(Field::Name).filter(|_| fields.has(Field::Name)));
                }
                node.exchange = Some(Box::new(exchange));
                node.facts.insert("operation".into(), self.label.word.as_str().into());
                exchange::read_route(self, &mut node.facts);
            }
            Kind::Agent | Kind::Workflow | Kind::Messages => {
                // An agent repeats its model calls, so it is read only where they leave something out.
                if (!below.model || below.gap) && self.listed_kind().is_none() {
                    let mut exchange =
                        if below.model { Default::default() } else { exchange::facts(self) };
                    content::read(self, &mut exchange, false, shared);
                    if !below.model && kind != Kind::Messages {
                        frame::fill_gaps(self, &mut exchange, &mut shared.reader);
                    }
                    node.exchange = Some(Box::new(exchange));
                }
                if below.model && below.toolless && fields.has(Field::ToolDefinitions) {
                    node.exchange.get_or_insert_default().tools = exchange::read_tools(self);
                }
                if fields.flag(Field::Internal) {
                    node.facts.insert("internal".into(), true.into());
                }
                let is_own = |name: &String| {
                    fields.peek(Field::RequestModel).is_none_or(|model| model != **name)
                        && fields.peek(Field::Label).is_none_or(|label| label != **name)
                };
                node.name = node
                    .agent
                    .take()
                    .or_else(|| name().filter(is_own))
                    .filter(|_| kind == Kind::Agent);
            }
            Kind::Tool => {
                let (execution, failed) = execution::read(self);
                node.error = node.error.or(failed.then(String::new));
                node.execution = Some(Box::new(execution));
                let in_result = || execution::name_in_result(self);
                node.name = self.stated_tool_name().or_else(in_result).or_else(name);
            }
            Kind::Handoff => node.name = fields.word(Field::HandoffTo).or_else(name),
            Kind::Plain | Kind::Grouping => {}
            Kind::Work | Kind::Task | Kind::Setup => {
                node.facts = execution::work_facts(self);
                node.work_type = Some(self.label.word.clone());
                node.name = Some(
                    fields
                        .has(Field::Name)
                        .then(|| fields.word(Field::Name))
                        .flatten()
                        .unwrap_or_else(|| span.name.to_string()),
                );
            }
            Kind::Signal => {
                let data = fields
                    .untaken()
                    .filter(|slot| slot.key.starts_with("gen_ai.evaluation."))
                    .inspect(|slot| slot.take());
                node.notes.push(notes::custom(
                    &self.label.word,
                    node.start,
                    data.map(|slot| (slot.key, slot.value)),
                ));
            }
        }
        node
    }

    /// Reports what the span itself shows to be missing.
    pub fn report_faults(&self, node: &Observation, breaks_cycle: bool, problems: &mut Problems) {
        let (span, id, has_parent) = (self.span, self.span.span_id, node.parent.is_some());
        let is_genai = self.label.kind != Kind::Plain;
        if breaks_cycle {
            problems.report(
                Code::ParentCycle,
                id,
                "the span is its own ancestor, so it acts as a root",
            );
        } else if let Some(parent) =
            span.parent.filter(|_| !has_parent && span.flags & REMOTE_PARENT != REMOTE_PARENT)
            && !self.is_housekeeping()
        {
            let message = format!(
                "the parent span {parent} is not in the input, so this span acts as a root"
            );
            problems.report(Code::ParentMissing, id, message);
        }
        if self.agent.as_ref().is_some_and(|agent| agent.is_inferred) {
            let message =
                "no record says whose this call is, so it goes to a sub-agent that was running";
            problems.report(Code::SubAgentInferred, id, message);
        }
        if span.end == 0 && span.start > 0 {
            problems.report(Code::SpanUnfinished, id, "the span has no end time");
        }
        if is_genai && (span.dropped_attributes > 0 || span.dropped_events > 0) {
            let message = format!(
                "the SDK dropped {} attributes and {} events; raise OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT and OTEL_SPAN_EVENT_COUNT_LIMIT",
                span.dropped_attributes, span.dropped_events
            );
            problems.report(Code::AttributesDropped, id, message);
        }
        if let Some(last) = self.fields.unknown(CUT_AT).and_then(Value::as_str).filter(|_| is_genai)
        {
            let message = format!(
                "the store that the file comes from cut the span's attributes off at `{last}`, so any that followed are lost"
            );
            problems.report(Code::AttributesDropped, id, message);
        }
        let has_input = match (&node.exchange, &node.execution) {
            (Some(exchange), _) => exchange.input.is_some(),
            (None, Some(run)) => run.arguments.is_some() || run.result.is_some(),
            (None, None) => self.fields.has(Field::Input),
        };
        if let Some(slot) = placeholder::pointer(&self.fields).filter(|_| !has_input) {
            let message = format!(
                "content is stored where `{}` says, which is not opened; switch the upload off, or add the table that holds it to the input",
                slot.key
            );
            problems.report(Code::ContentByReference, id, message);
        }
    }
}
