//! A span with its events and log records, as the rest of `dialect` reads it.

use std::borrow::Cow;

use super::attach::tells_of_call;
use super::definition::Topic;
use super::field::Field;
use super::fields::{Fields, Slot};
use super::label::{self, Label};
use super::rule::{self, Matched};
use super::shape::{Reader, Reading, Side, with_json};
use super::signal::{Listing, Purpose, Signal};
use super::stated::StatedBy;
use super::{Tables, is_genai_text};
use crate::json::Json;
use crate::observation::{Kind, Marker};
use crate::telemetry::{Span, SpanId, StatusCode, Value};

/// No request to a model is answered in fewer nanoseconds.
const SHORTEST_REQUEST: u64 = 2_000_000;

/// One span with everything that belongs to it.
pub(super) struct Subject<'a> {
    pub span: &'a Span<'a>,
    /// Its events, then its log records.
    pub signals: Vec<Signal<'a>>,
    pub fields: Fields<'a>,
    pub label: Label,
    pub from_logs: bool,
    /// For one of an agent's own spans.
    pub agent: Option<AgentSpan>,
    /// No span above it has a label.
    pub is_outermost: bool,
    /// Who says that it is one turn, if anyone does.
    pub turn: Option<StatedBy>,
}

/// What is known of one of an agent's spans, real or made up, beyond its attributes.
#[derive(Clone, Default)]
pub(super) struct AgentSpan {
    pub matched: Option<Matched>,
    /// The position in the tables of the agent's table.
    pub dialect: Option<usize>,
    /// Outranks the span's own label.
    pub kind: Option<Kind>,
    pub marker: Option<Marker>,
    /// The parent that the span came with, where it was given another.
    pub sent_parent: Option<Option<SpanId>>,
    /// A failure that no attribute states.
    pub error: Option<&'static str>,
    /// For a tool: the model call that asked for it.
    pub asked_by: Option<SpanId>,
    /// For a model call: only its time puts it in a sub-agent.
    pub is_inferred: bool,
    pub follows_compaction: bool,
}

impl<'a> Subject<'a> {
    pub fn new(
        span: &'a Span<'a>,
        logs: Vec<Signal<'a>>,
        from_logs: bool,
        agent: Option<AgentSpan>,
        tables: &'static Tables,
    ) -> Self {
        let mut signals: Vec<_> =
            span.events.iter().map(|it| Signal::of_event(it, tables)).collect();
        if let Some(agent) = &agent {
            signals.iter_mut().for_each(|event| event.listing = event_listing(event, agent));
        }
        signals.extend(logs);
        let details = signals.iter().filter(|signal| {
            signal.purpose() == Purpose::Details || (from_logs && tells_of_call(signal))
        });
        let in_bodies = details.clone().filter_map(|signal| match signal.body()? {
            Value::Map(attributes) if signal.purpose() == Purpose::Details => Some(attributes),
            _ => None,
        });
        let details = details.map(|signal| signal.attributes).chain(in_bodies);
        let rule = agent.as_ref().and_then(|agent| agent.matched);
        let fields =
            Fields::of_span(&span.attributes, rule, details, &signals[span.events.len()..], tables);
        let label = Label::default();
        Self { span, signals, fields, label, from_logs, agent, is_outermost: false, turn: None }
    }

    /// The kind that an agent's table gives the span.
    pub fn listed_kind(&self) -> Option<Kind> {
        self.agent.as_ref()?.kind
    }

    /// Whether it is part of a known agent's machinery, whose errors the agent handles itself.
    pub fn is_housekeeping(&self) -> bool {
        self.label.kind == Kind::Plain && self.agent.as_ref().is_some_and(|it| it.dialect.is_some())
    }

    /// Some instrumentations label as an agent every chain with "agent" in its name, such as an
    /// output parser.
    pub fn is_agent_by_name_only(&self) -> bool {
        let signs =
            [Field::AgentName, Field::RequestModel, Field::ResponseModel, Field::InputTokens];
        let labels = self.fields.slots(Field::Label);
        self.label.kind == Kind::Agent
            && !self.label.is_certain
            && self.span.name.to_ascii_lowercase().contains("agent")
            && labels.first().is_some_and(|slot| !slot.key.starts_with("gen_ai."))
            && !signs.iter().any(|field| self.fields.has(*field))
    }

    /// Why a span is no model call, although a platform labels it one.
    pub fn why_no_call(
        &self,
        has_model_below: bool,
        has_agent_below: bool,
        reader: &mut Reader,
    ) -> Option<&'static str> {
        let has_template = || self.fields.all().iter().any(|slot| slot.key.contains("template"));
        if !self.is_call_by_label_only() {
            None
        } else if has_model_below && has_agent_below {
            Some("it is labelled a model call, but only runs an agent")
        } else if has_model_below && self.fields.has(Field::Input) && !self.holds_content() {
            Some("it is labelled a model call, but is a step around one")
        } else if !has_model_below && has_template() {
            Some("it is labelled a model call, but only fills in a template")
        } else if !has_model_below && self.made_no_request(reader) {
            Some("it is labelled a model call, but has no messages and made no request")
        } else {
            None
        }
    }

    /// Such as a function that builds a client: it is sent and gives no messages, and either takes
    /// no time or returns a model's settings.
    fn made_no_request(&self, reader: &mut Reader) -> bool {
        let mut has_words = |field, side| {
            let mut sources =
                self.fields.sources(field).filter(|it| !matches!(&*it.text, "null" | ""));
            sources.any(|it| reader.read(&it.text, side, it.is_flat()).reading != Reading::Opaque)
        };
        let is_settings = |json: Json<'_>| json.any(&["model", "model_name", "model_id"]).is_some();
        let mut outputs = self.fields.sources(Field::Output);
        let Span { start, end, status, .. } = *self.span;
        let is_instant = start < end && end - start < SHORTEST_REQUEST;
        status != StatusCode::Error
            && self.signals.is_empty()
            && !self.fields.has_or_suggests(Field::OutputText)
            && self.fields.has(Field::Output)
            && (is_instant || outputs.any(|it| with_json(&it.text, is_settings) == Some(true)))
            && !has_words(Field::Input, Side::Input)
            && !has_words(Field::Output, Side::Output)
    }

    /// Whether a platform labels it a model call, but it names no model and counts no tokens.
    fn is_call_by_label_only(&self) -> bool {
        let signs = [Field::RequestModel, Field::ResponseModel, Field::InputTokens, Field::Usage];
        self.label.kind == Kind::Model
            && !self.label.is_certain
            && self
                .fields
                .slots(Field::Label)
                .first()
                .is_some_and(|it| !it.key.starts_with("gen_ai."))
            && !signs.iter().any(|field| self.fields.has(*field))
    }

    /// Whether it is labelled a model call, but has nothing of one: no model, counts, reply or failure.
    pub fn is_stream_chunk(&self) -> bool {
        self.is_call_by_label_only()
            && self.span.status != StatusCode::Error
            && !self.fields.has(Field::Output)
            && !self.fields.has(Field::OutputText)
    }

    pub fn is_genai_work(&self) -> bool {
        match self.label.kind {
            _ if self.turn.is_some() => true,
            Kind::Model => {
                !self.label.guessed
                    || self.fields.has_or_suggests(Field::InputTokens)
                    || self.holds_content()
            }
            // A framework's run may fail before its first model call.
            Kind::Grouping
                if self.span.status == StatusCode::Error && self.is_frameworks_step() =>
            {
                true
            }
            Kind::Plain | Kind::Grouping | Kind::Setup => {
                self.signals.iter().any(|signal| signal.purpose() == Purpose::Evaluation)
            }
            _ => !self.label.guessed,
        }
    }

    fn is_frameworks_step(&self) -> bool {
        !self.label.guessed && self.fields.has(Field::Label)
    }

    /// The attribute that names the tool. A guessed key such as `function.name` may name the code
    /// around the tool, so it outranks only a span's name that any tool could have.
    pub fn tool_name_slot(&self) -> Option<&Slot<'a>> {
        let is_about_tools = |text: &str| {
            let text = text.to_ascii_lowercase();
            ["tool", "function", "call", "execute"].iter().any(|word| text.contains(word))
        };
        self.fields.slots(Field::ToolName).iter().find(|slot| {
            let Some(name) = slot.word() else { return false };
            !slot.is_guess()
                || slot.key.contains("tool")
                || self.label.guessed
                || self.span.name.contains(&*name)
                || label::bare_name(self.span, self.fields.tables).is_none_or(is_about_tools)
        })
    }

    pub fn stated_tool_name(&self) -> Option<String> {
        self.tool_name_slot().and_then(|_| self.fields.word(Field::ToolName))
    }

    /// The name of whatever the span is, for when no key names it as a tool or an agent.
    pub fn name(&self) -> Option<Cow<'a, str>> {
        // A name with braces is a template, and an attribute has the value.
        let is_stated = self.fields.has(Field::Name) || self.span.name.contains('{');
        self.fields
            .peek(Field::Name)
            .filter(|_| is_stated)
            .or_else(|| label::bare_name(self.span, self.fields.tables).map(Into::into))
    }

    fn holds_content(&self) -> bool {
        self.fields.all().iter().filter_map(|slot| slot.value.as_str()).any(is_genai_text)
    }
}

/// What a span event of one of an agent's spans is.
fn event_listing(signal: &Signal<'_>, span: &AgentSpan) -> Listing {
    let matched = rule::of_event(signal.name, signal.attributes, || span.dialect, signal.tables);
    match matched {
        Some(matched) if matched.topic() == Topic::Notice => Listing::Listed(matched),
        _ if signal.is_incidental() => Listing::Housekeeping,
        _ => Listing::Unlisted,
    }
}
