//! What one span or record says of the step that it describes, in the terms by which steps are joined.

use std::borrow::Cow;

use foldhash::{HashMap, HashSet};

use crate::dialect::Tables;
use crate::dialect::definition::Topic;
use crate::dialect::field::Field;
use crate::dialect::fields::Fields;
use crate::dialect::rule::Matched;
use crate::dialect::shape::tool;
use crate::dialect::signal::{Listing, Signal};
use crate::dialect::subject::AgentSpan;
use crate::dialect::{label, notes, sections};
use crate::observation::{Execution, Kind, Marker};
use crate::telemetry::{Span, SpanId};

pub(super) type Word<'w> = Option<Cow<'w, str>>;

/// A position among the trace's spans, or among the agents' records.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Position {
    Span(usize),
    Record(usize),
}

pub(super) struct Witness<'w> {
    pub position: Position,
    pub topic: Topic,
    pub matched: Option<Matched>,
    /// The event's name; empty for a span.
    pub name: &'w str,
    /// When a record was written, or a span began.
    pub time: u64,
    pub start: Option<u64>,
    pub end: Option<u64>,
    /// The span that it is, or that it names.
    pub span: Option<SpanId>,
    /// For a span: its parent, if that only gathers the steps which run together.
    pub batch: Option<SpanId>,
    /// The sub-agent that it belongs to.
    pub agent: Word<'w>,
    pub has_failed: bool,
    pub fields: Fields<'w>,
}

/// Sorts records by time, whatever their order of arrival, and drops copies.
pub(super) fn put_in_order(records: &mut Vec<Signal<'_>>) {
    let key = |signal: &Signal<'_>| {
        let sequence = signal.attributes.get("event.sequence").and_then(|value| value.as_f64());
        // The conventions' record follows the agent's own record of the same moment.
        let topic = signal.matched().map_or(Topic::Housekeeping, Matched::topic);
        (signal.time, sequence.map(|number| number as i64), topic)
    };
    records.sort_by_cached_key(key);
    let mut unique = Vec::with_capacity(records.len());
    for tie in records.chunk_by(|a, b| key(a) == key(b)) {
        if let [only] = tie {
            unique.push(*only);
            continue;
        }
        let mut tie: Vec<_> = tie.iter().map(|signal| (signal.identity(), *signal)).collect();
        tie.sort_by(|a, b| a.0.cmp(&b.0));
        tie.dedup_by(|a, b| a.0 == b.0);
        unique.extend(tie.into_iter().map(|(_, signal)| signal));
    }
    *records = unique;
}

impl<'w> Witness<'w> {
    /// Spans come first, parents before children; then records, in their order.
    pub fn all(
        spans: &'w [Span<'w>],
        claimed: &HashMap<SpanId, AgentSpan>,
        records: &[Signal<'w>],
        tables: &'static Tables,
    ) -> Vec<Self> {
        let of_spans = spans.iter().enumerate();
        let mut all: Vec<_> =
            of_spans.filter_map(|(at, span)| Self::of_span(at, span, claimed, tables)).collect();
        for (at, record) in records.iter().enumerate() {
            let before = all.last().filter(|before| !before.is_span());
            all.extend(Self::of_record(at, record, before.is_some_and(|it| it.has_failed)));
        }
        find_agents(&mut all, spans);
        all
    }

    fn of_span(
        at: usize,
        span: &'w Span<'w>,
        claimed: &HashMap<SpanId, AgentSpan>,
        tables: &'static Tables,
    ) -> Option<Self> {
        let claim = claimed.get(&span.span_id);
        let is_batch = |id: &SpanId| {
            claimed
                .get(id)
                .and_then(|it| it.matched)
                .is_some_and(|it| it.topic() == Topic::Housekeeping)
        };
        let stated = claim.and_then(|claim| claim.kind);
        if stated == Some(Kind::Plain) {
            return None;
        }
        let matched = claim.and_then(|claim| claim.matched);
        let fields = Fields::of_span(&span.attributes, matched, [], &[], tables);
        let labelled = || Some(label::classify(span, &fields, Default::default()));
        let topic = match stated.or_else(|| Some(labelled().filter(|it| !it.guessed)?.kind))? {
            Kind::Model => Topic::Call,
            Kind::Tool => Topic::Tool,
            Kind::Workflow if stated.is_some() => Topic::Prompt,
            Kind::Agent if stated.is_some() => Topic::SubAgent,
            _ => return None,
        };
        Some(Self {
            position: Position::Span(at),
            topic,
            matched,
            name: "",
            time: span.start,
            start: Some(span.start),
            end: Some(span.end.max(span.start)),
            span: Some(span.span_id),
            batch: span.parent.filter(|id| topic == Topic::Tool && is_batch(id)),
            agent: None,
            has_failed: false,
            fields,
        })
    }

    fn of_record(at: usize, signal: &Signal<'w>, follows_failure: bool) -> Option<Self> {
        if matches!(signal.listing, Listing::Housekeeping) {
            return None;
        }
        let fields = Fields::of_record(signal);
        let is_reply = [Field::Output, Field::ResponseId, Field::OutputTokens, Field::ErrorType]
            .iter()
            .any(|field| fields.has(*field));
        let conventional = if is_reply || follows_failure { Topic::Reply } else { Topic::Request };
        let topic = signal.matched().map_or(conventional, Matched::topic);
        if topic >= Topic::SideWork {
            return None;
        }
        let time = signal.time;
        let lasted = fields.number(Field::Duration).filter(|millis| *millis >= 0.0);
        let began = lasted.map(|millis| time.saturating_sub((millis * 1e6) as u64));
        let has_failed = notes::states_failure(&fields);
        let mut witness = Self {
            position: Position::Record(at),
            topic,
            matched: signal.matched(),
            name: signal.name,
            time,
            start: began,
            end: None,
            span: signal.log.and_then(|log| log.span_id),
            batch: None,
            agent: None,
            has_failed,
            fields,
        };
        match topic {
            Topic::Prompt | Topic::Request | Topic::Decision => {
                witness.start = began.or(Some(time));
                witness.end = (has_failed || witness.is_rejection()).then_some(time);
            }
            Topic::Call | Topic::Tool => witness.end = Some(time),
            Topic::SubAgent => witness.end = began.map(|_| time),
            _ => {}
        }
        Some(witness)
    }

    pub fn word(&self, field: Field) -> Word<'w> {
        self.fields.peek(field)
    }

    pub fn is_span(&self) -> bool {
        matches!(self.position, Position::Span(_))
    }

    pub fn is_rejection(&self) -> bool {
        let stated = self.matched.zip(self.word(Field::Decision));
        stated.is_some_and(|(matched, word)| matched.table.rejections.contains(&&*word))
    }

    pub fn marker(&self) -> Option<Marker> {
        self.matched?.marker(&self.word(Field::QuerySource)?)
    }

    /// Equal for the same arguments, however they were written.
    pub fn arguments(&self) -> Option<u64> {
        let sources = [Field::ToolArguments, Field::Input].map(|it| self.fields.sources(it).next());
        let mut execution = Execution::default();
        let source = sources.into_iter().flatten().next()?;
        tool::read_arguments(sections::unlabelled(&source.text), &mut execution);
        Some(execution.arguments?.key_for(""))
    }
}

/// Gemini CLI and its forks give a sub-agent's prompts ids that end in `AGENT#NUMBER`.
fn agent_in(prompt_id: &str) -> Option<&str> {
    let mut parts = prompt_id.rsplit('#');
    parts.next()?.parse::<u64>().ok()?;
    parts.next().filter(|agent| !agent.is_empty())
}

/// Sets each witness's sub-agent: the one that it names, else the one whose span it lies under.
fn find_agents<'w>(all: &mut [Witness<'w>], spans: &'w [Span<'w>]) {
    // Where a sub-agent is a conversation of its own, the first conversation is the main agent's.
    let records = || all.iter().filter(|witness| !witness.is_span());
    let first = records().find(|witness| witness.topic == Topic::Prompt).or(records().next());
    let main = first.and_then(|witness| witness.word(Field::Conversation));
    let conversation_key =
        first.and_then(|it| Some(it.fields.slots(Field::Conversation).first()?.key));
    let spawns =
        first.and_then(|it| it.matched).is_some_and(|it| !it.table.sub_agent_ids.is_empty());
    let conversation_key = conversation_key.filter(|_| spawns);
    let stated = |witness: &Witness<'w>| {
        let in_prompt_id = || Some(agent_in(&witness.word(Field::PromptId)?)?.to_owned().into());
        let conversation = || witness.word(Field::Conversation).filter(|_| spawns);
        witness.word(Field::AgentId).or_else(in_prompt_id).or_else(conversation)
    };

    let mut of_span: HashMap<SpanId, Cow<'w, str>> = HashMap::default();
    let agent_spans: HashSet<_> = (all.iter())
        .filter(|witness| witness.is_span() && witness.topic == Topic::SubAgent)
        .filter_map(|witness| witness.span)
        .collect();
    for witness in all.iter() {
        let tells = |span: &SpanId| {
            witness.is_span() || (witness.topic == Topic::SubAgent && agent_spans.contains(span))
        };
        if let Some((span, agent)) = witness.span.filter(tells).zip(stated(witness)) {
            of_span.entry(span).or_insert(agent);
        }
    }
    for span in spans {
        let own = conversation_key.and_then(|key| span.attributes.str(key)).map(Cow::Borrowed);
        let unnamed = || agent_spans.contains(&span.span_id).then(|| span.span_id.hex().into());
        if let Some(agent) = own.or_else(unnamed).or_else(|| of_span.get(&span.parent?).cloned()) {
            of_span.entry(span.span_id).or_insert(agent);
        }
    }

    // The conventions' records name no agent, and follow the agent's own record of the same span.
    let mut latest: HashMap<Option<SpanId>, Word<'w>> = HashMap::default();
    for witness in all.iter_mut() {
        let inherited = || of_span.get(&witness.span?).cloned();
        let agent = match latest.get(&witness.span) {
            Some(agent) if witness.matched.is_none() && !witness.is_span() => agent.clone(),
            _ => stated(witness).or_else(inherited),
        };
        witness.agent = agent.filter(|agent| Some(agent) != main.as_ref());
        if matches!(witness.topic, Topic::Request | Topic::Call) && !witness.is_span() {
            latest.insert(witness.span, witness.agent.clone());
        }
    }
}
